"""What an asset would do, and earn, if it were held at a power. NaN is unknown."""

import numpy as np

from leitwarte.model.assets import Asset
from leitwarte.model.slots import Floats


def held_kw(asset: Asset, p_kw: float, hours: Floats, available_kw: Floats, soc: float) -> Floats:
    """The mean over each span: weather bounds PV and wind, and a battery runs full or empty."""
    if asset.weather:
        return np.minimum(p_kw, available_kw) if p_kw else np.zeros(len(hours))
    if not (store := asset.storage) or not p_kw:
        return np.full(len(hours), p_kw)
    if p_kw > 0:
        left_kwh = (soc - store.soc_min) * store.capacity_kwh * store.discharge_efficiency
    else:
        left_kwh = (store.soc_max - soc) * store.capacity_kwh / store.charge_efficiency
    moved_kwh = np.minimum(abs(p_kw) * np.cumsum(hours), np.maximum(left_kwh, 0))
    mean_kw: Floats = np.sign(p_kw) * np.diff(moved_kwh, prepend=0) / hours
    return mean_kw


def margin_eur_per_h(asset: Asset, p_kw: Floats, price_eur_per_mwh: Floats) -> Floats:
    """Its energy at the price, with any premium, less variable costs or wear."""
    used_kw = np.maximum(-p_kw if asset.is_consumer else p_kw, 0)
    premium = asset.market_premium_eur_per_mwh
    extra_eur_per_mwh = premium * (price_eur_per_mwh >= 0) - asset.cost_eur_per_mwh
    margin: Floats = (p_kw * price_eur_per_mwh + used_kw * extra_eur_per_mwh) / 1000
    return margin
