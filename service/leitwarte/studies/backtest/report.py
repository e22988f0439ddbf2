"""A backtest as one HTML page."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from leitwarte import reporting as html
from leitwarte.model.settings import CONCEPTS, PRODUCTS, Concept
from leitwarte.studies.backtest import tables
from leitwarte.studies.backtest.summary import YARDSTICK, Summary

_SOURCES = {
    "Day-ahead": ["day_ahead_eur"],
    "Intraday": ["intraday_eur"],
    "Local": ["local_eur"],
    "Reserve": [f"{product}_eur" for product in PRODUCTS],
    "Premium": ["premium_eur"],
}


def report_page(summary: Summary) -> str:
    parts = [html.bullets(tables.notes(summary))]
    if common := summary.common_days:
        brief = tables.figures_table(summary.totals(set(common)), brief=True)
        heading = f"The concepts on their {len(common):,} common days"
        plots = html.side_by_side(*_comparisons(summary))
        parts.append(html.section(heading, html.table(*brief, numbers_from=1), plots))
    header, rows = tables.figures_table(summary.totals())
    indented = ([label.replace("  ", "\N{EM SPACE}"), *cells] for label, *cells in rows)
    whole = html.table(header, indented, numbers_from=1)
    parts.append(html.section("Each concept on all days that it ran", _daily(summary), whole))
    if summary.skipped:
        skipped = html.table(tables.SKIPPED_HEADER, tables.skipped_rows(summary))
        parts.append(html.section("Days that did not run", skipped))
    return html.page(tables.title(summary), *parts)


def _colour(concept: Concept) -> str:
    return f"var(--series-{CONCEPTS.index(concept) + 1})"


def _axis(unit: str, **more: Any) -> dict[str, Any]:
    return {"yaxis": {"title": {"text": unit}}, **more}


def _daily(summary: Summary) -> str:
    days = [each.day for each in summary.days]
    traces = [
        {
            "name": concept,
            "x": days,
            "y": [figures[day]["profit_eur"] if day in figures else None for day in days],
            "mode": "lines+markers",
            "line": {"color": _colour(concept), "width": 1},
            "marker": {"size": 3},
        }
        for concept, figures in summary.ran.items()
        if figures
    ]
    return html.plot("Profit of each day; a day that did not run is a gap", traces, _axis("EUR"))


def _comparisons(summary: Summary) -> Iterator[str]:
    totals = summary.totals(set(summary.common_days))
    concepts = [concept for concept in totals if summary.ran[concept]]

    def bars(groups: dict[str, list[str]]) -> list[dict[str, Any]]:
        heights = {name: column(keys) for name, keys in groups.items()}
        return [
            {"type": "bar", "name": name, "x": concepts, "y": y}
            for name, y in heights.items()
            if y.any()
        ]

    def column(keys: Sequence[str]) -> Any:
        return np.array([[totals[each][key] for key in keys] for each in concepts], float).sum(1)

    boxes = [
        {
            "type": "box",
            "name": concept,
            "y": [summary.ran[concept][day]["profit_eur"] for day in summary.common_days],
            "marker": {"color": _colour(concept), "size": 3},
        }
        for concept in concepts
    ]
    yield html.plot("Profit per day", boxes, _axis("EUR", showlegend=False))
    if YARDSTICK in concepts and len(concepts) > 1:
        incentives = bars({"Incentive": ["incentive_eur"]})
        yield html.plot(
            "Incentive needed to earn as much as under profit", incentives, _axis("EUR")
        )
    stacked = {"barmode": "relative", "showlegend": True}
    yield html.plot("Revenue by market", bars(_SOURCES), _axis("EUR", **stacked))
    potential = {"Up": ["redispatch_up_mwh"], "Down": ["redispatch_down_mwh"]}
    yield html.plot("Redispatch potential", bars(potential), _axis("MWh", **stacked))
    if held := bars({tables.LABELS[f"{p}_eur"].strip(): [f"{p}_mwh"] for p in PRODUCTS}):
        yield html.plot("Reserve held", held, _axis("MWh", **stacked))
    if missed := bars(
        {"Imbalance": ["imbalance_mwh"], "Reserve not held": ["reserve_shortfall_mwh"]}
    ):
        yield html.plot("What delivery missed", missed, _axis("MWh", showlegend=True))
