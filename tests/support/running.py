"""A real `leitwarte run` on the wall clock, and a plain paho client to play its devices."""

import json
import os
import ssl
import subprocess
import sys
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import httpx
import paho.mqtt.client as paho

from leitwarte.model.slots import Slots, slot_start
from tests.support.basics import free_port, wait_for
from tests.support.sites import write_site

TOKEN = "test-token"


def slots_around_now():
    return Slots(slot_start(datetime.now(UTC)) - timedelta(days=1), 3 * 96 + 8)


def midday_zone():
    """A zone in which the local day has hours to go, whenever the test runs."""
    return f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"


class RunningSite:
    def __init__(self, folder, *assets, environment=None, **tables):
        self.http_port = free_port()
        tables["http"] = {"listen": f"127.0.0.1:{self.http_port}", **tables.get("http", {})}
        self.tables, certificate = tables, tables["http"].get("cert_file")
        tables["site"] = {"cycle_s": 0.2, "timezone": midday_zone(), **tables.get("site", {})}
        tables.setdefault("mqtt", {"url": f"mqtt://127.0.0.1:{free_port()}", "embedded": True})
        self.broker_port = int(tables["mqtt"]["url"].rpartition(":")[2])
        self.path, self.log = write_site(folder, *assets, **tables), folder / "daemon.log"
        self.environment = os.environ | {"LEITWARTE_ADMIN_TOKEN": TOKEN} | (environment or {})
        self.api = httpx.Client(
            base_url=f"{'https' if certificate else 'http'}://127.0.0.1:{self.http_port}",
            verify=ssl.create_default_context(cafile=certificate),
            headers={"authorization": f"Bearer {TOKEN}"},
            timeout=30,
        )
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self.api.close()

    def start(self, meanwhile=lambda: None):
        with self.log.open("ab") as log:
            command = [sys.executable, "-m", "leitwarte", "run", self.path]
            self.process = subprocess.Popen(command, stderr=log, env=self.environment)
        try:
            meanwhile()
            wait_for(self._ready, 60)
        except BaseException:
            self.stop()
            raise

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def get(self, route):
        return self.api.get(f"/api/v1/{route}").json()

    def asset(self, asset_id):
        return next(each for each in self.get("assets") if each["id"] == asset_id)

    def alarms(self):
        return {each["key"]: each["message"] for each in self.get("alarms") if each["active"]}

    def metric(self, name):
        lines = self.api.get("/metrics").text.splitlines()
        return next(
            float(line.split()[-1]) for line in lines if line.startswith(f"leitwarte_{name} ")
        )

    def override(self, asset_id, p_kw, **more):
        wish = {"p_kw": p_kw, "minutes": 10, "reason": "test", **more}
        return self.api.post(f"/api/v1/assets/{asset_id}/override", json=wish)

    def _ready(self):
        assert self.process.poll() is None, self.log.read_text()
        with suppress(httpx.TransportError):
            return self.api.get("/readyz").status_code == 200
        return False


@contextmanager
def simulating(site_file):
    command = [sys.executable, "-m", "leitwarte", "simulate", site_file, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.terminate()


class PahoDevices:
    """Knows the topics from the manual, and nothing of the project's code."""

    def __init__(self, port):
        self.setpoints = []
        self.subscribed = False
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda *_: self.client.subscribe(
            "leitwarte/test/assets/+/setpoint"
        )
        self.client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        self.client.on_message = lambda _client, _data, message: self.setpoints.append(
            json.loads(message.payload) | {"asset": message.topic.split("/")[3]}
        )
        self.client.connect_async("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        wait_for(lambda: self.subscribed)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def report(self, asset_id, **fields):
        message = json.dumps({"time": datetime.now(UTC).isoformat(), **fields})
        self.client.publish(f"leitwarte/test/assets/{asset_id}/telemetry", message)
