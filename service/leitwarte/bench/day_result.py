"""What a day came to: the daemon's trades, held against what the field truly delivered."""

from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT_H, Slots
from leitwarte_sim.bench.rig import Rig


async def day_result(
    site: Site, day: date, rig: Rig, given_kwh: Mapping[str, float]
) -> dict[str, Any]:
    """Of the planned assets, against the position and what has been called on top of it.

    What departs from the position is valued at the intraday price; an imbalance price would differ.
    """
    api, slots = rig.daemon.api, Slots.of_day(day, site.zone)
    overview = (await api.get("/api/v1/day", params={"day": day.isoformat()})).json()
    settled = (await api.get("/api/v1/settlement", params={"day": day.isoformat()})).json()
    scheduled_kwh = deviation_kwh = profit_eur = 0.0
    for start, slot, line in zip(slots, overview["slots"], settled["slots"], strict=True):
        energy_kwh = rig.field.energy_kwh[start]
        due_kwh = SLOT_H * (
            slot["planned_kw"] if slot["position_kw"] is None else slot["position_kw"]
        )
        surplus_kwh = sum(energy_kwh[key] for key in site.planned_assets) - due_kwh
        scheduled_kwh += abs(due_kwh)
        deviation_kwh += abs(surplus_kwh - float(line["called_kwh"]))
        profit_eur += surplus_kwh * slot["intraday_eur_per_mwh"] / 1000
    for key, asset in site.planned_assets.items():
        taken_kwh = -sum(rig.field.energy_kwh[start][key] for start in slots)
        used_kwh = taken_kwh if asset.is_consumer else given_kwh[key]
        profit_eur -= asset.cost_eur_per_mwh * used_kwh / 1000
    orders = [
        order
        for order in (await api.get("/api/v1/orders")).json()
        if slots.start <= datetime.fromisoformat(order["start"]) < slots.end
    ]
    profit_eur += float(sum(Decimal(f["revenue_eur"]) for order in orders for f in order["fills"]))
    metrics = (await api.get("/metrics")).text
    return {
        "day": day.isoformat(),
        "slots": slots.count,
        "replans": overview["plans"] - 1,
        "orders": len(orders),
        "profit_eur": round(profit_eur, 2),
        "scheduled_kwh": round(scheduled_kwh, 1),
        "deviation_kwh": round(deviation_kwh, 1),
        "readings": _by_protocol(metrics, "leitwarte_readings"),
        "setpoints": _by_protocol(metrics, "leitwarte_setpoints"),
    }


def _by_protocol(metrics: str, name: str) -> dict[str, int]:
    family = next(each for each in text_string_to_metric_families(metrics) if each.name == name)
    return {sample.labels["protocol"]: int(sample.value) for sample in family.samples}
