"""Each device shows why its messages are of no use."""

import json
import time
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import pytest

from leitwarte_adapters.devices import DeviceListener
from leitwarte_adapters.mqtt import BrokerSettings, JsonPath, Layout, MqttDevice, MqttLink
from tests.support.basics import wait_for
from tests.support.running import PahoDevices, RunningSite

NOW = datetime(2026, 6, 1, 12, tzinfo=UTC)


class Gateway:
    """Two assets that share one topic."""

    def __init__(self):
        def device(key):
            paths = {name: JsonPath.parse(f"{key}.{name}") for name in ("time", "p_kw", "soc")}
            return MqttDevice(key, telemetry=Layout("gw", paths))

        self.listener = Mock(DeviceListener)
        self.link = MqttLink(
            "s",
            BrokerSettings("127.0.0.1", 0),
            [device("a"), device("b")],
            self.listener,
            on_series=print,
            now=lambda: NOW,
            elapsed_s=time.monotonic,
            max_messages_per_s=1e9,
        )

    def say(self, key, ahead_s=0, **fields):
        stamp = (NOW + timedelta(seconds=ahead_s)).isoformat()
        payload = json.dumps({key: {"time": stamp, "p_kw": 1} | fields})
        self.link._receive("gw", payload.encode(), False)

    def faults(self, key):
        return [call.args[1] for call in self.listener.on_link.mock_calls if call.args[0] == key]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ({"ahead_s": 7200}, "its clock is about 2 h ahead"),
        ({"ahead_s": -600}, "about 10 min old: its clock is behind"),
        ({"time": 12}, "clock was never set"),
        ({"time": "2026-06-01T12:00:00"}, "no UTC offset"),
        ({"p_kw": "n/a"}, "p_kw: Input should be a valid number"),
        ({"p_kw": None}, "p_kw is missing"),
    ],
)
def test_a_cause_is_told_once_outlasts_other_news_and_ends_with_a_good_message(message, cause):
    gateway = Gateway()
    for _ in range(2):
        gateway.say("a", **message)
        gateway.say("b")
    gateway.say("a")
    told, ended = gateway.faults("a")
    assert (cause in told, ended) == (True, None)
    assert gateway.faults("b")[-1] is None


def test_other_news_and_stragglers_are_no_fault_of_a_device_that_reports():
    gateway = Gateway()
    gateway.say("a")
    gateway.say("b")
    gateway.say("a", ahead_s=-600)
    assert (gateway.faults("a"), gateway.link.dropped) == ([], {})


def test_a_dropped_field_is_shown_until_it_is_good_again():
    gateway = Gateway()
    gateway.say("a", soc=55)
    gateway.say("b", soc=0.5)
    assert gateway.link.field_faults == {"a": "soc: it lies outside 0 to 1"}
    gateway.say("a", soc=0.55)
    assert (gateway.link.field_faults, gateway.faults("a")) == ({}, [])


def test_the_api_and_the_alarm_quote_each_devices_own_cause(tmp_path):
    def asset(key, when, power, **more):
        telemetry = {"topic": key, "p_kw": {"path": power, "scale": -0.001}} | when | more
        keys = {"id": key, "kind": "battery", "rated_kw": 10, "capacity_kwh": 20}
        return keys | {"telemetry": telemetry}

    assets = [
        asset("shelly", {"time": "params.ts"}, "params.em:0.total_act_power"),
        asset("tasmota", {"time": "Time"}, "ENERGY.Power"),
        asset("victron", {}, "value[0].power", soc={"path": "value[0].soc", "scale": 0.01}),
    ]
    messages = {
        "shelly": {"params": {"ts": 1798158884.1, "emdata:0": {"total_act": 5.5}}},
        "tasmota": {"Time": "2026-12-25T01:34:44", "ENERGY": {"Power": 250}},
        "victron": {"value": [{"power": -1200, "soc": 100.4}]},
    }

    def alarm():
        for topic, message in messages.items():
            devices.client.publish(topic, json.dumps(message))
        text = site.alarms().get("silent", "")
        return "no UTC offset" in text and "victron" not in text and text

    with (
        RunningSite(tmp_path, *assets, site={"stale_after_s": 1}) as site,
        PahoDevices(site.broker_port) as devices,
    ):
        text = wait_for(alarm)
        shelly, tasmota, victron = (site.asset(key) for key in messages)
    assert "nothing at the path of p_kw" in shelly["fault"]
    assert f"shelly ({shelly['fault']})" in text
    assert f"tasmota ({tasmota['fault']})" in text
    assert (victron["p_kw"], victron["soc"], victron["fault"]) == (1.2, 1, None)
