"""The bound that relief holds an asset in, and how it is tightened and released in stages."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

from leitwarte.control.arbiter import clamp
from leitwarte.model.assets import Asset
from leitwarte.model.authority import Authority
from leitwarte.model.capabilities import Range
from leitwarte.model.setpoints import UNBOUNDED, Claim

RELIEF = "grid relief"

_NOTHING = 1e-4  # of the rating
_HEADROOM = 0.02  # of the rating: what an asset that needs no cut may rise while red lasts


@dataclass(frozen=True)
class Cap:
    asset_id: str
    cause: str
    """The id of the violation."""
    reason: str
    since: datetime
    before_kw: float
    before_kvar: float
    needs_sight: bool
    """Whether it is released only while meters show that this is safe."""
    range_kw: Range = UNBOUNDED
    lasting_kw: Range = UNBOUNDED
    """What protects the grid without the daemon, and so without Q or a battery's help."""
    q_kvar: float | None = None
    first_cause: str | None = None
    """Where another violation has taken the cap over. An approval must outlast that."""

    @property
    def authority(self) -> Authority:
        return Authority.protective(f"relief-{self.first_cause or self.cause}", side="grid")

    @property
    def is_open(self) -> bool:
        return not self.bounds_power and self.q_kvar is None

    @property
    def bounds_power(self) -> bool:
        """Whether its setpoint may hide what the asset would do by itself."""
        return not self.range_kw == self.lasting_kw == UNBOUNDED

    def applied_to(self, wanted_kva: complex) -> complex:
        q_kvar = wanted_kva.imag if self.q_kvar is None else self.q_kvar
        return complex(clamp(wanted_kva.real, *self.range_kw), q_kvar)

    def claim(self, asset: Asset, wanted_kw: float) -> Claim:
        # A battery's fallback is its own: held at a power, it would only run full or empty.
        lasts = self.lasting_kw != UNBOUNDED and not asset.storage
        low_kw, high_kw = self.range_kw
        if lasts:  # a device learns its fallback from a setpoint
            low_kw = max(low_kw, asset.range_kw[0])
        # The plant's side sees this reason, and may not learn what or where the violation is.
        reason = RELIEF if self.reason.startswith(RELIEF) else self.reason
        return Claim(
            asset_id=self.asset_id,
            low_kw=low_kw,
            high_kw=max(low_kw, high_kw),
            reason=reason,
            authority=self.authority,
            q_kvar=self.q_kvar,
            lasting_kw=self.lasting_kw if lasts else None,
            preferred_kw=wanted_kw,
            causes=(self.cause,),
        )

    def tightened(self, needed: "Need") -> "Cap":
        q_kvar = needed.q_kvar
        if self.q_kvar is not None:
            further = q_kvar is not None and self._q_moved(q_kvar) > self._q_moved(self.q_kvar)
            q_kvar = q_kvar if further else self.q_kvar
        return replace(
            self,
            range_kw=_within_both(self.range_kw, needed.range_kw),
            lasting_kw=_within_both(self.lasting_kw, needed.lasting_kw),
            q_kvar=q_kvar,
        )

    def loosened(self, asset: Asset, needed: "Need", step: float, is_red: bool) -> "Cap":
        """One stage towards what is needed. While red lasts, the asset is not let go."""
        step_kw, wanted_kw = step * asset.rated_kw, needed.wanted_kva.real
        ends_kw = asset.range_kw
        if is_red:
            ends_kw = wanted_kw - _HEADROOM * asset.rated_kw, wanted_kw + _HEADROOM * asset.rated_kw
        elif not asset.weather:  # past its target, a bound holds nothing back
            ends_kw = wanted_kw, wanted_kw
        q_kvar = self.q_kvar
        if q_kvar is not None:
            goal_kvar = self.before_kvar if needed.q_kvar is None else needed.q_kvar
            arrived = abs(goal_kvar - q_kvar) <= step_kw
            q_kvar = (
                needed.q_kvar if arrived else q_kvar + math.copysign(step_kw, goal_kvar - q_kvar)
            )
        return replace(
            self,
            range_kw=_widened(self.range_kw, needed.range_kw, step_kw, ends_kw, is_red),
            lasting_kw=_widened(self.lasting_kw, needed.lasting_kw, step_kw, ends_kw, is_red),
            q_kvar=q_kvar,
        )

    def _q_moved(self, q_kvar: float) -> float:
        return abs(q_kvar - self.before_kvar)


@dataclass(frozen=True)
class Need:
    """The bounds that one solution asks of an asset."""

    wanted_kva: complex
    range_kw: Range
    lasting_kw: Range
    q_kvar: float | None

    @classmethod
    def of(cls, asset: Asset, wanted_kva: complex, kva: complex, unattended_kw: float) -> "Need":
        nothing = _NOTHING * asset.rated_kw
        return cls(
            wanted_kva,
            _bound(wanted_kva.real, kva.real, nothing),
            UNBOUNDED if asset.storage else _bound(wanted_kva.real, unattended_kw, nothing),
            kva.imag if abs(kva.imag - wanted_kva.imag) > nothing else None,
        )


def at_standstill(asset: Asset, guaranteed_kw: float | None) -> Range:
    """Where an asset starts from when its supply returns."""
    low_kw = -(guaranteed_kw or 0.0) if asset.is_consumer or asset.storage else -math.inf
    return low_kw, math.inf if asset.is_consumer else 0.0


def _bound(wanted_kw: float, p_kw: float, nothing_kw: float) -> Range:
    if abs(p_kw - wanted_kw) <= nothing_kw:
        return UNBOUNDED
    return (-math.inf, p_kw) if p_kw < wanted_kw else (p_kw, math.inf)


def _within_both(old: Range, new: Range) -> Range:
    """Where they contradict each other, the new one holds."""
    return clamp(old[0], *new), clamp(old[1], *new)


def _widened(old: Range, needed: Range, step_kw: float, ends_kw: Range, stays: bool) -> Range:
    def raised(edge: float, most: float, end: float) -> float:
        if edge >= end and not stays and most == math.inf:
            return math.inf
        return max(edge, min(edge + step_kw, most, end if most == math.inf else most))

    return -raised(-old[0], -needed[0], -ends_kw[0]), raised(old[1], needed[1], ends_kw[1])
