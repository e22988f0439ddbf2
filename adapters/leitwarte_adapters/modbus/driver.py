"""One device: find out what it is, read it, and carry out its commands."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from leitwarte_adapters.devices import Command, DeviceListener, Sample
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.modbus.connection import Connection, Unit
from leitwarte_adapters.modbus.faults import (
    DeviceError,
    LayoutError,
    LinkError,
    NotWrittenError,
    RefusedError,
)
from leitwarte_adapters.modbus.link import Link
from leitwarte_adapters.modbus.profile import Profile, Quantity
from leitwarte_adapters.modbus.register_map import RegisterMap
from leitwarte_adapters.modbus.saved_state import ControlStateStore
from leitwarte_adapters.modbus.setter import EXPIRED, Outcome, Setpoint, Setter
from leitwarte_adapters.modbus.sunspec import BASES, Model, find_models
from leitwarte_adapters.modbus.sunspec_profile import meters_in, sunspec_profile

log = logging.getLogger(__name__)

KINDS = ("pv", "wind", "biomass", "battery", "load", "meter")

_RECENT_SILENCE_S = 60  # For this long, a device that fails is tried in every cycle.
_BACK_OFF_S = 8
_FULL_WAIT_EVERY_S = 30
_BLANK_FRAMES_FOR_FAULT = 3
_QUANTITIES: dict[Quantity, str] = {"p_kw": "active power", "q_kvar": "reactive power"}


@dataclass(frozen=True)
class ModbusDevice:
    """An asset or a meter. `nominal_v` is line to line, or a single-phase device's own."""

    id: str
    kind: str
    link: Link
    rated_kw: float | None
    register_map: RegisterMap | None = None
    nominal_v: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise BadInputError(f"{self.id}: the kind must be one of {', '.join(KINDS)}")
        if self.link.protocol == "modbus" and self.register_map is None:
            raise BadInputError(f"{self.id}: a modbus:// link needs a register map")
        if self.link.protocol == "sunspec" and self.register_map is not None:
            raise BadInputError(f"{self.id}: a register map goes with modbus://, not sunspec://")


@dataclass(frozen=True)
class DriverContext:
    """What all drivers of a fleet share."""

    listener: DeviceListener
    now: Callable[[], datetime]
    elapsed_s: Callable[[], float]
    memory_dir: Path | None


class Driver:
    """Tells the listener of every outcome; a device's fault never leaves it as an exception."""

    def __init__(
        self, device: ModbusDevice, connection: Connection, context: DriverContext
    ) -> None:
        self.device = device
        self._context = context
        self._unit = Unit(connection, device.link.unit)
        self._profile: Profile | None = None
        self._discovering = asyncio.Lock()
        self._failures = 0
        self._failing_since_s = self._failed_at_s = self._waited_in_full_at_s = 0.0
        self._owed_a_command = False
        self._base: int | None = None
        self._faulty = False
        self._blank_frames = 0
        self._warned_of_meters = False
        self._output_kw: float | None = None
        self._caveats: dict[Quantity, str | None] = {}
        self._setters = {
            quantity: Setter(
                self._unit,
                ControlStateStore(context.memory_dir, device.id, quantity),
                device.rated_kw,
                context.now,
            )
            for quantity in _QUANTITIES
        }

    @property
    def failing(self) -> bool:
        """Whether the last poll or command did not get through."""
        return self._failures > 0

    @property
    def backing_off(self) -> bool:
        """Whether to skip a poll: the device has long been failing, and is owed no command."""
        if not self.failing or self._owed_a_command:
            return False
        now_s = self._context.elapsed_s()
        return self._failing_since_s + _RECENT_SILENCE_S < now_s < self._failed_at_s + _BACK_OFF_S

    async def poll(self) -> None:
        try:
            sample = await self._read()
        except DeviceError as error:
            self._note_failure(error)
            self._report_link(str(error))
            return
        self._note_success()
        self._blank_frames = 0 if sample else self._blank_frames + 1
        if sample is None:
            if self._blank_frames >= _BLANK_FRAMES_FOR_FAULT:
                self._report_link("it sends nothing but zeros; its data logger may have lost it")
            return
        needed = sample[1:] if self.device.kind == "meter" else (sample.p_kw,)
        if all(value is None for value in needed):
            self._report_link("it answers but gives no power reading; it may be asleep")
        else:
            self._report_link(None)
            self._context.listener.on_sample(self.device.id, sample)

    async def _read(self) -> Sample | None:
        """The device's readings, or None for a frame of zeros."""
        profile = self._profile or await self._discover()
        snapshot = await profile.poll.read(self._unit)
        if profile.is_blank(snapshot):
            return None
        sample = profile.sample(snapshot, self._context.now(), self.device.nominal_v)
        self._output_kw = sample.p_kw
        return sample

    @property
    def timer_check_is_due(self) -> bool:
        return not self.failing and any(s.timer_check_is_due for s in self._setters.values())

    async def check_timers(self) -> None:
        """Put back a setpoint whose revert timer has run out although it was refreshed."""
        for quantity, setter in self._setters.items():
            if setter.timer_check_is_due and self._profile:
                with suppress(DeviceError):  # The next poll or refresh reports it.
                    await setter.check_timer(self._profile.controls[quantity], self._output_kw)

    async def carry_out(self, command: Command) -> None:
        """Write a command, and tell the listener exactly one outcome."""
        listener, device_id = self._context.listener, self.device.id
        caveat = self._caveat()
        verified, refusals, loss = False, list[str](), None
        try:
            verified, refusals = await self._apply(command)
        except (LinkError, LayoutError) as error:
            self._note_failure(error)
            loss = str(error)
        except NotWrittenError as error:
            loss = str(error)
        except Exception as error:
            log.exception("command %s to %s failed", command.id, device_id)
            loss = f"unexpected {type(error).__name__} in the driver"
        self._owed_a_command = loss is not None
        if self._caveat() != caveat:
            listener.on_caveat(device_id, self._caveat())
        if loss is not None:
            listener.on_lost(device_id, command.id, self._placed(loss))
        elif refusals:
            listener.on_answer(device_id, command.id, self._placed("; ".join(refusals)))
        elif verified:
            listener.on_answer(device_id, command.id, None)
        else:
            listener.on_unverified(device_id, command.id)

    async def _apply(self, command: Command) -> tuple[bool, list[str]]:
        """Whether reading back showed all of the command, and what the device turned down."""
        if self._context.now() >= command.expires:
            raise NotWrittenError(EXPIRED)
        verified, refusals = True, []
        for quantity, name in _QUANTITIES.items():
            try:
                verified &= (await self._apply_quantity(quantity, command)).verified
            except (LinkError, LayoutError, NotWrittenError):
                raise
            except DeviceError as error:
                refusals.append(f"{name}: {error}")
        return verified, refusals

    async def _apply_quantity(self, quantity: Quantity, command: Command) -> Outcome:
        setter = self._setters[quantity]
        value: float | None = getattr(command, quantity)
        # An unverified release is repeated for a whole release, not with each other setpoint.
        sets_other = command.p_kw is not None or command.q_kvar is not None
        if value is None and (not setter.in_control or (sets_other and setter.release_was_taken)):
            self._caveats[quantity] = None
            return Outcome()
        controls = (self._profile or await self._discover()).controls.get(quantity, ())
        if value is None:
            outcome = await setter.release(controls)
            self._caveats[quantity] = None
            return outcome
        if self._output_kw is None and quantity == "p_kw":
            with suppress(RefusedError):
                await self._read()  # Only the output tells whether a shown limit is in force.
        fallback = command.fallback_kw if quantity == "p_kw" else None
        setpoint = Setpoint(value, fallback, command.time, command.expires)
        outcome = await setter.set(controls, setpoint, self._output_kw)
        # A setpoint held for good leaves the caveat, or it would flap whenever a battery rests.
        if outcome.caveat or fallback != value:
            self._caveats[quantity] = outcome.caveat
        return outcome

    async def _discover(self) -> Profile:
        device, link = self.device, self.device.link
        async with self._discovering:
            if self._profile is None and device.register_map:
                await device.register_map.verify(self._unit)
                self._profile = device.register_map.profile(device.kind)
            elif self._profile is None:
                models = await find_models(self._unit, self._bases())
                self._base = models[0].address - 2 if models else None
                self._profile = await sunspec_profile(self._unit, models, device.kind, link)
                self._warn_of_several_meters(models)
            return self._profile

    def _warn_of_several_meters(self, models: list[Model]) -> None:
        device, count = self.device, len(meters_in(models))
        is_open = device.kind == "meter" and device.link.meter is None
        if is_open and count > 1 and not self._warned_of_meters:
            self._warned_of_meters = True
            advice = f"it has {count} meters and the first is read; choose with meter=N in the link"
            log.warning("%s at %s", device.id, self._placed(advice))

    def _bases(self) -> tuple[int, ...]:
        """Where to look for the SunSpec marker, in order."""
        if self.device.link.base is not None:
            return (self.device.link.base,)
        # Some devices stay silent at an unmapped address, so each try starts elsewhere.
        first = self._failures % len(BASES) if self._base is None else BASES.index(self._base)
        return BASES[first:] + BASES[:first]

    def _note_success(self) -> None:
        self._failures = 0
        self._unit.hurry(False)

    def _note_failure(self, error: DeviceError) -> None:
        self._failed_at_s = now_s = self._context.elapsed_s()
        if not self.failing:
            self._failing_since_s = self._waited_in_full_at_s = now_s
        self._failures += 1
        self._output_kw = None
        if not isinstance(error, LinkError) or now_s > self._failing_since_s + _RECENT_SILENCE_S:
            self._profile = None  # What comes back may be another device, or other firmware.
        # A long wait holds up the neighbours and the next try, but the device may have got slow.
        in_full = now_s >= self._waited_in_full_at_s + _FULL_WAIT_EVERY_S
        if in_full:
            self._waited_in_full_at_s = now_s
        self._unit.hurry(not in_full)

    def _report_link(self, fault: str | None) -> None:
        if self._faulty != (fault is not None):
            self._faulty = fault is not None
            self._context.listener.on_link(self.device.id, fault and self._placed(fault))

    def _caveat(self) -> str | None:
        caveats = (f"{_QUANTITIES[q]}: {text}" for q, text in sorted(self._caveats.items()) if text)
        return "; ".join(caveats) or None

    def _placed(self, text: str) -> str:
        return f"{self.device.link.endpoint} unit {self.device.link.unit}: {text}"
