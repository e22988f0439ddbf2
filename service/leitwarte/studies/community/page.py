"""The study as one HTML page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from leitwarte import reporting
from leitwarte.model.slots import SLOT_H, Floats
from leitwarte.reporting import Markup, details, paragraph, plot, plot_text, section
from leitwarte.studies.community import tables
from leitwarte.studies.community.days import PER_DAY, Days
from leitwarte.studies.community.figures import Figures
from leitwarte.studies.community.scenarios import Scenario
from leitwarte.studies.community.simulation import Record

_TITLE = "Community market"


def study_page(result: Figures, records: Mapping[Days, Mapping[Scenario, Record]]) -> str:
    parts = [_head(result), _table(tables.overview(result))]
    if "yardsticks" in result:
        recovered = _table(tables.yardsticks(result["yardsticks"]))
        parts.append(section("What could be recovered", recovered))
    for number, (days, by_scenario) in enumerate(records.items()):
        columns = {tables.title(each): each["windows"][number] for each in result["scenarios"]}
        own = details("Figures", _table(tables.compared(f"Days {days}", columns)))
        parts.append(section(f"Days {days}", *_plots(days, by_scenario), own))
    by_member = (
        details(tables.title(each), _table(tables.members(each["members"])))
        for each in result["scenarios"]
    )
    explained = paragraph("Cost is before the refund. Each party to a trade bears half its fee.")
    return reporting.page(_TITLE, *parts, section("Members", explained, *by_member))


def set_page(result: Figures) -> str:
    traces = [_fee_range("Fee", result["members"])]
    if "positional" in result:
        traces.append(_fee_range("With the positional fee", result["positional"]["members"]))
    layout = {"yaxis": {"title": {"text": "EUR/MWh"}}, "scattermode": "group"}
    fees = plot("What buyers paid in fees: lowest, mean and highest", traces, layout)
    by_member = section("Members", fees, _table(tables.members(result["members"])))
    return reporting.page(_TITLE, _head(result), _table(tables.overview(result)), by_member)


def _head(result: Figures) -> Markup:
    cost = f"An element at its limit costs {result['limit_cost_eur']:.3f} EUR."
    return paragraph(" ".join([f"Grid {result['grid']}.", cost, *result["notes"]]), tone="faint")


def _table(table: tables.Table) -> Markup:
    return reporting.table(*table, numbers_from=1)


def _plots(days: Days, records: Mapping[Scenario, Record]) -> list[Markup]:
    def line(name: str, values: Floats, **style: Any) -> dict[str, Any]:
        shown = np.round(values, 3)
        return {"name": plot_text(name), "x0": days.first, "dx": 1 / PER_DAY, "y": shown, **style}

    def figure(caption: str, unit: str, values: Sequence[Floats], *more: Any) -> Markup:
        lines = [
            line(str(scenario), each, line={"width": 1.3})
            for scenario, each in zip(records, values, strict=True)
        ]
        layout = {"xaxis": {"title": {"text": "Day"}}, "yaxis": {"title": {"text": unit}}}
        return plot(caption, [*lines, *more], layout | {"showlegend": True}, height_px=380)

    runs = list(records.values())
    dotted = {"width": 1, "dash": "dot", "color": "var(--faint)"}
    wanted = line("PV less load", _kw(runs[0].pv_kwh - runs[0].load_kwh), line=dotted)
    spot = line("spot", runs[0].spot_eur_per_mwh, line=dotted)
    figures = [
        figure("Net feed-in", "kW", [_kw(each.sold_kwh) for each in runs], wanted),
        figure("Highest stress before curtailment", "1 is the limit", [r.traded_x for r in runs]),
        figure("Local price before fees", "EUR/MWh", [r.local_eur_per_mwh for r in runs], spot),
        figure("Fees", "EUR per interval", [each.account_eur for each in runs]),
        figure("PV lost (+) and load unserved (−)", "kW", [_kw(r.unserved_kwh) for r in runs]),
        figure("Batteries' charge", "full batteries", [each.soc.sum(axis=1) for each in runs]),
    ]
    return [reporting.side_by_side(*figures[first : first + 2]) for first in (0, 2, 4)]


def _kw(by_member_kwh: Floats) -> Floats:
    return np.asarray(by_member_kwh.sum(axis=1) / SLOT_H)


def _fee_range(name: str, members: Sequence[Figures]) -> dict[str, Any]:
    low, mean, high = (
        np.array([member[f"{key}_fee_eur_per_mwh"] for member in members], float)
        for key in ("min", "mean", "max")
    )
    return {
        "name": name,
        "mode": "markers",
        "x": [member["id"] for member in members],
        "y": mean,
        "error_y": {"array": high - mean, "arrayminus": mean - low, "thickness": 1},
    }
