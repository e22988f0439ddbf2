"""Follows each asset's last command until the device confirms it, and says what to send again."""

from collections.abc import Collection, Container
from datetime import datetime
from typing import NamedTuple

from leitwarte.control.command_state import CommandState, State
from leitwarte.control.confirmation import Demand, Verdict
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.cycle import Cycle
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command

MOST_REPEATS_A_CYCLE = 200  # of those on suspicion alone, so that a deaf fleet costs little


class CommandStatus(NamedTuple):
    state: State
    since: datetime
    detail: str | None
    """How it was confirmed, why it has failed, or what it is waiting for."""


class CommandTracker:
    def __init__(self, site: Site, clock: Clock) -> None:
        self._site, self._clock = site, clock
        self._by_asset: dict[str, CommandState] = {}
        self._watched: dict[str, CommandState] = {}
        """Those that are unconfirmed or have not expired, the longest unsent first."""
        self._snapshot = Snapshot(clock.now(), {})
        self.lost: set[str] = set()
        """The assets whose command is lost, and that have not been heard since."""

    def succeed(self, old: "CommandTracker", asset_ids: Container[str]) -> None:
        """Goes on with these assets. A write that is under way reports to the old one."""
        self._by_asset = {key: each for key, each in old._by_asset.items() if key in asset_ids}
        self._watched = {key: each for key, each in old._watched.items() if key in asset_ids}
        self.lost = old.lost & self._by_asset.keys()
        for key, each in self._by_asset.items():
            each.follow(self._site, self._site.assets[key])

    @property
    def unsettled(self) -> Collection[str]:
        """The assets that are not known to hold their last command."""
        return [key for key, each in self._watched.items() if each.state != "confirmed"]

    def status(self, asset_id: str, fleet: FleetState) -> CommandStatus:
        """A device that has confirmed a command and then ignores it does not hold it."""
        each, reading = self._by_asset[asset_id], self._snapshot.readings.get(asset_id)
        is_suspect = each.state == "confirmed" and asset_id in fleet.disobedient
        if is_suspect and reading and each.is_off(reading):
            return CommandStatus("failed", each.since, fleet.disobedient[asset_id])
        return CommandStatus(each.state, each.since, each.detail)

    def awaits_answer(self) -> bool:
        pending = (each for each in self._watched.values() if each.state == "pending")
        return any(each.expects_answer and not each.is_lost for each in pending)

    def is_missed(self, asset_id: str) -> bool:
        """Whether its command has never arrived, for all that its answers and its power show."""
        each = self._by_asset[asset_id]
        return not each.was_confirmed and each.verdict in (None, Verdict.CONTRADICTS)

    # From the gate

    def note_sent(
        self, asset_id: str, command: Command, is_repeat: bool, may_hold_another: bool
    ) -> None:
        """`may_hold_another` is for an asset's first command since the start."""
        now, now_s = command.time, self._clock.elapsed_s()
        if (each := self._by_asset.get(asset_id)) is None:
            each = CommandState(self._site, self._site.assets[asset_id], now, may_hold_another)
            self._by_asset[asset_id], is_repeat = each, False
        each.reading = self._snapshot.readings.get(asset_id, each.reading)
        if not is_repeat:
            demand = Demand(command.p_kw, command.q_kvar, command.fallback_kw, command.is_limit)
            each.note_change(demand, now, now_s)
        each.note_sent(command.id, now, command.expires, now_s)
        self.lost.discard(asset_id)
        self._watched.pop(asset_id, None)
        self._watched[asset_id] = each

    # From the drivers

    def on_answer(self, asset_id: str, command_id: str, refusal: str | None) -> None:
        if each := self._by_asset.get(asset_id):
            each.note_answer(command_id, refusal, self._clock.now(), self._clock.elapsed_s())
            self._watched[asset_id] = each

    def on_lost(self, asset_id: str, command_id: str, cause: str) -> None:
        if (each := self._by_asset.get(asset_id)) and command_id == each.ids[-1]:
            each.note_lost(cause, self._clock.now(), self._clock.elapsed_s())
            self._watched[asset_id] = each
            self.lost.add(asset_id)

    def on_unverified(self, asset_id: str, command_id: str) -> None:
        if (each := self._by_asset.get(asset_id)) and command_id in each.ids:
            each.note_unverified(self._clock.now(), self._clock.elapsed_s())

    # In the cycle

    def observe(self, cycle: Cycle, lacking_fallback: Container[str]) -> None:
        """`lacking_fallback` are the assets that keep a setpoint past its expiry."""
        self._snapshot, now, now_s = cycle.snapshot, cycle.time, self._clock.elapsed_s()
        readings, plausible, over = cycle.snapshot.readings, cycle.fleet.p_kw, []
        for key, each in self._watched.items():
            if each.state == "confirmed" and now >= each.expires:
                over.append(key)
            elif (reading := readings.get(key)) is not None and reading is not each.reading:
                each.hear(reading, now_s)
                if key in plausible and each.state == "confirmed":
                    each.watch(reading, now, now_s)
                elif key in plausible and each.state == "pending":
                    reverts = key not in lacking_fallback
                    each.judge(reading, now, now_s, reverts, cycle.expected_kw.get(key))
        for key in over:
            del self._watched[key]

    def due(self) -> list[str]:
        """The assets that were heard after their command went out, and have not confirmed it."""
        now_s = self._clock.elapsed_s()
        certain, suspected = list[str](), list[str]()
        for key, each in self._watched.items():
            if each.state != "confirmed" and each.is_due(now_s):
                (certain if each.is_lost else suspected).append(key)
        due = [*certain, *suspected[:MOST_REPEATS_A_CYCLE]]
        for key in due:
            self._watched[key].repeats += 1
        return due

    def overdue(self) -> dict[str, str]:
        """The assets whose command has been in doubt for too long, with the cause."""
        now_s = self._clock.elapsed_s()
        return {
            key: each.detail or "it has not answered"
            for key, each in self._watched.items()
            if each.state != "confirmed" and each.is_overdue(now_s)
        }
