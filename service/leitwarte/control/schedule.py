"""Follows the plan, and corrects it within the slot so that the energy meets the position."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from leitwarte.control.arbiter import Arbiter, clamp
from leitwarte.control.reserve import CALLED
from leitwarte.control.sharing import Mover, shift
from leitwarte.control.tier import Tier
from leitwarte.model.assets import Asset
from leitwarte.model.authority import Authority
from leitwarte.model.capabilities import NOTHING_KW, CallOrder, Range
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim
from leitwarte.model.site import Site

AS_PLANNED = "schedule"
CORRECTED = "schedule, corrected to meet the position"


class SlotSchedule:
    """One slot of a plan, laid out once for all of its cycles."""

    def __init__(self, site: Site, plan: Plan, slot: int) -> None:
        self.plan, self.slot = plan, slot
        self.offsets_kw: Mapping[str, float] = {}
        """How far called reserve moves assets from the plan in this cycle."""
        self._site, self._authority = site, Authority(plan.mandate)
        self._planned_kw = dict(zip(plan.asset_ids, plan.p_kw[:, slot].tolist(), strict=True))
        available_kw = dict(zip(plan.asset_ids, plan.available_kw[:, slot].tolist(), strict=True))
        self._caps_kw: dict[str, float] = {}
        self._dispatchable: list[Asset] = []
        self._own_range_kw: dict[str, Range] = {}
        self._uncommanded: list[str] = []
        by_cost: dict[float, list[str]] = defaultdict(list)
        price = float(plan.price_eur_per_mwh[slot])
        for key, asset in site.planned_assets.items():
            if key not in self._planned_kw or key in plan.absent:
                self._uncommanded.append(key)
            elif key in site.renewables:
                cost = plan.marginal_eur_per_mwh(asset, slot)
                by_cost[cost].append(key)
                planned_kw = self._planned_kw[key]
                in_the_dark = available_kw[key] == 0 and price < cost
                if planned_kw < available_kw[key] - NOTHING_KW or in_the_dark:
                    self._caps_kw[key] = planned_kw
            elif not asset.follows_plan:
                self._uncommanded.append(key)
            else:
                self._dispatchable.append(asset)
                later_kw = plan.p_kw[plan.rows[key], slot + 1 :]
                self._own_range_kw[key] = asset.tracking_range_kw(self._planned_kw[key], later_kw)
        self._tiers = [
            Tier(
                {key: self._planned_kw[key] for key in by_cost[cost]},
                curtailed=not self._caps_kw.keys().isdisjoint(by_cost[cost]),
            )
            for cost in sorted(by_cost)
        ]

    def follow(self, fleet: FleetState, arbiter: Arbiter) -> Iterator[Claim]:
        """Each asset as planned, whatever the others do."""
        for key, cap_kw in self._caps_kw.items():
            if key in fleet.p_kw and key not in fleet.disobedient:
                moved_kw = max(cap_kw + self.offsets_kw.get(key, 0.0), 0.0)
                reason = self._reason(key, AS_PLANNED)
                yield Claim(key, 0.0, moved_kw, reason, self._authority, wish_kw=moved_kw)
        for asset in self._dispatchable:
            if asset.id in fleet.p_kw and asset.id not in fleet.disobedient:
                mover, reason = self._mover(asset, arbiter), self._reason(asset.id, AS_PLANNED)
                p_kw, wish_kw = mover.p_kw, mover.wish_kw
                yield Claim(asset.id, p_kw, p_kw, reason, self._authority, wish_kw=wish_kw)

    def track(self, fleet: FleetState, arbiter: Arbiter, required_kw: float) -> Iterator[Claim]:
        """The plan, moved so that all assets together give `required_kw`."""
        unsteered = {*self._uncommanded, *(fleet.disobedient.keys() & self._planned_kw.keys())}
        net_kw = sum(fleet.p_kw[key] for key in sorted(unsteered) if key in fleet.p_kw)
        tiers = [tier.as_one(fleet, arbiter, self.offsets_kw) for tier in self._tiers]
        by_order: dict[CallOrder, list[Mover]] = {order: [] for order in CallOrder}
        for asset in self._dispatchable:
            if asset.id in fleet.p_kw and asset.id not in unsteered:
                by_order[asset.call_order].append(self._mover(asset, arbiter))
        net_kw += sum(mover.p_kw for movers in (tiers, *by_order.values()) for mover in movers)
        _make_up(required_kw - net_kw, tiers, by_order)

        for tier, whole in zip(self._tiers, tiers, strict=True):
            yield from (
                self._claim(mover, low_kw=0.0) for mover in tier.capped(whole, fleet, arbiter)
            )
        for movers in by_order.values():
            yield from (self._claim(mover, low_kw=mover.p_kw) for mover in movers)

    def at_rest(self, claim: Claim) -> Claim:
        """For an asset that has not heeded `claim`: the least that it can do. A cap may stay."""
        asset = self._site.assets[claim.asset_id]
        if asset.id in self._site.renewables:
            return claim
        p_kw = max(0.0, asset.running_range_kw[0])
        return Claim(asset.id, p_kw, p_kw, "at rest until it obeys", self._authority)

    def _claim(self, mover: Mover, low_kw: float) -> Claim:
        key, p_kw, wish_kw = mover.asset_id, mover.p_kw, mover.wish_kw
        if wish_kw is not None and p_kw != clamp(wish_kw, mover.low_kw, mover.high_kw):
            wish_kw = None  # tracking has moved it away from the edge at which it was held
        as_planned = (
            abs((p_kw if wish_kw is None else wish_kw) - self._planned_kw[key]) < NOTHING_KW
        )
        reason = self._reason(key, AS_PLANNED if as_planned else CORRECTED)
        return Claim(key, low_kw, max(p_kw, low_kw), reason, self._authority, wish_kw=wish_kw)

    def _reason(self, asset_id: str, otherwise: str) -> str:
        return CALLED if asset_id in self.offsets_kw else otherwise

    def _mover(self, asset: Asset, arbiter: Arbiter) -> Mover:
        planned_kw = self._planned_kw[asset.id]
        low_kw, high_kw = self._own_range_kw[asset.id]
        wish_kw = clamp(planned_kw + self.offsets_kw.get(asset.id, 0.0), low_kw, high_kw)
        allowed_kw = arbiter.range_kw(asset.id)
        low_kw, high_kw = clamp(low_kw, *allowed_kw), clamp(high_kw, *allowed_kw)
        p_kw = clamp(wish_kw, low_kw, high_kw)
        gives_way = abs(p_kw - wish_kw) > NOTHING_KW
        return Mover(asset.id, p_kw, low_kw, high_kw, wish_kw if gives_way else None)


def _make_up(change_kw: float, tiers: list[Mover], by_order: dict[CallOrder, list[Mover]]) -> None:
    """Curtailed power is the first to be used, and power is curtailed last, the dearest first."""
    if change_kw > 0:
        for tier in tiers:
            change_kw = shift([tier], change_kw)
    # Batteries first stop working against the change, so that none charges from another.
    change_kw = shift(by_order[CallOrder.STORAGE], change_kw, stop_at_zero=True)
    for movers in (*by_order.values(), *([tier] for tier in reversed(tiers))):
        change_kw = shift(movers, change_kw)
