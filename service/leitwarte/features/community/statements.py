"""Each member's statement, and the balance of all parties."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any

from leitwarte.features.community.accounts import ZERO, fees_eur, trade_money
from leitwarte.features.community.records import Outcome, Refund, Settled
from leitwarte.features.community.store import Store
from leitwarte.markets.community.terms import AGGREGATOR
from leitwarte.model.slots import Slots, iso

PARTS = ("energy", "fees", "imbalance", "losses", "levies", "refund")
COLUMNS = (
    *("start", "state", "spot_eur_per_mwh", "traded_kwh", "metered_kwh"),
    *(f"{part}_eur" for part in PARTS),
    "total_eur",
)


class Books:
    """The market's records of a period. Reading them blocks."""

    def __init__(self, store: Store, slots: Slots) -> None:
        self.outcomes = store.read(Outcome, slots)
        self._binding = [each for each in self.outcomes if each.binding]
        self._money = {each.start: trade_money(each) for each in self._binding}
        self._settled = {(each.start, each.member): each for each in store.read(Settled, slots)}
        self._refunds = {each.start: each.eur for each in store.read(Refund, slots)}

    def state(self, outcome: Outcome) -> str:
        if outcome.cause or not outcome.binding:
            return "void" if outcome.cause else "advised"
        is_settled = all((outcome.start, member) in self._settled for member in outcome.nodes)
        return "settled" if is_settled else "cleared"

    def statement(self, member: str) -> dict[str, Any]:
        """The totals hold what is known so far. A part of which nothing is known is None."""
        lines = list(self._lines(member))
        known = {p: [x for line in lines if (x := line[f"{p}_eur"]) is not None] for p in PARTS}
        parts = {part: sum(eur, ZERO) if eur or not lines else None for part, eur in known.items()}
        is_open = any(line["state"] != "settled" for line in lines) or self._account_eur != 0
        return {
            "total_eur": sum((sum(eur) for eur in known.values()), ZERO),
            "parts_eur": parts,
            "provisional": is_open,
            "lines": lines,
        }

    def balances(self) -> dict[str, Decimal]:
        """What each kind of party has received. Together it is exactly zero."""
        members = {member for each in self._binding for member in each.nodes}
        settled = self._settled.values()
        traded_eur = sum((sum(each[AGGREGATOR], ZERO) for each in self._money.values()), ZERO)
        return {
            "members": sum((self.statement(member)["total_eur"] for member in members), ZERO),
            "aggregator": traded_eur - sum(e.imbalance_eur + e.losses_eur for e in settled),
            "levies": ZERO - sum(each.levies_eur for each in settled),
            "account": self._account_eur,
        }

    @cached_property
    def _account_eur(self) -> Decimal:
        return fees_eur(self._binding) - sum(sum(eur.values()) for eur in self._refunds.values())

    def _lines(self, member: str) -> Iterator[dict[str, Any]]:
        for outcome in self._binding:
            start = outcome.start
            refund_eur = self._refunds.get(start, {}).get(member, ZERO)
            if member not in outcome.nodes and not refund_eur:
                continue
            line: dict[str, Any] = dict.fromkeys(COLUMNS) | {
                "start": iso(start),
                "state": "void" if outcome.cause else "cleared",
                "spot_eur_per_mwh": outcome.spot_eur_per_mwh,
                "traded_kwh": round(outcome.traded_kwh(member), 6),
                **self._money[start][member]._asdict(),
                "refund_eur": refund_eur,
            }
            if settled := self._settled.get((start, member)):
                kwh = settled.metered_kwh
                line |= settled.model_dump(include={"imbalance_eur", "losses_eur", "levies_eur"})
                line["state"] = "estimated" if kwh is None else "settled"
                line["metered_kwh"] = None if kwh is None else round(kwh, 6)
                line["total_eur"] = sum(line[f"{part}_eur"] for part in PARTS)
            yield line
