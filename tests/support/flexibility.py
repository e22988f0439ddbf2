"""A traffic light that tests set by hand, and a flexibility market under it."""

from contextlib import asynccontextmanager
from dataclasses import replace
from decimal import Decimal

from leitwarte.features.flexibility.service import FlexibilityService
from leitwarte.features.grid.public import InjectionsChanged
from leitwarte.markets.flexibility.contracts import Call, Contract
from leitwarte.markets.flexibility.terms import Offer, OfferTerms, Participant, Point
from leitwarte.model.grid_settings import GridSettings
from leitwarte.model.phases import Blocks, Effect, Stage, worst
from leitwarte.model.slots import SLOT, Slots
from tests.support.sites import local, make_site, series_of
from tests.support.stepped import stepped

NOW, START = local(9), local(12)
A, B, C = (f"DE00012364295{letter * 20}" for letter in "ABC")
QUALITIES = {
    "rated_kw": 500,
    "rated_kvar": 200,
    "quadrants": [1, 2, 3, 4],
    "power_class": 3,
    "capacity_class": 3,
}
_BLOCKS = {
    "export_overload": Blocks(p_up=True),
    "import_overload": Blocks(p_down=True),
    "overvoltage": Blocks(p_up=True, q_up=True),
    "outage": Blocks(),
}


class HandLight:
    def __init__(self, *stages):
        self.stages, self.elsewhere, self.unplaced = list(stages), "green", set()

    def knows(self, point):
        return point not in self.unplaced

    def phase_at(self, point, start, end):
        here = [e.phase for e in self.stages if point in e.points and e.overlaps(start, end)]
        return worst([*here, self.elsewhere])

    def turn(self, phase):
        self.stages = [replace(stage, phase=phase) for stage in self.stages]


def stage(points, *need_kw, id="v1", phase="yellow", kind="export_overload", start=START):
    """`points` gives each one's effect per kW, or per kW and kvar; one need for each slot."""
    effects = {k: Effect(*(e if isinstance(e, tuple) else (e, 0.0))) for k, e in points.items()}
    slots = Slots(start, len(need_kw))
    needs = dict(zip(slots, need_kw, strict=True))
    return Stage(id, "line:7", kind, phase, start, slots.end, _BLOCKS[kind], effects, needs)


def point(point_id=A, **changes):
    return Point(**{"id": point_id, "provider": "acme", **QUALITIES} | changes)


def offer_terms(point_id=A, p_kw=-100, price=50, slots=1, **changes):
    terms = {"id": f"o-{point_id[-1]}", "point": point_id, "product": "power_call", "p_kw": p_kw}
    terms |= {"start": START, "end": START + slots * SLOT, "price_eur_per_mwh": price}
    return OfferTerms(**terms | {"baseline_kw": 300} | changes)


def offer(*arguments, **changes):
    return Offer(**dict(offer_terms(*arguments, **changes)), provider="acme", received=NOW)


def contract(number=1, amount=-100, called=True, **changes):
    terms = {"id": number, "product": "power_call", "point": A, "provider": "acme", "offer": "o"}
    terms |= {"buyer": "dso", "request": "r", "stage": "v1", "start": START, "quantity": "p"}
    terms |= {"baseline": 300, "price_eur_per_mwh": 80, "reservation_eur_per_kw": 0}
    calls = (Call(NOW, Decimal(amount)),) if called else ()
    return Contract(**terms | {"amount": amount, "calls": calls} | changes)


def with_grid(site):
    return replace(site, grid=GridSettings(model="simbench:unused"))


@asynccontextmanager
async def market(folder, *assets, light=None, mode="automatic", now=NOW, price=50, **tables):
    """A stepped daemon without a grid side, whose `desk` sees `light`. Plants obey their caps."""
    settings = {"mode": mode, "cycle_s": 60, "stale_after_s": 180, "setpoint_ttl_s": 300}
    tables = {"market": {"lot_kw": 0}, "control": {"response_s": 120}, **tables}
    site = make_site(*assets, folder=folder, site=settings, **tables)
    series = {"sun": series_of(800)} | ({"day_ahead": series_of(price)} if price else {})
    async with stepped(site, now, **series) as day:
        daemon, day.light, day.changes = day.daemon, light or HandLight(), []
        day.desk = FlexibilityService(replace(daemon.services, site=with_grid(site)), day.light)
        daemon.features.add("flexibility", day.desk)
        daemon.events.subscribe(InjectionsChanged, lambda _: day.changes.append(daemon.clock.now()))
        daemon.events.subscribe(InjectionsChanged, lambda _: daemon.urgent.set())
        for key in site.renewables:
            day.fields[key] = {"p_kw": 800.0, "available_kw": 800.0}
        yield day
        assert not [key for key in day.alarms() if key.startswith("function")], day.alarms()


async def run_until(day, moment):
    while day.daemon.clock.now() < moment:
        for key in day.daemon.site.renewables & day.fields.keys():
            command, fields = None if day.deaf else day.last(key), day.fields[key]
            cap_kw = command.p_kw if command and command.p_kw is not None else 1e9
            fields["p_kw"] = min(fields["available_kw"], cap_kw)
        await day.step(60)


async def enrol(day, *point_ids, **changes):
    """The provider acme with these points."""
    await day.desk.order_entry.register(Participant(id="acme"))
    for point_id in point_ids:
        await day.desk.store.commit([point(point_id, **changes)], "admin", None)
