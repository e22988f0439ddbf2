"""What befalls simulated devices: their weather, their sensors, their links."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator, model_validator

from leitwarte_sim import habits, modbus
from leitwarte_sim.bench.events.base import Lasting, Undo, changed, device_faults
from leitwarte_sim.bench.setup import DeviceFacts, Setup
from leitwarte_sim.bench.stage import Stage
from leitwarte_sim.bench.tables import Positive, PositiveSpan, Share, Span, suggestion
from leitwarte_sim.field import Device
from leitwarte_sim.sensor import Lie

Change = tuple[object, str, Any]

_SWITCHES = {
    "outage": ("plant", "out_of_service", True),
    "deaf_device": ("plant", "deaf", True),
    "refusing_device": ("port", "refusing", True),
    "lost_writes": ("port", "losing_writes", True),
    "frozen_sensor": ("sensor", "frozen", True),
    "wrong_sign": ("sensor", "wrong_sign", True),
    "duplicate_messages": ("port", "duplicating", True),
    "reordered_messages": ("port", "reordering", True),
}
_OF_PLANTS = ("outage", "deaf_device", "slow_device", "forecast_error", "cloud_front")


class DeviceEvent(Lasting):
    """Without `device`, it befalls every simulated device that it can."""

    device: str | None = None

    only_for: ClassVar[tuple[str, ...]] = ()

    def targets(self, setup: Setup) -> list[str]:
        if self.device is not None:
            return [self.device]
        return [key for key, facts in setup.devices.items() if not self._unfit(facts)]

    def claims(self, setup: Setup) -> set[str]:
        return {f"{self.kind} of {key}" for key in self.targets(setup)}

    def faults(self, setup: Setup) -> Iterator[str]:
        if self.kind in _OF_PLANTS and setup.head.replay == "readings":
            yield 'kind: would not change what is replayed; use replay = "conditions"'
        if self.device is not None:
            yield from device_faults(self.device, setup, self._unfit)
        elif not self.targets(setup):
            yield "kind: the site has no simulated device that this can befall"

    async def begin(self, stage: Stage) -> Undo:
        devices = self.devices(stage)
        return changed(*(change for each in devices for change in self.changes(each, stage)))

    def devices(self, stage: Stage) -> list[Device]:
        return [stage.rig.field.devices[key] for key in self.targets(stage.setup)]

    def changes(self, device: Device, stage: Stage) -> list[Change]:
        """For an event that only sets attributes."""
        raise NotImplementedError

    def _unfit(self, facts: DeviceFacts) -> str | None:
        if facts.real:
            return "is real, so the bench cannot do this to it"
        if self.only_for and facts.kind not in self.only_for:
            return f"is not {' or '.join(self.only_for)}"
        if facts.kind == "meter" and self.kind in (*_OF_PLANTS, "refusing_device", "lost_writes"):
            return "is a meter"
        if self.kind.endswith("_messages") and not facts.on_mqtt:
            return "is not on MQTT"
        return None


class Switch(DeviceEvent):
    kind: Literal[
        "outage",
        "deaf_device",
        "refusing_device",
        "lost_writes",
        "frozen_sensor",
        "wrong_sign",
        "duplicate_messages",
        "reordered_messages",
    ]

    def changes(self, device: Device, stage: Stage) -> list[Change]:
        part, name, value = _SWITCHES[self.kind]
        return [(getattr(device, part), name, value)]


class LinkLoss(DeviceEvent):
    kind: Literal["link_loss"]

    async def begin(self, stage: Stage) -> Undo:
        async def cut(holds: bool) -> None:
            for device in self.devices(stage):
                device.silence(self.kind, holds)

        await cut(True)
        return lambda: cut(False)


class Habit(DeviceEvent):
    """A device has one of the habits of real ones. It may have several at once."""

    kind: Literal["habit"]
    habit: str

    @field_validator("habit")
    @classmethod
    def _known(cls, habit: str) -> str:
        known = (*habits.PLANT_HABITS, *habits.MQTT_HABITS, *modbus.HABITS)
        if habit not in known:
            raise ValueError(f"there is no habit {habit!r}{suggestion(habit, known)}")
        return habit

    def claims(self, setup: Setup) -> set[str]:
        return {f"{self.habit} of {key}" for key in self.targets(setup)}

    async def begin(self, stage: Stage) -> Undo:
        taking_up = [each for each in self.devices(stage) if self.habit not in each.port.habits]
        for device in taking_up:
            device.port.habits.add(self.habit)

        async def end() -> None:
            for device in taking_up:
                device.port.habits.remove(self.habit)

        return end

    def _unfit(self, facts: DeviceFacts) -> str | None:
        if self.habit in habits.MQTT_HABITS and not facts.on_mqtt:
            return "is not on MQTT"
        if self.habit in modbus.HABITS and facts.on_mqtt:
            return "is not on Modbus"
        if self.habit in habits.PLANT_HABITS and facts.kind != "load":
            return "is not a load"
        if self.habit == habits.CHARGE_ABOVE_FULL and facts.kind != "battery":
            return "is not a battery"
        return super()._unfit(facts)


class LyingSensor(DeviceEvent):
    """It shows these quantities times `factor`, plus `offset`."""

    kind: Literal["lying_sensor"]
    quantities: list[Literal["p_kw", "q_kvar", "u_pu", "i_a"]] = Field(["p_kw"], min_length=1)
    factor: float = 1.0
    offset: float = 0.0

    @model_validator(mode="after")
    def _lies(self) -> "LyingSensor":
        if (self.factor, self.offset) == (1, 0):
            raise ValueError("needs factor or offset")
        return self

    def claims(self, setup: Setup) -> set[str]:
        return {f"{name} of {key}" for key in self.targets(setup) for name in self.quantities}

    async def begin(self, stage: Stage) -> Undo:
        lie = Lie(frozenset(self.quantities), self.factor, self.offset)
        for device in self.devices(stage):
            device.sensor.lies.append(lie)

        async def end() -> None:
            for device in self.devices(stage):
                device.sensor.lies.remove(lie)

        return end


class NoisySensor(DeviceEvent):
    kind: Literal["noisy_sensor"]
    noise: Share = 0.05

    def changes(self, device: Device, stage: Stage) -> list[Change]:
        return [(device.sensor, "noise", self.noise)]


class SlowDevice(DeviceEvent):
    kind: Literal["slow_device"]
    delay: Span
    ramp_kw_per_s: Positive | None = None

    def changes(self, device: Device, stage: Stage) -> list[Change]:
        ramp = [(device.plant, "ramp_kw_per_s", self.ramp_kw_per_s)] if self.ramp_kw_per_s else []
        return [(device.plant, "delay_s", self.delay), *ramp]


class LinkDelay(DeviceEvent):
    kind: Literal["link_delay"]
    delay: PositiveSpan

    def changes(self, device: Device, stage: Stage) -> list[Change]:
        return [(device, "link_delay_s", self.delay)]


class ForecastError(DeviceEvent):
    kind: Literal["forecast_error"]
    factor: float = Field(ge=0, le=100)

    only_for = ("pv", "wind")

    def changes(self, device: Device, stage: Stage) -> list[Change]:
        return [(device.plant, "weather_factor", self.factor)]


class CloudFront(DeviceEvent):
    kind: Literal["cloud_front"]
    factor: Share = 0.2
    over: PositiveSpan = 60.0

    only_for = ("pv",)

    def changes(self, device: Device, stage: Stage) -> list[Change]:
        arrival = stage.rig.field.clock.now

        def light(now: datetime) -> float:
            covered = min(max((now - arrival).total_seconds() / self.over, 0.0), 1.0)
            return 1 - covered * (1 - self.factor)

        return [(device.plant, "light", light)]
