"""The claimant for reserve: awards, the frequency and activations, turned into a holding."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta

from pydantic import ValidationError

from leitwarte.control.arbiter import Arbiter
from leitwarte.control.reserve import DEADBAND_HZ, Holding, fcr_share
from leitwarte.features.trading.calls import CallService
from leitwarte.features.trading.messages import FREQUENCY_TOPIC, FrequencyMessage
from leitwarte.features.trading.plans import Plans, Response
from leitwarte.features.trading.trader import Trader
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.model.authority import Authority
from leitwarte.model.market import rules_for
from leitwarte.model.readings import FleetState
from leitwarte.model.reserve import LEGS, LEGS_OF, PRODUCT_OF, Award, Leg
from leitwarte.model.setpoints import Claim, Rank
from leitwarte.model.site import Site
from leitwarte.model.site_file import describe_faults
from leitwarte.model.slots import local_day
from leitwarte_adapters.devices import CLOCK_TOLERANCE

NOTICED_SHORTFALL = 0.005  # of the award


class Frequency:
    """The grid's frequency, as long as it is fresh. It is never assumed."""

    def __init__(self, site: Site, clock: Clock, on_urgent: Callable[[], None]) -> None:
        self._clock, self._on_urgent = clock, on_urgent
        stale_after_s = max(site.market.frequency_stale_after_s, 2 * site.site.cycle_s)
        self._stale_after = timedelta(seconds=stale_after_s)
        self.latest: FrequencyMessage | None = None
        self.fault = f"nothing fresh has come on {FREQUENCY_TOPIC}"
        self._silence = self.fault
        self.followed_hz: float | None = None
        """What the assets last responded to. A step away from it cannot wait for the cycle."""

    def on_message(self, payload: bytes, retained: bool) -> None:
        try:
            message = FrequencyMessage.model_validate_json(payload)
        except ValidationError as error:
            self.fault = describe_faults(error, FrequencyMessage, FREQUENCY_TOPIC)[0]
            return
        newest = self._clock.now() + CLOCK_TOLERANCE
        if message.time > newest:
            self.fault = f"{FREQUENCY_TOPIC}.time: it lies in the future"
        elif not (self.latest and message.time < self.latest.time <= newest):
            self.latest, self.fault = message, self._silence
            if self.followed_hz and abs(message.hz - self.followed_hz) >= DEADBAND_HZ:
                self._on_urgent()

    def hz(self, now: datetime) -> float | None:
        latest = self.latest
        fresh = latest and -CLOCK_TOLERANCE <= now - latest.time <= self._stale_after
        return latest.hz if latest and fresh else None


class ReserveService:
    rank = Rank.RESERVE

    def __init__(
        self,
        site: Site,
        alarms: Alarms,
        plans: Plans,
        trader: Trader,
        calls: CallService,
        frequency: Frequency,
    ) -> None:
        self._site, self._alarms, self._plans, self._trader = site, alarms, plans, trader
        self._calls, self.frequency = calls, frequency
        self.holding: Holding | None = None
        self.awarded_kw: dict[Leg, float] = {}
        self.called_kw: dict[Leg, float] = {}
        self.unheld_kw: dict[str, float] = {}
        self.redispatch_kw = 0.0
        self.response = Response()

    @property
    def fcr_kw(self) -> float:
        return self.called_kw.get("fcr_up", 0.0) - self.called_kw.get("fcr_down", 0.0)

    def claims(self, fleet: FleetState, arbiter: Arbiter) -> Iterable[Claim]:
        now, site = fleet.time, self._site
        self.holding, self.response = None, Response()
        awards = [award for award in self._trader.book.awards if award.start <= now < award.end]
        allowed = [award for award in awards if self._calls.allows(Authority(award.mandate))]
        self.awarded_kw, steered_kw = _by_leg(awards), _by_leg(allowed)
        calls = [call for call in self._calls.in_force(now) if call.p_kw]
        self.called_kw = self._fcr_called_kw(now, steered_kw.get("fcr_up", 0.0))
        self.called_kw |= {leg: call.p_kw for call in calls for leg in LEGS if leg == call.kind}
        claims: list[Claim] = []
        if allowed:
            rules = rules_for(site.market, local_day(now, site.zone))
            self.holding = Holding(site, rules, self._plans.followed(now), fleet, arbiter)
            self.holding.hold(steered_kw, self.called_kw)
            claims = list(self.holding.claims(Authority(allowed[0].mandate)))
        self._report_shortfall()
        self.redispatch_kw = sum(call.sign * call.p_kw for call in calls if call.redispatch)
        called_kw = self.fcr_kw + sum(call.sign * call.p_kw for call in calls)
        offsets_kw = self.holding.offsets_kw if self.holding else {}
        self.response = Response(called_kw, offsets_kw, steady=bool(calls))
        return claims

    def held_kw(self, leg: Leg) -> dict[str, float]:
        return self.holding.held_kw[leg] if self.holding else {}

    def _fcr_called_kw(self, now: datetime, awarded_kw: float) -> dict[Leg, float]:
        hz = self.frequency.followed_hz = self.frequency.hz(now) if awarded_kw else None
        blind = awarded_kw and hz is None
        fault = f"FCR is awarded, but cannot be delivered: {self.frequency.fault}"
        self._alarms.report("reserve:frequency", fault if blind else None)
        share = 0.0 if hz is None else fcr_share(hz)
        return {"fcr_up" if share > 0 else "fcr_down": abs(share) * awarded_kw} if share else {}

    def _report_shortfall(self) -> None:
        self.unheld_kw, faults = {}, []
        for leg, awarded_kw in self.awarded_kw.items():
            short_kw, product = awarded_kw - sum(self.held_kw(leg).values()), PRODUCT_OF[leg]
            if short_kw > NOTICED_SHORTFALL * awarded_kw:
                self.unheld_kw[product] = max(short_kw, self.unheld_kw.get(product, 0.0))
                faults.append(f"{short_kw:.0f} of {awarded_kw:g} kW of {leg}")
        if "fcr_up" in self.awarded_kw and self.frequency.followed_hz is None:
            self.unheld_kw["fcr"] = self.awarded_kw["fcr_up"]
        fault = f"no asset can hold {', '.join(faults)}" if faults else None
        self._alarms.report("reserve:shortfall", fault)


def _by_leg(awards: Sequence[Award]) -> dict[Leg, float]:
    awarded_kw: dict[Leg, float] = defaultdict(float)
    for award in awards:
        for leg in LEGS_OF[award.product]:
            awarded_kw[leg] += award.kw
    return dict(awarded_kw)
