"""The example of a community market: the site of the scenario `community-day`."""

from pathlib import Path

import leitwarte_sim.bench

SITE_FILE = Path(leitwarte_sim.bench.__file__).parent / "scenarios" / "community" / "site.toml"
GRID_FILE = SITE_FILE.with_name("generated-village.json")


def site_bytes() -> bytes:
    """With the files that `write_series` writes. The bench generates its own."""
    text = SITE_FILE.read_text("utf-8")
    for name in ("day_ahead", "sun", "demand"):
        title = f"[series.{name}]\n"
        text = text.replace(title, f'{title}file = "generated-{name.replace("_", "-")}.csv"\n')
    return text.encode()
