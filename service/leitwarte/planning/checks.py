"""Checks a solver's answer against physics and market rules, apart from the model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from leitwarte.model.reserve import LEGS_OF
from leitwarte.model.settings import Product
from leitwarte.model.slots import Flags, Floats
from leitwarte.planning.bank import Bank
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.problem import Problem, ReserveVenue, Venue
from leitwarte.planning.solution import Schedules, Solution

_TOLERANCE = 1e-4  # as a share of the quantity's own size


class Checker:
    """Each method returns its part of the answer rid of rounding errors, or refuses it."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._requirements = [
            requirement for requirement in problem.requirements if requirement.product
        ]
        self._margin_kw = 1e-3 + 1e-6 * float(np.abs(problem.physical_range_kw).max())

    def _require(self, holds: ArrayLike, names: Sequence[str], what: str) -> None:
        if np.all(holds):
            return
        broken = ~np.broadcast_to(np.asarray(holds), (len(names), self._problem.slots.count))
        row = int(broken.any(axis=1).argmax())
        span = self._problem.slots.describe(broken[row], self._problem.zone)
        raise NoPlanError(f"the solver's plan breaks the {what} of {names[row]}, {span}")

    def _held(self, given: Schedules, allowed: Sequence[Flags], ids: Sequence[str]) -> Schedules:
        held_kw = {}
        for requirement, may in zip(self._requirements, allowed, strict=True):
            kw = given.held_kw[requirement.name]
            self._require(np.where(may, -kw, np.abs(kw)) <= 1e-3, ids, "prequalification")
            held_kw[requirement.name] = np.where(may & (kw > 1e-7), kw, 0.0)
        return Schedules(given.p_kw, held_kw)

    def units(self, given: Schedules) -> Schedules:
        units, hours, p_kw = self._problem.units, self._problem.hours, given.p_kw
        ids = [unit.id for unit in units]
        low_kw = np.array([unit.low_kw for unit in units]).reshape(p_kw.shape)
        high_kw = np.array([unit.high_kw for unit in units]).reshape(p_kw.shape)
        margin_kw = _TOLERANCE * np.maximum(1.0, np.abs(p_kw).max(axis=1, keepdims=True))
        clipped_kw = np.clip(p_kw, low_kw, high_kw)
        self._require(np.abs(clipped_kw - p_kw) <= margin_kw, ids, "power limits")
        for unit, kw, margin in zip(units, p_kw, margin_kw, strict=True):
            if unit.ramp_kw_per_slot is not None:
                steps_kw = np.abs(np.diff(kw, prepend=unit.initial_kw))
                self._require(steps_kw <= unit.ramp_kw_per_slot + margin, [unit.id], "ramp")
            if unit.energy_kwh is not None:
                self._require(
                    abs(kw @ hours - unit.energy_kwh) <= margin, [unit.id], "daily energy"
                )

        allowed = [
            np.array([u.may_hold(d) for u in units], bool)[:, None] for d in self._requirements
        ]
        held_kw = self._held(given, allowed, ids).held_kw
        span_kw, margin_kw = high_kw - low_kw, margin_kw + _TOLERANCE * (high_kw - low_kw)
        stacks_kw = {True: 0 * p_kw, False: 0 * p_kw}
        for requirement in self._requirements:
            stacks_kw[requirement.up] += held_kw[requirement.name]
            reach = np.array([unit.reach[requirement.speed] for unit in units])[:, None]
            self._require(
                stacks_kw[requirement.up] <= reach * span_kw + margin_kw, ids, "reserve ramp"
            )
        self._require(p_kw + stacks_kw[True] <= high_kw + margin_kw, ids, "upward headroom")
        self._require(p_kw - stacks_kw[False] >= low_kw - margin_kw, ids, "downward headroom")
        firm_kw = np.array([unit.firm_share for unit in units])[:, None] * span_kw
        self._require(stacks_kw[True] + stacks_kw[False] <= firm_kw + margin_kw, ids, "firm share")
        return Schedules(clipped_kw, held_kw)

    def stores(self, bank: Bank, given: Schedules) -> tuple[Schedules, Floats]:
        """Also the charge at each edge of a slot, which follows from the net power alone.

        Energy burnt by charging and discharging at once would show here as an overfull battery.
        """
        batteries, p_kw = [store.battery for store in self._problem.stores], given.p_kw
        ids = [battery.id for battery in batteries]
        margin_kw = _TOLERANCE * np.array([each.rated_kw for each in batteries])[:, None]
        margin_kwh = _TOLERANCE * np.array([each.capacity_kwh for each in batteries])[:, None]
        self._require(np.abs(p_kw) <= bank.limit_kw + margin_kw, ids, "rating")
        self._require(bank.free | (np.abs(p_kw - bank.forced_kw) <= margin_kw), ids, "override")
        stored_kwh = bank.stored_kwh(p_kw, self._problem.hours)
        clipped_kwh = np.clip(stored_kwh, bank.floor_kwh, bank.ceiling_kwh)
        self._require(np.abs(clipped_kwh - stored_kwh)[:, 1:] <= margin_kwh, ids, "state of charge")

        held_kw = self._held(
            given, [bank.may_hold(requirement) for requirement in self._requirements], ids
        ).held_kw
        for up, sign, edge_kwh in ((True, 1, bank.low_kwh), (False, -1, bank.high_kwh)):
            power_kw, energy_kwh = bank.held(self._requirements, held_kw, up)
            self._require(sign * p_kw + power_kw <= bank.limit_kw + margin_kw, ids, "headroom")
            room_kwh = np.maximum(sign * (stored_kwh - edge_kwh), 0)
            room_kwh = np.minimum(room_kwh[:, :-1], room_kwh[:, 1:])
            self._require(energy_kwh <= room_kwh + margin_kwh, ids, "reserve energy")
        return Schedules(np.clip(p_kw, -bank.limit_kw, bank.limit_kw), held_kw), clipped_kwh

    def trade_kw(self, venue: Venue, given_kw: Floats) -> Floats:
        trade_kw = self._in_steps(given_kw, venue.lot_kw, venue.outlet)
        firsts = np.arange(len(trade_kw)) // venue.product_slots * venue.product_slots
        self._require(trade_kw == trade_kw[firsts], [venue.outlet], "products")
        self._require(venue.open | (trade_kw == 0), [venue.outlet], "gate")
        return trade_kw

    def bid_kw(self, venue: ReserveVenue, given_kw: Floats) -> Floats:
        bid_kw = self._in_steps(given_kw, venue.rules.step_kw, venue.product)
        flat_kw = np.zeros(len(bid_kw))
        for block in venue.blocks:
            flat_kw[block] = bid_kw[block.start]
        self._require(bid_kw == flat_kw, [venue.product], "blocks")
        bid_kw[np.abs(bid_kw) < 1e-3] = 0.0
        enough = bid_kw >= venue.rules.min_bid_kw - self._margin_kw
        self._require(enough | (bid_kw == 0), [venue.product], "minimum bid")
        return bid_kw

    def shortfall_kw(self, product: Product, bid_kw: Floats, solution: Solution) -> Floats:
        """The awarded reserve that nothing holds. A new bid must be held in full."""
        legs_kw = np.zeros((len(LEGS_OF[product]), len(bid_kw)))
        for leg, leg_kw in zip(LEGS_OF[product], legs_kw, strict=True):
            for assets in (solution.units, solution.stores):
                leg_kw += assets.held_kw[leg].sum(axis=0) if leg in assets.held_kw else 0.0
        held_kw = legs_kw.min(axis=0)
        self._require(held_kw >= bid_kw - self._margin_kw, [product], "cover")
        short_kw = self._problem.awarded_kw.get(product, 0.0) + bid_kw - held_kw
        return np.where(short_kw > self._margin_kw, short_kw, 0.0)

    def _in_steps(self, given_kw: Floats, step_kw: float, name: str) -> Floats:
        step_kw = step_kw or 1e-6
        rounded_kw: Floats = np.round(given_kw / step_kw) * step_kw + 0.0
        close = np.abs(rounded_kw - given_kw) <= self._margin_kw + _TOLERANCE * step_kw
        self._require(close, [name], "steps")
        return rounded_kw
