"""Shares a redispatch call out at least cost, and holds the assets to their shares."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime

import numpy as np

from leitwarte.model.assets import Asset
from leitwarte.model.calls import GridCall, Redispatch
from leitwarte.model.capabilities import NOTHING_KW, Storage
from leitwarte.model.errors import InputError
from leitwarte.model.limits import PowerLimit
from leitwarte.model.plan import Plan
from leitwarte.model.setpoints import Claim
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, SLOT_H, iso


def share_out(
    site: Site, call: GridCall, planned: Sequence[tuple[Plan, int]], asset_ids: Collection[str]
) -> Redispatch:
    """`planned` has the plan for each of the call's slots. Reserve stays untouched.

    Generators go in the order of their cost, and batteries, which cannot last, after them.
    """
    assets = [each for key in asset_ids if not (each := site.assets[key]).is_consumer]
    shares_kw: dict[str, list[float]] = defaultdict(lambda: [0.0] * len(planned))
    used_kwh: dict[str, float] = defaultdict(float)
    costs = []
    for index, (start, (plan, slot)) in enumerate(zip(call.slots, planned, strict=True)):
        hours, left_kw, cost = call.hours_within(start, start + SLOT), call.p_kw, 0.0
        offers = sorted(
            (bool(asset.storage), _cost_eur_per_mwh(asset, plan, slot, call.sign), number)
            for number, asset in enumerate(assets)
            if asset.id in plan.rows and asset.id not in plan.absent
        )
        for _, price, number in offers:
            asset = assets[number]
            room_kw = _room_kw(asset, plan, slot, call.sign)
            if store := asset.storage:
                spare_kwh = _spare_kwh(store, plan, slot, call.sign) - used_kwh[asset.id]
                room_kw = min(room_kw, spare_kwh / hours)
            if (share_kw := min(left_kw, room_kw)) > NOTHING_KW:
                shares_kw[asset.id][index] = share_kw
                used_kwh[asset.id] += share_kw * hours
                left_kw, cost = left_kw - share_kw, cost + price * share_kw / call.p_kw
        if left_kw > 0.5:
            most_kw = call.p_kw - left_kw
            raise InputError(f"p_kw: only {most_kw:.0f} kW of {call.kind} is there at {iso(start)}")
        costs.append(cost)
    baseline_kw = {
        key: [float(plan.p_kw[plan.rows[key], slot]) for plan, slot in planned] for key in shares_kw
    }
    bound_kw = {
        key: (np.array(baseline_kw[key]) + call.sign * np.array(shares_kw[key])).tolist()
        for key in shares_kw
    }
    return Redispatch(baseline_kw, bound_kw, costs)


def _cost_eur_per_mwh(asset: Asset, plan: Plan, slot: int, sign: int) -> float:
    if asset.storage:  # its energy must be traded back
        price = float(np.nan_to_num(plan.price_eur_per_mwh[slot]))
        return asset.cost_eur_per_mwh + sign * price
    return sign * plan.marginal_eur_per_mwh(asset, slot)


def _room_kw(asset: Asset, plan: Plan, slot: int, sign: int) -> float:
    row = plan.rows[asset.id]
    p_kw, (low_kw, high_kw) = plan.p_kw[row, slot], asset.running_range_kw
    if asset.weather:
        high_kw = np.fmax(plan.available_kw[row, slot], p_kw)  # unknown for a plant that is held
    else:
        ramp_kw = 60 * SLOT_H * asset.max_ramp_kw_per_min
        low_kw, high_kw = max(low_kw, p_kw - ramp_kw), min(high_kw, p_kw + ramp_kw)
    if sign > 0:
        return float(high_kw - p_kw - plan.held_up_kw[row, slot])
    return float(p_kw - low_kw - plan.held_down_kw[row, slot])


def _spare_kwh(battery: Storage, plan: Plan, slot: int, sign: int) -> float:
    """At its connection, beyond what the plan and reserve need up to the slot's end."""
    row = plan.rows[battery.id]
    soc, capacity_kwh = plan.soc[row, slot], battery.capacity_kwh
    if sign > 0:
        spare_kwh = (soc - battery.soc_min) * capacity_kwh - plan.held_up_kwh[row, slot]
        return float(spare_kwh * battery.discharge_efficiency)
    spare_kwh = (battery.soc_max - soc) * capacity_kwh - plan.held_down_kwh[row, slot]
    return float(spare_kwh / battery.charge_efficiency)


def claims_of(site: Site, call: GridCall, now: datetime) -> Iterator[Claim]:
    """A cap on PV or wind protects the grid, so it outlasts a loss of control."""
    assert call.redispatch is not None
    for key, bounds_kw in call.redispatch.bound_kw.items():
        if key in site.assets:
            bound_kw, (low_kw, high_kw) = bounds_kw[call.slot_at(now)], site.assets[key].range_kw
            if call.sign > 0:
                range_kw = (bound_kw, max(high_kw, bound_kw))
            else:
                range_kw = (min(low_kw, bound_kw), bound_kw)
            lasting_kw = range_kw if key in site.renewables and call.sign < 0 else None
            reason = f"redispatch {call.id}"
            yield Claim(
                key,
                *range_kw,
                reason,
                call.authority,
                lasting_kw=lasting_kw,
                preferred_kw=bound_kw,
                causes=(call.id,),
            )


def limit_of(call: GridCall) -> PowerLimit:
    """The same for planning, in the slots that the call fills."""
    assert call.redispatch is not None
    bounds_kw, slots = call.redispatch.bound_kw, call.slots
    most_kw = -call.sign * np.sum(list(bounds_kw.values()), axis=0)[: slots.count]
    filled = [call.hours_within(start, start + SLOT) == SLOT_H for start in slots]
    weights = dict.fromkeys(bounds_kw, -float(call.sign))
    return PowerLimit(f"redispatch {call.id}", weights, slots, np.where(filled, most_kw, np.inf))
