"""Sets the stage for each scenario, plays it, and leaves nothing behind."""

import asyncio
import secrets
import signal
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from leitwarte.bench.field import (
    simulated_field,
    site_document,
    with_only,
    without_real_effects,
    write_site,
)
from leitwarte.bench.hil.reading import Options, Trial, read_trial
from leitwarte.bench.hil.real_devices import RealDevices
from leitwarte.bench.hil.series import plain_forecast
from leitwarte.bench.recordings import readings_of
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.model.errors import InputError
from leitwarte_adapters.history import HistoryUnavailableError, InfluxSettings, open_reader
from leitwarte_adapters.mqtt import BrokerSettings
from leitwarte_sim.bench.daemon_process import DaemonProcess
from leitwarte_sim.bench.errors import BenchError
from leitwarte_sim.bench.player import Player
from leitwarte_sim.bench.price_source import PriceSource
from leitwarte_sim.bench.result import Result
from leitwarte_sim.bench.rig import RealTimeRig, Rig
from leitwarte_sim.bench.servers import BROKERS, InfluxDB
from leitwarte_sim.bench.stage import Stage
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.field import Field
from leitwarte_sim.mqtt_hub import BrokerAddress
from leitwarte_sim.ports import free_port

_LOOPBACK = "127.0.0.1"
_BUCKET = "bench"


async def run_scenarios(
    sources: Sequence[str | Path],
    options: Options,
    on_start: Callable[[Result], None] = lambda _: None,
    on_end: Callable[[Result], None] = lambda _: None,
) -> list[Result]:
    """All are checked before the first runs. `on_end` also hears of one that is interrupted."""
    with TemporaryDirectory(prefix="leitwarte-bench-") as name:
        trials, faults = [], []
        for number, source in enumerate(sources):
            (folder := Path(name, str(number))).mkdir()
            try:
                trials.append(read_trial(source, options, folder))
            except BAD_INPUT as error:
                faults += str(error).splitlines()
        if faults:
            raise InputError(*faults)
        results = [Result(each.scenario, each.start, notes=each.notes) for each in trials]
        for trial, result in zip(trials, results, strict=True):
            on_start(result)
            try:
                await _Run(trial, result).play()
            finally:
                on_end(result)
        return results


class _Run:
    def __init__(self, trial: Trial, result: Result) -> None:
        self._trial, self._result, self._setup = trial, result, trial.scenario.setup
        self._state_dir = trial.folder / "state"
        self._broker = BROKERS[self._setup.head.broker](trial.folder)
        self._database = InfluxDB(trial.folder) if self._setup.head.database == "influxdb" else None
        self._stack = AsyncExitStack()

    async def play(self) -> None:
        began_s = time.monotonic()
        try:
            await Player(await self._set_stage(), self._result).play()
        except (BenchError, *BAD_INPUT) as error:
            self._result.errors.append(str(error))
        except asyncio.CancelledError:
            self._result.errors.append("the run was interrupted")
            raise
        finally:
            await _to_its_end(self._stack.aclose())
            self._result.took_s = time.monotonic() - began_s

    async def _set_stage(self) -> Stage:
        trial, setup, stack = self._trial, self._setup, self._stack
        for server in filter(None, (self._broker, self._database)):
            stack.push_async_callback(asyncio.to_thread, server.stop)
        clock = FieldClock(datetime.now(UTC) if setup.in_real_time else trial.start)
        field, links = await self._simulate(clock)
        document = without_real_effects(site_document(trial.site, links), self._state_dir)
        prices = self._serve_prices(clock, document) if setup.head.prices == "entsoe" else None
        real = RealDevices(
            with_only(trial.site, setup.real_devices),
            self._state_dir,
            BrokerSettings(_LOOPBACK, self._broker.port),
        )
        await stack.enter_async_context(real.connected())
        daemon = self._daemon(document)
        stack.push_async_callback(self._finish, daemon, real)
        rig = (RealTimeRig if setup.in_real_time else Rig)(field, daemon, broker_in_daemon=False)
        influx = InfluxSettings(self._database.url, _BUCKET) if self._database else None
        data = _SiteData(trial, self._state_dir, influx)
        return Stage(setup, rig, self._broker, self._database, prices, real, data)

    async def _simulate(self, clock: FieldClock) -> tuple[Field, dict[str, str]]:
        site, setup, head = self._trial.site, self._setup, self._setup.head
        simulated = with_only(site, site.devices.keys() - setup.real_devices)
        around = self._trial.surroundings
        broker = BrokerAddress(_LOOPBACK, self._broker.port)
        field, links = await self._stack.enter_async_context(
            simulated_field(simulated, clock, broker, False, head.sunspec, head.seed, around)
        )
        for key, recording in self._trial.recordings.items():
            field.devices[key].replay(recording, head.replay or "readings", clock.now)
        if setup.in_real_time:
            running = asyncio.create_task(field.run_in_real_time(setup.cycle_s))
            self._stack.callback(running.cancel)
        return field, links

    def _serve_prices(self, clock: FieldClock, document: dict[str, Any]) -> PriceSource:
        token, token_file = secrets.token_hex(16), self._trial.folder / "entsoe-token"
        token_file.write_text(token)
        prices = self._stack.enter_context(PriceSource(clock, self._setup.zone, token))
        feed = {"feed": "entsoe", "base_url": {"entsoe": prices.url}, "token_file": str(token_file)}
        document["series"] = document["series"] | {"day_ahead": feed}
        return prices

    def _daemon(self, document: dict[str, Any]) -> DaemonProcess:
        address = f"{_LOOPBACK}:{free_port()}"
        rate = self._trial.site.mqtt.max_messages_per_s
        document["http"] = {"listen": address}
        document["mqtt"] = {"url": self._broker.url, "max_messages_per_s": rate}
        if self._database:
            document["influxdb"] = {"url": self._database.url, "bucket": _BUCKET}
        site_file = write_site(document, self._trial.folder / "bench.toml")
        return DaemonProcess(site_file, f"http://{address}", secrets.token_urlsafe(16))

    async def _finish(self, daemon: DaemonProcess, real: RealDevices) -> None:
        try:
            # A write that is cut off half way matters only to a real device.
            await daemon.stop(signal.SIGTERM if self._setup.in_real_time else signal.SIGKILL)
            await daemon.close()
        finally:
            self._result.log = list(daemon.log)
            self._result.errors += await real.release()


@dataclass
class _SiteData:
    trial: Trial
    state_dir: Path
    influx: InfluxSettings | None

    def stored_times(self, device_id: str, start: datetime, end: datetime) -> set[datetime] | None:
        site = self.trial.site
        try:
            with closing(open_reader(site.name, self.state_dir, self.influx)) as history:
                return {moment for moment, _ in readings_of(history, site, device_id, start, end)}
        except HistoryUnavailableError:
            return None

    def scaled_forecast(self, series: str, start: datetime, end: datetime, factor: float) -> bytes:
        settings = self.trial.site.series[series]
        return plain_forecast(series, settings, start, end, factor)


async def _to_its_end(work: Awaitable[object]) -> None:
    """An interruption takes effect only afterwards, so it cannot cut a release short."""
    task, interruption = asyncio.ensure_future(work), None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            interruption = error
    task.result()
    if interruption:
        raise interruption
