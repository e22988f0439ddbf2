"""An edited site file, taken up by a daemon that runs on the wall clock."""

import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support.basics import free_port, wait_for
from tests.support.running import PahoDevices, RunningSite, simulating
from tests.support.sites import BATTERY, write_site

SECOND = BATTERY | {"id": "second"}
TIMING = {"mode": "automatic", "setpoint_ttl_s": 4}


def edit(site, /, *assets, **tables):
    changed = {name: site.tables.get(name, {}) | keys for name, keys in tables.items()}
    write_site(site.path.parent, *assets, **site.tables | changed)


def reload(site):
    return site.api.post("/api/v1/reload")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with (
        RunningSite(tmp_path_factory.mktemp("site"), BATTERY, site=TIMING) as site,
        PahoDevices(site.broker_port) as devices,
    ):
        yield site, devices


@pytest.fixture
def steered(running):
    site, devices = running
    edit(site, BATTERY)
    reload(site).raise_for_status()
    devices.report("battery", p_kw=300, soc=0.5)
    site.override("battery", 300).raise_for_status()
    wait_for(lambda: devices.setpoints and devices.setpoints[-1]["p_kw"] == 300)
    devices.setpoints.clear()
    yield running
    assert [key for key in site.alarms() if key.startswith("function")] == []


def sent_to(devices, asset_id):
    return [each["p_kw"] for each in devices.setpoints if each["asset"] == asset_id]


def test_assets_come_and_go_while_the_others_keep_their_setpoints(steered):
    site, devices = steered
    edit(site, BATTERY, SECOND)
    assert reload(site).json() == {"added": ["second"], "removed": [], "changed": []}
    assert site.asset("battery")["quality"] == "good"
    devices.report("second", p_kw=0, soc=0.5)
    wait_for(lambda: site.asset("second")["quality"] == "good")
    site.override("second", -200).raise_for_status()
    wait_for(lambda: sent_to(devices, "second") == [-200])

    edit(site, BATTERY)
    site.process.send_signal(signal.SIGHUP)
    wait_for(lambda: sent_to(devices, "second")[-1] == 0)
    wait_for(lambda: len(sent_to(devices, "battery")) >= 2)
    assert set(sent_to(devices, "battery")) == {300}
    assert [each["id"] for each in site.get("assets")] == ["battery"]


@pytest.mark.parametrize(
    ("assets", "tables", "cause"),
    [
        ([BATTERY | {"rated_kw": -1}], {}, "rated_kw"),
        ([BATTERY | {"id": "<b>x</b>"}], {}, "may hold only letters"),
        ([BATTERY], {"site": {"cycel_s": 1}}, "cycle_s"),
        ([BATTERY], {"http": {"listen": "127.0.0.1:1"}}, "http.listen: a change needs a restart"),
    ],
)
def test_a_bad_file_is_named_and_the_old_one_runs_on(steered, assets, tables, cause):
    site, devices = steered
    edit(site, *assets, **tables)
    answer = reload(site)
    assert (answer.status_code, cause in answer.text) == (422, True), answer.text
    assert cause in site.alarms()["reload"]
    assert set(wait_for(lambda: sent_to(devices, "battery"))) == {300}
    edit(site, BATTERY)
    assert reload(site).is_success and "reload" not in site.alarms()


def test_a_bad_file_by_signal_is_an_alarm(steered):
    site, _ = steered
    site.path.write_text("[site")
    site.process.send_signal(signal.SIGHUP)
    assert "not valid TOML" in wait_for(lambda: site.alarms().get("reload"))


def test_an_edited_mode_takes_effect(steered):
    site, devices = steered
    edit(site, BATTERY, site={"mode": "observe"})
    reload(site).raise_for_status()
    wait_for(lambda: sent_to(devices, "battery")[-1:] == [0])
    assert site.get("status")["mode"] == "observe"


def test_an_asset_that_was_removed_during_a_stop_is_released_when_it_returns(steered):
    site, devices = steered
    wind, why = {"id": "wind", "kind": "wind", "rated_kw": 100}, {"reason": "test"}
    for assets, route in (([wind], "emergency-stop"), ([], "emergency-stop/release"), ([wind], "")):
        edit(site, BATTERY, *assets)
        reload(site).raise_for_status()
        if route:
            site.api.post(f"/api/v1/{route}", json=why).raise_for_status()
            wait_for(lambda: sent_to(devices, "wind")[-1:] == [0])
    devices.report("wind", p_kw=0)
    wait_for(lambda: sent_to(devices, "wind")[-1] is None)


def test_no_override_is_lost_between_two_daemons(steered):
    site, _ = steered
    with ThreadPoolExecutor(1) as pool:
        reloads = pool.map(reload, [site] * 10)
        for p_kw in range(1, 40):
            site.override("battery", p_kw).raise_for_status()
            assert site.asset("battery")["override"]["p_kw"] == p_kw
        assert all(each.is_success for each in reloads)


def test_a_modbus_device_is_read_and_steered_after_a_reload(tmp_path):
    battery = BATTERY | {"link": f"sunspec://127.0.0.1:{free_port()}/1"}
    with RunningSite(tmp_path, battery, site=TIMING, series=()) as site, simulating(site.path):
        for p_kw in (300, -400):
            reload(site).raise_for_status()
            site.override("battery", p_kw).raise_for_status()
            wait_for(lambda: abs((site.asset("battery")["p_kw"] or 0) - p_kw) < 10)  # noqa: B023
        assert site.stop() == 0


def test_a_signal_during_start_up_waits_for_its_end(tmp_path):
    site = RunningSite(tmp_path, BATTERY, series=())

    def signal_once_it_loads_libraries():
        wait_for(lambda: "numpy" in Path(f"/proc/{site.process.pid}/maps").read_text())
        site.process.send_signal(signal.SIGHUP)

    site.start(meanwhile=signal_once_it_loads_libraries)
    try:
        wait_for(lambda: "reload" in [each["action"] for each in site.get("audit")])
    finally:
        assert site.stop() == 0
