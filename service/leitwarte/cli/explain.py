"""`explain`: why an asset has, or had, its setpoint."""

from contextlib import closing, suppress
from datetime import UTC, datetime, time, tzinfo
from typing import Annotated, Any

import typer

from leitwarte.cli.arguments import SitePath
from leitwarte.cli.output import JsonFlag, print_json, print_table
from leitwarte.model.errors import InputError

At = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Such as 14:30 (today) or 2026-06-01T14:30. Without an offset, the site's local time.",
    ),
]


def explain(
    site_file: SitePath,
    asset: Annotated[str, typer.Argument(metavar="ASSET", help="The asset's id.")],
    at: At = None,
    as_json: JsonFlag = False,
) -> None:
    """Tell why an asset has, or had, its setpoint. The daemon may be running or stopped."""
    from leitwarte.features.why.answer import recalled
    from leitwarte.features.why.wording import summary
    from leitwarte.kernel.history import influx_settings
    from leitwarte.kernel.loading import load_site
    from leitwarte.model.site_file import nearest
    from leitwarte_adapters.history import HistoryUnavailableError, open_reader

    site, now = load_site(site_file, with_connections=False), datetime.now(UTC)
    moment = now if at is None else parse_time(at, site.zone, now)
    try:
        influx = influx_settings(site)
    except InputError:  # without the server's secret, only the reading is missing
        influx = None
    try:
        with closing(open_reader(site.name, site.site.state_dir, influx)) as history:
            told = recalled(site, history, asset, moment, now)
    except HistoryUnavailableError as error:
        raise InputError(str(error)) from None
    # One that has left the site file may still be on record.
    if asset not in site.assets and told["mode"] is None:
        raise InputError(f"{site_file}: there is no asset {asset!r}{nearest(asset, site.assets)}")
    told["summary"] = summary(told)
    if as_json:
        print_json(told)
    else:
        _print(told, site.zone)


def parse_time(text: str, zone: tzinfo, now: datetime) -> datetime:
    """A local time that the change of the clocks skips or repeats needs its offset."""
    moment = None
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
    with suppress(ValueError):
        moment = moment or datetime.combine(now.astimezone(zone).date(), time.fromisoformat(text))
    if moment is None or not 2000 < moment.year < 2200:
        raise InputError(f"--at: {text!r} is no time; write it as 14:30 or 2026-06-01T14:30")
    if moment.tzinfo is None:
        moment, other = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        if moment.timestamp() > other.timestamp():
            raise InputError(f"--at: {text} does not exist in {zone}: the clocks went forward")
        if moment.timestamp() < other.timestamp():
            choice = f"{moment.isoformat()} or {other.isoformat()}"
            raise InputError(f"--at: {text} came twice in {zone}; write {choice}")
    return moment.astimezone(UTC)


def _print(told: dict[str, Any], zone: tzinfo) -> None:
    from leitwarte.features.why.wording import asked, outcome

    def shown(name: str, value: object) -> str:
        if name in ("time", "start", "end"):
            return f"{datetime.fromisoformat(str(value)).astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"
        return _printable(str(value))

    def fields(reference: dict[str, Any]) -> str:
        given = ((k, v) for k, v in reference.items() if v is not None and k != "kind")
        return ", ".join(f"{name} {shown(name, value)}" for name, value in given)

    print(f"{told['asset']} at {shown('time', told['time'])}\n{_printable(told['summary'])}")
    facts = [
        ("Last cycle", told["last_cycle"] and shown("time", told["last_cycle"])),
        ("Mode", told["mode"]),
        *(("Lever", fields(lever)) for lever in told["levers"]),
        ("Fault", told["fault"] and _printable(told["fault"])),
        ("Decided on", told["decided_on"] and fields(told["decided_on"])),
        ("Reading", told["reading"] and fields(told["reading"])),
    ]
    if known := [fact for fact in facts if fact[1]]:
        print_table(known)
    rows = [
        (
            *(_printable(claim["reason"]), asked(claim), outcome(claim)),
            "\n".join(f"{each['kind']}: {fields(each)}" for each in claim["evidence"]),
        )
        for claim in told["claims"]
    ]
    if rows:
        print_table(rows, ("Claim", "Asks for", "Outcome", "Evidence"))


def _printable(text: str) -> str:
    """An operator's reason must not steer the reader's terminal."""
    return "".join(each if each.isprintable() else "?" for each in text)
