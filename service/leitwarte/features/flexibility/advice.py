"""In `advise` mode, the contracts that wait for an operator."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from uuid import uuid4

from leitwarte.kernel.approvals import Approvals, Proposal
from leitwarte.markets.flexibility.book import total
from leitwarte.markets.flexibility.contracts import MWH_PER_KW, Call, Contract, contract_authority
from leitwarte.model.money import CENT, money
from leitwarte.model.site import Site, some_of

SUBJECT = "flexibility"
NOTABLE = Decimal("0.1")  # a proposal stays while the market has moved by less than this share

_Key = tuple[str, str, str, str, datetime, str, bool]


def _key(each: Contract) -> _Key:
    return (
        each.buyer,
        each.request,
        each.point,
        each.offer,
        each.start,
        each.quantity,
        each.amount > 0,
    )


class Advice:
    """An approval is a ceiling: the market is matched again, and buys no more than was shown."""

    def __init__(
        self, site: Site, approvals: Approvals, on_approval: Callable[[], Awaitable[None]]
    ) -> None:
        self._site, self._approvals, self._on_approval = site, approvals, on_approval
        self._mandate = ""
        self._proposed: dict[_Key, Contract] = {}

    def propose_delivery(self, contracts: Iterable[Contract]) -> None:
        """Contracts from a time in automatic mode bind, but their setpoints need approving."""
        own = [each for each in contracts if each.point in self._site.assets]
        for mandate in {each.mandate for each in own}:
            held = [each for each in own if each.mandate == mandate]
            lapses = max(each.end for each in held)
            summary = f"deliver {self._summary(held)}"
            proposal = Proposal(
                contract_authority(mandate), summary, lapses, on_approval=self._on_approval
            )
            self._approvals.propose(mandate, proposal)

    @property
    def approved(self) -> bool:
        return self._mandate in self._approvals.granted

    def approved_of(self, drafts: Sequence[Contract]) -> list[Contract]:
        """The drafts that may be concluded. If there are none, the drafts are proposed."""
        if self.approved:
            allowed = [self._capped(each) for each in drafts if self._covers(each)]
            self._mandate, self._proposed = "", {}
            if allowed:
                return allowed
        if not drafts:
            self._mandate, self._proposed = "", {}
            self._approvals.withdraw(SUBJECT)
        elif self._outdated(drafts):
            self._mandate = f"flexibility-{uuid4().hex[:12]}"
            self._proposed = {_key(each): each for each in drafts}
            summary = f"contract and call {self._summary(drafts)}"
            proposal = Proposal(
                contract_authority(self._mandate), summary, None, on_approval=self._on_approval
            )
            self._approvals.propose(SUBJECT, proposal)
        return []

    def _covers(self, draft: Contract) -> bool:
        shown = self._proposed.get(_key(draft))
        return shown is not None and draft.price_eur_per_mwh <= shown.price_eur_per_mwh

    def _capped(self, draft: Contract) -> Contract:
        amount = min(draft.amount, self._proposed[_key(draft)].amount, key=abs)
        calls = tuple(Call(call.time, amount) for call in draft.calls)
        return draft.model_copy(update={"amount": amount, "calls": calls, "mandate": self._mandate})

    def _outdated(self, drafts: Sequence[Contract]) -> bool:
        wanted = total(abs(each.amount) for each in drafts)
        shown = total(abs(each.amount) for each in self._proposed.values())
        kept = total(abs(self._capped(each).amount) for each in drafts if self._covers(each))
        return kept < (1 - NOTABLE) * max(wanted, shown)

    def _summary(self, contracts: Sequence[Contract]) -> str:
        zone = self._site.zone
        start = min(each.start for each in contracts).astimezone(zone)
        end = max(each.end for each in contracts).astimezone(zone)
        eur = total(
            abs(each.amount) * MWH_PER_KW * each.price_eur_per_mwh + each.reservation_eur
            for each in contracts
        )
        return (
            f"flexibility of {some_of(sorted({each.point for each in contracts}), 4)} "
            f"for {some_of(sorted({each.buyer for each in contracts}))}, "
            f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M %Z}, for at most {money(eur, CENT)} EUR"
        )
