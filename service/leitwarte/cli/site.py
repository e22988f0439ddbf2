"""`init` and `check`: write a site file, and validate one."""

from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from leitwarte.cli.arguments import SitePath
from leitwarte.cli.output import JsonFlag, print_json, print_table
from leitwarte.model.errors import InputError

_GENERATED_DAYS = 30


def init(
    target: Annotated[Path, typer.Argument(help="A folder, or the name of the site file.")] = Path(
        "site.toml"
    ),
    community: Annotated[
        bool, typer.Option("--community", help="A village with a community market instead.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write an example site, with generated series for the next 30 days."""
    from leitwarte.bench import example
    from leitwarte.bench.example import village

    grid_file = village.GRID_FILE if community else example.GRID_FILE
    path = target if target.suffix.lower() == ".toml" else target / "site.toml"
    files = [
        path,
        *(path.parent / name for name in (grid_file.name, *example.SERIES_FILES)),
    ]
    if taken := [file for file in files if file.exists()]:
        raise InputError(*(f"{file} exists already; nothing was written" for file in taken))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(village.site_bytes() if community else example.SITE_FILE.read_bytes())
        files[1].write_bytes(grid_file.read_bytes())
        example.write_series(path.parent, datetime.now(example.ZONE).date(), _GENERATED_DAYS)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}") from None
    if as_json:
        print_json({"site": str(path), "files": [str(file) for file in files]})
        return
    print(f"Wrote {path} with a generated grid and series. Next, each in a terminal of its own:\n")
    print(f"  leitwarte simulate {path}\n  leitwarte run {path}")


def check(site_file: SitePath, as_json: JsonFlag = False) -> None:
    """Validate a site file and all that it refers to, and list every fault."""
    from leitwarte.features.grid.source import grid_warnings
    from leitwarte.kernel.loading import load_site

    site = load_site(site_file)
    warnings = [*site.warnings(), *grid_warnings(site)]
    kinds = Counter(asset.kind for asset in site.assets.values())
    if as_json:
        print_json(
            {
                "name": site.name,
                "mode": site.site.mode,
                "assets": [
                    asset.model_dump(mode="json", exclude_none=True)
                    for asset in site.assets.values()
                ],
                "meters": list(site.meters),
                "series": list(site.series),
                "warnings": warnings,
            }
        )
        return
    print_table(
        [
            ("Site", f"{site.name}, in {site.site.mode} mode"),
            ("Assets", ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none"),
            ("Meters", str(len(site.meters))),
            ("Grid", site.grid.model if site.grid else "none"),
            ("Series", ", ".join(site.series) or "none"),
            ("Exchange", site.market.exchange),
            ("Broker", site.mqtt.url + (" (embedded)" if site.mqtt.embedded else "")),
            ("History", site.influxdb.url if site.influxdb else f"SQLite in {site.site.state_dir}"),
            *(("Warning", warning) for warning in warnings),
        ]
    )
    print(f"{site_file} is valid.")
