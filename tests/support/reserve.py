"""A daemon that holds awards and a position, with obedient devices."""

from contextlib import asynccontextmanager
from datetime import timedelta
from decimal import Decimal

from leitwarte.features.trading.messages import CallMessage
from leitwarte.features.trading.plan_store import PlanStore
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.database import LEDGER_FILE
from leitwarte.model.market import Fill, Order
from leitwarte.model.slots import SLOT, Slots
from tests.support.parts import trading_in
from tests.support.sites import BATTERY, DAY, SLOTS, local, make_site, series_of
from tests.support.stepped import stepped

EVE = DAY - timedelta(days=1)
BOTH_DAYS = Slots(SLOTS.start - timedelta(days=1), 192)
STORE = BATTERY | {"capacity_kwh": 4000}
WIND = {"id": "wind", "kind": "wind", "rated_kw": 2000, "forecast": "wind"}
PRICES = {"day_ahead": 50, "wind": 1000}


def site_with(folder, *assets, mode="automatic", series=(), **market):
    tables = {"site": {"mode": mode, "stale_after_s": 120}, "market": {"lot_kw": 0} | market}
    return make_site(*assets, folder=folder, series=(*PRICES, *series), **tables)


def book(site, position_kw=None, **awards_kw):
    """Put trades into the site's ledger: a flat position, and awards from 12:00 to 16:00."""
    spans = [(name, local(12), local(16), kw, 20) for name, kw in awards_kw.items()]
    if position_kw is not None:
        spans += [("day_ahead", start, start + SLOT, position_kw, 50) for start in SLOTS]
    orders = [
        Order(f"old-{n}", *span, Decimal(kw), Decimal(price), SLOTS.start, "plan-0", False, True)
        for n, (*span, kw, price) in enumerate(spans)
    ]
    site.site.state_dir.mkdir(exist_ok=True)
    ledger = Ledger(site.site.state_dir / LEDGER_FILE, site.name)
    store = PlanStore(ledger)
    store.add_orders(orders, SLOTS.start)
    store.mark_placed(orders, SLOTS.start)
    fills = [Fill(each.id, each.id, each.p_kw, each.expected_eur_per_mwh) for each in orders]
    store.add_fills(fills, SLOTS.start)
    ledger.close()


class Plant:
    def __init__(self, day):
        self.day, self.daemon, self.trading = day, day.daemon, trading_in(day.daemon)
        self.alarms, self.wind_kw, self.hz = day.alarms, 1000.0, None

    async def run(self, seconds=1, times=1):
        for _ in range(times):
            if "wind" in self.day.fields:
                cap = self.day.last("wind")
                cap_kw = self.wind_kw if cap is None or cap.p_kw is None else cap.p_kw
                p_kw = min(cap_kw, self.wind_kw)
                self.day.fields["wind"] = {"p_kw": p_kw, "available_kw": self.wind_kw}
            if self.hz:
                time = self.daemon.clock.now() + timedelta(seconds=seconds)
                message = f'{{"time": "{time.isoformat()}", "hz": {self.hz}}}'
                self.daemon.clock.time = time
                self.trading.reserve.frequency.on_message(message.encode(), False)
                self.daemon.clock.time -= timedelta(seconds=seconds)
            await self.day.step(seconds)

    async def until(self, moment):
        """In steps of a minute at most."""
        while left_s := (moment - self.daemon.clock.now()).total_seconds():
            await self.run(min(left_s, 60))

    async def call(self, kind, p_kw, end, id="c-1", **more):
        await self.trading.calls.accept(
            CallMessage(id=id, kind=kind, p_kw=p_kw, end=end, **more), ""
        )
        await self.run(0)

    def power_kw(self):
        return {key: round(fields["p_kw"]) for key, fields in self.day.fields.items()}

    def net_kw(self):
        return sum(self.power_kw().values())


@asynccontextmanager
async def running(site, now, **values):
    series = {name: series_of(each, BOTH_DAYS) for name, each in (PRICES | values).items()}
    async with stepped(site, now, **series) as day:
        for key, asset in site.assets.items():
            day.fields[key] |= {"soc": 0.5} if asset.kind == "battery" else {}
        plant = Plant(day)
        await plant.run(0)
        yield plant
