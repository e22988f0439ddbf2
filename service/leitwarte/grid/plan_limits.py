"""The limits that keep plans from adding to a violation, and in red from causing it."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from leitwarte.grid.look_ahead import Forecast, InjectionForecast
from leitwarte.grid.violations import Violation
from leitwarte.model.limits import PowerLimit
from leitwarte.model.site import Site
from leitwarte.model.slots import Flags, Floats

_ORDERED_SLOTS = 8  # in red, plans give way this far ahead; the running slot is left to relief


def plan_limits(
    site: Site,
    violations: Iterable[Violation],
    bus_of: Mapping[str, int],
    prospect: InjectionForecast,
    forecast: Forecast,
    settled: Flags,
) -> Iterator[PowerLimit]:
    """In `settled` slots, what is planned may stay in yellow: relief there is bought."""
    ahead = np.arange(prospect.slots.count)
    done = set()
    weights: Mapping[str, float]
    for violation in sorted(violations, key=lambda each: each.phase != "red"):
        finding = violation.finding
        key = finding.spot, bool(finding.contingency)
        window = prospect.slots.touching(violation.start, violation.end)
        if violation.origin == "reported" and violation.kind != "outage":
            weights = finding.area.weights(bus_of)
            most_kw = np.where(window, _sum_kw(weights, prospect), np.inf)
        elif key in forecast.rooms and key not in done:
            done.add(key)
            weights, most_kw = forecast.rooms[key]
            ordered = window & (ahead <= _ORDERED_SLOTS) & (violation.phase == "red")
            planned_kw = _sum_kw(weights, prospect)
            most_kw = np.where(settled & ~ordered, np.maximum(most_kw, planned_kw), most_kw)
            if violation.phase == "red":
                most_kw[0] = np.inf if violation.present else max(most_kw[0], planned_kw[0])
        else:
            continue
        unplanned = {key: w for key, w in weights.items() if key not in site.planned_assets}
        if planned := {key: w for key, w in weights.items() if key not in unplanned}:
            most_kw = most_kw - _sum_kw(unplanned, prospect)
            yield PowerLimit(violation.id, planned, prospect.slots, most_kw)


def _sum_kw(weights: Mapping[str, float], prospect: InjectionForecast) -> Floats:
    terms = (weight * prospect.asset_kw[key] for key, weight in weights.items())
    return sum(terms, np.zeros(prospect.slots.count))


def breaks(limit: PowerLimit, prospect: InjectionForecast) -> bool:
    """Whether what is expected lies beyond the limit by more than a rounding."""
    planned_kw = _sum_kw(limit.weights, prospect)
    return bool((planned_kw - limit.most_kw > 0.01 * np.abs(planned_kw) + 0.1).any())
