"""The community market as JSON. What reads the ledger blocks.

The market's records load the power flow, so only a site that has the market imports them.
"""

from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from leitwarte.kernel.spreadsheets import csv_text
from leitwarte.model.fields import Json
from leitwarte.model.slots import Slots, iso

if TYPE_CHECKING:
    from leitwarte.features.community.records import Outcome
    from leitwarte.features.community.service import CommunityService
    from leitwarte.markets.community.terms import Order


def with_money_as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: with_money_as_text(each) for key, each in value.items()}
    if isinstance(value, list):
        return [with_money_as_text(each) for each in value]
    return f"{value:f}" if isinstance(value, Decimal) else value


def market(desk: "CommunityService", day: date) -> Json:
    from leitwarte.features.community import figures
    from leitwarte.features.community.statements import Books

    books = Books(desk.store, Slots.of_day(day, desk.setup.site.zone))
    balances = books.balances()
    return {
        "day": day.isoformat(),
        "mode": desk.side.approvals.interlocks.mode,
        "account_eur": balances["account"],
        "balances_eur": balances,
        "balance_eur": sum(balances.values()),
        "gate": _gate(desk),
        "members": list(_members(desk).values()),
        "intervals": [
            {
                "start": iso(each.start),
                "state": books.state(each),
                "cause": each.cause,
                "phase": each.phase,
                **figures.of_market(each),
                "nodes": figures.of_nodes(each),
            }
            for each in books.outcomes
        ],
    }


def trades(desk: "CommunityService", start: datetime) -> Json:
    from leitwarte.features.community.records import Outcome

    outcome = desk.store.at(Outcome, start).get("")
    return {
        "start": iso(start),
        "trades": [
            {
                "round": each.round,
                "buyer": each.buyer or None,
                "seller": each.seller or None,
                "energy_kwh": each.energy_kwh,
                "buyer_eur_per_mwh": each.buyer_eur_per_mwh,
                "seller_eur_per_mwh": each.seller_eur_per_mwh,
                "fee_eur_per_mwh": each.charge_eur_per_mwh,
            }
            for each in (outcome.trades if outcome else ())
        ],
        "stress": outcome.stress if outcome else {},
    }


def replay(desk: "CommunityService", day: date) -> Json:
    results = desk.replay(Slots.of_day(day, desk.setup.site.zone))
    differing = [{"start": iso(start), "cause": cause} for start, cause in results if cause]
    return {"day": day.isoformat(), "replayed": len(results), "differing": differing}


def own(desk: "CommunityService", member: str, day: date) -> Json:
    """Nothing in it is about another member."""
    from leitwarte.features.community.records import Placed
    from leitwarte.features.community.statements import Books

    slots = Slots.of_day(day, desk.setup.site.zone)
    books = Books(desk.store, slots)
    outcomes = {each.start: each for each in books.outcomes}
    placed = [each for each in desk.store.read(Placed, slots) if each.order.member == member]
    orders = {(each.start, each.order.id): (each.order, "member") for each in placed}
    for each in books.outcomes:
        for order in (order for order in each.orders if order.member == member):
            orders.setdefault((each.start, order.id), (order, "agent"))
    return {
        "member": _members(desk)[member],
        "day": day.isoformat(),
        "time": iso(desk.clock.now()),
        "timezone": desk.setup.site.site.timezone,
        "gate": _gate(desk),
        "orders": [
            _order(order, start, outcomes.get(start)) | {"by": by}
            for (start, _), (order, by) in sorted(orders.items())
        ],
        "statement": books.statement(member),
    }


def statement(desk: "CommunityService", member: str, slots: Slots) -> Json:
    from leitwarte.features.community.statements import Books

    return Books(desk.store, slots).statement(member)


def statement_csv(desk: "CommunityService", member: str, slots: Slots) -> str:
    from leitwarte.features.community.statements import COLUMNS

    lines = statement(desk, member, slots)["lines"]
    return csv_text(COLUMNS, ([line[column] for column in COLUMNS] for line in lines))


def _order(order: "Order", start: datetime, outcome: "Outcome | None") -> Json:
    name = (order.member, order.id)
    fills = (
        each.energy_kwh
        for each in (outcome.trades if outcome else ())
        if name in ((each.buyer, each.buy_order), (each.seller, each.sell_order))
    )
    return {
        "id": order.id,
        "start": iso(start),
        "side": order.side,
        "energy_kwh": order.energy_kwh,
        "limit_eur_per_mwh": order.limit_eur_per_mwh,
        "filled_kwh": round(sum(fills, 0.0), 6) if outcome else None,
    }


def _members(desk: "CommunityService") -> dict[str, Json]:
    model = desk.side.watch.model
    return {
        key: {
            "id": key,
            "node": f"bus:{model.network.bus_ids[member.bus]}",
            "node_name": model.network.bus_names[member.bus],
            "agent": desk.setup.members[key].agent,
            "connection_kw": member.connection_kw,
        }
        for key, member in desk.setup.placed(model).items()
    }


def _gate(desk: "CommunityService") -> Json:
    start = desk.setup.next_open(desk.clock.now())
    spot = desk.spot_eur_per_mwh(start)
    bands = None if spot is None else desk.setup.rules.bands(spot)
    return {
        "start": iso(start),
        "closes": iso(start - desk.setup.lead),
        "spot_eur_per_mwh": spot,
        "buy_eur_per_mwh": bands and [round(edge, 6) for edge in bands.buy],
        "sell_eur_per_mwh": bands and [round(edge, 6) for edge in bands.sell],
    }
