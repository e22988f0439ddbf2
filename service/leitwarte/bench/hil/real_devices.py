"""The bench's own line to real devices: it reads them, and releases them at the end.

The daemon under test never meets the site's broker. The bench carries the real devices' topics
to and fro, so no simulated reading gets out, and no setpoint meant for a simulated device does.
"""

import asyncio
import fcntl
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from leitwarte.bench.field import mqtt_topics
from leitwarte.drivers.modbus.driver import modbus_device
from leitwarte.drivers.mqtt.settings import broker_settings, mqtt_device
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.kernel.state_dir import DEVICE_NOTES_DIR, LOCK_FILE
from leitwarte.model.assets import Asset
from leitwarte.model.site import Site, some_of
from leitwarte_adapters.devices import Command, Sample
from leitwarte_adapters.modbus import ModbusFleet
from leitwarte_adapters.mqtt import BrokerSettings
from leitwarte_adapters.mqtt.connection import Connection
from leitwarte_adapters.mqtt.messages import (
    Ack,
    DropError,
    Layout,
    UnrelatedError,
    read_ack,
    read_telemetry,
    write_setpoint,
)
from leitwarte_adapters.tasks import end_tasks
from leitwarte_sim.bench.errors import BenchError
from leitwarte_sim.device import Measurement

RELEASE_ATTEMPTS = 3
CONNECT_S = 10
ACK_S = 3

_now = partial(datetime.now, UTC)


def real_device_faults(
    base: Site, site: Site, real: Collection[str], allow_writes: bool
) -> Iterator[str]:
    """`base` is the site as it is in operation."""
    if any(site.devices[key].on_mqtt for key in real):
        try:
            broker_settings(site)
        except BAD_INPUT as error:
            yield str(error)
    on_mqtt = {key: mqtt_topics(site, each) for key, each in site.devices.items() if each.on_mqtt}
    real_topics = {topic for key in on_mqtt.keys() & real for topic in on_mqtt[key] if topic}
    if sharing := [key for key in on_mqtt if key not in real and real_topics & {*on_mqtt[key]}]:
        yield f"devices: {some_of(sharing)} cannot be simulated on a topic of a real device"
    written = [key for key in real if key in site.assets and site.site.mode != "observe"]
    if written and not allow_writes:
        yield (
            f"this would write to the real {some_of(written)}. Add --allow-writes to let it, "
            "or --simulated to rehearse it"
        )
    if written and base.site.mode != "observe" and _is_in_use(base.site.state_dir):
        yield f"the site's own daemon is running, and would steer {some_of(written)} too; stop it"


def _is_in_use(state_dir: Path) -> bool:
    try:
        with (state_dir / LOCK_FILE).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


async def _until(condition: Callable[[], bool], patience_s: float) -> None:
    deadline_s = time.monotonic() + patience_s
    while not condition() and time.monotonic() < deadline_s:
        await asyncio.sleep(0.01)


class RealDevices:
    """`site` holds the real devices only, and `state_dir` is that of the daemon under test."""

    def __init__(self, site: Site, state_dir: Path, bench_broker: BrokerSettings) -> None:
        self._site, self._memory_dir = site, state_dir / DEVICE_NOTES_DIR
        self._may_write = site.site.mode != "observe"
        self._on_modbus = [each for each in site.devices.values() if not each.on_mqtt]
        self._topics = {
            key: mqtt_topics(site, each) for key, each in site.devices.items() if each.on_mqtt
        }
        self._samples: dict[str, Sample] = {}
        self._refusals: dict[str, str | None] = {}
        self._acks: dict[str, Ack] = {}
        self._modbus: ModbusFleet | None = None
        self._polling: asyncio.Task[None] | None = None
        self._carried = 0
        self.writes: dict[str, int] = dict.fromkeys(self._topics, 0)
        inward = {t for each in self._topics.values() for t in (each.telemetry, each.ack) if t}
        outward = {each.setpoint for each in self._topics.values() if each.setpoint}
        site_broker = broker_settings(site) if self._topics else bench_broker
        self._site_side = Connection(site_broker, dict.fromkeys(inward, False), self._carry_in)
        self._bench_side = Connection(bench_broker, dict.fromkeys(outward, False), self._carry_out)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        sides = (self._site_side, self._bench_side) if self._topics else ()
        tasks = [asyncio.create_task(side.run()) for side in sides]
        try:
            if sides and not await self._reach_broker():
                raise BenchError(f"the real devices cannot be reached: {self._site_side.fault}")
            yield
        finally:
            await self.hang_up()
            await end_tasks(*tasks)

    async def read(self, daemon_is_down: bool) -> Mapping[str, Measurement]:
        if daemon_is_down and self._on_modbus and self._polling is None:
            await self._fleet().poll_once()
            self._polling = asyncio.create_task(self._fleet().run(self._site.site.cycle_s))
        oldest = _now() - timedelta(seconds=self._site.site.stale_after_s)
        fresh = {key: each for key, each in self._samples.items() if each.time >= oldest}
        return {key: Measurement.of(sample._asdict()) for key, sample in fresh.items()}

    async def hang_up(self) -> None:
        self._bench_side.hurry()  # its broker may only just have come up
        if self._modbus:
            await self._modbus.close()
        if self._polling:
            await self._polling
        self._modbus = self._polling = None
        for device in self._on_modbus:
            self._samples.pop(device.id, None)

    async def release(self) -> list[str]:
        """Once the daemon is gone: undo what it has set. Returns what could not be undone."""
        if not self._may_write:
            return []
        self._may_write = False  # nothing that is still under way may follow the release
        assets = self._site.assets.values()
        causes = await asyncio.gather(*map(self._release, assets))
        return [
            f"{asset.id} was NOT released and may still hold a setpoint; see to it: {cause}"
            for asset, cause in zip(assets, causes, strict=True)
            if cause
        ]

    def on_sample(self, device_id: str, sample: Sample) -> None:
        self._samples[device_id] = sample

    def on_answer(self, device_id: str, command_id: str, refusal: str | None) -> None:
        self._refusals[device_id] = refusal

    def on_lost(self, device_id: str, command_id: str, cause: str) -> None:
        self._refusals[device_id] = cause

    def on_unverified(self, device_id: str, command_id: str) -> None:
        self._refusals[device_id] = None

    def on_link(self, device_id: str, fault: str | None) -> None:
        if fault:
            self._samples.pop(device_id, None)

    def on_caveat(self, device_id: str, caveat: str | None) -> None:
        """A release has no fallback to miss."""

    def _fleet(self) -> ModbusFleet:
        """It takes up what the daemon noted of each device's earlier settings."""
        devices = map(modbus_device, self._on_modbus)
        self._modbus = self._modbus or ModbusFleet(
            devices, self, _now, time.monotonic, memory_dir=self._memory_dir
        )
        return self._modbus

    async def _release(self, asset: Asset) -> str | None:
        if asset.on_mqtt:
            return await self._release_on_mqtt(asset)
        for attempt in range(RELEASE_ATTEMPTS):
            await asyncio.sleep(2 * attempt)
            self._refusals[asset.id] = "no answer"
            self._fleet().submit(asset.id, self._release_command(None))
            await self._fleet().drain()
            if self._refusals[asset.id] is None:
                break
        return self._refusals[asset.id]

    async def _release_on_mqtt(self, asset: Asset) -> str | None:
        if not self.writes[asset.id]:
            return None
        # What it held before is unknown here, but a fixed limit must never be lifted.
        command = self._release_command(asset.feed_in_limit_kw)
        layout, topic = mqtt_device(asset).setpoint, self._topics[asset.id].setpoint
        assert topic is not None
        if not await self._reach_broker():
            return self._site_side.fault or "its broker cannot be reached"
        if (payload := write_setpoint(command, layout or Layout(topic, {}))) is None:
            return "its setpoint format has no value for a release"
        self._pass_on(self._site_side, topic, payload)
        await self._site_side.drain()
        if not self._site_side.connected:
            return self._site_side.fault or "its broker went away"
        # A device need not acknowledge, so only a refusal counts against the release.
        await _until(
            lambda: asset.id in self._acks and self._acks[asset.id].id == command.id, ACK_S
        )
        ack = self._acks.get(asset.id)
        refused = ack and ack.id == command.id and not ack.accepted
        return f"it refused: {ack.reason or 'no reason given'}" if ack and refused else None

    def _release_command(self, p_kw: float | None) -> Command:
        now = _now()
        expires = now + timedelta(seconds=max(self._site.site.setpoint_ttl_s, 60))
        number = f"bench-{int(now.timestamp() * 1000):x}"
        return Command(number, now, expires, p_kw, None, p_kw, "the test has ended")

    async def _reach_broker(self) -> bool:
        self._site_side.hurry()
        await _until(lambda: self._site_side.connected, CONNECT_S)
        return self._site_side.connected

    def _carry_in(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:  # it would look new on the other side
            return
        self._pass_on(self._bench_side, topic, payload)
        for key, topics in self._topics.items():
            with suppress(DropError, UnrelatedError):  # the daemon counts it
                if topic == topics.telemetry:
                    layout = mqtt_device(self._site.devices[key]).telemetry
                    self._samples[key], _ = read_telemetry(
                        payload, layout.paths if layout else {}, _now(), key in self._site.meters
                    )
                elif topic == topics.ack:
                    self._acks[key] = read_ack(payload)

    def _carry_out(self, topic: str, payload: bytes, _retained: bool) -> None:
        for key, topics in self._topics.items():
            self.writes[key] += topic == topics.setpoint
        if self._may_write:
            self._pass_on(self._site_side, topic, payload)

    def _pass_on(self, side: Connection, topic: str, payload: bytes) -> None:
        self._carried += 1
        side.post(f"#{self._carried}", topic, payload)
