"""Orders, and a day's prices, position and plan, as JSON."""

from datetime import date
from typing import Any

import numpy as np

from leitwarte.features.forecasts.public import series_of
from leitwarte.features.trading.public import trading_of
from leitwarte.forecast.outlook import Outlook
from leitwarte.kernel.daemon import Daemon
from leitwarte.model.fields import Json
from leitwarte.model.market import revenue_eur
from leitwarte.model.plan import json_numbers
from leitwarte.model.slots import Slots, iso


def orders(daemon: Daemon) -> list[Json]:
    """Newest first. Money is decimal text."""
    book = trading_of(daemon.features).trader.book
    found: dict[str, Json] = {
        key: order.as_json() | {"placed": order.placed, "fills": []}
        for key, order in reversed(book.orders.items())
    }
    for fill in book.fills.values():
        earned = revenue_eur(book.orders[fill.order_id], fill, daemon.site.market)
        found[fill.order_id]["fills"].append(
            {
                "p_kw": float(fill.p_kw),
                "price_eur_per_mwh": f"{fill.price_eur_per_mwh:f}",
                "revenue_eur": f"{earned:f}",
            }
        )
    return list(found.values())


def day_overview(daemon: Daemon, day: date) -> Json:
    """Prices, position, plan and measured power in each slot. Null is unknown, never zero."""
    trading = trading_of(daemon.features)
    slots, plan = Slots.of_day(day, daemon.site.zone), trading.plans.latest.get(day)
    outlook = Outlook(daemon.site, series_of(daemon.features).current, slots)
    planned_kw = np.full(slots.count, np.nan)
    if plan and (first := slots.index(plan.slots.start)) is not None:
        planned_kw[first : first + plan.slots.count] = plan.net_kw[: slots.count - first]
    metered = [trading.meter.slots.get(start) for start in slots]
    columns: dict[str, list[Any]] = {
        "start": [iso(start) for start in slots],
        "day_ahead_eur_per_mwh": json_numbers(outlook.values("day_ahead")),
        "intraday_eur_per_mwh": json_numbers(outlook.values("intraday")),
        "position_kw": [trading.trader.book.position_kw(start) for start in slots],
        "planned_kw": json_numbers(planned_kw),
        "measured_kw": [round(slot.net_kw, 3) if slot else None for slot in metered],
        "all_measured": [slot.complete if slot else None for slot in metered],
    }
    return {
        "day": day.isoformat(),
        "profit_eur": round(float(plan.profit_eur.sum()), 2) if plan else None,
        "notes": list(plan.notes) if plan else [],
        "slots": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
    }
