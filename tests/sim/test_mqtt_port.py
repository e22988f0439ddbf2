import json
import math
from datetime import UTC, datetime, timedelta

import pytest

from leitwarte_sim.clock import FieldClock
from leitwarte_sim.device import Demand, Measurement, Nameplate
from leitwarte_sim.field import Device, Field
from leitwarte_sim.mqtt_hub import BrokerAddress, MqttHub
from leitwarte_sim.mqtt_port import Channel, MqttPort
from leitwarte_sim.plant import Plant
from leitwarte_sim.sensor import Sensor

NOON = datetime(2026, 6, 15, 10, tzinfo=UTC)


@pytest.fixture
def port():
    return MqttPort(FieldClock(NOON), Channel("telemetry"), Channel("setpoint"), "ack")


def send(port, lasts_s=60, retained=False, **fields):
    expires = (NOON + timedelta(seconds=lasts_s)).isoformat()
    command = {"id": "7", "expires": expires, "p_kw": 200, "q_kvar": 30} | fields
    port.receive(json.dumps(command).encode(), retained)


def said(port):
    return [json.loads(payload) for _, payload in port.outbox]


@pytest.mark.parametrize("fallback_kw", [None, 0, 50])
def test_a_setpoint_holds_until_it_expires_and_then_the_fallback(port, fallback_kw):
    send(port, fallback_kw=fallback_kw)
    port.clock.advance(59.9)
    assert port.demand() == Demand(200, 30)
    port.clock.advance(0.1)
    assert port.demand() == Demand(fallback_kw, None)
    assert said(port) == [{"id": "7", "accepted": True, "reason": None}]


@pytest.mark.parametrize(
    ("how", "cause"), [({"retained": True}, "retained"), ({"lasts_s": 0}, "expired")]
)
def test_old_commands_do_not_run_again(port, how, cause):
    send(port, fallback_kw=50, **how)
    assert port.demand() == Demand()
    assert said(port) == [{"id": "7", "accepted": False, "reason": cause}]


def test_a_refused_command_counts_as_a_write_and_leaves_the_last_one(port):
    send(port)
    port.refusing = True
    send(port, p_kw=5)
    assert (port.demand().p_kw, port.writes, said(port)[-1]["accepted"]) == (200, 2, False)


@pytest.mark.parametrize("payload", [b"", b"[]", b"{}", b'{"p_kw": "much"}', b"\xff"])
def test_what_is_no_setpoint_changes_nothing(port, payload):
    port.receive(payload, False)
    assert (port.demand(), port.outbox) == (Demand(), [])


def test_nothing_passes_a_lost_link(port):
    port.reachable = False
    send(port)
    port.show(Measurement(1))
    assert (port.demand(), port.writes, port.outbox) == (Demand(), 0, [])


def test_doubled_and_reordered_readings_keep_their_own_times(port):
    port.duplicating = port.reordering = True
    for p_kw in (1, 2):
        port.clock.advance(1)
        port.show(Measurement(p_kw))
    seen = [(each["p_kw"], datetime.fromisoformat(each["time"]).second) for each in said(port)]
    assert seen == [(2, 2), (2, 2), (1, 1), (1, 1)]


def test_a_missing_value_is_left_out(port):
    port.show(Measurement(math.nan, math.nan, u_pu=1.02))
    assert said(port) == [{"time": NOON.isoformat(), "u_pu": 1.02}]


def test_a_format_of_the_devices_own():
    telemetry = Channel("out", {"p_kw": ("ac[1].w", 0.001)})
    setpoint = Channel("in", {"p_kw": ("set.w", 0.001), "ttl_s": ("set.minutes", 60)})
    port = MqttPort(FieldClock(NOON), telemetry, setpoint)
    port.show(Measurement(2.5))
    assert said(port) == [{"ac": [None, {"w": 2500}]}]
    port.receive(b'{"set": {"w": 4000, "minutes": 2}}', False)
    port.clock.advance(119)
    assert port.demand() == Demand(4)
    port.clock.advance(1)
    assert port.demand() == Demand()


def test_a_lost_write_leaves_no_trace_while_readings_pass(port):
    port.losing_writes = True
    send(port)
    port.show(Measurement(1))
    assert (port.demand(), port.writes, len(port.outbox)) == (Demand(), 0, 1)


def test_a_device_that_reads_null_as_zero_and_never_answers(port):
    port.habits |= {"null_is_zero", "no_acknowledgements"}
    send(port, p_kw=None)
    assert (port.demand().p_kw, port.outbox) == (0, [])


@pytest.mark.parametrize(("habit", "hour"), [("clock_ahead", 11), ("clock_behind", 9)])
def test_a_wrong_clock_and_a_charge_above_full(port, habit, hour):
    port.habits |= {habit, "charge_above_full"}
    port.show(Measurement(0, soc=1))
    (reading,) = said(port)
    assert (datetime.fromisoformat(reading["time"]).hour, reading["soc"]) == (hour, 1.004)


@pytest.mark.parametrize(("released", "payload"), [(-1, b"-1"), ("auto", b"auto")])
def test_a_device_knows_its_own_value_for_a_release(released, payload):
    setpoint = Channel("in", {"p_kw": ("$", 0.001)}, {"p_kw": released})
    port = MqttPort(FieldClock(NOON), Channel("out"), setpoint)
    port.receive(b"500", False)
    assert port.demand() == Demand(0.5)
    port.receive(payload, False)
    assert port.demand() == Demand()


@pytest.mark.parametrize(
    ("habits", "p_kw", "is_limit", "drawn_kw"),
    [
        ((), -9, True, -7),
        ((), -4, True, -4),
        ((), 0, True, 0),
        ((), -9, False, -9),
        (("setpoint_is_limit",), -9, False, -7),
        (("setpoint_is_target",), -9, True, -9),
        (("cars_pause",), -4, True, 0),
    ],
)
def test_a_consumer_that_wants_7_kw(port, habits, p_kw, is_limit, drawn_kw):
    plant = Plant(Nameplate("box", "load", 11), natural_kw=lambda _: -7)
    hub = MqttHub(BrokerAddress("127.0.0.1", 0), [port])
    field = Field(port.clock, [Device("box", port, Sensor("box"), plant)], hub)
    port.habits.update(habits)
    send(port, p_kw=p_kw, is_limit=is_limit)
    field.advance(10)
    assert plant.p_kw == pytest.approx(drawn_kw)
