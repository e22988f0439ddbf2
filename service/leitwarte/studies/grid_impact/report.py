"""The study as one HTML page: each section changes one thing against the plain schedule."""

from collections.abc import Mapping
from typing import Any

from leitwarte import reporting as html
from leitwarte.studies.example_plant.generated import ZONE
from leitwarte.studies.grid_impact.cases import Case
from leitwarte.studies.grid_impact.results import BAND_PU, HEADER, Impact

_PLAIN = {"generation": "schedule", "q_mode": "grid-code", "siting": "even", "storage": False}
_SECTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "Before and after optimisation": {
        "Load only": {"generation": "none", "q_mode": None, "siting": None},
        "Full generation": {"generation": "full"},
        "Schedule": {},
    },
    "Reactive power, at full generation": {
        "Grid code": {"generation": "full"},
        "Most injected": {"generation": "full", "q_mode": "max-inject"},
        "Most absorbed": {"generation": "full", "q_mode": "max-absorb"},
    },
    "Siting, at full generation": {
        "Even": {"generation": "full"},
        "Worst case": {"generation": "full", "siting": "worst-case"},
    },
    "Home storage, on the schedule": {"Off": {}, "On": {"storage": True}},
}


def report_page(impact: Impact) -> str:
    def case(changes: Mapping[str, Any]) -> Case:
        wanted = {**_PLAIN, **changes}.items()
        return next(c for c in impact.cases if all(getattr(c, key) == x for key, x in wanted))

    sections = [
        html.section(heading, *_plots(impact, {name: case(each) for name, each in cases.items()}))
        for heading, cases in _SECTIONS.items()
    ]
    table = html.section("All cases", html.table(HEADER, impact.rows(), numbers_from=4))
    return html.page(impact.title, html.bullets(impact.notes()), *sections, table)


def _plots(impact: Impact, cases: Mapping[str, Case]) -> list[str]:
    ranges = [
        {
            "type": "bar",
            "name": name,
            "x": impact.network.bus_ids,
            "base": case.flow.u_pu.min(axis=0),
            "y": case.flow.u_pu.max(axis=0) - case.flow.u_pu.min(axis=0),
        }
        for name, case in cases.items()
    ]
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1}
    line = {"color": "var(--bad)", "dash": "dash", "width": 1}
    layout = {
        "xaxis": {"title": {"text": "Node"}, "dtick": 2},
        "yaxis": {"title": {"text": "pu"}},
        "shapes": [limit | {"y0": u, "y1": u, "line": line} for u in (1 - BAND_PU, 1 + BAND_PU)],
    }
    times = [start.astimezone(ZONE).replace(tzinfo=None) for start in impact.slots]

    def slack(part: str, caption: str, unit: str) -> str:
        traces = [
            {"name": name, "x": times, "y": getattr(case.slack_kva, part) / 1000}
            for name, case in cases.items()
        ]
        axes = {"xaxis": {"tickformat": "%H:%M"}, "yaxis": {"title": {"text": unit}}}
        return html.plot(f"{caption} power from the upper grid", traces, axes, height_px=280)

    return [
        html.plot("Each node's voltage range over the day", ranges, layout),
        html.side_by_side(slack("real", "Active", "MW"), slack("imag", "Reactive", "Mvar")),
    ]
