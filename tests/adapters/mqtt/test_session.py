"""What a real Mosquitto keeps for the daemon while a proxy cuts the line, or the daemon is down."""

import asyncio
import shutil
import time
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from unittest.mock import Mock

import paho.mqtt.client as paho
import pytest

from leitwarte_adapters.devices import Command, DeviceListener
from leitwarte_adapters.mqtt import BrokerSettings, JsonPath, Layout, MqttDevice, MqttLink
from leitwarte_adapters.mqtt.inbox import HELD_PER_TOPIC
from leitwarte_adapters.tasks import end_tasks
from tests.support.basics import ROOT, until
from tests.support.servers import Mosquitto

NOW = datetime(2026, 6, 1, 12, tzinfo=UTC)
READING = '{"time": "2026-06-01T12:00:00Z", "p_kw": %d}'
SHIPPED = "\n".join(
    line
    for line in (ROOT / "config/mosquitto/leitwarte.conf").read_text().splitlines()
    if not line.startswith(("allow_anonymous", "password_file", "acl_file"))
)


class Line:
    """A TCP proxy. It can swallow what the daemon sends, and be cut."""

    def __init__(self, broker_port):
        self.is_cut = self.swallows = False
        self.swallowed = b""
        self._broker_port, self._writers = broker_port, []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self._close()

    async def cut(self, connection):
        self.is_cut = True
        self._close()
        await until(lambda: not connection.connected)

    async def mend(self, connection):
        self.is_cut = self.swallows = False
        await until(lambda: connection.hurry() or connection.connected)

    def _close(self):
        while self._writers:
            self._writers.pop().close()

    async def _serve(self, reader, writer):
        with suppress(OSError):
            if not self.is_cut:
                back, onward = await asyncio.open_connection("127.0.0.1", self._broker_port)
                self._writers += [writer, onward]
                await asyncio.gather(self._pump(reader, onward, True), self._pump(back, writer))
        writer.close()

    async def _pump(self, reader, writer, from_daemon=False):
        while data := await reader.read(65536):
            if from_daemon and self.swallows:
                self.swallowed += data
            else:
                writer.write(data)
        writer.close()


class Sender:
    """A plain paho client, which also hears all that the daemon sends."""

    def __init__(self, port):
        self.heard = []
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _client, _data, message: self.heard.append(message.payload)
        self._client.connect("127.0.0.1", port)
        self._client.subscribe([("leitwarte/s/assets/+/setpoint", 1), ("leitwarte/s/answer", 1)])
        self._client.loop_start()
        self.send("ready", "")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, tail, payload, qos=1, retain=False):
        self._client.publish(f"leitwarte/s/{tail}", payload, qos, retain).wait_for_publish(10)


class Site:
    def __init__(self, port, folder, devices=(MqttDevice("a"),), most_per_s=1e9):  # noqa: B008
        folder.mkdir(exist_ok=True)
        self.got, self.listener = defaultdict(list), Mock(DeviceListener)
        self.link = MqttLink(
            "s",
            BrokerSettings("127.0.0.1", port),
            devices,
            self.listener,
            on_series=lambda name, payload: self.got[name].append(payload),
            now=lambda: NOW,
            elapsed_s=time.monotonic if most_per_s == 1e9 else lambda: 0,
            max_messages_per_s=most_per_s,
            session_dir=folder,
        )
        self.connection = self.link.connection
        self.link.listen("calls", self._on_call)
        self.link.listen("frequency", self.noting("frequency"), durable=False)
        self.link.listen("mark", self.noting("mark"))

    def noting(self, name):
        return lambda payload, _retained: self.got[name].append(payload)

    def _on_call(self, payload, _retained):
        self.got["calls"].append(payload)
        self.link.announce("answer", payload)

    async def caught_up(self, sender):
        """The broker keeps the order, so all that was sent before the mark has come."""
        sender.send("mark", "")
        await until(lambda: self.got.pop("mark", None))
        return dict(self.got)


@asynccontextmanager
async def running(*connections):
    tasks = [asyncio.create_task(each.run()) for each in connections]
    try:
        await until(lambda: all(each.connected for each in connections))
        yield
    finally:
        await end_tasks(*tasks)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path, SHIPPED) as server:
        yield server


@pytest.fixture
def sender(broker):
    with Sender(broker.port) as client:
        yield client


@pytest.fixture
async def line(broker):
    async with Line(broker.port) as proxy:
        yield proxy


async def test_calls_and_series_wait_out_a_cut_line_and_readings_do_not(line, sender, tmp_path):
    site = Site(line.port, tmp_path)
    async with running(site.connection):
        await line.cut(site.connection)
        sender.send("calls", "one", qos=0)
        sender.send("series/wind", "forecast", retain=True)
        sender.send("frequency", "50")
        sender.send("assets/a/telemetry", READING % 1)
        sender.send("assets/a/ack", '{"id": "c", "accepted": true}')
        await line.mend(site.connection)
        assert await site.caught_up(sender) == {"calls": [b"one"], "wind": [b"forecast"]}
        assert await until(lambda: sender.heard) == [b"one"]  # the call came before the SUBACK
    assert (site.listener.mock_calls, site.connection.sessions_lost) == ([], 0)


async def test_a_lost_acknowledgement_has_no_second_effect(line, sender, tmp_path):
    site = Site(line.port, tmp_path)
    async with running(site.connection):
        line.swallows = True
        sender.send("calls", "same")
        await until(lambda: site.got["calls"])
        await line.cut(site.connection)
        await line.mend(site.connection)
        assert await site.caught_up(sender) == {"calls": [b"same"]}
        sender.send("calls", "same")
        assert await site.caught_up(sender) == {"calls": [b"same", b"same"]}


async def test_calls_outlast_a_restart_of_daemon_and_broker(broker, tmp_path):
    first = Site(broker.port, tmp_path)
    with Sender(broker.port) as sender:
        async with running(first.connection):
            sender.send("calls", "before")
            await first.caught_up(sender)
        sender.send("calls", "meanwhile")
    broker.stop()
    broker.start()
    second = Site(broker.port, tmp_path)
    with Sender(broker.port) as sender:
        async with running(second.connection):
            assert await second.caught_up(sender) == {"calls": [b"meanwhile"]}
    assert second.connection.sessions_lost == 0


async def test_a_call_that_is_held_at_the_end_goes_to_the_next_run(broker, sender, tmp_path):
    first, second = Site(broker.port, tmp_path), Site(broker.port, tmp_path)
    with first.connection.holding_messages(durable_only=True):
        async with running(first.connection):
            sender.send("calls", "late")
            sender.send("frequency", "50")
            await until(lambda: first.got)
    async with running(second.connection):
        assert await second.caught_up(sender) == {"calls": [b"late"]}
    assert first.got == {"frequency": [b"50"]}


async def test_a_forgotten_session_is_counted(tmp_path):
    with Mosquitto(tmp_path) as forgetful:
        first, second = Site(forgetful.port, tmp_path), Site(forgetful.port, tmp_path)
        async with running(first.connection):
            assert first.connection.sessions_lost == 0
            forgetful.stop()
            forgetful.start()
            await until(lambda: first.connection.sessions_lost == 1)
        forgetful.stop()
        forgetful.start()
        async with running(second.connection):
            assert second.connection.sessions_lost == 1


async def test_a_damaged_session_file_counts_as_a_lost_session(broker, tmp_path):
    (tmp_path / "mqtt-session.json").write_text("[")
    site = Site(broker.port, tmp_path)
    async with running(site.connection):
        assert site.connection.sessions_lost == 1


async def test_topics_of_an_earlier_run_are_given_up(broker, sender, tmp_path):
    gone = MqttDevice("b", telemetry=Layout("leitwarte/s/own", {"p_kw": JsonPath.parse("$")}))
    async with running(Site(broker.port, tmp_path, [gone]).connection):
        pass
    site = Site(broker.port, tmp_path)
    async with running(site.connection):
        sender.send("own", "1")
        await site.caught_up(sender)
    assert site.link.received == 1


async def test_a_daemon_on_a_copy_of_the_state_has_its_own_session(broker, sender, tmp_path):
    one = Site(broker.port, tmp_path / "one")
    async with running(one.connection):
        shutil.copytree(tmp_path / "one", tmp_path / "other")
        other = Site(broker.port, tmp_path / "other")
        async with running(other.connection):
            sender.send("calls", "both")
            await until(lambda: one.got["calls"] == other.got["calls"] == [b"both"])


async def test_a_setpoint_that_missed_the_broker_is_reported_and_never_sent_late(
    line, sender, tmp_path
):
    def submit(command_id):
        site.link.submit("a", Command(command_id, NOW, NOW, 1.0, None, None, "test"))

    site = Site(line.port, tmp_path)
    async with running(site.connection):
        line.swallows = True
        submit("in flight")
        await until(lambda: b"in flight" in line.swallowed)
        submit("waiting")
        await line.cut(site.connection)
        submit("no broker")
        await line.mend(site.connection)
        submit("fresh")
        await site.connection.drain()
        assert [b"fresh" in each for each in await until(lambda: sender.heard)] == [True]
    lost = [call.args[1] for call in site.listener.on_lost.mock_calls]
    assert lost == ["in flight", "waiting", "no broker"]


async def test_an_attempt_that_a_frozen_broker_left_unanswered_is_dead(broker, sender, tmp_path):
    site = Site(broker.port, tmp_path)
    async with running(site.connection):
        pass
    sender.send("calls", "kept")
    broker.freeze()
    task = asyncio.create_task(site.connection.run())
    await until(lambda: site.connection.fault)
    await end_tasks(task)
    broker.thaw()
    successor = Site(broker.port, tmp_path)
    async with running(successor.connection):
        assert (await successor.caught_up(sender), site.got) == ({"calls": [b"kept"]}, {})


async def test_an_uplink_is_durable_and_held_with_the_sites_own(line, broker, sender, tmp_path):
    site = Site(broker.port, tmp_path)
    uplink = site.link.listen_at(BrokerSettings("127.0.0.1", line.port), "up", site.noting("up"))
    async with running(site.connection, uplink):
        with site.connection.holding_messages():
            await line.cut(uplink)
            sender.send("up", "order")
            await line.mend(uplink)
            await line.cut(uplink)  # it is held, so the broker sends it again
            await line.mend(uplink)
            assert not site.got
        assert site.got == {"up": [b"order"]}


async def test_a_hold_keeps_every_call_but_only_the_last_readings(broker, sender, tmp_path):
    site = Site(broker.port, tmp_path)
    async with running(site.connection):
        with site.connection.holding_messages():
            for number in range(50):
                sender.send("calls", str(number))
                sender.send("assets/a/telemetry", READING % number)
            site.link.announce("answer", b"")
            await site.connection.drain()  # the broker's answer comes after those messages
    assert site.got["calls"] == [b"%d" % number for number in range(50)]
    heard_kw = [call.args[1].p_kw for call in site.listener.on_sample.mock_calls]
    assert heard_kw == list(range(50 - HELD_PER_TOPIC, 50))


async def test_a_chattering_device_costs_only_its_own_readings(broker, sender, tmp_path):
    site = Site(broker.port, tmp_path, [MqttDevice("loud"), MqttDevice("a")], most_per_s=40)
    async with running(site.connection):
        for number in range(20):
            for _ in range(10):
                sender.send("assets/loud/telemetry", READING % number)
            sender.send("assets/a/telemetry", READING % number)
            sender.send("assets/loud/ack", '{"id": "c", "accepted": true}')
            for tail in ("calls", "series/wind", "frequency"):
                sender.send(tail, str(number))
        got = await site.caught_up(sender)
    heard = [call.args[0] for call in site.listener.on_sample.mock_calls]
    assert {name: len(each) for name, each in got.items()} == dict.fromkeys(
        ("calls", "wind", "frequency"), 20
    )
    assert (heard.count("a"), site.listener.on_answer.call_count) == (20, 20)
    assert site.link.dropped == {"shed": 200 - heard.count("loud")}
    assert heard.count("loud") <= 40
