"""What only the SQLite history does: thinning, its format version, and its own disk."""

import random
import sqlite3
import subprocess
import sys
from collections import defaultdict
from contextlib import closing
from datetime import UTC, datetime, timedelta
from statistics import fmean

import pytest

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.history import embedded, open_history, open_reader
from leitwarte_adapters.history.database import copy_database

T0 = datetime(2024, 5, 12, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
DAY = timedelta(days=1)


def opened(state_dir, retention_days=1):
    return closing(open_history("riverside", state_dir, None, retention_days, 0))


def everything(history, measurement="asset", key="pv-1"):
    return history.read(measurement, key, T0, T0 + 99 * DAY)


def test_old_points_become_quarter_hour_means_and_newer_ones_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded, "THIN_STEP_POINTS", 37)  # steps end within quarter-hours
    draw = random.Random(1)
    values, recent = defaultdict(lambda: defaultdict(list)), []
    with opened(tmp_path) as history:
        for second in range(0, 7200, 7):
            time = T0 + timedelta(seconds=second)
            fields = {"p_kw": draw.uniform(-500, 500)}
            if draw.random() < 0.2:
                fields["soc"] = draw.random()
            history.record("asset", "pv-1", time, fields)
            history.record("asset", "pv-2", time, {"p_kw": 1e6})
            if second >= 3600:
                recent.append((time, fields))
                continue
            for name, value in fields.items():
                values[T0 + second // 900 * 15 * MINUTE][name].append(value)
        history.flush()
        for _ in range(2):
            history.thin(T0 + DAY + 70 * MINUTE)
        rows = everything(history)
    assert rows[4:] == recent
    assert rows[:4] == [
        (quarter, {name: pytest.approx(fmean(series)) for name, series in fields.items()})
        for quarter, fields in values.items()
    ]


def test_a_late_point_joins_its_mean_and_text_keeps_its_last_value(tmp_path):
    with opened(tmp_path) as history:
        history.record("setpoint", "pv-1", T0, {"p_kw": 1, "reason": "zone", "held": True})
        history.record("setpoint", "pv-1", T0 + MINUTE, {"p_kw": 2, "reason": "07", "held": False})
        history.flush()
        history.thin(T0 + 2 * DAY)
        history.record("setpoint", "pv-1", T0 + 2 * MINUTE, {"p_kw": 6, "q_kvar": 4})
        history.flush()
        history.thin(T0 + 2 * DAY)
        assert everything(history, "setpoint") == [
            (T0, {"p_kw": 3, "q_kvar": 4, "reason": "07", "held": False})
        ]


@pytest.mark.parametrize("retention_days", [None, 1e12])
def test_without_a_retention_nothing_is_thinned(tmp_path, retention_days):
    with opened(tmp_path, retention_days) as history:
        history.record("asset", "pv-1", T0 + MINUTE, {"p_kw": 1})
        history.flush()
        history.thin(T0 + 9999 * DAY)
        assert everything(history) == [(T0 + MINUTE, {"p_kw": 1})]


def test_past_the_retention_the_file_grows_by_the_means_alone(tmp_path):
    sizes = []
    for day in range(5):
        with opened(tmp_path) as history:
            for second in range(0, 86_400, 10):
                time = T0 + timedelta(day, second)
                history.record("asset", "pv-1", time, {"p_kw": second / 7})
            history.flush()
            history.thin(T0 + (day + 1) * DAY)
        sizes.append((tmp_path / "history.sqlite").stat().st_size)
    assert sizes[4] - sizes[1] < 0.1 * sizes[0]


def test_points_wait_in_memory_while_the_disk_is_full(tmp_path, full_disk):
    with opened(tmp_path) as history:
        with full_disk():
            for minute in range(3):
                history.record("asset", "pv-1", T0 + minute * MINUTE, {"p_kw": minute})
                history.flush()
                history.thin(T0 + 9 * DAY)
            fault, *counts = history.status()
        assert "history.sqlite cannot be written" in fault
        assert counts == [0, 3, 0, 0]
        history.flush()
        assert history.status() == (None, 3, 0, 0, 0)
        assert [fields["p_kw"] for _, fields in everything(history)] == [0, 1, 2]


def test_a_damaged_file_is_reported_and_left_alone(tmp_path):
    (tmp_path / "history.sqlite").write_bytes(b"not a database" * 100)
    with opened(tmp_path) as history:
        assert "not a database" in history.status().fault
    assert (tmp_path / "history.sqlite").read_bytes() == b"not a database" * 100


def test_a_newer_format_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(BadInputError, match=r"format version 2.*Upgrade"):
        opened(tmp_path)
    with pytest.raises(BadInputError, match="format version 2"):
        everything(open_reader("riverside", tmp_path, None))


def test_copies_made_beside_a_writer_hold_whole_flushes_and_so_does_a_kill(tmp_path):
    script = f"""if True:
        import datetime, itertools, pathlib
        from leitwarte_adapters.history import open_history
        history = open_history("riverside", pathlib.Path({str(tmp_path)!r}), None, None, 0)
        for minute in itertools.count():
            for measurement in ("asset", "setpoint"):
                history.record(measurement, "pv-1", {T0!r} + minute * {MINUTE!r}, dict(p_kw=minute))
            history.flush()
            print(flush=True)
    """
    copies = [tmp_path / f"backup-{number}" for number in range(5)]
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as daemon:
        try:
            for copy in copies:
                daemon.stdout.readline()
                copy.mkdir()
                copy_database(tmp_path / embedded.HISTORY_FILE, copy / embedded.HISTORY_FILE)
        finally:
            daemon.kill()
    assert [path.name for path in copies[0].iterdir()] == ["history.sqlite"]
    for number, state_dir in enumerate([*copies, tmp_path]):
        with opened(state_dir) as history:
            rows = everything(history)
            assert rows == everything(history, "setpoint")
        assert [fields["p_kw"] for _, fields in rows] == list(range(len(rows)))
        assert len(rows) >= max(number, 1)
