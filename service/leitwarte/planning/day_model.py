"""The model of one day: which blocks it has, and how they are tied together."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from leitwarte.model.limits import PowerLimit
from leitwarte.model.reserve import LEGS_OF
from leitwarte.model.settings import PRODUCTS, Product
from leitwarte.model.slots import Floats
from leitwarte.planning.blocks import site
from leitwarte.planning.blocks.markets import energy_market_block, reserve_auction_block
from leitwarte.planning.blocks.objective import Penalties
from leitwarte.planning.blocks.spec import BlockSpec, Key
from leitwarte.planning.layout import Layout, PlacedBlocks, Summand
from leitwarte.planning.matrix import PER_EUR, Index, Result
from leitwarte.planning.pools import Pool
from leitwarte.planning.problem import REDISPATCH, Problem, Redispatch
from leitwarte.planning.solution import Schedules, Solution


class DayModel(Layout):
    """It starts with the units and the markets. Add the batteries, and then `close` it.

    With `strict`, the soft constraints are hard.
    """

    def __init__(self, problem: Problem, pools: Sequence[Pool], strict: bool) -> None:
        super().__init__(problem.hours)
        self.problem, self.penalties, self._strict = problem, Penalties.of(problem), strict
        self.keys: list[Key] = ["p_kw", *(("held_kw", each.name) for each in problem.requirements)]
        """What an asset gives: its power, then what it holds for each requirement."""
        self.given: dict[Key, list[Summand]] = defaultdict(list)
        self.limited: list[list[Summand]] = [[] for _ in problem.limits]
        self._units = [
            (pool, self.add_assets([pool.unit.id], pool.unit.block(pool.unit, problem)))
            for pool in pools
        ]
        self.markets = [
            self.add("market", [venue.outlet], energy_market_block(venue, problem))
            for venue in problem.venues
        ]
        self.auctions = {
            venue.product: self.add(
                "auction", [venue.product], reserve_auction_block(venue, problem)
            )
            for venue in problem.reserve_venues
        }

    def add_assets(
        self, ids: Sequence[str], spec: BlockSpec, weights: Floats | None = None
    ) -> PlacedBlocks:
        """`weights` has a row for each asset and a column for each limit; else the ids decide."""
        assets = self.add("asset", ids, spec)
        for key in filter(assets.has, self.keys):
            self.given[key].append(Summand(assets, key))
        for number, limit in enumerate(self.problem.limits):
            own = (
                [limit.weights.get(k, 0.0) for k in ids] if weights is None else weights[:, number]
            )
            if any(own):
                self.limited[number].append(Summand(assets, "p_kw", own))
        return assets

    def close(self) -> None:
        """Adds the blocks that tie assets and markets together."""
        problem = self.problem
        inputs = self._slack(self.penalties.imbalance) | {"position_kw": problem.position_kw}
        totals: dict[Key, Sequence[Summand]] = {
            "assets_kw": self.given["p_kw"],
            "traded_kw": [Summand(market, "traded_kw") for market in self.markets],
        }
        self._balance = self.add("balance", (), BlockSpec(site.define_balance, inputs), totals)
        rows = {"p_kw": self._balance.rows("power_balance")}
        wanted = {each.product or each.name for each in problem.requirements}
        self._covers = {name: self._add_cover(name) for name in PRODUCTS if name in wanted}
        for product, cover in self._covers.items():
            rows |= {leg: cover.rows(("cover", leg)) for leg in LEGS_OF[product]}
        for name in (name for name in REDISPATCH if name in wanted):
            rows[name] = self._add_redispatch(name).rows("cover")
        self.sum_rows = np.vstack([rows["p_kw"], *(rows[r.name] for r in problem.requirements)])
        """The constraints that the assets' sums enter, in the order of `keys`."""
        limits = map(self._add_limit, problem.limits, self.limited)
        limit_rows = np.array([each.rows("power_limit") for each in limits], np.int64)
        self.limit_rows = limit_rows.reshape(-1, problem.slots.count)

    def _slack(self, eur_per_mwh: float) -> dict[Key, ArrayLike]:
        return {"penalty_eur_per_mwh": eur_per_mwh, "most_slack_kw": 0 if self._strict else np.inf}

    def _add_cover(self, product: Product) -> PlacedBlocks:
        awarded_kw, legs = self.problem.awarded_kw.get(product, 0.0), LEGS_OF[product]
        inputs: dict[Key, ArrayLike] = {
            "awarded_kw": awarded_kw,
            "most_shortfall_kw": 0 if self._strict else awarded_kw,
            "penalty_eur_per_mwh": self.penalties.shortfall_of(product),
        }
        totals: dict[Key, Sequence[Summand]] = {
            ("held_kw", leg): self.given["held_kw", leg] for leg in legs
        }
        auction = self.auctions.get(product)
        totals["bid_kw"] = [Summand(auction, "bid_kw")] if auction else []
        spec = BlockSpec(site.define_reserve_cover, inputs, {"legs": legs})
        return self.add("reserve", [product], spec, totals)

    def _add_redispatch(self, name: Redispatch) -> PlacedBlocks:
        least_kw = self.problem.least_redispatch_kw.get(name, 0.0)
        inputs: dict[Key, ArrayLike] = {
            **self._slack(self.penalties.charge),
            "incentive_eur_per_mw_h": self.problem.incentive_eur_per_mw_h.get(name, 0.0),
            "is_goal": self.problem.goal == name,
            "least_kw": least_kw,
        }
        spec = BlockSpec(site.define_redispatch, inputs, {"has_minimum": bool(least_kw)})
        return self.add("redispatch", [name], spec, {"held_kw": self.given["held_kw", name]})

    def _add_limit(self, limit: PowerLimit, used: Sequence[Summand]) -> PlacedBlocks:
        sizes = [abs(weight) for weight in limit.weights.values() if weight] or [1.0]
        # Even the asset that helps least must rather move than leave an excess.
        scale = max(min(sizes), 1e-2 * max(sizes))
        inputs = self._slack(self.penalties.limit)
        inputs["most_kw"], inputs["scale"] = limit.most_kw, scale
        spec = BlockSpec(site.define_power_limit, inputs)
        return self.add("limit", [limit.id], spec, {"used_kw": used})

    @property
    def bid_columns(self) -> list[int]:
        """The auctions' integers."""
        return [
            column
            for auction in self.auctions.values()
            for key in filter(auction.has, ("bidding", "steps"))
            if auction.filled.block.integer[auction.filled.block.column_of[key]].all()
            for column in auction.columns(key)[0].tolist()
        ]

    @property
    def lot_columns(self) -> list[int]:
        markets = (market for market in self.markets if market.has("lots"))
        return [column for market in markets for column in market.columns("lots")[0].tolist()]

    def read_assets(self, assets: PlacedBlocks | None, values: Floats) -> Floats:
        """For each asset, a row for each of `keys`."""
        if assets is None:
            return np.zeros((0, *self.sum_rows.shape))
        zero = np.zeros((assets.filled.spec.count, len(self.hours)))
        return np.stack([assets.read(values, k) if assets.has(k) else zero for k in self.keys], 1)

    def schedules(self, given_kw: Floats) -> Schedules:
        """Of assets that have a row for each of `keys`."""
        names = enumerate((each.name for each in self.problem.requirements), start=1)
        return Schedules(given_kw[:, 0], {name: given_kw[:, row] for row, name in names})

    def missing_kw(self, values: Floats) -> Floats:
        """What the position lacks, and then what each requirement does."""
        missing_kw = np.zeros(self.sum_rows.shape)
        missing_kw[0] = self._balance.read(values, "deficit_kw")[0]
        missing_kw[0] -= self._balance.read(values, "surplus_kw")[0]
        for row, each in enumerate(self.problem.requirements, start=1):
            if each.product:
                missing_kw[row] = self._covers[each.product].read(values, "shortfall_kw")[0]
        return missing_kw

    def spare_kw(self, values: Floats) -> Floats:
        """What is left of each limit."""
        spare_kw = np.zeros(self.limit_rows.shape)
        for row, limit in enumerate(self.problem.limits):
            terms = map(Summand.terms, self.limited[row])
            used_kw = sum((values[each.columns] * each.factors).sum(axis=0) for each in terms)
            spare_kw[row] = np.maximum(limit.most_kw - used_kw, 0)
        return spare_kw

    def bids_kw(self, values: Floats) -> dict[Product, Floats]:
        return {name: each.read(values, "bid_kw")[0] for name, each in self.auctions.items()}

    def solution(self, result: Result, stores_kw: Floats) -> Solution:
        """`stores_kw` is what the batteries do, as `read_assets` gives it."""
        rows = {unit.id: row for row, unit in enumerate(self.problem.units)}
        units_kw = np.zeros((len(rows), *self.sum_rows.shape))
        for pool, unit in self._units:
            given_kw = self.read_assets(unit, result.values)[0]
            members = [rows[each.id] for each in pool.members]
            units_kw[members, 0] = pool.split_kw(given_kw[0])
            units_kw[members, 1:] = pool.shares[:, None] * given_kw[1:]
        return Solution(
            units=self.schedules(units_kw),
            stores=self.schedules(stores_kw),
            trades_kw=[market.read(result.values, "traded_kw")[0] for market in self.markets],
            bids_kw=self.bids_kw(result.values),
            objective_eur=result.objective / PER_EUR,
            bound_eur=result.bound / PER_EUR,
        )


def flows_of(batteries: PlacedBlocks | None) -> Index:
    """The columns of charging in one row, and those of discharging in the other."""
    if batteries is None:
        return np.zeros((2, 0), np.int64)
    return np.array([batteries.columns(key).ravel() for key in ("charge_kw", "discharge_kw")])
