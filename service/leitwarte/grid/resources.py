"""What each asset would do without relief, how far relief may move it, and at what cost."""

from leitwarte.control.limits import device_range_kw
from leitwarte.grid.model import GridModel
from leitwarte.grid.remedy import ControllableResource
from leitwarte.model.assets import Asset
from leitwarte.model.readings import FleetState

GUARANTEED_KW = 4.2  # what §14a EnWG leaves a controllable consumer
_LOW_VOLTAGE_KV = 1.0
_BATTERY_LASTS_H = 1 / 60  # near full or empty it tapers, so that others take over in time


def guaranteed_kw(model: GridModel, asset: Asset) -> float | None:
    """What it may draw whatever happens. None for an asset that has no such right."""
    if not (asset.is_consumer or asset.storage):
        return None
    if (stated_kw := asset.guaranteed_draw_kw) is not None:
        return min(stated_kw, asset.rated_kw)
    on_low_voltage = model.network.bus_kv[model.placement.bus_of[asset.id]] < _LOW_VOLTAGE_KV
    return min(GUARANTEED_KW, asset.rated_kw) if asset.is_consumer or on_low_voltage else None


def resource_of(
    model: GridModel, asset: Asset, fleet: FleetState, wanted_kva: complex, steers_q: bool
) -> ControllableResource:
    wanted_kw, wanted_kvar = wanted_kva.real, wanted_kva.imag
    low_kw, high_kw = _range_kw(model, asset, fleet, wanted_kw)
    most_kvar = asset.limit_kvar
    return ControllableResource(
        asset.id,
        model.placement.bus_of[asset.id],
        wanted_kva,
        (min(low_kw, wanted_kw), max(high_kw, wanted_kw)),
        (min(-most_kvar, wanted_kvar), max(most_kvar, wanted_kvar))
        if steers_q
        else (wanted_kvar, wanted_kvar),
        *costs_eur_per_mwh(asset, model.settings.energy_value_eur_per_mwh),
    )


def _range_kw(
    model: GridModel, asset: Asset, fleet: FleetState, wanted_kw: float
) -> tuple[float, float]:
    if asset.id in model.site.renewables:
        return 0.0, wanted_kw
    low_kw, high_kw = device_range_kw(model.site, asset.id, fleet)
    if store := asset.storage:
        soc, per_soc_kw = fleet.soc[asset.id], store.capacity_kwh / _BATTERY_LASTS_H
        low_kw = max(low_kw, -max(store.soc_max - soc, 0) * per_soc_kw)
        high_kw = min(high_kw, max(soc - store.soc_min, 0) * per_soc_kw)
    elif asset.is_consumer:
        low_kw = wanted_kw  # no consumer is switched on
    else:
        low_kw = max(low_kw, asset.running_range_kw[0])
        high_kw = high_kw if wanted_kw > 0 else wanted_kw  # a plant at a standstill is not started
    if (least_kw := guaranteed_kw(model, asset)) is not None:
        high_kw = min(high_kw, -least_kw)
    return low_kw, high_kw


def costs_eur_per_mwh(asset: Asset, value_eur_per_mwh: float) -> tuple[float, float]:
    """Of less injection, and of more. They ignore the day's prices, so the order stays put."""
    if asset.relief_eur_per_mwh is not None:
        return asset.relief_eur_per_mwh, asset.relief_eur_per_mwh
    return asset.relief_costs_eur_per_mwh(value_eur_per_mwh)


def unattended(
    resource: ControllableResource, asset: Asset, own_kvar: float
) -> ControllableResource:
    """What is left of a resource once control is lost: no Q, and a battery only stands still."""
    low_kw, high_kw = resource.range_kw
    wanted_kw = resource.wanted_kva.real
    if asset.storage:
        low_kw = high_kw = wanted_kw = asset.safe_kw or 0.0
    return resource._replace(
        wanted_kva=complex(wanted_kw, own_kvar),
        range_kw=(low_kw, high_kw),
        range_kvar=(own_kvar, own_kvar),
    )
