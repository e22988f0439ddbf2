"""The grid side's state as JSON. Null is unknown, never zero."""

from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leitwarte.features.grid.publisher import finite, stage_json
from leitwarte.model.fields import Json
from leitwarte.model.phases import PHASES
from leitwarte.model.plan import json_numbers
from leitwarte.model.slots import Flags, Floats, iso

if TYPE_CHECKING:
    from leitwarte.features.grid.side import GridSide
    from leitwarte.grid.model import GridModel
    from leitwarte.grid.violations import Violation

Ranks = NDArray[np.int_]

_BRANCH_LISTS = {"line": "lines", "trafo": "trafos", "trafo3w": "trafos3w"}
_OPEN_TO_ASSETS = ("id", "phase", "start", "end", "blocks", "assets")
_BUS_KEYS = ("u_pu", "u_sigma_pu", "observed", "phase")
_BRANCH_KEYS = ("loading_percent", "loading_sigma_percent", "observed", "phase")


def state(side: "GridSide") -> Json:
    forecast, seen = side.watch.forecast, side.watch.seen
    return {
        "phase": side.light.phase,
        "doubts": side.light.doubts,
        "topology_version": side.topologies.version,
        "horizon_end": iso(forecast.slots.end) if forecast else None,
        **_elements(side),
        "violations": violations(side),
        "caps": caps(side),
        "rejected_meters": [
            {"id": key, "cause": cause}
            for key, cause in (seen.estimate.rejected if seen else {}).items()
        ],
    }


def state_of_assets(side: "GridSide") -> Json:
    """All that the VPP side learns: the phase, and the blocks and caps on its own assets."""
    stages = (stage_json(side.watch.model.site, stage) for stage in side.light.stages)
    return {
        "phase": side.light.phase,
        **{name: [] for name in ("buses", "lines", "trafos")},
        "violations": [
            {key: stage[key] for key in _OPEN_TO_ASSETS} | {"element": None}
            for stage in stages
            if stage["assets"]
        ],
        "caps": [cap | {"reason": None} for cap in caps(side)],
    }


class Elements(NamedTuple):
    """Each branch, then each bus."""

    values: Floats
    sigmas: Floats
    observed: Flags
    ranks: Ranks
    """Positions in `PHASES`."""

    @classmethod
    def unknown(cls, model: "GridModel") -> "Elements":
        count = model.bounds.branch_count + model.bounds.bus_count
        ranks = np.full(count, PHASES.index("unknown"))
        return cls(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, bool), ranks)

    def mark(self, model: "GridModel", violation: "Violation") -> None:
        """An element has the phase of the worst violation whose area holds it."""
        inside = violation.finding.area.buses
        covered = np.r_[inside[model.network.branch_buses].all(axis=1), inside]
        covered[model.bounds.row_of(violation.finding.element)] = True
        self.ranks[covered] = np.maximum(self.ranks[covered], PHASES.index(violation.phase))

    def as_json(self, model: "GridModel") -> dict[str, list[Json]]:
        network, phases = model.network, [PHASES[rank] for rank in self.ranks.tolist()]
        numbers = json_numbers(self.values), json_numbers(self.sigmas)
        rows = list(zip(*numbers, self.observed.tolist(), phases, strict=True))
        found: dict[str, list[Json]] = {name: [] for name in ("buses", *_BRANCH_LISTS.values())}
        for bus, row in zip(network.bus_ids, rows[len(network.branches) :], strict=True):
            found["buses"].append({"id": bus, **dict(zip(_BUS_KEYS, row, strict=True))})
        for element, row in zip(network.branches, rows, strict=False):
            table, _, index = element.partition(":")
            if table in _BRANCH_LISTS:
                found[_BRANCH_LISTS[table]].append(
                    {"id": int(index), **dict(zip(_BRANCH_KEYS, row, strict=True))}
                )
        return found


def _elements(side: "GridSide") -> dict[str, list[Json]]:
    model, seen = side.watch.model, side.watch.seen
    elements, branches = Elements.unknown(model), model.bounds.branch_count
    count = len(elements.values)
    if seen:
        values = np.r_[seen.estimate.flow.loading_percent, seen.estimate.flow.u_pu]
        elements = Elements(values, seen.sigma[:count], seen.observed[:count], elements.ranks)
    if seen and side.watch.fault is None:
        unknown_buses = seen.unknown[branches:].reshape(2, -1).any(axis=0)
        elements.ranks[~np.r_[seen.unknown[:branches], unknown_buses]] = PHASES.index("green")
    for violation in side.watch.violations.open.values():
        elements.mark(model, violation)
    found = elements.as_json(model)
    for at, bus in enumerate(found["buses"]):
        bus["assumed"] = bool(seen and seen.estimate.assumed_buses[at])
    return found


def violations(side: "GridSide") -> list[Json]:
    found = []
    for stage in side.light.stages:
        if violation := side.watch.violations.open.get(stage.id):
            finding = violation.finding
            needs = [
                {"start": iso(at), "need_kw": round(kw, 3)} for at, kw in stage.need_kw.items()
            ]
            found.append(
                stage_json(side.watch.model.site, stage)
                | {"origin": violation.origin, "present": violation.present}
                | {"value": finding.value, "limit": finding.limit}
                | {"contingency": finding.contingency, "needs": needs}
                | {"buses": list(compress(side.watch.model.network.bus_ids, finding.area.buses))}
            )
    return found


def caps(side: "GridSide") -> list[Json]:
    return [
        {"asset": cap.asset_id, "violation": cap.cause, "reason": cap.reason}
        | dict(zip(("low_kw", "high_kw"), finite(cap.range_kw), strict=True))
        | {"q_kvar": cap.q_kvar, "since": iso(cap.since)}
        | {"held_back": not side.approvals.allows(cap.authority)}
        for cap in side.watch.relief.caps.values()
    ]


def topology(side: "GridSide") -> Json:
    model = side.topologies.model
    network, bounds, ids = model.network, model.bounds, model.network.bus_ids
    limits = np.abs(bounds.limit).tolist()
    high, low = limits[bounds.branch_count :], limits[bounds.branch_count + bounds.bus_count :]
    return {
        "version": side.topologies.version,
        "time": iso(side.topologies.since),
        "warnings": model.warnings(),
        "open": [element for element, closed in network.states.items() if not closed],
        "buses": [
            {"id": bus, "name": network.bus_names[at], "kv": float(network.bus_kv[at])}
            | dict(zip("xy", finite(network.bus_xy[at].tolist()), strict=True))
            | {"supplied": bool(network.supplied[at]), "min_u_pu": low[at], "max_u_pu": high[at]}
            for at, bus in enumerate(ids)
        ],
        "branches": [
            {"element": element, "name": network.branch_names[at]}
            | {"buses": [ids[bus] for bus in network.branch_buses[at].tolist()]}
            | {"closed": bool(network.branch_closed[at]), "max_loading_percent": limits[at]}
            for at, element in enumerate(network.branches)
        ],
        "couplers": [
            {"element": element, "buses": [ids[a], ids[b]], "closed": network.states[element]}
            for element, (a, b) in network.couplers.items()
        ],
        "sources": [ids[at] for at in network.source_buses.tolist()],
        "assets": [{"id": key, "bus": ids[at]} for key, at in model.placement.bus_of.items()],
        "meters": [{"id": key, "element": place} for key, place in model.meters.items()],
    }


def look_ahead(side: "GridSide") -> list[Json]:
    if (forecast := side.watch.forecast) is None:
        return []
    names = ("worst_loading_percent", "lowest_u_pu", "highest_u_pu")
    columns = {name: json_numbers(getattr(forecast, name)) for name in names}
    return [
        {"start": iso(start), **{name: columns[name][at] for name in names}}
        for at, start in enumerate(forecast.slots)
    ]
