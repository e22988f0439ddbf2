"""`leitwarte run` as an operator starts it, against servers and clients that are not ours."""

import json
import socket
import subprocess
from datetime import UTC, datetime

import httpx
import numpy as np

from tests.support.basics import free_port, leitwarte, wait_for
from tests.support.running import PahoDevices, RunningSite, simulating, slots_around_now
from tests.support.servers import InfluxDB, Mosquitto, require_program
from tests.support.sites import BATTERY, PV, series_csv, write_site

AUTOMATIC = {"mode": "automatic"}


def simulated(folder, *assets, **tables):
    (folder / "field").mkdir()
    site = write_site(folder / "field", *assets, site={"cycle_s": 0.2}, **tables)
    return simulating(site)


def series_files(folder, price_now):
    """A price that holds for this slot and the next, and 50 EUR/MWh after that."""
    slots = slots_around_now()
    prices = np.where(np.isin(np.arange(slots.count), [96, 97]), price_now, 50)
    (folder / "prices.csv").write_text(series_csv(prices, slots))
    (folder / "sun.csv").write_text(series_csv(600, slots, "kW"))
    return {
        "day_ahead": {"file": str(folder / "prices.csv")},
        "sun": {"file": str(folder / "sun.csv")},
    }


def inverter_watts(port):
    """Model 103's W with its scale factor, as Debian's mbpoll reads them."""
    command = [require_program("mbpoll"), "-1", "-0", "-p", str(port), "-r", "40084", "-c", "2"]
    lines = subprocess.run([*command, "127.0.0.1"], capture_output=True, text=True).stdout
    watts, factor = (
        line.split()[-1].strip("()") for line in lines.splitlines() if line[:2] == "[4"
    )
    return int(watts) * 10 ** int(factor)


def test_the_loop_closes_over_mosquitto_influxdb_paho_and_mbpoll(tmp_path):
    port, series = free_port(), series_files(tmp_path, price_now=-200)
    pv = PV | {"link": f"sunspec://127.0.0.1:{port}/1"}
    with (
        Mosquitto(tmp_path) as broker,
        InfluxDB(tmp_path) as influx,
        simulated(tmp_path, pv, series=series),
        PahoDevices(broker.port) as devices,
    ):
        assert inverter_watts(port) > 300_000
        tables = {"mqtt": {"url": broker.url}, "influxdb": {"url": influx.url}, "series": series}
        with RunningSite(tmp_path, pv, BATTERY, site=AUTOMATIC, **tables) as site:
            wait_for(lambda: devices.report("battery", p_kw=12, soc=0.2) or devices.setpoints)
            wait_for(lambda: devices.setpoints[-1]["p_kw"] == -1000)
            wait_for(lambda: inverter_watts(port) == 0)
            setpoint = devices.setpoints[-1]
            assert (setpoint["fallback_kw"], setpoint["q_kvar"], setpoint["reason"]) == (
                0,
                None,
                "schedule",
            )
            assert datetime.fromisoformat(setpoint["expires"]) > datetime.now(UTC)
            assert site.get("plan")["assets"]["pv"]["p_kw"][0] == 0
            assert site.stop() == 0

        wait_for(lambda: devices.setpoints[-1]["p_kw"] == 0)
        wait_for(lambda: inverter_watts(port) > 300_000)
        with PahoDevices(broker.port) as latecomer:
            latecomer.client.publish("leitwarte/test/assets/marker/setpoint", "{}")
            assert wait_for(lambda: latecomer.setpoints) == [{"asset": "marker"}]  # none retained

        def query(text):
            answer = httpx.get(f"{influx.url}/query", params={"db": "leitwarte", "q": text})
            return answer.json()["results"][0]["series"][0]["values"]

        where = "WHERE site = 'test' AND asset = 'battery'"
        assert query(f"SELECT p_kw, soc FROM asset {where}")[0][1:] == [12, 0.2]
        assert query(f"SELECT last(p_kw) FROM setpoint {where}")[0][1] == 0
        assert query("SELECT count(net_kw) FROM plan")[0][1] > 0
    assert all(json.loads(line)["level"] for line in site.log.read_text().splitlines())


def test_a_second_daemon_on_the_same_state_refuses_to_start(tmp_path):
    with RunningSite(tmp_path, BATTERY) as site:
        second = leitwarte("run", site.path, timeout=60)
        assert second.returncode == 2
        assert f"another daemon (process {site.process.pid})" in second.stderr
        assert site.api.get("/readyz").status_code == 200


def test_the_cycle_feeds_the_systemd_watchdog(tmp_path):
    address = f"\0leitwarte-test-{free_port()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address)
        systemd.settimeout(30)
        with RunningSite(tmp_path, environment={"NOTIFY_SOCKET": f"@{address[1:]}"}):
            assert [systemd.recv(99) for _ in range(3)] == [
                b"READY=1",
                b"WATCHDOG=1",
                b"WATCHDOG=1",
            ]


def test_a_device_that_never_answers_holds_up_no_other(tmp_path):
    working = BATTERY | {"link": f"sunspec://127.0.0.1:{free_port()}/1"}
    with socket.create_server(("127.0.0.1", 0)) as mute, simulated(tmp_path, working):
        dead = PV | {"link": f"sunspec://127.0.0.1:{mute.getsockname()[1]}/1"}
        with RunningSite(tmp_path, dead, working, site=AUTOMATIC | {"stale_after_s": 3}) as site:
            site.override("pv", 100)
            site.override("battery", 400)
            wait_for(lambda: abs((site.asset("battery")["p_kw"] or 0) - 400) < 10)
            wait_for(lambda: "pv (" in site.alarms().get("silent", ""))  # the cause may come later
            assert site.api.get("/readyz").json()["status"] == "degraded"
            # Waiting for the mute device's time-outs would leave one reading in ten cycles.
            assert (
                site.metric('readings_total{protocol="modbus"}') > site.metric("cycles_total") / 2
            )


def test_a_forecast_by_mqtt_leads_to_a_new_plan(tmp_path):
    series = series_files(tmp_path, price_now=50)
    with RunningSite(tmp_path, PV, series=series) as site, PahoDevices(site.broker_port) as vendor:
        assert wait_for(lambda: site.get("plan").get("slots"))[-1]["net_kw"] == 600
        vendor.client.publish(
            "leitwarte/test/series/sun", series_csv(0.25, slots_around_now(), "MW")
        )
        wait_for(lambda: site.get("plan")["slots"][-1]["net_kw"] == 250)
        assert site.get("series")[0]["source"] == "mqtt"


def test_a_backup_of_a_running_site_restores_whole(tmp_path):
    archive = tmp_path / "backup.tar.gz"
    with RunningSite(tmp_path, BATTERY, site=AUTOMATIC) as site:
        with PahoDevices(site.broker_port) as devices:
            wait_for(
                lambda: devices.report("battery", p_kw=7) or site.get("assets/battery/history")
            )
        site.override("battery", 111, reason="before")
        assert leitwarte("backup", site.path, archive).returncode == 0
        site.override("battery", 222, reason="after")

        refused = leitwarte("restore", site.path, archive)
        assert (refused.returncode, "another daemon" in refused.stderr) == (2, True)
        site.stop()
        restored = json.loads(leitwarte("restore", site.path, archive, "--json").stdout)
        site.start()
        assert site.asset("battery")["override"]["reason"] == "before"
        assert site.get("assets/battery/history")[0]["p_kw"] == 7
        assert (tmp_path / restored["previous_state"] / "ledger.sqlite").exists()
