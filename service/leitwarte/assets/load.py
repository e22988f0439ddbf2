"""A load, fixed or shiftable. The block's symbols are those of `planning/blocks/units.py`."""

import re
from datetime import time
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from leitwarte.model.assets import Consumer
from leitwarte.model.capabilities import NOTHING_KW, Range
from leitwarte.model.fields import AnyCase, NonNegative, Positive
from leitwarte.model.slots import Floats
from leitwarte.planning.blocks.spec import Block, BlockSpec, Input, pyo
from leitwarte.planning.blocks.units import define_power, unit_inputs
from leitwarte.planning.fleet import FleetInputs
from leitwarte.planning.problem import Problem, Unit

_WINDOW = re.compile(r"(\d\d?):(00|15|30|45) *[-–] *(\d\d?):(00|15|30|45)")
_MINUTES_A_DAY = 24 * 60


def _window_minutes(window: str) -> tuple[int, int]:
    """The window's start as a minute of the day, and its length."""
    match = _WINDOW.fullmatch(window.strip())
    if match:
        start, end = int(match[1]) * 60 + int(match[2]), int(match[3]) * 60 + int(match[4])
        if start < _MINUTES_A_DAY and end <= _MINUTES_A_DAY:
            return start, (end - start) % _MINUTES_A_DAY or _MINUTES_A_DAY
    raise ValueError('must be two local times on the quarter-hour, such as "06:00-22:00"')


class Load(Consumer):
    """A consumer. With `energy_kwh` the plan shifts it; with `forecast` it is taken as it comes."""

    kind: Annotated[Literal["load"], AnyCase]
    forecast: str | None = None
    min_kw: NonNegative = 0.0
    window: str = "00:00-24:00"
    energy_kwh: Positive | None = None
    guaranteed_kw: NonNegative | None = None

    @property
    def follows_plan(self) -> bool:
        return self.energy_kwh is not None

    @property
    def running_range_kw(self) -> Range:
        return -self.rated_kw, -self.min_kw

    def tracking_range_kw(self, planned_kw: float, later_kw: Floats) -> Range:
        """It may help only while it runs, and only if a later slot can even out its energy."""
        if planned_kw < -NOTHING_KW and later_kw.any():
            return self.running_range_kw
        return planned_kw, planned_kw

    @property
    def daily_energy_kwh(self) -> float | None:
        return self.energy_kwh

    @property
    def guaranteed_draw_kw(self) -> float | None:
        return self.guaranteed_kw

    @property
    def forecast_series(self) -> str | None:
        return self.forecast

    @property
    def plannable(self) -> bool:
        return self.forecast is not None or self.energy_kwh is not None

    def may_run_at(self, local: time) -> bool:
        start, length = _window_minutes(self.window)
        return (local.hour * 60 + local.minute - start) % _MINUTES_A_DAY < length

    def planned_as(self, fleet: FleetInputs) -> Unit:
        cost = -self.cost_eur_per_mwh
        if self.energy_kwh is None:
            fixed_kw = -fleet.forecast_kw(self)
            low_kw, high_kw = fleet.bounds(self, fixed_kw, fixed_kw)
            return Unit(self.id, load_block, low_kw, high_kw, cost, poolable=True)
        runs, most = fleet.may_run(self), fleet.limit_kw(self)
        low_kw, high_kw = fleet.bounds(self, -most * runs, -min(self.min_kw, most) * runs)
        wanted_kwh = min(0.0, fleet.drawn_elsewhere_kwh(self, self.energy_kwh) - self.energy_kwh)
        energy_kwh = float(np.clip(wanted_kwh, low_kw @ fleet.hours, high_kw @ fleet.hours))
        if energy_kwh - wanted_kwh > 0.01 * self.energy_kwh:
            fleet.notes.append(f"{self.id} will get {energy_kwh - wanted_kwh:.0f} kWh too little")
        return Unit(self.id, load_block, low_kw, high_kw, cost, energy_kwh=energy_kwh)

    @field_validator("window")
    @classmethod
    def _readable_window(cls, window: str) -> str:
        _window_minutes(window)
        return window

    @field_validator("energy_kwh")
    @classmethod
    def _fits_window(cls, energy_kwh: Any, info: ValidationInfo) -> Any:
        if energy_kwh is None:
            return None
        if info.data.get("forecast"):
            raise ValueError("a load has either energy_kwh (shiftable) or a forecast (fixed)")
        if {"window", "rated_kw", "min_kw"} <= info.data.keys():
            hours = _window_minutes(info.data["window"])[1] / 60
            least, most = info.data["min_kw"] * hours, info.data["rated_kw"] * hours
            if not least <= energy_kwh <= most:
                raise ValueError(f"must lie between {least:g} and {most:g} to fit the window")
        return energy_kwh


def define_load(b: Block, shiftable: bool) -> None:
    """A load, whose power is negative. One that is not `shiftable` has equal bounds.

    daily_energy:  Σ h[t] · p[t] = energy_kwh
    """
    define_power(b)
    if shiftable:
        b.energy_kwh = Input()
        taken_kwh = sum(b.hours[t] * b.p_kw[t] for t in b.slots)
        b.daily_energy = pyo.Constraint(expr=taken_kwh == b.energy_kwh)


def load_block(unit: Unit, problem: Problem) -> BlockSpec:
    inputs = unit_inputs(unit, problem)
    if unit.energy_kwh is not None:
        inputs["energy_kwh"] = unit.energy_kwh
    return BlockSpec(define_load, inputs, {"shiftable": "energy_kwh" in inputs})


KIND = Load
