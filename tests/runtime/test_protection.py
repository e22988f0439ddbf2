"""What protects plant and grid stays in force, whatever else fails."""

import asyncio
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from leitwarte.features.grid import side
from leitwarte.grid.relief import Relief
from leitwarte.kernel.backup import back_up, restore
from leitwarte.kernel.interlocks import Interlocks
from leitwarte.kernel.ledger import Ledger, LedgerError
from tests.support.api import answer_to
from tests.support.grid_loop import Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.lossy import Device, lossy_site
from tests.support.parts import series_in, trading_in
from tests.support.sites import BATTERY, local, series_of

PLANT = {"id": "pv", "kind": "pv", "rated_kw": 1000}


def defect(*_):
    raise ZeroDivisionError("a defect")


@contextmanager
def full_disk(even_for_empty_files=False):
    def refuse(self):
        self.fault = "the ledger cannot be written: the disk is full"
        raise LedgerError(self.fault)

    def no_inode(*_, **__):
        raise OSError(28, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Ledger, "transaction", refuse)
        if even_for_empty_files:
            patch.setattr(Path, "touch", no_inode)
        yield


@pytest.mark.parametrize("broken", [(side, "block_claims"), (Relief, "claims")])
async def test_a_cap_and_its_fallback_stay_when_their_source_fails(tmp_path, monkeypatch, broken):
    site = grid_site(tmp_path, area_net(), plant("a", 5, 12_000))
    async with grid_loop(site, Physics(area_net(), site)) as loop:
        loop.physics.wants_kw["a"] = 12_000
        await loop.step(times=5)
        cap = loop.stepper.last("a")
        assert 0 < cap.fallback_kw < 12_000
        monkeypatch.setattr(*broken, defect)
        await loop.stepper.step(times=40)
        held = loop.stepper.last("a")
        assert (held.p_kw, held.fallback_kw) == (cap.p_kw, cap.fallback_kw)
        assert held.time > cap.time and "a defect" in loop.alarms["function:GridSide"]


@pytest.mark.parametrize("interruption", ["none", "reload", "restart"])
async def test_a_stop_stays_when_its_source_fails(tmp_path, monkeypatch, interruption):
    async with lossy_site(tmp_path, Device(PLANT, free_kw=800)) as site:
        await site.post("emergency-stop")
        await site.step(2)
        monkeypatch.setattr(Interlocks, "claims", defect)
        if interruption != "none":
            await getattr(site, interruption)()
        await site.step(70)
        assert site.p_kw("pv") == 0


async def test_the_stop_is_stored_while_every_shared_thread_hangs(tmp_path):
    thaw, loop = threading.Event(), asyncio.get_running_loop()
    async with lossy_site(tmp_path, Device(PLANT, free_kw=800)) as site:
        loop.set_default_executor(ThreadPoolExecutor(1))
        loop.run_in_executor(None, thaw.wait)
        try:
            async with asyncio.timeout(20):
                answer = await site.post("emergency-stop")
                stored = site.daemon.ledger.audit(1)[0]["action"]
                await site.override("pv", 100)
        finally:
            thaw.set()
        assert (stored, answer["stored"]) == ("emergency stop", True)


async def test_a_stop_that_only_its_mark_has_kept_is_audited_under_its_own_name(tmp_path):
    async with lossy_site(tmp_path, Device(PLANT, free_kw=800)) as site:
        with full_disk():
            assert (await site.post("emergency-stop"))["stored"]
            await site.kill()
        await site.start()
        await site.step(6)
        (entry,) = (each for each in await site.get("audit") if "stop" in each["action"])
        assert (site.p_kw("pv"), entry["actor"], entry["reason"]) == (0, "admin", "a test")


async def test_a_stop_that_cannot_be_stored_acts_and_says_so(tmp_path):
    async with lossy_site(tmp_path, Device(PLANT, free_kw=800)) as site:
        with full_disk(even_for_empty_files=True):
            assert not (await site.post("emergency-stop"))["stored"]
            await site.step()
            assert site.p_kw("pv") == 0
            assert "would not outlast a restart" in site.alarms()["emergency-stop"]
        assert (await site.post("emergency-stop"))["stored"]


@pytest.fixture
async def planned_around_an_override(tmp_path):
    async with lossy_site(tmp_path, Device(BATTERY), series=("day_ahead",)) as site:
        await series_in(site.daemon).arrive("day_ahead", series_of(50), "file")
        await site.step(2)
        await site.override("battery", 300)
        await site.step(2)
        plan, slot = trading_in(site.daemon).plans.followed(local(12, 20))
        assert plan.p_kw[0, slot] == pytest.approx(300)
        yield site


async def test_an_override_ends_on_a_full_disk_and_stays_ended(planned_around_an_override):
    site = planned_around_an_override
    with full_disk():
        await site.end_override("battery")
        await site.step(2)
        assert site.p_kw("battery") == 0
        await site.restart()
        await site.step(2)
        assert (site.p_kw("battery"), (await site.get("assets"))[0]["override"]) == (0, None)
    await site.step(6)
    (entry,) = (each for each in await site.get("audit") if each["action"] == "override ended")
    assert entry["actor"] == "admin"
    await site.override("battery", 200)
    await site.restart()
    await site.step(2)
    assert site.p_kw("battery") == 200


async def test_a_restart_does_not_follow_a_plan_around_an_ended_override(
    planned_around_an_override,
):
    site = planned_around_an_override
    await site.end_override("battery")
    with full_disk():
        await site.restart()
        await site.step(2)
        assert site.p_kw("battery") == 0


async def test_an_ending_that_cannot_be_stored_at_all_is_refused(planned_around_an_override):
    site = planned_around_an_override
    with full_disk(even_for_empty_files=True):
        answer = await answer_to(site.api.delete("assets/battery/override"), 503)
        await site.step(2)
        assert "has not ended" in answer["detail"]
        assert (await site.get("assets"))[0]["override"]["p_kw"] == site.p_kw("battery") == 300


def lose_ledger(site):
    for path in site.daemon.site.site.state_dir.glob("ledger.sqlite*"):
        path.unlink()


async def test_a_stop_and_what_was_saved_outlast_the_loss_of_the_ledgers_log(tmp_path):
    async with lossy_site(tmp_path, Device(PLANT, free_kw=800), Device(BATTERY)) as site:
        await site.override("battery", 300)
        await site.step(6)
        await site.post("emergency-stop")
        state_dir, killed = site.daemon.site.site.state_dir, tmp_path / "killed"
        shutil.copytree(state_dir, killed, ignore=shutil.ignore_patterns("*-wal", "*-shm"))
        await site.kill()
        shutil.rmtree(state_dir)
        killed.rename(state_dir)
        await site.start()
        assert (await site.get("levers"))["emergency_stop"]["reason"] == "a test"
        assert (await site.get("assets/battery"))["override"]["p_kw"] == 300


@pytest.mark.parametrize("is_ledger_lost", [False, True])
async def test_a_restore_keeps_a_newer_stop_and_what_is_owed_to_devices(tmp_path, is_ledger_lost):
    async with lossy_site(tmp_path, Device(PLANT, free_kw=800)) as site:
        await site.step()
        back_up(site.daemon.site, tmp_path / "backup.tgz", site.clock.time)
        await site.post("emergency-stop")
        await site.step(2)
        await site.kill()
        if is_ledger_lost:
            lose_ledger(site)
        restore(site.daemon.site, tmp_path / "backup.tgz", site.clock.time)
        await site.start()
        assert (await site.post("emergency-stop/release"))["changed"]
        await site.step(2)
        assert site.p_kw("pv") == 800


async def test_a_restore_under_a_file_that_says_observe_starts_in_observe(tmp_path):
    async with lossy_site(tmp_path, Device(BATTERY), site={"mode": "observe"}) as site:
        await answer_to(site.api.put("mode", json={"mode": "automatic", "reason": "a test"}))
        back_up(site.daemon.site, tmp_path / "backup.tgz", site.clock.time)
        await site.kill()
        lose_ledger(site)
        restore(site.daemon.site, tmp_path / "backup.tgz", site.clock.time)
        await site.start()
        assert (await site.get("status"))["mode"] == "observe"
