"""`study community`: peer-to-peer trading with grid fees, against curtailment."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from leitwarte.cli.long_runs import HtmlOption, SchedulerOption, WorkersOption, progress, running_on
from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte.studies.community.community import Choices
    from leitwarte.studies.community.days import Days, Prices
    from leitwarte.studies.community.figures import Figures
    from leitwarte.studies.community.scenarios import Scenario, Study, Task


def _option(text: str, **more: Any) -> Any:
    return typer.Option(help=text, **more)


def community(
    days: Annotated[
        str | None, _option("Days from 0 to 365 (default: four windows).", metavar="A-B[,C-D]")
    ] = None,
    agent: Annotated[
        str | None,
        _option("self-consumption or smart (default: both), zero-intelligence or module:Class."),
    ] = None,
    fees: Annotated[
        Literal["on", "off"] | None, _option("Off means curtailment instead (default: both).")
    ] = None,
    cases: Annotated[
        Literal["stress", "fairness"] | None,
        typer.Option("--set", help="Generated single intervals instead of days."),
    ] = None,
    yardsticks: Annotated[
        bool, typer.Option("--yardsticks", help="Add the central optimum and the refinements.")
    ] = False,
    grid: Annotated[str | None, _option("A pandapower file, or simbench:CODE.")] = None,
    load_factor: Annotated[float | None, _option("Scales the model's loads.")] = None,
    pv_factor: Annotated[float | None, _option("Scales its generators.")] = None,
    batteries: Annotated[int | None, _option("How many members have one.", min=0)] = None,
    prices: Annotated[Path | None, _option("Day-ahead prices (default: generated).")] = None,
    column: Annotated[str | None, _option("Their column; DE-LU among zones.")] = None,
    native_prices: Annotated[
        bool, typer.Option("--native-prices", help="Do not interpolate, floor or shift prices.")
    ] = False,
    limit_cost_eur: Annotated[float | None, _option("An element's cost at its limit.")] = None,
    exponent: Annotated[int, _option("Of the stress cost.", min=1, max=10)] = 2,
    positional_fee: Annotated[
        bool, typer.Option("--positional-fee", help="Charge all buyers as the worst-placed.")
    ] = False,
    lot_halvings: Annotated[int, _option("Retries of a blocked lot.", min=0, max=6)] = 0,
    two_sided: Annotated[
        bool, typer.Option("--two-sided", help="The aggregator quotes to both sides.")
    ] = False,
    seed: Annotated[int, _option("For attitudes, generated prices and sets.", min=0)] = 0,
    html: HtmlOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Trade a low-voltage grid's energy between its members, with grid fees or curtailment."""
    from leitwarte.studies.community.community import SEMI_URBAN, Choices
    from leitwarte.studies.community.days import Prices

    if column and not prices:
        raise InputError("--column needs --prices")
    if cases and (days or agent or fees or yardsticks or prices):
        raise InputError("--set takes none of --days, --agent, --fees, --yardsticks and --prices")
    if limit_cost_eur == 0:
        raise InputError("--limit-cost-eur: it must be above 0; for no fees, use --fees off")
    if grid is None:
        grid = f"simbench:{SEMI_URBAN}" if cases == "stress" else Choices.grid
    choices = Choices(
        grid,
        load_factor=load_factor,
        pv_factor=pv_factor,
        batteries=batteries,
        limit_cost_eur=limit_cost_eur,
        exponent=exponent,
        positional_fee=positional_fee,
        lot_halvings=lot_halvings,
        two_sided=two_sided,
        seed=seed,
    )
    if cases:
        result = _run_set(choices, cases, html)
    else:
        windows, scenarios = _windows(days), _scenarios(agent, fees)
        given = Prices.read(prices, column, native_prices) if prices else None
        if given:
            given.check(windows)
        study = _prepare(choices, given, native_prices, scenarios)
        tasks = study.tasks(scenarios, windows, yardsticks)
        result = _report(study, _perform(tasks, workers, scheduler), html)
    _print(result, as_json)


def _windows(text: str | None) -> list["Days"]:
    from leitwarte.studies.community.days import WINDOWS, Days

    return list(WINDOWS if text is None else dict.fromkeys(map(Days.parse, text.split(","))))


def _scenarios(agent: str | None, fees: str | None) -> list["Scenario"]:
    from leitwarte.markets.community.agents import make_agent
    from leitwarte.studies.community.scenarios import Scenario

    if agent is not None:
        if ":" in agent:
            sys.path.append(str(Path.cwd()))
        with redirect_stdout(sys.stderr):
            make_agent(agent)
    agents = ("self-consumption", "smart") if agent is None else (agent,)
    modes = (False, True) if fees is None else (fees == "on",)
    return [Scenario(name, has_fees) for has_fees in modes for name in agents]


def _prepare(
    choices: "Choices", prices: "Prices | None", is_native: bool, scenarios: list["Scenario"]
) -> "Study":
    from leitwarte.studies.community.community import load_community, load_year
    from leitwarte.studies.community.days import Prices
    from leitwarte.studies.community.scenarios import Study
    from leitwarte.studies.community.simulation import history_rows, observe

    members = load_community(choices)
    year, notes = load_year(members, choices)
    prices = prices or Prices.generated(year.sun, choices.seed, is_native)
    members = replace(members, notes=(*members.notes, *notes, prices.note))
    history = []
    if learners := [scenario for scenario in scenarios if scenario.learns]:
        with progress("Fitting forecasts", len(history_rows(members, year))) as advance:
            for observation in observe(members, year, any(each.has_fees for each in learners)):
                history.append(observation)
                advance(1)
    return Study(members, year, prices, history)


def _perform(tasks: list["Task"], workers: int | None, scheduler: str | None) -> dict["Task", Any]:
    from leitwarte.studies.community.scenarios import perform
    from leitwarte.studies.executors import as_they_finish

    found: dict[Task, Any] = dict.fromkeys(tasks)
    with progress("Days", sum(len(task.days.numbers) for task in tasks)) as advance:
        if scheduler is None and (workers == 1 or (workers is None and len(tasks) == 1)):
            return {task: perform(task, advance) for task in tasks}
        with running_on(workers, scheduler) as executor:
            for task, outcome in as_they_finish(executor, perform, tasks):
                found[task] = outcome
                advance(len(task.days.numbers))
    return found


def _report(study: "Study", outcomes: dict["Task", Any], html: Path | None) -> "Figures":
    from leitwarte.reporting import write_report
    from leitwarte.studies.community.page import study_page
    from leitwarte.studies.community.scenarios import records_by_days

    result = study.result(outcomes)
    if html:
        write_report(html, study_page(result, records_by_days(outcomes)))
    return result


def _run_set(choices: "Choices", name: str, html: Path | None) -> "Figures":
    from leitwarte.reporting import write_report
    from leitwarte.studies.community.community import load_community
    from leitwarte.studies.community.page import set_page
    from leitwarte.studies.community.scenarios import heading
    from leitwarte.studies.community.synthetic import CASES_KWH, run_set

    members = load_community(choices)
    members = replace(members, notes=(*members.notes, "Load and generation are generated."))
    with progress("Cases", len(CASES_KWH[name])) as advance:
        result = heading(members) | run_set(members, name, choices.seed, advance)
    if html:
        write_report(html, set_page(result))
    return result


def _print(result: "Figures", as_json: bool) -> None:
    from leitwarte.studies.community import tables

    if as_json:
        print_json(result)
    else:
        shown = [tables.overview(result)]
        if "yardsticks" in result:
            shown.append(tables.yardsticks(result["yardsticks"]))
        if result.get("set") == "fairness":
            shown.append(tables.members(result["members"]))
        for table in shown:
            print_table(table.rows, table.header, numbers_from=1)
    for note in result["notes"]:
        (tell if as_json else print)(note)
