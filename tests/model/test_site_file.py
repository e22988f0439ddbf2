import pytest

from leitwarte.kernel.loading import load_site
from leitwarte.model.errors import InputError
from tests.support.sites import BATTERY, BIOMASS, LOAD, PV, series_csv, write_site


def faults_of(path):
    with pytest.raises(InputError) as caught:
        load_site(path)
    return caught.value.faults


def test_a_name_is_enough_and_the_defaults_are_safe(tmp_path):
    (tmp_path / "site.toml").write_text('[site]\nname = "riverside"')
    site = load_site(tmp_path / "site.toml")
    assert (site.site.mode, site.site.state_dir) == ("observe", tmp_path / "state")
    assert (site.site.cycle_s, site.site.stale_after_s, site.site.setpoint_ttl_s) == (1, 30, 60)
    assert (site.http.listen, site.mqtt.embedded, site.influxdb) == ("127.0.0.1:8080", True, None)
    assert (site.market.lot_kw, site.market.day_ahead_fee_eur_per_mwh) == (100, 0.04)


def test_every_fault_is_listed_with_its_key(tmp_path):
    path = write_site(
        tmp_path,
        BATTERY | {"soc_min": 0.95, "rated_kw": -1, "capacity_kw": 5},
        PV | {"forecast": "sunn", "link": "sunspec:/nowhere"},
        PV,
        {"id": "x", "kind": "nuclear"},
        site={"mode": "auto", "timezone": "Mars/Olympus"},
        mqtt={"password": "hunter2"},
        markt={},
        series={"sun": {"file": "absent.csv"}},
    )
    text = "\n".join(faults_of(path))
    for expected in (
        "markt: unknown table; did you mean market?",
        "site.mode: must be 'observe', 'advise' or 'automatic'",
        "site.timezone: is no time zone",
        "mqtt.password: secrets do not belong in this file",
        "series.sun.file: there is no file",
        "assets[battery].rated_kw: must be greater than 0",
        "assets[battery].soc_max: must be above soc_min",
        "assets[battery].capacity_kw: unknown key; did you mean capacity_kwh?",
        "assets[pv].link:",
        "assets[pv].forecast: there is no forecast [series.sunn]; did you mean sun?",
        "assets[pv].id: duplicate id",
        "assets[x].kind: 'nuclear' is unknown",
    ):
        assert f"{path}: {expected}" in text
    assert "hunter2" not in text


@pytest.mark.parametrize(
    ("asset", "cause"),
    [
        (PV | {"id": "a/b"}, "id: may hold only"),
        (PV | {"id": "a,b c\n"}, "id: may hold only"),
        (PV | {"rated_kw": float("nan")}, "rated_kw: must be a finite number"),
        (PV | {"rated_kw": True}, "rated_kw: must be a number"),
        (PV | {"limit_kw": 2000}, "limit_kw: must not be above rated_kw"),
        (PV | {"limit_kw": 600, "fallback_kw": 700}, "fallback_kw must lie between 0 and 600"),
        (PV | {"link": "modbus://127.0.0.1/1"}, "register_map: is required"),
        (PV | {"telemetry": {"topic": "a/#"}}, "telemetry.topic: must be one topic"),
        (PV | {"telemetry": {"topic": "a", "pkw": "w"}}, "did you mean p_kw?"),
        (PV | {"setpoint": {"topic": "a", "expires": "t"}}, "none for p_kw"),
        (BATTERY | {"soc": 50}, "soc: must be less than or equal to 1"),
        (BIOMASS | {"min_kw": 600}, "min_kw: must not be above rated_kw"),
        (LOAD | {"window": "6-22"}, "window: must be two local times"),
        (LOAD | {"energy_kwh": 4000}, "energy_kwh: must lie between 0 and 3200"),
    ],
)
def test_a_wrong_asset_is_named(tmp_path, asset, cause):
    (fault,) = faults_of(write_site(tmp_path, asset))
    assert cause in fault


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"site": {"cycle_s": 45}}, "site.stale_after_s: must be longer than cycle_s"),
        ({"http": {"listen": "8080"}}, "http.listen: must be HOST:PORT"),
        ({"mqtt": {"url": "mqtt://me:secret@127.0.0.1"}}, "mqtt.url: must hold no credentials"),
        ({"mqtt": {"url": "mqtt://0.0.0.0", "embedded": True}}, "must be on loopback"),
        ({"mqtt": {"username": "a", "password_env": "UNSET_9"}}, "UNSET_9 is not set"),
        ({"market": {"day_ahead_gate": "11:00"}}, "day_ahead_bid_at: must be before"),
        ({"series": {"intraday": {"feed": "smard"}}}, "smard gives day-ahead prices only"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, tables, cause):
    (fault,) = faults_of(write_site(tmp_path, **tables))
    assert cause in fault
    assert "secret@" not in fault


def test_two_assets_cannot_share_one_inverter(tmp_path):
    link = {"link": "sunspec://127.0.0.1:5020/1"}
    (fault,) = faults_of(write_site(tmp_path, PV | link, BATTERY | link))
    assert "is already the link of pv" in fault


def test_two_meters_of_one_unit_are_two_devices(tmp_path):
    meters = [{"id": f"m{n}", "link": f"sunspec://127.0.0.1:5020/1?meter={n}"} for n in (1, 2)]
    assert set(load_site(write_site(tmp_path, meters=meters)).meters) == {"m1", "m2"}


def test_power_is_not_taken_for_a_price(tmp_path):
    (tmp_path / "a.csv").write_text(series_csv(5, unit="MW"))
    (fault,) = faults_of(write_site(tmp_path, series={"day_ahead": {"file": "a.csv"}}))
    assert "is in MW, not in EUR/MWh" in fault


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_site_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = '# Grüße\r\n[site]\r\nname = "süd"\r\nmode = "Automatic"\r\n'
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    site = load_site(tmp_path / "site.toml")
    assert (site.name, site.site.mode) == ("süd", "automatic")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("cycle_s = 1,5", "decimal point"),
        ("name = “a”", "straight quotes"),
        ('name = "C:\\Users"', "/"),
    ],
)
def test_broken_toml_names_the_line_and_the_likely_cause(tmp_path, line, hint):
    (tmp_path / "site.toml").write_text(f"[site]\n{line}\n")
    (fault,) = faults_of(tmp_path / "site.toml")
    assert "line 2" in fault
    assert hint in fault.partition("line 2")[2]


def test_an_inventory_from_a_german_spreadsheet(tmp_path):
    rows = "Anlagen\n\nID;Kind;Rated_kW;capacity_kwh;bus\n"
    rows += "dach;PV;12,5;;7\nb;Battery;1.000,5;2000;Süd\n"
    (tmp_path / "assets.csv").write_bytes(rows.encode("cp1252"))
    assets = load_site(write_site(tmp_path, site={"inventory": "assets.csv"})).assets
    found = [(each.id, each.kind, each.rated_kw, each.bus) for each in assets.values()]
    assert found == [("dach", "pv", 12.5, 7), ("b", "battery", 1000.5, "Süd")]


def test_a_fault_in_the_inventory_names_its_line(tmp_path):
    (tmp_path / "assets.csv").write_text("id,kind,rated_kw\na,pv,5\nb,pv,many\nc,pv,\n")
    second, third = faults_of(write_site(tmp_path, site={"inventory": "assets.csv"}))
    assert "assets.csv, line 3: assets[b].rated_kw" in second
    assert "assets.csv, line 4: assets[c].rated_kw: is required" in third


def test_an_unknown_column_is_named_once_and_notes_are_ignored(tmp_path):
    (tmp_path / "assets.csv").write_text("id,kind,rated_kw,limit,Notes\na,pv,5,3,x\nb,pv,5,3,y\n")
    (fault,) = faults_of(write_site(tmp_path, site={"inventory": "assets.csv"}))
    assert "unknown column 'limit'; did you mean limit_kw?" in fault
