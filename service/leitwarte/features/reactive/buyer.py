"""Towards the level below: takes offers, gives setpoints, and pays."""

import secrets
from collections.abc import Mapping
from datetime import datetime, timedelta

from leitwarte.features.reactive.peers import PeerChannel
from leitwarte.features.reactive.setup import Setup
from leitwarte.features.reactive.store import Admitted, Order, Store
from leitwarte.kernel.alarms import Alarms
from leitwarte.markets.reactive.messages import Ack, Header, Offer, Remittance, Setpoint
from leitwarte.markets.reactive.offers import Bid, admit
from leitwarte.model.errors import InputError
from leitwarte.model.slots import SLOT, Slots, iso, slot_start

HORIZON = timedelta(hours=48)
_PAYMENTS_AT_ONCE = 4


class Buyer:
    def __init__(self, setup: Setup, store: Store, channel: PeerChannel, alarms: Alarms) -> None:
        self._setup, self._store, self._channel, self._alarms = setup, store, channel, alarms
        self._unanswered_since: dict[str, datetime] = {}
        self._declined: dict[str, str] = {}
        self.shortfall_kvar: dict[str, float | None] = {}
        """As each child last reported it."""

    def gate_of(self, slot: datetime) -> datetime:
        return slot - timedelta(seconds=self._setup.settings.gate_s)

    def absence(self, key: str, now: datetime) -> str | None:
        """Why a child cannot be counted on."""
        since = self._unanswered_since.get(key, now)
        if now - since >= self._setup.response:
            return f"it has not answered since {iso(since)}"
        return self._declined.get(key)

    async def take_bid(self, key: str, bid: Bid, slots: Slots, actor: str, now: datetime) -> None:
        """A provider's, in place of any earlier one. Raises `InputError` and `LedgerError`."""
        self._check(key, bid, 0.0, slots, now)
        changes = [self._store.offers.put(slot, key, Admitted(bid, now)) for slot in slots]
        await self._store.commit(changes, now, audit=(actor, f"reactive offer of {key}"))

    async def take_offer(self, header: Header, offer: Offer, arrived: datetime) -> None:
        """A child's. One that is no newer than what is held changes nothing."""
        key, slot = header.sender, header.slot
        held = self._store.offers.at(slot).get(key)
        if held and header.time <= held.time:
            return
        self._check(key, offer.bid, offer.base_kvar, Slots(slot, 1), arrived)
        by_lot = secrets.randbelow(10_000) < 100 * self._setup.settings.audit_percent
        is_audited = held.is_audited if held else by_lot
        admitted = Admitted(offer.bid, header.time, offer.base_kvar, offer.p_kw, is_audited)
        await self._store.commit([self._store.offers.put(slot, key, admitted)], arrived)

    async def take_ack(self, header: Header, ack: Ack, now: datetime) -> None:
        key = header.sender
        if ack.of.startswith("setpoint/"):
            self._unanswered_since.pop(key, None)
            self._declined.pop(key, None)
            self.shortfall_kvar[key] = ack.shortfall_kvar
            if not ack.accepted:
                self._declined[key] = f"it declines: {ack.reason}"
        elif ack.of.startswith("payment/") and ack.accepted:
            await self._store.commit([self._store.untold.put(header.slot, key, None)], now)

    def tell(self, orders: Mapping[str, Order], now: datetime) -> None:
        """Setpoints that the ledger holds."""
        for key in self._setup.children:
            if order := orders.get(key):
                setpoint = Setpoint(q_kvar=order.q_kvar)
                self._channel.send(key, setpoint, slot_start(now), order.time, order.expires)
                self._unanswered_since.setdefault(key, now)

    def watch(self, now: datetime) -> None:
        for key in self._setup.children:
            absence = self.absence(key, now)
            if key not in self._store.offers.at(slot_start(now)):
                self._unanswered_since.pop(key, None)
                absence = "it has no offer for this quarter-hour"
            fault = absence and f"{key} counts as fixed at what its meter shows: {absence}"
            self._alarms.report(
                f"reactive-child:{key}", fault if self._channel.may_send() else None
            )

    async def settle(self, before: datetime, now: datetime) -> None:
        """Raises `LedgerError`."""
        store, settings, changes = self._store, self._setup.settings, []
        shares = (
            settings.shortfall_tolerance_percent / 100,
            settings.shortfall_penalty_percent / 100,
        )
        for slot, key, tally in store.tallies.everything():
            if slot < before:
                statement = tally.settled(*shares)
                changes += [store.payments.put(slot, key, statement)]
                changes += [store.tallies.put(slot, key, None)]
                if key in self._setup.children:
                    changes.append(store.untold.put(slot, key, statement))
                    self._audit(key, slot, statement.base_error_kvar)
        await store.commit(changes, now)
        untold = store.untold.everything()
        for child in self._setup.children:
            for slot, _, statement in [e for e in untold if e[1] == child][:_PAYMENTS_AT_ONCE]:
                expires = now + self._setup.response
                self._channel.send(
                    child, Remittance(statement=statement), slot, slot + SLOT, expires
                )

    def _audit(self, key: str, slot: datetime, error_kvar: float | None) -> None:
        if error_kvar is None:
            return
        share = self._setup.settings.audit_tolerance_percent / 100
        is_off = abs(error_kvar) > share * self._setup.children[key].rated_kvar
        fault = f"{key} was {error_kvar:+.0f} kvar off its declared base case at {iso(slot)}"
        self._alarms.report(f"reactive-audit:{key}", fault if is_off else None)

    def _check(self, key: str, bid: Bid, base_kvar: float, slots: Slots, now: datetime) -> None:
        if slots.start != slot_start(slots.start) or slots.count < 1:
            raise InputError("an offer is for whole quarter-hours")
        if slots.end > now + HORIZON + SLOT:
            raise InputError("early: offers reach 48 hours ahead at most")
        curve = admit(bid, self._setup.sellers[key].rated_kvar, self.gate_of(slots.start), now)
        if abs(curve.nearest(base_kvar) - base_kvar) > 1e-6:
            raise InputError(f"its range must include its base case of {base_kvar:g} kvar")
        if (fee := curve.at(base_kvar)) > (cap := self._setup.settings.fee_cap_eur_per_h):
            raise InputError(f"it asks {fee:g} EUR/h for its base case, and the cap is {cap:g}")
