"""What comes in from outside: members' orders, and late meter values."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

from leitwarte.features.community.messages import OrderWish
from leitwarte.features.community.records import Metered, Outcome, Placed
from leitwarte.features.community.setup import Setup, price_at
from leitwarte.features.community.store import Audit, Due, Store
from leitwarte.features.forecasts.public import SeriesStore
from leitwarte.grid.model import GridModel
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.markets.community.book import Book, RefusedError
from leitwarte.markets.community.terms import Order
from leitwarte.model.errors import InputError
from leitwarte.model.slots import SLOT, iso

FARTHEST = timedelta(hours=36)
_NO_BUS = -1


class OrderEntry:
    def __init__(
        self,
        setup: Setup,
        clock: Clock,
        store: Store,
        series: SeriesStore,
        model: Callable[[], GridModel],
    ) -> None:
        self._setup, self._clock, self._store = setup, clock, store
        self._series, self._model = series, model
        self._lock = asyncio.Lock()
        self._closed: datetime | None = None

    async def place(self, member: str, wish: OrderWish, actor: str) -> bool:
        """False for a repeat. Raises `RefusedError`, or `LedgerError`."""
        async with self._lock:
            model, start = self._model(), wish.start
            holder = self._setup.placed(model)[member]
            try:
                bus = holder.bus if wish.bus is None else model.network.bus_position(wish.bus)
            except InputError:
                bus = _NO_BUS
            prices = (wish.limit_eur_per_mwh, wish.opening_eur_per_mwh)
            order = Order(wish.id, member, bus, wish.side, wish.energy_kwh, *prices)
            known = await asyncio.to_thread(self._store.at, Placed, start)
            own = {e.order.id: e.order for e in known.values() if e.order.member == member}
            if own.get(order.id) == order:
                return False
            if order.id in own:
                raise RefusedError("conflict", order, "another order has this id")
            book = Book([holder], self._setup.rules.bands(await self._spot(order, start)))
            for earlier in own.values():
                with suppress(RefusedError):  # the price has changed since, so it will not count
                    book.place(earlier)
            book.check(order)
            details = {"order": order.id, "start": iso(start)}
            audit = Audit(self._clock.now(), actor, "order", details)
            record = Placed(start=start, order=order)
            await LEDGER_THREAD.run(self._store.write, [record], audit=audit)
            return True

    async def close(self, start: datetime) -> list[Order]:
        async with self._lock:
            self._closed = start
            placed = await asyncio.to_thread(self._store.at, Placed, start)
        return [each.order for each in placed.values()]

    def hand_in(self, values: list[Metered], actor: str) -> None:
        """All or none. They are settled in place of what was measured or estimated. Blocks."""
        now = self._clock.now()
        for each in values:
            outcome = self._store.at(Outcome, each.start).get("")
            if each.start + SLOT > now:
                raise InputError(f"the quarter-hour from {iso(each.start)} has not ended")
            if outcome is None or not outcome.binding or each.member not in outcome.nodes:
                raise InputError(f"{each.member} has nothing to settle from {iso(each.start)}")
        due = [Due(each.start, each.member) for each in values]
        details = {"values": [each.model_dump(mode="json") for each in values]}
        self._store.write(values, due, audit=Audit(now, actor, "metering", details))

    async def _spot(self, order: Order, start: datetime) -> float:
        """The price of a quarter-hour that takes orders."""
        is_cleared = await asyncio.to_thread(self._store.at, Outcome, start)
        now, closes = self._clock.now(), start - self._setup.lead
        if now >= closes or start == self._closed or is_cleared:
            raise RefusedError("late", order, f"the gate closed at {iso(closes)}")
        if start > now + FARTHEST:
            raise RefusedError("invalid", order, "its start lies more than 36 hours ahead")
        if (spot := price_at(self._series.current, self._setup.settings.price, start)) is None:
            raise RefusedError("band", order, f"there is no price for {iso(start)}, so no band")
        return spot
