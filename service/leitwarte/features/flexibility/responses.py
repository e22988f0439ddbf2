"""The flexibility market's answers."""

from typing import Literal

from leitwarte.markets.flexibility.contracts import State, Verdict
from leitwarte.markets.flexibility.terms import Product, VoltageTerms
from leitwarte.model.phases import Kind, Phase
from leitwarte.web.responses import (
    Answer,
    Blocks,
    DecimalText,
    GeneralLimits,
    Need,
    Span,
    Starting,
    Time,
)


class KnownParticipant(Answer):
    id: str
    name: str
    buyer: bool
    revoked: bool


class NewParticipant(KnownParticipant):
    token: str


class ParticipantToken(Answer):
    id: str
    token: str


class PrequalifiedPoint(Answer):
    """It is `allocated` once the DSO has placed it at a bus."""

    id: str
    provider: str
    rated_kw: float
    rated_kvar: float
    quadrants: list[int]
    power_class: int
    capacity_class: int
    voltage_controller: bool
    nominal_v: float | None
    meter: str | None
    products: list[Product]
    allocated: bool


class _Change(Span):
    product: Product
    p_kw: float
    q_kvar: float


class _PricedChange(_Change):
    price_eur_per_mwh: float
    reservation_eur_per_kw: float


class FlexibilityOffer(_PricedChange):
    """`sold` has a value for each quarter-hour."""

    id: str
    provider: str
    point: str
    baseline_kw: float | None
    baseline_kvar: float | None
    received: Time
    withdrawn: bool
    state: Literal["open", "blocked", "suspended", "unknown", "sold", "closed", "withdrawn"]
    sold: list[float]


class _Request(Span):
    id: str
    buyer: str
    max_eur_per_mwh: float
    voltage: VoltageTerms | None
    received: Time
    automatic: bool
    state: Literal["open", "met", "closed", "withdrawn"]
    open: list[float]


class BuyerRequest(_Request, _Change):
    """`open` has a value for each quarter-hour."""

    points: list[str]


class ReliefRequest(_Request):
    """The DSO's, for the violation `stage`. If it is `automatic`, it follows that one's need."""

    stage: str
    relief_kw: float
    product: Product | None


FlexibilityRequest = BuyerRequest | ReliefRequest


class Contract(_PricedChange):
    """Only its provider sees `provider`, `offer`, `point` and `baseline`, and only its buyer
    `buyer`, `request` and `stage`. `verdict`, `owed`, `delivered` and the money are null until it
    is settled. A suggestion has no `id`.
    """

    id: int | None
    voltage: VoltageTerms | None
    state: Literal[State, "suggested"]
    called: float
    verdict: Verdict | None
    owed: float | None
    delivered: float | None
    reservation_eur: DecimalText | None
    energy_eur: DecimalText | None
    penalty_eur: DecimalText | None
    amount_eur: DecimalText | None
    provider: str | None = None
    offer: str | None = None
    point: str | None = None
    baseline: float | None = None
    buyer: str | None = None
    request: str | None = None
    stage: str | None = None


class PartyStatement(Answer):
    """Counts of contracts, and the sums of those that are settled."""

    party: str
    role: Literal["provider", "buyer"]
    settled: int
    unsettled: int
    unverified: int
    reservation_eur: DecimalText
    energy_eur: DecimalText
    penalty_eur: DecimalText
    amount_eur: DecimalText
    payable_eur: DecimalText


class OpenNeed(Need):
    open_kw: float


class PublicViolation(Span):
    phase: Phase
    kind: Kind
    blocks: Blocks
    needs: list[OpenNeed]


class PublicTrades(Starting):
    """The prices are means."""

    product: Product
    direction: Literal["p_up", "p_down", "q_up", "q_down"]
    volume: float
    price_eur_per_mwh: float
    reservation_eur_per_kw: float


class PublicLimits(GeneralLimits):
    n_minus_1: bool
    reaction_minutes: float


class PublicRules(Answer):
    gate_minutes: float
    smallest_kw: float
    shortfall_tolerance_percent: float
    shortfall_penalty_percent: float
    metering_hours: float


class PublicFeed(Answer):
    """`phase` is the grid's worst, and `limits` are its general ones. `trades` begin a day ago."""

    time: Time
    phase: Phase
    violations: list[PublicViolation]
    trades: list[PublicTrades]
    limits: PublicLimits
    rules: PublicRules
