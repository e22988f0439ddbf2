"""Set or release one quantity of one device: read, decide, remember, write, read back."""

import asyncio
import math
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from leitwarte_adapters.modbus import setting
from leitwarte_adapters.modbus.connection import Unit
from leitwarte_adapters.modbus.faults import DeviceError, NotWrittenError, RefusedError
from leitwarte_adapters.modbus.profile import Control, Role
from leitwarte_adapters.modbus.registers import ReadPlan, Register, Snapshot
from leitwarte_adapters.modbus.saved_state import ControlStateStore, SavedControlState
from leitwarte_adapters.modbus.setting import State

EXPIRED = "the command expired before it could be written"

_LONGEST_TIMER_S = 28_800  # Some inverters take no more.
_READ_BACK_TOLERANCE = 0.001
_RAMP_DOWN = timedelta(seconds=60)
# Power is set even where the device turns these down.
_DISPENSABLE: tuple[Role, ...] = ("timer", "grid_charging")
_SETTINGS: tuple[Role, ...] = ("mode", "grid_charging", "fallback", "fallback_enable")


class Setpoint(NamedTuple):
    """One quantity of a command, in kW or kvar."""

    value: float
    fallback: float | None
    time: datetime
    expires: datetime


class Outcome(NamedTuple):
    """How a setpoint or a release ended that the device did not turn down."""

    verified: bool = True
    """False if the writes were taken, but reading back cannot show them."""
    caveat: str | None = None
    """Why the device cannot reach the fallback by itself."""


class View(NamedTuple):
    """A control as the device implements it, and what its registers held a moment ago."""

    control: Control
    snapshot: Snapshot

    @property
    def state(self) -> dict[Role, float]:
        values = {role: self.snapshot.value(r) for role, r in self.control.registers.items()}
        return {role: round(value, 9) for role, value in values.items() if value is not None}


async def first_implemented(unit: Unit, controls: Iterable[Control]) -> View | None:
    for control in controls:
        try:
            snapshot = await ReadPlan(control.registers.values()).read(unit)
        except RefusedError:
            if "check" not in control.registers:  # A register map promised these addresses.
                raise
            continue
        if implemented := control.implemented(snapshot):
            return View(implemented, snapshot)
    return None


async def first_rating(unit: Unit, registers: Iterable[Register]) -> float | None:
    for register in registers:
        try:
            if rating := (await ReadPlan([register]).read(unit)).value(register):
                return abs(rating)
        except RefusedError:
            continue
    return None


class Setter:
    """Raises DeviceError whenever the device does not end up holding what was asked."""

    def __init__(
        self,
        unit: Unit,
        store: ControlStateStore,
        rated_kw: float | None,
        now: Callable[[], datetime],
    ) -> None:
        self._unit = unit
        self._store = store
        self._rated_kw = rated_kw
        self._now = now
        self._written: dict[int, bytes] = {}
        self._zero_ignored_since: datetime | None = None

    @property
    def in_control(self) -> bool:
        return self._store.saved is not None or self._store.damaged

    async def set(
        self, controls: Sequence[Control], setpoint: Setpoint, output_kw: float | None
    ) -> Outcome:
        view = await self._view(controls)
        control, full = view.control, self._full(view.control)
        per_kw = await self._per_kw(control, setpoint.value)
        saved = self._take_over(view, (output_kw or 0) * per_kw)
        value = _expressible(view, "value", setpoint.value * per_kw, saved, full)
        fallback = saved.highest if control.is_cap else None
        if setpoint.fallback == setpoint.value:
            fallback = value
        elif setpoint.fallback is not None:
            role: Role = "fallback" if "fallback" in control.registers else "value"
            fallback = _expressible(view, role, setpoint.fallback * per_kw, saved, full)
        lifetime_s = min(
            max((setpoint.expires - setpoint.time).total_seconds(), 1), _LONGEST_TIMER_S
        )
        wanted, caveat = setting.decide(control, value, fallback, lifetime_s, full)
        if self._now() >= setpoint.expires:
            raise NotWrittenError(EXPIRED)
        writes = self._writes(view, wanted)
        if not writes and not self.in_control:
            return Outcome(caveat=caveat)  # The standing limit already does what is asked.
        await self._remember(saved, control, view.state, {**view.state, **wanted})
        held = await self._carry_out(view, writes, wanted, saved)
        if wanted.get("timer") and not held.get("timer"):
            caveat = setting.NO_TIMER
        if held.get("timer") and not wanted.get("timer"):
            caveat = "its revert timer cannot be switched off, so the setpoint will not last"
        return Outcome(_shows(held, wanted), caveat)

    async def release(self, controls: Sequence[Control]) -> Outcome:
        """Undo what we set. The notes are kept until the device shows that it is undone."""
        view = await self._view([c for c in controls if self._saved_for(c)] or controls)
        if saved := self._saved_for(view.control):
            saved = setting.take_over(view.control, view.state, saved, self._full(view.control))
            wanted = {r: v for r, v in saved.restore.items() if r in view.control.registers}
            await self._remember(saved, view.control, view.state, {**view.state, **wanted})
            held = await self._carry_out(view, self._writes(view, wanted), wanted, saved)
            if not _shows(held, wanted):
                return Outcome(verified=False)
        elif self._store.damaged and setting.is_enabled(view.control, view.state):
            raise DeviceError(
                "it holds a setpoint, and the notes that tell whose it is are damaged; "
                "lift it at the device"
            )
        await self._store.keep(None)
        return Outcome()

    async def _view(self, controls: Sequence[Control]) -> View:
        in_use_first = sorted(controls, key=lambda control: not self._saved_for(control))
        if view := await first_implemented(self._unit, in_use_first):
            return view
        raise DeviceError("the device offers no control for it")

    def _saved_for(self, control: Control) -> SavedControlState | None:
        saved = self._store.saved
        return saved if saved and saved.control == control.name else None

    def _full(self, control: Control) -> float:
        return 100 if control.percent else self._rated_kw or math.inf

    async def _per_kw(self, control: Control, value: float) -> float:
        """Read for every command, because an installer can change the reference at any time."""
        if not control.percent:
            return 1.0
        references = (control.negative_references if value < 0 else ()) + control.references
        given_kw = await first_rating(self._unit, references)
        if reference_kw := given_kw or control.reference_kw or self._rated_kw:
            return 100 / reference_kw
        raise DeviceError("the device does not say what 100 % is, and rated_kw is not set")

    def _take_over(self, view: View, output: float) -> SavedControlState:
        """Some inverters show an enabled limit of 0 % until one is written, and run free."""
        control, state = view.control, view.state
        saved, full = self._saved_for(control), self._full(control)
        taken = setting.take_over(control, state, saved, full)
        if saved or not (control.is_cap and taken.highest == 0 and output > 0.02 * full):
            self._zero_ignored_since = None
            return taken
        self._zero_ignored_since = self._zero_ignored_since or self._now()
        if self._now() - self._zero_ignored_since < _RAMP_DOWN:
            raise NotWrittenError("it shows a standing limit of 0 and may be ramping down to it")
        return setting.take_over(control, {**state, "value": full}, None, full)

    async def _remember(
        self, saved: SavedControlState, control: Control, old: State, new: State
    ) -> None:
        """Note all that could last if the writes from `old` to `new` broke off half way."""
        values = {setting.lasting_value(control, state) for state in (old, new)}
        if not new.get("timer") and setting.is_enabled(control, old):
            values.add(old.get("value"))
        ours = frozenset(value for value in values if value is not None)
        await self._store.keep(saved.model_copy(update={"ours": ours}))

    def _writes(self, view: View, wanted: State) -> dict[Role, bytes]:
        """Only a running timer needs refreshing. All else is written when it changes."""
        registers, state = view.control.registers, view.state
        writes: dict[Role, bytes] = {}
        for role, value in wanted.items():
            register = registers[role]
            if role == "timer" and value:
                value = max(value, abs(register.scale))  # It must not round to "never".
            data = register.pack(value, view.snapshot.step(register) or register.scale)
            present = view.snapshot.data(register)
            if register.flash and role not in state:
                present = self._written.get(register.address, present)
            # Devices with a timer take a changed value only when they are enabled anew.
            restart = role == "enable" and "timer" in registers and bool(writes)
            refresh = bool(wanted.get("timer")) and role not in _SETTINGS
            if data != present or ((refresh or restart) and not register.flash):
                writes[role] = data
        if "mirror" in wanted and writes.keys() & {"value", "mirror"}:
            return _with_whole_window(view, writes)
        return writes

    async def _carry_out(
        self, view: View, writes: dict[Role, bytes], wanted: State, saved: SavedControlState
    ) -> State:
        if not writes:
            return view.state
        control = view.control
        for role, data in writes.items():
            try:
                await self._unit.write(control.registers[role].address, data)
                self._written[control.registers[role].address] = data
            except RefusedError:
                if role not in _DISPENSABLE:
                    raise
                await self._remember(saved, control, view.state, {**wanted, "timer": 0})
        held = await self._read_back(control)
        if _mismatch(view, wanted, held):
            await asyncio.sleep(self._unit.patience_s / 10)  # Some devices take a moment.
            held = await self._read_back(control)
        if setting.lasting_value(control, held) != setting.lasting_value(control, wanted):
            await self._remember(saved, control, view.state, held)
        if mismatch := _mismatch(view, wanted, held):
            raise DeviceError(mismatch)
        return held

    async def _read_back(self, control: Control) -> State:
        return View(control, await ReadPlan(control.registers.values()).read(self._unit)).state


def _expressible(
    view: View, role: Role, value: float, saved: SavedControlState, full: float
) -> float:
    """The nearest value that the register can hold and that breaks no limit. Caps round down."""
    control, register = view.control, view.control.registers[role]
    if not math.isfinite(value):
        raise DeviceError(f"{value} is no setpoint")
    if control.percent or control.is_cap:
        value = min(max(value, 0 if control.is_cap else -full), full)
    value = setting.within_standing_limits(value, saved)
    step = view.snapshot.step(register) or register.scale
    if control.is_cap and not register.type.startswith("float"):
        value = math.floor(value / abs(step) + 1e-6) * abs(step)
    return round(register.unpack(register.pack(value, step)) * step, 9)


def _with_whole_window(view: View, writes: dict[Role, bytes]) -> dict[Role, bytes]:
    """Both ends go in one request, because a device refuses a window that is inside out."""
    registers = view.control.registers
    ends: tuple[Role, ...] = ("value", "mirror")
    window = b"".join(writes.get(end) or view.snapshot.data(registers[end]) for end in ends)
    return {
        "value" if role in ends else role: window if role in ends else data
        for role, data in writes.items()
    }


def _shows(held: State, wanted: State) -> bool:
    return all(role in held or role in _DISPENSABLE for role in wanted)


def _mismatch(view: View, wanted: State, held: State) -> str | None:
    before = view.state
    for role, value in wanted.items():
        if role in _DISPENSABLE or (role not in held and role not in before):  # or write-only
            continue
        scale = 100 if view.control.percent else abs(value)
        tolerance = _READ_BACK_TOLERANCE * scale if role in ("value", "mirror", "fallback") else 0
        if abs(held.get(role, math.inf) - value) > tolerance:
            shown = f"{held[role]:g}" if role in held else "nothing"
            return f"wrote {value:g} to {view.control.registers[role].name}, but read back {shown}"
    return None
