"""One asset's case in one cycle: its claims with their verdicts, and what is made of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from leitwarte.control.arbiter import Made
from leitwarte.control.limits import device_claim
from leitwarte.control.schedule import AS_PLANNED
from leitwarte.control.verdicts import DEVICE, Verdict, judge
from leitwarte.features.trading.public import trading_of
from leitwarte.features.why.evidence import Evidence
from leitwarte.kernel.evidence import number
from leitwarte.kernel.feature import Services
from leitwarte.model.authority import Authority
from leitwarte.model.capabilities import NOTHING_KW
from leitwarte.model.fields import Json
from leitwarte.model.setpoints import UNBOUNDED, Claim, Decision, Rank
from leitwarte.model.slots import iso

REPLANNED = "schedule, planned around the override"

Powers = tuple[float | None, ...]


@dataclass(frozen=True, slots=True)
class Case:
    """Its make-up is who wants what and who has won. Its figures change far more often."""

    asset_id: str
    state: str
    fault: str | None
    claims: Sequence[Made] = ()
    """The device's limits, which no claimant has made, only where they have had a say."""
    verdicts: Sequence[Verdict] = ()
    held_by: Sequence[str | None] = ()
    setpoint: Powers | None = None
    """Active power, reactive power and fallback: as sent, or else as decided."""

    def has_make_up_of(self, other: "Case") -> bool:
        return (
            (self.state, self.fault, self.verdicts, self.held_by)
            == (other.state, other.fault, other.verdicts, other.held_by)
        ) and all(
            (a.reason, a.authority, a.causes) == (b.reason, b.authority, b.causes)
            for (_, a), (_, b) in zip(self.claims, other.claims, strict=True)
        )

    def has_figures_of(self, other: "Case", band_kw: float) -> bool:
        """For the same make-up. What is sent counts exactly, the rest to within the band."""
        if self.state == "sent" and self.setpoint != other.setpoint:
            return False
        return all(
            a == b or (a is not None and b is not None and abs(a - b) <= band_kw)
            for own, theirs in zip(self._powers(), other._powers(), strict=True)
            for a, b in zip(own, theirs, strict=True)
        )

    def _powers(self) -> list[Powers]:
        asked = [(c.low_kw, c.high_kw, c.q_kvar, c.wish_kw) for _, c in self.claims]
        return [self.setpoint or (), *asked]

    def make_up(self, evidence: Evidence) -> Json:
        found = [evidence.behind(*made) for made in self.claims]
        claims = [
            {
                "source": source,
                "rank": int(claimant.rank if claimant else Rank.LIMIT),
                "reason": claim.reason,
                "outcome": verdict.outcome,
                "decides": verdict.decides,
                "lost_to": verdict.lost_to,
                "held_by": held_by,
                "evidence": list(records),
            }
            for (claimant, claim), verdict, held_by, (source, records) in zip(
                self.claims, self.verdicts, self.held_by, found, strict=True
            )
        ]
        return {"state": self.state, "fault": self.fault, "claims": claims}

    def figures(self, services: Services) -> list[object]:
        """The reading that it was decided on, the setpoint, and each claim's powers."""
        reading = None
        if self.asset_id in services.last_cycle.fleet.p_kw:
            sample = services.readings.latest[self.asset_id]
            values = sample.p_kw, sample.q_kvar, sample.soc, sample.available_kw
            reserve = trading_of(services.features).reserve
            is_holder = any(by is reserve for by, _ in self.claims)
            hz = reserve.frequency.followed_hz if is_holder else None
            reading = [iso(sample.time), *map(number, values), hz]
        return [reading, *([*map(number, powers)] for powers in self._powers())]


def case_of(services: Services, key: str) -> Case:
    """As of the last cycle."""
    wanted, allowed = services.last_cycle.wanted, services.last_cycle.allowed
    fleet, gate = services.last_cycle.fleet, services.setpoints
    fault = fleet.disobedient.get(key)
    if key not in fleet.p_kw:
        fault = "its reading is impossible" if key in fleet.implausible else "it does not report"
    state = "free" if key in fleet.p_kw else "silent"
    waiting: list[Made] = [
        (services.overrides, c) for c in services.overrides.waiting(key, fleet.time)
    ]
    if key not in wanted.claimed and not waiting:
        return Case(key, state, fault)

    decision, trail = allowed.decision(key), allowed.trail(key)
    setpoint = decision[:3] if decision else None
    if key in gate.kept_up:
        command = gate.last_sent[key]
        state, setpoint = "sent", (command.p_kw, command.q_kvar, command.fallback_kw)
    elif decision:
        state = "withheld"
    elif decision := wanted.decision(key):
        state, setpoint, trail = "held_back", decision[:3], wanted.trail(key)
    held = [made for made in wanted.trail(key) if made not in trail] + waiting
    claims, verdicts = judged(
        services, key, [*trail, *_plan_in_vain(services, key, trail)], decision
    )
    _mark_replanned(services, claims, verdicts)
    claims, verdicts = [*claims, *held], [*verdicts, *[Verdict("held_back")] * len(held)]
    held_by = [None if c.passive else services.approvals.hindrance(c.authority) for _, c in claims]
    return Case(key, state, fault, claims, verdicts, held_by, setpoint)


def judged(
    services: Services, key: str, trail: Sequence[Made], decision: Decision | None
) -> tuple[list[Made], list[Verdict]]:
    device = device_claim(
        services.site, key, services.last_cycle.fleet, decision.p_kw if decision else None
    )
    claims = [(None, device), *trail]
    verdicts = judge([claim for _, claim in claims], decision, key in services.site.renewables)
    if verdicts[DEVICE].decides or any(each.lost_to == DEVICE for each in verdicts):
        return claims, verdicts
    return claims[1:], [v._replace(lost_to=v.lost_to - 1) if v.lost_to else v for v in verdicts[1:]]


def _mark_replanned(services: Services, claims: list[Made], verdicts: list[Verdict]) -> None:
    """A new plan takes an override as given. It then asks for the same, yet it has lost."""
    schedule = trading_of(services.features).schedule
    makers: list[object] = [by for by, _ in claims]
    if services.overrides in makers and schedule in makers:
        winner, at = makers.index(services.overrides), makers.index(schedule)
        if (verdicts[winner].outcome, verdicts[at].outcome) == ("won", "met"):
            claim = claims[at][1]
            claims[at] = (
                schedule,
                Claim(claim.asset_id, *UNBOUNDED, REPLANNED, claim.authority),
            )
            verdicts[at] = Verdict("lost", lost_to=winner)


def _plan_in_vain(services: Services, key: str, trail: Sequence[Made]) -> list[Made]:
    """A plan that lets PV or wind run free makes no claim, yet it loses to a cap."""
    trading = trading_of(services.features)
    schedule, followed = trading.schedule, trading.plans.followed
    if key not in services.site.renewables or not trail or any(by is schedule for by, _ in trail):
        return []
    cap_kw = min(claim.high_kw for _, claim in trail)
    if cap_kw >= services.site.assets[key].range_kw[1] or not (
        found := followed(services.last_cycle.fleet.time)
    ):
        return []
    plan, slot = found
    if key not in plan.rows or key in plan.absent:
        return []
    planned_kw = float(plan.p_kw[plan.rows[key], slot])
    if planned_kw <= cap_kw + NOTHING_KW:
        return []
    claim = Claim(key, 0.0, planned_kw, AS_PLANNED, Authority(plan.mandate), wish_kw=planned_kw)
    return [(schedule, claim)]
