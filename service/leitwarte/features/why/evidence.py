"""What lies behind a claim. Features tell of their own; the kernel's claimants are told here."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from leitwarte.control.arbiter import Claimant
from leitwarte.control.fixed_limits import FixedLimits
from leitwarte.control.reactive_mode import ReactiveModes
from leitwarte.kernel.evidence import span
from leitwarte.kernel.feature import Services
from leitwarte.kernel.ledger.holds import Hold, Interlock
from leitwarte.model.fields import Json
from leitwarte.model.setpoints import Claim
from leitwarte.model.slots import iso, slot_start

STANDING = (FixedLimits, ReactiveModes)
"""Claimants whose evidence changes only with the site file."""


class Evidence:
    """For one cycle."""

    def __init__(self, services: Services, now: datetime) -> None:
        self._services, self._now = services, now
        self._features = {
            id(claimant): (name, feature)
            for name, feature in services.features.items()
            for claimant in feature.claimants
        }
        self.basis = slot_start(now), [each.evidence_basis(now) for each in services.features]
        """It changes when evidence may have, though the claims have not."""

    def behind(self, claimant: Claimant | None, claim: Claim) -> tuple[str, Iterable[Json]]:
        """The name of a claim's source, and its evidence."""
        services = self._services
        if claimant is None:
            return "device", self._device(claim)
        if claimant is services.interlocks:
            is_out = claim.asset_id in services.interlocks.out_of_service
            return "out_of_service" if is_out else "emergency_stop", self._interlock(claim)
        if claimant is services.overrides:
            return "override", self._override(claim)
        if isinstance(claimant, STANDING):
            source = "fixed_limit" if isinstance(claimant, FixedLimits) else "reactive_mode"
            return source, self._settings(claim)
        name, feature = self._features[id(claimant)]
        source = feature.source_of(claimant, claim) or name
        return source, feature.evidence(claimant, claim, self._now)

    def _device(self, claim: Claim) -> Iterator[Json]:
        key, fleet = claim.asset_id, self._services.last_cycle.fleet
        asset = self._services.site.assets[key]
        names = ("rated_kw", "soc_min", "soc_max", "ramp_kw_per_min")
        yield {
            "kind": "device",
            **{name: getattr(asset, name, None) for name in names},
            "soc": fleet.soc.get(key),
            "available_kw": fleet.available_kw.get(key),
        }

    def _settings(self, claim: Claim) -> Iterator[Json]:
        asset = self._services.site.assets[claim.asset_id]
        for name in ("limit_kw", "fallback_kw") if claim.q_kvar is None else ("q_mode",):
            if (value := getattr(asset, name, None)) is not None:
                yield {"kind": "setting", "key": name, "value": value}

    def _interlock(self, claim: Claim) -> Iterator[Json]:
        if pulled := self._services.interlocks.hold_on(claim.asset_id):
            yield interlock_reference(*pulled)

    def _override(self, claim: Claim) -> Iterator[Json]:
        for each in self._services.overrides.on(claim.asset_id):
            if each.authority == claim.authority:
                yield (
                    {"kind": "override", "id": each.mandate, "actor": each.actor}
                    | {"reason": each.reason, "p_kw": each.p_kw, "q_kvar": each.q_kvar}
                    | span(each.start, each.end)
                )


def interlock_reference(interlock: Interlock, hold: Hold) -> Json:
    return {
        "kind": "lever",
        "lever": interlock.replace(" ", "_"),
        "actor": hold.actor,
        "reason": hold.reason,
        "start": iso(hold.since),
    }
