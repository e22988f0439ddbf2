"""What an asset may be asked for at all, before any function has its say."""

from leitwarte.model.authority import NO_AUTHORITY
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim
from leitwarte.model.site import Site


def device_range_kw(site: Site, asset_id: str, fleet: FleetState) -> tuple[float, float]:
    asset = site.assets[asset_id]
    low_kw, high_kw = asset.range_kw
    if asset_id in site.renewables:
        return low_kw, high_kw
    if (available_kw := fleet.available_kw.get(asset_id)) is not None:
        low_kw, high_kw = max(low_kw, -available_kw), min(high_kw, available_kw)
    if reach_kw := fleet.reach_kw.get(asset_id):
        low_kw, high_kw = (min(max(edge_kw, low_kw), high_kw) for edge_kw in reach_kw)
    if (soc := fleet.soc.get(asset_id)) is not None and (store := asset.storage):
        # The charge must last until a reading can show the setpoint's effect.
        full_kw = store.capacity_kwh * 3600 / max(site.site.cycle_s, 10)
        high_kw = min(high_kw, max(soc - store.soc_min, 0) * full_kw * store.discharge_efficiency)
        low_kw = max(low_kw, -max(store.soc_max - soc, 0) * full_kw / store.charge_efficiency)
    return low_kw, high_kw


def device_claim(site: Site, asset_id: str, fleet: FleetState, p_kw: float | None) -> Claim:
    """The device's limits as a claim, in the name of the one that is nearest to `p_kw`."""
    asset, edges_kw = site.assets[asset_id], device_range_kw(site, asset_id, fleet)
    is_upper = p_kw is not None and abs(p_kw - edges_kw[1]) <= abs(p_kw - edges_kw[0])
    edge_kw = edges_kw[is_upper]
    if p_kw is None or edge_kw == asset.range_kw[is_upper]:
        reason = "the device's rating"
    elif abs(edge_kw) == fleet.available_kw.get(asset_id):
        reason = "the device can do no more at present"
    elif asset_id in fleet.reach_kw:
        reason = "the device's ramp"
    else:
        reason = "the battery is empty" if is_upper else "the battery is full"
    range_kvar = -asset.limit_kvar, asset.limit_kvar
    return Claim(asset_id, *edges_kw, reason, NO_AUTHORITY, range_kvar=range_kvar, passive=True)
