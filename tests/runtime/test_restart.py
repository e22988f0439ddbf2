"""What a daemon finds, and puts right, when it starts after an unkind end."""

import pytest

from leitwarte.kernel.backup import back_up
from leitwarte.kernel.ledger import LedgerError
from tests.support.disks import no_room_on_disk
from tests.support.sites import BATTERY, PV, local, make_site
from tests.support.stepped import stepped


def site_in(folder, mode="automatic"):
    return make_site(BATTERY, PV, folder=folder, site={"mode": mode}, series=("sun",))


async def override_the_battery(folder, minutes):
    async with stepped(site_in(folder), local(12)) as day:
        await day.daemon.overrides.add("battery", 800, None, minutes, "test", "admin")
        await day.step()
        assert day.last("battery").p_kw == 800


async def test_a_setpoint_from_before_a_kill_is_released_once_and_no_other(tmp_path):
    await override_the_battery(tmp_path, minutes=2)
    async with stepped(site_in(tmp_path, "observe"), local(12, 4)) as day:
        await day.step(times=3)
        assert day.commands == []
    async with stepped(site_in(tmp_path), local(12, 5)) as day:
        await day.step(times=3)
        assert [(key, each.p_kw) for key, each in day.commands] == [("battery", 0)]
    async with stepped(site_in(tmp_path), local(12, 6)) as day:
        await day.step(times=3)
        assert day.commands == []


async def test_it_starts_on_a_full_disk_keeps_control_and_recovers(tmp_path):
    await override_the_battery(tmp_path, minutes=60)
    disk = no_room_on_disk()
    disk.__enter__()
    try:
        async with stepped(site_in(tmp_path), local(12, 5)) as day:
            await day.step(times=2)
            held_kw, alarms = day.last("battery").p_kw, day.alarms()
            with pytest.raises(LedgerError):
                await day.daemon.overrides.add("pv", 0, None, 5, "new", "admin")
            await day.daemon.overrides.end("battery", "admin")
            await day.step()
            released_kw = day.last("battery").p_kw
            disk.__exit__(None, None, None)
            await day.step(times=7)
            assert "ledger" not in day.alarms()
            assert day.daemon.ledger.overrides(day.daemon.clock.now()) == []
    finally:
        disk.gen.close()
    assert (held_kw, released_kw) == (800, 0)
    assert "cannot be written" in alarms["ledger"]


async def test_a_backup_writes_nothing_into_the_state_of_a_stopped_site(tmp_path):
    await override_the_battery(tmp_path, minutes=60)
    site = site_in(tmp_path)
    touched_ns = site.site.state_dir.stat().st_mtime_ns
    assert "ledger.sqlite" in back_up(site, tmp_path / "backup.tgz", local(13))
    assert site.site.state_dir.stat().st_mtime_ns == touched_ns
