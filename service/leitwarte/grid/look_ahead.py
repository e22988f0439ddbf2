"""A batch power flow over the coming slots: what will be violated, and what plans may do."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leitwarte.grid.areas import Area
from leitwarte.grid.bounds import Spot
from leitwarte.grid.flow import Flow
from leitwarte.grid.model import GridModel
from leitwarte.grid.placement import Powers
from leitwarte.grid.violations import Finding
from leitwarte.model.slots import SLOT, Flags, Floats, Slots


@dataclass(frozen=True, eq=False)
class InjectionForecast:
    """What is expected in each slot."""

    slots: Slots
    asset_kw: Mapping[str, Floats]
    """By plan and forecast, before any flexibility."""
    others_kva: Powers
    """All else, by slot and bus."""
    bought_kva: Powers | None = None
    """The change that flexibility contracts make, by slot and bus."""
    source_pu: Floats | None = None

    def injection_kva(self, model: GridModel, slot: int) -> Powers:
        """By bus, with the forecast's margin and with what has been bought."""
        total_kva: Powers = self.others_kva[slot].copy()
        for key, p_kw in self.asset_kw.items():
            total_kva[model.placement.bus_of[key]] += p_kw[slot]
        total_kva *= 1 + model.settings.forecast_margin_percent / 100
        return total_kva if self.bought_kva is None else total_kva + self.bought_kva[slot]


class Watched(NamedTuple):
    """A violation that is known already."""

    id: str
    spot: Spot
    contingency: str | None
    start: datetime
    end: datetime


class Room(NamedTuple):
    """By slot, the most that the weighted sum of assets' power may be with a spot at its aim."""

    weights: Mapping[str, float]
    most_kw: Floats


@dataclass
class Forecast:
    slots: Slots
    unsolved: Flags
    worst_loading_percent: Floats
    lowest_u_pu: Floats
    highest_u_pu: Floats
    findings: list[Finding] = field(default_factory=list)
    near: set[str] = field(default_factory=set)
    rooms: dict[tuple[Spot, bool], Room] = field(default_factory=dict)
    """By spot, and whether it is a contingency's."""


def look_ahead(
    model: GridModel, prospect: InjectionForecast, known: Sequence[Watched] = ()
) -> Forecast:
    injection_kva = prospect.others_kva.copy()
    for key, p_kw in prospect.asset_kw.items():
        injection_kva[:, model.placement.bus_of[key]] += p_kw
    injection_kva *= 1 + model.settings.forecast_margin_percent / 100
    base = _Case(model, prospect, injection_kva)
    flows, bounds = base.cured_flows, model.bounds
    high, low = np.split(base.cured[:, bounds.branch_count :], 2, axis=1)
    forecast = Forecast(
        slots=prospect.slots,
        unsolved=~(base.flows.solved & flows.solved),
        worst_loading_percent=_most(base.cured[:, : bounds.branch_count]),
        lowest_u_pu=-_most(low),
        highest_u_pu=_most(high),
    )
    base.report(forecast, base.spots(), [each for each in known if not each.contingency])
    if model.settings.n_minus_1:
        _add_contingencies(forecast, base, [each for each in known if each.contingency])
    return forecast


def _most(values: Floats) -> Floats:
    most: Floats = np.fmax.reduce(values, axis=-1, initial=np.nan)
    return most


def _add_contingencies(forecast: Forecast, base: "_Case", known: Sequence[Watched]) -> None:
    """Each spot is judged under the loss that stresses it most."""
    model, bounds = base.model, base.model.bounds
    worst: dict[Spot, tuple[float, str]] = {e.spot: (-np.inf, e.contingency or "") for e in known}
    for branch in model.topology.redundant_branches:
        flows = model.power_flow.without(branch, base.injection_kva, base.prospect.source_pu)
        forecast.unsolved |= ~flows.solved
        excess = bounds.stress(flows) - bounds.breach
        for row in np.flatnonzero((excess >= 0).any(axis=0)).tolist():
            slot = int(np.nanargmax(excess[:, row]))
            spot = bounds.spot_of(row, flows.flow_kva[slot])
            worst[spot] = max(worst.get(spot, (-np.inf, "")), (float(excess[slot, row]), branch))
    for branch in sorted({branch for _, branch in worst.values()}):
        case = _Case(model.switched({branch: False}), base.prospect, base.injection_kva, branch)
        spots = {spot for spot, (_, lost) in worst.items() if lost == branch}
        # Feeders may split when a ring opens, so the case's own spots count too.
        own = {spot for spot in case.spots() if spot in spots or spot not in worst}
        worst |= dict.fromkeys(own - spots, (0.0, branch))
        case.report(forecast, own, [each for each in known if each.spot in spots])


class _Case:
    """One switching state over all slots, without and with what has been bought."""

    def __init__(
        self,
        model: GridModel,
        prospect: InjectionForecast,
        injection_kva: Powers,
        lost: str | None = None,
    ) -> None:
        self.model, self.prospect, self.injection_kva = model, prospect, injection_kva
        self._lost, self._bounds = lost, model.bounds
        self.flows = self.cured_flows = model.power_flow.solve_many(
            injection_kva, prospect.source_pu
        )
        self.bare = self.cured = self._bounds.stress(self.flows)
        if prospect.bought_kva is not None:
            cured_kva = injection_kva + prospect.bought_kva
            self.cured_flows = model.power_flow.solve_many(cured_kva, prospect.source_pu)
            self.cured = self._bounds.stress(self.cured_flows)
        self._either = np.fmax(self.bare, self.cured)

    def spots(self) -> set[Spot]:
        violated, found = self._either >= self._bounds.breach, set()
        for row in np.flatnonzero(violated.any(axis=0)).tolist():
            slots = np.flatnonzero(violated[:, row])
            if row >= self._bounds.branch_count:
                slots = slots[:1]
            found |= {self._bounds.spot_of(row, self.flows.flow_kva[at]) for at in slots.tolist()}
        return found

    def report(self, forecast: Forecast, spots: set[Spot], known: Sequence[Watched]) -> None:
        for spot in sorted(spots | {each.spot for each in known}):
            rows = self._bounds.rows_at(spot)
            excess = np.where(
                self._runs_that_way(spot, rows)[:, None], self._either[:, rows], np.nan
            )
            excess -= self._bounds.breach[rows]
            if np.isnan(excess).all():
                continue
            close = _most(excess + (self._bounds.breach - self._bounds.clear)[rows]) >= 0
            kept = np.zeros(len(close), bool)
            for each in (each for each in known if each.spot == spot):
                within = close & self.prospect.slots.touching(each.start, each.end)
                kept |= within
                forecast.near |= {each.id} if within.any() else set()
            slot, column = np.unravel_index(np.nanargmax(excess), excess.shape)
            area = self.model.fresh_area(int(rows[column]), self._flow_in(int(slot)))
            forecast.findings += self._findings(spot, rows, excess, area, kept)
            forecast.rooms[spot, bool(self._lost)] = self._room(spot, rows, area)

    def _flow_in(self, slot: int) -> Flow:
        injection_kva = self.injection_kva[slot]
        if not self.flows.solved[slot] and self.prospect.bought_kva is not None:
            injection_kva = injection_kva + self.prospect.bought_kva[slot]
        return self.model.power_flow.solve(injection_kva, self.prospect.source_pu)

    def _runs_that_way(self, spot: Spot, rows: NDArray[np.intp]) -> Flags:
        if spot.sense in ("high", "low") or not len(rows):
            return np.ones(self.prospect.slots.count, bool)
        forward: Flags = self.flows.flow_kva[:, rows[0]].real >= 0
        return forward if spot.sense == "forward" else ~forward

    def _findings(
        self, spot: Spot, rows: NDArray[np.intp], excess: Floats, area: Area, kept: Flags
    ) -> Iterator[Finding]:
        """`kept` slots belong to a known violation and are still close, perhaps by its limit."""
        bounds, starts = self._bounds, list(self.prospect.slots)
        breached = _most(self.cured[:, rows] - bounds.breach[rows]) >= 0
        # What is still missing by the AC flow, plus what has been bought.
        need_kw = _most(self.cured[:, rows] - bounds.aim[rows]) / area.stress_per_kw
        if (bought_kva := self.prospect.bought_kva) is not None:
            need_kw -= bought_kva.real @ area.per_kw + bought_kva.imag @ area.per_kvar
        edges = _at(np.diff((_most(excess) >= 0) | kept, prepend=False, append=False))
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            within = excess[first:last]
            if not (within >= 0).any():
                continue
            slot, column = np.unravel_index(np.nanargmax(within), within.shape)
            row = int(rows[column])
            yield Finding(
                spot,
                bounds.elements[row],
                area,
                value=abs(float(self._either[first + slot, row])),
                limit=abs(float(bounds.limit[row])),
                start=starts[first],
                end=starts[last - 1] + SLOT,
                breach_at=next((starts[at] for at in range(first, last) if breached[at]), None),
                need_kw={starts[at]: max(0.0, float(need_kw[at])) for at in range(first, last)},
                contingency=self._lost,
            )

    def _room(self, spot: Spot, rows: NDArray[np.intp], area: Area) -> Room:
        slots, weights = self.prospect.slots, area.weights(self.model.placement.bus_of)
        planned_kw = sum(
            (weight * self.prospect.asset_kw[key] for key, weight in weights.items()),
            np.zeros(slots.count),
        )
        spare_kw = -_most(self.bare[:, rows] - self._bounds.aim[rows]) / area.stress_per_kw
        if spot.sense in ("forward", "backward"):
            # A flow the other way must first reverse, and is then as high as it is now.
            opposed = ~self._runs_that_way(spot, rows)
            spare_kw += 2 * opposed * np.abs(self.flows.flow_kva[:, rows[0]].real)
        return Room(weights, planned_kw + np.nan_to_num(spare_kw))


def _at(flags: Flags) -> list[int]:
    positions: list[int] = np.flatnonzero(flags).tolist()
    return positions
