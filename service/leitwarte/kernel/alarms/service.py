"""What operators do about alarms, each deed in the ledger first, and the channels that tell."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from leitwarte.kernel.alarms import store
from leitwarte.kernel.alarms.alarm import Acknowledgement, Alarm, Shelf
from leitwarte.kernel.alarms.board import Alarms
from leitwarte.kernel.alarms.channel import Channel
from leitwarte.kernel.alarms.news import Told
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.ledger.records import DAEMON, audit_entry
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte.model.slots import iso

LONGEST_SHELF_HOURS = {"high": 12, "medium": 7 * 24, "low": 7 * 24}


class AlarmService:
    def __init__(
        self, site: Site, clock: Clock, ledger: Ledger, before: "AlarmService | None" = None
    ) -> None:
        """It shares the alarms with the one from `before` a reload, but has its own channels."""
        self._clock, self._ledger = clock, ledger
        # The broker has its time to answer, and then the devices have theirs.
        self._warm_up_s = 2 * site.site.stale_after_s + 10
        self.alarms: Alarms = before.alarms if before else Alarms(clock, store.read_alarms(ledger))
        self._lock: asyncio.Lock = before._lock if before else asyncio.Lock()
        told = before._told() if before else store.read_told(ledger)
        self._saved_told = None if before else deepcopy(told)
        self.channels = {
            each.name: Channel(site, each, clock, self.alarms, told.get(each.name), self.save)
            for each in site.alarms.channels
        }

    def take_charge(self, features: Collection[str]) -> None:
        """Withdraws the alarms of channels and features that the site no longer has."""
        self.alarms.doubt(self._warm_up_s)
        in_use = {channel.alarm_key for channel in self.channels.values()}
        for key, alarm in self.alarms.latest.items():
            is_unused = alarm.kind_name == "notify" and key not in in_use
            if is_unused or alarm.kind.feature not in (None, *features):
                self.alarms.withdraw(key)

    def chores(self) -> dict[str, Callable[[], Awaitable[None]]]:
        """What is to be done each second, by name."""
        sending = {f"alarms to {name}": each.send_news for name, each in self.channels.items()}
        return {"alarms": self._keep_up, **sending}

    async def acknowledge(self, alarms: Sequence[Alarm], actor: str, note: str | None) -> None:
        """All or none. One that is acknowledged already keeps its first acknowledgement."""
        async with self._lock:
            seen = Acknowledgement(actor, self._clock.now(), note)
            waiting = [alarm for alarm in alarms if not alarm.acknowledgement]
            copies = [replace(alarm, acknowledgement=seen) for alarm in waiting]
            await self._record(copies, actor, "acknowledged", note=note)
            for alarm, copy in zip(waiting, copies, strict=True):
                if (alarm.subjects, alarm.count) == (copy.subjects, copy.count):  # no news since
                    alarm.acknowledgement = seen
                self.alarms.changed(alarm)

    async def shelve(self, alarm: Alarm, actor: str, minutes: float, reason: str) -> Alarm:
        """The shelf holds for the alarm's key, however often it comes and goes meanwhile."""
        if minutes > 60 * (hours := LONGEST_SHELF_HOURS[alarm.kind.priority]):
            priority = alarm.kind.priority
            raise InputError(f"minutes: priority {priority} is shelved for {hours} hours at most")
        shelf = Shelf(actor, self._clock.now() + timedelta(minutes=minutes), reason)
        async with self._lock:
            copy = replace(self.alarms.latest[alarm.key], shelf=shelf)
            await self._record([copy], actor, "shelved", reason=reason, until=iso(shelf.until))
            return self._put(alarm.key, shelf)

    async def unshelve(self, alarm: Alarm, actor: str) -> None:
        async with self._lock:
            if (latest := self.alarms.latest[alarm.key]).shelf:
                await self._record([replace(latest, shelf=None)], actor, "unshelved")
                self._put(alarm.key, None)

    async def test(self, channel: Channel, actor: str) -> bool:
        now, name = self._clock.now(), channel.settings.name
        await LEDGER_THREAD.run(self._ledger.note, now, actor, "alarm channel tested", channel=name)
        return await channel.test()

    async def save(self) -> None:
        """A ledger that fails has its own alarm, which must still be sent."""
        async with self._lock:
            alarms, told = self.alarms.unsaved(), deepcopy(self._told())
            if alarms or told != self._saved_told:
                with suppress(LedgerError):
                    await LEDGER_THREAD.run(self._write_state, alarms, told)
                    self.alarms.mark_saved(alarms)
                    self._saved_told = told

    def _told(self) -> dict[str, dict[str, Told]]:
        return {name: channel.told for name, channel in self.channels.items()}

    async def _keep_up(self) -> None:
        self.alarms.end_doubts()
        async with self._lock:
            now, latest = self._clock.now(), self.alarms.latest.values()
            due = [replace(each, shelf=None) for each in latest if _is_due_back(each, now)]
            with suppress(LedgerError):  # they come back whether or not that can be noted
                await self._record(due, DAEMON, "unshelved")
            for alarm in due:
                self._put(alarm.key, None)

    def _put(self, key: str, shelf: Shelf | None) -> Alarm:
        alarm = self.alarms.latest[key]
        alarm.shelf = shelf
        self.alarms.changed(alarm)
        return alarm

    async def _record(self, alarms: list[Alarm], actor: str, deed: str, **details: Any) -> None:
        def write() -> None:
            with self._ledger.transaction() as sql:
                store.write_alarms(sql, alarms)
                for alarm in alarms:
                    # The action's name is what keeps an entry from the VPP side.
                    action = f"grid alarm {deed}" if alarm.kind.side == "grid" else f"alarm {deed}"
                    audit_entry(sql, now, actor, action, alarm=alarm.id, key=alarm.key, **details)

        now = self._clock.now()
        if alarms:
            await LEDGER_THREAD.run(write)

    def _write_state(self, alarms: list[Alarm], told: dict[str, dict[str, Told]]) -> None:
        with self._ledger.transaction() as sql:
            store.write_alarms(sql, alarms)
            store.write_told(sql, told)


def _is_due_back(alarm: Alarm, now: datetime) -> bool:
    return alarm.shelf is not None and alarm.shelf.until <= now
