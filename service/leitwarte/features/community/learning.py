"""The prices that agents expect, fitted to the market's own last weeks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from leitwarte.features.community.homes import Known
from leitwarte.features.community.records import Lesson
from leitwarte.features.community.setup import Setup
from leitwarte.markets.community.agents import View
from leitwarte.markets.community.clearing import Clearing, Market
from leitwarte.markets.community.outlook import Outlook, observed
from leitwarte.markets.community.terms import Rules
from leitwarte.model.assets import Asset
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, SLOT_H, Floats, Slots

MEMORY = timedelta(days=14)
_HORIZON = 96
_LEAST_LESSONS = 96  # less than a day says nothing about the hours that it lacks


def expected_prices(setup: Setup, known: Known, rules: Rules, lessons: Sequence[Lesson]) -> Floats:
    """Three rows from the gate's quarter-hour on: the spot price, buying and selling."""
    row = (known.start - known.outlook.slots.start) // SLOT
    spot = known.outlook.values(setup.settings.price)[row : row + _HORIZON]
    spot = spot[np.logical_and.accumulate(np.isfinite(spot))]
    history = [each.observation for each in lessons] if len(lessons) >= _LEAST_LESSONS else []
    hours = np.array([_hour(setup.site, start) for start in Slots(known.start, len(spot))])

    # Without a forecast, the sun is taken to do what it last did at that time of day.
    last_sun = {each.hour: each.sun for each in history}
    sun = _forecast_sun(setup, known)[row : row + len(spot)]
    sun = np.where(np.isnan(sun), [last_sun.get(hour, 0.0) for hour in hours], sun)
    return np.array([spot, *Outlook.fit(rules, history).prices(spot, hours, sun)])


def lesson_of(
    setup: Setup, start: datetime, market: Market, views: Sequence[View], clearing: Clearing
) -> Lesson | None:
    """`views` are in the order of the market's members. An unknown grid teaches nothing."""
    if not math.isfinite(clearing.max_x):
        return None
    unlimited = (replace(each, connection_kw=math.inf) for each in market.members.values())
    free = Market(market.gauge, market.rules.without_fees(), unlimited)
    load_kwh = np.array([view.load_kwh + view.flexible_kwh for view in views])
    pv_kwh = np.array([view.pv_kwh for view in views])
    rated_kwh = sum(plant.rated_kw for plant in _plants(setup)) * SLOT_H
    sun = float(pv_kwh.sum()) / (rated_kwh or 1)
    seen = observed(free, _hour(setup.site, start), sun, load_kwh, pv_kwh, clearing.trades)
    return Lesson(start=start, observation=seen)


def _hour(site: Site, start: datetime) -> float:
    local = start.astimezone(site.zone)
    return local.hour + local.minute / 60


def _plants(setup: Setup) -> list[Asset]:
    return [setup.site.assets[each.pv] for each in setup.members.values() if each.pv]


def _forecast_sun(setup: Setup, known: Known) -> Floats:
    """Of the members' plants that have a forecast; NaN if none has."""
    if not (plants := [plant for plant in _plants(setup) if plant.forecast_series]):
        return np.full(known.outlook.slots.count, np.nan)
    total_kw = np.sum([known.outlook.forecast_kw(plant) for plant in plants], axis=0)
    return np.asarray(total_kw / sum(plant.rated_kw for plant in plants))
