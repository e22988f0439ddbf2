"""Towards the level above: offers the whole grid, and takes setpoints and payments."""

import asyncio
import copy
from dataclasses import replace
from datetime import datetime, timedelta

from leitwarte.features.reactive.gauges import Gauges
from leitwarte.features.reactive.peers import PeerChannel, message_id
from leitwarte.features.reactive.setup import Setup
from leitwarte.features.reactive.store import OWN, Order, OwnBid, Store
from leitwarte.grid.flow import FlowError
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.markets.reactive.messages import Ack, Header, Offer, Setpoint
from leitwarte.markets.reactive.offers import capped, written
from leitwarte.markets.reactive.scene import Calculator
from leitwarte.markets.reactive.settlement import Statement
from leitwarte.model.slots import SLOT, iso, slot_start


class Bidder:
    def __init__(
        self,
        setup: Setup,
        clock: Clock,
        store: Store,
        channel: PeerChannel,
        gauges: Gauges,
        alarms: Alarms,
    ) -> None:
        assert setup.settings.parent is not None
        self._setup, self._clock, self._store = setup, clock, store
        self._channel, self._gauges, self._alarms = channel, gauges, alarms
        self.parent = setup.settings.parent.id
        self._calculator = Calculator(setup.settings)
        self._model: object = None
        """What the last bid rests on."""

    def order(self, now: datetime) -> Order | None:
        """The parent's setpoint, while it lasts."""
        order = self._store.latest_order(self.parent, now)
        return order if order and now < order.expires else None

    async def offer(self, refusal: str | None) -> None:
        """From the gate on, bids for the next slot, and again after a switching."""
        now, seen = self._clock.now(), self._gauges.seen
        slot, store = slot_start(now) + SLOT, self._store
        if now < slot - timedelta(seconds=self._setup.settings.gate_s):
            return
        bid = store.bids.at(slot).get(OWN)
        is_outdated = seen is not None and self._model not in (None, seen.model)
        if bid is None or bid.offer is None or is_outdated:
            fresh = await self._bid(slot, now, refusal or self._gauges.doubt)
            if bid is None or fresh.offer or (bid.offer is None and fresh.reason != bid.reason):
                await store.commit([store.bids.put(slot, OWN, bid := fresh)], now)
        if bid.offer and bid.state in ("unsent", "sent") and self._channel.may_send():
            if bid.state == "unsent":
                await store.commit([store.bids.put(slot, OWN, replace(bid, state="sent"))], now)
            self._channel.send(self.parent, bid.offer, slot, bid.time, slot)

    async def take_ack(self, header: Header, ack: Ack, now: datetime) -> None:
        bid = self._store.bids.at(header.slot).get(OWN)
        if bid and bid.state == "sent" and ack.of == message_id("offer", header.slot, bid.time):
            bid = replace(bid, state="accepted" if ack.accepted else "refused", reason=ack.reason)
            await self._store.commit([self._store.bids.put(header.slot, OWN, bid)], now)

    async def take_setpoint(self, header: Header, setpoint: Setpoint, now: datetime) -> bool:
        """Whether it is news. No setpoint outlasts a quarter-hour, whatever it says."""
        held = self._store.latest_order(self.parent, now)
        if held and header.time <= held.time and now < held.expires:
            return False
        order = Order(setpoint.q_kvar, header.time, min(header.expires, now + SLOT))
        await self._store.commit([self._store.orders.put(slot_start(now), self.parent, order)], now)
        return True

    async def take_payment(self, header: Header, statement: Statement, now: datetime) -> None:
        await self._store.commit(
            [self._store.receipts.put(header.slot, self.parent, statement)], now
        )

    def watch(self, now: datetime) -> None:
        slot, fault = slot_start(now), None
        running = self._store.bids.at(slot).get(OWN)
        if running and running.state == "sent":
            cause = self._channel.fault_towards(self.parent)
            fault = f"it has not answered the offer for {iso(slot)}" + (
                f": {cause}" if cause else ""
            )
        elif running and running.state == "refused":
            fault = f"it has refused the offer for {iso(slot)}: {running.reason}"
        elif running and running.state == "accepted" and now - slot >= self._setup.response:
            fault = "it sends no setpoint"
        if fault and self.order(now) is None:
            self._alarms.report("reactive-parent", f"{self.parent} buys nothing: {fault}")
        else:
            self._alarms.report("reactive-parent", None)

    async def _bid(self, slot: datetime, now: datetime, refusal: str | None) -> OwnBid:
        if refusal:
            return OwnBid(now, "none", refusal)
        gauges = copy.copy(self._gauges)  # as they stand now
        self._model = gauges.seen and gauges.seen.model
        try:
            return await asyncio.to_thread(self._swept, gauges, slot, now)
        except FlowError as error:
            return OwnBid(now, "none", str(error))

    def _swept(self, gauges: Gauges, slot: datetime, now: datetime) -> OwnBid:
        offers, cap = gauges.offers(slot), self._setup.settings.price_cap_eur_per_mvarh
        curves = {k: capped(c, offers[k].base_kvar, cap) for k, c in gauges.usable(slot).items()}
        scene = gauges.scene(slot, curves)
        swept, bid = self._calculator.bid(scene)
        if bid is None:
            broken = ", ".join(swept.base.broken[:8])
            cause = f"cannot keep the limits of {broken}" if broken else "does not converge"
            return OwnBid(now, "none", f"the base case {cause}")
        return OwnBid(
            time=now,
            state="unsent",
            reason=None,
            offer=Offer(bid=written(bid.curve), base_kvar=bid.base_kvar, p_kw=bid.p_kw),
            points=tuple((p.price, p.q_kvar, p.optimum.cost_eur_per_h) for p in swept.points),
            failed_prices=tuple(swept.failed),
            fit_error_eur_per_h=bid.fit_error_eur_per_h,
            source_pu=tuple(scene.seen.estimate.source_pu.tolist()),
        )
