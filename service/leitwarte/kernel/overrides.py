"""Operators' timed orders to single assets."""

import asyncio
from collections import defaultdict
from collections.abc import KeysView, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from leitwarte.control.arbiter import Arbiter
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.approvals import Approvals, Proposal
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.ledger.holds import Hold
from leitwarte.kernel.ledger.records import DAEMON
from leitwarte.kernel.marks import read_mark, remove_mark, set_mark
from leitwarte.kernel.parts import LiveParts
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.errors import InputError
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim, Override, Rank
from leitwarte.model.site import Site

ENDED_MARK = "override-ended-"
"""With an override's number, the mark of an ending that the ledger has not taken yet."""
_PLANS_REACH = timedelta(days=2)


class BreachError(Exception):
    """An override would break a promise, and has not been confirmed."""


class _Ending(NamedTuple):
    asset_id: str
    last_id: int
    by: Hold


class Overrides:
    """An asset's newest override replaces its earlier ones for good, once it may be acted on."""

    rank = Rank.OVERRIDE

    def __init__(
        self,
        site: Site,
        clock: Clock,
        ledger: Ledger,
        approvals: Approvals,
        alarms: Alarms,
        features: LiveParts,
    ) -> None:
        self._alarms, self._features = alarms, features
        self._site, self._clock, self._ledger, self._approvals = site, clock, ledger, approvals
        self._by_asset: dict[str, list[Override]] = defaultdict(list)
        self._unsaved_endings: list[_Ending] = []
        self._saving = asyncio.Lock()
        now = clock.now()
        self.ended_early = ledger.overrides_ended_early(now - _PLANS_REACH)
        """Each with its true end. Plans from its time are built around it."""
        marks = {path.name for path in site.site.state_dir.glob(f"{ENDED_MARK}*")}
        for override in ledger.overrides(now):
            if override.asset_id in site.assets:
                self._keep(override)
            if (mark := self._mark(override.id)).name in marks:
                by = read_mark(mark, otherwise=Hold(DAEMON, now, ""))
                self._let_go(ending := _Ending(override.asset_id, override.id, by))
                self._unsaved_endings.append(ending)

    def draft(self, asset_id: str, p_kw: float, q_kvar: float | None, minutes: float) -> Override:
        """An override from now on, checked but neither signed nor recorded."""
        asset, now = self._site.assets[asset_id], self._clock.now()
        if refusal := asset.refusal_of(p_kw):
            raise InputError(f"p_kw: for {asset_id} it {refusal} (got {p_kw:g})")
        if q_kvar is not None and abs(q_kvar) > asset.limit_kvar:
            raise InputError(f"q_kvar: {asset_id} can do at most {asset.limit_kvar:g} kvar")
        end = now + timedelta(minutes=minutes)
        return Override(0, asset_id, p_kw, q_kvar, now, end, reason="")

    async def add(
        self,
        asset_id: str,
        p_kw: float,
        q_kvar: float | None,
        minutes: float,
        reason: str,
        actor: str,
        confirmed: bool = False,
    ) -> Override:
        """One that breaks a promise must be `confirmed`, and is then an alarm."""
        draft = self.draft(asset_id, p_kw, q_kvar, minutes)._replace(reason=reason, actor=actor)
        broken = ", ".join(filter(None, (each.breach_by(draft) for each in self._features)))
        breach = f"the override of {asset_id} breaks {broken}"
        if broken and not confirmed:
            raise BreachError(breach)
        override = await LEDGER_THREAD.run(self._ledger.add_override, draft)
        self._keep(override)
        if broken:
            self._alarms.report_passing("override", breach)
        return override

    async def end(self, asset_id: str, actor: str) -> None:
        """A mark stands in for a ledger that is full. With neither, it raises and nothing ends."""
        last_id = max((each.id for each in self.on(asset_id)), default=0)
        ending = _Ending(asset_id, last_id, Hold(actor, self._clock.now(), ""))
        try:
            await LEDGER_THREAD.run(self._record, ending)
        except LedgerError as error:
            if not last_id:
                return
            try:
                await LEDGER_THREAD.run(set_mark, self._mark(last_id), ending.by)
            except OSError:
                raise LedgerError(f"the override has not ended: {error}") from None
            self._unsaved_endings.append(ending)
        self._let_go(ending)

    async def save_endings(self) -> None:
        """Raises `LedgerError`."""
        async with self._saving:
            while self._unsaved_endings:
                await LEDGER_THREAD.run(self._record, self._unsaved_endings[0])
                del self._unsaved_endings[0]

    def _record(self, ending: _Ending) -> None:
        asset_id, last_id, by = ending
        self._ledger.end_overrides(asset_id, last_id, by.actor, by.since)
        with suppress(OSError):  # it only repeats what the ledger says
            remove_mark(self._mark(last_id))

    def _mark(self, override_id: int) -> Path:
        return self._site.site.state_dir / f"{ENDED_MARK}{override_id}"

    def _let_go(self, ending: _Ending) -> None:
        """An override that was added while the ending was being stored stays."""
        key, now = ending.asset_id, ending.by.since
        overrides = self._by_asset.pop(key, [])
        self._approvals.withdraw(f"override of {key}")
        self.ended_early = [
            *(each for each in self.ended_early if now - each.end < _PLANS_REACH),
            *(each._replace(end=now) for each in overrides if each.id <= ending.last_id),
        ]
        for override in overrides:
            if override.id > ending.last_id:
                self._keep(override)

    def in_force(self, now: datetime) -> dict[str, Override]:
        found = {}
        for asset_id, overrides in list(self._by_asset.items()):
            if all(override.end <= now for override in overrides):
                del self._by_asset[asset_id]
            newest = next((each for each in reversed(overrides) if self._counts(each)), None)
            if newest and now < newest.end:
                found[asset_id] = newest
        return found

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> list[Claim]:
        return [override.claim for override in self.in_force(fleet.time).values()]

    @property
    def asset_ids(self) -> KeysView[str]:
        return self._by_asset.keys()

    def on(self, asset_id: str) -> Sequence[Override]:
        """Oldest first, with those that wait for approval or have been replaced."""
        return self._by_asset.get(asset_id, ())

    def waiting(self, asset_id: str, now: datetime) -> list[Claim]:
        """The claim that an approval would bring about, if there is one."""
        newest = self.on(asset_id)[-1:]
        return [each.claim for each in newest if now < each.end and not self._counts(each)]

    def hindrance(self, override: Override) -> str | None:
        """What keeps it from being sent, as the API names it."""
        if override.asset_id in self._approvals.interlocks.out_of_service:
            return "out_of_service"
        return self._approvals.hindrance(override.authority)

    def _counts(self, override: Override) -> bool:
        return not self._approvals.awaits(override.authority)

    def _keep(self, override: Override) -> None:
        key = override.asset_id
        if self._counts(override):
            self._by_asset[key].clear()
        self._by_asset[key].append(override)
        until = f"{override.end.astimezone(self._site.zone):%Y-%m-%d %H:%M %Z}"
        summary = f"{key} at {override.p_kw:g} kW until {until}: {override.reason}"
        proposal = Proposal(override.authority, summary, override.end)
        self._approvals.propose(f"override of {key}", proposal)
