"""Scenarios on a user's site: its history can be replayed, and nothing of it is touched."""

from datetime import UTC, datetime, timedelta

import pytest

from leitwarte.bench.hil import Options
from leitwarte.bench.hil.reading import read_trial
from leitwarte.model.errors import InputError
from leitwarte_adapters.history import open_history
from tests.support.basics import free_port

START = datetime(2026, 3, 2, 9, tzinfo=UTC)
SITE = """
site = { name = "yard", stale_after_s = 12 }
market = { exchange = "files", lot_kw = 0 }
assets = [
    { id = "roof", kind = "pv", rated_kw = 500, link = "sunspec://127.0.0.1:1/1" },
    { id = "store", kind = "battery", rated_kw = 100, capacity_kwh = 200 },
]
meters = [{ id = "busbar" }]
"""
REPLAY = """
site = "site.toml"
start = 2026-03-02T10:00:00
duration = "2m"
cycle = "5s"
replay = "{mode}"
events = [{{ at = "100s", kind = "override", device = "roof", p_kw = 50 }}]
expect = [
    {{ after = "60s", within = "30s", value = "store.quality", equals = "stale" }},
    {{ value = "roof.reported_kw", at_least = 0 }},
    {{ value = "store.soc", equals = 0.8, tolerance = 0.01 }},
    {{ after = "10s", value = "busbar.quality", equals = "good" }},
    {{ within = "0s", value = "busbar.p_kw", at_least = 0 }},
]
"""


def files_in(folder):
    """SQLite leaves its own helpers beside a file that has been read."""
    found = (path for path in folder.rglob("*") if not path.name.endswith(("-shm", "-wal")))
    return {path: path.is_file() and path.read_bytes() for path in found}


@pytest.fixture
def recorded(write, tmp_path):
    """PV that rises by 1 kW each second, a battery that falls silent, a meter of voltage only."""
    write(SITE, "site.toml")
    (tmp_path / "state").mkdir()
    history = open_history("yard", tmp_path / "state", None, None, 10**6)
    for second in range(0, 125, 5):
        time = START + timedelta(seconds=second)
        history.record("asset", "roof", time, {"p_kw": 100.0 + second})
        history.record("meter", "busbar", time, {"u_pu": 1.02})
        if second <= 40:
            history.record("asset", "store", time, {"p_kw": 0.0, "soc": 0.8})
    history.close()


def test_recorded_readings_are_repeated_whatever_the_daemon_asks(recorded, play, write, tmp_path):
    path = write(REPLAY.format(mode="readings"))
    before = files_in(tmp_path)
    result = play(path)
    assert [each.outcome for each in result.verdicts] == [*["passed"] * 4, "failed"]
    assert "no data" in result.verdicts[-1].detail  # a power that was not recorded is not zero
    assert result.trace.values["roof.reported_kw"] == pytest.approx(range(100, 225, 5), abs=0.05)
    assert files_in(tmp_path) == before


def test_under_recorded_conditions_devices_obey(recorded, play, write):
    result = play(write(REPLAY.format(mode="conditions")))
    assert result.failures == []
    assert result.trace.values["roof.p_kw"] == pytest.approx([*range(100, 205, 5), *[50] * 4])


def test_a_replay_of_a_time_without_readings_is_refused(recorded, write, tmp_path):
    path = write(REPLAY.format(mode="readings").replace("03-02", "03-03"))
    with pytest.raises(InputError, match="replay: the history has no reading from 2026-03-03T09"):
        read_trial(path, Options(), tmp_path)


def test_the_sites_feeds_broker_database_and_exchange_are_left_alone(play, write, tmp_path):
    nobody = f"127.0.0.1:{free_port()}"
    write(
        f"""
        site.name = "yard"
        market = {{ exchange = "files", lot_kw = 0 }}
        mqtt = {{ url = "mqtt://{nobody}", username = "u", password_env = "NOT_SET" }}
        influxdb = {{ url = "http://{nobody}", token_env = "NOT_SET" }}
        series.intraday.feed = "http://{nobody}/prices.csv"
        series.weather = {{ feed = "open-meteo", base_url.open-meteo = "http://{nobody}" }}
        [[assets]]
        id = "roof"
        kind = "pv"
        rated_kw = 500
        forecast = "weather"
        latitude = 50
        longitude = 8
        [[assets]]
        id = "mill"
        kind = "wind"
        rated_kw = 500
        forecast = "weather"
        latitude = 50
        longitude = 8
        """,
        "site.toml",
    )
    path = write("""
        site = "site.toml"
        start = 2026-06-15T23:00:00
        duration = "2s"
        expect = [
            { value = "daemon.orders", at_least = 1 },
            { value = "daemon.alarms", equals = 0 },
        ]
    """)
    before = files_in(tmp_path)
    result = play(path)
    assert result.failures == []
    assert result.notes == ["These series are generated: intraday, weather, weather-wind."]
    assert files_in(tmp_path) == before
