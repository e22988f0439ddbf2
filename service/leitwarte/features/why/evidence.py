"""What each claim rests on, as references that stand by themselves once they are stored."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import TYPE_CHECKING

from leitwarte.control.arbiter import Claimant
from leitwarte.control.fixed_limits import FixedLimits
from leitwarte.control.reactive_mode import ReactiveModes
from leitwarte.control.reserve import CALLED
from leitwarte.kernel.ledger.holds import Hold, Interlock
from leitwarte.model.calls import GridCall
from leitwarte.model.fields import Json
from leitwarte.model.reserve import LEGS, PRODUCT_OF
from leitwarte.model.setpoints import Claim
from leitwarte.model.slots import SLOT, iso, slot_start

if TYPE_CHECKING:
    from leitwarte.kernel.daemon import Daemon

Finder = Callable[[Claim], Iterator[Json]]

MOST_TRADES = 20
STANDING = (FixedLimits, ReactiveModes)
"""Claimants whose evidence changes only with the site file."""


class Evidence:
    """For one cycle."""

    def __init__(self, daemon: "Daemon", now: datetime) -> None:
        self._daemon, self._now, self._slot = daemon, now, slot_start(now)
        self._violations: dict[str, list[Json]] = {}
        self._span = {"start": iso(self._slot), "end": iso(self._slot + SLOT)}

    def source(self, claimant: Claimant | None, claim: Claim) -> tuple[str, Finder]:
        """The name of a claim's source, and what finds its evidence."""
        daemon, is_out = self._daemon, claim.asset_id in self._daemon.interlocks.out_of_service
        if claimant is None:
            return "device", self._device
        if claimant is daemon.schedule:
            return "schedule", self._schedule
        if claimant is daemon.interlocks:
            return "out_of_service" if is_out else "emergency_stop", self._lever
        if isinstance(claimant, FixedLimits):
            return "fixed_limit", self._settings
        if isinstance(claimant, ReactiveModes):
            return "reactive_mode", self._settings
        if daemon.grid and claimant is daemon.grid.side:
            return "grid_block" if claim.passive else "grid_relief", self._grid
        others: dict[object, tuple[str, Finder]] = {
            id(daemon.overrides): ("override", self._override),
            id(daemon.trading.calls): ("grid_order", self._redispatch),
            id(daemon.trading.reserve): ("reserve", self._reserve),
            id(daemon.flexibility): ("flexibility", self._contracts),
            id(daemon.reactive): ("reactive_market", self._reactive),
            id(daemon.community): ("community", self._community),
        }
        return others.get(id(claimant), (claimant.rank.name.lower(), lambda claim: iter(())))

    def basis(self) -> tuple[object, ...]:
        """It changes when evidence may have, though the claims have not."""
        daemon, stages = (
            self._daemon,
            self._daemon.grid.side.light.stages if self._daemon.grid else (),
        )
        return (
            *(self._slot, daemon.trader.book.position_kw(self._slot)),
            [call.id for call in daemon.trading.calls.in_force(self._now)],
            [(stage.id, stage.phase) for stage in stages],
        )

    def trades(self) -> list[Json]:
        """The quarter-hour's position and its largest trades, which all of a schedule shares."""
        book = self._daemon.trader.book
        if (position_kw := book.position_kw(self._slot)) is None:
            return []
        trades = [
            {"kind": "trade", "id": fill.id, "order": order.id, "market": order.market}
            | {"p_kw": float(fill.p_kw), "price_eur_per_mwh": f"{fill.price_eur_per_mwh:f}"}
            | _times(order.start, order.end)
            for fill in sorted(book.fills.values(), key=lambda fill: -abs(fill.p_kw))
            if (order := book.orders[fill.order_id]).position and fill.p_kw
            if order.start <= self._now < order.end
        ]
        position = {"kind": "position", "p_kw": position_kw, "trades": len(trades), **self._span}
        return [position, *trades[:MOST_TRADES]]

    def _device(self, claim: Claim) -> Iterator[Json]:
        key, fleet = claim.asset_id, self._daemon.fleet
        asset = self._daemon.site.assets[key]
        names = ("rated_kw", "soc_min", "soc_max", "ramp_kw_per_min")
        yield {
            "kind": "device",
            **{name: getattr(asset, name, None) for name in names},
            "soc": fleet.soc.get(key),
            "available_kw": fleet.available_kw.get(key),
        }

    def _settings(self, claim: Claim) -> Iterator[Json]:
        asset = self._daemon.site.assets[claim.asset_id]
        for name in ("limit_kw", "fallback_kw") if claim.q_kvar is None else ("q_mode",):
            if (value := getattr(asset, name, None)) is not None:
                yield {"kind": "setting", "key": name, "value": value}

    def _lever(self, claim: Claim) -> Iterator[Json]:
        if pulled := self._daemon.interlocks.hold_on(claim.asset_id):
            yield interlock_reference(*pulled)

    def _override(self, claim: Claim) -> Iterator[Json]:
        for each in self._daemon.overrides.on(claim.asset_id):
            if each.authority == claim.authority:
                yield (
                    {"kind": "override", "id": each.mandate, "actor": each.actor}
                    | {"reason": each.reason, "p_kw": each.p_kw, "q_kvar": each.q_kvar}
                    | _times(each.start, each.end)
                )

    def _schedule(self, claim: Claim) -> Iterator[Json]:
        key, followed = claim.asset_id, self._daemon.plans.followed(self._now)
        if followed and key in followed[0].rows:
            plan, slot = followed
            yield {
                "kind": "plan",
                "id": plan.mandate,
                "p_kw": number(plan.p_kw[plan.rows[key], slot]),
                "price_eur_per_mwh": number(plan.price_eur_per_mwh[slot]),
                **self._span,
            }
        if claim.reason == CALLED:
            yield from self._reserve(claim)

    def _redispatch(self, claim: Claim) -> Iterator[Json]:
        calls = self._daemon.trading.calls.calls
        return (_call_reference(call) for call in calls if call.id in claim.causes)

    def _reserve(self, claim: Claim) -> Iterator[Json]:
        trading = self._daemon.trading
        held_kw = {leg: trading.reserve.held_kw(leg).get(claim.asset_id) for leg in LEGS}
        products = {PRODUCT_OF[leg] for leg in LEGS if held_kw[leg]}
        for award in self._daemon.trader.book.awards:
            if award.product in products and award.start <= self._now < award.end:
                yield (
                    {"kind": "award", "product": award.product, "p_kw": award.kw}
                    | {"eur_per_mw_h": award.eur_per_mw_h}
                    | _times(award.start, award.end)
                )
        for call in trading.calls.in_force(self._now):
            if call.kind in products:
                yield _call_reference(call)

    def _grid(self, claim: Claim) -> Iterator[Json]:
        for key in claim.causes:
            if key not in self._violations:
                self._violations[key] = list(self._violation(key))
            yield from self._violations[key]

    def _violation(self, key: str) -> Iterator[Json]:
        daemon = self._daemon
        assert daemon.grid is not None
        watch = daemon.grid.side.watch
        if (violation := watch.violations.open.get(key)) is None:  # its caps go in stages
            yield {"kind": "violation", "id": key, "phase": None}
            return
        finding = violation.finding
        yield (
            {"kind": "violation", "id": key, "phase": violation.phase, "type": violation.kind}
            | {"origin": violation.origin, "element": finding.element}
            | {"name": watch.model.name_of(finding.element)}
            | {"value": number(finding.value), "limit": number(finding.limit)}
            | {"unit": "pu" if violation.kind.endswith("voltage") else "%"}
            | _times(violation.start, violation.end)
        )
        for meter in daemon.site.meters.values() if violation.present else ():
            is_there = f"{meter.element}:".startswith(f"{finding.element}:")
            if is_there and daemon.readings.quality(meter.id, self._now) == "good":
                sample = daemon.readings.latest[meter.id]
                yield {"kind": "meter", "id": meter.id, "time": iso(sample.time)} | {
                    name: number(getattr(sample, name))
                    for name in ("p_kw", "q_kvar", "u_pu", "i_a")
                }

    def _contracts(self, claim: Claim) -> Iterator[Json]:
        assert self._daemon.flexibility is not None
        for key in claim.causes:
            each = self._daemon.flexibility.book.contracts[int(key)]
            yield (
                {"kind": "contract", "id": each.id, "product": each.product, "buyer": each.buyer}
                | {"violation": each.stage, "quantity": each.quantity, "baseline": each.baseline}
                | {"called": float(each.called), "price_eur_per_mwh": f"{each.price_eur_per_mwh:f}"}
                | _times(each.start, each.end)
            )

    def _reactive(self, claim: Claim) -> Iterator[Json]:
        assert self._daemon.reactive is not None
        if clearing := self._daemon.reactive.dispatch.clearing:
            yield {
                "kind": "reactive_clearing",
                "time": iso(clearing.time),
                "coupling_kvar": number(clearing.coupling_kvar),
                "cost_eur_per_h": number(clearing.cost_eur_per_h),
            }

    def _community(self, claim: Claim) -> Iterator[Json]:
        desk = self._daemon.community
        assert desk is not None
        outcome = desk.outcome_at(self._slot)
        members = [key for key, each in desk.setup.members.items() if claim.asset_id in each.assets]
        if outcome and members:
            own = [each for each in outcome.trades if members[0] in (each.buyer, each.seller)]
            for trade in sorted(own, key=lambda each: -each.energy_kwh)[:MOST_TRADES]:
                sells = trade.seller == members[0]
                price = trade.seller_eur_per_mwh if sells else trade.buyer_eur_per_mwh
                yield (
                    {"kind": "community_trade", "buyer": trade.buyer, "seller": trade.seller}
                    | {"energy_kwh": number(trade.energy_kwh), "price_eur_per_mwh": number(price)}
                    | self._span
                )


def interlock_reference(interlock: Interlock, hold: Hold) -> Json:
    return {
        "kind": "lever",
        "lever": interlock.replace(" ", "_"),
        "actor": hold.actor,
        "reason": hold.reason,
        "start": iso(hold.since),
    }


def number(value: float | None) -> float | None:
    """Null for what is unknown or unbounded."""
    return None if value is None or value - value else round(float(value), 4) + 0.0


def _call_reference(call: GridCall) -> Json:
    named = {"kind": "call", "id": call.id, "product": call.kind, "p_kw": call.p_kw}
    return named | _times(call.start, call.end)


def _times(start: datetime, end: datetime) -> Json:
    return {"start": iso(start), "end": iso(end)}
