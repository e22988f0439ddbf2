"""What each asset would do if relief let it, which a cap can hide."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from leitwarte.control.arbiter import clamp
from leitwarte.control.confirmation import TOLERANCE
from leitwarte.control.limits import device_range_kw
from leitwarte.grid.caps import Cap
from leitwarte.grid.model import GridModel
from leitwarte.grid.placement import Powers
from leitwarte.grid.remedy import ControllableResource
from leitwarte.grid.resources import resource_of
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.site import Site
from leitwarte.model.slots import Flags, Floats

_AT_BOUND = 0.01  # of the rating
_Q_PATIENCE_CYCLES = 2
_LONGEST_PAUSE = timedelta(minutes=10)  # a consumer that pauses no longer is expected back


@dataclass(frozen=True, eq=False)
class Scene:
    """What relief knows in one cycle."""

    model: GridModel
    snapshot: Snapshot
    fleet: FleetState
    asset_kva: Mapping[str, complex]
    """The measured power of the assets in the supplied grid."""
    others_kva: Powers
    """By bus, all other injection, as estimated."""
    source_pu: Floats
    observed_buses: Flags
    intended_kw: Mapping[str, float]
    """The targets and caps of plan, contracts and overrides."""
    caps_are_sent: bool = True


class Wishes:
    def __init__(self, site: Site, caps: Mapping[str, Cap], step: float) -> None:
        self._site, self._caps, self._step = site, caps, step
        self._response = timedelta(seconds=site.control.response_s)
        self._loosened_at: dict[str, datetime] = {}
        self._q_asked_at: dict[str, datetime] = {}
        self._idle_since: dict[str, datetime] = {}

    def note_changes(self, before: Mapping[str, Cap], now: datetime) -> None:
        for key, cap in self._caps.items():
            old = before.get(key)
            if old and cap.range_kw[1] > old.range_kw[1]:
                self._loosened_at[key] = now
            if cap.q_kvar != (old.q_kvar if old else None):
                self._q_asked_at[key] = now

    def idle_consumers(self, scene: Scene) -> list[str]:
        """Capped consumers that have long drawn less than they may, so that a cap holds nothing."""
        now, assets = scene.fleet.time, self._site.assets
        self._idle_since = {
            key: self._idle_since.get(key, now)
            for key, cap in self._caps.items()
            if assets[key].is_consumer and key in scene.asset_kva
            if key not in scene.intended_kw and cap.q_kvar is None
            if scene.asset_kva[key].real
            > cap.applied_to(cap.before_kw).real + TOLERANCE * assets[key].rated_kw
        }
        return [key for key, since in self._idle_since.items() if now - since >= _LONGEST_PAUSE]

    def resources(self, scene: Scene, keys: Collection[str]) -> list[ControllableResource]:
        """An asset that is silent or halted is taken as it is."""
        resources = []
        for key in sorted((scene.asset_kva.keys() & keys) - scene.fleet.halted):
            steers_q = self._steers_q(scene, key)
            q_kvar = self.own_kvar(scene, key) if steers_q else scene.asset_kva[key].imag
            wanted_kva = complex(self._wanted_kw(scene, key), q_kvar)
            resources.append(
                resource_of(scene.model, self._site.assets[key], scene.fleet, wanted_kva, steers_q)
            )
        return resources

    def own_kvar(self, scene: Scene, key: str) -> float:
        cap = self._caps.get(key)
        return cap.before_kvar if cap and cap.q_kvar is not None else scene.asset_kva[key].imag

    def _steers_q(self, scene: Scene, key: str) -> bool:
        """Only Q that is stated, measured and not overdue is counted on."""
        asset, q_kvar = self._site.assets[key], scene.snapshot.readings[key].q_kvar
        if not asset.max_kvar or q_kvar is None:
            return False
        cap, now = self._caps.get(key), scene.fleet.time
        if cap is None or cap.q_kvar is None or abs(q_kvar - cap.q_kvar) <= 0.1 * asset.max_kvar:
            return True
        waited_s = (now - self._q_asked_at.setdefault(key, now)).total_seconds()
        return waited_s < _Q_PATIENCE_CYCLES * self._site.site.cycle_s

    def _wanted_kw(self, scene: Scene, key: str) -> float:
        cap, p_kw = self._caps.get(key), scene.asset_kva[key].real
        intended_kw = scene.intended_kw.get(key)
        if key not in self._site.renewables:
            if intended_kw is None:
                return cap.before_kw if cap and cap.bounds_power else p_kw
            return clamp(intended_kw, *device_range_kw(self._site, key, scene.fleet))
        asset = self._site.assets[key]
        wanted_kw = max(scene.fleet.available_kw.get(key, p_kw), p_kw)
        if cap and scene.snapshot.readings[key].available_kw is None:
            # A cap hides what the plant could give: one stage more, for all that is known.
            step_kw, since = self._step * asset.rated_kw, self._loosened_at.get(key)
            rising = since is not None and scene.fleet.time - since < self._response
            if p_kw >= cap.range_kw[1] - _AT_BOUND * asset.rated_kw - rising * step_kw:
                wanted_kw = max(wanted_kw, min(cap.range_kw[1] + step_kw, asset.range_kw[1]))
        return wanted_kw if intended_kw is None else min(wanted_kw, max(intended_kw, p_kw))
