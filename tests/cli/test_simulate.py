import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from leitwarte.kernel.loading import load_site
from leitwarte_adapters.history import open_history
from tests.support.basics import free_port, leitwarte

START = datetime(2026, 3, 2, 9, tzinfo=UTC)


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "site.toml").write_text(f"""
        site.name = "yard"
        mqtt.url = "mqtt://127.0.0.1:{free_port()}"
        [[assets]]
        id = "boiler"
        kind = "biomass"
        rated_kw = 400
        link = "sunspec://127.0.0.1:{free_port()}/1"
    """)
    return tmp_path / "site.toml"


@pytest.fixture
def recorded(tmp_path):
    """321 kW for the first hour, then 123 kW."""
    (tmp_path / "state").mkdir()
    history = open_history("yard", tmp_path / "state", None, None, 10**6)
    for minute in range(120):
        p_kw = 321.0 if minute < 60 else 123.0
        history.record("asset", "boiler", START + timedelta(minutes=minute), {"p_kw": p_kw})
    history.close()


@contextmanager
def simulating(*arguments):
    command = [sys.executable, "-m", "leitwarte", "simulate", *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


def probed_kw(link):
    return json.loads(leitwarte("probe", link, "--json").stdout)["p_kw"]


def test_a_site_on_loopback_is_served_where_its_file_says(site_file):
    link = load_site(site_file).assets["boiler"].link
    with simulating(site_file) as served:
        assert served == {"site": str(site_file), "devices": {"boiler": link}}
        assert probed_kw(link) == pytest.approx(200, rel=0.01)


def test_a_replay_serves_the_recorded_readings_apart_from_the_real_site(site_file, recorded):
    real = load_site(site_file)
    with simulating(
        site_file, "--replay", "2026-03-02T11:05", "--to", "2026-03-02T11:30"
    ) as served:
        assert probed_kw(served["devices"]["boiler"]) == pytest.approx(123)  # local time is UTC + 1
    apart = load_site(site_file.with_name("site.simulated.toml"))
    assert apart.assets["boiler"].link == served["devices"]["boiler"] != real.assets["boiler"].link
    assert apart.mqtt.url != real.mqtt.url
    assert apart.site.state_dir != real.site.state_dir


def test_a_replay_ends_by_itself(site_file, recorded):
    span = ("--replay", "2026-03-02T09:00:00Z", "--to", "2026-03-02T09:00:01Z")
    assert leitwarte("simulate", site_file, *span, timeout=60).returncode == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--replay", "2026-03-02"), "--replay and --to go together"),
        (("--replay", "noon", "--to", "2026-03-02"), "--replay: 'noon' is no time"),
        (("--replay", "2026-03-02", "--to", "2026-03-01"), "--to: 2026-03-01 is not after"),
        (("--replay", "2026-03-02", "--to", "2026-03-03"), "there is no history at"),
    ],
)
def test_a_replay_that_cannot_be_is_refused(site_file, options, cause):
    done = leitwarte("simulate", site_file, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
