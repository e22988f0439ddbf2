"""Delivery to real servers, through outages, kills, refusals and a full disk."""

import json
import random
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import httpx
import pytest

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.history import (
    HistoryUnavailableError,
    InfluxSettings,
    open_history,
    spool,
)
from leitwarte_adapters.history.database import copy_database
from leitwarte_adapters.history.spool import SPOOL_FILE
from tests.support.basics import free_port, wait_for
from tests.support.servers import InfluxDB, VictoriaMetrics

T0 = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=2)
SECOND = timedelta(seconds=1)
DAY = timedelta(days=1)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture
def up(server):
    server.start()
    return InfluxSettings(server.url, f"test-{uuid4()}")


@pytest.fixture
def down():
    return InfluxSettings(f"http://127.0.0.1:{free_port()}", "leitwarte")


def opened(state_dir, influx, limit_bytes=2**24):
    return closing(open_history("riverside", state_dir, influx, None, limit_bytes))


def record(history, seconds):
    for second in seconds:
        history.record("asset", "pv-1", T0 + second * SECOND, {"p_kw": second})
    history.flush()


def powers(history):
    wait_for(lambda: history.flush() or not history.status().pending)
    return [fields["p_kw"] for _, fields in history.read("asset", "pv-1", T0 - 99 * DAY, T0 + DAY)]


def ask(influx, statement):
    query = {"db": influx.bucket, "q": statement}
    return httpx.post(f"{influx.url}/query", params=query, trust_env=False).json()["results"][0]


def test_the_server_holds_the_documented_tags_and_float_fields(tmp_path, up):
    with opened(tmp_path, up) as history:
        record(history, [7])
        history.record("meter", "feeder 1", T0, {"u_pu": 1})
    keys = ask(up, "SHOW SERIES")["series"][0]["values"]
    assert keys == [["asset,asset=pv-1,site=riverside"], [r"meter,meter=feeder\ 1,site=riverside"]]
    assert ask(up, "SHOW FIELD KEYS FROM asset")["series"][0]["values"] == [["p_kw", "float"]]


def test_an_hour_of_outage_and_a_restart_lose_no_reading(tmp_path, server, up):
    with opened(tmp_path, up) as history:
        record(history, range(10))
        server.stop()
        for second in range(10, 3610, 10):
            record(history, range(second, second + 10))
        fault, *counts = history.status()
        assert fault == f"InfluxDB at {up.url} cannot be reached: Connection refused"
        assert counts == [10, 3600, 0, 0]
        with pytest.raises(HistoryUnavailableError, match="cannot be reached"):
            history.read("asset", "pv-1", T0, T0 + DAY)
    with opened(tmp_path, up) as history:
        assert history.status().pending == 3600
        record(history, [3610])
        server.start()
        assert powers(history) == list(range(3611))
        assert history.status() == (None, 3601, 0, 0, 0)
    with opened(tmp_path, up) as history:
        assert history.status().pending == 0


def test_the_backlog_does_not_overwrite_a_newer_value(tmp_path, down, up):
    with opened(tmp_path, down) as history:
        record(history, [0])
    with opened(tmp_path, up) as history:
        history.record("asset", "pv-1", T0, {"p_kw": 99})
        assert powers(history) == [99]


def test_a_kill_loses_nothing_that_was_flushed_nor_does_a_backup(tmp_path, down, up):
    script = f"""if True:
        import datetime, itertools, pathlib
        from leitwarte_adapters.history import InfluxSettings, open_history
        history = open_history("riverside", pathlib.Path({str(tmp_path)!r}), {down!r}, None, 2**24)
        for second in itertools.count():
            history.record("asset", "pv-1", {T0!r} + second * {SECOND!r}, dict(p_kw=second))
            history.flush()
            print(second, flush=True)
    """
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as daemon:
        try:
            wait_for(lambda: int(daemon.stdout.readline()) >= 10)
            (tmp_path / "backup").mkdir()
            copy_database(tmp_path / SPOOL_FILE, tmp_path / "backup" / SPOOL_FILE)
        finally:
            daemon.send_signal(signal.SIGKILL)
        last_flushed = max(map(int, daemon.stdout.read().split()), default=10)
    for state_dir, at_least in [(tmp_path / "backup", 10), (tmp_path, last_flushed)]:
        with opened(state_dir, up) as history:
            found = powers(history)
        assert found == list(range(len(found)))
        assert len(found) > at_least


def test_a_full_spool_drops_the_oldest_and_counts_them(tmp_path, down, up):
    with opened(tmp_path, down, limit_bytes=40_000) as history:
        for second in range(0, 20_000, 200):
            record(history, range(second, second + 200))
        _, _, pending, dropped, _ = history.status()
    assert 0 < dropped == 20_000 - pending < 20_000
    assert (tmp_path / "history-spool.sqlite").stat().st_size <= 40_000
    with opened(tmp_path, up) as history:
        assert powers(history) == list(range(dropped, 20_000))


def test_a_point_older_than_the_retention_does_not_block_the_others(tmp_path, up):
    ask(up, f'CREATE DATABASE "{up.bucket}" WITH DURATION 7d')
    with opened(tmp_path, up) as history:
        record(history, [*range(50), -30 * 86_400, *range(50, 100)])
        record(history, [100])
        assert powers(history) == list(range(101))
        assert history.status() == (None, 101, 0, 0, 1)
    note, line = (tmp_path / "history-refused.txt").read_text().splitlines()
    assert "beyond retention policy" in note
    assert line.startswith("asset,asset=pv-1,site=riverside p_kw=-2592000.0 ")


def test_many_refused_points_among_good_ones_are_counted_exactly(tmp_path, up):
    ask(up, f'CREATE DATABASE "{up.bucket}" WITH DURATION 7d')
    seconds = [*range(1000), *range(-3_000_000, -2_999_300)]
    random.Random(1).shuffle(seconds)
    with opened(tmp_path, up) as history:
        record(history, seconds)
        history.record("asset", "pv-1", datetime(9000, 1, 1, tzinfo=UTC), {"p_kw": 1})
        assert powers(history) == list(range(1000))
        assert history.status() == (None, 1000, 0, 0, 701)


def test_on_a_full_disk_points_go_straight_to_the_server(tmp_path, down, up, full_disk):
    with opened(tmp_path, down) as history:
        record(history, range(5))
    with opened(tmp_path, up) as history, full_disk():
        record(history, range(5, 10))
        record(history, range(10, 15))
        assert powers(history) == list(range(15))
        assert history.status() == (None, 15, 0, 0, 0)


def test_a_start_on_a_full_disk_still_delivers(tmp_path, up, full_disk):
    with full_disk(), opened(tmp_path, up) as history:
        record(history, range(5))
        assert powers(history) == list(range(5))


def test_without_disk_and_server_memory_holds_the_newest(
    tmp_path, down, up, full_disk, monkeypatch
):
    monkeypatch.setattr(spool, "MEMORY_LIMIT_BYTES", 2000)
    with opened(tmp_path, down) as history, full_disk():
        for second in range(0, 100, 10):
            record(history, range(second, second + 10))
        fault, _, pending, dropped, _ = history.status()
        assert "cannot be reached" in fault
        assert "history-spool.sqlite cannot be used" in fault
        assert (pending, dropped) == (30, 70)
    with opened(tmp_path, up) as history:  # there was room again by the time it was closed
        assert powers(history) == list(range(70, 100))


def test_a_damaged_spool_is_moved_aside(tmp_path, down, caplog):
    (tmp_path / "history-spool.sqlite").write_bytes(b"not a database" * 100)
    with opened(tmp_path, down) as history:
        record(history, range(5))
    with opened(tmp_path, down) as history:
        assert history.status().pending == 5
    assert (tmp_path / "history-spool.damaged").exists()
    assert "is damaged" in caplog.text


def test_a_spool_of_a_newer_format_is_refused(tmp_path, down):
    with closing(sqlite3.connect(tmp_path / "history-spool.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(BadInputError, match=r"history-spool\.sqlite has format version 2"):
        opened(tmp_path, down)


def test_points_wait_until_the_password_is_right(tmp_path):
    with InfluxDB(tmp_path, "auth-enabled = true") as server:
        wrong = InfluxSettings(server.url, "vpp", username="anna", password="wrong-secret")
        ask(wrong, "CREATE USER anna WITH PASSWORD 'right-secret' WITH ALL PRIVILEGES")
        with opened(tmp_path, wrong) as history:
            record(history, range(5))
            assert "status 401: authorization failed" in history.status().fault
            assert "secret" not in history.status().fault + repr(wrong)
        right = InfluxSettings(server.url, "vpp", username="anna", password="right-secret")
        with opened(tmp_path, right) as history:
            assert powers(history) == list(range(5))


def test_the_v2_route_delivers_after_an_outage(tmp_path):
    def exported():
        httpx.get(f"{server.url}/internal/force_flush", trust_env=False)
        query = {"match[]": '{__name__="asset_p_kw",site="riverside",asset="pv-1"}'}
        reply = httpx.get(f"{server.url}/api/v1/export", params=query, trust_env=False)
        blocks = [json.loads(line) for line in reply.text.splitlines()]
        return sorted(p for b in blocks for p in zip(b["timestamps"], b["values"], strict=True))

    server = VictoriaMetrics(tmp_path)
    with opened(tmp_path, InfluxSettings(server.url, "vpp", "org", "token")) as history:
        record(history, range(5))
        with server:
            record(history, range(5, 10))
            assert history.status() == (None, 10, 0, 0, 0)
            wait_for(lambda: len(exported()) == 10)
            assert exported() == [((T0.timestamp() + n) * 1000, n) for n in range(10)]
