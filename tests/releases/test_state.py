"""What a release has stored opens whole: as its killed daemon left it, and from its backup."""

import json
import shutil
from datetime import timedelta

import pytest

from tests.releases.client import RELEASES, TOPICS, command, read, running, unpack
from tests.releases.shapes import differences
from tests.releases.stored import rows, sent_to_influxdb

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)

DATABASES = ("ledger.sqlite", "history.sqlite", "decisions.sqlite")
# A daemon updates these rows as it starts, so only their number is held.
UPDATED = {"site", "alarms", "sqlite_sequence"}
ROLES = {"shift-lead": "vpp-operator", "grid-desk": "grid-operator", "cottage-owner": "member"}


def lost_rows(before, state_dir):
    lost = {}
    for name, tables in before.items():
        after = rows(state_dir / name, like=tables)
        for table, (_, old) in tables.items():
            new = after[table][1]
            lost[name, table] = max(len(old) - len(new), 0) if table in UPDATED else len(old - new)
    return {place: count for place, count in lost.items() if count}


@pytest.mark.parametrize("source", ["folder", "backup"])
async def test_the_state_opens_whole(release, source, tmp_path):
    folder, stored = unpack(release, tmp_path / "site"), read(release / "stored.json")
    state_dir, original = folder / "state", unpack(release, tmp_path / "original") / "state"
    before = {name: rows(original / name) for name in DATABASES}
    if source == "backup":
        shutil.rmtree(state_dir)
        command(folder, f"restore site.toml '{release / 'generated-backup.tar.gz'}'")
    notes = [*(original / "modbus").iterdir()]
    assert [(state_dir / "modbus" / each.name).read_text() for each in notes] == [
        each.read_text() for each in notes
    ]
    async with running(folder) as client:
        assert lost_rows(before, state_dir) == {}
        assert differences(stored["answers"], await client.stored()) == []
        assert {name: (await client.get("me", user=name))["role"] for name in ROLES} == ROLES
        revoked = {"authorization": f"Bearer {client.tokens['leaver']}"}
        assert (await client.daemon.api.get("/api/v1/me", headers=revoked)).status_code == 401

        await client.cycle()
        setpoints = {
            each.topic.removeprefix(TOPICS): json.loads(each.payload) for each in client.heard
        }
        for plant in ("engine", "school-pv", "farm-pv"):
            setpoint = setpoints[f"assets/{plant}/setpoint"]
            assert (setpoint["p_kw"], "emergency stop" in setpoint["reason"]) == (0, True)
        await client.ask("POST emergency-stop/release", body={"reason": "test"})
        await client.cycle()
        battery = await client.get("assets/store")
        assert (battery["override"]["reason"], battery["setpoint"]["p_kw"]) == ("capacity test", -3)
    assert [line for line in client.daemon.log if "cannot read" in line] == []
    assert command(folder, f"audit verify site.toml --head {stored['facts']['audit_head']}")[
        "intact"
    ]


async def test_the_spool_is_delivered(release, tmp_path):
    spooled = read(release / "stored.json")["facts"]["spooled"]
    sent = await sent_to_influxdb(unpack(release, tmp_path), 204, later=timedelta(minutes=10))
    assert spooled and set(spooled) <= set(sent)


def test_the_backtest_store_keeps_its_days(release, tmp_path):
    store = unpack(release, tmp_path) / "state" / "backtests.sqlite"
    before = {store.name: rows(store)}
    command(tmp_path, "backtest battery.toml --from 2026-06-13 --to 2026-06-14 --workers 1")
    assert lost_rows(before, store.parent) == {}
    assert len(rows(store)["days"][1]) > len(before[store.name]["days"][1]) > 0
