"""Write a control's registers and read them back, taking notes before and after."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from leitwarte_adapters.modbus import setting
from leitwarte_adapters.modbus.connection import Unit
from leitwarte_adapters.modbus.faults import DeviceError, NotWrittenError, RefusedError
from leitwarte_adapters.modbus.profile import Control, Role
from leitwarte_adapters.modbus.saved_state import ControlStateStore, SavedControlState
from leitwarte_adapters.modbus.setting import State
from leitwarte_adapters.modbus.view import View, read_control
from leitwarte_adapters.modbus.write_plan import TimerWatch, plan_writes, requests_for

_READ_BACK_TOLERANCE = 0.001
# Power is set even where the device turns these down.
_DISPENSABLE: tuple[Role, ...] = ("timer", "grid_charging")


class ControlWriter:
    """Brings registers to a wanted state, and remembers what those hold that cannot show it."""

    def __init__(self, unit: Unit, store: ControlStateStore, now: Callable[[], datetime]) -> None:
        self.watch = TimerWatch()
        self._unit = unit
        self._store = store
        self._now = now
        self._written: dict[Role, float] = {}

    def plan(self, view: View, wanted: State, saved: SavedControlState) -> State:
        """The part of `wanted` that has to be written."""
        return plan_writes(view, wanted, saved.written | self._written, self.watch)

    def forget_volatile(self, control: Control) -> None:
        """Stop relying on what was written to registers that are not in flash."""
        in_flash = {role for role, register in control.registers.items() if register.flash}
        self._written = {role: value for role, value in self._written.items() if role in in_flash}

    async def write(
        self, view: View, writes: State, wanted: State, saved: SavedControlState
    ) -> State:
        """Write and read back. Returns what the device shows afterwards and can be believed."""
        control = view.control
        previous = saved.written | self._written
        # Until its answer has come, nobody knows what a register holds.
        self._written = {role: value for role, value in previous.items() if role not in writes}
        states: list[State] = [view.state]  # all in which the writes could break off
        for role, value in wanted.items():
            states.append({**states[-1], role: value})
        if view.stuck:  # It may merely be slow, and come to show our last value after all.
            states.append({**view.state, **previous})
        await self._take_notes(saved, view, states)
        if not writes:
            return view.state
        refused: list[Role] = []
        for role, data in requests_for(view, writes).items():
            try:
                await self._unit.write(control.registers[role].address, data)
                self._written[role] = writes[role]
            except RefusedError:
                if role not in _DISPENSABLE:
                    raise
                refused.append(role)
                states.append({**wanted, "timer": 0})
                await self._take_notes(saved, view, states)
        self.watch.note(wanted, "enable" in writes, self._now())
        after = await self._read_back(view, wanted)
        stuck = {
            role: after.state[role]
            for role in _differing(after, wanted)
            if role not in refused
            and after.shown[role] in (view.shown.get(role), previous.get(role))
        }
        still_stuck = {r: v for r, v in view.stuck.items() if after.shown.get(r) == v}
        after = replace(after, stuck=still_stuck | stuck)
        await self._take_notes(saved, after, [*states, after.state])
        if wrong := [role for role in _differing(after, wanted) if role not in _DISPENSABLE]:
            role, name = wrong[0], control.registers[wrong[0]].name
            raise DeviceError(
                f"wrote {wanted[role]:g} to {name}, but read back {after.state[role]:g}"
            )
        return after.state

    async def _read_back(self, view: View, wanted: State) -> View:
        try:
            after = replace(view, snapshot=await read_control(self._unit, view.control))
            if any(role not in _DISPENSABLE for role in _differing(after, wanted)):
                await asyncio.sleep(self._unit.patience_s / 10)  # Some devices take a moment.
                after = replace(view, snapshot=await read_control(self._unit, view.control))
        except RefusedError as refusal:
            raise NotWrittenError(f"the writes were taken, but {refusal}") from None
        return after

    async def _take_notes(self, saved: SavedControlState, view: View, states: list[State]) -> None:
        registers = view.control.registers
        in_flash = {role for role in registers if registers[role].flash and role not in view.state}
        # A timer that runs out can enable the fallback of a control that was off.
        reverted: list[State] = [{**s, "enable": view.control.on} for s in states if s.get("timer")]
        lasting = (setting.lasting_value(view.control, state) for state in states + reverted)
        notes = {
            "ours": frozenset(value for value in lasting if value is not None),
            "stuck": dict(view.stuck),
            "written": {role: value for role, value in self._written.items() if role in in_flash},
            "released": False,
        }
        await self._store.keep(saved.model_copy(update=notes))


def shows(held: State, wanted: State) -> bool:
    """Whether reading back covers every register that matters."""
    return all(role in held or role in _DISPENSABLE for role in wanted)


def _differing(view: View, wanted: State) -> list[Role]:
    """The registers that can be believed, and hold something else than is wanted."""
    roles = []
    for role, value in wanted.items():
        scale = 100 if view.control.percent else abs(value)
        tolerance = _READ_BACK_TOLERANCE * scale if role in ("value", "mirror", "fallback") else 0
        if abs(view.state.get(role, value) - value) > tolerance:
            roles.append(role)
    return roles
