"""What a setpoint looks like on the wire, and what is read from telemetry."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from leitwarte.model.links import SetpointFormat
from leitwarte_adapters.devices import Command
from leitwarte_adapters.mqtt import JsonPath
from leitwarte_adapters.mqtt.messages import write_setpoint

NOW = datetime(2026, 6, 1, 12, tzinfo=UTC)
COMMAND = Command("c1", NOW, NOW + timedelta(seconds=60), -2.5, None, None, "schedule")


@pytest.mark.parametrize("is_limit", [True, False])
def test_a_setpoint_says_whether_it_is_a_limit(is_limit):
    command = COMMAND._replace(is_limit=is_limit)
    own = SetpointFormat(topic="set", p_kw="kw", is_limit="mode.limit")
    paths = {name: JsonPath.parse(field.path) for name, field in own.fields.items()}
    assert json.loads(write_setpoint(command, {}))["is_limit"] is is_limit
    assert json.loads(write_setpoint(command, paths))["mode"]["limit"] is is_limit
