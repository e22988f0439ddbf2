"""Takes in activations and redispatch calls: checked, in the ledger, and only then in force."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from pydantic import TypeAdapter, ValidationError

from leitwarte.control.arbiter import Arbiter
from leitwarte.control.redispatch import claims_of, limit_of, share_out
from leitwarte.features.trading.messages import ANSWERS_TOPIC, CallMessage
from leitwarte.features.trading.plans import Plans
from leitwarte.features.trading.store import TradingStore
from leitwarte.features.trading.trader import Trader
from leitwarte.kernel.approvals import Proposal
from leitwarte.kernel.feature import Services
from leitwarte.kernel.inbox import Message
from leitwarte.kernel.ledger import LedgerError
from leitwarte.kernel.threads import CALL_THREAD, LEDGER_THREAD
from leitwarte.model.calls import GridCall
from leitwarte.model.errors import InputError
from leitwarte.model.fields import Name
from leitwarte.model.limits import PowerLimit
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import Call
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.site import some_of
from leitwarte.model.site_file import describe_faults
from leitwarte.model.slots import SLOT, iso

HORIZON = timedelta(days=2)
KEPT = 2 * SLOT  # after its end, so that its last slot can be judged


class CallService:
    """As a claimant, it holds the assets to their shares of redispatch."""

    rank = Rank.GRID_ORDER

    def __init__(
        self, services: Services, store: TradingStore, plans: Plans, trader: Trader
    ) -> None:
        self._services, self.store, self.plans, self.trader = services, store, plans, trader
        self.site, self.clock, self.approvals = services.site, services.clock, services.approvals
        self.allows = services.approvals.allows
        self._lock = asyncio.Lock()
        now = self.clock.now()
        self.calls = store.calls(now - KEPT, now + HORIZON)
        for call in self.calls:
            self._propose(call)

    def in_force(self, now: datetime) -> list[GridCall]:
        return [c for c in self.calls if c.start <= now < c.end and self.allows(c.authority)]

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> Iterator[Claim]:
        for call in self.calls:
            if call.redispatch and call.start <= fleet.time < call.end:
                yield from claims_of(self.site, call, fleet.time)

    def for_planning(self) -> list[Call]:
        return [Call(call.start, call.end, call.sign * call.p_kw) for call in self._redispatch()]

    def limits(self) -> list[PowerLimit]:
        return [limit_of(call) for call in self._redispatch()]

    def _redispatch(self) -> list[GridCall]:
        now = self.clock.now()
        coming = (
            call for call in self.calls if call.redispatch and max(now, call.start) < call.end
        )
        return [call for call in coming if self.allows(call.authority)]

    async def accept(self, message: CallMessage, actor: str) -> None:
        """The same call again has no effect, so a sender may repeat it until it has an answer."""
        text = message.model_dump_json()
        async with self._lock:
            if (earlier := await LEDGER_THREAD.run(self.store.message_of, message.id)) == text:
                return
            if earlier is not None:
                raise InputError(f"id: {message.id} was sent before with other figures")
            now = self.clock.now()
            call = await CALL_THREAD.run(self._checked, message, now)
            cut = [
                replace(each, end=max(call.start, each.start))
                for each in self._overlapping(call)
                if each.kind == call.kind
            ]
            await LEDGER_THREAD.run(self.store.add_call, call, text, cut, actor, now)
            self._keep([*cut, call], now)
        self._propose(call)
        self._take_effect(call)

    async def withdraw(self, call_id: str, actor: str) -> bool:
        """False if there is no such call, or it is over."""
        async with self._lock:
            now = self.clock.now()
            call = next((each for each in self.calls if each.id == call_id), None)
            if call is None or call.end <= max(now, call.start):
                return False
            call = replace(call, end=max(now, call.start))
            await LEDGER_THREAD.run(self.store.end_call, call, actor, now)
            self._keep([call], now)
        self._take_effect(call)
        return True

    async def take_message(self, message: Message) -> None:
        """A call by MQTT, which is answered there."""
        refusal = None
        try:
            call = CallMessage.model_validate_json(message.payload)
            if message.retained:
                raise InputError("it is retained, and so may be of any age")
            await self.accept(call, "mqtt")
        except ValidationError as error:
            refusal = "; ".join(describe_faults(error, CallMessage, "call")[:3])
        except (InputError, LedgerError) as error:
            refusal = str(error)
        call_id = _id_in(message.payload)
        self.report(call_id, refusal)
        if call_id:
            answer = {"id": call_id, "accepted": refusal is None, "reason": refusal}
            self._services.bus.announce(f"{ANSWERS_TOPIC}/{call_id}", json.dumps(answer).encode())

    def report(self, call_id: str | None, refusal: str | None) -> None:
        fault = f"the call {call_id or 'without an id'} was refused: {refusal}"
        self._services.alarms.report("activation:refused", fault if refusal else None)

    def _take_effect(self, call: GridCall) -> None:
        if call.kind.startswith("redispatch"):
            self._services.request_plan("redispatch")
        self._services.hurry()

    def _keep(self, changed: list[GridCall], now: datetime) -> None:
        calls = {call.id: call for call in (*self.calls, *changed)}
        self.calls = [call for call in calls.values() if now - KEPT < call.end]
        for call in changed:
            if call.end <= max(now, call.start):
                self.approvals.withdraw(call.mandate)

    def _propose(self, call: GridCall) -> None:
        if call.redispatch and call.start < call.end:
            summary = f"{call.kind} of {call.p_kw:g} kW, {iso(call.start)} to {iso(call.end)}"

            async def take_effect() -> None:
                self._take_effect(call)

            proposal = Proposal(call.authority, summary, call.end, on_approval=take_effect)
            self.approvals.propose(call.mandate, proposal)

    def _overlapping(self, call: GridCall) -> list[GridCall]:
        return [each for each in self.calls if each.hours_within(call.start, call.end)]

    def _checked(self, message: CallMessage, now: datetime) -> GridCall:
        start, end = max(message.start or now, now).astimezone(UTC), message.end.astimezone(UTC)
        interlocks = self.approvals.interlocks
        if interlocks.mode == "observe":
            raise InputError("the site is in observe mode, and sends no setpoints")
        if message.p_kw and interlocks.stop:
            raise InputError("the site's emergency stop has been pulled")
        if message.p_kw and interlocks.local and not message.kind.startswith("redispatch"):
            raise InputError("the assets are under local control")
        if end <= start:
            raise InputError("end: it has passed" if end <= now else "end: must lie after start")
        if end > now + HORIZON:
            raise InputError(f"end: must lie within {HORIZON.days} days")
        call = GridCall(
            id=message.id,
            kind=message.kind,
            p_kw=message.p_kw,
            start=start,
            end=end,
            mandate=f"call-{message.id}",
            price_eur_per_mwh=message.price_eur_per_mwh,
        )
        if message.kind.startswith("redispatch"):
            return self._shared_out(call, message.assets) if call.p_kw else call
        if message.assets:
            raise InputError("assets: only redispatch can name assets")
        return self._covered(call)

    def _covered(self, call: GridCall) -> GridCall:
        """An activation acts under the mandate of the bid that won its capacity."""
        for start in call.slots if call.p_kw else ():
            awards = [
                award
                for award in self.trader.book.awards
                if award.product == call.kind and award.start <= start < award.end
            ]
            if call.p_kw > (awarded_kw := sum(award.kw for award in awards)):
                raise InputError(
                    f"p_kw: {awarded_kw:g} kW of {call.kind} is awarded at {iso(start)}"
                )
            call = replace(call, mandate=awards[0].mandate)
        return call

    def _shared_out(self, call: GridCall, asset_ids: tuple[str, ...] | None) -> GridCall:
        known = self.site.planned_assets
        if unknown := [key for key in asset_ids or () if key not in known]:
            raise InputError(f"assets: there is no planned asset {some_of(unknown)}")
        if call.p_kw < 1:
            raise InputError("p_kw: redispatch is at least 1 kW, or 0 to end it")
        if others := [each.id for each in self._overlapping(call) if each.redispatch]:
            raise InputError(f"start: it overlaps the redispatch {some_of(others)}; end that first")
        planned = []
        for start in call.slots:
            if (followed := self.plans.followed(start)) is None:
                raise InputError(f"end: there is no plan for {iso(start)} to depart from")
            planned.append(followed)
        halted = self.approvals.interlocks.halted
        in_service = dict.fromkeys(key for key in asset_ids or known if key not in halted)
        shares = share_out(self.site, call, planned, in_service)
        return replace(call, redispatch=shares)


def _id_in(payload: bytes) -> str | None:
    """Even a faulty call gets its answer, if it has an id that is fit for a topic."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        return TypeAdapter[str](Name).validate_python(json.loads(payload)["id"])
    return None
