"""`study reactive-market`: the multi-level market against present practice and the optimum."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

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
    from leitwarte.studies.reactive_market.models import Models
    from leitwarte.studies.reactive_market.summary import Summary

_DEFAULT_STEPS = 60


def reactive_market(
    rows: Annotated[
        str | None,
        typer.Option(metavar="N,N", help="Rows of SimBench's profiles, counted from 0."),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(help=f"Or this many, spread evenly by infeed (default: {_DEFAULT_STEPS})."),
    ] = None,
    shape: Annotated[
        Literal["quadratic", "centred", "piecewise"],
        typer.Option(help="The curve that a grid bids. The source fits a quadratic."),
    ] = "quadratic",
    csv: CsvOption = None,
    html: HtmlOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare the reactive power market with present practice and the central optimum."""
    from leitwarte.studies.executors import as_they_finish
    from leitwarte.studies.reactive_market.cases import Task, run_step
    from leitwarte.studies.reactive_market.loading import load_year
    from leitwarte.studies.reactive_market.summary import Summary
    from leitwarte_adapters.grids.simbench_profiles import PROFILE_ROWS

    if rows is not None and steps is not None:
        raise InputError("--rows and --steps: give one of them, not both")
    if steps is not None and not 1 <= steps <= PROFILE_ROWS:
        raise InputError(f"--steps: {steps} is not between 1 and {PROFILE_ROWS}")
    given = None if rows is None else _rows(rows, PROFILE_ROWS)
    results = []
    with running_on(workers, scheduler) as executor:
        tell("Reading the SimBench grids and profiles.")
        year = load_year()
        chosen = given or year.spread(steps or _DEFAULT_STEPS)
        tasks = (Task(year.models, year.step(row), shape) for row in chosen)
        with progress("Steps", len(chosen)) as advance:
            for _, result in as_they_finish(executor, run_step, tasks):
                results.append(result)
                advance(1)
    _hand_over(Summary(results, shape), year.models, csv, html, as_json)


def _rows(text: str, count: int) -> list[int]:
    rows: dict[int, None] = {}
    for part in map(str.strip, text.split(",")):
        if not (part.isdecimal() and len(part) < 10 and int(part) < count):
            raise InputError(f"--rows: {part!r} is no row; they run from 0 to {count - 1}")
        if int(part) in rows:
            raise InputError(f"--rows: {part} is given twice")
        rows[int(part)] = None
    return list(rows)


def _hand_over(
    summary: "Summary", models: "Models", csv: Path | None, html: Path | None, as_json: bool
) -> None:
    from leitwarte.reporting import write_report
    from leitwarte.studies.reactive_market import tables
    from leitwarte.studies.reactive_market.report import report_page

    if failed := tables.failed_rows(summary):
        tell(tables.FAILED_NOTE)
        for row, time, case, reason in failed:
            tell(f"row {row} ({time}), case {case}: {reason}")
    if not summary.steps:
        raise typer.Exit(1)
    # The figures come first: a file that cannot be written must not cost a long run.
    if as_json:
        print_json(summary.as_json())
    else:
        print(tables.title(summary), *tables.LEGEND, sep="\n")
        header, lines = tables.figures_table(summary)
        print_table(lines, header, numbers_from=1)
        print(tables.COMBINED_NOTE)
        header, lines = tables.figures_table(summary, "combined")
        print_table(lines, header, numbers_from=1)
        if failed:
            print(tables.FAILED_NOTE)
            print_table(failed, tables.FAILED_HEADER)
    if csv:
        write_report(csv, summary.as_csv())
    if html:
        write_report(html, report_page(summary, models))
