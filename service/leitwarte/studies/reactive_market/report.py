"""The study as one HTML page."""

from collections.abc import Sequence
from typing import Any

from leitwarte import reporting as html
from leitwarte.studies.reactive_market import tables
from leitwarte.studies.reactive_market.cases import CASES
from leitwarte.studies.reactive_market.models import HV_BAND_PU, MV_BAND_PU, Models
from leitwarte.studies.reactive_market.summary import VIEWS, Summary, View

_CREDIT = "Method: Bozionek (2021). Grids and profiles: SimBench (Meinecke et al., 2020)."


def report_page(summary: Summary, models: Models) -> str:
    failed = tables.failed_rows(summary)
    failures = (
        html.paragraph(tables.FAILED_NOTE, tone="bad"),
        html.table(tables.FAILED_HEADER, failed),
    )
    return html.page(
        tables.title(summary),
        html.key_figures({f"Mean cost, {case}": _mean_cost(summary, case) for case in CASES}),
        html.bullets(tables.LEGEND),
        *(failures if failed else ()),
        html.section(
            "Cost and profit",
            html.side_by_side(
                _plot(summary, "Total cost", "EUR/h", ["cost_eur_per_h"]),
                _plot(summary, "Loss cost", "EUR/h", ["loss_eur_per_h"]),
                _plot(summary, "Profit of all MV operators", "EUR/h", ["profit_eur_per_h"]),
                _plot(summary, "Reactive power of the MV plants", "kvar", ["mv_plants_kvar"]),
            ),
        ),
        html.section(
            "Voltage and loading",
            html.side_by_side(
                _voltages(summary, "hv", "cases"),
                _voltages(summary, "mv", "cases"),
                _plot(summary, "Most loaded HV line", "%", ["hv_line_percent"]),
                _plot(summary, "Most loaded MV line", "%", ["mv_line_percent"]),
            ),
        ),
        html.section("All figures", html.table(*tables.figures_table(summary), numbers_from=1)),
        html.section(
            "The market on the combined model",
            html.paragraph(tables.COMBINED_NOTE),
            html.side_by_side(
                _voltages(summary, "mv", "combined"),
                _plot(summary, "Export to EHV", "kvar", ["exchange_kvar"], "combined"),
            ),
            html.table(*tables.figures_table(summary, "combined"), numbers_from=1),
        ),
        html.section("Grids", html.table(*tables.grids_table(models), numbers_from=1)),
        html.paragraph(_CREDIT, tone="faint"),
    )


def _mean_cost(summary: Summary, case: str) -> str:
    return f"{summary.statistic(case, 'cost_eur_per_h', 'mean'):,.0f} EUR/h"


def _voltages(summary: Summary, level: str, view: View) -> html.Markup:
    keys = [f"{level}_u_min_pu", f"{level}_u_max_pu"]
    caption = f"Lowest (▼) and highest (▲) {level.upper()} voltage"
    return _plot(summary, caption, "pu", keys, view, HV_BAND_PU if level == "hv" else MV_BAND_PU)


def _plot(
    summary: Summary,
    caption: str,
    unit: str,
    keys: Sequence[str],
    view: View = "cases",
    limits: Sequence[float] = (),
) -> html.Markup:
    """A mark for each step and case, over the plants' infeed."""
    symbols = ["circle"] if len(keys) == 1 else ["triangle-down", "triangle-up"]
    traces: list[dict[str, Any]] = [
        {
            "name": case,
            "legendgroup": case,
            "showlegend": key == keys[0],
            "x": [step.infeed_kw / 1000 for step in summary.steps],
            "y": summary.values(case, key, view),
            "text": [f"row {step.row}, {step.time}" for step in summary.steps],
            "mode": "markers",
            "marker": {
                "color": f"var(--series-{CASES.index(case) + 1})",
                "symbol": symbol,
                "size": 10 if case == "B" else 6,  # EPF3 would hide it
            },
        }
        for case in VIEWS[view]
        for key, symbol in zip(keys, symbols, strict=True)
        if key in summary.keys(case, view)
    ]
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
    dashed = {"color": "var(--bad)", "dash": "dash", "width": 1}
    layout = {
        "xaxis": {"title": {"text": "Infeed of the plants [MW]"}},
        "yaxis": {"title": {"text": unit}},
        "hovermode": "closest",
        "shapes": [{**across, "y0": limit, "y1": limit, "line": dashed} for limit in limits],
    }
    return html.plot(caption, traces, layout)
