"""The reactive power market's answers. Power towards the level above is positive."""

from typing import Literal

from leitwarte.markets.reactive.offers import Bid
from leitwarte.web.responses import Answer, Powers, Span, Starting, Time

Curve = list[tuple[float, float]]


class Projection(Answer):
    p_kwh: float
    q_kvarh: float
    band_kvarh: float
    excess_kvarh: float
    amount: float


class Band(Answer):
    """`least_kvar` is the transformer's band.

    Under a tariff by the month, `projected` includes the month so far.
    """

    period: str
    free_ratio: float
    least_kvar: float
    price_per_mvarh: float
    currency: str
    uncontrolled_kvar: float
    metered_s: float
    projected: Projection


class Clearing(Answer):
    time: Time
    coupling_kvar: float
    shortfall_kvar: float
    cost_eur_per_h: float
    converged: bool
    broken: list[str]


class _Seller(Answer):
    id: str
    kind: Literal["asset", "child", "provider"]


class ReactiveAward(_Seller):
    q_kvar: float | None
    expires: Time | None
    eur_per_h: float | None
    metered_kvar: float | None
    shortfall_kvar: float | None
    advice_kvar: float | None
    note: str | None


class ProviderAward(ReactiveAward):
    next_slot: Time
    next_gate: Time


class ReactiveState(Powers):
    """The powers are the coupling point's. `goal_kvar` has two edges."""

    time: Time
    slot: Time
    parent: str | None
    sending: bool
    hindrance: str | None
    goal_kvar: tuple[float | None, float | None] | None
    band: Band | None
    clearing: Clearing | None
    awards: list[ReactiveAward]


class ReactiveOffer(_Seller):
    """The points of a `curve` are kvar and EUR/h."""

    base_kvar: float
    p_kw: float | None
    bid: Bid
    curve: Curve


class OwnBid(Answer):
    """The bid to the level above. The points of its `sweep` are price, kvar and EUR/h."""

    state: Literal["none", "unsent", "sent", "accepted", "refused"]
    reason: str | None
    base_kvar: float | None
    p_kw: float | None
    curve: Curve | None
    sweep: list[tuple[float, float, float]]
    failed_prices: list[float]
    fit_error_eur_per_h: float | None
    source_pu: list[float]


class ReactiveBids(Answer):
    slot: Time
    gate: Time
    offers: list[ReactiveOffer]
    own: OwnBid | None


class OfferTaken(Span):
    provider: str


class Receipt(Answer):
    """One party's quarter-hour. The powers are means over the time that was metered."""

    slot: Time
    party: str
    amount_eur: float
    penalty_eur: float
    ordered_kvar: float | None
    metered_kvar: float | None
    metered_s: float
    unmetered_s: float
    base_error_kvar: float | None


class Payment(Receipt):
    """`acknowledged` is null unless the party is a child."""

    acknowledged: bool | None


class Payments(Answer):
    paid: list[Payment]
    received: list[Receipt]


class InvoiceLine(Starting):
    p_kwh: float | None
    q_kvarh: float | None
    band_kvarh: float | None
    billed_kvarh: float | None
    amount: float | None
    power_factor: float | None


class _Billed(Answer):
    billed_kvarh: float
    amount: float
    provisional: bool


class Invoice(_Billed, Span):
    month: str
    whole_month: bool
    unknown_quarter_hours: int
    quarter_hours: list[InvoiceLine]


class BillingGroup(_Billed):
    user: str
    substation: str
    kv: float
    connections: list[str]
    invoices: list[Invoice]


class MeteringFinding(Span):
    kind: Literal["gap", "duplicate", "conflict"]
    connection: str
    quarter_hours: int
    detail: str


class Bill(Span):
    """As `leitwarte bill --json`, with no operator's invoice to compare."""

    total: float
    currency: str
    provisional: bool
    groups: list[BillingGroup]
    findings: list[MeteringFinding]
    comparisons: tuple[()]
    notes: list[str]


class ReactiveMonth(Span):
    paid_eur: float
    received_eur: float
    bill: Bill | None
    uncontrolled_total: float | None
    saved_eur: float | None
