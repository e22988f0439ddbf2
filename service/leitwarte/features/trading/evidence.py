"""The plans, trades, awards and calls behind a claim."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from leitwarte.control.reserve import CALLED
from leitwarte.features.trading.calls import CallService
from leitwarte.features.trading.plans import Plans
from leitwarte.features.trading.reserve import ReserveService
from leitwarte.features.trading.trader import Trader
from leitwarte.kernel.evidence import MOST_TRADES, number, slot_span, span
from leitwarte.model.calls import GridCall
from leitwarte.model.fields import Json
from leitwarte.model.reserve import LEGS, PRODUCT_OF
from leitwarte.model.setpoints import Claim
from leitwarte.model.slots import slot_start


@dataclass(frozen=True)
class TradingEvidence:
    plans: Plans
    trader: Trader
    calls: CallService
    reserve: ReserveService

    def basis(self, now: datetime) -> object:
        position_kw = self.trader.book.position_kw(slot_start(now))
        return position_kw, [call.id for call in self.calls.in_force(now)]

    def trades(self, now: datetime) -> list[Json]:
        """The quarter-hour's position and its largest trades, which all of a schedule shares."""
        book = self.trader.book
        if (position_kw := book.position_kw(slot_start(now))) is None:
            return []
        trades = [
            {"kind": "trade", "id": fill.id, "order": order.id, "market": order.market}
            | {"p_kw": float(fill.p_kw), "price_eur_per_mwh": f"{fill.price_eur_per_mwh:f}"}
            | span(order.start, order.end)
            for fill in sorted(book.fills.values(), key=lambda fill: -abs(fill.p_kw))
            if (order := book.orders[fill.order_id]).position and fill.p_kw
            if order.start <= now < order.end
        ]
        position = {"kind": "position", "p_kw": position_kw, "trades": len(trades)}
        return [position | slot_span(now), *trades[:MOST_TRADES]]

    def of_schedule(self, claim: Claim, now: datetime) -> Iterator[Json]:
        key, followed = claim.asset_id, self.plans.followed(now)
        if followed and key in followed[0].rows:
            plan, slot = followed
            yield {
                "kind": "plan",
                "id": plan.mandate,
                "p_kw": number(plan.p_kw[plan.rows[key], slot]),
                "price_eur_per_mwh": number(plan.price_eur_per_mwh[slot]),
                **slot_span(now),
            }
        if claim.reason == CALLED:
            yield from self.of_reserve(claim, now)

    def of_redispatch(self, claim: Claim) -> Iterator[Json]:
        return (_call_reference(call) for call in self.calls.calls if call.id in claim.causes)

    def of_reserve(self, claim: Claim, now: datetime) -> Iterator[Json]:
        held = (leg for leg in LEGS if self.reserve.held_kw(leg).get(claim.asset_id))
        products = {PRODUCT_OF[leg] for leg in held}
        for award in self.trader.book.awards:
            if award.product in products and award.start <= now < award.end:
                yield (
                    {"kind": "award", "product": award.product, "p_kw": award.kw}
                    | {"eur_per_mw_h": award.eur_per_mw_h}
                    | span(award.start, award.end)
                )
        for call in self.calls.in_force(now):
            if call.kind in products:
                yield _call_reference(call)


def _call_reference(call: GridCall) -> Json:
    named = {"kind": "call", "id": call.id, "product": call.kind, "p_kw": call.p_kw}
    return named | span(call.start, call.end)
