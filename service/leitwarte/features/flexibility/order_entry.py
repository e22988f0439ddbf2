"""What participants and the operator may ask of the market. Each request is one transaction."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

from leitwarte.features.flexibility.store import Store
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.interlocks import Interlocks
from leitwarte.kernel.ledger.records import DAEMON
from leitwarte.markets.flexibility.admission import Admission
from leitwarte.markets.flexibility.book import Record
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.dso import AUTOMATIC
from leitwarte.markets.flexibility.light import SUSPENDED, blocked
from leitwarte.markets.flexibility.terms import (
    DSO,
    VPP,
    BuyerTerms,
    CallTerms,
    Metered,
    Offer,
    OfferTerms,
    Participant,
    Point,
    Prequalification,
    RefusedError,
    ReliefTerms,
    Request,
)
from leitwarte.model.phases import TrafficLight
from leitwarte.model.slots import iso

OPERATOR = "admin"
_RESERVED = (OPERATOR, DAEMON, DSO, VPP)


@dataclass(frozen=True)
class OrderEntry:
    """`party` is a participant's id, or the operator, who is also the DSO."""

    interlocks: Interlocks
    clock: Clock
    store: Store
    light: TrafficLight
    admission: Admission
    lock: asyncio.Lock
    actor: str = DAEMON
    """The user who acts for the party, for the audit log."""

    def used_by(self, actor: str) -> "OrderEntry":
        return replace(self, actor=actor)

    # Participants and their points

    async def register(self, participant: Participant) -> None:
        name = participant.id
        async with self.lock:
            if name.lower() in _RESERVED or name in self.store.book.participants:
                raise RefusedError("conflict", f"the id {name} is taken")
            await self.store.commit([participant], self.actor, "registration", participant=name)

    async def withdraw_all(self, name: str) -> None:
        """A participant's offers and requests. Its contracts stay."""
        async with self.lock:
            book, now = self.store.book, self.clock.now()
            standing: list[Offer | Request] = [
                *(each for each in book.standing_offers(now) if each.provider == name),
                *(each for each in book.open_requests(now) if each.buyer == name),
            ]
            records: list[Record] = [
                each.model_copy(update={"withdrawn": True}) for each in standing
            ]
            await self.store.commit(records, self.actor, "all withdrawn", participant=name)

    def participant(self, name: str) -> Participant:
        if name not in self.store.book.participants:
            raise RefusedError("not_found", f"there is no participant {name!r}")
        return self.store.book.participants[name]

    async def prequalify(self, point_id: str, terms: Prequalification) -> Point:
        point = Point(id=point_id, **terms.model_dump())
        async with self.lock:
            if point != self.store.book.points.get(point_id):
                self.admission.check_point(point, self.clock.now())
                details = terms.model_dump(mode="json", exclude_defaults=True)
                await self.store.commit(
                    [point], self.actor, "prequalification", point=point_id, **details
                )
        return point

    # Offers and requests. A message that was taken before is answered as it was then.

    async def offer(self, party: str, terms: OfferTerms) -> tuple[Offer, bool]:
        """The offer, and whether it is new."""
        async with self.lock:
            point, now = self.store.book.points.get(terms.point), self.clock.now()
            if point is None or party not in (OPERATOR, point.provider):
                raise RefusedError("not_prequalified", f"{terms.point} is not prequalified for you")
            if known := await self.store.find(Offer, point.provider, terms.id):
                if any(getattr(known, name) != value for name, value in terms):
                    raise RefusedError("duplicate", f"the id {terms.id} was used for other terms")
                return known, False
            offer = Offer(**dict(terms), provider=point.provider, received=now)
            self.admission.check_offer(offer, now)
            await self.store.commit([offer], self.actor, "offer", offer=offer.id, point=offer.point)
            return offer, True

    async def request(self, party: str, terms: BuyerTerms | ReliefTerms) -> tuple[Request, bool]:
        buyer = DSO if party == OPERATOR else party
        async with self.lock:
            if buyer != DSO and not self.participant(buyer).buyer:
                raise RefusedError("forbidden", f"{buyer} is not registered as a buyer")
            if buyer != DSO and isinstance(terms, ReliefTerms):
                raise RefusedError("forbidden", "only the DSO may ask for relief of a violation")
            if buyer == DSO and isinstance(terms, BuyerTerms):
                raise RefusedError("not_yellow", "the DSO trades only in yellow: name the stage")
            if known := await self.store.find(Request, buyer, terms.id):
                if known.terms != terms:
                    raise RefusedError("duplicate", f"the id {terms.id} was used for other terms")
                return known, False
            if terms.id.startswith(AUTOMATIC):
                raise RefusedError("invalid", f"id: {AUTOMATIC} marks the automatic requests")
            request = Request(buyer=buyer, terms=terms, received=self.clock.now())
            self.admission.check_request(buyer, terms, request.received)
            await self.store.commit(
                [request], self.actor, "request", request=terms.id, stage=request.stage
            )
            return request, True

    async def withdraw_offer(self, party: str, provider: str, name: str) -> None:
        """What is not yet sold of it."""
        async with self.lock:
            mine = party in (OPERATOR, provider)
            offer = self.store.book.offers.get((provider, name)) if mine else None
            await self._withdraw(offer, "offer", name)

    async def withdraw_request(self, party: str, name: str) -> None:
        async with self.lock:
            request = self.store.book.requests.get((DSO if party == OPERATOR else party, name))
            if request and request.automatic:
                raise RefusedError("conflict", "an automatic request ends with its violation")
            await self._withdraw(request, "request", name)

    async def _withdraw(self, record: Offer | Request | None, kind: str, name: str) -> None:
        if record is None:
            raise RefusedError("not_found", f"you have no {kind} {name!r}")
        if not record.withdrawn:
            withdrawn = record.model_copy(update={"withdrawn": True})
            await self.store.commit([withdrawn], self.actor, f"{kind} withdrawn", **{kind: name})

    # Calls and metered values

    async def call(self, party: str, terms: CallTerms) -> list[Contract]:
        """All of them or none. The share replaces an earlier one, so a retry changes nothing."""
        async with self.lock:
            now, changed = self.clock.now(), []
            for number in dict.fromkeys(terms.contracts):
                contract = self.store.book.contracts.get(number)
                if contract is None or contract.buyer != (DSO if party == OPERATOR else party):
                    raise RefusedError("not_found", f"you have bought no contract {number}")
                amount = contract.amount * terms.share + 0
                if amount != contract.called or not contract.called_by_hand:
                    self._check_call(contract, raising=abs(amount) > abs(contract.called))
                    changed.append(contract.calling(amount, now, called_by_hand=True))
            numbers = [each.id for each in changed]
            await self.store.commit(
                changed, self.actor, "call", contracts=numbers, share=str(terms.share)
            )
            return [self.store.book.contracts[number] for number in terms.contracts]

    def _check_call(self, contract: Contract, raising: bool) -> None:
        name, window = f"contract {contract.id}", (contract.start, contract.end)
        if not contract.latent:
            raise RefusedError("invalid", f"{name} is a schedule, which needs no call")
        if contract.end <= self.clock.now():
            raise RefusedError("late", f"{name} ended at {iso(contract.end)}")
        if contract.overridden:
            raise RefusedError("suspended", f"{name} was overridden by the grid's phase")
        if not raising:
            return
        if self.interlocks.mode == "observe":
            raise RefusedError("conflict", "in observe mode nothing is called")
        phase = self.light.phase_at(contract.point, *window)
        if phase == "black" or (phase in SUSPENDED and contract.buyer != DSO):
            raise RefusedError("suspended", f"the grid is {phase} where {name} is delivered")
        if blocked(self.light, contract.point, contract.quantity, contract.amount, *window):
            raise RefusedError("blocked", f"{name} would aggravate a violation")
        if contract.buyer == DSO and phase == "green":
            raise RefusedError("not_yellow", f"the grid is green where {name} is delivered")
        if contract.buyer != DSO and phase == "unknown":
            raise RefusedError(
                "unknown", f"the grid's state is not known where {name} is delivered"
            )

    async def take_values(self, party: str, rows: Sequence[Metered]) -> None:
        """They may fill what is missing, but never change what is known."""
        async with self.lock:
            merged: dict[object, Metered] = {}
            for row in rows:
                self._check_values(party, row)
                key = (row.point, row.start)
                known = merged.get(key) or self.store.book.metered.get(key) or row
                given = row.model_dump(exclude_none=True)
                if any(getattr(known, name) not in (None, value) for name, value in given.items()):
                    raise RefusedError(
                        "conflict", f"{row.point} has other values for {iso(row.start)}"
                    )
                if (row := known.model_copy(update=given)) != self.store.book.metered.get(key):
                    merged[key] = row
            points = sorted({row.point for row in merged.values()})
            await self.store.commit(
                list(merged.values()), self.actor, "values", points=points, count=len(merged)
            )

    def _check_values(self, party: str, row: Metered) -> None:
        book, when = self.store.book, iso(row.start)
        contracts = [
            each for each in book.at(row.point, row.start) if party in (OPERATOR, each.provider)
        ]
        if not contracts:
            raise RefusedError("not_found", f"you have no contract at {row.point} for {when}")
        if self.clock.now() < contracts[0].end:
            raise RefusedError("early", f"the quarter-hour from {when} has not ended")
        if party != OPERATOR and book.points[row.point].meter:
            raise RefusedError("forbidden", f"{row.point} is read by the site's own meter")
        if any(each.settlement and each.settlement.verdict == "unverified" for each in contracts):
            raise RefusedError("late", f"{row.point} was settled without values for {when}")
