"""An example of an asset kind: an electrolyser that must make some hydrogen each day."""

from typing import Literal

from leitwarte.extending import (
    Block,
    BlockSpec,
    Consumer,
    FleetInputs,
    Input,
    NonNegative,
    Positive,
    Problem,
    Unit,
    define_power,
    pyo,
    unit_inputs,
)


class Electrolyser(Consumer):
    """It makes its daily minimum when power is cheapest, and more wherever that pays."""

    kind: Literal["electrolyser"]
    kwh_per_kg: Positive = 50.0
    min_kg_per_day: NonNegative = 0.0
    hydrogen_eur_per_kg: NonNegative = 0.0

    def planned_as(self, fleet: FleetInputs) -> Unit:
        low_kw, high_kw = fleet.bounds(self, fleet.zero - fleet.limit_kw(self), fleet.zero)
        daily_kwh = self.min_kg_per_day * self.kwh_per_kg
        due_kg = (daily_kwh - fleet.drawn_elsewhere_kwh(self, daily_kwh)) / self.kwh_per_kg
        possible_kg = -low_kw @ fleet.hours / self.kwh_per_kg
        if due_kg > possible_kg + 0.5:
            fleet.notes.append(f"{self.id} will make {due_kg - possible_kg:.0f} kg too little")
        worth_eur_per_mwh = 1000 * self.hydrogen_eur_per_kg / self.kwh_per_kg
        return Unit(
            id=self.id,
            block=electrolyser_block,
            low_kw=low_kw,
            high_kw=high_kw,
            cost_eur_per_mwh=worth_eur_per_mwh - self.cost_eur_per_mwh,
            inputs={"kg_per_kwh": 1 / self.kwh_per_kg, "due_kg": min(due_kg, possible_kg)},
        )


def define_electrolyser(b: Block) -> None:
    """Its power is negative, and what it draws becomes hydrogen.

    daily_output:  −Σ h[t] · p[t] · kg_per_kwh ≥ due_kg
    """
    define_power(b)
    b.kg_per_kwh, b.due_kg = Input(), Input()
    made_kg = -sum(b.hours[t] * b.p_kw[t] * b.kg_per_kwh for t in b.slots)
    b.daily_output = pyo.Constraint(expr=made_kg >= b.due_kg)


def electrolyser_block(unit: Unit, problem: Problem) -> BlockSpec:
    return BlockSpec(define_electrolyser, unit_inputs(unit, problem))
