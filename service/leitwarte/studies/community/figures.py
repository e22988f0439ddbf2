"""From what happened in each interval to totals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from leitwarte.markets.community.settlement import STEP_EUR, refunds
from leitwarte.model.money import money
from leitwarte.model.slots import Floats
from leitwarte.studies.community.community import Community
from leitwarte.studies.community.days import PER_DAY
from leitwarte.studies.community.simulation import Record

Figures = dict[str, Any]


def recovered(unserved_kwh: dict[str, float]) -> Figures:
    lost_kwh = unserved_kwh["published"]
    return {
        name: {
            "unserved_kwh": round(kwh, 3),
            "recovered": round(1 - kwh / lost_kwh, 5) if lost_kwh >= 1e-3 else None,
        }
        for name, kwh in unserved_kwh.items()
    }


def figures(community: Community, records: Sequence[Record]) -> Figures:
    """The totals of one scenario over one or more runs of days."""

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(record, name) for record in records])

    load_kwh, pv_kwh, cut_kwh = joined("load_kwh"), joined("pv_kwh"), joined("cut_kwh")
    own_kwh, traded_kwh = joined("own_battery_kwh"), joined("traded_battery_kwh")
    shed_kwh, spilt_kwh = _parts(joined("unserved_kwh"))
    charged_kwh, discharged_kwh = _parts(own_kwh + traded_kwh)
    has_battery = np.array([each is not None for each in community.batteries])
    cost_eur, spot = joined("cost_eur").sum(axis=0), joined("spot_eur_per_mwh")
    totals = {
        "load_kwh": load_kwh.sum(),
        "pv_kwh": pv_kwh.sum(),
        "charged_kwh": charged_kwh,
        "discharged_kwh": discharged_kwh,
        "market_charged_kwh": _parts(traded_kwh)[0],
        "market_discharged_kwh": _parts(traded_kwh)[1],
        "load_cut_kwh": _parts(cut_kwh)[0],
        "pv_cut_kwh": _parts(cut_kwh)[1],
        "load_served": 1 - shed_kwh / (load_kwh.sum() or 1),
        "pv_served": 1 - spilt_kwh / (pv_kwh.sum() or 1),
        "local_kwh": joined("local_kwh").sum(),
        "fees_eur": joined("account_eur").sum(),
        "cost_with_battery_eur": cost_eur[has_battery].sum(),
        "cost_without_battery_eur": cost_eur[~has_battery].sum(),
        "aggregator_eur": joined("aggregator_eur").sum(),
        "max_x": joined("max_x").max(),
        "price_span_eur_per_mwh": np.ptp(spot.reshape(-1, PER_DAY), axis=1).mean(),
        "price_correlation": _daily_correlation(spot, (load_kwh - pv_kwh).sum(axis=1)),
    }
    return {
        "intervals": len(spot),
        "curtailed_intervals": int(cut_kwh.any(axis=1).sum()),
        "trades": int(joined("trades").sum()),
        **{key: _rounded(value) for key, value in totals.items()},
    }


def member_figures(community: Community, records: Sequence[Record]) -> list[Figures]:
    def total(name: str, gross: bool = False) -> Floats:
        values = np.concatenate([getattr(record, name) for record in records])
        return np.asarray((abs(values) if gross else values).sum(axis=0))

    ids = [member.id for member in community.members]
    columns = {key: total(key) for key in ("load_kwh", "pv_kwh", "cost_eur", "fees_eur")}
    columns["unserved_kwh"] = total("unserved_kwh", gross=True)
    gross_kwh = dict(zip(ids, (columns["load_kwh"] + columns["pv_kwh"]).tolist(), strict=True))
    refund_eur = refunds(money(float(total("account_eur")), STEP_EUR), gross_kwh)
    return [
        {
            "id": member,
            "battery": community.batteries[column] is not None,
            **{key: _rounded(values[column]) for key, values in columns.items()},
            "refund_eur": float(refund_eur[member]),
        }
        for column, member in enumerate(ids)
    ]


def _parts(values: Floats) -> tuple[float, float]:
    """The sizes of the negative and of the positive values."""
    return -float(values[values < 0].sum()), float(values[values > 0].sum())


def _daily_correlation(one: Floats, other: Floats) -> float:
    days = zip(one.reshape(-1, PER_DAY), other.reshape(-1, PER_DAY), strict=True)
    found = [np.corrcoef(a, b)[0, 1] for a, b in days if np.ptp(a) and np.ptp(b)]
    return float(np.mean(found)) if found else np.nan


def _rounded(value: float) -> float | None:
    return round(float(value), 6) + 0.0 if np.isfinite(value) else None
