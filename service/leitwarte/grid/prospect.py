"""What the assets and the background are expected to do in the coming slots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from leitwarte.forecast.outlook import Outlook, corrected_kw, error_weights
from leitwarte.grid.look_ahead import InjectionForecast
from leitwarte.grid.model import GridModel
from leitwarte.grid.placement import Factors, Powers
from leitwarte.model.assets import Asset
from leitwarte.model.capabilities import NOTHING_KW
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.series import Series
from leitwarte.model.setpoints import Override
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, Floats, Slots, slot_start


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that a look-ahead starts from. Nothing in it changes afterwards."""

    fleet: FleetState
    series: Mapping[str, Series]
    expected_kw: Mapping[str, float]
    plans: Sequence[Plan]
    curtails: bool
    """Whether the plans' caps reach the plants."""
    overrides: Mapping[str, Override]
    own_kw: Mapping[str, float]
    """What assets do, or did before relief stepped in."""
    residual_kva: Powers
    source_pu: Floats | None
    bought_kva: Powers | None
    """By slot of `horizon` and bus."""
    scheduled_kw: Mapping[str, Floats] = field(default_factory=dict)
    """Caps and targets of assets that follow no plan of the VPP, by slot of `horizon`."""


def horizon(site: Site, fleet: FleetState) -> Slots:
    assert site.grid is not None
    return Slots(slot_start(fleet.time), round(4 * site.grid.horizon_hours))


def profile(site: Site, name: str | None, outlook: Outlook) -> Floats:
    """A profile's factor in each slot. One that says nothing of the first slot is not used."""
    if name is None or np.isnan(outlook.values(name)[0]):
        return np.ones(outlook.slots.count)
    return outlook.values(name) / (site.series[name].capacity_kw or 1.0)


def factors_of(site: Site, outlook: Outlook) -> tuple[Floats, Floats]:
    assert site.grid is not None
    load, generation = site.grid.load_profile, site.grid.generation_profile
    return profile(site, load, outlook), profile(site, generation, outlook)


def prospect_of(model: GridModel, known: Knowledge) -> InjectionForecast:
    """It ends where a forecast or profile does. What has none is taken to go on as it is."""
    site, slots = model.site, horizon(model.site, known.fleet)
    outlook = Outlook(site, known.series, slots)
    weights = error_weights(slots, known.fleet.time)
    factors = factors_of(site, outlook)
    asset_kw = {
        key: _expected_kw(site.assets[key], known, outlook, weights)
        for key in model.placement.bus_of
    }
    gaps = np.isnan(sum([*factors, *asset_kw.values()]))
    count = int(gaps.argmax()) if gaps.any() else slots.count
    profiled = model.settings.load_profile or model.settings.generation_profile
    lasting = weights[:count] if profiled else np.ones(count)
    others_kva = model.placement.background_kva(Factors(*(each[:count] for each in factors)))
    return InjectionForecast(
        Slots(slots.start, count),
        {key: p_kw[:count] for key, p_kw in asset_kw.items()},
        others_kva + np.multiply.outer(lasting, known.residual_kva),
        None if known.bought_kva is None else known.bought_kva[:count],
        known.source_pu,
    )


def _expected_kw(asset: Asset, known: Knowledge, outlook: Outlook, weights: Floats) -> Floats:
    slots, planned_kw = outlook.slots, _planned_kw(asset, known, outlook.slots)
    planned_kw = known.scheduled_kw.get(asset.id, planned_kw)
    p_kw = np.full(slots.count, np.nan)
    if asset.forecast_series:
        p_kw = outlook.forecast_kw(asset) * (-1 if asset.is_consumer else 1)
    if np.isnan(p_kw[0]):
        # A battery that no plan commands will not keep up what it does now.
        rests = asset.storage and known.plans
        p_kw = np.full(slots.count, 0.0 if rests else known.own_kw.get(asset.id, 0.0))
    elif asset.id in known.expected_kw and asset.id in known.fleet.available_kw:
        now_kw = known.expected_kw[asset.id], known.fleet.available_kw[asset.id]
        p_kw = corrected_kw(p_kw, *now_kw, weights, asset.range_kw[1])
    if override := known.overrides.get(asset.id):
        held = [start + SLOT / 2 < override.end for start in slots]
        planned_kw = np.where(held, override.p_kw, planned_kw)
    if asset.weather:
        return np.where(planned_kw < p_kw, planned_kw, p_kw)
    return np.where(np.isnan(planned_kw), p_kw, planned_kw)


def _planned_kw(asset: Asset, known: Knowledge, slots: Slots) -> Floats:
    planned_kw = np.full(slots.count, np.nan)
    for plan in known.plans:
        first = (plan.slots.start - slots.start) // SLOT
        within = np.arange(max(first, 0), min(first + plan.slots.count, slots.count))
        if known.curtails or not asset.weather:
            planned_kw[within] = commanded_kw(plan, asset)[within - first]
    return planned_kw


def commanded_kw(plan: Plan, asset: Asset) -> Floats:
    """The plan's targets or caps for an asset; NaN where it leaves the asset alone."""
    row = plan.rows.get(asset.id)
    if row is None or asset.id in plan.absent or (asset.forecast_series and not asset.follows_plan):
        return np.full(plan.slots.count, np.nan)
    p_kw: Floats = plan.p_kw[row]
    if asset.weather:
        return np.where(p_kw < plan.available_kw[row] - NOTHING_KW, p_kw, np.nan)
    return p_kw
