"""Every scenario that ships runs here."""

import tomllib

import pytest

from leitwarte.bench.hil import shipped_scenarios
from leitwarte_sim.bench.events import EVENT_TYPES
from tests.support.scenarios import assert_passed
from tests.support.servers import require_program

SHIPPED = {
    name: tomllib.loads(path.read_text("utf-8")) for name, path in shipped_scenarios().items()
}
PROGRAMS = {"mosquitto": "mosquitto", "influxdb": "influxd"}
RUN_ELSEWHERE = {"must-fail", "commissioning", "disk-full"}
RUN_ELSEWHERE |= {"grid-overload", "grid-overvoltage", "grid-overvoltage-q"}
RUN_ELSEWHERE |= {"trading-day", "community-day"}


@pytest.mark.parametrize("name", sorted(SHIPPED.keys() - RUN_ELSEWHERE))
def test_the_scenario_passes(name, play):
    for key in ("broker", "database"):
        if program := PROGRAMS.get(SHIPPED[name].get(key)):
            require_program(program)
    assert_passed(play(name))


def test_a_run_with_plans_trades_and_faults_repeats_exactly(play):
    first, second = play("disk-full"), play("disk-full")
    assert_passed(first)
    assert len(set(first.trace.values["battery-1.p_kw"])) > 10
    assert first.trace == second.trace


def test_every_kind_of_event_is_in_a_shipped_scenario():
    used = {event["kind"] for each in SHIPPED.values() for event in each.get("events", ())}
    assert used == EVENT_TYPES.keys()
