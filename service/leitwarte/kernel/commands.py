"""Follows each asset's last command until the device confirms it, and says what to send again."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Literal, NamedTuple

from leitwarte.control.confirmation import (
    RESOLUTION,
    TOLERANCE,
    Alternative,
    Demand,
    Verdict,
    judge_reading,
    miss_kw,
)
from leitwarte.kernel.clock import Clock
from leitwarte.model.readings import FleetState, Reading, Snapshot
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command

CommandState = Literal["pending", "confirmed", "failed"]

QUICK_REPEATS = 10
MOST_REPEATS_A_CYCLE = 200  # of those on suspicion alone, so that a deaf fleet costs little
ANSWER_WITHIN_S = 10.0
_MOST_REMEMBERED = 8
_UNANSWERED = "it has not answered"
_UNPROVEN = "it gives no answer, and its power cannot show it"
_NOT_SHOWN = "its power does not show it"


class CommandStatus(NamedTuple):
    state: CommandState
    since: datetime
    detail: str | None
    """How it was confirmed, why it has failed, or what it is waiting for."""


class _Earlier(NamedTuple):
    """A command that the device may still hold. None is one from before the daemon's start."""

    command: Command | None
    settles_s: float = -math.inf


@dataclass(slots=True)
class _Tracked:
    command: Command
    since: datetime
    ids: list[str]
    """Of this command and its repetitions: the answer to any of them confirms it."""
    earlier: list[_Earlier]
    state: CommandState = "pending"
    detail: str | None = None
    doubted_s: float | None = None
    """Since when nothing has spoken for it."""
    first_sent_s: float = 0.0
    sent_s: float = 0.0
    repeats: int = 0
    expects_answer: bool = False
    is_lost: bool = False
    is_received: bool = False
    """The device has got it, but has refused it or cannot show it."""
    is_heard: bool = False
    heard_s: float = -math.inf
    pause_s: float = math.inf
    """Between the device's last two readings."""
    reading: Reading | None = None
    verdict: Verdict | None = None
    nearest_kw: float = math.inf
    has_moved: bool = False


def _demand(command: Command) -> Demand:
    return Demand(command.p_kw, command.q_kvar, command.fallback_kw, command.is_limit)


class CommandTracker:
    """An answer confirms a command. Where a device gives none, a reading may."""

    def __init__(self, site: Site, clock: Clock) -> None:
        self._site, self._clock = site, clock
        self._by_asset: dict[str, _Tracked] = {}
        self._open: dict[str, _Tracked] = {}
        """Those that readings still decide about, the longest unsent first."""
        self._snapshot = Snapshot(clock.now(), {})
        self._response_s = max(site.control.response_s, 3 * site.site.cycle_s)
        self.lost: set[str] = set()
        """The assets whose command is lost, and that have not been heard since."""

    def succeed(self, old: "CommandTracker", asset_ids: Collection[str]) -> None:
        """Goes on with these assets. A write that is under way reports to the old one."""
        self._by_asset = {key: each for key, each in old._by_asset.items() if key in asset_ids}
        self._open = {key: each for key, each in old._open.items() if key in asset_ids}
        self.lost = old.lost & self._by_asset.keys()

    @property
    def unsettled(self) -> Collection[str]:
        """The assets that are not known for sure to hold their last command."""
        return self._open.keys()

    def status(self, asset_id: str, fleet: FleetState) -> CommandStatus:
        """A device that has confirmed a command and then ignores it does not hold it."""
        each = self._by_asset[asset_id]
        reading = self._snapshot.readings.get(asset_id)
        is_suspect = each.state == "confirmed" and asset_id in fleet.disobedient
        if is_suspect and reading and self._is_off(asset_id, each, reading):
            return CommandStatus("failed", each.since, fleet.disobedient[asset_id])
        return CommandStatus(each.state, each.since, each.detail)

    def awaits_answer(self) -> bool:
        return any(
            e.state == "pending" and e.expects_answer and not e.is_lost for e in self._open.values()
        )

    def agrees(self, asset_id: str) -> bool:
        """Whether the asset's power fits its last command."""
        return self._by_asset[asset_id].verdict not in (None, Verdict.CONTRADICTS)

    # From the gate

    def note_sent(
        self, asset_id: str, command: Command, is_repeat: bool, may_hold_another: bool
    ) -> None:
        """`may_hold_another` is for an asset's first command since the start."""
        now_s = self._clock.elapsed_s()
        if (each := self._by_asset.get(asset_id)) is None:
            earlier = [_Earlier(None)] if may_hold_another else []
            free = command._replace(p_kw=None, q_kvar=None, fallback_kw=None)
            each = _Tracked(command, command.time, [], [*earlier, _Earlier(free)], doubted_s=now_s)
            self._by_asset[asset_id], is_repeat = each, False
        elif each.state == "confirmed" or not is_repeat:
            self._supersede(each, command.time, now_s)
        if not is_repeat:
            each.ids, each.repeats, each.first_sent_s = [], 0, now_s
            each.verdict, each.nearest_kw = None, math.inf
            each.doubted_s = now_s if each.doubted_s is None else each.doubted_s
            if each.state == "failed":
                each.state, each.since, each.detail = "pending", command.time, None
        each.command, each.sent_s, each.ids = (
            command,
            now_s,
            [*each.ids[-_MOST_REMEMBERED:], command.id],
        )
        each.is_heard = each.is_lost = each.is_received = False
        each.reading = self._snapshot.readings.get(asset_id, each.reading)
        if not is_repeat:
            each.has_moved = each.reading is not None and self._is_off(asset_id, each, each.reading)
        self.lost.discard(asset_id)
        self._open.pop(asset_id, None)
        self._open[asset_id] = each

    def _supersede(self, each: _Tracked, now: datetime, now_s: float) -> None:
        settles_s = each.first_sent_s + self._response_s
        if each.state == "confirmed":
            each.earlier = [_Earlier(each.command, -math.inf if each.verdict else settles_s)]
            each.state, each.since, each.detail, each.doubted_s = "pending", now, None, now_s
        elif len(each.earlier) < _MOST_REMEMBERED:
            each.earlier.append(_Earlier(each.command, settles_s))
        else:
            each.earlier = [_Earlier(None), *each.earlier[2:], _Earlier(each.command, settles_s)]

    # From the adapters

    def on_answer(self, asset_id: str, command_id: str, refusal: str | None) -> None:
        if (each := self._by_asset.get(asset_id)) is None:
            return
        each.expects_answer |= refusal is None
        if command_id not in each.ids:
            if refusal is None and each.doubted_s is not None:  # it lags, but it gets them
                each.doubted_s = each.first_sent_s
        elif refusal is None:
            each.verdict = None
            self._confirm(asset_id, each, "by the device's answer")
            self._open.pop(asset_id, None)
        else:
            self._reopen(asset_id, each, "failed", f"refused: {refusal}")
            each.is_received = True

    def on_lost(self, asset_id: str, command_id: str, cause: str) -> None:
        each = self._by_asset.get(asset_id)
        if each and command_id == each.command.id:
            self._reopen(asset_id, each, "pending", cause)
            each.is_lost, each.is_heard = True, False
            self.lost.add(asset_id)

    def on_unverified(self, asset_id: str, command_id: str) -> None:
        each = self._by_asset.get(asset_id)
        if each and command_id in each.ids:
            each.expects_answer, each.is_received = False, True
            if each.state == "failed":
                self._reopen(asset_id, each, "pending", None)

    def _confirm(self, asset_id: str, each: _Tracked, how: str) -> None:
        each.state, each.since, each.detail = "confirmed", self._clock.now(), how
        each.doubted_s, each.is_lost, each.earlier, each.repeats = None, False, [], 0
        self.lost.discard(asset_id)

    def _reopen(self, key: str, each: _Tracked, state: CommandState, detail: str | None) -> None:
        if each.state == "confirmed":
            each.earlier = [_Earlier(None)]
        if each.state != state:
            each.since = self._clock.now()
        each.state, each.detail = state, detail
        if each.doubted_s is None:
            each.doubted_s = self._clock.elapsed_s()
        self._open[key] = each

    # In the cycle

    def observe(
        self, snapshot: Snapshot, fleet: FleetState, lacking_fallback: Collection[str]
    ) -> None:
        """`lacking_fallback` are the assets that keep a setpoint past its expiry."""
        self._snapshot, now_s, settled = snapshot, self._clock.elapsed_s(), []
        for key, each in self._open.items():
            reading = snapshot.readings.get(key)
            if reading is not None and reading is not each.reading:
                self._hear(each, reading, now_s)
                if key in fleet.p_kw and each.state != "failed":
                    self._judge(key, each, reading, reverts=key not in lacking_fallback)
            # A device may only have passed through its setpoint, so it is watched a little longer.
            is_watched = each.verdict is Verdict.CONFIRMS and now_s < each.sent_s + self._response_s
            if each.state == "confirmed" and not is_watched:
                settled.append(key)
        for key in settled:
            del self._open[key]

    @staticmethod
    def _hear(each: _Tracked, reading: Reading, now_s: float) -> None:
        pause_s = now_s - each.heard_s
        if pause_s > 2.5 * each.pause_s:  # back after a silence, in which repeats were in vain
            each.repeats = 0
        each.reading, each.is_heard, each.heard_s, each.pause_s = reading, True, now_s, pause_s

    def _judge(self, key: str, each: _Tracked, reading: Reading, reverts: bool) -> None:
        asset, wanted, now_s = self._site.assets[key], _demand(each.command), each.heard_s
        alternatives = self._alternatives(each, now_s, reverts)
        verdict = judge_reading(asset, wanted, alternatives, reading, each.has_moved)
        if each.state == "confirmed" and (verdict is Verdict.CONFIRMS or not each.verdict):
            return
        is_first_sign = each.verdict is not Verdict.CONFIRMS and each.has_moved
        if verdict is Verdict.CONFIRMS and each.repeats >= QUICK_REPEATS:
            each.expects_answer = False  # it obeys, but has given up answering
        if verdict is Verdict.CONFIRMS and (is_first_sign or not each.expects_answer):
            self._confirm(key, each, "by its measured power")
        elif verdict is Verdict.CONTRADICTS:
            self._reopen(key, each, "pending", each.detail if each.is_lost else _NOT_SHOWN)
            missed_kw = miss_kw(asset, wanted, reading)
            each.has_moved |= missed_kw > TOLERANCE * asset.rated_kw
            is_on_its_way = missed_kw < each.nearest_kw - RESOLUTION * asset.rated_kw
            if is_on_its_way and not each.expects_answer and each.nearest_kw < math.inf:
                each.doubted_s = now_s
            each.nearest_kw = missed_kw if is_on_its_way else each.nearest_kw
        elif not (each.expects_answer or each.is_lost):
            each.doubted_s, each.detail = None, _UNPROVEN
        each.verdict = verdict

    def _alternatives(self, each: _Tracked, now_s: float, reverts: bool) -> Iterator[Alternative]:
        for command, settles_s in each.earlier:
            if command is None:
                yield Alternative(None)
                continue
            has_expired = self._snapshot.time >= command.expires
            if not (has_expired and reverts):
                yield Alternative(_demand(command), now_s >= settles_s)
            if has_expired:
                yield Alternative(_demand(command)._replace(p_kw=command.fallback_kw, q_kvar=None))

    def _is_off(self, key: str, each: _Tracked, reading: Reading) -> bool:
        asset = self._site.assets[key]
        return miss_kw(asset, _demand(each.command), reading) > TOLERANCE * asset.rated_kw

    def due(self) -> list[str]:
        """The assets that were heard after their command went out, and have not confirmed it."""
        now_s = self._clock.elapsed_s()
        heard = (
            (key, each)
            for key, each in self._open.items()
            if each.is_heard and each.state != "confirmed"
            if now_s - each.sent_s >= self._pause_s(each)
        )
        certain, suspected = list[str](), list[str]()
        for key, each in heard:
            (certain if each.is_lost else suspected).append(key)
        due = [*certain, *islice(suspected, MOST_REPEATS_A_CYCLE)]
        for key in due:
            self._open[key].repeats += 1
        return due

    def _pause_s(self, each: _Tracked) -> float:
        """Just under one cycle or two, so that a cycle that is a little early does not miss it."""
        cycle_s, is_unproven = self._site.site.cycle_s, each.doubted_s is None
        if each.is_lost:
            return 0.4 * cycle_s
        # More tries add nothing where it has arrived, or where nothing speaks against that.
        is_futile = each.is_received or (is_unproven and each.verdict is not Verdict.DOUBTS)
        if is_futile and (each.repeats >= QUICK_REPEATS or (each.is_received and is_unproven)):
            return self._site.site.setpoint_ttl_s
        return (1.9 if each.repeats else 0.9) * cycle_s

    def overdue(self) -> dict[str, str]:
        """The assets whose command has been in doubt for too long, with the cause."""
        now_s, settings = self._clock.elapsed_s(), self._site.site
        answer_s = max(min(ANSWER_WITHIN_S, self._response_s), 3 * settings.cycle_s)
        reading_s = max(self._response_s, settings.stale_after_s)
        return {
            key: each.detail or _UNANSWERED
            for key, each in self._open.items()
            if each.doubted_s is not None
            if now_s - each.doubted_s
            > (answer_s if each.expects_answer or each.is_lost else reading_s)
        }
