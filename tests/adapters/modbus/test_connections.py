"""Gateways, serial lines, and links that fail."""

import asyncio
import itertools
import os
import termios
import tty
from contextlib import asynccontextmanager
from importlib.metadata import requires
from pathlib import Path
from types import SimpleNamespace

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from pytest import approx

import leitwarte_adapters
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.modbus import ModbusDevice, connection, parse_link
from leitwarte_sim.device import Measurement
from tests.support.basics import free_port, until


def devices_at(form, units):
    return [ModbusDevice(str(n), "pv", parse_link(form.format(unit=n)), 100) for n in units]


def inverters(rig, units):
    ports = {unit: rig.sunspec() for unit in units}
    for unit, port in ports.items():
        port.show(Measurement(unit / 10))
    return ports


def count(rig, device_id):
    return sum(id == device_id for id, _ in rig.samples)


@asynccontextmanager
async def serial_line(server):
    """A pseudo-terminal whose far end is an RTU server."""
    far, near = os.openpty()
    tty.setraw(near)
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)

    async def pass_answers():
        while data := await reader.read(7):  # in pieces, as a line delivers them
            os.write(far, data)
            await asyncio.sleep(0)

    loop, task = asyncio.get_running_loop(), asyncio.create_task(pass_answers())
    loop.add_reader(far, lambda: writer.write(os.read(far, 256)))
    try:
        yield os.ttyname(near)
    finally:
        loop.remove_reader(far)
        task.cancel()
        writer.close()
        os.close(far)
        os.close(near)


async def exercise(rig, ports, form):
    fleet = rig.start_fleet(devices_at(form, ports))
    for unit in ports:
        fleet.submit(str(unit), rig.command(unit / 5))
    await asyncio.gather(fleet.poll_once(), fleet.drain())
    assert {int(id): s.p_kw for id, s in rig.samples} == approx({n: n / 10 for n in ports})
    assert [port.demand().p_kw for port in ports.values()] == approx([n / 5 for n in ports])


@pytest.mark.parametrize(("scheme", "framing"), [("sunspec", "tcp"), ("sunspec+rtutcp", "rtu")])
async def test_many_units_share_the_single_connection_of_a_gateway(rig, scheme, framing):
    ports = inverters(rig, [*range(1, 20), 126])
    server = await rig.serve(ports, framing)
    await exercise(rig, ports, f"{scheme}://127.0.0.1:{server.port}/{{unit}}")
    assert len(server.clients) == 1


async def test_units_on_a_serial_line(rig):
    ports = inverters(rig, [1, 2, 126])
    async with serial_line(await rig.serve(ports, "rtu")) as path:
        await exercise(rig, ports, f"sunspec+rtu://{path}?unit={{unit}}&baud=115200")
        await rig.fleet.close()


async def test_a_silent_unit_on_a_serial_line_does_not_take_the_others_with_it(rig):
    ports = inverters(rig, [1, 2])
    ports[1].silent = True
    async with serial_line(await rig.serve(ports, "rtu")) as path:
        devices = devices_at(f"sunspec+rtu://{path}?unit={{unit}}&baud=115200", ports)
        await rig.start_fleet(devices, timeout_s=0.5).poll_once()
        await rig.fleet.close()
    assert [id for id, _ in rig.links] == ["1"]
    assert [id for id, _ in rig.samples] == ["2"]


async def test_a_missing_serial_line_is_a_link_fault(rig, tmp_path):
    await rig.start_fleet(devices_at(f"sunspec+rtu://{tmp_path}/none", [1])).poll_once()
    assert "cannot open the serial line" in rig.links[0][1]


async def test_settings_that_a_serial_line_refuses_are_a_link_fault(rig, monkeypatch):
    def refuse(*_):
        raise termios.error(22, "Invalid argument")

    async with serial_line(await rig.serve(inverters(rig, [1]), "rtu")) as path:
        monkeypatch.setattr(termios, "tcsetattr", refuse)
        await rig.start_fleet(devices_at(f"sunspec+rtu://{path}?parity=E", [1])).poll_once()
    assert "cannot open the serial line" in rig.links[0][1]


def test_units_at_one_endpoint_must_agree_on_its_settings(rig):
    devices = devices_at("sunspec+rtu:///dev/line?unit={unit}&baud={unit}200", [1, 19])
    with pytest.raises(BadInputError, match="1, 19 share /dev/line"):
        rig.start_fleet(devices)


async def test_the_driver_works_against_the_server_of_pymodbus(rig):
    port = inverters(rig, [50])[50]
    port.catch_up()
    words = [port.holding[address] for address in sorted(port.holding)]
    device = SimDevice(1, [SimData(40000, values=words, datatype=DataType.REGISTERS)])
    server = ModbusTcpServer(device, address=("127.0.0.1", tcp_port := free_port()))
    await server.serve_forever(background=True)
    try:
        link = parse_link(f"sunspec://127.0.0.1:{tcp_port}")
        rig.start_fleet([ModbusDevice("dut", "pv", link, 100)])
        assert (await rig.poll()).p_kw == approx(5)
        assert await rig.send(40, 10) is None
    finally:
        await rig.fleet.close()
        await server.shutdown()


def test_pymodbus_is_bound_to_one_minor_version_and_used_by_one_module():
    (requirement,) = [text for text in requires("leitwarte") if text.startswith("pymodbus")]
    assert "<3." in requirement
    sources = Path(leitwarte_adapters.__file__).parent.rglob("*.py")
    assert [file.name for file in sources if "from pymodbus" in file.read_text()] == [
        "connection.py"
    ]


async def test_a_device_that_knows_only_single_writes_gets_them(rig):
    port = rig.sunspec()
    await rig.connect(port)
    answer = rig.server.answer
    rig.server.answer = lambda unit, pdu: b"\x90\x01" if pdu[0] == 16 else answer(unit, pdu)
    assert await rig.send(40) is None
    assert port.demand().p_kw == approx(40)


async def test_a_dead_device_gives_no_samples_one_fault_and_one_all_clear(rig):
    port = rig.sunspec()
    await rig.connect(port)
    await rig.poll()
    port.reachable = False
    tries, answer = [], rig.server.answer
    rig.server.answer = lambda *request: tries.append(rig.seconds) or answer(*request)
    for rig.seconds in range(1, 85):
        assert await rig.poll() is None
    assert tries == [*range(1, 62), 69, 77]
    assert "no answer from the unit" in await rig.send(40)
    port.reachable, rig.seconds = True, 85
    assert (await rig.poll()).time == rig.now()
    assert [fault is None for _, fault in rig.links] == [False, True]


async def test_a_server_that_is_absent_at_start_or_restarts_is_picked_up(rig):
    await rig.connect(rig.sunspec())
    await rig.server.stop()
    assert await rig.poll() is None
    assert "cannot connect" in rig.links[0][1]
    await rig.server.start()
    rig.seconds += 1
    assert await rig.poll()
    await rig.server.stop()
    await rig.server.start()
    assert await rig.poll()
    assert len(rig.links) == 2


async def test_a_hang_up_fails_at_once_and_not_after_the_time_out(rig):
    await rig.connect(rig.sunspec(), timeout_s=3600)
    rig.server.answer = lambda *request: [client.close() for client in rig.server.clients] and None
    async with asyncio.timeout(30):
        assert await rig.poll() is None
    assert "the connection broke" in rig.links[0][1]


@pytest.mark.parametrize("garbage", [b"\x03\x02\x00\x01", b"\x03\xff\x00", b"\x55\x00", b"\x03"])
async def test_a_malformed_answer_is_a_fault_and_not_a_reading(rig, garbage):
    await rig.connect(rig.sunspec(), timeout_s=0.3)
    await rig.poll()
    answer, rig.server.answer = rig.server.answer, lambda *request: garbage
    assert await rig.poll() is None
    rig.server.answer, rig.seconds = answer, 1
    assert await rig.poll()


async def test_a_silent_device_delays_no_other_endpoint(rig):
    ports = inverters(rig, [1, 2])
    ports[1].silent = True
    devices = []
    for unit, port in ports.items():
        server = await rig.serve({unit: port})
        devices += devices_at(f"sunspec://127.0.0.1:{server.port}/{unit}", [unit])
    fleet = rig.start_fleet(devices, timeout_s=3600)
    running = asyncio.create_task(fleet.run(0.01))
    fleet.submit("1", rig.command(10))
    fleet.submit("2", rig.command(20))
    await until(lambda: count(rig, "2") >= 5 and rig.answers)
    assert ports[2].demand().p_kw == approx(20)
    await fleet.close()
    await running
    await fleet.drain()


async def test_a_silent_unit_behind_a_gateway_is_tried_briefly(rig):
    ports = inverters(rig, [1, 2])
    ports[1].silent = True
    server = await rig.serve(ports)
    devices = devices_at(f"sunspec://127.0.0.1:{server.port}/{{unit}}", ports)
    fleet = rig.start_fleet(devices, timeout_s=0.8)
    for _ in range(3):
        await fleet.poll_once()
    assert count(rig, "2") == 3
    assert "no answer within 0.8 s" in rig.links[0][1]
    fleet.submit("1", rig.command(10))
    await fleet.drain()
    assert "no answer within 0.1 s" in rig.answers[0][1]


async def test_a_slow_unit_that_missed_one_answer_is_given_its_usual_time(rig, monkeypatch):
    ports = inverters(rig, [1, 2])
    server = await rig.serve(ports)
    devices = devices_at(f"sunspec://127.0.0.1:{server.port}/{{unit}}", ports)
    fleet = rig.start_fleet(devices, timeout_s=0.8)
    with monkeypatch.context() as patch:
        patch.setattr(
            connection, "time", SimpleNamespace(monotonic=itertools.count(step=0.3).__next__)
        )
        await fleet.poll_once()
    ports[1].silent = True
    await fleet.poll_once()
    fleet.submit("1", rig.command(10))
    await fleet.drain()
    assert "no answer within 0.6 s" in rig.answers[0][1]


async def test_run_ends_when_it_is_cancelled_in_full_flow(rig):
    ports = inverters(rig, range(1, 11))
    server = await rig.serve(ports)
    fleet = rig.start_fleet(devices_at(f"sunspec://127.0.0.1:{server.port}/{{unit}}", ports))
    for turns in range(20):
        running = asyncio.create_task(fleet.run(1e-4))
        for _ in range(turns + 5):
            await asyncio.sleep(0)
        running.cancel()
        await asyncio.wait([running], timeout=10)
        assert running.cancelled()
    assert rig.links == []
