"""The bench against devices that it takes for real: they run here, apart from it, on loopback."""

import asyncio
import json
import signal
import sys
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import aiomqtt
import psutil
import pytest

from leitwarte.bench.field import simulated_field, with_only
from leitwarte.bench.hil import Options, run_scenarios, shipped_scenarios
from leitwarte.kernel.loading import load_site
from leitwarte.kernel.state_dir import locked
from leitwarte.model.errors import InputError
from leitwarte_sim.bench.servers import BuiltinBroker
from leitwarte_sim.clock import FieldClock
from leitwarte_sim.device import Demand
from leitwarte_sim.mqtt_hub import BrokerAddress
from tests.support.basics import free_port, until

SITE = """
[site]
name = "yard"
mode = "automatic"
cycle_s = 0.2

[mqtt]
url = "{broker}"

[[assets]]
id = "on-modbus"
kind = "battery"
rated_kw = 100
capacity_kwh = 200
link = "sunspec://127.0.0.1:{port}/1"

[[assets]]
id = "on-mqtt"
kind = "battery"
rated_kw = 100
capacity_kwh = 200

[[assets]]
id = "other"
kind = "battery"
rated_kw = 100
capacity_kwh = 200
"""

HOLD = """
site = "site.toml"
duration = "{duration}"
devices.on-modbus.real = true
devices.on-mqtt.real = true
events = [
    {{ at = "0s", kind = "override", device = "on-modbus", p_kw = -40, q_kvar = 10 }},
    {{ at = "0s", kind = "override", device = "on-mqtt", p_kw = -30 }},
    {{ at = "0s", kind = "override", device = "other", p_kw = -20 }},
    {more}
]
expect = [{{ within = "{duration}", value = "site.p_kw", {expected} }}]
"""


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with BuiltinBroker(tmp_path_factory.mktemp("broker")) as server:
        yield server


@pytest.fixture
def site_file(write, broker):
    return write(SITE.format(broker=broker.url, port=free_port()), "site.toml")


@pytest.fixture
async def devices(site_file, broker):
    site, clock = (
        with_only(load_site(site_file), ["on-modbus", "on-mqtt"]),
        FieldClock(datetime.now(UTC)),
    )
    address = BrokerAddress("127.0.0.1", broker.port)
    async with simulated_field(site, clock, address, True, "ieee1547") as (field, _):
        for plant in field.plants.values():
            plant.delay_s = 0.0
        running = asyncio.create_task(field.run_in_real_time(0.2))
        yield field.devices
        running.cancel()


@asynccontextmanager
async def overheard(broker):
    topics = set()

    async def listen(client):
        async for message in client.messages:
            topics.add(message.topic.value)

    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe("#")
        listening = asyncio.create_task(listen(client))
        yield topics
        listening.cancel()


def hold(write, duration, expected="equals = -90, tolerance = 2", more=""):
    return write(HOLD.format(duration=duration, expected=expected, more=more))


def demands(devices):
    return {key: device.demand() for key, device in devices.items()}


def are_held(devices):
    return demands(devices) == {"on-modbus": Demand(-40, 10), "on-mqtt": Demand(-30)}


def are_released(devices):
    return all(demand == Demand() for demand in demands(devices).values())


async def start_bench(*arguments):
    command = (sys.executable, "-m", "leitwarte", "hil", *map(str, arguments))
    return await asyncio.create_subprocess_exec(*command, stdout=PIPE, stderr=PIPE)


async def test_without_the_flag_nothing_is_written(devices, write):
    with pytest.raises(InputError, match=r"real on-modbus, on-mqtt\. Add --allow-writes"):
        await run_scenarios([hold(write, "2s")], Options())
    assert [device.port.writes for device in devices.values()] == [0, 0]


async def test_a_rehearsal_leaves_the_real_devices_alone(devices, write):
    (result,) = await run_scenarios([hold(write, "3s")], Options(allow_writes=True, simulated=True))
    assert result.failures == []
    assert [device.port.writes for device in devices.values()] == [0, 0]


async def test_a_device_is_not_taken_from_the_running_site(site_file, write, tmp_path):
    with locked(tmp_path / "state"), pytest.raises(InputError, match="own daemon is running"):
        await run_scenarios([hold(write, "2s")], Options(allow_writes=True))


async def test_observe_mode_needs_no_flag_and_writes_nothing(devices, write):
    path = hold(write, "2s", "equals = 0")
    path.write_text(path.read_text() + '[settings.site]\nmode = "observe"')
    (result,) = await run_scenarios([path], Options())
    assert result.failures == []
    assert [device.port.writes for device in devices.values()] == [0, 0]


async def test_devices_are_released_after_a_killed_daemon_and_a_failure(
    devices, write, broker, tmp_path
):
    kill = '{ at = "3s", kind = "daemon_killed" }'
    path = hold(write, "4s", "at_least = 500", kill)
    async with overheard(broker) as topics:
        (result,) = await run_scenarios([path], Options(allow_writes=True))
        await until(lambda: are_released(devices), 5)  # their setpoints would last a minute
    assert not result.passed
    assert result.errors == []
    assert result.trace.values["site.p_kw"][-1] == pytest.approx(-90, abs=2)
    assert {topic.split("/")[3] for topic in topics} == {"on-mqtt"}
    assert not (tmp_path / "state").exists()


async def test_devices_are_released_after_ctrl_c(devices, write, tmp_path):
    bench = await start_bench(hold(write, "10m"), "--allow-writes", "--junit", tmp_path / "j.xml")
    try:
        await until(lambda: are_held(devices), 60)
        children = psutil.Process(bench.pid).children(recursive=True)
    finally:
        bench.send_signal(signal.SIGINT)
        await bench.communicate()
    assert bench.returncode == 130
    await until(lambda: are_released(devices), 5)
    assert not any(child.is_running() for child in children)
    assert "the run was interrupted" in (tmp_path / "j.xml").read_text()


async def test_the_daemon_does_not_outlive_a_killed_bench(devices, write, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # it cannot clear its folder away
    bench = await start_bench(hold(write, "10m"), "--allow-writes")
    try:
        await until(lambda: are_held(devices), 60)
        children = psutil.Process(bench.pid).children(recursive=True)
    finally:
        bench.kill()
        await bench.wait()

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    await until(lambda: all(map(has_ended, children)))
    assert devices["on-modbus"].demand() == Demand(0)


async def test_a_release_that_is_refused_fails_the_run_and_says_so(devices, write, monkeypatch):
    monkeypatch.setattr("leitwarte.bench.hil.real_devices.RELEASE_ATTEMPTS", 1)
    run = asyncio.create_task(run_scenarios([hold(write, "3s")], Options(allow_writes=True)))
    await until(lambda: are_held(devices), 60)
    for device in devices.values():
        device.port.refusing = True
    (result,) = await run
    assert [error.partition(" was NOT released")[0] for error in result.errors] == [*devices]
    assert not result.passed


async def test_a_real_device_that_does_not_answer_is_named_with_the_cause(
    site_file, write, monkeypatch
):
    monkeypatch.setattr("leitwarte_sim.bench.player.FIRST_READING_S", 1)
    options = Options(site_file, "on-modbus", allow_writes=True)
    (result,) = await run_scenarios(["commissioning"], options)
    (error,) = result.errors
    assert error.startswith("no reading from on-modbus in 1 s")
    assert error.endswith("cannot connect")
    assert not any(verdict.passed for verdict in result.verdicts)


async def test_commissioning_touches_its_device_only(devices, site_file, write):
    text = shipped_scenarios()["commissioning"].read_text("utf-8")
    shorter = {'"3m10s"': '"14s"', '"1s"': '"0.2s"', "ttl_s = 30": "ttl_s = 2"}
    shorter |= {'"10s"': '"2s"', '"70s"': '"6s"', '"130s"': '"10s"', '"60s"': '"4s"'}
    for long, short in shorter.items():
        text = text.replace(long, short)
    options = ("--site", site_file, "--device", "on-modbus", "--allow-writes", "--json")
    bench = await start_bench(write(text), *options)
    output, _ = await bench.communicate()
    (result,) = json.loads(output)["scenarios"]
    assert [each for each in result["expectations"] if each["outcome"] != "passed"] == []
    assert (bench.returncode, result["real_devices"]) == (0, ["on-modbus"])
    assert devices["on-mqtt"].port.writes == 0
    assert are_released(devices)
