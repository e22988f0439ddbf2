"""Calls and series take effect once, whenever they come."""

import asyncio
import json
from datetime import timedelta

import pytest

from leitwarte.kernel import inbox
from leitwarte.model.slots import Slots
from tests.support.basics import until
from tests.support.lossy import Device, lossy_site
from tests.support.parts import mqtt_in, series_in, trading_in
from tests.support.sites import PV, local, series_csv, series_of


@pytest.fixture
async def site(tmp_path):
    async with lossy_site(tmp_path, Device(PV, free_kw=800), series=("day_ahead", "sun")) as site:
        for name, value in (("day_ahead", 50), ("sun", 800)):
            await series_in(site.daemon).arrive(name, series_of(value), "file")
        await site.step(2)
        yield site


def publish(site, tail, payload):
    """As the broker's connection does."""
    mqtt_in(site.daemon).connection._put(f"leitwarte/test/{tail}", payload.encode(), False, None)


def send_call(site, number, p_kw=100):
    start = local(13) + number * timedelta(seconds=10)
    times = {"start": start.isoformat(), "end": (start + timedelta(seconds=10)).isoformat()}
    call = {"id": f"c{number}", "kind": "redispatch_down", "p_kw": p_kw, **times}
    publish(site, "reserve/calls", json.dumps(call))


def calls_in_ledger(site):
    return [key for (key,) in site.daemon.ledger.read("SELECT id FROM calls ORDER BY rowid")]


async def test_a_call_is_taken_while_a_reload_waits_for_a_slow_job(site):
    done = asyncio.Event()
    slow = site.daemon.jobs.add("slow", done.wait)
    slow.start()
    await asyncio.sleep(0)
    reloading = asyncio.create_task(site.reload())
    await until(lambda: slow.is_paused)
    send_call(site, 0)
    publish(site, "series/day_ahead", series_csv(77, Slots(local(20), 4)))
    await until(lambda: calls_in_ledger(site))
    assert not reloading.done()
    done.set()
    await reloading
    await site.step()
    assert [call.id for call in trading_in(site.daemon).calls.calls] == ["c0"]
    assert set(series_in(site.daemon).current["day_ahead"].slot_means(Slots(local(20), 4))) == {77}


async def test_a_message_at_every_await_of_a_reload_takes_effect_once(site):
    class Interleaved:
        """Runs a coroutine, and sends a call and a series each time that it waits."""

        def __await__(self):
            for self.count, waited_for in enumerate(site.reload().__await__(), 1):
                send_call(site, self.count)
                prices = series_csv(100 + self.count, Slots(local(20), 4))
                publish(site, "series/day_ahead", prices)
                yield waited_for

    await (reloading := Interleaved())
    await site.step()
    expected = [f"c{number}" for number in range(1, reloading.count + 1)]
    assert len(expected) > 5
    assert (
        calls_in_ledger(site)
        == [call.id for call in trading_in(site.daemon).calls.calls]
        == expected
    )
    arrivals = [each for each in await site.get("series") if each["source"] == "mqtt"]
    assert len(arrivals) == reloading.count


async def test_what_finds_the_inbox_full_is_an_alarm(site, monkeypatch):
    monkeypatch.setattr(inbox, "MOST_WAITING_BYTES", 40_000)
    for number in range(5):
        send_call(site, number)
    await site.step()
    assert calls_in_ledger(site) == ["c0", "c1", "c2"]
    assert "2 calls" in site.alarms()["message-loss"]
