"""The parts of a report's text."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Literal

Tone = Literal["", "faint", "good", "warn", "bad"]


class Markup(str):
    """HTML. Joining or formatting it gives a plain string, which is text again."""


def as_html(part: str) -> str:
    return part if isinstance(part, Markup) else escape(part)


def element(tag: str, *parts: str, css: str = "", **attributes: str) -> Markup:
    named = {"class": css, **attributes}
    given = "".join(f' {name}="{escape(value)}"' for name, value in named.items() if value)
    return Markup(f"<{tag}{given}>{''.join(map(as_html, parts))}</{tag}>")


def section(heading: str, *parts: str, level: int = 2) -> Markup:
    return element("section", element(f"h{level}", heading), *parts)


def paragraph(*parts: str, tone: Tone = "") -> Markup:
    return element("p", *parts, css=tone)


def bullets(items: Iterable[str]) -> Markup:
    listed = [element("li", item) for item in items]
    return element("ul", *listed) if listed else Markup()


def details(summary: str, *parts: str) -> Markup:
    """Parts that stay folded away until the reader asks for them."""
    return element("details", element("summary", summary), *parts)


def key_figures(values: Mapping[str, str]) -> Markup:
    """A row of large values, by their labels."""
    pairs = (element("div", element("dt", key), element("dd", values[key])) for key in values)
    return element("dl", *pairs, css="figures")


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], numbers_from: int | None = None
) -> Markup:
    """Columns from `numbers_from` on align right. Without rows there is no table."""

    def row(tag: str, cells: Sequence[str]) -> str:
        # The closing tags are optional, and a long table is much smaller without them.
        return "<tr>" + "".join(
            f"<{tag}{' class=n' * (numbers_from is not None and index >= numbers_from)}>"
            + as_html(cell)
            for index, cell in enumerate(cells)
        )

    body = "\n".join(row("td", cells) for cells in rows)
    whole = f'<div class="table"><table><thead>{row("th", header)}<tbody>{body}</table></div>'
    return Markup(whole if body else "")
