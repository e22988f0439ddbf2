"""The answers that explain a setpoint, and what an intervention would do."""

from typing import Annotated, Literal

from pydantic import Field

from leitwarte.control.verdicts import Outcome
from leitwarte.model.market import OrderMarket
from leitwarte.model.phases import Kind, Phase
from leitwarte.model.reserve import Leg
from leitwarte.model.settings import Mode
from leitwarte.web.asset_responses import AssetValues, HeldBy
from leitwarte.web.responses import Answer, DecimalText, Powers, Span, Starting, Time


class DeviceEvidence(Answer):
    kind: Literal["device"]
    rated_kw: float
    soc_min: float | None
    soc_max: float | None
    ramp_kw_per_min: float | None
    soc: float | None
    available_kw: float | None


class SettingEvidence(Answer):
    kind: Literal["setting"]
    key: str
    value: float | str


class LeverEvidence(Starting):
    kind: Literal["lever"]
    lever: Literal["emergency_stop", "local_control", "out_of_service"]
    actor: str
    reason: str


class _TimedPower(Span):
    p_kw: float


class OverrideEvidence(_TimedPower):
    kind: Literal["override"]
    id: str
    actor: str
    reason: str
    q_kvar: float | None


class PlanEvidence(_TimedPower):
    kind: Literal["plan"]
    id: str
    price_eur_per_mwh: float | None


class PositionEvidence(_TimedPower):
    kind: Literal["position"]
    trades: int


class TradeEvidence(_TimedPower):
    kind: Literal["trade"]
    id: str
    order: str
    market: OrderMarket
    price_eur_per_mwh: DecimalText


class AwardEvidence(_TimedPower):
    kind: Literal["award"]
    product: str
    eur_per_mw_h: float


class CallEvidence(_TimedPower):
    kind: Literal["call"]
    id: str
    product: str


class ViolationEvidence(Answer):
    """The VPP side sees `phase`, `start` and `end`. One that is over has a null `phase`."""

    kind: Literal["violation"]
    phase: Phase | None
    start: Time | None = None
    end: Time | None = None
    id: str | None = None
    type: Kind | None = None
    origin: str | None = None
    element: str | None = None
    name: str | None = None
    value: float | None = None
    limit: float | None = None
    unit: Literal["pu", "%"] | None = None


class MeterEvidence(Powers):
    kind: Literal["meter"]
    id: str
    time: Time
    u_pu: float | None
    i_a: float | None


class ContractEvidence(Span):
    """The VPP side does not see `buyer` and `violation`."""

    kind: Literal["contract"]
    id: int
    product: str
    quantity: Literal["p", "q"]
    baseline: float
    called: float
    price_eur_per_mwh: DecimalText
    buyer: str | None = None
    violation: str | None = None


class ClearingEvidence(Answer):
    kind: Literal["reactive_clearing"]
    time: Time
    coupling_kvar: float | None
    cost_eur_per_h: float | None


class CommunityEvidence(Span):
    kind: Literal["community_trade"]
    buyer: str
    seller: str
    energy_kwh: float
    price_eur_per_mwh: float


Evidence = Annotated[
    DeviceEvidence
    | SettingEvidence
    | LeverEvidence
    | OverrideEvidence
    | PlanEvidence
    | PositionEvidence
    | TradeEvidence
    | AwardEvidence
    | CallEvidence
    | ViolationEvidence
    | MeterEvidence
    | ContractEvidence
    | ClearingEvidence
    | CommunityEvidence,
    Field(discriminator="kind"),
]


class Claim(Answer):
    """It asks for `low_kw` to `high_kw`, `wish_kw` and `q_kvar`."""

    source: str
    rank: int
    reason: str
    low_kw: float | None
    high_kw: float | None
    wish_kw: float | None
    q_kvar: float | None
    outcome: Outcome
    decides: list[Literal["p_kw", "q_kvar"]]
    lost_to: str | None
    held_by: HeldBy | None
    evidence: list[Evidence]


class ExplainedSetpoint(Powers):
    fallback_kw: float | None
    sent: bool


class Reading(AssetValues):
    time: Time


class DecidingReading(Reading):
    hz: float | None


class Explanation(Answer):
    """`last_cycle` is given where the daemon was `not_running`."""

    asset: str
    time: Time
    summary: str
    state: Literal[
        "sent",
        "held_back",
        "withheld",
        "free",
        "silent",
        "not_running",
        "beyond_retention",
        "not_in_site",
    ]
    setpoint: ExplainedSetpoint | None
    claims: list[Claim]
    winner: Claim | None
    decided_on: DecidingReading | None
    reading: Reading | None
    mode: Mode | None
    levers: list[LeverEvidence]
    fault: str | None
    evidence_time: Time | None
    last_cycle: Time | None


class Obligations(Answer):
    """`contracts` and `redispatch` are ids."""

    planned_kw: float | None
    reserve_kw: dict[Leg, float]
    contracts: list[int]
    redispatch: list[str]


class MoneyEffect(Answer):
    """Against the plan, at the intraday price or else the day-ahead one."""

    energy_kwh: float | None
    profit_eur: float | None


class ElementEffect(Answer):
    element: str
    name: str
    time: Time
    unit: Literal["pu", "%"]
    before: float | None
    after: float | None
    limit: float
    violated: bool


class GridEffect(Answer):
    """The VPP side learns the `verdict`, and no `elements`."""

    verdict: Literal["within", "violates", "unknown"]
    elements: list[ElementEffect]


class Preview(Answer):
    setpoint: Powers
    limited_by: str | None
    held_by: HeldBy | None
    money: MoneyEffect
    breaks_contracts: list[int]
    reserve_kw: dict[Leg, float]
    grid: GridEffect | None
