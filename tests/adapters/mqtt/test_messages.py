"""What a setpoint looks like on the wire, and what is read from telemetry."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from leitwarte.drivers.mqtt.settings import mqtt_device
from leitwarte.model.asset_kinds import asset_kinds
from leitwarte_adapters.devices import Command, Sample
from leitwarte_adapters.mqtt import Layout
from leitwarte_adapters.mqtt.messages import read_telemetry, write_setpoint

NOW = datetime(2026, 6, 1, 12, tzinfo=UTC)
COMMAND = Command("c1", NOW, NOW + timedelta(seconds=60), -2.5, None, None, "schedule")


RELEASE = COMMAND._replace(p_kw=None)
WATTS = {"path": "$", "scale": 0.001}
BATTERY, BIOMASS = {"kind": "battery", "capacity_kwh": 4}, {"kind": "biomass"}
PV, LOAD, SHIFTED = {"kind": "pv"}, {"kind": "load"}, {"kind": "load", "energy_kwh": 4}


def sent(command, asset, **paths):
    own = asset_kinds()[asset["kind"]](
        id="a", rated_kw=2, setpoint={"topic": "t", **paths}, **asset
    )
    return write_setpoint(command, mqtt_device(own).setpoint)


@pytest.mark.parametrize("is_limit", [True, False])
def test_a_setpoint_says_whether_it_is_a_limit(is_limit):
    command = COMMAND._replace(is_limit=is_limit)
    assert json.loads(write_setpoint(command, Layout("t", {})))["is_limit"] is is_limit
    own = sent(command, LOAD, p_kw="kw", is_limit="mode.limit")
    assert json.loads(own)["mode"]["limit"] is is_limit


@pytest.mark.parametrize(
    ("asset", "p_kw", "payload"),
    [
        (PV, WATTS, b"2000"),
        (PV, {"path": "$", "scale": 0.02}, b"100"),
        (LOAD, {"path": "$", "scale": -0.001}, None),
        (LOAD, {"path": "$", "scale": -0.001, "released": 2000}, b"2000"),
        (BATTERY, WATTS, b"0"),
        (BIOMASS | {"fallback_kw": 1}, WATTS, b"1000"),
        (BIOMASS, WATTS, None),
        (SHIFTED, "kw", b'{"kw": null}'),
        (PV, WATTS | {"released": -1}, b"-1"),
        (BIOMASS, WATTS | {"released": "auto"}, b"auto"),
        (BATTERY, {"path": "kw", "released": False}, b'{"kw": false}'),
        (BATTERY, {"path": "kw", "released": "null"}, b'{"kw": null}'),
    ],
)
def test_a_release_in_a_devices_own_format(asset, p_kw, payload):
    assert sent(RELEASE, asset, p_kw=p_kw) == payload


@pytest.mark.parametrize(
    ("asset", "more", "document"),
    [
        (PV, {}, {"p": 2, "q": None, "f": 2}),
        (BIOMASS, {}, {"p": None, "q": None, "f": None}),
        (SHIFTED, {"is_limit": "l"}, {"p": -2, "q": None, "f": None, "l": True}),
        (BIOMASS, {"p_kw": {"path": "p", "released": -1}}, {"p": -1, "q": None, "f": -1}),
    ],
)
def test_an_own_format_has_null_only_where_no_number_is_safe(asset, more, document):
    paths = {"p_kw": "p", "q_kvar": "q", "fallback_kw": "f"} | more
    assert json.loads(sent(RELEASE, asset, **paths)) == document


def test_the_standard_fields_release_by_null_on_any_topic():
    assert json.loads(sent(RELEASE, PV))["p_kw"] is None


@pytest.mark.parametrize("bad", ['"high"', "NaN", "1e999", "true", "[1]", "9" * 400])
@pytest.mark.parametrize("name", Sample._fields[1:])
def test_one_bad_field_costs_no_other(name, bad):
    good = dict.fromkeys(Sample._fields[1:], 1)
    payload = json.dumps(good | {"time": NOW.timestamp(), name: "?"}).replace('"?"', bad)
    sample, left_out = read_telemetry(payload.encode(), {}, NOW, is_meter=True)
    assert sample == Sample(NOW, **good | {name: None})
    assert left_out.startswith(f"{name}: ")


@pytest.mark.parametrize(("said", "soc"), [(1.004, 1), (-0.02, 0), (0, 0), (55, None), (-1, None)])
def test_a_charge_just_past_its_ends_is_full_or_empty(said, soc):
    payload = json.dumps({"time": NOW.isoformat(), "p_kw": 1.2, "soc": said}).encode()
    assert read_telemetry(payload, {}, NOW, is_meter=False)[0] == Sample(NOW, 1.2, soc=soc)
