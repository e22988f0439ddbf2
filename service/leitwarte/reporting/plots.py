"""Plotly figures, as data that the page's script draws once they come into view."""

import json
import math
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from html import escape
from typing import Any

import numpy as np

from leitwarte.reporting.markup import Markup, element

PLOT_TAG = '<div class="plot"'


def plot(
    caption: str,
    traces: Sequence[Mapping[str, Any]],
    layout: Mapping[str, Any] | None = None,
    height_px: int = 360,
) -> Markup:
    """A figure from Plotly's plain dictionaries, which may hold arrays, dates and decimals.

    NaN leaves a gap. A colour may be one of report.css, as "var(--bad)", and then follows light
    and dark. The WebGL traces are not available. Pass users' text through `plot_text`.
    """
    figure = json.dumps(_plain({"data": traces, "layout": layout or {}}), separators=(",", ":"))
    inert = figure.replace("<", "\\u003c")
    canvas = (
        f'{PLOT_TAG} style="height:{height_px:d}px">'
        f'<script type="application/json">{inert}</script></div>'
    )
    return element("figure", element("figcaption", caption), Markup(canvas))


def plot_text(text: str) -> str:
    """Plotly reads tags and placeholders in its labels; this keeps a name as it was written."""
    return escape(text, quote=False).replace("%{", "%&#123;")


def side_by_side(*figures: str) -> Markup:
    return element("div", *figures, css="plots")


def _plain(value: Any) -> Any:
    match value:
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case float() | Decimal():
            return float(value) if math.isfinite(value) else None
        case date():
            return value.isoformat()
        case Mapping():
            return {key: _plain(each) for key, each in value.items()}
        case list() | tuple() | range():
            return [_plain(each) for each in value]
    return value
