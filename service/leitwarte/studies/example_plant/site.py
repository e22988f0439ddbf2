"""The example as a site: in memory for studies, and as files for users."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from leitwarte.kernel.spreadsheets import csv_text
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte.model.site_file import SiteReader
from leitwarte.model.slots import Slots, iso
from leitwarte.reporting import write_report
from leitwarte.studies.example_plant.generated import generated_series
from leitwarte.studies.example_plant.grid import Lines, grid_tables
from leitwarte_adapters.grids import as_pandapower

SITE_FILE = Path(__file__).with_name("site.toml")

Plants = Iterable[Mapping[str, Any]]


def example_site(plants: Plants) -> Site:
    """Without its files, so with neither a grid nor values for its series."""
    document = tomllib.loads(SITE_FILE.read_text("utf-8"))
    del document["site"]["inventory"], document["grid"], document["meters"]
    for series in document["series"].values():
        del series["file"]
    reader = SiteReader(SITE_FILE)
    site = reader.read(document | {"assets": list(plants)})
    assert not reader.faults, reader.faults
    return site


def write_site(folder: Path, plants: Plants, lines: Lines, slots: Slots) -> list[Path]:
    """Write all files, the site file first in the list, or none if any of them exists."""
    import pandapower

    rows = list(plants)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    texts = {
        "site.toml": SITE_FILE.read_text("utf-8"),
        "plants.csv": csv_text(columns, (list(map(row.get, columns)) for row in rows)),
        "grid.json": pandapower.to_json(as_pandapower(grid_tables(lines))),
    }
    starts = [iso(start) for start in slots]
    for name, (unit, values) in generated_series(slots).items():
        points = zip(starts, values.round(2).tolist(), strict=True)
        texts[f"generated-{name.replace('_', '-')}.csv"] = csv_text(
            ["time", f"value [{unit}]"], points
        )
    if taken := [folder / name for name in texts if (folder / name).exists()]:
        raise InputError(*(f"{file} exists already; nothing was written" for file in taken))
    for name, text in texts.items():
        write_report(folder / name, text)
    return [folder / name for name in texts]
