"""The community market's answers."""

from datetime import date
from typing import Literal

from leitwarte.markets.community.terms import Side
from leitwarte.model.phases import Phase
from leitwarte.model.settings import Mode
from leitwarte.web.responses import Answer, DecimalText, Starting, Time

Part = Literal["energy", "fees", "imbalance", "losses", "levies", "refund"]


class CommunityGate(Starting):
    """The next quarter-hour that takes orders, and the bands that their limits must keep to."""

    closes: Time
    spot_eur_per_mwh: float | None
    buy_eur_per_mwh: tuple[float, float] | None
    sell_eur_per_mwh: tuple[float, float] | None


class CommunityMember(Answer):
    id: str
    node: str
    node_name: str
    agent: str | None
    connection_kw: float


class NodeFigures(Answer):
    net_kwh: float
    unserved_kwh: float
    fee_eur_per_mwh: float | None
    cost_eur: DecimalText


class CommunityInterval(Starting):
    """`max_x` is the highest stress, at `element`. A `void` one has a `cause`, and no figures."""

    state: Literal["advised", "cleared", "settled", "void"]
    cause: str | None
    phase: Phase | None
    spot_eur_per_mwh: float | None
    price_eur_per_mwh: float | None
    traded_kwh: float | None
    local_kwh: float | None
    unserved_kwh: float | None
    fees_eur: DecimalText | None
    max_x: float | None
    element: str | None
    nodes: dict[str, NodeFigures]


class CommunityDay(Answer):
    """`balance_eur` is the sum of `balances_eur`."""

    day: date
    mode: Mode
    account_eur: DecimalText
    balances_eur: dict[Literal["members", "aggregator", "levies", "account"], DecimalText]
    balance_eur: DecimalText
    gate: CommunityGate
    members: list[CommunityMember]
    intervals: list[CommunityInterval]


class CommunityTrade(Answer):
    """A null party is the aggregator."""

    round: int
    buyer: str | None
    seller: str | None
    energy_kwh: float
    buyer_eur_per_mwh: float
    seller_eur_per_mwh: float
    fee_eur_per_mwh: float


class CommunityTrades(Starting):
    """`stress` is by element."""

    trades: list[CommunityTrade]
    stress: dict[str, float]


class Difference(Starting):
    cause: str


class Replay(Answer):
    """Each `differing` quarter-hour names its first differing trade."""

    day: date
    replayed: int
    differing: list[Difference]


class StatementLine(Starting):
    state: Literal["cleared", "settled", "estimated", "void"]
    spot_eur_per_mwh: float | None
    traded_kwh: float
    metered_kwh: float | None
    energy_eur: DecimalText
    fees_eur: DecimalText
    refund_eur: DecimalText
    imbalance_eur: DecimalText | None
    losses_eur: DecimalText | None
    levies_eur: DecimalText | None
    total_eur: DecimalText | None


class MemberStatement(Answer):
    """The totals hold what is known so far. A part of which nothing is known is null."""

    total_eur: DecimalText
    parts_eur: dict[Part, DecimalText | None]
    provisional: bool
    lines: list[StatementLine]


class MemberOrder(Starting):
    id: str
    side: Side
    energy_kwh: float
    limit_eur_per_mwh: float
    filled_kwh: float | None
    by: Literal["member", "agent"]


class MemberDay(Answer):
    member: CommunityMember
    day: date
    time: Time
    timezone: str
    gate: CommunityGate
    orders: list[MemberOrder]
    statement: MemberStatement


class OrderTaken(Starting):
    id: str
    repeated: bool


class MemberToken(Answer):
    member: str
    token: str


class ValuesTaken(Answer):
    values: int
