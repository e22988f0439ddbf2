"""Settles what several functions want of the same asset."""

import math
from collections.abc import Callable, Iterable, KeysView, Sequence
from dataclasses import dataclass
from typing import Protocol

from leitwarte.control.limits import device_range_kw
from leitwarte.model.authority import NO_AUTHORITY, Authority
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import UNBOUNDED, Claim, Decision, Rank
from leitwarte.model.site import Site


class Claimant(Protocol):
    """A function that wants something of the assets. It sees what earlier ranks have left."""

    @property
    def rank(self) -> Rank: ...

    def claims(self, fleet: FleetState, arbiter: "Arbiter") -> Iterable[Claim]: ...


Made = tuple[Claimant | None, Claim]
"""A claim, and who made it."""


@dataclass(slots=True)
class _Standing:
    trail: list[Made]
    low_kw: float
    high_kw: float
    fallback_kw: float | None
    range_kvar: tuple[float, float]
    reason: str = ""
    authority: Authority = NO_AUTHORITY
    q_kvar: float | None = None
    preferred_kw: float | None = None
    pinned: bool = False
    final: bool = False
    steered: bool = False
    """Whether its active power is to get a setpoint."""
    cap_kw: float | None = None
    """The tightest bound from below that leaves the power free above it."""
    has_target: bool = False
    """Whether a claim has got the very power that it asked for."""


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


class Arbiter:
    """One cycle's ranges. Claims are admitted in the order of their rank, and only narrow."""

    def __init__(self, site: Site, fleet: FleetState) -> None:
        self._site, self._fleet = site, fleet
        self._claimed: dict[str, _Standing] = {}
        self._admitted: list[Made] = []

    @property
    def claimed(self) -> KeysView[str]:
        return self._claimed.keys()

    def trail(self, asset_id: str) -> Sequence[Made]:
        """The claims on an asset, in the order in which they have narrowed its range."""
        standing = self._claimed.get(asset_id)
        return standing.trail if standing else ()

    def range_kw(self, asset_id: str) -> tuple[float, float]:
        if standing := self._claimed.get(asset_id):
            return standing.low_kw, standing.high_kw
        return device_range_kw(self._site, asset_id, self._fleet)

    def admit(self, claims: Iterable[Claim], claimant: Claimant | None = None) -> None:
        for claim in claims:
            if not claim.low_kw <= claim.high_kw:
                raise ValueError(f"the claim on {claim.asset_id} is no range")
            self._narrow((claimant, claim))

    def restricted_to(self, allows: Callable[[Authority], bool]) -> "Arbiter":
        """As if only the claims of an allowed authority had been made."""
        allowed = [made for made in self._admitted if made[1].passive or allows(made[1].authority)]
        if len(allowed) == len(self._admitted):
            return self
        restricted = Arbiter(self._site, self._fleet)
        for made in allowed:
            restricted._narrow(made)
        return restricted

    def _narrow(self, made: Made) -> None:
        claim = made[1]
        asset = self._site.assets[claim.asset_id]
        low_kw, high_kw = self.range_kw(asset.id)
        if (standing := self._claimed.get(asset.id)) is None:
            range_kvar = -asset.limit_kvar, asset.limit_kvar
            standing = _Standing([], low_kw, high_kw, asset.safe_kw, range_kvar)
            self._claimed[asset.id] = standing
        standing.trail.append(made)
        self._admitted.append(made)
        if standing.final:
            return
        standing.final = claim.final
        # A claim outside the range gets the nearest edge: the most that earlier ones allow.
        standing.low_kw = clamp(claim.low_kw, low_kw, high_kw)
        standing.high_kw = clamp(claim.high_kw, low_kw, high_kw)
        steers = not claim.passive and (claim.low_kw, claim.high_kw) != UNBOUNDED
        overruled = claim.low_kw > high_kw or claim.high_kw < low_kw
        if claim.wish_kw is not None:
            overruled |= not low_kw <= claim.wish_kw <= high_kw
        narrowed = (standing.low_kw, standing.high_kw) != (low_kw, high_kw)
        first = steers and not (standing.steered or standing.pinned)
        decides = not overruled and (narrowed or first)
        if decides or not standing.reason:
            standing.reason = claim.reason
        if not claim.passive and (decides or standing.authority is NO_AUTHORITY):
            standing.authority = claim.authority
        standing.pinned = standing.low_kw == standing.high_kw
        standing.steered |= steers
        if claim.high_kw == math.inf and claim.low_kw >= low_kw:
            standing.cap_kw = standing.low_kw
        standing.has_target |= claim.low_kw == claim.high_kw and not overruled
        if standing.preferred_kw is None:
            standing.preferred_kw = claim.preferred_kw
        if claim.lasting_kw:
            free_kw = max(asset.range_kw, key=abs)
            fallback_kw = free_kw if standing.fallback_kw is None else standing.fallback_kw
            standing.fallback_kw = clamp(fallback_kw, *claim.lasting_kw)
        if claim.range_kvar:
            low_kvar, high_kvar = (clamp(edge, *standing.range_kvar) for edge in claim.range_kvar)
            standing.range_kvar = low_kvar, high_kvar
        if standing.q_kvar is None and claim.q_kvar is not None:
            standing.q_kvar = clamp(claim.q_kvar, *standing.range_kvar)

    def decisions(self) -> dict[str, Decision]:
        """A decision for each asset that was claimed. The others are left alone."""
        return {
            asset_id: decision
            for asset_id in self._claimed
            if (decision := self.decision(asset_id))
        }

    def decision(self, asset_id: str) -> Decision | None:
        standing = self._claimed.get(asset_id)
        if standing is None or not (standing.steered or standing.q_kvar is not None):
            return None
        asset, fallback_kw = self._site.assets[asset_id], standing.fallback_kw
        p_kw = self._target_kw(asset_id, standing) if standing.steered else None
        is_limit = asset_id in self._site.renewables
        if asset.is_consumer and p_kw is not None:
            is_at_cap = p_kw == standing.cap_kw or not standing.pinned
            is_limit = standing.cap_kw is not None and is_at_cap and not standing.has_target
            # A device may take its fallback as a target, so no cap may leave it drawing more.
            if fallback_kw is not None and asset.safe_kw is None:
                fallback_kw = max(fallback_kw, p_kw)
        return Decision(
            p_kw, standing.q_kvar, fallback_kw, standing.reason, standing.authority, is_limit
        )

    def _target_kw(self, asset_id: str, standing: _Standing) -> float:
        if asset_id in self._site.renewables:
            return standing.high_kw
        target_kw = standing.preferred_kw
        if target_kw is None:
            target_kw = self._fleet.p_kw.get(asset_id, 0.0)
        return clamp(target_kw, standing.low_kw, standing.high_kw)
