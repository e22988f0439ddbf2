"""A quarter-hour's market in a few figures, for the history and the pages."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from leitwarte.features.community.accounts import ZERO, fees_eur, trade_money
from leitwarte.features.community.records import Outcome
from leitwarte.markets.community.terms import Trade
from leitwarte_adapters.history import History


def of_market(outcome: Outcome) -> dict[str, Any]:
    """A member's trades with itself do not count, or it could set the price that is shown."""
    trades, stress = [each for each in outcome.trades if each.buyer != each.seller], outcome.stress
    local = (each for each in trades if each.is_between_members)
    found = {
        "spot_eur_per_mwh": outcome.spot_eur_per_mwh,
        "price_eur_per_mwh": _mean(
            trades, [(each.bid_eur_per_mwh + each.ask_eur_per_mwh) / 2 for each in trades]
        ),
        "traded_kwh": round(sum((each.energy_kwh for each in trades), 0.0), 6),
        "local_kwh": round(sum((each.energy_kwh for each in local), 0.0), 6),
        "unserved_kwh": round(sum(outcome.unserved_kwh.values(), 0.0), 6),
        "fees_eur": fees_eur([outcome]),
        "max_x": max(stress.values(), default=None),
        "element": max(stress, key=stress.__getitem__, default=None),
    }
    return dict.fromkeys(found) if outcome.cause else found


def of_nodes(outcome: Outcome) -> dict[str, dict[str, Any]]:
    members_at: dict[str, list[str]] = {}
    for member, node in () if outcome.cause else outcome.nodes.items():
        members_at.setdefault(node, []).append(member)
    eur, found = trade_money(outcome), {}
    for node, members in members_at.items():
        trades = [
            each for each in outcome.trades if each.buyer in members or each.seller in members
        ]
        found[node] = {
            "net_kwh": round(sum(map(outcome.traded_kwh, members), 0.0), 6),
            "unserved_kwh": sum(outcome.unserved_kwh[member] for member in members),
            "fee_eur_per_mwh": _mean(trades, [each.charge_eur_per_mwh for each in trades]),
            "cost_eur": ZERO - sum(sum(eur[member]) for member in members),
        }
    return found


def record(history: History, outcome: Outcome) -> None:
    market = of_market(outcome) | {"binding": outcome.binding}
    for node, figures in [(None, market), *of_nodes(outcome).items()]:
        fields = {k: float(x) if isinstance(x, Decimal) else x for k, x in figures.items()}
        history.record("community", node, outcome.start, fields)


def _mean(trades: Sequence[Trade], values: Sequence[float]) -> float | None:
    if not trades:
        return None
    weighted = sum(each.energy_kwh * value for each, value in zip(trades, values, strict=True))
    return round(weighted / sum(each.energy_kwh for each in trades), 4)
