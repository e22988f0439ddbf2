"""What has been agreed: one point, one quantity and one quarter-hour in each contract."""

from datetime import datetime
from decimal import Decimal
from typing import Literal, NamedTuple

from leitwarte.markets.flexibility.terms import ZERO, Product, Quantity, VoltageTerms
from leitwarte.model.authority import Authority
from leitwarte.model.fields import Table
from leitwarte.model.slots import SLOT, SLOT_S

MWH_PER_KW = Decimal("0.00025")  # over one quarter-hour

Verdict = Literal["delivered", "short", "not_called", "overridden", "unverified"]
State = Literal["reserved", "called", "overridden", "awaiting_values", "settled"]


class Call(NamedTuple):
    """From `time` on, this much of the contract is to be delivered."""

    time: datetime
    amount: Decimal


class Settlement(Table):
    verdict: Verdict
    owed: Decimal | None
    """The mean change that was due; None where that depends on a voltage that is not known."""
    delivered: Decimal | None
    reservation_eur: Decimal = ZERO
    energy_eur: Decimal = ZERO
    penalty_eur: Decimal = ZERO

    @property
    def amount_eur(self) -> Decimal:
        return self.reservation_eur + self.energy_eur - self.penalty_eur


def contract_authority(mandate: str) -> Authority:
    """It passes a stop because a grid operator's cap must. The market holds the rest back."""
    return Authority(mandate, side="grid", passes_stop=True)


class Contract(Table):
    id: int
    product: Product
    point: str
    provider: str
    offer: str
    buyer: str
    request: str
    stage: str | None
    start: datetime
    quantity: Quantity
    amount: Decimal
    baseline: float
    price_eur_per_mwh: Decimal
    reservation_eur_per_kw: Decimal
    """For this quarter-hour."""
    voltage: VoltageTerms | None = None
    mandate: str = ""
    calls: tuple[Call, ...] = ()
    called_by_hand: bool = False
    overridden: bool = False
    settlement: Settlement | None = None

    @property
    def authority(self) -> Authority:
        return contract_authority(self.mandate)

    @property
    def end(self) -> datetime:
        return self.start + SLOT

    @property
    def latent(self) -> bool:
        return self.product != "cell_balancing"

    @property
    def called(self) -> Decimal:
        return self.calls[-1].amount if self.calls else ZERO

    @property
    def called_mean(self) -> Decimal:
        """The mean over the quarter-hour, as a call may come or change in the middle of it."""
        mean, before = ZERO, ZERO
        for time, amount in self.calls:
            left_s = min(max(round((self.end - time).total_seconds()), 0), SLOT_S)
            mean, before = mean + (amount - before) * left_s / SLOT_S, amount
        return mean

    @property
    def reservation_eur(self) -> Decimal:
        return abs(self.amount) * self.reservation_eur_per_kw

    @property
    def expected_eur(self) -> Decimal:
        """What it has cost, or will if it is delivered as called."""
        if self.settlement:
            return self.settlement.amount_eur
        return self.reservation_eur + abs(self.called_mean) * MWH_PER_KW * self.price_eur_per_mwh

    def state(self, now: datetime) -> State:
        if self.settlement:
            return "settled"
        if self.end <= now:
            return "awaiting_values"
        return "overridden" if self.overridden else "called" if self.called else "reserved"

    def calling(self, amount: Decimal, now: datetime, **changes: bool) -> "Contract":
        return self.model_copy(update={"calls": (*self.calls, Call(now, amount)), **changes})
