"""What the market keeps in the ledger. Energy is positive when fed in, money when received."""

from datetime import datetime
from decimal import Decimal
from typing import ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict

from leitwarte.markets.community.outlook import Observation
from leitwarte.markets.community.terms import Member, Order, Rules, Trade
from leitwarte.model.phases import Phase


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")
    kind: ClassVar[str]

    start: datetime

    @property
    def key(self) -> str:
        """Tells it from others of its kind and quarter-hour."""
        return ""


class Placed(Record):
    """An order that a member has placed itself."""

    kind = "order"
    order: Order

    @property
    def key(self) -> str:
        return f"{self.order.member}/{self.order.id}"


class Basis(Record):
    """With its orders, all that a clearing depends on. Lists run over the branches or buses."""

    kind = "basis"
    grid_digest: str
    switched: dict[str, bool]
    max_loading_percent: list[float]
    min_u_pu: list[float]
    max_u_pu: list[float]
    safety_margin: float
    source_pu: list[float] | None
    base_kw: list[float]
    base_kvar: list[float]
    no_buying: list[int]
    no_selling: list[int]
    rules: Rules
    members: list[Member]
    spot_eur_per_mwh: float
    account_eur: float


class Setting(NamedTuple):
    """A cap for PV, and otherwise a target."""

    p_kw: float
    lasting_kw: float | None = None
    """What protects the grid if control is lost."""


class Outcome(Record):
    """One quarter-hour's market. With a `cause` there was none."""

    kind = "outcome"
    binding: bool
    """False where the mode let nothing be sent. Then nothing is settled either."""
    nodes: dict[str, str]
    """Of each member."""
    cause: str | None = None
    phase: Phase = "unknown"
    spot_eur_per_mwh: float | None = None
    orders: list[Order] = []
    trades: list[Trade] = []
    unserved_kwh: dict[str, float] = {}
    """By member, the PV that is curtailed and the controllable demand that is dimmed."""
    stress: dict[str, float] = {}
    """By element; 1 is its limit less the safety margin. Empty if unknown."""
    settings: dict[str, Setting] = {}

    def traded_kwh(self, member: str) -> float:
        return sum(t.energy_kwh * ((t.seller == member) - (t.buyer == member)) for t in self.trades)


class Lesson(Record):
    """What agents' price forecasts are fitted to."""

    kind = "lesson"
    observation: Observation


class MemberRecord(Record):
    member: str

    @property
    def key(self) -> str:
        return self.member


class Tally(MemberRecord):
    """What a member's readings add up to."""

    kind = "tally"
    until: datetime
    covered_s: float = 0.0
    fed_kwh: float = 0.0
    drawn_kwh: float = 0.0


class Metered(MemberRecord):
    """Values that the operator has handed in. They go before a tally."""

    kind = "metered"
    fed_kwh: float
    drawn_kwh: float


class Settled(MemberRecord):
    """What metering adds to a member's trades."""

    kind = "settled"
    metered_kwh: float | None
    """None if it never came, and the traded energy stands in."""
    gross_kwh: float
    imbalance_eur: Decimal
    losses_eur: Decimal
    levies_eur: Decimal


class Refund(Record):
    """A day's fee account, booked on that day's last quarter-hour."""

    kind = "refund"
    eur: dict[str, Decimal]
