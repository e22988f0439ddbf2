"""What an override would do, before it is made."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leitwarte.control.arbiter import Arbiter
from leitwarte.control.limits import device_claim
from leitwarte.control.what_if import held_kw, margin_eur_per_h
from leitwarte.features.flexibility.public import flexibility_of
from leitwarte.features.forecasts.public import series_of
from leitwarte.features.grid.public import grid_of
from leitwarte.features.trading.public import trading_of
from leitwarte.features.why.obligations import carried_by
from leitwarte.forecast.outlook import Outlook
from leitwarte.kernel.evidence import number
from leitwarte.kernel.feature import Services
from leitwarte.kernel.threads import Threads
from leitwarte.model.fields import Json
from leitwarte.model.setpoints import Decision, Override, Rank
from leitwarte.model.slots import SLOT, Floats, Slots, iso, slot_start

_MOST_ELEMENTS = 5
# An operator who is about to intervene does not queue behind those who only read.
_THREAD = Threads("previews", 1, most_waiting=16, deadline_s=30, expendable=True)


class _Course(NamedTuple):
    """An asset's power in each slot that the override touches, without and with it."""

    slots: Slots
    hours: Floats
    usual_kw: Floats
    held_kw: Floats


async def preview_of(services: Services, draft: Override, sees_grid: bool) -> Json:
    """The VPP side learns whether the grid can take it, but not where or how narrowly."""
    key, market = draft.asset_id, flexibility_of(services.features)
    decision, limited_by = _granted(services, draft, sees_grid)
    assert decision.p_kw is not None
    granted = draft._replace(p_kw=decision.p_kw, q_kvar=decision.q_kvar)
    course, is_halted = _course(services, granted), key in services.interlocks.halted
    if is_halted:  # it stands still with or without the override
        course = course._replace(usual_kw=course.held_kw)
    found = {
        "setpoint": {"p_kw": granted.p_kw, "q_kvar": granted.q_kvar},
        "limited_by": limited_by,
        "held_by": services.overrides.hindrance(draft),
        "money": _money(services, key, course),
        "breaks_contracts": market.broken_by(key, draft.p_kw, draft.end) if market else [],
        "reserve_kw": carried_by(services, key)["reserve_kw"],
    }
    grid = None if is_halted else await _grid(services, granted, course)
    return found | {"grid": grid if sees_grid or grid is None else grid | {"elements": []}}


def _granted(services: Services, draft: Override, sees_grid: bool) -> tuple[Decision, str | None]:
    """The last cycle's higher ranks, and then the override. A ramp only delays it."""
    key, site = draft.asset_id, services.site
    fleet = replace(services.last_cycle.fleet, reach_kw={})
    arbiter = Arbiter(site, fleet)
    above = [
        c for by, c in services.last_cycle.allowed.trail(key) if by and by.rank < Rank.OVERRIDE
    ]
    arbiter.admit([*above, draft.claim])
    decision = arbiter.decision(key)
    assert decision is not None
    if decision.p_kw == draft.p_kw:
        return decision, None
    for claim in above:
        if not claim.low_kw <= draft.p_kw <= claim.high_kw and decision.p_kw in (
            claim.low_kw,
            claim.high_kw,
        ):
            return decision, claim.reason if sees_grid or not claim.causes else "grid limit"
    return decision, device_claim(site, key, fleet, decision.p_kw).reason


def _course(services: Services, override: Override) -> _Course:
    """Where no plan speaks for the asset, it is taken to go on as it is."""
    key, fleet, first = override.asset_id, services.last_cycle.fleet, slot_start(override.start)
    slots = Slots(first, max(math.ceil((override.end - first) / SLOT), 1))
    spans = (min(at + SLOT, override.end) - max(at, override.start) for at in slots)
    hours = np.array([max(each.total_seconds(), 0.001) / 3600 for each in spans])
    usual_kw = np.full(slots.count, fleet.p_kw.get(key, np.nan))
    available_kw = np.full(slots.count, fleet.available_kw.get(key, np.nan))
    for row, start in enumerate(slots):
        if planned := trading_of(services.features).plans.latest_for(key, start):
            plan, place = planned
            usual_kw[row], available_kw[row] = plan.p_kw[place], plan.available_kw[place]
    asset, soc = services.site.assets[key], fleet.soc.get(key, np.nan)
    return _Course(slots, hours, usual_kw, held_kw(asset, override.p_kw, hours, available_kw, soc))


def _money(services: Services, key: str, course: _Course) -> Json:
    """Against the plan, at the intraday price or else the day-ahead one."""
    slots, hours, *powers_kw = course
    outlook, asset = (
        Outlook(services.site, series_of(services.features).current, slots),
        services.site.assets[key],
    )
    intraday = outlook.values("intraday")
    price = np.where(np.isnan(intraday), outlook.values("day_ahead"), intraday)
    usual, held = (margin_eur_per_h(asset, p_kw, price) for p_kw in powers_kw)
    return {
        "energy_kwh": number(float((course.held_kw - course.usual_kw) @ hours)),
        "profit_eur": number(round(float((held - usual) @ hours), 2)),
    }


async def _grid(services: Services, override: Override, course: _Course) -> Json | None:
    """The estimate for now, and the look-ahead for each later slot. A gap is unknown."""
    if (grid := grid_of(services.features)) is None:
        return None
    from leitwarte.grid.what_if import effects  # a site without a grid must not load it

    key, side = override.asset_id, grid.side
    model, seen, prospect = side.watch.model, side.watch.seen, side.look_ahead.prospect
    if seen is None or key not in seen.asset_kva:
        return {"verdict": "unknown", "elements": []}
    now_kva, p_kw = seen.asset_kva[key], override.p_kw
    if key in services.site.renewables:
        p_kw = min(p_kw, services.last_cycle.fleet.available_kw.get(key, p_kw))
    more_kvar = 0.0 if override.q_kvar is None else override.q_kvar - now_kva.imag
    times, cases = [override.start], [seen.estimate.injection_kva]
    changes_kw = [p_kw - now_kva.real]
    for start, later_kw in list(zip(course.slots, course.held_kw, strict=True))[1:]:
        if prospect and side.watch.forecast and (slot := prospect.slots.index(start)) is not None:
            times.append(start)
            cases.append(prospect.injection_kva(model, slot))
            changes_kw.append(later_kw - prospect.asset_kw[key][slot])
    change_kva, bus = np.array(changes_kw) + 1j * more_kvar, model.placement.bus_of[key]
    verdict, found = await _THREAD.run(
        effects, model, np.array(cases), seen.estimate.source_pu, bus, change_kva
    )
    is_blind = len(times) < course.slots.count or any(seen.unknown[each.row] for each in found)
    return {
        "verdict": "unknown" if verdict == "within" and is_blind else verdict,
        "elements": [
            {"element": element, "name": model.name_of(element), "time": iso(times[case])}
            | {"unit": "%" if row < model.bounds.branch_count else "pu"}
            | {"before": number(abs(before)), "after": number(abs(after))}
            | {"limit": abs(float(model.bounds.limit[row]))}
            | {"violated": bool(after >= model.bounds.breach[row])}
            for row, case, before, after in found[:_MOST_ELEMENTS]
            for element in (model.bounds.elements[row],)
        ],
    }
