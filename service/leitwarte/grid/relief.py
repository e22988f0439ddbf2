"""Red-phase relief as a control loop: tighten at once, loosen in stages, and hold when blind."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import compress

import numpy as np

from leitwarte.control.arbiter import clamp
from leitwarte.grid.caps import Cap, Need, at_standstill
from leitwarte.grid.flow import Flow
from leitwarte.grid.laggards import Laggards
from leitwarte.grid.model import GridModel
from leitwarte.grid.placement import Powers
from leitwarte.grid.remedy import ControllableResource, Remedy, Search, SumLimit
from leitwarte.grid.resources import guaranteed_kw, unattended
from leitwarte.grid.steps import Steps, slow
from leitwarte.grid.violations import Violation
from leitwarte.grid.wishes import Scene, Wishes
from leitwarte.model.setpoints import UNBOUNDED, Claim
from leitwarte.model.site import Site, some_of

# In margins between aim and limit. Inside this band nothing moves, so noise does not either.
_TIGHTEN_ABOVE, _LOOSEN_BELOW = 0.3, -0.1
_WORTH_SHIFTING = 0.02  # of the rating


class Relief:
    def __init__(self, site: Site, caps: Iterable[Cap] = ()) -> None:
        assert site.grid is not None
        self._site, self._step = site, site.grid.release_step_percent / 100
        self._step_time = timedelta(seconds=site.grid.release_step_s)
        self.caps = {cap.asset_id: cap for cap in caps if cap.asset_id in site.assets}
        self._wanted_kw: dict[str, float] = {}
        self.shortfall: str | None = None
        self.changed_at: datetime | None = None
        self._solved_at: datetime | None = None
        self._solved_for: tuple[object, ...] = ()
        self._solved_excess = 0.0
        self._wishes = Wishes(site, self.caps, self._step)
        self._laggards = Laggards(site)

    @property
    def held_back_kw(self) -> dict[str, float]:
        """What each capped asset would do without its cap."""
        return {key: self._wanted_kw.get(key, cap.before_kw) for key, cap in self.caps.items()}

    def claims(self) -> list[Claim]:
        assets, wanted_kw = self._site.assets, self.held_back_kw
        return [cap.claim(assets[key], wanted_kw[key]) for key, cap in self.caps.items()]

    def restrain(
        self, model: GridModel, before_kw: Mapping[str, float], cause: str, now: datetime
    ) -> None:
        """Hold assets whose supply has returned at a standstill, for a release in stages."""
        for key, p_kw in before_kw.items():
            asset, reason = self._site.assets[key], "grid: staged return after an outage"
            cap = self.caps.get(key) or Cap(key, cause, reason, now, p_kw, 0.0, needs_sight=False)
            range_kw = at_standstill(asset, guaranteed_kw(model, asset))
            self.caps[key] = cap.tightened(Need(p_kw, range_kw, UNBOUNDED, None))
            self.changed_at = self._solved_at = now

    def trust(self, cause: str) -> None:
        """An operator vouches that this violation is over, so its release needs no meters."""
        for key, cap in self.caps.items():
            if cap.cause == cause:
                self.caps[key] = replace(cap, needs_sight=False)

    def unremedied(self, scene: Scene) -> Flow:
        """With every capped asset doing what it wants."""
        resources = self._wishes.resources(scene, self.caps.keys() - scene.fleet.disobedient.keys())
        free_kva = [
            complex(resource.wanted_kva.real, self._wishes.own_kvar(scene, resource.asset_id))
            for resource in resources
        ]
        return self._search(scene, resources).flow(np.array(free_kva, complex))

    def steer(
        self,
        scene: Scene,
        red: Sequence[Violation],
        sums: Mapping[str, SumLimit],
        frozen: Collection[str],
        violated: bool,
    ) -> Steps[None]:
        """`red` are the violations to relieve. Those not seen by meters bring a limit in `sums`.

        The caps of `frozen` assets may be tightened, but not loosened. `violated` says whether the
        estimate still shows a violation.
        """
        now, bus_of = scene.fleet.time, scene.model.placement.bus_of
        buses = np.array(list(bus_of.values()), np.intp)
        causes: dict[str, list[Violation]] = {}
        for violation in red:
            for key in compress(bus_of, violation.finding.area.buses[buses]):
                causes.setdefault(key, []).append(violation)
        for key in self._wishes.idle_consumers(scene):
            if key not in frozen and scene.observed_buses[bus_of[key]]:
                del self.caps[key]
                self.changed_at = now
        everyone = self._wishes.resources(scene, causes.keys() | self.caps.keys())
        self._wanted_kw = {resource.asset_id: resource.wanted_kva.real for resource in everyone}
        suspects = self._laggards.find(scene, self.caps, violated) | scene.fleet.disobedient.keys()
        resources = [resource for resource in everyone if resource.asset_id not in suspects]
        search = self._search(scene, resources, sums.values())
        capped_kva = np.array([self._under_cap(resource) for resource in resources], complex)
        excess = self._excess(scene, search, capped_kva, red)
        basis = (scene.model, *(each.id for each in red), *(each.asset_id for each in resources))
        due = self._solved_at is None or abs(now - self._solved_at) >= self._step_time
        worse = excess > _TIGHTEN_ABOVE + max(self._solved_excess, 0.0)
        if not (due or worse or basis != self._solved_for):
            return
        remedy, needs = yield from slow(partial(self._solve, scene, resources, red, sums.values()))
        uncounted = {}
        if excess > _LOOSEN_BELOW and not suspects.isdisjoint(causes):
            # The others act as if a suspect would not move. It gets its own share all the same.
            _, shares = yield from slow(partial(self._solve, scene, everyone, red, sums.values()))
            uncounted = {key: need for key, need in shares.items() if key in suspects}
        self._solved_for, self._solved_at = basis, now
        self._solved_excess = self._excess(scene, search, remedy.kva, red)
        self._note_shortfall(scene, remedy, red, sums)
        shifts = (remedy.kva - capped_kva).real / [self._rated_kw(each) for each in resources]
        shifting = min(shifts.max(initial=0), -shifts.min(initial=0)) > _WORTH_SHIFTING
        tighten = excess > _TIGHTEN_ABOVE or shifting
        loosen = due and (excess < _LOOSEN_BELOW or shifting or not red)
        before = dict(self.caps)
        for key, need in (needs | uncounted).items():
            cap = self._cap_for(scene, key, need, causes.get(key, ()), remedy)
            if cap and (tighten or key not in self.caps) and excess > _LOOSEN_BELOW:
                cap = cap.tightened(need)
            self._keep(key, cap)
        if loosen:
            self._loosen(scene, needs, causes.keys(), frozen)
        if self.caps != before:
            self.changed_at = now
            self._wishes.note_changes(before, now)

    def _loosen(
        self,
        scene: Scene,
        needs: Mapping[str, Need],
        in_red: Collection[str],
        frozen: Collection[str],
    ) -> None:
        bus_of = scene.model.placement.bus_of
        for key, cap in list(self.caps.items()):
            blind = key in bus_of and not scene.observed_buses[bus_of[key]]
            if key in frozen or (blind and cap.needs_sight) or (key in in_red and key not in needs):
                continue
            # One that is silent or deaf is let go at the pace of the others.
            need = needs.get(key) or Need.of(self._site.assets[key], *[cap.before_kw] * 3)
            self._keep(key, cap.loosened(self._site.assets[key], need, self._step, key in in_red))

    def _keep(self, key: str, cap: Cap | None) -> None:
        if cap is None or cap.is_open:
            self.caps.pop(key, None)
        else:
            self.caps[key] = cap

    def _cap_for(
        self, scene: Scene, key: str, need: Need, red: Sequence[Violation], remedy: Remedy
    ) -> Cap | None:
        """The asset's cap or a new one, in the name of a violation that it relieves."""
        cap, bus, bounds = self.caps.get(key), scene.model.placement.bus_of[key], scene.model.bounds
        held_kw = clamp(clamp(need.wanted_kva.real, *need.lasting_kw), *need.range_kw)
        change_kvar = 0.0 if need.q_kvar is None else need.q_kvar - need.wanted_kva.imag
        change = np.array([held_kw - need.wanted_kva.real, change_kvar])
        helped = [
            each
            for each in red
            if change @ (each.finding.area.per_kw[bus], each.finding.area.per_kvar[bus]) < 0
        ]
        if not red or (cap and (not helped or cap.cause in [each.id for each in helped])):
            return cap

        def tightness(violation: Violation) -> float:
            rows = bounds.rows_at(violation.finding.spot)
            above = (remedy.stress[rows] - bounds.aim[rows]) / bounds.margin[rows]
            return float(np.fmax.reduce(above, initial=-np.inf)) if violation.present else 0.0

        cause = max(helped or red, key=tightness)
        reason = f"grid relief: {cause.kind.replace('_', ' ')} at {cause.finding.element}"
        if cap:
            first, sight = cap.first_cause or cap.cause, cap.needs_sight or cause.present
            return replace(cap, cause=cause.id, reason=reason, first_cause=first, needs_sight=sight)
        kva = scene.asset_kva[key]
        return Cap(key, cause.id, reason, scene.fleet.time, kva.real, kva.imag, cause.present)

    def _solve(
        self,
        scene: Scene,
        resources: Sequence[ControllableResource],
        red: Sequence[Violation],
        sums: Collection[SumLimit],
    ) -> tuple[Remedy, dict[str, Need]]:
        assets, spots = self._site.assets, [each.finding.spot for each in red if each.present]
        present_kva = np.array([scene.asset_kva[each.asset_id] for each in resources], complex)
        remedy = lasting = self._search(scene, resources, sums).solve(spots, present_kva)
        alone = [
            unattended(each, assets[each.asset_id], self._wishes.own_kvar(scene, each.asset_id))
            for each in resources
        ]
        if any(not _within(kva, resource) for kva, resource in zip(remedy.kva, alone, strict=True)):
            lasting = self._search(scene, alone, sums).solve(spots, present_kva)
        return remedy, {
            resource.asset_id: Need.of(
                assets[resource.asset_id], resource.wanted_kva, kva, lasting_kva.real
            )
            for resource, kva, lasting_kva in zip(
                resources, remedy.kva.tolist(), lasting.kva.tolist(), strict=True
            )
        }

    def _note_shortfall(
        self, scene: Scene, remedy: Remedy, red: Sequence[Violation], sums: Collection[str]
    ) -> None:
        bounds = scene.model.bounds
        unrelieved = [
            each.finding.element
            for each in red
            if (each.id in sums and not remedy.sums_hold)
            or (
                each.present
                and (remedy.stress >= bounds.breach)[bounds.rows_at(each.finding.spot)].any()
            )
        ]
        fault = f"the assets cannot clear {some_of(unrelieved)}; they do what helps"
        self.shortfall = fault if unrelieved else None

    @staticmethod
    def _excess(scene: Scene, search: Search, kva: Powers, red: Sequence[Violation]) -> float:
        """How far the worst of the red spots would lie above its aim, in margins."""
        bounds, excess = scene.model.bounds, -np.inf
        if rows := [bounds.rows_at(each.finding.spot) for each in red if each.present]:
            above = (bounds.stress(search.flow(kva)) - bounds.aim) / bounds.margin
            excess = np.fmax.reduce(above[np.concatenate(rows)], initial=-np.inf)
        scale_kw = _WORTH_SHIFTING * max(float(np.abs(search.wanted_kva.real).sum()), 1.0)
        return max(float(excess), search.sums_excess_kw(kva) / scale_kw)

    def _under_cap(self, resource: ControllableResource) -> complex:
        cap = self.caps.get(resource.asset_id)
        kva = cap.applied_to(resource.wanted_kva) if cap else resource.wanted_kva
        return complex(clamp(kva.real, *resource.range_kw), clamp(kva.imag, *resource.range_kvar))

    def _rated_kw(self, resource: ControllableResource) -> float:
        return self._site.assets[resource.asset_id].rated_kw

    @staticmethod
    def _search(
        scene: Scene, resources: Sequence[ControllableResource], sums: Collection[SumLimit] = ()
    ) -> Search:
        moved = {resource.asset_id for resource in resources}
        still = {key: kva for key, kva in scene.asset_kva.items() if key not in moved}
        others_kva = scene.others_kva + scene.model.placement.at_buses(still)
        own_sums = [
            each._replace(
                most_kw=each.most_kw
                - sum(each.weights.get(k, 0) * p.real for k, p in still.items())
            )
            for each in sums
        ]
        return Search(scene.model, others_kva, scene.source_pu, resources, own_sums)


def _within(kva: complex, resource: ControllableResource) -> bool:
    nearest = complex(clamp(kva.real, *resource.range_kw), clamp(kva.imag, *resource.range_kvar))
    return abs(kva - nearest) < 1e-6
