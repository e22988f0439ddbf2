"""How late cycles come, and how much memory is taken, while something slow or huge is asked for.

    python -m benchmarks.disturbance

Each load meets a fresh daemon with a generated day of readings. A cycle's time is taken from
outside: a setpoint that lives for two cycles is sent again in each.
"""

import gzip
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import psutil

from benchmarks.harness import generated_fleet, resting, scratch
from leitwarte.kernel.ledger import LEDGER_FILE, Ledger
from leitwarte.model.slots import Slots
from leitwarte_adapters.history import open_history
from tests.support.running import PahoDevices, RunningSite, midday_zone
from tests.support.servers import Mosquitto

ASSETS = generated_fleet(20, batteries=1)
CYCLE_S = 0.5
ZONE = ZoneInfo(midday_zone())
BOMB = gzip.compress(b'{"data":[' + b"{}," * 7_900_000 + b"{}]}")
YESTERDAY = datetime.now(ZONE).date() - timedelta(days=1)

Load = Callable[[RunningSite, PahoDevices], str]


def nothing(_site: RunningSite, _devices: PahoDevices) -> str:
    time.sleep(8)
    return ""


def packed_json(site: RunningSite, devices: PahoDevices) -> str:
    devices.client.publish("leitwarte/test/series/day_ahead", BOMB, qos=1)
    time.sleep(8)
    while not (refusal := site.alarms().get("series:day_ahead")):
        time.sleep(1)
    return refusal


def six_exports(site: RunningSite, _devices: PahoDevices) -> str:
    route = f"/api/v1/export/readings?asset=pv-0&format=xlsx&day={YESTERDAY}"
    with ThreadPoolExecutor(6) as clients:
        answers = clients.map(lambda _: site.api.get(route, timeout=600), range(6))
        return f"statuses {dict(Counter(each.status_code for each in answers))}"


def eight_history_requests(site: RunningSite, _devices: PahoDevices) -> str:
    with ThreadPoolExecutor(8) as clients:
        for _ in range(8):
            clients.submit(site.api.get, "/api/v1/assets/pv-0/history", timeout=8)
        time.sleep(2)
        began_s = time.monotonic()
        wish = {"p_kw": 10, "minutes": 5, "reason": "benchmark"}
        answer = site.api.post("/api/v1/assets/pv-1/override", json=wish, timeout=120)
        return f"override: status {answer.status_code} in {time.monotonic() - began_s:.2f} s"


def store_readings(state_dir: Path) -> None:
    """One a second, for all of yesterday."""
    state_dir.mkdir()
    Ledger(state_dir / LEDGER_FILE, "test").close()
    history = open_history("test", state_dir, None, None, 1_000_000)
    start = Slots.of_day(YESTERDAY, ZONE).start
    for second in range(86_400):
        fields = {"p_kw": 60 + second % 7, "q_kvar": 0.5, "available_kw": 70.0}
        history.record("asset", "pv-0", start + timedelta(seconds=second), fields)
    history.close()


class Observer:
    """Plays the devices, and samples the memory of the daemon and of its children."""

    def __init__(self, site: RunningSite, devices: PahoDevices) -> None:
        self._daemon, self._devices = psutil.Process(site.process.pid), devices
        self._done, self._thread = threading.Event(), threading.Thread(target=self._run)
        self.daemon_mb = self.together_mb = 0.0

    def __enter__(self) -> "Observer":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _run(self) -> None:
        for sample in count():
            if sample % 50 == 0:
                for asset_id, p_kw in resting(ASSETS):
                    self._devices.report(asset_id, p_kw=p_kw, soc=0.5)
            with suppress(psutil.NoSuchProcess):
                own = self._daemon.memory_info().rss
                children = sum(each.memory_info().rss for each in self._daemon.children())
                self.daemon_mb = max(self.daemon_mb, own / 1e6)
                self.together_mb = max(self.together_mb, (own + children) / 1e6)
            if self._done.wait(0.02):
                return


def measure(load: Load, folder: Path, broker: Mosquitto, **tables: Any) -> None:
    with (
        RunningSite(
            folder,
            *ASSETS,
            site={"mode": "automatic", "cycle_s": CYCLE_S, "setpoint_ttl_s": 2 * CYCLE_S},
            control={"response_s": 3600},  # these devices do not follow setpoints
            mqtt={"url": broker.url},
            **tables,
        ) as site,
        PahoDevices(broker.port) as devices,
        Observer(site, devices) as seen,
    ):
        time.sleep(2)
        site.override("battery-0", 10).raise_for_status()
        time.sleep(1)
        outcome = load(site, devices)
        time.sleep(2 * CYCLE_S)
        sent = (each for each in devices.setpoints[:] if each["asset"] == "battery-0")
        times_s = [datetime.fromisoformat(each["time"]).timestamp() for each in sent]
    late_ms = 1000 * np.maximum(np.diff(times_s) - CYCLE_S, 0)
    print(
        f"{load.__name__.replace('_', ' ')}: {len(late_ms)} cycles, late by "
        f"{np.median(late_ms):.0f} ms in the median and {late_ms.max():.0f} ms at worst; "
        f"{seen.daemon_mb:.0f} MB, {seen.together_mb:.0f} MB with its children\n  {outcome}",
        flush=True,
    )


def main() -> None:
    with scratch() as folder, Mosquitto(folder) as broker:
        for load in (nothing, packed_json, six_exports, eight_history_requests):
            with scratch() as own, socket.create_server(("127.0.0.1", 0)) as frozen:
                tables = {}
                if load is six_exports:
                    store_readings(own / "state")
                if load is eight_history_requests:
                    url = f"http://127.0.0.1:{frozen.getsockname()[1]}"
                    tables["influxdb"] = {"url": url, "bucket": "test"}
                measure(load, own, broker, **tables)


if __name__ == "__main__":
    main()
