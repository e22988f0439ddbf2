"""What a simulated device shows and does under each habit, as its server's answers tell."""

import struct

import pytest
from pytest import approx

from leitwarte_sim.device import Measurement
from leitwarte_sim.modbus import ModbusServer

# Offsets in model 123, from the SunSpec specification.
LIMIT, TIMER, ENABLE = 5, 7, 9


class Inverter:
    def __init__(self, rig, *habits):
        self.port, self._server = rig.sunspec(), ModbusServer()
        self.port.habits = set(habits)
        self._server.add(1, self.port)

    def read(self, offset, count=1, model=123):
        request = struct.pack(">BHH", 3, self.port.models[model].start + offset, count)
        answer = self._server.answer(1, request)
        return None if answer[0] & 0x80 else list(struct.unpack(f">{count}H", answer[2:]))

    def write(self, offset, word):
        request = struct.pack(">BHH", 6, self.port.models[123].start + offset, word)
        return self._server.answer(1, request) == request


@pytest.mark.parametrize(
    ("habits", "before", "after"),
    [
        ([], 10_000, 4000),
        (["write_only"], 0xFFFF, 0xFFFF),
        (["sticky"], 10_000, 10_000),
        (["shows_zero_limit"], 0, 4000),
        (["shows_zero_limit", "sticky"], 0, 0),
    ],
)
async def test_a_limit_is_obeyed_whatever_it_reads_as(rig, habits, before, after):
    inverter = Inverter(rig, *habits)
    assert inverter.read(LIMIT) == [before]
    assert inverter.port.demand().p_kw in (None, 100)
    assert inverter.write(LIMIT, 4000) and inverter.write(ENABLE, 1)
    assert (inverter.read(LIMIT), inverter.port.demand().p_kw) == ([after], approx(40))
    inverter.port.habits.clear()
    assert inverter.read(LIMIT) == [4000]


@pytest.mark.parametrize(
    ("habit", "lapse_s"),
    [("enable_in_flash", 90), ("timer_needs_enable", 60), ("no_revert_timer", None)],
)
async def test_when_the_revert_timer_runs_out(rig, habit, lapse_s):
    inverter = Inverter(rig, habit)
    for offset, word in ((TIMER, 60), (LIMIT, 4000), (ENABLE, 1)):
        inverter.write(offset, word)
    rig.seconds = 30
    inverter.write(LIMIT, 4000)
    lapsed = []
    for rig.seconds in (59, 60, 89, 90, 1000):
        lapsed += [rig.seconds] if inverter.port.demand().p_kw is None else []
    assert min(lapsed, default=None) == lapse_s
    assert inverter.port.flash_writes == (habit == "enable_in_flash")


async def test_reads_by_point_and_zero_frames(rig):
    inverter = Inverter(rig, "reads_by_point", "zero_frames")
    inverter.port.show(Measurement(50))
    assert [inverter.read(0, 2), inverter.read(LIMIT, 2)] == [[123, 24], None]
    assert inverter.read(0, 39, model=103) == [103, 50, *[0] * 36, 7]


async def test_a_lost_write_changes_nothing_and_one_with_a_lost_answer_does(rig):
    inverter = Inverter(rig, "loses_write_answers")
    assert not inverter.write(LIMIT, 4000)
    inverter.port.habits, inverter.port.losing_writes = set(), True
    assert not inverter.write(LIMIT, 2000)
    assert inverter.read(LIMIT) == [4000]
