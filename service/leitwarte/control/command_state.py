"""Where one asset's last command stands: what speaks for its arrival, and when to repeat it.

Times in seconds are on a clock that never jumps.
"""

import math
from collections.abc import Iterator
from datetime import datetime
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
from leitwarte.model.assets import Asset
from leitwarte.model.readings import Reading
from leitwarte.model.site import Site

State = Literal["pending", "confirmed", "failed"]

QUICK_REPEATS = 10
ANSWER_WITHIN_S = 10.0
_MOST_REMEMBERED = 8
_WEATHER_LASTS_S = 900
_UNPROVEN = "it gives no answer, and its power cannot show it"
_NOT_SHOWN = "its power does not show it"


class _Earlier(NamedTuple):
    """A demand that the device may still hold. None is one from before the daemon's start."""

    demand: Demand | None
    expires: datetime | None = None
    settles_s: float = -math.inf


class CommandState:
    """An answer confirms a command. Where a device gives none, a reading may."""

    def __init__(self, site: Site, asset: Asset, now: datetime, may_hold_another: bool) -> None:
        self._asset, self._timing = asset, site.site
        self._response_s = max(site.control.response_s, 3 * site.site.cycle_s)
        self.state: State = "confirmed"
        self.since = self.expires = now
        self.detail: str | None = None
        self.demand = Demand()
        self.ids: list[str] = []
        """Of this command and its repetitions: the answer to any of them confirms it."""
        self.was_confirmed = self.is_lost = self.expects_answer = self.is_heard = False
        self.verdict: Verdict | None = None
        self.reading: Reading | None = None
        self.repeats = 0
        self._earlier = [_Earlier(None)] if may_hold_another else []
        self._first_sent_s = self._sent_s = self._heard_s = -math.inf
        self._pause_s = math.inf
        """Between the device's last two readings."""
        self._doubted_s: float | None = None
        """Since when nothing has spoken for it."""
        self._is_received = False
        """The device has got it, but has refused it or cannot show it."""
        self._may_be_held_back = self._has_moved = self._has_fitted = False
        self._nearest_kw = math.inf
        self._free: tuple[float, float] | None = None
        """When the device was last seen with no limit holding it, and its power then."""

    def follow(self, site: Site, asset: Asset) -> None:
        """After a reload."""
        self._asset, self._timing = asset, site.site
        self._response_s = max(site.control.response_s, 3 * site.site.cycle_s)

    def note_change(self, demand: Demand, now: datetime, now_s: float) -> None:
        """Call `note_sent` after it."""
        self._remember_last(now, now_s)
        if self.state == "failed":
            self.state, self.since, self.detail = "pending", now, None
        if (reading := self.reading) and reading.p_kw is not None:
            limit_kw = self.demand.p_kw
            if limit_kw is None or abs(limit_kw) - abs(reading.p_kw) > self._band_kw:
                self._free = now_s, abs(reading.p_kw)
        self.demand, self.ids, self.repeats, self._first_sent_s = demand, [], 0, now_s
        self.verdict, self._nearest_kw = None, math.inf
        self.was_confirmed = self._has_fitted = False
        self._has_moved = reading is not None and self.is_off(reading)
        self._doubt(now_s)

    def note_sent(self, command_id: str, now: datetime, expires: datetime, now_s: float) -> None:
        if self.state == "confirmed":
            self._remember_last(now, now_s)
        self.ids = [*self.ids[-_MOST_REMEMBERED:], command_id]
        self.expires, self._sent_s = expires, now_s
        self.is_heard = self.is_lost = self._is_received = False

    def _remember_last(self, now: datetime, now_s: float) -> None:
        is_shown = self.state == "confirmed" and self._has_fitted
        settles_s = -math.inf if is_shown else self._first_sent_s + self._response_s
        if len(self._earlier) >= _MOST_REMEMBERED:
            self._earlier[:2] = [_Earlier(None)]
        self._earlier.append(_Earlier(self.demand, self.expires, settles_s))
        if self.state == "confirmed":
            self.state, self.since, self.detail, self._doubted_s = "pending", now, None, now_s

    # What the driver tells

    def note_answer(
        self, command_id: str, refusal: str | None, now: datetime, now_s: float
    ) -> None:
        self.expects_answer |= refusal is None
        if command_id not in self.ids:
            if refusal is None and self._doubted_s is not None:  # it lags, but it gets them
                self._doubted_s = self._first_sent_s
        elif refusal is None:
            self._confirm("by the device's answer", now)
        else:
            self._reopen("failed", f"refused: {refusal}", now, now_s)
            self._is_received = True

    def note_lost(self, cause: str, now: datetime, now_s: float) -> None:
        self._reopen("pending", cause, now, now_s)
        self.is_lost, self.is_heard = True, False

    def note_unverified(self, now: datetime, now_s: float) -> None:
        self.expects_answer, self._is_received = False, True
        if self.state == "failed":
            self._reopen("pending", None, now, now_s)

    # What readings tell

    def hear(self, reading: Reading, now_s: float) -> None:
        pause_s = now_s - self._heard_s
        if pause_s > 2.5 * self._pause_s:  # back after a silence, in which repeats were in vain
            self.repeats = 0
        self.reading, self.is_heard, self._heard_s, self._pause_s = reading, True, now_s, pause_s

    def is_off(self, reading: Reading) -> bool:
        return miss_kw(self._asset, self.demand, reading) > self._band_kw

    def watch(self, reading: Reading, now: datetime, now_s: float) -> None:
        """A device that leaves a confirmed setpoint has lost it, or has got a late one."""
        if not self.is_off(reading):
            self._has_fitted = True
        elif self._has_fitted:
            self._has_fitted, self._has_moved, self.verdict = False, True, Verdict.CONTRADICTS
            self._reopen("pending", "its power has left it", now, now_s)

    def judge(
        self,
        reading: Reading,
        now: datetime,
        now_s: float,
        reverts: bool,
        expected_kw: float | None,
    ) -> None:
        """For a pending command. `reverts` says that the device lets a setpoint expire."""
        alternatives = self._alternatives(now, now_s, reverts)
        verdict = judge_reading(self._asset, self.demand, alternatives, reading, self._has_moved)
        self._may_be_held_back = False
        if verdict is Verdict.DOUBTS:
            verdict = self._settle_doubt(reading, expected_kw)
        if verdict is Verdict.CONFIRMS and self.repeats >= QUICK_REPEATS:
            self.expects_answer = False  # it obeys, but has given up answering
        # From a device that answers, a refresh that is lost must not pass as confirmed.
        is_first_sign = self._has_moved and not self._has_fitted
        if verdict is Verdict.CONFIRMS and (is_first_sign or not self.expects_answer):
            self._confirm("by its measured power", now)
            self._has_fitted = True
        elif verdict is Verdict.CONTRADICTS:
            self._note_miss(miss_kw(self._asset, self.demand, reading), now_s)
        elif not (self.expects_answer or self.is_lost):
            self._doubted_s, self.detail = None, _UNPROVEN
        self.verdict = verdict

    def _settle_doubt(self, reading: Reading, expected_kw: float | None) -> Verdict:
        """It stands at an earlier limit. A forecast, or its power before that, may tell why."""
        if expected_kw is None and self._free and not self._asset.is_consumer:
            seen_s, free_kw = self._free
            expected_kw = free_kw if self._first_sent_s - seen_s < _WEATHER_LASTS_S else None
        if expected_kw is None or self._asset.is_consumer:
            self._may_be_held_back = not self._asset.is_consumer or bool(reading.p_kw)
            return Verdict.AGREES
        is_held_back = abs(expected_kw) > abs(reading.p_kw or 0.0) + 4 * self._band_kw
        return Verdict.CONTRADICTS if is_held_back else Verdict.AGREES

    def _note_miss(self, missed_kw: float, now_s: float) -> None:
        self.detail = self.detail if self.is_lost else _NOT_SHOWN
        self._has_moved |= missed_kw > self._band_kw
        self._doubt(now_s)
        if missed_kw < self._nearest_kw - RESOLUTION * self._asset.rated_kw:
            if self._nearest_kw < math.inf and not self.expects_answer:  # it is on its way
                self._doubted_s = now_s
            self._nearest_kw = missed_kw

    def _alternatives(self, now: datetime, now_s: float, reverts: bool) -> Iterator[Alternative]:
        for demand, expires, settles_s in self._earlier:
            has_expired = demand is not None and expires is not None and now >= expires
            if not (has_expired and reverts):
                yield Alternative(demand, has_settled=now_s >= settles_s)
            if demand is not None and has_expired:
                yield Alternative(demand._replace(p_kw=demand.fallback_kw, q_kvar=None))

    # What follows from it

    def is_due(self, now_s: float) -> bool:
        """Whether to send it again. The pauses are just under one cycle or two."""
        if not self.is_heard or self.state == "confirmed":
            return False
        cycles, is_unproven = 1.9 if self.repeats else 0.9, self._doubted_s is None
        # More tries add nothing where it has arrived, or where nothing speaks against that.
        is_futile = self._is_received or (is_unproven and not self._may_be_held_back)
        if self.is_lost:
            cycles = 0.4
        elif is_futile and (self.repeats >= QUICK_REPEATS or (self._is_received and is_unproven)):
            return now_s - self._sent_s >= self._timing.setpoint_ttl_s
        return now_s - self._sent_s >= cycles * self._timing.cycle_s

    def is_overdue(self, now_s: float) -> bool:
        if self._doubted_s is None:
            return False
        patience_s = max(self._response_s, self._timing.stale_after_s)
        if self.expects_answer or self.is_lost:
            patience_s = max(min(ANSWER_WITHIN_S, self._response_s), 3 * self._timing.cycle_s)
        return now_s - self._doubted_s > patience_s

    @property
    def _band_kw(self) -> float:
        return TOLERANCE * self._asset.rated_kw

    def _confirm(self, how: str, now: datetime) -> None:
        self.state, self.since, self.detail, self.was_confirmed = "confirmed", now, how, True
        self._doubted_s, self.is_lost, self._earlier, self.repeats = None, False, [], 0

    def _reopen(self, state: State, detail: str | None, now: datetime, now_s: float) -> None:
        if self.state == "confirmed":
            self._earlier = [_Earlier(None)]
        if self.state != state:
            self.since = now
        self.state, self.detail = state, detail
        self._doubt(now_s)

    def _doubt(self, now_s: float) -> None:
        if self._doubted_s is None:
            self._doubted_s = now_s
