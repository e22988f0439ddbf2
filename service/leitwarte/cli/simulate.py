"""`simulate`: a site's devices without the daemon."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from leitwarte.cli.arguments import SitePath
from leitwarte.cli.output import JsonFlag, print_json, print_table
from leitwarte.model.errors import InputError

if TYPE_CHECKING:
    from leitwarte.model.site import Site
    from leitwarte_sim.modbus.sunspec import Generation
    from leitwarte_sim.replay import Recording


class _Replay(NamedTuple):
    start: datetime
    span_s: float
    recordings: "Mapping[str, Recording]"


def simulate(
    site_file: SitePath,
    sunspec: Annotated[
        Literal["classic", "ieee1547"], typer.Option(help="The SunSpec models to serve.")
    ] = "classic",
    replay: Annotated[
        str | None, typer.Option(metavar="FROM", help="Replay the site's history from this time.")
    ] = None,
    to: Annotated[str | None, typer.Option(metavar="TO", help="The end of the replay.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Serve a site's devices as simulated ones, on loopback, until Ctrl-C or a replay's end."""
    from leitwarte.cli.interrupts import run_until_interrupted
    from leitwarte.kernel.loading import load_site

    if (replay is None) != (to is None):
        raise InputError("--replay and --to go together")
    site = load_site(site_file, with_connections=False)
    recorded = None if replay is None or to is None else _read_replay(site, replay, to)
    run_until_interrupted(_serve(site, site_file, sunspec, recorded, as_json))


def _read_replay(site: "Site", first: str, last: str) -> _Replay:
    from leitwarte.bench.recordings import read_recordings

    start = _moment("--replay", first, site)
    span_s = (_moment("--to", last, site) - start).total_seconds()
    if span_s <= 0:
        raise InputError(f"--to: {last} is not after {first}")
    return _Replay(start, span_s, read_recordings(site, site.devices, start, span_s))


def _moment(option: str, text: str, site: "Site") -> datetime:
    from leitwarte.bench.field import in_site_zone

    with suppress(ValueError):
        if 2000 < (moment := datetime.fromisoformat(text)).year < 2200:
            return in_site_zone(moment, site)
    raise InputError(f"{option}: {text!r} is no time; write it as 2026-06-15T12:00")


async def _serve(
    site: "Site", site_file: Path, sunspec: "Generation", replay: _Replay | None, as_json: bool
) -> None:
    import asyncio

    from leitwarte.bench.field import simulated_field
    from leitwarte.bench.modbus_field import on_loopback
    from leitwarte.drivers.modbus.driver import modbus_device
    from leitwarte.drivers.mqtt.settings import broker_settings
    from leitwarte.model.settings import MqttSettings
    from leitwarte_sim.clock import FieldClock
    from leitwarte_sim.mqtt_hub import BrokerAddress
    from leitwarte_sim.ports import free_port

    # Simulated readings must never reach a plant's real broker, and a site with a history has one.
    moved = replay is not None or not on_loopback(site.mqtt.address[0])
    if moved:
        url = f"mqtt://127.0.0.1:{free_port(0 if replay else 1883)}"
        site = replace(site, mqtt=MqttSettings(url=url, embedded=True))
    own = broker_settings(site)
    broker = BrokerAddress(own.host, own.port, own.username, own.password, own.tls)
    clock = FieldClock(datetime.now(UTC))
    async with simulated_field(site, clock, broker, replay is None, sunspec) as (field, links):
        if moved or any(
            url != str(modbus_device(site.devices[k]).link) for k, url in links.items()
        ):
            site_file = _write_apart(site, links, site_file)
        if replay:
            shift = clock.now - replay.start
            for key, recording in replay.recordings.items():
                field.devices[key].replay(recording.shifted(shift), "readings", clock.now)
        field.report()
        _announce(site, site_file, links, as_json)
        with suppress(asyncio.CancelledError, TimeoutError):
            async with asyncio.timeout(replay.span_s if replay else None):
                await field.run_in_real_time(site.site.cycle_s)


def _write_apart(site: "Site", links: Mapping[str, str], site_file: Path) -> Path:
    from leitwarte.bench.field import site_document, without_real_effects, write_site

    state_dir = site.site.state_dir.with_name(f"{site.site.state_dir.name}-simulated")
    path = site_file.with_suffix(".simulated.toml")
    try:
        return write_site(without_real_effects(site_document(site, links), state_dir), path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def _announce(site: "Site", site_file: Path, links: Mapping[str, str], as_json: bool) -> None:
    served = {key: links.get(key, site.mqtt.url) for key in site.devices}
    if as_json:
        print_json({"site": str(site_file), "devices": served})
    else:
        print_table(served.items(), ("Device", "Served at"))
        print(f"Run the daemon against them with: leitwarte run {site_file}")
    sys.stdout.flush()
