"""An invoice's quarter-hours in the P-Q plane with its free band, and their cost by day."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from leitwarte.billing.invoices import Bill, Invoice, Line
from leitwarte.billing.tariffs import Terms
from leitwarte.features.billing.invoices.tables import local
from leitwarte.model.slots import SLOT, local_day
from leitwarte.reporting import Markup, plot

_MARGIN = 1.1


def plane(bill: Bill, invoice: Invoice, lines: Sequence[Line]) -> Markup:
    known = [(line, line.assessment) for line in lines if line.assessment]
    every_terms = list(dict.fromkeys(stretch.terms for stretch in invoice.stretches))
    # Far enough to show where the transformer band gives way to the power factor's.
    extents_kwh = [abs(float(found.p_kwh)) for _, found in known]
    reach_kwh = _MARGIN * max(1.0, *extents_kwh, *map(_knee_kwh, every_terms))
    traces = [_band(terms, reach_kwh, len(every_terms) > 1) for terms in every_terms]
    is_monthly = all(terms.tariff.period == "month" for terms in every_terms)
    styles = {
        False: ("inside" if is_monthly else "free", {"color": "var(--series-1)"}),
        True: ("outside" if is_monthly else "billed", {"color": "var(--bad)", "symbol": "diamond"}),
    }
    for is_outside, (name, marker) in styles.items():
        own = [(line, found) for line, found in known if bool(found.excess_kvarh) == is_outside]
        traces.append(
            {
                "name": f"{name} ({len(own):,})",
                "mode": "markers",
                "marker": {**marker, "size": 4 if len(known) > 200 else 8},
                "x": [found.p_kwh for _, found in own],
                "y": [found.q_kvarh for _, found in own],
                "text": [local(line.start + SLOT, bill) for line, _ in own],
                "hovertemplate": "ends %{text}<br>%{x:,.1f} kWh<br>%{y:,.1f} kvarh<extra></extra>",
            }
        )
    layout = {
        "xaxis": {
            "title": {"text": "P, kWh (import is positive)"},
            "range": [-reach_kwh, reach_kwh],
        },
        "yaxis": {"title": {"text": "Q, kvarh (import is positive)"}},
    }
    caption = "Quarter-hours and the free band" + "; only the month's sums are billed" * is_monthly
    return plot(caption, traces, layout, height_px=420)


def cost_by_day(bill: Bill, lines: Sequence[Line]) -> Markup:
    amounts: dict[date, Decimal] = defaultdict(Decimal)
    for line in lines:
        if line.assessment and line.terms.tariff.period == "quarter-hour":
            amounts[local_day(line.start, bill.contract.zone)] += line.assessment.amount
    if len(amounts) < 2:
        return Markup()
    bars = {"type": "bar", "x": list(amounts), "y": list(amounts.values())}
    layout = {"yaxis": {"title": {"text": bill.contract.currency}, "rangemode": "nonnegative"}}
    return plot("Amount by day", [bars], layout, height_px=420)


def _knee_kwh(terms: Terms) -> float:
    ratio = terms.tariff.kvarh_per_kwh
    return float(terms.transformer_band_kvarh / ratio) if ratio else 0.0


def _band(terms: Terms, reach_kwh: float, is_one_of_several: bool) -> dict[str, Any]:
    knee_kwh = _knee_kwh(terms)
    p_kwh = [-reach_kwh, -knee_kwh, knee_kwh, reach_kwh]
    upper_kvarh = [terms.assess(each, 0).band_kvarh for each in p_kwh]
    width = f", at least {terms.transformer_band_kvarh:,.0f} kvarh" * is_one_of_several
    return {
        "name": f"free band{width}",
        "mode": "lines",
        "x": [*p_kwh, *reversed(p_kwh), p_kwh[0]],
        "y": [*upper_kvarh, *(-each for each in reversed(upper_kvarh)), upper_kvarh[0]],
        "fill": "toself",
        "fillcolor": "var(--good-area)",
        "line": {"color": "var(--good)", "width": 1},
        "hoverinfo": "skip",
    }
