"""The reactive power market as JSON. Power towards the level above is positive."""

import math
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING

from leitwarte.billing.summary import bill_json
from leitwarte.markets.reactive.settlement import Statement
from leitwarte.model.errors import InputError
from leitwarte.model.fields import Json
from leitwarte.model.slots import SLOT, SLOT_H, iso, slot_start

if TYPE_CHECKING:
    from leitwarte.features.reactive.month import Month
    from leitwarte.features.reactive.service import ReactiveService
    from leitwarte.features.reactive.store import OwnBid


def state(desk: "ReactiveService") -> Json:
    now, kva, goal = desk.clock.now(), desk.gauges.coupling_kva, desk.goal
    clearing, parties = desk.dispatch.clearing, [*desk.setup.sellers, *desk.setup.asset_bids]
    return {
        "time": iso(now),
        "slot": iso(slot_start(now)),
        "parent": desk.bidder.parent if desk.bidder else None,
        "sending": desk.may_send(),
        "hindrance": desk.hindrance,
        "p_kw": None if kva is None else kva.real,
        "q_kvar": None if kva is None else kva.imag,
        "goal_kvar": goal and [edge if math.isfinite(edge) else None for edge in goal.band_kvar],
        "band": _band(desk, now),
        "clearing": clearing and vars(clearing) | {"time": iso(clearing.time)},
        "awards": _awards(desk, parties, now),
    }


def own_award(desk: "ReactiveService", key: str) -> Json:
    now = desk.clock.now()
    slot = slot_start(now) + SLOT
    slot += SLOT * (desk.buyer.gate_of(slot) <= now)
    return _awards(desk, [key], now)[0] | {
        "next_slot": iso(slot),
        "next_gate": iso(desk.buyer.gate_of(slot)),
    }


def bids(desk: "ReactiveService", slot: datetime) -> Json:
    """Blocks."""
    span = slot, slot + SLOT
    offers = {key: offer for _, key, offer in desk.store.offers.between(*span)}
    if slot >= slot_start(desk.clock.now()):
        offers = desk.gauges.offers(slot) | offers
    own = [_own_bid(bid) for _, _, bid in desk.store.bids.between(*span)]
    return {
        "slot": iso(slot),
        "gate": iso(desk.buyer.gate_of(slot)),
        "offers": [
            {
                "id": key,
                "kind": _kind(desk, key),
                "base_kvar": offer.base_kvar,
                "p_kw": offer.p_kw,
                "bid": offer.bid.model_dump(mode="json"),
                "curve": offer.curve.outline(),
            }
            for key, offer in offers.items()
        ],
        "own": own[0] if own else None,
    }


def payments(desk: "ReactiveService", start: datetime, end: datetime, party: str | None) -> Json:
    """Blocks."""
    store, untold = desk.store, {(s, key) for s, key, _ in desk.store.untold.between(start, end)}
    return {
        "paid": [
            _statement(slot, key, statement)
            | {"acknowledged": (slot, key) not in untold if key in desk.setup.children else None}
            for slot, key, statement in store.payments.between(start, end, party)
        ],
        "received": [_statement(*each) for each in store.receipts.between(start, end, party)],
    }


def month(desk: "ReactiveService", so_far: "Month") -> Json:
    bill, uncontrolled, saved_eur = so_far.bill, so_far.uncontrolled, None
    if bill and uncontrolled:
        rate = desk.setup.settings.eur_per_currency_unit or 1.0
        saved_eur = round(float(uncontrolled.total - bill.total) * rate - float(so_far.paid_eur), 4)
    return {
        "start": iso(so_far.slots.start),
        "end": iso(so_far.slots.end),
        "paid_eur": float(so_far.paid_eur),
        "received_eur": float(so_far.received_eur),
        "bill": bill and bill_json(bill, with_quarter_hours=True),
        "uncontrolled_total": uncontrolled and float(uncontrolled.total),
        "saved_eur": saved_eur,
    }


def _band(desk: "ReactiveService", now: datetime) -> Json | None:
    with suppress(InputError):  # `hindrance` tells of it
        terms, kva, quarter = desk.terms(now), desk.gauges.coupling_kva, desk.quarter(now)
        if terms and kva is not None:
            end = quarter.projected(terms, kva)
            if terms.tariff.period == "month":
                if desk.month_before is None:
                    return None
                end = desk.month_before.including(terms, end)
            return {
                "period": terms.tariff.period,
                "free_ratio": float(terms.tariff.kvarh_per_kwh),
                "least_kvar": float(terms.transformer_band_kvarh) / SLOT_H,
                "price_per_mvarh": float(terms.tariff.price_per_mvarh),
                "currency": terms.tariff.currency,
                "uncontrolled_kvar": kva.imag - desk.gauges.effect_kvar,
                "metered_s": round(3600 * quarter.hours, 3),
                "projected": {
                    name: float(getattr(end, name))
                    for name in ("p_kwh", "q_kvarh", "band_kvarh", "excess_kvarh", "amount")
                },
            }
    return None


def _awards(desk: "ReactiveService", parties: list[str], now: datetime) -> list[Json]:
    offers, found = desk.gauges.offers(slot_start(now)), []
    orders = desk.dispatch.orders(now) if desk.may_send() else {}
    for key in parties:
        offer, order = offers.get(key), orders.get(key)
        q_kvar = order.q_kvar if order else None
        note = desk.buyer.absence(key, now) if offer else "it has no offer"
        if key not in desk.gauges.metered_kvar:
            note = note or "its reactive power is not metered"
        if key in desk.dispatch.trust.reach_kvar:
            note = note or "it has fallen short, or a higher claim holds it"
        found.append(
            {
                "id": key,
                "kind": _kind(desk, key),
                "q_kvar": q_kvar,
                "expires": iso(order.expires) if order else None,
                "eur_per_h": offer.curve.at(q_kvar) if offer and q_kvar is not None else None,
                "metered_kvar": desk.gauges.metered_kvar.get(key),
                "shortfall_kvar": desk.buyer.shortfall_kvar.get(key),
                "advice_kvar": desk.dispatch.advice_kvar.get(key),
                "note": note,
            }
        )
    return found


def _own_bid(bid: "OwnBid") -> Json:
    offer = bid.offer
    return {
        "state": bid.state,
        "reason": bid.reason,
        "base_kvar": offer and offer.base_kvar,
        "p_kw": offer and offer.p_kw,
        "curve": offer and offer.bid.curve().outline(),
        "sweep": bid.points,
        "failed_prices": bid.failed_prices,
        "fit_error_eur_per_h": bid.fit_error_eur_per_h,
        "source_pu": bid.source_pu,
    }


def _kind(desk: "ReactiveService", key: str) -> str:
    if key in desk.setup.children:
        return "child"
    return "asset" if key in desk.setup.site.assets else "provider"


def _statement(slot: datetime, key: str, statement: Statement) -> Json:
    money = {"amount_eur": float(statement.amount_eur), "penalty_eur": float(statement.penalty_eur)}
    return {"slot": iso(slot), "party": key} | statement.model_dump() | money
