"""The mode and the interlocks: emergency stop, local control and assets out of service."""

import asyncio
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import get_args

from leitwarte.control.arbiter import Arbiter
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.events import Events, InterlockMoved
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.ledger.holds import ChosenMode, Hold, HoldRecords, Interlock
from leitwarte.kernel.ledger.records import DAEMON
from leitwarte.kernel.marks import read_mark, remove_mark, set_mark
from leitwarte.kernel.threads import LEDGER_THREAD, STOP_THREAD
from leitwarte.model.authority import Authority
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.settings import Mode
from leitwarte.model.site import Site

STOP: Interlock = "emergency stop"
LOCAL: Interlock = "local control"
OUT_OF_SERVICE: Interlock = "out of service"

OPERATOR = Authority("lever", is_protective=True, passes_stop=True, needs_approval=False)
"""An operator's own act, which needs no approval."""
STOP_MARK = "emergency-stop"
"""It is set for as long as the stop holds, which so outlasts a lost or restored ledger too."""
STOP_WAITS_S = 2.0  # for the disk, before the stop is answered
_UNSTORED = "it cannot be stored, and would not outlast a restart"


def is_raised(before: Mode, after: Mode) -> bool:
    return get_args(Mode).index(after) > get_args(Mode).index(before)


class Interlocks:
    """Keeps mode and interlocks across reloads. As a claimant, it holds assets at a standstill."""

    rank = Rank.LIMIT

    def __init__(self, site: Site, clock: Clock, ledger: Ledger) -> None:
        self._site, self._clock, self.records = site, clock, HoldRecords(ledger)
        self._lock = asyncio.Lock()
        self._mark = site.site.state_dir / STOP_MARK
        self._saving_stop: asyncio.Task[None] | None = None
        self._stop_answered_s = math.inf
        self._events: Events | None = None
        self.local = self.records.holds(LOCAL).get("")
        self.out_of_service = self.records.holds(OUT_OF_SERVICE)
        self.stop = self.records.holds(STOP).get("")
        self.stop_is_saved = self.stop is not None or not self._mark.exists()
        """Whether the ledger says of the stop what is so."""
        self._is_marked = self._mark.exists()
        if not self.stop_is_saved:
            unsigned = Hold(DAEMON, clock.now(), "pulled while the disk was full")
            self.stop = read_mark(self._mark, otherwise=unsigned)
        self.chosen = self.records.chosen_mode()
        self._voided: ChosenMode | None = None
        self.overruled_mode: Mode | None = None
        """The mode from before the start, until its replacement by the site file is saved."""
        if self.chosen and self.chosen.file_mode != site.site.mode:
            self.overruled_mode = self.chosen.mode
            edited = Hold(DAEMON, clock.now(), "the site file's mode was edited")
            self.chosen = self._voided = ChosenMode(site.site.mode, site.site.mode, edited)
        self._draw_up_claims()

    @property
    def mode(self) -> Mode:
        return self.chosen.mode if self.chosen else self._site.site.mode

    @property
    def stop_is_stored(self) -> bool:
        """Whether a restart would find the stop as it stands, in the ledger or by its mark."""
        return self.stop_is_saved or self._is_marked

    @property
    def suspended(self) -> Interlock | None:
        """The lever that keeps the daemon from all steering and trading but the grid's."""
        return STOP if self.stop else LOCAL if self.local else None

    def permits(self, authority: Authority) -> bool:
        """Whether this authority may pass an emergency stop and local control, in any mode."""
        return not (self.stop or self.local) or authority.passes_stop

    def hold_on(self, asset_id: str) -> tuple[Interlock, Hold] | None:
        if hold := self.out_of_service.get(asset_id):
            return OUT_OF_SERVICE, hold
        if self.stop:
            return STOP, self.stop
        return (LOCAL, self.local) if self.local else None

    # In the cycle

    def marked(self, fleet: FleetState) -> FleetState:
        """No ramp of ours delays a standstill: a plant's own controller knows how to stop."""
        if not self.halted:
            return fleet
        reach_kw = {key: kw for key, kw in fleet.reach_kw.items() if key not in self.halted}
        return replace(fleet, halted=self.halted, out_of_service=self._out, reach_kw=reach_kw)

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> list[Claim]:
        return self._claims

    def conditions(self) -> dict[str, str | None]:
        """For the alarms, by key."""
        unsent = "; the mode is observe, so nothing is sent" if self.mode == "observe" else ""
        holds = {"emergency-stop": (STOP, self.stop), "local-control": (LOCAL, self.local)}
        found = {
            key: hold and f"{interlock} by {hold.actor}: {hold.reason}{unsent}"
            for key, (interlock, hold) in holds.items()
        }
        if not self.stop_is_stored and self._clock.elapsed_s() >= self._stop_answered_s:
            found["emergency-stop"] = f"{found['emergency-stop']}; {_UNSTORED}"
        return found

    def follow(self, site: Site, events: Events) -> None:
        """An asset that leaves the site file and returns is still out of service."""
        self._site, self._events = site, events
        self._draw_up_claims()

    def _draw_up_claims(self) -> None:
        self._claims = []
        for key, asset in self._site.assets.items() if self.stop or self.out_of_service else ():
            interlock, hold = self.hold_on(key) or (None, None)
            # A consumer that no plan shifts is not ours to switch off.
            if hold and (interlock == OUT_OF_SERVICE or (interlock == STOP and asset.follows_plan)):
                reason = f"{interlock}: {hold.reason}"
                self._claims.append(
                    Claim(key, 0.0, 0.0, reason, OPERATOR, lasting_kw=(0.0, 0.0), final=True)
                )
        self.halted = frozenset(claim.asset_id for claim in self._claims)
        self._out = self.halted.intersection(self.out_of_service)

    # What operators do. Each returns False if the lever stood that way already.

    async def set_mode(
        self, mode: Mode, by: Hold, approved: Iterable[str] = (), file_mode: Mode | None = None
    ) -> bool:
        """With `file_mode`, on behalf of a site file that is being loaded."""
        async with self._lock:
            if mode == self.mode and file_mode is None:
                return False
            chosen = ChosenMode(mode, file_mode or self._site.site.mode, by)
            await LEDGER_THREAD.run(self.records.choose_mode, chosen, self.mode, approved)
            before, self.chosen = self.mode, chosen
            self._voided = self.overruled_mode = None
        if mode != before:
            self._tell(InterlockMoved("mode"))
        return mode != before

    async def pull_stop(self, by: Hold) -> bool:
        """It acts at once, whatever the disk does. `stop_is_stored` then says how that went."""
        if is_new := self.stop is None:
            self.stop, self.stop_is_saved, self._is_marked = by, False, False
            self._stop_answered_s = math.inf
            self._take_effect(STOP)
        if self._saving_stop is None or self._saving_stop.done() or is_new:
            self._saving_stop = asyncio.create_task(self._store_stop())
        await asyncio.wait([self._saving_stop], timeout=STOP_WAITS_S)
        self._stop_answered_s = self._clock.elapsed_s()
        return is_new

    async def release_stop(self, by: Hold) -> bool:
        await self.save()
        async with self._lock:
            if not self.stop:
                return False
            await STOP_THREAD.run(self._record_release, by)
            self.stop, self.stop_is_saved = None, True
        self._take_effect(STOP)
        return True

    async def set_local(self, is_local: bool, by: Hold) -> bool:
        async with self._lock:
            if is_local == (self.local is not None):
                return False
            await self._record(LOCAL, is_local, by)
            self.local = by if is_local else None
        self._take_effect(LOCAL)
        return True

    async def set_out_of_service(self, asset_id: str, is_out: bool, by: Hold) -> bool:
        async with self._lock:
            if is_out == (asset_id in self.out_of_service):
                return False
            await self._record(OUT_OF_SERVICE, is_out, by, asset_id)
            if is_out:
                self.out_of_service[asset_id] = by
            else:
                del self.out_of_service[asset_id]
        self._take_effect(OUT_OF_SERVICE)
        return True

    async def save(self) -> None:
        """Records what has taken effect without the ledger. Raises `LedgerError`."""
        await self._save_stop()
        async with self._lock:
            if self._voided and self.overruled_mode:
                await LEDGER_THREAD.run(self.records.choose_mode, self._voided, self.overruled_mode)
                self._voided = self.overruled_mode = None

    async def _store_stop(self) -> None:
        """The mark comes first, because it waits for no other writer."""
        if self.stop and not self._is_marked:
            with suppress(OSError):
                await STOP_THREAD.run(set_mark, self._mark, self.stop)
                self._is_marked = True
        with suppress(LedgerError):  # it has its own alarm
            await self._save_stop()

    async def _save_stop(self) -> None:
        async with self._lock:
            if self.stop and not self.stop_is_saved:
                await STOP_THREAD.run(self._record_stop, self.stop)

    def _record_stop(self, by: Hold) -> None:
        if not self.stop_is_saved:
            self.records.pull(STOP, by)
            self.stop_is_saved = True

    def _record_release(self, by: Hold) -> None:
        try:
            remove_mark(self._mark)
        except OSError as error:
            raise LedgerError(f"{self._mark} cannot be removed: {error.strerror}") from None
        self._is_marked = False
        self.records.release(STOP, by)

    async def _record(
        self, interlock: Interlock, is_pulled: bool, by: Hold, asset_id: str = ""
    ) -> None:
        write = self.records.pull if is_pulled else self.records.release
        await LEDGER_THREAD.run(write, interlock, by, asset_id)

    def _take_effect(self, interlock: Interlock) -> None:
        self._draw_up_claims()
        self._tell(InterlockMoved(interlock, is_for_one_asset=interlock == OUT_OF_SERVICE))

    def _tell(self, event: InterlockMoved) -> None:
        if self._events:
            self._events.publish(event)
