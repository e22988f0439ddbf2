"""Reports as one HTML file that needs nothing else, in light and dark.

Every plain string is text and is escaped. Only `Markup` passes as HTML.
"""

from leitwarte.reporting.frame import page, write_report
from leitwarte.reporting.markup import (
    Markup,
    bullets,
    details,
    element,
    key_figures,
    paragraph,
    section,
    table,
)
from leitwarte.reporting.plots import plot, plot_text, side_by_side

__all__ = [
    "Markup",
    "bullets",
    "details",
    "element",
    "key_figures",
    "page",
    "paragraph",
    "plot",
    "plot_text",
    "section",
    "side_by_side",
    "table",
    "write_report",
]
