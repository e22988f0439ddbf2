"""`hil`: the test bench."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte_sim.bench.result import Result


def hil(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(metavar="SCENARIO…", help="Files, or the names that --list shows."),
    ] = None,
    site: Annotated[Path | None, typer.Option(help="Run on this site file instead.")] = None,
    device: Annotated[str | None, typer.Option(help="What a scenario calls $device.")] = None,
    allow_writes: Annotated[
        bool, typer.Option("--allow-writes", help="Send setpoints to real devices.")
    ] = False,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Simulate the real devices too.")
    ] = False,
    junit: Annotated[Path | None, typer.Option(help="Write JUnit XML to this file.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report to this file.")] = None,
    list_shipped: Annotated[
        bool, typer.Option("--list", help="List the shipped scenarios.")
    ] = False,
    show: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print a shipped scenario, to copy it.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the daemon against simulated or real devices, and judge it. A failure exits 1."""
    from leitwarte.bench.hil import Options, run_scenarios
    from leitwarte.cli.interrupts import run_until_interrupted

    if list_shipped or show:
        _print_shipped(show, as_json)
        return
    if not scenarios:
        raise InputError("name a scenario: a file, or one of those that --list shows")
    for option, path in (("--junit", junit), ("--report", report)):
        if path and path.suffix == ".toml":
            raise InputError(f"{option}: needs a file to write, and {path} looks like a scenario")
        _write(option, path, "")  # fails before a long run, and leaves no older result standing
    results: list[Result] = []

    def on_end(result: "Result") -> None:
        results.append(result)
        for error in result.errors:
            tell(f"{result.scenario.name}: {error}")
        if not as_json:
            _print_result(result)

    options = Options(site, device, allow_writes, simulated)
    try:
        run_until_interrupted(run_scenarios(scenarios, options, _announce, on_end))
    finally:
        _write_files(results, junit, report)
    passed = sum(result.passed for result in results)
    if as_json:
        outcomes = [result.as_json() for result in results]
        print_json({"passed": passed == len(results), "scenarios": outcomes})
    else:
        print(f"{passed} passed, {len(results) - passed} failed")
    raise typer.Exit(0 if passed == len(results) else 1)


def _print_shipped(name: str | None, as_json: bool) -> None:
    from leitwarte.bench.hil import find_scenario, shipped_scenarios
    from leitwarte.kernel.loading import read_toml

    if name:
        text = find_scenario(name).read_text("utf-8")
        if as_json:
            print_json(text)
        else:
            print(text, end="")
        return
    listed = {name: read_toml(path)["description"] for name, path in shipped_scenarios().items()}
    if as_json:
        print_json(listed)
    else:
        print_table(listed.items(), ("Scenario", "Shows that"))


def _announce(result: "Result") -> None:
    tell(f"Running {result.scenario.name}: {result.scenario.setup.describe()}")


def _print_result(result: "Result") -> None:
    rows = [
        (each.outcome if each.passed else "FAILED", each.expectation.describe(), each.detail)
        for each in result.verdicts
    ]
    print_table(rows, ("Result", "Expected", "Seen"))
    outcome = "passed" if result.passed else "FAILED"
    print(" ".join([f"{result.scenario.name} {outcome} in {result.took_s:.0f} s.", *result.notes]))
    print(flush=True)


def _write_files(results: list["Result"], junit: Path | None, report: Path | None) -> None:
    from leitwarte_sim.bench.junit import junit_xml
    from leitwarte_sim.bench.report import html_report

    for option, path, render in (("--junit", junit, junit_xml), ("--report", report, html_report)):
        if path and results:
            _write(option, path, render(results))
        elif path and path.is_file() and not path.is_symlink():
            path.unlink()


def _write(option: str, path: Path | None, text: str) -> None:
    try:
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{option}: {path} cannot be written: {error.strerror}") from None
