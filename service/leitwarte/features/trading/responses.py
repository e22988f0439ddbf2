"""The answers about plans, orders, reserve, calls and settlement."""

from datetime import date

from leitwarte.billing.settlement import Part
from leitwarte.model.calls import CallKind
from leitwarte.model.delivery import Verdict
from leitwarte.model.plan import MoneyPart
from leitwarte.model.reserve import Leg
from leitwarte.model.settings import Concept, Product
from leitwarte.web.asset_responses import AssetValues
from leitwarte.web.responses import Answer, DecimalText, Span, Starting, Time
from leitwarte.web.site_responses import NextGate, Order


class PlanSlot(Starting):
    net_kw: float
    day_ahead_kw: float
    intraday_kw: float
    local_kw: float
    called_kw: float
    imbalance_kw: float
    redispatch_up_kw: float
    redispatch_down_kw: float
    fcr_kw: float
    afrr_up_kw: float
    afrr_down_kw: float
    mfrr_up_kw: float
    mfrr_down_kw: float
    reserve_shortfall_kw: float
    price_eur_per_mwh: float | None
    profit_eur: float


class PlanSummary(Answer):
    """It starts at the day's first planned slot."""

    day: date
    concept: Concept
    profit_eur: float
    money_eur: dict[MoneyPart, float]
    gap: float | None
    notes: list[str]
    slots: list[PlanSlot]


class AssetPlan(Answer):
    """A value for each slot: `soc` for a battery, and the reserve that it holds, if any."""

    p_kw: list[float]
    soc: list[float] | None = None
    held_up_kw: list[float] | None = None
    held_down_kw: list[float] | None = None


class Plan(PlanSummary):
    assets: dict[str, AssetPlan]


class DaySlot(Starting):
    day_ahead_eur_per_mwh: float | None
    intraday_eur_per_mwh: float | None
    position_kw: float | None
    planned_kw: float | None
    measured_kw: float | None
    all_measured: bool | None


class DayOverview(Answer):
    """`plans` counts those that were made for the day."""

    day: date
    profit_eur: float | None
    notes: list[str]
    plans: int
    slots: list[DaySlot]


class TrendStep(AssetValues, Starting):
    setpoint_kw: float | None


class PlannedPower(Starting):
    p_kw: float


class Trend(Answer):
    """The `hours` (48 at most) before `end` or now, as about 360 `steps` of `step_s` seconds."""

    step_s: float
    steps: list[TrendStep]
    plan: list[PlannedPower]


class Fill(Answer):
    p_kw: float
    price_eur_per_mwh: DecimalText
    revenue_eur: DecimalText


class BookedOrder(Order):
    placed: bool
    fills: list[Fill]


class Gate(NextGate):
    bid_at: Time


class ReserveDirection(Answer):
    """`assets` gives the kW that each holds."""

    name: Leg
    awarded_kw: float
    held_kw: float
    called_kw: float
    assets: dict[str, float]


class ReserveAward(Span):
    product: Product
    p_kw: float
    eur_per_mw_h: float


class Reserve(Answer):
    hz: float | None
    now: list[ReserveDirection]
    awards: list[ReserveAward]


class CallAccepted(Answer):
    id: str
    accepted: bool
    reason: None


class Proof(Answer):
    asked_kwh: float
    delivered_kwh: float
    unknown_kwh: float
    verdict: Verdict | None


class Call(Proof, Span):
    id: str
    kind: CallKind
    p_kw: float
    ended: bool
    price_eur_per_mwh: DecimalText | None
    assets: list[str] | None


class Calls(Answer):
    calls: list[Call]
    fcr_up: Proof
    fcr_down: Proof


class ScheduleSlot(Span):
    prod_kw: float
    rdv_up_kw: float
    rdv_down_kw: float
    prl_up_kw: float
    prl_down_kw: float
    srl_up_kw: float
    srl_down_kw: float
    mrl_up_kw: float
    mrl_down_kw: float


class Schedule(Answer):
    day: date
    version: int
    issued: Time
    slots: list[ScheduleSlot]


class SettledSlot(Starting):
    position_kwh: DecimalText | None
    called_kwh: DecimalText | None
    net_kwh: DecimalText | None
    imbalance_kwh: DecimalText | None
    eur: dict[Part, DecimalText | None]


class Settlement(Answer):
    """The day up to `until`. `total_eur` is null while anything is `missing`.

    A day has a `version` once it has ended.
    """

    day: date
    until: Time
    provisional: bool
    missing: list[str]
    total_eur: DecimalText | None
    known_eur: DecimalText
    parts_eur: dict[Part, DecimalText | None]
    version: int | None
    slots: list[SettledSlot]


class ReadingsTaken(Answer):
    readings: int
