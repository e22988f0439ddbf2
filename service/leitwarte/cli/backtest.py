"""`backtest`: many past days, under any of the operating concepts."""

from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from leitwarte.cli.arguments import SitePath, parse_day
from leitwarte.cli.long_runs import (
    CsvOption,
    HtmlOption,
    SchedulerOption,
    WorkersOption,
    progress,
    running_on,
)
from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte.model.settings import Concept
    from leitwarte.studies.backtest.summary import Summary

STORE_FILE = "backtests.sqlite"
_MOST_DAYS = 7320


def backtest(
    site_file: SitePath,
    first: Annotated[str, typer.Option("--from", help="The first local day, as YYYY-MM-DD.")],
    last: Annotated[str, typer.Option("--to", help="The last day, which is included.")],
    concepts: Annotated[
        list[str] | None,
        typer.Option(
            "--concepts", "--concept", help='Names with commas, or "all"; else the site\'s.'
        ),
    ] = None,
    foresight: Annotated[
        Literal["perfect", "gates"],
        typer.Option(help="Know all prices, or only what was published at each gate."),
    ] = "perfect",
    csv: CsvOption = None,
    html: HtmlOption = None,
    store: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Where finished days are kept: state_dir/{STORE_FILE}."),
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse no finished day.")] = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Plan and deliver past days, and compare what the concepts come to."""
    from leitwarte.features.forecasts.fleet_table import load_merit_order
    from leitwarte.features.forecasts.sources import load_series
    from leitwarte.kernel.loading import load_site
    from leitwarte.model.slots import Slots
    from leitwarte.studies.backtest.inputs import day_inputs
    from leitwarte.studies.backtest.run import run_days
    from leitwarte.studies.backtest.store import open_store
    from leitwarte.studies.backtest.summary import Summary

    period, chosen = _period(first, last), _concepts(concepts or [])
    site = load_site(site_file, with_connections=False)
    chosen = chosen or [site.market.concept]
    for warning in site.warnings():
        tell(f"warning: {warning}")
    history = timedelta(days=site.price_estimate.history_days if foresight == "gates" else 0)
    start, end = Slots.of_day(period[0], site.zone).start, Slots.of_day(period[-1], site.zone).end
    series, merit_order = load_series(site, start - history, end), load_merit_order(site)
    days, results, reused = [], [], 0
    with (
        running_on(workers, scheduler) as executor,
        open_store(store or site.site.state_dir / STORE_FILE, reuse=not fresh) as kept,
    ):
        with progress("Days prepared", len(period)) as advance:
            for day in period:
                days.append(day_inputs(site, series, day, foresight, merit_order))
                advance(1)
        with progress("Days × concepts", len(period) * len(chosen)) as advance:
            for result, was_kept in run_days(site, days, chosen, executor, kept):
                results.append(result)
                reused += was_kept
                advance(1)
    if reused:
        tell(f"{reused:,} of {len(results):,} were kept from an earlier run.")
    _hand_over(site_file, Summary(site, days, chosen, results), csv, html, as_json)


def _period(first: str, last: str) -> list[date]:
    start, end = parse_day(first, "--from"), parse_day(last, "--to")
    if end < start:
        raise InputError(f"--to: {end} is before --from {start}")
    if (count := (end - start).days + 1) > _MOST_DAYS:
        raise InputError(f"--to: {start} to {end} is more than 20 years")
    return [start + timedelta(days=number) for number in range(count)]


def _concepts(given: list[str]) -> list["Concept"]:
    from leitwarte.model.settings import CONCEPTS
    from leitwarte.planning.concepts import concept_named

    chosen: list[Concept] = []
    for name in (name for text in given for name in text.split(",")):
        chosen += CONCEPTS if name.strip().lower() == "all" else [concept_named(name, "--concepts")]
    return list(dict.fromkeys(chosen))


def _hand_over(
    site_file: Path, summary: "Summary", csv: Path | None, html: Path | None, as_json: bool
) -> None:
    from leitwarte.reporting import write_report
    from leitwarte.studies.backtest import tables
    from leitwarte.studies.backtest.report import report_page

    skipped = tables.skipped_rows(summary)
    if not any(summary.ran.values()):
        raise InputError(f"{site_file}: no day could be run", *map(": ".join, skipped))
    if csv:
        write_report(csv, summary.as_csv())
    if html:
        write_report(html, report_page(summary))
    if as_json:
        print_json(summary.as_json())
        return
    print(tables.title(summary))
    header, rows = tables.figures_table(summary.totals())
    print_table(rows, header, numbers_from=1)
    if summary.days_differ:
        print("The concepts ran on different days. On those that they have in common:")
        header, rows = tables.figures_table(summary.totals(set(summary.common_days)), brief=True)
        print_table(rows, header, numbers_from=1)
    if skipped:
        print("These days did not run, and are in no sum:")
        print_table(skipped, tables.SKIPPED_HEADER)
    print(*tables.notes(summary), sep="\n")
