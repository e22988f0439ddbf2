"""One quarter-hour's clearing, from what is known at its gate; and its replay from the ledger."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from leitwarte.features.community.delegates import Delegates
from leitwarte.features.community.homes import Home, Known
from leitwarte.features.community.learning import MEMORY, expected_prices, lesson_of
from leitwarte.features.community.records import Basis, Lesson, Outcome, Record, Setting
from leitwarte.features.community.setup import Setup
from leitwarte.features.community.store import Store
from leitwarte.grid.network import Network
from leitwarte.grid.placement import Powers
from leitwarte.markets.community.agents import ZeroIntelligence, decide
from leitwarte.markets.community.calibration import calibrate
from leitwarte.markets.community.clearing import Clearing, Interval, Market
from leitwarte.markets.community.gauge import GridGauge, Limits
from leitwarte.markets.community.terms import Order, Trade
from leitwarte.model.errors import InputError
from leitwarte.model.phases import Phase, worst
from leitwarte.model.slots import SLOT, Floats, Slots

if TYPE_CHECKING:
    from leitwarte.features.grid.public import GridSide

TIGHT = 0.8  # from this stress on, PV is held to what has been cleared
_UNWATCHED = (math.inf, 10.0, 0.0)  # loading, and the highest and the negated lowest voltage


class AtGate(NamedTuple):
    """The grid at a gate."""

    basis: Basis
    normal: Network
    phase: Phase


def grid_at_gate(
    setup: Setup, side: "GridSide", start: datetime, spot_eur_per_mwh: float, account_eur: float
) -> AtGate:
    """Call it on the event loop. The basis is not calibrated yet."""
    model, normal, end = side.watch.model, side.topologies.normal, start + SLOT
    members, bounds = setup.placed(model), model.bounds
    sizes = (bounds.branch_count, bounds.bus_count, bounds.bus_count)
    limits = np.where(bounds.watched, bounds.limit, np.repeat(_UNWATCHED, sizes))
    loading, high, low = np.split(limits, np.cumsum(sizes[:2]))
    base_kva, source_pu = _base_state(setup, side, start)
    no_buying: set[int] = set()
    no_selling: set[int] = set()
    phases = [side.light.phase_at(key, start, end) for key in setup.site.members_assets]
    for violation in side.watch.violations.open.values():
        if violation.phase in ("yellow", "red") and violation.start < end and start < violation.end:
            per_kw = violation.finding.area.per_kw
            if violation.blocks.p_up or violation.blocks.p_down:
                no_selling |= {each.bus for each in members.values() if per_kw[each.bus] > 0}
                no_buying |= {each.bus for each in members.values() if per_kw[each.bus] < 0}
            phases.append(violation.phase)
    if side.light.phase == "red":  # it outlasts its cause, and may hold these trades back
        phases.append("red")
    basis = Basis(
        start=start,
        grid_digest=normal.digest,
        switched={k: flag for k, flag in model.network.states.items() if normal.states[k] != flag},
        max_loading_percent=loading.tolist(),
        min_u_pu=(-low).tolist(),
        max_u_pu=high.tolist(),
        safety_margin=setup.settings.safety_margin_percent / 100,
        source_pu=None if source_pu is None else source_pu.tolist(),
        base_kw=base_kva.real.tolist(),
        base_kvar=base_kva.imag.tolist(),
        no_buying=sorted(no_buying),
        no_selling=sorted(no_selling),
        rules=setup.rules,
        members=list(members.values()),
        spot_eur_per_mwh=spot_eur_per_mwh,
        account_eur=account_eur,
    )
    return AtGate(basis, normal, worst(phases) if phases else side.light.phase)


def _base_state(setup: Setup, side: "GridSide", start: datetime) -> tuple[Powers, Floats | None]:
    """All but the members' assets: as the look-ahead expects it, else as it is, else unknown."""
    watch, prospect, own = side.watch, side.look_ahead.prospect, setup.site.members_assets
    at_buses, seen = watch.model.placement.at_buses, watch.seen
    if seen is None or seen.model is not watch.model:
        return np.full(watch.model.bounds.bus_count, np.nan, complex), None
    row = prospect.slots.index(start) if prospect and watch.forecast else None
    if prospect is None or row is None:
        others = {key: kva for key, kva in seen.asset_kva.items() if key not in own}
        return seen.others_kva + at_buses(others), seen.estimate.source_pu
    others = {key: complex(kw[row]) for key, kw in prospect.asset_kw.items() if key not in own}
    bought_kva = 0 if prospect.bought_kva is None else prospect.bought_kva[row]
    return prospect.others_kva[row] + at_buses(others) + bought_kva, seen.estimate.source_pu


def _gauge(basis: Basis, network: Network) -> GridGauge:
    limits = Limits(basis.max_loading_percent, basis.min_u_pu, basis.max_u_pu, basis.safety_margin)
    return GridGauge(network, limits, basis.source_pu)


def _clear(basis: Basis, gauge: GridGauge, orders: Sequence[Order]) -> Clearing:
    base_kva = np.array(basis.base_kw) + 1j * np.array(basis.base_kvar)
    blocked = (basis.no_buying, basis.no_selling)
    interval = Interval(basis.spot_eur_per_mwh, base_kva, basis.account_eur, *blocked)
    return Market(gauge, basis.rules, basis.members).clear(interval, orders)


class Auctioneer:
    """It runs beside the cycle, in one thread at a time."""

    def __init__(self, setup: Setup, store: Store) -> None:
        self._setup, self._store = setup, store
        self._agents = Delegates(setup.members)
        self._limit_costs_eur: dict[str, float] = {}
        self.agent_faults: dict[str, str] = {}

    def run(
        self, grid: AtGate, known: Known, placed: Sequence[Order], binding: bool
    ) -> tuple[list[Record], Outcome]:
        """The outcome, and what goes to the ledger with it.

        Raises an `InputError` if the grid allows no market.
        """
        basis = self._calibrated(grid.basis, grid.normal)
        homes = self._homes(basis, known, placed)
        orders = [order for home in homes.values() for order in home.orders]
        gauge = _gauge(basis, grid.normal.switched(basis.switched))
        clearing = _clear(basis, gauge, orders)
        is_tight = bool(not clearing.max_x < TIGHT or basis.no_selling)
        settings: dict[str, Setting] = {}
        unserved_kwh = {}
        for key, home in homes.items():
            shares = home.shares(clearing.filled_kwh)
            settings |= home.settings(shares, is_tight)
            unserved_kwh[key] = round(home.unserved_kwh(shares), 6)
        stress = zip(gauge.elements, clearing.x.round(4).tolist(), strict=True)
        market = Market(gauge, basis.rules, basis.members)
        views = [home.view for home in homes.values()]
        lesson = lesson_of(self._setup, basis.start, market, views, clearing)
        return [basis, lesson] if lesson else [basis], Outcome(
            start=basis.start,
            binding=binding,
            nodes=self._setup.nodes(known.model),
            phase=grid.phase,
            spot_eur_per_mwh=basis.spot_eur_per_mwh,
            orders=orders,
            trades=clearing.trades,
            unserved_kwh=unserved_kwh,
            stress=dict(stress) if math.isfinite(clearing.max_x) else {},
            settings=settings,
        )

    def _calibrated(self, basis: Basis, normal: Network) -> Basis:
        """Once for each model, in its normal state, so that a switching does not rescale fees."""
        if basis.rules.limit_cost_eur:
            return basis
        if normal.digest not in self._limit_costs_eur:
            gauge = _gauge(basis.model_copy(update={"source_pu": None}), normal)
            buses = [member.bus for member in basis.members]
            self._limit_costs_eur[normal.digest] = calibrate(gauge, basis.rules, buses)
        rules = replace(basis.rules, limit_cost_eur=self._limit_costs_eur[normal.digest])
        return basis.model_copy(update={"rules": rules})

    def _homes(self, basis: Basis, known: Known, placed: Sequence[Order]) -> dict[str, Home]:
        lessons = self._store.read(Lesson, Slots.between(basis.start - MEMORY, basis.start))
        prices = expected_prices(self._setup, known, basis.rules, lessons)
        homes, faults = {}, {}
        self._agents.begin_gate()
        for member in basis.members:
            terms = self._setup.members[member.id]
            home = homes[member.id] = Home(terms, member, known, basis.rules, prices.copy())
            own = [each._replace(bus=member.bus) for each in placed if each.member == member.id]
            if own or member.id not in self._agents:
                home.take(own)
                continue
            try:
                home.follow(self._agents.decision(member.id, home.view))
            except InputError as error:
                faults[member.id] = str(error)
                home.follow(decide(ZeroIntelligence(), home.view))
        self.agent_faults = faults
        return homes


def replay(
    store: Store, slots: Slots, network_of: Callable[[str], Network]
) -> Iterator[tuple[datetime, str | None]]:
    """Clears each stored quarter-hour again. Yields its start, and what differs, if anything."""
    for outcome in store.read(Outcome, slots):
        if outcome.cause:
            continue
        (basis,) = store.at(Basis, outcome.start).values()
        try:
            network = network_of(basis.grid_digest).switched(basis.switched)
            trades = _clear(basis, _gauge(basis, network), outcome.orders).trades
        except InputError as error:
            yield outcome.start, str(error)
            continue
        yield outcome.start, first_difference(outcome.trades, trades)


def first_difference(logged: Sequence[Trade], replayed: Sequence[Trade]) -> str | None:
    """Another processor may round the power flow's last digits otherwise."""
    for number, (old, new) in enumerate(zip_longest(logged, replayed), start=1):
        is_same = old and new and old[:5] == new[:5]
        if not (is_same and np.allclose(old[5:10], new[5:10], rtol=0, atol=1e-6)):
            return f"trade {number} is {_told(old)} in the log, and {_told(new)} in the replay"
    return None


def _told(trade: Trade | None) -> str:
    if trade is None:
        return "missing"
    seller, buyer = (party or "the aggregator" for party in (trade.seller, trade.buyer))
    return f"{trade.energy_kwh:g} kWh from {seller} to {buyer} at {trade.buyer_eur_per_mwh:g}"
