"""A stepped daemon behind a network that loses things, with devices written from docs/mqtt.md."""

from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from unittest.mock import AsyncMock, patch

from leitwarte.kernel.clock import SteppedClock
from leitwarte.kernel.host import Host
from leitwarte.kernel.links import Links
from leitwarte.kernel.loading import load_site
from leitwarte.kernel.reload import reload
from leitwarte.kernel.service import opened_host
from leitwarte.web.app import build_app
from leitwarte_adapters.devices import Command, Sample
from tests.support.api import ADMIN_TOKEN, answer_to, client_of
from tests.support.parts import mqtt_in, trading_in
from tests.support.sites import local, write_site
from tests.support.stepped import InlineSolver

WHY = {"reason": "a test"}


@dataclass
class Device:
    keys: dict
    free_kw: float = 0.0
    """What it does when nothing is asked of it."""
    acknowledges: bool = True
    reverts: bool = True
    tells_available: bool = False
    silent: bool = False
    losing_writes: bool = False
    losing_answers: bool = False
    held: Command | None = None
    received: list = field(default_factory=list)

    def asked(self, now):
        """Its power and fallback, with None for running free."""
        if self.held is None:
            return None, None
        has_lapsed = self.reverts and now >= self.held.expires
        return self.held.fallback_kw if has_lapsed else self.held.p_kw, self.held.fallback_kw

    def p_kw(self, now):
        return self.power_at(self.asked(now)[0])

    def power_at(self, p_kw):
        if p_kw is None:
            return self.free_kw
        return min(p_kw, self.free_kw) if self.keys["kind"] == "pv" else p_kw

    def sample(self, now):
        soc = 0.5 if self.keys["kind"] == "battery" else None
        return Sample(
            now, self.p_kw(now), None, soc, self.free_kw if self.tells_available else None
        )


class LossySite:
    def __init__(self, folder, devices, tables):
        self.devices = {device.keys["id"]: device for device in devices}
        tables = {"series": ()} | tables | {"site": {"mode": "automatic"} | tables.get("site", {})}
        self.file = write_site(folder, *(device.keys for device in devices), **tables)
        self.clock, self.broker_is_up = SteppedClock(local(12)), True
        self._process, self._answers = AsyncExitStack(), []
        self.answered = set()
        """The devices whose answers this run of the daemon has seen."""

    @property
    def daemon(self):
        return self.host.daemon

    async def start(self):
        opened = opened_host(load_site(self.file), self.clock, self.file)
        self.host = await self._process.enter_async_context(opened)
        trading_in(self.daemon).planner.solver = InlineSolver()
        self.api = client_of(build_app(self.host, ADMIN_TOKEN))

    async def kill(self):
        """Nothing more is saved, and answers on their way are lost."""
        await self.daemon.jobs.stop()
        await self._process.aclose()
        self._answers.clear()
        self.answered.clear()

    async def restart(self):
        await self.kill()
        await self.start()

    async def reload(self):
        await reload(self.host, "test")

    def submit(self, key, command):
        device = self.devices[key]
        if self.broker_is_up and not (device.silent or device.losing_writes):
            device.held = command
            device.received.append(command)
            if device.acknowledges and not device.losing_answers:
                self._answers.append((key, command.id))

    def cycle(self):
        """A second passes, the devices report, and one cycle runs. Its jobs have not begun."""
        self.clock.time += timedelta(seconds=1)
        self.clock.seconds += 1
        mqtt_in(self.daemon).connection.connected = self.broker_is_up
        for key, device in self.devices.items():
            if self.broker_is_up and not device.silent:
                self.daemon.readings.on_sample(key, device.sample(self.clock.time))
        self.daemon.run_cycle()

    async def step(self, times=1):
        for _ in range(times):
            self.cycle()
            await self.daemon.jobs.idle()
            while self._answers:
                key, command_id = self._answers.pop(0)
                self.daemon.readings.on_answer(key, command_id, None)
                self.answered.add(key)

    def p_kw(self, key):
        return self.devices[key].p_kw(self.clock.time)

    def alarms(self):
        return {key: alarm.message for key, alarm in self.daemon.alarms.active.items()}

    async def get(self, route):
        return await answer_to(self.api.get(route))

    async def setpoint(self, key):
        return (await self.get(f"assets/{key}"))["setpoint"]

    async def post(self, route):
        return await answer_to(self.api.post(route, json=WHY))

    async def override(self, key, p_kw, minutes=60):
        wish = {"p_kw": p_kw, "minutes": minutes, **WHY}
        await answer_to(self.api.post(f"assets/{key}/override", json=wish))

    async def end_override(self, key):
        await answer_to(self.api.delete(f"assets/{key}/override"), 204)


@asynccontextmanager
async def lossy_site(folder, *devices, **tables):
    site = LossySite(folder, devices, tables)
    with patch.object(Links, "submit", site.submit), patch.object(Host, "connect", AsyncMock()):
        await site.start()
        try:
            yield site
        finally:
            await site.kill()
