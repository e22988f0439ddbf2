"""A site's simulated devices, stepped together."""

import asyncio
import logging
import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from leitwarte_sim import habits
from leitwarte_sim.clock import FieldClock, RealTime
from leitwarte_sim.device import Demand, Measurement, Port
from leitwarte_sim.mqtt_hub import MqttHub
from leitwarte_sim.mqtt_port import MqttPort
from leitwarte_sim.plant import Plant
from leitwarte_sim.replay import Recording, ReplayMode
from leitwarte_sim.sensor import Sensor
from leitwarte_sim.surprises import Surprises

if TYPE_CHECKING:
    from leitwarte_sim.grid.physics import GridPhysics

log = logging.getLogger(__name__)

_SLOT_S = 900
_METER_KV = 20
_REAL_STEP_S = 0.2
_UNKNOWN = Measurement(math.nan, math.nan)


@dataclass
class Device:
    """A plant behind its sensors and its port. With no plant, it is a meter."""

    id: str
    port: Port
    sensor: Sensor
    plant: Plant | None = None
    link_delay_s: float = 0.0
    reverts: bool = True
    """If false, it keeps its last setpoint for ever."""

    def __post_init__(self) -> None:
        self.verbatim: Recording | None = None
        """What it shows, whatever its plant would do."""
        self.shown: Measurement | None = None
        """The last reading that it has offered."""
        self._recording: Recording | None = None
        self._silenced_by: set[str] = set()
        self._underway: deque[tuple[float, Measurement]] = deque()
        self._demand, self._writes = Demand(), 0

    def demand(self) -> Demand:
        if self.reverts or self.port.writes != self._writes:
            self._demand, self._writes = self.port.demand(), self.port.writes
        return self._demand

    def instruct_plant(self) -> None:
        """Tell the plant how to take its demand, by the last setpoint and by the habits."""
        assert self.plant is not None
        own = self.port.habits
        is_limit = isinstance(self.port, MqttPort) and self.port.is_limit
        self.plant.takes_limit = habits.SETPOINT_IS_LIMIT in own or (
            is_limit and habits.SETPOINT_IS_TARGET not in own
        )
        self.plant.paused = habits.CARS_PAUSE in own

    def silence(self, cause: str, holds: bool) -> None:
        """It can be reached again once the last cause is gone."""
        if holds != (cause in self._silenced_by):
            self._silenced_by ^= {cause}
            self.port.reachable = not self._silenced_by

    def replay(self, recording: Recording, mode: ReplayMode, now: datetime) -> None:
        """Either way, it is silent where the recording is."""
        self._recording = recording
        if mode == "readings":
            self.verbatim, self.sensor.noise = recording, 0.0
        elif (plant := self.plant) and recording:
            plant.forecast_error = 0.0
            if plant.weather_driven:
                plant.natural_kw = recording.weather_kw
            elif plant.soc is None:
                plant.natural_kw = lambda moment: recording.at(moment).p_kw
            elif (soc := recording.at(now).soc) is not None:
                plant.soc = soc

    def report(self, truth: Measurement, clock: FieldClock) -> None:
        now_s = clock.seconds
        if self._recording is not None:
            self.silence("gap", self._recording.is_silent(clock.now))
        self._underway.append((now_s, self.sensor.read(truth)))
        while self._underway and self._underway[0][0] + self.link_delay_s <= now_s:
            measured_s, self.shown = self._underway.popleft()
            if isinstance(self.port, MqttPort):
                self.port.lag_s = now_s - measured_s
            self.port.show(self.shown)


class Field:
    def __init__(
        self,
        clock: FieldClock,
        devices: Sequence[Device],
        hub: MqttHub,
        grid: "GridPhysics | None" = None,
        surprises: Surprises | None = None,
    ) -> None:
        self.clock, self.hub, self.grid = clock, hub, grid
        self.surprises = surprises or Surprises()
        self.devices = {device.id: device for device in devices}
        self.plants = {device.id: device.plant for device in devices if device.plant}
        self.energy_kwh: dict[datetime, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        """What each plant truly gave, by the start of the quarter-hour."""
        self.given_kwh = dict.fromkeys(self.plants, 0.0)
        """Each plant's injection so far, without what it has drawn."""
        self.curtailed_kwh = dict.fromkeys(self.plants, 0.0)
        self.violation_s = 0.0
        """How long the grid has been beyond a limit. Each report counts until the next."""
        self.real_kva: dict[str, complex] = {}
        """What assets that are not simulated give into the simulated grid."""
        self.settle()

    def settle(self) -> None:
        for key, plant in self.plants.items():
            self.devices[key].instruct_plant()
            plant.settle(self.clock.now)
        self._solve_grid()

    @property
    def net_kw(self) -> float:
        return sum(self.truth(self.devices[key]).p_kw for key in self.plants)

    def advance(self, step_s: float) -> None:
        middle_s = self.clock.now.timestamp() + step_s / 2
        slot = self.energy_kwh[datetime.fromtimestamp(middle_s // _SLOT_S * _SLOT_S, UTC)]
        demands = {key: self.devices[key].demand() for key in self.plants}
        self.clock.advance(step_s)
        if self.grid and self.grid.extremes and self.grid.extremes.violated:
            self.violation_s += step_s
        for key, plant in self.plants.items():
            device = self.devices[key]
            if device.verbatim is None:
                device.instruct_plant()
                energy_kwh = plant.advance(demands[key], self.clock, step_s, device.link_delay_s)
            else:
                energy_kwh = self.truth(device).p_kw * step_s / 3600
            slot[key] += energy_kwh
            self.given_kwh[key] += max(energy_kwh, 0.0)
            if plant.curtailed_kw:
                self.curtailed_kwh[key] += max(plant.available_kw * step_s / 3600 - energy_kwh, 0)

    def truth(self, device: Device) -> Measurement:
        if device.verbatim is not None:
            return device.verbatim.at(self.clock.now)
        grid = self.grid
        if device.plant:
            bus = grid.asset_buses.get(device.id) if grid else None
            u_pu = grid.u_pu(bus) if grid and bus is not None else None
            return device.plant.measurement()._replace(u_pu=u_pu)
        if grid and device.id in grid.meter_places:
            return grid.measurement(grid.meter_places[device.id]) or _UNKNOWN
        p_kw, q_kvar = self.net_kw, sum(plant.q_kvar for plant in self.plants.values())
        i_a = math.hypot(p_kw, q_kvar) / (math.sqrt(3) * _METER_KV)
        return Measurement(p_kw, q_kvar, u_pu=1.0, i_a=i_a)

    def report(self) -> None:
        """Every device takes a reading, and offers it on its port."""
        self._solve_grid()
        for device in self.devices.values():
            device.report(self.truth(device), self.clock)

    def _solve_grid(self) -> None:
        """Plants on a dead bus trip and fall silent. Without a solution, so do the meters."""
        if (grid := self.grid) is None:
            return
        powers_kva = {key: self._power_kva(key) for key in self.plants}
        fault_before = grid.fault
        grid.solve(self.clock.now, self.real_kva | powers_kva)
        if grid.fault and not fault_before:
            log.error("The simulated grid's meters fall silent, as %s.", grid.fault)
        for key in grid.meter_places.keys() & self.devices.keys():
            self.devices[key].silence("no solution", grid.fault is not None)
        for key in () if grid.fault else grid.asset_buses.keys() & self.plants.keys():
            dead = grid.is_dead(grid.asset_buses[key])
            self.devices[key].silence("dead bus", dead)
            if self.plants[key].energised == dead:
                self.plants[key].energise(not dead, self.clock.now)

    def _power_kva(self, key: str) -> complex:
        recording = self.devices[key].verbatim
        now = self.plants[key].measurement() if recording is None else recording.at(self.clock.now)
        return now.power_kva

    async def run_in_real_time(self, report_every_s: float) -> None:
        real_time, reported_s = RealTime(self.clock), -math.inf
        while True:
            self.advance(real_time.catch_up())
            if self.clock.seconds - reported_s >= report_every_s - _REAL_STEP_S / 2:
                reported_s = self.clock.seconds
                await self.hub.connect()
                self.report()
            await self.hub.publish()
            while len(self.energy_kwh) > 200:  # it may run for months
                del self.energy_kwh[min(self.energy_kwh)]
            await asyncio.sleep(min(_REAL_STEP_S, report_every_s))
