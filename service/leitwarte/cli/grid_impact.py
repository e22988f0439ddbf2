"""`study grid-impact` and `study example-plant`: the published plant in its 46-node grid."""

from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from leitwarte.cli.arguments import parse_day
from leitwarte.cli.long_runs import HtmlOption
from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte.model.series import Series
    from leitwarte.model.site import Site
    from leitwarte.model.slots import Slots

LinesOption = Annotated[
    Literal["per-unit", "labelled"],
    typer.Option(help="Whether the rural rings follow the source's values or its labels."),
]
_DAYS_OF_HISTORY = 14


def grid_impact(
    day: Annotated[str, typer.Option(help="The local day, as YYYY-MM-DD.")] = "2020-04-22",
    lines: LinesOption = "per-unit",
    series_from: Annotated[
        Path | None,
        typer.Option(metavar="SITE", help="Take market, prices, wind and sun from this site."),
    ] = None,
    html: HtmlOption = None,
    as_json: JsonFlag = False,
) -> None:
    """What the example plant does to voltages and to the exchange with the upper grid."""
    from leitwarte.grid.network import Network
    from leitwarte.model.slots import Slots
    from leitwarte.planning.errors import NoPlanError
    from leitwarte.reporting import write_report
    from leitwarte.studies.example_plant.generated import ZONE
    from leitwarte.studies.example_plant.grid import grid_tables
    from leitwarte.studies.grid_impact.cases import day_cases, rating_cases
    from leitwarte.studies.grid_impact.report import report_page
    from leitwarte.studies.grid_impact.results import HEADER, Impact

    wanted = parse_day(day)
    slots = Slots.of_day(wanted, ZONE)
    other = _lender(series_from, slots) if series_from else None
    network = Network.from_tables(grid_tables(lines), "example-plant")
    try:
        cases = list(day_cases(network, wanted, slots, other))
    except InputError as error:
        raise InputError(*(f"{series_from}: {fault}" for fault in error.faults)) from None
    except NoPlanError as error:
        tell(str(error))
        raise typer.Exit(1) from None
    notice = "Loads, prices and weather are generated, not real."
    if other:
        notice = f"Loads are generated, not real. Prices and weather are those of {other[0].name}."
    impact = Impact(network, lines, wanted, slots, rating_cases(network), cases, notice)
    if html:
        write_report(html, report_page(impact))
    if as_json:
        print_json(impact.as_json())
        return
    print(impact.title)
    print_table(impact.rows(), HEADER, numbers_from=4)
    print(*impact.notes(), sep="\n")


def _lender(site_file: Path, slots: "Slots") -> tuple["Site", dict[str, "Series"]]:
    from leitwarte.features.forecasts.sources import load_series
    from leitwarte.kernel.loading import load_site

    site = load_site(site_file, with_connections=False)
    if faults := [
        f"{site_file}: series.{name}: the study needs it, with a capacity_kw to scale it by"
        for name in ("wind", "sun")
        if name not in site.series or not site.series[name].capacity_kw
    ]:
        raise InputError(*faults)
    return site, load_series(site, slots.start, slots.end)


def example_plant(
    folder: Annotated[Path, typer.Argument(help="Where to write the site.")],
    first: Annotated[
        str | None, typer.Option("--from", help="The series' first day; else two weeks ago.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=1100, help="How many days they cover.")] = 45,
    lines: LinesOption = "per-unit",
    siting: Annotated[
        Literal["even", "worst-case"],
        typer.Option(help="Rural plants at every node, or at the feeders' far ends."),
    ] = "even",
    home_storage: Annotated[
        bool, typer.Option("--home-storage", help="Give 30 % of rooftop PV a battery.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write the example plant and its grid as a site, with generated series."""
    from leitwarte.model.slots import Slots
    from leitwarte.studies.example_plant.generated import ZONE
    from leitwarte.studies.example_plant.plants import plant_rows
    from leitwarte.studies.example_plant.site import write_site

    start: date = datetime.now(ZONE).date() - timedelta(days=_DAYS_OF_HISTORY)
    start = parse_day(first, "--from") if first else start
    last = start + timedelta(days=days - 1)
    slots = Slots.between(Slots.of_day(start, ZONE).start, Slots.of_day(last, ZONE).end)
    files = write_site(folder, plant_rows(siting, home_storage), lines, slots)
    if as_json:
        print_json({"site": str(files[0]), "files": [str(file) for file in files]})
        return
    print(f"Wrote {files[0]}, with generated series from {start} to {last}. Next:\n")
    print(f"  leitwarte backtest {files[0]} --from {start} --to {last} --concepts all")
