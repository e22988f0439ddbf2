"""What a day comes to, in the terms of Richter (2023, chapter 5). All figures add up over days."""

import numpy as np

from leitwarte.forecast.plants import reactive_kvar
from leitwarte.model.plan import MoneyPart, Plan
from leitwarte.model.settings import PRODUCTS
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT_H, Floats
from leitwarte.planning.money import investment_eur

Figures = dict[str, float | None]
"""None is unknown, and so is any sum that holds it."""

REVENUES: tuple[MoneyPart, ...] = ("day_ahead", "intraday", "local", *PRODUCTS, "premium")
COSTS: tuple[MoneyPart, ...] = ("variable_cost", "fees", "fixed_cost")
LIFETIMES_YEARS = (20, 15)


def day_figures(site: Site, plan: Plan, delivered: Plan, imbalance_price: Floats) -> Figures:
    found = _money(site, plan) | _energies(site, plan) | _delivery(delivered, imbalance_price)
    return {key: None if np.isnan(x) else round(float(x), 6) + 0.0 for key, x in found.items()}


def _mwh(p_kw: Floats) -> float:
    return float(np.sum(p_kw)) * SLOT_H / 1000


def _money(site: Site, plan: Plan) -> dict[str, float]:
    revenues = {f"{part}_eur": float(plan.money_eur[part].sum()) for part in REVENUES}
    costs = {f"{part}_eur": -float(plan.money_eur[part].sum()) for part in COSTS}
    return {
        "profit_eur": float(plan.profit_eur.sum()),
        "revenue_eur": sum(revenues.values()),
        "cost_eur": sum(costs.values()),
        **revenues,
        **costs,
        **{f"investment_{n}y_eur": investment_eur(site) / (365 * n) for n in LIFETIMES_YEARS},
    }


def _energies(site: Site, plan: Plan) -> dict[str, float]:
    assets = [site.assets[key] for key in plan.asset_ids]
    biomass_kw = sum(
        asset.rated_kw
        for asset in assets
        if not (asset.weather or asset.storage or asset.is_consumer)
    )
    forecast = _mwh(np.nansum(plan.available_kw, axis=0) + biomass_kw)
    sold = {name: _mwh(getattr(plan, f"{name}_kw")) for name in ("day_ahead", "intraday", "local")}
    held = {product: _mwh(plan.reserve_kw[product]) for product in PRODUCTS}
    schedule = sum(sold.values()) + held["fcr"] + held["afrr_up"] + held["mfrr_up"]
    flex2 = forecast - sum(held.values())
    reactive = [
        _mwh(np.minimum(np.abs(reactive_kvar(each.q_mode, p_kw, each.rated_kw)), each.limit_kvar))
        for each, p_kw in zip(assets, plan.p_kw, strict=True)
        if each.q_mode
    ]
    return {
        "forecast_mwh": forecast,
        "schedule_mwh": schedule,
        **{f"{name}_mwh": mwh for name, mwh in sold.items()},
        **{f"{name}_mwh": mwh for name, mwh in held.items()},
        "flex1_mwh": forecast - schedule,
        "flex2_mwh": flex2,
        "flex2_up_mwh": forecast - schedule,
        "flex2_down_mwh": flex2 - (forecast - schedule),
        "redispatch_mwh": _mwh(plan.redispatch_up_kw + plan.redispatch_down_kw),
        "redispatch_up_mwh": _mwh(plan.redispatch_up_kw),
        "redispatch_down_mwh": _mwh(plan.redispatch_down_kw),
        "reactive_mvarh": sum(reactive) if reactive else np.nan,
    }


def _delivery(delivered: Plan, imbalance_price: Floats) -> dict[str, float]:
    imbalance_eur = _mwh(delivered.imbalance_kw * imbalance_price)
    return {
        "imbalance_mwh": _mwh(np.abs(delivered.imbalance_kw)),
        "reserve_shortfall_mwh": sum(map(_mwh, delivered.shortfall_kw.values())),
        "settled_profit_eur": float(delivered.profit_eur.sum()) + imbalance_eur,
    }
