"""What the daemon's benchmarks share: a generated fleet, a cheap publisher, and measuring."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.kernel.ledger import LEDGER_FILE, Ledger
from leitwarte.model.market import Fill, Order
from leitwarte.model.slots import SLOT
from tests.support.running import RunningSite, slots_around_now
from tests.support.servers import Mosquitto
from tests.support.sites import series_csv

PV_KW = 60.0
QUEUES = "max_queued_messages 100000"


@contextmanager
def scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="leitwarte-benchmark-") as name:
        yield Path(name)


class Publisher:
    """Writes MQTT packets straight to the socket, to leave the processor to what is measured."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        self._socket.recv(4)
        self.sent = 0

    def report(self, readings: Sequence[tuple[str, float]]) -> None:
        stamp, packets = datetime.now(UTC).isoformat(), []
        for asset_id, p_kw in readings:
            topic = f"leitwarte/test/assets/{asset_id}/telemetry".encode()
            body = len(topic).to_bytes(2) + topic
            body += f'{{"time":"{stamp}","p_kw":{p_kw},"q_kvar":0.5,"soc":0.5}}'.encode()
            packets.append(bytes([0x30, len(body) % 128 | 128, len(body) // 128]) + body)
        self._socket.sendall(b"".join(packets))
        self.sent += len(readings)

    def stream(self, fleet: Sequence[tuple[str, float]], per_s: float, seconds: float) -> None:
        """The assets report in turn, in a burst every 20 ms."""
        began_s, first = time.monotonic(), self.sent
        while self.sent - first < int(per_s * seconds):
            time.sleep(0.02)
            due = first + int(per_s * min(time.monotonic() - began_s, seconds))
            due = min(due, self.sent + len(fleet))  # no asset twice with one stamp
            self.report([fleet[number % len(fleet)] for number in range(self.sent, due)])


def generated_fleet(count: int, batteries: int) -> list[dict[str, Any]]:
    store = {"kind": "battery", "rated_kw": 1000, "capacity_kwh": 4000, "cost_eur_per_mwh": 10}
    plant = {"kind": "pv", "rated_kw": 100, "forecast": "sun"}
    return [{"id": f"battery-{n}", **store} for n in range(batteries)] + [
        {"id": f"pv-{n}", **plant} for n in range(count - batteries)
    ]


def resting(assets: Sequence[dict[str, Any]]) -> list[tuple[str, float]]:
    return [(each["id"], PV_KW if each["kind"] == "pv" else 0.0) for each in assets]


def trading_site(
    folder: Path, broker: Mosquitto, assets: Sequence[dict[str, Any]], **tables: Any
) -> RunningSite:
    """An automatic site that has sold its forecast, so that every cycle tracks a position."""
    slots = slots_around_now()
    (folder / "prices.csv").write_text(series_csv(50, slots))
    (folder / "sun.csv").write_text(series_csv(PV_KW / 100, slots, "kW"))
    sold_kw = Decimal(
        sum(each["rated_kw"] for each in assets if each["kind"] == "pv") * PV_KW / 100
    )
    orders = [
        Order(str(n), "day_ahead", start, start + SLOT, sold_kw, Decimal(50), slots.start, "", True)
        for n, start in enumerate(slots)
    ]
    (folder / "state").mkdir()
    ledger = Ledger(folder / "state" / LEDGER_FILE, "test")
    store = PlanStore(ledger)
    store.add_orders(orders, slots.start)
    store.add_fills([Fill(o.id, o.id, o.p_kw, Decimal(50)) for o in orders], slots.start)
    ledger.close()
    series = {"day_ahead": {"file": "prices.csv"}, "sun": {"file": "sun.csv", "capacity_kw": 1}}
    return RunningSite(
        folder,
        *assets,
        site={"mode": "automatic", "cycle_s": 1.0},
        control={"response_s": 3600},  # the publisher's devices do not follow setpoints
        mqtt={"url": broker.url},
        series=series,
        **tables,
    )


@contextmanager
def peer(name: str, *arguments: object) -> Iterator["subprocess.Popen[str]"]:
    """One of the bare programs in `peers`, once it is ready."""
    command = [sys.executable, "-m", "benchmarks.peers", name, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            process.stdout.readline()
            yield process
        finally:
            process.terminate()


def cpu_s(pid: int) -> float:
    times = psutil.Process(pid).cpu_times()
    return times.user + times.system


def peak_mb(pid: int) -> float:
    """The highest resident memory of a process, plus that of its children."""
    pids = [pid, *(child.pid for child in psutil.Process(pid).children())]
    lines = (
        line for each in pids for line in Path(f"/proc/{each}/status").read_text().splitlines()
    )
    return sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6
