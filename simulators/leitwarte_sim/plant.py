"""The physics of one plant, battery or load."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from leitwarte_sim.clock import FieldClock
from leitwarte_sim.device import Demand, Measurement, Nameplate
from leitwarte_sim.generated import drift


@dataclass
class Plant:
    """Follows a demand after a delay, along a ramp, as far as weather and charge allow."""

    nameplate: Nameplate
    natural_kw: Callable[[datetime], float]
    """What it does by itself: the forecast for PV and wind, else its own operation."""
    delay_s: float = 1.0
    ramp_kw_per_s: float | None = None
    """A half of its rating each second, unless given."""
    forecast_error: float = 0.1
    """The spread of the true weather around the forecast, as a share of the forecast."""
    soc: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    seed: int = 0

    weather_factor: float = 1.0
    light: Callable[[datetime], float] | None = None
    """The share of the sun that a passing cloud lets through."""
    out_of_service: bool = False
    energised: bool = True
    """Whether its bus has voltage."""
    deaf: bool = False
    takes_limit: bool = False
    """Whether its demand is a bound on what it does by itself, and no target."""
    paused: bool = False

    def __post_init__(self) -> None:
        self.p_kw = self.q_kvar = 0.0
        self.available_kw = self.nameplate.rated_kw
        self._obeyed = self._heard = Demand()
        self._underway: deque[tuple[float, Demand]] = deque()

    @property
    def weather_driven(self) -> bool:
        return self.nameplate.kind in ("pv", "wind")

    @property
    def curtailed_kw(self) -> float:
        """What the weather would allow, and a cap does not."""
        capped = self.weather_driven and self._obeyed.p_kw is not None
        return max(self.available_kw - self.p_kw, 0.0) if capped else 0.0

    def energise(self, energised: bool, now: datetime) -> None:
        """It trips at once, and comes back along its ramp."""
        self.energised = energised
        self._look_outside(now)
        self.p_kw = self.q_kvar = 0.0

    def settle(self, now: datetime) -> None:
        """Begin in the state that it would have reached by itself."""
        self._look_outside(now)
        self.p_kw = self._target_kw(now)

    def advance(
        self, demand: Demand, clock: FieldClock, step_s: float, extra_delay_s: float
    ) -> float:
        """Run through the step that ends at the clock's time. Returns the energy given, in kWh."""
        at_s = clock.seconds - step_s
        if demand != self._heard and not self.deaf:
            self._heard = demand
            self._underway.append((at_s + self.delay_s + extra_delay_s, demand))
        self._look_outside(clock.now)
        energy_kwh = 0.0
        while self._underway and self._underway[0][0] < clock.seconds:
            due_s, arrived = self._underway.popleft()
            energy_kwh += self._run(clock.now, max(due_s - at_s, 0.0))
            at_s, self._obeyed = max(at_s, due_s), arrived
        return energy_kwh + self._run(clock.now, clock.seconds - at_s)

    def measurement(self) -> Measurement:
        return Measurement(self.p_kw, self.q_kvar, self.soc, self.available_kw)

    @property
    def _is_off(self) -> bool:
        return self.out_of_service or not self.energised

    def _look_outside(self, now: datetime) -> None:
        self.available_kw = 0.0 if self._is_off else self.nameplate.rated_kw
        if self.weather_driven:
            seed = f"{self.seed}/{self.nameplate.id}"
            error = 0.95 * drift(seed, now, 4 * 3600) + 0.3 * drift(f"{seed}/gusts", now, 600)
            true_kw = self.natural_kw(now) * self.weather_factor * (1 + self.forecast_error * error)
            true_kw *= self.light(now) if self.light else 1.0
            self.available_kw = min(max(true_kw, 0.0), self.available_kw)

    def _target_kw(self, now: datetime) -> float:
        wanted_kw, kind = self._obeyed.p_kw, self.nameplate.kind
        own_kw = self.available_kw if self.weather_driven else self.natural_kw(now)
        if self.paused:
            wanted_kw = 0.0
        elif wanted_kw is None:
            wanted_kw = own_kw
        elif self.takes_limit:
            wanted_kw = min(max(own_kw, min(wanted_kw, 0.0)), max(wanted_kw, 0.0))
        low_kw = -self.available_kw if kind in ("battery", "load") else 0.0
        return min(max(wanted_kw, low_kw), 0.0 if kind == "load" else self.available_kw)

    def _run(self, now: datetime, span_s: float) -> float:
        self.q_kvar = 0.0 if self._is_off else self._obeyed.q_kvar or 0.0
        start_kw = min(max(self.p_kw, -self.available_kw), self.available_kw)
        ramp = self.ramp_kw_per_s or self.nameplate.rated_kw / 2
        change_kw = self._target_kw(now) - start_kw
        ramp_s = min(abs(change_kw) / ramp, span_s)
        self.p_kw = start_kw + math.copysign(ramp * ramp_s, change_kw)
        energy_kwh = (self.p_kw * span_s - (self.p_kw - start_kw) * ramp_s / 2) / 3600
        return energy_kwh if self.soc is None else self._draw(energy_kwh)

    def _draw(self, energy_kwh: float) -> float:
        """Take energy from the cells, or put it in, as far as they allow."""
        assert self.soc is not None and self.nameplate.capacity_kwh is not None
        losses = 1 / self.discharge_efficiency if energy_kwh > 0 else self.charge_efficiency
        soc_per_kwh = losses / self.nameplate.capacity_kwh
        wanted, before = self.soc - energy_kwh * soc_per_kwh, self.soc
        self.soc = min(max(wanted, 0.0), 1.0)
        if self.soc != wanted:
            self.p_kw = 0.0
        return (before - self.soc) / soc_per_kwh
