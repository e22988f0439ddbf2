"""Every command ends in one true outcome, and a device that is owed one is soon heard again."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx

from leitwarte_adapters.modbus import ModbusDevice, parse_link
from leitwarte_adapters.modbus.driver import Driver
from leitwarte_sim.device import Demand
from tests.support.basics import until
from tests.support.modbus import Lost, lacking


async def test_a_link_fault_and_an_expiry_are_losses_and_no_refusals(rig):
    port = rig.sunspec()
    await rig.connect(port)
    assert isinstance(await rig.send(40, ttl_s=0), Lost)
    port.reachable = False
    assert isinstance(await rig.send(40), Lost)
    port.reachable, port.refusing = True, True
    assert not isinstance(await rig.send(40), Lost | None)


async def test_an_unexpected_exception_is_a_loss(rig, monkeypatch, caplog):
    await rig.connect(rig.sunspec())
    monkeypatch.setattr(Driver, "_discover", lambda self: 1 / 0)
    assert isinstance(await rig.send(40), Lost)
    assert "ZeroDivisionError" in caplog.text
    caplog.clear()


@pytest.mark.parametrize("applied", [False, True])
@pytest.mark.parametrize("lost_write", range(1, 5))
async def test_a_release_stays_possible_whichever_write_is_lost(rig, tmp_path, applied, lost_write):
    port = lacking(rig.sunspec("battery"), 124, "InOutWRte_RvrtTms")
    await rig.connect(port, "battery", memory_dir=tmp_path)
    answer, writes = rig.server.answer, []

    def lose_one(unit, request):
        if request[0] == 16:
            writes.append(request)
            if len(writes) == lost_write:
                if applied:
                    answer(unit, request)
                return b"\x90\x0b"
        return answer(unit, request)

    rig.server.answer = lose_one
    outcome = await rig.send(70) or await rig.send()
    assert isinstance(outcome, Lost)
    await rig.connect(port, "battery", memory_dir=tmp_path)
    assert await rig.send() is None
    assert (port.demand(), list(tmp_path.iterdir())) == (Demand(), [])


async def test_a_release_is_not_confirmed_while_its_control_cannot_be_read(rig):
    port = rig.sunspec()
    await rig.connect(port)
    await rig.send(q_kvar=10)
    port.models[123].set(VArPct_SF=None)
    assert await rig.send() is not None
    port.models[123].set(VArPct_SF=-2)
    assert await rig.send() is None
    assert port.demand() == Demand()


async def test_a_release_with_damaged_notes_is_not_confirmed_while_a_cap_stands(rig, tmp_path):
    port = rig.sunspec()
    await rig.connect(port, memory_dir=tmp_path)
    await rig.send(40, fallback_kw=40)
    (tmp_path / "dut.p_kw.json").write_text("{")
    await rig.connect(port, memory_dir=tmp_path)
    assert "lift it at the device" in await rig.send()
    port.models[123].set(WMaxLim_Ena=0)
    assert await rig.send() is None
    assert list(tmp_path.iterdir()) == []


async def test_notes_of_format_1_still_open(rig, tmp_path):
    (tmp_path / "dut.p_kw.json").write_text(
        '{"format":1,"control":"WMaxLimPct in model 123","restore":{"timer":0.0,"value":70.0,'
        '"enable":1.0},"lowest":null,"highest":70.0,"ours":[40.0,70.0]}'
    )
    port = rig.sunspec()
    port.models[123].set(WMaxLimPct=40, WMaxLim_Ena=1)
    await rig.connect(port, memory_dir=tmp_path)
    assert await rig.send() is None
    assert port.demand().p_kw == approx(70)


async def test_notes_are_written_while_the_default_executor_is_full(rig, tmp_path):
    await rig.connect(rig.sunspec(), memory_dir=tmp_path)
    await rig.poll()
    loop, thaw = asyncio.get_running_loop(), threading.Event()
    loop.set_default_executor(ThreadPoolExecutor(1))
    loop.run_in_executor(None, thaw.wait)
    try:
        async with asyncio.timeout(5):
            assert await rig.send(0) is None
        await until((tmp_path / "dut.p_kw.json").exists)
    finally:
        thaw.set()


@pytest.mark.parametrize(("silence_s", "owed"), [(4, False), (21, False), (500, True)])
async def test_a_device_is_heard_in_the_first_cycle_after_a_silence(rig, silence_s, owed):
    port = rig.sunspec()
    await rig.connect(port)
    await rig.poll()
    port.reachable = False
    for rig.seconds in range(silence_s):
        await rig.poll()
        if owed and rig.seconds == 100:
            await rig.send(0)
    port.reachable, rig.seconds = True, silence_s
    assert await rig.poll()


async def test_a_request_that_queued_behind_a_time_out_waits_only_briefly(rig):
    port = rig.sunspec()
    fleet = await rig.connect(port, timeout_s=0.8)
    await rig.poll()
    port.silent = True
    fleet.submit("dut", rig.command(0))
    await asyncio.gather(fleet.poll_once(), fleet.drain())
    causes = (rig.answers[0][1], rig.links[0][1])
    assert sum("within 0.8 s" in cause for cause in causes) == 1


async def test_a_command_connects_at_once_after_a_failed_attempt(rig):
    await rig.connect(rig.sunspec())
    await rig.server.stop()
    await rig.poll()
    await rig.server.start()
    assert await rig.send(0) is None


async def test_a_poll_behind_a_gateway_waits_for_one_silent_unit_at_most(rig):
    ports = {unit: rig.sunspec() for unit in range(1, 7)}
    server = await rig.serve(ports)
    links = {unit: parse_link(f"sunspec://127.0.0.1:{server.port}/{unit}") for unit in ports}
    fleet = rig.start_fleet([ModbusDevice(str(n), "pv", link, 100) for n, link in links.items()])
    for unit in range(1, 6):
        ports[unit].reachable = False
    await fleet.poll_once()
    asked, answer = [], server.answer
    server.answer = lambda unit, request: asked.append(unit) or answer(unit, request)
    await fleet.poll_once()
    assert asked == [1, 6, 2, 3, 4, 5]
