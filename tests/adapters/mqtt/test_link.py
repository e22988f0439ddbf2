import asyncio
import json
import subprocess
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import aiomqtt
import pytest

from leitwarte_adapters.devices import Command, Sample
from leitwarte_adapters.mqtt import (
    BrokerSettings,
    JsonPath,
    Layout,
    MqttDevice,
    MqttLink,
    tls_context,
)
from tests.support.basics import free_port, until
from tests.support.servers import Mosquitto, require_program

NOW = datetime(2026, 6, 1, 12, tzinfo=UTC)
TOPIC = "leitwarte/s/assets/a/telemetry"
GOOD = '{"time": "2026-06-01T14:00:00+02:00", "p_kw": 5, "soc": 0.5, "vendor": "extra"}'
COMMAND = Command("c1", NOW, NOW + timedelta(seconds=60), 2.5, None, 0.0, "schedule")


class Listener:
    def __init__(self):
        self.samples, self.answers, self.caveats = [], [], {}

    def on_sample(self, device_id, sample):
        self.samples.append((device_id, sample))

    def on_answer(self, *answer):
        self.answers.append(answer)

    def on_lost(self, *loss):
        self.answers.append(loss)

    def on_link(self, device_id, fault):
        pass

    def on_caveat(self, device_id, caveat):
        self.caveats[device_id] = caveat


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


@asynccontextmanager
async def linked(settings, devices=None, most_per_s=1e9, elapsed_s=time.monotonic):
    heard = Listener()
    devices = devices or [MqttDevice("a")]
    link = MqttLink("s", settings, devices, heard, print, lambda: NOW, elapsed_s, most_per_s)
    task = asyncio.create_task(link.connection.run())
    try:
        await until(lambda: link.connection.connected or link.connection.fault)
        yield link, heard
    finally:
        task.cancel()
        await asyncio.wait([task])


def plain(broker):
    return BrokerSettings("127.0.0.1", broker.port)


async def publish(port, *messages, **options):
    async with aiomqtt.Client("127.0.0.1", port) as client:
        for topic, payload in messages:
            await client.publish(topic, payload, qos=1, **options)


async def test_bad_messages_are_counted_and_dropped_and_the_link_goes_on(broker):
    stamped = '{"time": "2026-06-01T12:00:00Z", %s}'
    malformed = [
        *(b"\xff\x00", "", "[1]", "{", '{"p_kw": 5}', "[" * 30_000),
        *(stamped % rest for rest in ('"soc": 0.5', '"p_kw": "5"', '"p_kw": true', '"p_kw": null')),
        *(
            json.dumps({"time": when, "p_kw": 5})
            for when in ("2026-06-01T12:00:00", "soon", 0, 1e30)
        ),
    ]
    others = [
        *(stamped % f'"p_kw": {number}' for number in ("NaN", "-Infinity", "1e999")),
        '{"time": "2026-06-01T12:01:00Z", "p_kw": 5}',
        stamped % f'"p_kw": 5, "pad": "{"x" * 70_000}"',
    ]
    async with linked(plain(broker)) as (link, heard):
        unknown = ("leitwarte/s/assets/nobody/telemetry", GOOD)
        await publish(
            broker.port, unknown, *((TOPIC, each) for each in (*malformed, *others, GOOD))
        )
        assert await until(lambda: heard.samples) == [("a", Sample(NOW, 5.0, soc=0.5))]
    counts = {"non_finite": 3, "future": 1, "oversized": 1, "unknown_device": 1}
    assert link.dropped == counts | {"malformed": len(malformed)}


async def test_devices_with_a_format_of_their_own(broker):
    def layout(topic, **paths):
        return Layout(topic, {name: JsonPath.parse(*path) for name, path in paths.items()})

    devices = [
        MqttDevice(
            "a",
            telemetry=layout("gw/state", p_kw=("$.ac[0].w", -0.001), soc=("bms.pct", 0.01)),
            setpoint=layout("gw/set", p_kw=("cmd.limits[1]", -0.001), ttl_s=("cmd.timeout",)),
        ),
        MqttDevice(
            "b",
            telemetry=layout("gw/state", p_kw=("ac[1].w", 0.001), time=("ts",)),
            setpoint=layout("gw/b", p_kw=("$",)),
        ),
    ]
    state = {
        "ac": [{"w": 2000}, {"w": "1500"}],
        "bms": {"pct": 50},
        "ts": NOW.timestamp() * 1e3 - 4e3,
    }
    async with (
        linked(plain(broker), devices) as (link, heard),
        aiomqtt.Client("127.0.0.1", broker.port) as gw,
    ):
        await gw.subscribe("gw/set")
        await gw.publish("gw/state", json.dumps(state))
        link.submit("a", COMMAND)
        sent = json.loads((await anext(gw.messages)).payload)
        await until(lambda: len(heard.samples) == 2)
    assert sent == {"cmd": {"limits": [None, -2500], "timeout": 60}}
    assert dict(heard.samples) == {
        "a": Sample(NOW, -2.0, soc=0.5),
        "b": Sample(NOW - timedelta(seconds=4), 1.5),
    }
    assert heard.caveats.keys() == {"b"}


async def test_retained_telemetry_is_judged_by_its_own_time(broker):
    timeless = MqttDevice("b", telemetry=Layout("own", {"p_kw": JsonPath.parse("w")}))
    old = '{"time": "2026-05-01T00:00:00Z", "p_kw": 5}'
    ack = ("leitwarte/s/assets/a/ack", '{"id": "old", "accepted": false}')
    await publish(broker.port, (TOPIC, old), ("own", '{"w": 1}'), ack, retain=True)
    async with linked(plain(broker), [MqttDevice("a"), timeless]) as (link, heard):
        await until(lambda: link.received == 3)
    assert heard.samples == [("a", Sample(datetime(2026, 5, 1, tzinfo=UTC), 5.0))]
    assert (link.dropped, heard.answers) == ({"retained": 2}, [])


async def test_it_hears_again_after_a_broker_outage(broker):
    async with linked(plain(broker)) as (link, heard):
        broker.stop()
        await until(lambda: link.connection.fault)
        broker.start()
        await until(lambda: link.connection.connected)
        await publish(broker.port, ("leitwarte/s/assets/a/ack", '{"id": "c1", "accepted": false}'))
        assert await until(lambda: heard.answers) == [("a", "c1", "no reason given")]
        assert link.connection.fault is None


async def test_past_its_rate_limit_it_sheds_the_loud_and_still_hears_the_quiet(broker):
    devices = [MqttDevice("a"), MqttDevice("quiet")]
    async with linked(plain(broker), devices, most_per_s=10, elapsed_s=lambda: 0) as (link, heard):
        await publish(broker.port, *[(TOPIC, GOOD)] * 50, (TOPIC.replace("/a/", "/quiet/"), GOOD))
        await until(lambda: link.received == 51)
    assert (link.dropped, heard.samples[-1][0]) == ({"shed": 40}, "quiet")


async def test_the_embedded_broker_carries_both_ways_and_never_joins_a_stranger(broker):
    port = free_port()
    async with (
        linked(BrokerSettings("127.0.0.1", port, embedded=True)) as (link, heard),
        aiomqtt.Client("127.0.0.1", port) as device,
    ):
        await device.subscribe("leitwarte/s/assets/a/setpoint")
        await device.publish(TOPIC, GOOD)
        link.submit("a", COMMAND)
        assert json.loads((await anext(device.messages)).payload) == {
            "id": "c1",
            "time": "2026-06-01T12:00:00Z",
            "expires": "2026-06-01T12:01:00Z",
            "p_kw": 2.5,
            "q_kvar": None,
            "fallback_kw": 0,
            "reason": "schedule",
            "is_limit": False,
        }
        await until(lambda: heard.samples)
    async with linked(BrokerSettings("127.0.0.1", broker.port, embedded=True)) as (link, _):
        assert "cannot listen there" in link.connection.fault


async def test_the_embedded_broker_gives_retained_news_only_to_its_subscribers():
    port, phase = free_port(), "leitwarte/s/grid/phase"
    async with (
        linked(BrokerSettings("127.0.0.1", port, embedded=True)) as (link, _),
        aiomqtt.Client("127.0.0.1", port) as scada,
    ):
        link.announce("grid/phase", b"red", retain=True)
        await link.connection.drain()
        await scada.subscribe(phase)
        assert (await anext(scada.messages)).payload == b"red"
        async with aiomqtt.Client("127.0.0.1", port) as device:
            await device.subscribe("leitwarte/s/assets/a/setpoint")
            link.submit("a", COMMAND)
            assert (await anext(device.messages)).topic.value.endswith("/setpoint")


async def test_tls_and_credentials_are_both_checked(tmp_path):
    key, certificate, passwords = (
        tmp_path / "key.pem",
        tmp_path / "cert.pem",
        tmp_path / "passwords",
    )
    for command in (
        [
            *(require_program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes"),
            *("-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"),
            *("-keyout", key, "-out", certificate),
        ],
        [require_program("mosquitto_passwd"), "-b", "-c", passwords, "daemon", "right"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    config = (
        f"certfile {certificate}\nkeyfile {key}\nallow_anonymous false\npassword_file {passwords}"
    )

    async def fault(password, ca_file):
        tls = tls_context(ca_file, None, None)
        settings = BrokerSettings("127.0.0.1", broker.port, False, "daemon", password, tls)
        async with linked(settings) as (link, _):
            return link.connection.fault

    with Mosquitto(tmp_path, config) as broker:
        assert await fault("right", certificate) is None
        assert "Not authorized" in await fault("wrong", certificate)
        assert "certificate verify failed" in await fault("right", None)
