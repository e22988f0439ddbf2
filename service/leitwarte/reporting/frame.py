"""The page around a report's parts, and saving it."""

from base64 import b64encode
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

from leitwarte.model.errors import InputError
from leitwarte.reporting.markup import element
from leitwarte.reporting.plots import PLOT_TAG

_FOLDER = Path(__file__).parent


def page(title: str, *parts: str) -> str:
    """A whole page. It loads nothing, and runs no script but Plotly's and its own."""
    body = element("main", element("h1", title), *parts)
    scripts = [_plotly_script(), _read("report.js")] if PLOT_TAG in body else []
    digests = [f"'sha256-{b64encode(sha256(s.encode()).digest()).decode()}'" for s in scripts]
    allowed = " ".join(digests) or "'none'"
    policy = (
        f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {allowed}"
    )
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            element("title", title),
            f"<style>{_read('report.css')}</style>",
            body,
            *(f"<script>{script}</script>" for script in scripts),
            "</html>",
        ]
    )


def write_report(path: Path, content: str | bytes) -> None:
    """Save a page, a CSV text or a workbook, and make its folder if need be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _read(name: str) -> str:
    return (_FOLDER / name).read_text("utf-8")


def _plotly_script() -> str:
    package = find_spec("plotly")  # finds it without the cost of importing it
    assert package is not None and package.origin is not None
    script = Path(package.origin).parent / "package_data" / "plotly.min.js"
    return script.read_text("utf-8")
