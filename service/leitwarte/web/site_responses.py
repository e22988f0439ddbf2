"""The answers about the site as a whole: its status, its levers and its users."""

from datetime import date
from typing import Literal

from pydantic import ConfigDict

from leitwarte.model.market import OrderMarket
from leitwarte.model.phases import Phase
from leitwarte.model.settings import Mode
from leitwarte.web.alarm_responses import ActiveAlarm, AlarmCounts
from leitwarte.web.responses import Answer, DecimalText, Span, Texts, Time
from leitwarte.web.roles import Market, Permission, Role


class Alive(Answer):
    status: Literal["ok"]


class Readiness(Answer):
    status: Literal["ready", "degraded", "failing"]
    problems: list[str]


class Hold(Answer):
    """Who has pulled a lever or set the mode, when and why."""

    actor: str
    since: Time
    reason: str


class AssetCounts(Answer):
    good: int
    stale: int
    missing: int


class MoneyToday(Answer):
    """`total_eur` is the sum as far as it is known."""

    total_eur: DecimalText
    until: Time
    provisional: bool


class NextGate(Answer):
    name: str
    day: date
    closes: Time


class _Site(Answer):
    site: str
    timezone: str
    notice: str | None
    time: Time


class _Holds(Answer):
    mode: Mode
    emergency_stop: Hold | None
    local_control: Hold | None


class Status(Readiness, _Holds, _Site):
    """`out_of_service`, `alarms` and `proposals` are counts. A plug-in may add keys."""

    out_of_service: int
    exchange: str | None
    announcement: Texts | None
    assets: AssetCounts
    net_kw: float | None
    grid_phase: Phase | None
    plan_id: int | None
    money_today: MoneyToday | None
    next_gate: NextGate | None
    alarms: int
    active_alarms: list[ActiveAlarm]
    alarm_counts: AlarmCounts
    proposals: int


class Party(Answer):
    market: Market
    id: str


class PartyStatus(_Site):
    party: Party


class User(Answer):
    name: str
    role: Role
    permissions: list[Permission]
    party: Party | None


class AuditEntry(Answer):
    """Its further keys are the details of its action."""

    model_config = ConfigDict(extra="allow")

    id: int
    time: Time
    actor: str
    action: str


class Levers(_Holds):
    """`file_mode` is the site file's mode. `out_of_service` is by asset."""

    file_mode: Mode
    mode_set: Hold | None
    out_of_service: dict[str, Hold]


class ChangedLevers(Levers):
    """`changed` is false if the lever stood so already: each request may be repeated."""

    changed: bool


class EmergencyStop(ChangedLevers):
    """While `stored` is false, a restart would lift the stop; repeat the request to ask again."""

    stored: bool


class Order(Span):
    """It has one of the three prices: expected for energy, or bid for reserve."""

    id: str
    market: OrderMarket
    p_kw: float
    expected_eur_per_mwh: float | None = None
    bid_eur_per_mwh: float | None = None
    bid_eur_per_mw_h: float | None = None
    closes: Time
    simulated: bool


class Proposal(Answer):
    id: str
    summary: str
    lapses: Time | None
    orders: list[Order]
    may_approve: bool


class Reloaded(Answer):
    """The ids of devices."""

    added: list[str]
    removed: list[str]
    changed: list[str]
