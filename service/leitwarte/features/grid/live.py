"""Joins the grid side and the flexibility market to a daemon."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from leitwarte.features.flexibility import FlexibilityService
from leitwarte.features.grid import chronicle
from leitwarte.features.grid.operator import SWITCHES_TOPIC, GridOperator
from leitwarte.features.grid.planned_injections import PlannedInjections
from leitwarte.features.grid.side import GridSide
from leitwarte.kernel.jobs import every

if TYPE_CHECKING:
    from leitwarte.kernel.daemon import Daemon


class GridParts(NamedTuple):
    side: GridSide
    operator: GridOperator
    market: FlexibilityService


def attach_grid(daemon: "Daemon") -> GridParts:
    site, clock, ledger, jobs = daemon.site, daemon.clock, daemon.ledger, daemon.jobs
    intentions = PlannedInjections(
        site,
        daemon.plans,
        daemon.series,
        daemon.overrides,
        daemon.trader,
        daemon.gate,
        daemon.interlocks,
    )
    side = GridSide(
        *(site, clock, ledger, daemon.alarms, daemon.approvals, jobs, intentions),
        *(daemon.links.mqtt.announce, daemon.request_plan, daemon.urgent.set),
    )

    def on_contracts() -> None:
        side.revision += 1
        daemon.request_plan("flexibility")
        daemon.urgent.set()

    market = FlexibilityService(
        *(site, clock, ledger, daemon.alarms, daemon.approvals, daemon.plans, daemon.series),
        *(daemon.readings, side.light, on_contracts),
    )
    intentions.changes_kva = market.changes_kva
    side.on_forecast = partial(jobs.start, "flexibility")
    jobs.add("flexibility", market.trade, every(5))
    record_state = partial(chronicle.record_state, side, daemon.history, clock)
    jobs.add("grid history", record_state, every(chronicle.interval_s(side)))
    operator = GridOperator(side, clock, ledger, daemon.alarms)
    daemon.links.mqtt.listen(SWITCHES_TOPIC, operator.on_switches)
    daemon.claimants += [side, market]
    daemon.limit_sources += [lambda: side.look_ahead.limits, market.limits]
    daemon.schedule.calls.append(market.called_kw)
    return GridParts(side, operator, market)
