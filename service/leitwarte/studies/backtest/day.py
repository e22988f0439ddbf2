"""One day under one concept: the task that a worker runs."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import NamedTuple

from leitwarte.model.assets import Asset
from leitwarte.model.errors import InputError
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.settings import Concept
from leitwarte.model.site import Site
from leitwarte.planning.adherence import delivery_problem
from leitwarte.planning.concepts import with_concept
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.fleet import Situation
from leitwarte.planning.problem import THOROUGH
from leitwarte.planning.solve import solve
from leitwarte.studies.backtest.actuals import actual_kw
from leitwarte.studies.backtest.figures import Figures, day_figures
from leitwarte.studies.backtest.inputs import DayInputs
from leitwarte.studies.backtest.trading import through_gates, time_limit_s, with_foresight

State = dict[str, float]
"""By asset: a battery's charge, or a slow plant's power. What is missing is as in the site file."""


@dataclass(frozen=True)
class Midnight:
    """What one day leaves to the next."""

    scheduled: State = field(default_factory=dict)
    delivered: State = field(default_factory=dict)


class DayTask(NamedTuple):
    site: Site
    concept: Concept
    inputs: DayInputs
    start: Midnight


@dataclass(frozen=True)
class DayResult:
    day: date
    concept: Concept
    end: Midnight
    figures: Figures | None = None
    gap: float = 0.0
    reason: str = ""
    """Why there are no figures."""


def remembers(asset: Asset) -> bool:
    """Whether what the asset can do depends on the day before."""
    least_kw, most_kw = asset.running_range_kw
    return bool(asset.storage) or 15 * asset.max_ramp_kw_per_min < most_kw - least_kw


def run_day(task: DayTask) -> DayResult:
    """Schedule the day, then deliver it. Over a day that fails, the assets keep their state."""
    try:
        return _schedule_and_deliver(with_concept(task.site, task.concept), task.inputs, task.start)
    except (InputError, NoPlanError) as error:
        reason = "; ".join(str(error).splitlines())
    except Exception as error:  # one day must not cost the rest of the year
        reason = f"the solver failed: {error!r}"
    return DayResult(task.inputs.day, task.concept, task.start, reason=reason)


def _schedule_and_deliver(site: Site, inputs: DayInputs, start: Midnight) -> DayResult:
    real = _situation(site, inputs.slots.start, start.delivered)
    if inputs.gates:
        expected = _situation(site, inputs.slots.start, start.scheduled)
        schedule = through_gates(site, inputs, expected, real)
    else:
        schedule = with_foresight(site, inputs, real)
    plan = schedule.plan
    delivery = delivery_problem(schedule.problem, plan, actual_kw(site, inputs, plan))
    delivered = solve(delivery, THOROUGH, time_limit_s(site))
    figures = day_figures(site, plan, delivered, inputs.of("imbalance"))
    figures["rejected_bids"] = schedule.rejected_bids
    end = Midnight(_final_state(site, plan), _final_state(site, delivered))
    return DayResult(inputs.day, site.market.concept, end, figures, schedule.gap)


def _situation(site: Site, midnight: datetime, state: State) -> Situation:
    soc = {key: state[key] for key in state if site.assets[key].storage}
    initial_kw = {key: state[key] for key in state if key not in soc}
    return Situation(FleetState(midnight), soc=soc, initial_kw=initial_kw)


def _final_state(site: Site, plan: Plan) -> State:
    return {
        key: float((plan.soc if asset.storage else plan.p_kw)[plan.rows[key], -1])
        for key, asset in site.planned_assets.items()
        if remembers(asset)
    }
