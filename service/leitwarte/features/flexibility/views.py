"""The flexibility market's records as JSON. Money is decimal text."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from pydantic import BaseModel

from leitwarte.features.flexibility.order_entry import OPERATOR
from leitwarte.features.flexibility.service import FlexibilityService
from leitwarte.markets.flexibility.book import total
from leitwarte.markets.flexibility.contracts import Contract
from leitwarte.markets.flexibility.light import ban
from leitwarte.markets.flexibility.terms import Offer, Participant, Point, Request
from leitwarte.model.fields import Json
from leitwarte.model.money import CENT, money
from leitwarte.model.phases import Phase
from leitwarte.model.slots import SLOT, iso

_MONEY = ("reservation_eur", "energy_eur", "penalty_eur", "amount_eur")
_PUBLIC_LIMITS = {"max_loading_percent", "min_u_pu", "max_u_pu", "n_minus_1", "reaction_minutes"}
_PUBLIC_RULES = {
    "gate_minutes",
    "smallest_kw",
    "shortfall_tolerance_percent",
    "shortfall_penalty_percent",
    "metering_hours",
}


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return {name: _plain(each) for name, each in value}
    if isinstance(value, Decimal):
        return float(value) + 0.0
    return iso(value) if isinstance(value, datetime) else value


def participant(record: Participant, has_token: bool) -> Json:
    return {"id": record.id, "name": record.name, "buyer": record.buyer, "revoked": not has_token}


def point(desk: FlexibilityService, record: Point) -> Json:
    return {**_plain(record), "products": record.products, "allocated": desk.light.knows(record.id)}


def offer(desk: FlexibilityService, record: Offer) -> Json:
    sold = [desk.book.sold_of(record, start) for start in record.slots]
    earliest = desk.clock.now() + timedelta(minutes=desk.settings.gate_minutes)
    left = [
        s
        for s, part in zip(record.slots, sold, strict=True)
        if s >= earliest and part != record.amount
    ]
    if record.withdrawn:
        state = "withdrawn"
    elif not left:
        state = "sold" if all(part == record.amount for part in sold) else "closed"
    else:
        change = (record.point, record.quantity, record.amount)
        bans = [ban(desk.light, *change, start, start + SLOT) for start in left]
        state = bans[0].reason if bans[0] and all(bans) else "open"
    return {**_plain(record), "state": state, "sold": [_plain(each) for each in sold]}


def request(desk: FlexibilityService, record: Request) -> Json:
    stage = next((each for each in desk.light.stages if each.id == record.stage), None)
    live = not record.withdrawn and desk.clock.now() < record.terms.end
    live = live and (record.stage is None or (stage is not None and stage.phase == "yellow"))
    slots = record.terms.slots if live else ()
    open_kw = [round(desk.rounds.cover.open_kw(record, stage, start), 3) for start in slots]
    state = "open" if any(open_kw) else "met" if live else "closed"
    return {
        **_plain(record.terms),
        "buyer": record.buyer,
        "received": iso(record.received),
        "automatic": record.automatic,
        "state": "withdrawn" if record.withdrawn else state,
        "open": open_kw,
    }


def contract(record: Contract, now: datetime, reader: str = OPERATOR) -> Json:
    """Seller and buyer do not learn of each other."""
    result, active = record.settlement, record.quantity == "p"
    shown = {
        "id": record.id,
        "product": record.product,
        "start": iso(record.start),
        "end": iso(record.end),
        "p_kw": _plain(record.amount) if active else 0.0,
        "q_kvar": 0.0 if active else _plain(record.amount),
        "price_eur_per_mwh": _plain(record.price_eur_per_mwh),
        "reservation_eur_per_kw": _plain(record.reservation_eur_per_kw),
        "voltage": _plain(record.voltage),
        "state": record.state(now),
        "called": _plain(record.called),
        **{name: _plain(getattr(result, name, None)) for name in ("verdict", "owed", "delivered")},
        **{name: str(money(getattr(result, name))) if result else None for name in _MONEY},
    }
    if reader in (OPERATOR, record.provider):
        shown |= {
            name: getattr(record, name) for name in ("provider", "offer", "point", "baseline")
        }
    if reader in (OPERATOR, record.buyer):
        shown |= {name: getattr(record, name) for name in ("buyer", "request", "stage")}
    return shown


def statement(contracts: Iterable[Contract], reader: str) -> list[Json]:
    """For each party and role, the sums of its settled contracts."""
    groups: dict[tuple[str, str], list[Contract]] = defaultdict(list)
    for each in contracts:
        groups[each.provider, "provider"].append(each)
        groups[each.buyer, "buyer"].append(each)
    rows = []
    for (party, role), held in sorted(groups.items()):
        if reader in (OPERATOR, party):
            results = [each.settlement for each in held if each.settlement]
            sums = {name: total(getattr(each, name) for each in results) for name in _MONEY}
            rows.append(
                {"party": party, "role": role, "settled": len(results)}
                | {"unsettled": len(held) - len(results)}
                | {"unverified": sum(each.verdict == "unverified" for each in results)}
                | {name: str(money(eur)) for name, eur in sums.items()}
                | {"payable_eur": str(money(sums["amount_eur"], CENT))}
            )
    return rows


def public_feed(desk: FlexibilityService, phase: Phase) -> Json:
    """Nothing here names a customer, an asset, a metering point or a part of the grid."""
    assert desk.site.grid is not None
    now, cover = desk.clock.now(), desk.rounds.cover
    stages = [
        {
            "phase": stage.phase,
            "kind": stage.kind,
            "start": iso(stage.start),
            "end": iso(stage.end),
            "blocks": stage.blocks._asdict(),
            "needs": [
                {
                    "start": iso(start),
                    "need_kw": round(need_kw, 1),
                    "open_kw": round(max(need_kw - cover.contracted_kw(stage, start), 0.0), 1),
                }
                for start, need_kw in sorted(stage.need_kw.items())
                if now < start + SLOT
            ],
        }
        for stage in sorted(desk.light.stages, key=lambda stage: (stage.start, stage.kind))
    ]
    return {
        "time": iso(now),
        "phase": phase,
        "violations": stages,
        "trades": _trades(
            each for each in desk.book.contracts.values() if now - each.end < timedelta(1)
        ),
        "limits": desk.site.grid.model_dump(include=_PUBLIC_LIMITS),
        "rules": desk.settings.model_dump(include=_PUBLIC_RULES),
    }


def _trades(contracts: Iterable[Contract]) -> list[Json]:
    groups: dict[tuple[datetime, str, str], list[Contract]] = defaultdict(list)
    for each in contracts:
        direction = f"{each.quantity}_{'up' if each.amount > 0 else 'down'}"
        groups[each.start, each.product, direction].append(each)
    rows = []
    for (start, product, direction), held in sorted(groups.items()):
        volume = total(abs(each.amount) for each in held)
        price = total(abs(each.amount) * each.price_eur_per_mwh for each in held) / volume
        reservation = total(each.reservation_eur for each in held) / volume
        rows.append(
            {"start": iso(start), "product": product, "direction": direction}
            | {"volume": float(volume), "price_eur_per_mwh": float(money(price, CENT))}
            | {"reservation_eur_per_kw": float(money(reservation))}
        )
    return rows
