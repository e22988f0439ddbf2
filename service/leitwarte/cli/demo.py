"""`demo`: one day of the daemon against a simulated field."""

import sys
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from leitwarte.cli.arguments import parse_day
from leitwarte.cli.output import JsonFlag, print_json, print_table, tell
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte.bench.demo.play import DemoOptions
    from leitwarte.model.series import Series

_GENERATED_DAY = "2026-06-15"


def demo(
    prices: Annotated[Path | None, typer.Option(help="A file of real day-ahead prices.")] = None,
    column: Annotated[str | None, typer.Option(help="Its column; DE-LU among zones.")] = None,
    day: Annotated[str | None, typer.Option(help="The day to play, as YYYY-MM-DD.")] = None,
    seconds: Annotated[float, typer.Option(min=0, help="How long to take; 0: full speed.")] = 110,
    intraday: Annotated[bool, typer.Option(help="Correct the plan during the day.")] = True,
    tracking: Annotated[bool, typer.Option(help="Make up deviation within each slot.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Play one day of an example site on simulated devices, with the live page."""
    from leitwarte.bench.demo.play import DemoOptions
    from leitwarte.cli.interrupts import run_until_interrupted

    if prices and not day:
        raise InputError("--prices needs --day: the day of that file to play")
    if column and not prices:
        raise InputError("--column needs --prices")
    played = parse_day(day or _GENERATED_DAY)
    series, notice = None, "Demo: the devices are simulated; the grid and all series are generated."
    if prices:
        series, title = _read_prices(prices, column, played)
        notice = (
            f'Demo: the day-ahead prices of {played} are from {prices.name}, column "{title}". '
            "The devices are simulated; the grid and all other series are generated."
        )
    tell(notice)
    options = DemoOptions(played, series, notice, intraday, tracking)
    run_until_interrupted(_play(options, seconds, as_json))


def _read_prices(path: Path, column: str | None, day: date) -> tuple["Series", str]:
    import numpy as np

    from leitwarte.bench.example import ZONE
    from leitwarte.features.forecasts.sources import as_series
    from leitwarte.model.slots import Slots
    from leitwarte_adapters.files import ReadOptions, read_series

    data = read_series(path, ReadOptions(column=column, name="day_ahead", default_column="DE-LU"))
    for note in data.notes:
        tell(f"{path.name}: {note}")
    series, slots = as_series("day_ahead", data), Slots.of_day(day, ZONE)
    if (missing := np.isnan(series.slot_means(slots))).any():
        raise InputError(
            f'{path}, "{data.column}": gap, no price for {slots.describe(missing, ZONE)}'
        )
    return series, data.column


async def _play(options: "DemoOptions", seconds: float, as_json: bool) -> None:
    import asyncio

    from rich.console import Console
    from rich.progress import Progress

    from leitwarte.bench.demo.play import prepared_demo

    tell(f"Bidding in the day-ahead auction for {options.day} ...")
    async with prepared_demo(options) as running:
        address = f"{running.url}/login#token={quote(running.token)}&day={options.day}"
        print(f"The live page: {address}", file=sys.stderr if as_json else sys.stdout, flush=True)
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            bar = progress.add_task(f"Playing {options.day}", total=1)
            printed = 0

            def show(done: float, chapters: list[dict[str, Any]]) -> None:
                nonlocal printed
                for each in chapters[printed:]:
                    at = datetime.fromisoformat(each["time"]).astimezone(running.site.zone)
                    console.print(f"{at:%H:%M}  {each['text']}", highlight=False, soft_wrap=True)
                printed = len(chapters)
                progress.update(bar, completed=done)

            result = await running.play(seconds, show)
        if as_json:
            print_json(result | {"notice": options.notice})
            return
        _print_result(result)
        if sys.stdin.isatty() and sys.stdout.isatty():
            print("The page stays up. Ctrl-C ends the demo.")
            try:
                await asyncio.Event().wait()
            except asyncio.CancelledError:
                return


def _print_result(result: dict[str, Any]) -> None:
    share = result["deviation_kwh"] / max(result["scheduled_kwh"], 1)
    counts = "{mqtt:,} by MQTT, {modbus:,} by Modbus"
    grid = result["grid"]
    phases = ", ".join(
        f"{phase} for {count:,} min" for phase, count in grid["phase_minutes"].items()
    )
    print_table(
        [
            ("Day", f"{result['day']}, {result['slots']} quarter-hours"),
            ("Profit", f"{result['profit_eur']:,.2f} EUR"),
            ("Scheduled", f"{result['scheduled_kwh']:,.0f} kWh, in {result['orders']} orders"),
            ("Deviation", f"{result['deviation_kwh']:,.0f} kWh ({share:.2%})"),
            ("Grid", f"{phases}; truly beyond a limit for {grid['violation_s']:g} s"),
            ("Re-plans", str(result["replans"])),
            ("Readings", counts.format(**result["readings"])),
            ("Setpoints", counts.format(**result["setpoints"])),
            ("Memory", f"{result['daemon_mb']} MB, daemon and solver"),
        ]
    )
