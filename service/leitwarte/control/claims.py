"""Asks each claimant in turn, and holds on to what protects plant or grid when one fails."""

from collections.abc import Sequence
from contextlib import suppress

from leitwarte.control.arbiter import Arbiter, Claimant
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.site import Site


def name_of(claimant: Claimant) -> str:
    return type(claimant).__name__


class ProtectiveClaims:
    """Each claimant's last good limits, stops, grid orders and caps."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._last_good: dict[str, Sequence[Claim]] = {}
        self._unknown: set[str] = set()

    @property
    def are_known(self) -> bool:
        """False while a protective claimant has failed ever since the start."""
        return not self._unknown

    def succeed(self, old: "ProtectiveClaims") -> None:
        self._last_good = {
            name: [claim for claim in claims if claim.asset_id in self._site.assets]
            for name, claims in old._last_good.items()
        }

    def admit(self, claimant: Claimant, fleet: FleetState, arbiter: Arbiter) -> None:
        """Admits the claimant's claims. If it fails, the protective ones hold, and this raises.

        Those are the ones that it has made before it failed, and then its last good ones.
        """
        name, made = name_of(claimant), list[Claim]()
        try:
            made.extend(claimant.claims(fleet, arbiter))  # keeps what came before an exception
            arbiter.admit(made, claimant)
        except Exception:
            for claim in (*made, *self._last_good.get(name, ())):
                is_new = (claimant, claim) not in arbiter.trail(claim.asset_id)
                if is_new and (claim.authority.is_protective or claim.lasting_kw):
                    with suppress(ValueError, KeyError):  # it may be the faulty one
                        arbiter.admit([claim], claimant)
            if name not in self._last_good and claimant.rank <= Rank.GRID_RELIEF:
                self._unknown.add(name)
            raise
        self._last_good[name] = made
        self._unknown.discard(name)
