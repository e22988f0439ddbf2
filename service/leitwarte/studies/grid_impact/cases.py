"""Each case's injections and power flows, quarter-hour by quarter-hour."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from typing import Any, Literal, get_args

import numpy as np

from leitwarte.forecast.outlook import Outlook
from leitwarte.forecast.plants import KVA_PER_KW, after_losses_kw, home_storage, reactive_kvar
from leitwarte.grid.circuit import Complexes
from leitwarte.grid.flow import Flow, PowerFlow
from leitwarte.grid.network import Network
from leitwarte.model.assets import Asset
from leitwarte.model.capabilities import HomeStorage
from leitwarte.model.plan import Plan
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.slots import Floats, Slots
from leitwarte.planning.prepare import study_problem
from leitwarte.planning.problem import THOROUGH
from leitwarte.planning.solve import solve
from leitwarte.studies.example_plant.generated import generated_series, loads_kw
from leitwarte.studies.example_plant.grid import KVAR_PER_LOAD_KW, LOADS, SLACK
from leitwarte.studies.example_plant.plants import Siting, plant_rows
from leitwarte.studies.example_plant.site import example_site

Generation = Literal["none", "full", "schedule"]
QMode = Literal["grid-code", "max-inject", "max-absorb"]

_OWN_SERIES = ("demand", "households")  # they belong to the grid's loads
_TIME_LIMIT_S = 600.0


@dataclass(frozen=True, eq=False)
class Case:
    generation: Generation
    injection_kva: Complexes
    flow: Flow
    slack_kva: Complexes
    """What the upper grid gives."""
    q_mode: QMode | None = None
    siting: Siting | None = None
    storage: bool = False
    plant_kw: Floats | None = None
    profit_eur: float | None = None


def solved_case(
    network: Network, generation: Generation, injection_kva: Complexes, **facts: Any
) -> Case:
    flow = PowerFlow(network).solve_many(injection_kva)
    from_slack = network.branch_buses[:, 0] == network.bus_position(SLACK)
    return Case(generation, injection_kva, flow, flow.flow_kva[:, from_slack].sum(axis=1), **facts)


def rating_cases(network: Network) -> dict[str, Case]:
    """The two extremes: every load at its peak alone, and every plant at its rating alone."""
    rated_kva = np.zeros((1, len(network.bus_ids)), complex)
    for plant in plant_rows():
        rated_kva[0, network.bus_position(plant["bus"])] += plant["rated_kw"]
    return {
        "peak_load": solved_case(network, "none", network.injection_kva[None]),
        "rated_generation": solved_case(network, "full", rated_kva),
    }


def day_cases(
    network: Network,
    day: date,
    slots: Slots,
    other: tuple[Site, Mapping[str, Series]] | None = None,
) -> Iterator[Case]:
    """Load alone, then all combinations. `other` lends its market, prices and weather."""
    series = {key: Series.of_slots(slots, x) for key, (_, x) in generated_series(slots).items()}
    if other:
        series = {**other[1], **{key: series[key] for key in _OWN_SERIES}}
    load_kva = np.zeros((slots.count, len(network.bus_ids)), complex)
    for load, p_kw in zip(LOADS, loads_kw(slots), strict=True):
        load_kva[:, network.bus_position(load.node)] -= p_kw * (1 + 1j * KVAR_PER_LOAD_KW)
    yield solved_case(network, "none", load_kva)
    for siting, storage, q_mode in product(get_args(Siting), (False, True), get_args(QMode)):
        site = _site(siting, storage, q_mode, other[0] if other else None)
        plan = solve(study_problem(site, series, day, price_gaps=True), THOROUGH, _TIME_LIMIT_S)
        outlook = Outlook(site, series, slots)
        outputs: dict[Generation, Floats] = {"full": _full_kw(site, plan), "schedule": plan.p_kw}
        for generation, p_kw in outputs.items():
            yield solved_case(
                network,
                generation,
                load_kva + _plants_kva(network, site, outlook, p_kw),
                q_mode=q_mode,
                siting=siting,
                storage=storage,
                plant_kw=p_kw.sum(axis=0),
                profit_eur=float(plan.profit_eur.sum()) if generation == "schedule" else None,
            )


def _site(siting: Siting, storage: bool, q_mode: QMode, other: Site | None) -> Site:
    plants = list(plant_rows(siting, storage))
    if q_mode != "grid-code":
        plants = [p | {"q_mode": q_mode, "max_kvar": KVA_PER_KW * p["rated_kw"]} for p in plants]
    site = example_site(plants)
    if other is None:
        return site
    series = {**other.series, **{key: site.series[key] for key in _OWN_SERIES}}
    return replace(site, market=other.market, series=series)


def _full_kw(site: Site, plan: Plan) -> Floats:
    rated_kw = np.array([[site.assets[key].rated_kw] for key in plan.asset_ids])
    return np.where(np.isnan(plan.available_kw), rated_kw, plan.available_kw)


def _plants_kva(network: Network, site: Site, outlook: Outlook, p_kw: Floats) -> Complexes:
    kva = np.zeros((outlook.slots.count, len(network.bus_ids)), complex)
    for plant, own_kw in zip(site.planned_assets.values(), p_kw, strict=True):
        assert plant.q_mode is not None and plant.bus is not None
        bus = network.bus_position(plant.bus)
        kva[:, bus] += own_kw + 1j * reactive_kvar(plant.q_mode, own_kw, plant.rated_kw)
        if homes := plant.home_storage:
            kva[:, bus] += _self_supplied_kw(site, outlook, plant, homes)
    return kva


def _self_supplied_kw(site: Site, outlook: Outlook, plant: Asset, homes: HomeStorage) -> Floats:
    """The part of the homes' load that their own roofs and batteries take off the grid."""
    assert homes.load_kw is not None
    key, factor = site.forecast_of(plant)
    roofs_kw = after_losses_kw(plant, np.clip(outlook.values(key) * factor, 0, plant.rated_kw))
    scale = homes.load_kw / (site.series[homes.load].capacity_kw or 1)
    share, load_kw = homes.share, outlook.values(homes.load) * scale
    exchange_kw, _ = home_storage(share * roofs_kw, load_kw, share * plant.rated_kw)
    return load_kw + np.minimum(exchange_kw, 0)
