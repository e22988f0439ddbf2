"""A program that knows Leitwarte from outside only: its commands, HTTP, MQTT and the bench."""

import asyncio
import csv
import json
import re
import shlex
import tarfile
import tomllib
from contextlib import AsyncExitStack, asynccontextmanager, chdir
from datetime import timedelta
from pathlib import Path

import paho.mqtt.client as paho
import tomli_w
from typer.testing import CliRunner

from leitwarte.cli.main import app
from leitwarte_sim.bench.daemon_process import DaemonProcess
from tests.releases.shapes import merged, shape_of
from tests.support.answers import api_routes, check
from tests.support.api import bare_app
from tests.support.basics import free_port, until, wait_for
from tests.support.running import TOKEN, simulating
from tests.support.servers import ScriptedHttp

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
TOPICS = "leitwarte/village/"
CYCLE = timedelta(minutes=1)


def unpack(release, folder):
    """The release's site, with its state."""
    with tarfile.open(release / "generated-site.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


def read(path):
    return (tomllib if path.suffix == ".toml" else json).loads(path.read_text())


def command(folder, line):
    """What the command prints with `--json`."""
    with chdir(folder):
        done = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, f"{line}: {done.output}"
    return json.loads(done.stdout)


def with_free_ports(site_file, link, **tables):
    """A copy of the site file, whose one Modbus device is at `link`."""
    site = read(site_file) | tables
    site["http"] = {"listen": f"127.0.0.1:{free_port()}"}
    site["mqtt"] = {"url": f"mqtt://127.0.0.1:{free_port()}", "embedded": True}
    next(asset for asset in site["assets"] if asset["id"] == "store")["link"] = link
    copy = site_file.with_suffix(".local.toml")
    copy.write_text(tomli_w.dumps(site))
    return copy


class Client:
    """Talks to a daemon whose clock it moves, and notes the shape of all that it hears."""

    def __init__(self, folder, daemon):
        self.folder, self.daemon = folder, daemon
        self.script, self.tokens = read(folder / "client.toml"), read(folder / "tokens.json")
        self.now = self.script["resumes"]
        self.answers, self.heard = {}, []
        self._kept, self._outbox = {}, []
        self.mqtt = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.mqtt.on_message = lambda _client, _data, message: self.heard.append(message)

    async def subscribe(self, port):
        await self._step(broker=True)
        subscribed = []
        self.mqtt.on_subscribe = lambda *_: subscribed.append(True)
        self.mqtt.connect("127.0.0.1", port)
        self.mqtt.loop_start()
        topics = ("assets/+/setpoint", "grid/#", "reserve/answers/#")
        self.mqtt.subscribe([(TOPICS + topic, 0) for topic in topics])
        await until(lambda: subscribed)

    async def _step(self, **step):
        elapsed_s = (self.now - self.script["resumes"]).total_seconds()
        return await self.daemon.exchange(time=self.now.isoformat(), elapsed_s=elapsed_s, **step)

    async def cycle(self):
        """The devices repeat their last readings, and the daemon runs a cycle."""
        self.now += CYCLE
        await self._step(broker=True)
        readings = read(self.folder / "telemetry.json")
        messages = [(key, fields | {"time": self.now.isoformat()}) for key, fields in readings]
        messages, self._outbox = messages + self._outbox, []
        for topic, fields in messages:
            self.mqtt.publish(TOPICS + topic, json.dumps(fields))
        await self._step(messages=len(messages))
        # The broker keeps the order, so what it passes on after this was published later.
        self.mqtt.publish(TOPICS + "grid/marker", marker := json.dumps(self.now.isoformat()))
        await until(lambda: any(each.payload.decode() == marker for each in self.heard))

    def topics(self):
        found = {}
        for message in self.heard:
            topic = message.topic.removeprefix(TOPICS)
            topic = re.sub(r"(?<=assets/)[^/]+|(?<=changes/).+|(?<=answers/).+", "<id>", topic)
            found[topic] = merged(found.get(topic), shape_of(json.loads(message.payload)))
        return {topic: shape for topic, shape in found.items() if topic != "grid/marker"}

    async def get(self, route, **options):
        return await self.ask(f"GET {route}", **options)

    async def ask(self, ask, body=None, text=None, file=None, token=TOKEN, user=None):
        """The answer: JSON, a stream's first event, or a table's columns."""
        method, route = self._filled(ask).split()
        async with self.daemon.api.stream(
            method,
            route if route.startswith("/") else f"/api/v1/{route}",
            json=self._filled(body),
            content=(self.folder / file).read_bytes() if file else text,
            headers={"authorization": f"Bearer {self.tokens.get(user) or self._filled(token)}"},
        ) as response:
            assert response.is_success, f"{ask}: {response.status_code} {await response.aread()}"
            content = await _first_content(response)
        kind, path = response.headers.get("content-type", ""), response.url.path
        check(api_routes(bare_app().routes), method, path, response.status_code, kind, content)
        answer = _parsed(kind, content.decode("utf-8-sig"))
        label = f"{ask} -> {response.status_code}"
        self.answers[label] = merged(self.answers.get(label), shape_of(answer))
        return answer

    def _filled(self, value):
        if isinstance(value, dict):
            return {key: self._filled(each) for key, each in value.items()}
        if isinstance(value, list):
            return [self._filled(each) for each in value]
        if isinstance(value, str) and (found := re.search(r"\$\{(\w+)#(\w+)\}", value)):
            part = self._kept[found[1]][found[2]]
            return part if found[0] == value else value.replace(found[0], str(part))
        return value

    async def stored(self):
        return {route: await self.get(route) for route in self.script["stored"]}

    async def use_everything(self):
        await self.cycle()
        for requests in (self.script["requests"], self.script["last_requests"]):
            for route in (*self.script["stored"], *self.script["reads"]):
                await self.get(route)
            for request in requests:
                await self._make(**request)

    async def _make(self, cycle=False, publish=None, **request):
        name = request.pop("as", None)
        if publish:
            self._outbox.append((publish, request["body"]))
        else:
            answer = await self.ask(**request)
            if name:
                self._kept[name] = answer[0] if isinstance(answer, list) else answer
        if cycle:
            await self._await_battery()
            await self.cycle()

    async def _await_battery(self):
        """It runs by the wall clock, and would seem to ignore its setpoint for a whole cycle."""
        headers = {"authorization": f"Bearer {TOKEN}"}
        asset = (await self.daemon.api.get("/api/v1/assets/store", headers=headers)).json()
        asked_kw, probe = asset["setpoint"]["p_kw"], f"probe {self.field['devices']['store']}"
        await asyncio.to_thread(
            wait_for, lambda: abs(command(self.folder, probe)["p_kw"] - asked_kw) < 0.1
        )


async def _first_content(response):
    """The body, or a stream's first event."""
    if "event-stream" in response.headers.get("content-type", ""):
        async for line in response.aiter_lines():
            if line.startswith("data:"):
                return line.encode()
    return await response.aread()


def _parsed(kind, text):
    if "event-stream" in kind:
        return json.loads(text.removeprefix("data:"))
    if "csv" in kind:
        return dict.fromkeys(next(csv.reader(text.splitlines()), ()))
    return json.loads(text) if "json" in kind and text else None


@asynccontextmanager
async def running(folder, **tables):
    """`leitwarte run` on the site in `folder`, before its first cycle, and a client for it."""
    async with AsyncExitStack() as stack:
        link = f"sunspec://127.0.0.1:{free_port()}/1"
        field = stack.enter_context(simulating(with_free_ports(folder / "battery.toml", link)))
        webhook = stack.enter_context(ScriptedHttp(lambda _: (200, b"")))
        (folder / "webhook-url").write_text(webhook.url)
        tables["alarms"] = {"webhooks": [{"name": "chat", "url_file": "webhook-url"}]}
        site_file = with_free_ports(folder / "site.toml", field["devices"]["store"], **tables)
        site = read(site_file)
        daemon = DaemonProcess(site_file, f"http://{site['http']['listen']}", TOKEN)
        stack.push_async_callback(daemon.close)
        client = Client(folder, daemon)
        client.field, client.webhook = field, webhook
        await daemon.start((client.now, 0))
        stack.callback(client.mqtt.loop_stop)
        stack.callback(client.mqtt.disconnect)
        await client.subscribe(int(site["mqtt"]["url"].rpartition(":")[2]))
        yield client
