"""A fleet, its simulated devices and a clock that the test moves."""

import asyncio
import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from leitwarte_adapters.devices import Command
from leitwarte_adapters.modbus import ModbusDevice, ModbusFleet, parse_link
from leitwarte_sim.device import Measurement, Nameplate
from leitwarte_sim.modbus import ModbusServer, RegisterBank, SunSpecPort
from tests.support.basics import real_file

START = datetime(2025, 6, 1, 12, tzinfo=UTC)


UNVERIFIED = "unverified"


class Lost(str):
    """The cause for which a command was lost."""


class Rig:
    """The fleet's listener too. The device under test is called "dut"."""

    def __init__(self):
        self.seconds = 0.0
        self.samples, self.answers, self.links, self.caveats = [], [], [], []
        self._to_stop, self._fleets = [], []

    def elapsed_s(self):
        return self.seconds

    def now(self):
        return START + timedelta(seconds=self.seconds)

    def on_sample(self, device_id, sample):
        self.samples.append((device_id, sample))

    def on_answer(self, device_id, command_id, refusal):
        self.answers.append((command_id, refusal))

    def on_lost(self, device_id, command_id, cause):
        self.answers.append((command_id, Lost(cause)))

    def on_unverified(self, device_id, command_id):
        self.answers.append((command_id, UNVERIFIED))

    def on_link(self, device_id, fault):
        self.links.append((device_id, fault))

    def on_caveat(self, device_id, caveat):
        self.caveats.append(caveat)

    def sunspec(self, kind="pv", rated_kw=100, models="classic", **options):
        port = SunSpecPort(Nameplate("dut", kind, rated_kw, 200), self.elapsed_s, models, **options)
        port.show(Measurement(0.0))
        return port

    async def serve(self, units, framing="tcp"):
        server = ModbusServer(framing=framing)
        for unit, port in units.items():
            server.add(unit, port)
        await server.start()
        self._to_stop.append(server)
        return server

    def start_fleet(self, devices, **options):
        self.fleet = ModbusFleet(devices, self, self.now, self.elapsed_s, **options)
        self._fleets.append(self.fleet)
        return self.fleet

    async def connect(self, port, kind="pv", rated_kw=100, layout=None, query="", **options):
        """A new fleet for one device. Called again with the same port, it is a restart."""
        self.server = await self.serve({1: port})
        scheme = "modbus" if layout else "sunspec"
        link = parse_link(f"{scheme}://127.0.0.1:{self.server.port}/1{query}")
        return self.start_fleet([ModbusDevice("dut", kind, link, rated_kw, layout, 400)], **options)

    async def poll(self):
        """The sample that one poll gives, if any."""
        before = len(self.samples)
        await self.fleet.poll_once()
        return self.samples[-1][1] if len(self.samples) > before else None

    def command(self, p_kw=None, q_kvar=None, fallback_kw=None, ttl_s=60, id="c"):
        expires = self.now() + timedelta(seconds=ttl_s)
        return Command(id, self.now(), expires, p_kw, q_kvar, fallback_kw, "test")

    async def send(self, *arguments, **options):
        """The outcome of one command: None if confirmed, a refusal, `Lost` or `UNVERIFIED`."""
        before = len(self.answers)
        self.fleet.submit("dut", self.command(*arguments, **options))
        await self.fleet.drain()
        assert len(self.answers) == before + 1
        return self.answers[-1][1]

    async def stop(self):
        for fleet in self._fleets:
            await fleet.close()
        for server in self._to_stop:
            await server.stop()


@pytest.fixture
async def rig(caplog):
    """It also fails the test if the fleet had to log an exception."""
    rig = Rig()
    yield rig
    await rig.stop()
    assert not [record for record in caplog.get_records("call") if record.exc_info]


def real_dump(name):
    """A register dump of a real device, as a server's unit that refuses all other addresses."""
    path = real_file(f"sunspec/{name}")
    text = path.read_text()
    if path.suffix == ".json":
        words = {int(address): word for address, word in json.loads(text)["holding"].items()}
    elif path.suffix == ".yaml":
        lines = text.partition("rawValues:")[2].partition("blocks:")[0].splitlines()
        data = [word for line in lines[1:] for word in line.partition("#")[0].split()]
        words = {40000 + offset: int(word, 16) for offset, word in enumerate(data)}
    else:
        pairs = re.findall(r"^\[(\d+)\]:\s*0x(\w{4})", text, re.MULTILINE)
        words = {int(address): int(word, 16) for address, word in pairs}
    return RegisterBank(words)


def lacking(port, model_id, *names):
    """The simulated device, with some points not implemented."""
    port.models[model_id].set(**dict.fromkeys(names))
    port.writable -= port.models[model_id].addresses(*names)
    return port


def with_models(port, lengths):
    """A writable copy of a simulated device that has only some models, cut to some lengths."""
    words = [0x5375, 0x6E53]
    for model_id, length in lengths.items():
        model = port.models[model_id]
        (start,) = model.addresses("ID")
        length = length or model["L"]
        words += [model_id, length, *port.read(start + 2, length)]
    bank = RegisterBank(dict(enumerate([*words, 0xFFFF, 0], 40000)))
    bank.writable = set(bank.holding)
    return bank


def with_meters(rig, *readings_kw):
    """An inverter followed by meters, each under a common model of its own."""
    bank = with_models(rig.sunspec(), {1: None, 103: None})
    for number, p_kw in enumerate(readings_kw, start=1):
        meter = rig.sunspec("meter")
        meter.models[1].set_text(SN=f"M{number}")
        meter.show(Measurement(p_kw))
        words = meter.read(40002, max(meter.holding) - 40001)
        bank.holding |= dict(enumerate(words, max(bank.holding) - 1))
    return bank


async def scan(server, unit=1):
    """The unit as pysunspec2's client sees it."""
    client = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", server.port, timeout=10)
    await asyncio.to_thread(client.scan)
    client.disconnect()
    return client
