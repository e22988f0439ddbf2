"""A lost or damaged ledger is named, and never taken for a new site's or for a whole one."""

import json
import random
import re
import shutil
import sqlite3
import sys
import tarfile
from contextlib import closing

import pytest

from leitwarte.cli.main import main
from leitwarte.features.forecasts.arrivals import arrival_log
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.kernel.backup import back_up, restore
from leitwarte.kernel.ledger import LEDGER_FILE, Ledger, LedgerError, soundness
from leitwarte.kernel.loading import load_site
from leitwarte.model.errors import InputError
from leitwarte_adapters.history import open_history
from tests.releases.client import RELEASES, unpack, with_free_ports
from tests.releases.stored import rows
from tests.support.api import app_of, client_of
from tests.support.sites import BATTERY, local, make_site
from tests.support.stepped import stepped

PAGE = 4096
NOW = local(12)


@pytest.fixture
def village(tmp_path):
    """A stopped site that has used every market."""
    site = load_site(unpack(RELEASES[-1], tmp_path) / "site.toml", with_connections=False)
    for database in site.site.state_dir.glob("*.sqlite"):
        with closing(sqlite3.connect(database)) as sql:
            sql.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return site


def overwrite(database, page, filling=bytes(PAGE)):
    with database.open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(filling)


def root_page(database, table):
    with closing(sqlite3.connect(database)) as sql:
        return sql.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", [table]).fetchone()[
            0
        ]


def damage(database, table):
    overwrite(database, root_page(database, table))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def leitwarte(monkeypatch, capsys):
    """The command line in this process, where an error that it lets through fails the test."""
    monkeypatch.setattr("leitwarte.kernel.logs.log_as_json", lambda level: None)

    def run(*arguments, status):
        monkeypatch.setattr("sys.argv", ["leitwarte", *map(str, arguments)])
        monkeypatch.setattr("sys.excepthook", sys.excepthook)
        with pytest.raises(SystemExit) as ended:
            main()
        assert ended.value.code == status
        return capsys.readouterr()

    return run


LOSSES = {
    "missing": lambda ledger: ledger.unlink(),
    "empty": lambda ledger: ledger.write_bytes(b""),
    "without tables": lambda ledger: (ledger.unlink(), begin_a_ledger(ledger)),
}
DAMAGES = {
    "page": lambda ledger: damage(ledger, "orders"),
    "users": lambda ledger: damage(ledger, "users"),
    "header": lambda ledger: overwrite(ledger, 1),
    "cut in half": lambda ledger: ledger.write_bytes(ledger.read_bytes()[: 40 * PAGE]),
}


def begin_a_ledger(path):
    """What a first start leaves that is killed before its tables are committed."""
    with closing(sqlite3.connect(path)) as sql:
        sql.execute("PRAGMA journal_mode = WAL")


@pytest.mark.parametrize("loss", LOSSES)
def test_a_lost_ledger_is_refused_until_the_folder_is_emptied(village, tmp_path, loss):
    state_dir = village.site.state_dir
    LOSSES[loss](state_dir / LEDGER_FILE)
    before = contents(state_dir)
    for _ in range(2):
        with pytest.raises(InputError, match=r"leitwarte restore.*start afresh.*move everything"):
            Ledger(state_dir / LEDGER_FILE, village.name)
    with pytest.raises(InputError, match="leitwarte restore"):
        back_up(village, tmp_path / "backup.tgz", NOW)
    assert contents(state_dir) == before
    state_dir.rename(tmp_path / "aside")
    state_dir.mkdir()
    with closing(Ledger(state_dir / LEDGER_FILE, village.name)) as ledger:
        assert PlanStore(ledger).last_plan_id() == 0


def test_a_write_ahead_log_without_its_ledger_is_kept(tmp_path):
    (log := tmp_path / f"{LEDGER_FILE}-wal").write_bytes(b"the last commits")
    with pytest.raises(InputError, match="is missing"):
        Ledger(tmp_path / LEDGER_FILE, "test")
    assert log.read_bytes() == b"the last commits"


@pytest.mark.parametrize("begin", [lambda _: None, lambda path: path.touch(), begin_a_ledger])
async def test_a_first_start_takes_place_beside_what_may_precede_it(tmp_path, begin):
    site = make_site(BATTERY, folder=tmp_path)
    for folder in ("lost+found", "modbus", "exchange"):
        (site.site.state_dir / folder).mkdir(parents=True)
    for name in ("lock", "admin-token", "backtests.sqlite", "site.toml"):
        (site.site.state_dir / name).write_text("1")
    begin(site.site.state_dir / LEDGER_FILE)
    async with stepped(site, NOW) as day:
        await day.step()
        assert "ledger" not in day.alarms()


def test_the_commands_exit_with_2_and_name_the_fault(village, tmp_path, leitwarte):
    site_file = with_free_ports(tmp_path / "site.toml", "mqtt")
    ledger = village.site.state_dir / LEDGER_FILE
    page = root_page(ledger, "orders")
    damage(ledger, "orders")
    for command in (["run", site_file], ["backup", site_file, tmp_path / "backup.tgz"]):
        told = leitwarte(*command, status=2).err
        assert all(part in told for part in (str(ledger), "table orders", f"age {page}")), told
    assert not [*tmp_path.glob("*backup*")]
    ledger.write_bytes(b"")
    for command in (["run"], ["user", "list"], ["audit", "verify"]):
        assert "leitwarte restore" in leitwarte(*command, site_file, status=2).err


@pytest.mark.parametrize("fault", LOSSES | DAMAGES)
def test_a_backup_is_restored_over_a_lost_or_damaged_ledger(village, tmp_path, fault):
    ledger, warnings = village.site.state_dir / LEDGER_FILE, []
    before = rows(ledger)
    back_up(village, tmp_path / "backup.tgz", NOW)
    for leftover in ledger.parent.glob(f"{LEDGER_FILE}-*"):
        leftover.unlink()
    (LOSSES | DAMAGES)[fault](ledger)
    aside = restore(village, tmp_path / "backup.tgz", NOW, warnings.append)
    Ledger(ledger, village.name).close()
    after = rows(ledger)
    changed = {name for name in before if before[name] != after[name]}
    # Without the old ledger's list, any asset may still hold a setpoint and is owed its release.
    assert changed == {"audit", "sqlite_sequence"} | (set() if fault == "page" else {"steered"})
    assert (aside / LEDGER_FILE).exists() == (fault != "missing")
    assert any("revoked" in each for each in warnings) == (fault != "page")


@pytest.mark.parametrize(("noise", "as_if_large"), [(True, False), (False, True)])
def test_damage_to_any_page_is_named_or_costs_no_row(
    village, tmp_path, monkeypatch, noise, as_if_large
):
    if as_if_large:
        monkeypatch.setattr(soundness, "THOROUGH_UP_TO_BYTES", 0)
    original, chance = village.site.state_dir / LEDGER_FILE, random.Random(12)
    whole, named = rows(original), 0
    pages = range(1, original.stat().st_size // PAGE + 1)
    for page in pages:
        (folder := tmp_path / f"page-{page}").mkdir()
        ledger = shutil.copy(original, folder / LEDGER_FILE)
        overwrite(ledger, page, chance.randbytes(PAGE) if noise else bytes(PAGE))
        try:
            Ledger(ledger, village.name).close()
        except InputError as error:
            place = rf"damaged (in the table |outside its tables: .*page {page})"
            assert re.search(f"{ledger}: .*{place}", str(error)), page
            named += 1
        else:
            assert rows(ledger) == whole, page
        shutil.rmtree(folder)
    assert named > 0.9 * len(pages) > 90


def repacked(archive, folder, change):
    with tarfile.open(archive) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    change(folder)
    with tarfile.open(archive, "w:gz") as tar:
        for path in folder.iterdir():
            tar.add(path, path.name)


@pytest.mark.parametrize("fault", LOSSES | DAMAGES)
def test_an_archive_with_a_faulty_ledger_is_refused_and_changes_nothing(village, tmp_path, fault):
    back_up(village, archive := tmp_path / "backup.tgz", NOW)
    repacked(archive, tmp_path / "x", lambda each: (LOSSES | DAMAGES)[fault](each / LEDGER_FILE))
    before = contents(village.site.state_dir)
    with pytest.raises(
        InputError, match=f"{archive}: its {LEDGER_FILE} is (missing|empty|damaged)"
    ):
        restore(village, archive, NOW)
    after = contents(village.site.state_dir)
    assert [path.name for path in after if after[path] != before.get(path)] == ["lock"]


def test_an_archive_that_fails_its_checksum_is_refused(village, tmp_path):
    back_up(village, archive := tmp_path / "backup.tgz", NOW)
    content = bytearray(archive.read_bytes())
    content[-8] ^= 1
    archive.write_bytes(content)
    with pytest.raises(InputError, match="CRC"):
        restore(village, archive, NOW)


def test_a_damaged_history_is_named_and_keeps_no_ledger_from_its_backup(
    village, tmp_path, leitwarte
):
    state_dir, site_file = village.site.state_dir, tmp_path / "site.toml"
    back_up(village, older := tmp_path / "older.tgz", NOW)
    repacked(older, tmp_path / "x", lambda each: damage(each / "decisions.sqlite", "notes"))
    overwrite(state_dir / "history.sqlite", 1)
    done = leitwarte("backup", site_file, tmp_path / "backup.tgz", "--json", status=1)
    assert "history.sqlite is damaged" in done.err
    files = json.loads(done.out)["files"]
    assert LEDGER_FILE in files and "decisions.sqlite" in files and "history.sqlite" not in files
    done = leitwarte("restore", site_file, older, status=0)
    assert "decisions.sqlite is damaged in the table notes" in done.err
    assert (state_dir / LEDGER_FILE).exists() and not (state_dir / "decisions.sqlite").exists()


@pytest.mark.parametrize("name", ["history.sqlite", "decisions.sqlite"])
def test_a_history_whose_schema_is_no_text_opens_with_a_fault(village, name):
    database = village.site.state_dir / name
    database.write_bytes(database.read_bytes().replace(b"CREATE TABLE", b"CREATE \xff\xfeBLE"))
    with closing(open_history(village.name, database.parent, None, None, 0)) as history:
        history.record("asset", "store", NOW, {"p_kw": 1})
        history.journal.record(NOW, NOW, [("store", 1)])
        history.flush()
        history.journal.flush()
        assert name in history.status().fault


async def test_damage_met_while_running_is_an_alarm_that_stays_and_control_goes_on(tmp_path):
    site = make_site(BATTERY, folder=tmp_path, site={"mode": "automatic"})
    ledger = site.site.state_dir / LEDGER_FILE
    async with stepped(site, NOW) as day, client_of(app_of(day.daemon)) as api:
        wish = {"p_kw": 100, "minutes": 10, "reason": "test"}
        await api.post("assets/battery/override", json=wish)
        await day.step()
        with closing(sqlite3.connect(ledger)) as other:  # whose write empties the daemon's cache
            other.executescript("UPDATE site SET alive = 1; PRAGMA wal_checkpoint(TRUNCATE)")
        damage(ledger, "arrivals")
        answer = await api.get("series")
        assert (answer.status_code, "damaged" in answer.text) == (503, True)
        await day.step(times=12)
        assert f"{ledger} is damaged" in day.alarms()["ledger"]
        assert day.last("battery").p_kw == 100
        with pytest.raises(LedgerError):
            arrival_log(day.daemon.ledger, 1)
