"""What the daemon owes to others, and what a lever therefore has to reckon with."""

from typing import TYPE_CHECKING

from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.terms import VPP
from leitwarte.model.reserve import LEGS
from leitwarte.model.settings import Mode

if TYPE_CHECKING:
    from leitwarte.kernel.daemon import Daemon


def approved_with(daemon: "Daemon", mode: Mode) -> set[str]:
    """From `automatic` to `advise`, what protects the grid or has been promised goes on."""
    if (daemon.interlocks.mode, mode) != ("automatic", "advise"):
        return set()
    now = daemon.clock.now()
    mandates = {claim.authority.mandate for claim in daemon.fixed_limits.caps}
    mandates |= {award.mandate for award in daemon.trader.book.promised(now)}
    mandates |= {call.mandate for call in daemon.trading.calls.calls if now < call.end}
    mandates |= {override.mandate for override in daemon.overrides.in_force(now).values()}
    mandates |= {contract.mandate for contract in _own_contracts(daemon)}
    if daemon.grid:
        mandates |= {cap.authority.mandate for cap in daemon.grid.side.watch.relief.caps.values()}
    return mandates - daemon.approvals.granted


def carried_by(daemon: "Daemon", asset_id: str) -> dict[str, object]:
    """What others must make up for, or what goes undelivered, if this asset stands still."""
    now, reserve = daemon.clock.now(), daemon.trading.reserve
    held_kw = {leg: round(reserve.held_kw(leg).get(asset_id, 0.0), 3) for leg in LEGS}
    planned_kw = None
    if (followed := daemon.plans.followed(now)) and asset_id in followed[0].rows:
        plan, slot = followed
        planned_kw = round(float(plan.p_kw[plan.rows[asset_id], slot]), 3)
    return {
        "planned_kw": planned_kw,
        "reserve_kw": {leg: kw for leg, kw in held_kw.items() if kw},
        "contracts": [each.id for each in _own_contracts(daemon) if each.point == asset_id],
        "redispatch": [
            call.id
            for call in daemon.trading.calls.calls
            if call.redispatch and now < call.end and asset_id in call.redispatch.bound_kw
        ],
    }


def _own_contracts(daemon: "Daemon") -> list[Contract]:
    coming = daemon.flexibility.book.coming(daemon.clock.now()) if daemon.flexibility else ()
    return [each for each in coming if each.provider == VPP and not each.overridden]
