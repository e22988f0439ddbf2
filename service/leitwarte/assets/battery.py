"""A battery.

It is planned as a `Store`. All storage shares the block in `planning/blocks/battery.py`, which the
decomposition of large fleets is built around.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from leitwarte.model.assets import SHIFTED, Source
from leitwarte.model.capabilities import CallOrder, Range, Storage
from leitwarte.model.fields import AnyCase, NonNegative, Number, Positive, Share
from leitwarte.planning.fleet import FleetInputs
from leitwarte.planning.problem import Store

Efficiency = Annotated[Number, Field(gt=0, le=1)]


class Battery(Source):
    call_order = CallOrder.STORAGE

    kind: Annotated[Literal["battery"], AnyCase]
    capacity_kwh: Positive
    soc: Share = 0.5
    soc_min: Share = 0.0
    soc_max: Share = Field(1.0, validate_default=True)
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    guaranteed_kw: NonNegative | None = None

    @property
    def range_kw(self) -> Range:
        return -self.rated_kw, self.rated_kw

    @property
    def safe_kw(self) -> float:
        return self.fallback_kw or 0.0

    @property
    def storage(self) -> Storage:
        return self

    @property
    def guaranteed_draw_kw(self) -> float | None:
        return self.guaranteed_kw

    def relief_costs_eur_per_mwh(self, value_eur_per_mwh: float) -> tuple[float, float]:
        return (SHIFTED * value_eur_per_mwh + abs(self.cost_eur_per_mwh),) * 2

    @property
    def soc_at_day_end(self) -> float:
        return min(max(self.soc, self.soc_min), self.soc_max)

    def planned_as(self, fleet: FleetInputs) -> Store:
        soc, limit_kw = fleet.situation.soc.get(self.id, self.soc), fleet.limit_kw(self)
        forced_kw = fleet.held_kw(self)
        if forced_kw is None:
            return Store(self, soc, fleet.zero + limit_kw, fleet.zero + np.nan)
        # It holds that power until it is full or empty.
        can_give_kwh = max(soc - self.soc_min, 0) * self.capacity_kwh
        can_take_kwh = max(self.soc_max - soc, 0) * self.capacity_kwh
        given_kwh = np.clip(
            np.cumsum(np.clip(forced_kw, -limit_kw, limit_kw) * fleet.hours),
            -can_take_kwh / self.charge_efficiency,
            can_give_kwh * self.discharge_efficiency,
        )
        forced_kw = np.diff(given_kwh, prepend=0) / fleet.hours
        return Store(self, soc, fleet.zero + limit_kw, forced_kw)

    @field_validator("soc_max")
    @classmethod
    def _above_minimum(cls, soc_max: float, info: ValidationInfo) -> float:
        if soc_max <= info.data.get("soc_min", -1):
            raise ValueError(f"must be above soc_min ({info.data['soc_min']:g})")
        return soc_max


KIND = Battery
