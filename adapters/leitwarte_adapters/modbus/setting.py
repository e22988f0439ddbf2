"""Decide what a control's registers are to hold. Numbers are in the control's own unit."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from leitwarte_adapters.modbus.faults import DeviceError
from leitwarte_adapters.modbus.profile import Control, Role
from leitwarte_adapters.modbus.saved_state import SavedControlState

State = Mapping[Role, float]
"""What a control's registers hold, without those that give no value."""

NO_TIMER = "it has no revert timer, so it keeps its last setpoint"


class Setting(NamedTuple):
    """Register values in the order of writing, and how they fall short of the fallback."""

    state: dict[Role, float]
    caveat: str | None = None


def is_enabled(control: Control, state: State) -> bool:
    if "enable" not in control.registers:
        return state.get("value", control.released) != control.released
    enable = state.get("enable", control.off)
    return enable != control.off if "mirror" in control.registers else enable == control.on


def lasting_value(control: Control, state: State) -> float | None:
    """What the device holds once any timer has run out. None: it runs free."""
    if not is_enabled(control, state):
        return None
    if not state.get("timer"):
        return state.get("value", control.released)
    return state.get("fallback") if state.get("fallback_enable", 1) else None


def take_over(
    control: Control, state: State, saved: SavedControlState | None, full: float
) -> SavedControlState:
    """Our notes in the light of the device's state: what lasts and is not ours is standing."""
    lasting = lasting_value(control, state)
    if saved and (lasting is None or lasting in saved.ours):
        return saved
    # A value that cannot be read is nobody's limit, unless our notes hold a zero for one.
    if saved and "value" not in state and saved.highest != 0:
        return saved
    restore: dict[Role, float | None]
    lowest = highest = None
    if lasting is None:
        restore = {"enable": control.off, "timer": 0, "mode": state.get("mode")}
        restore |= {"value": control.released, "mirror": control.released}
    else:
        restore = {"timer": 0, "mode": state.get("mode"), "value": lasting}
        restore |= {"mirror": state.get("mirror", control.released), "enable": state.get("enable")}
        if "mirror" in control.registers:
            lowest, highest = _window(state)
        elif control.is_cap and lasting < full:
            highest = lasting
    for role in ("fallback", "fallback_enable", "grid_charging"):
        restore[role] = (saved.restore if saved else state).get(role)
    return SavedControlState(
        control=control.name,
        restore={
            role: value
            for role, value in restore.items()
            if value is not None and role in control.registers
        },
        lowest=lowest,
        highest=highest,
    )


def _window(state: State) -> tuple[float | None, float | None]:
    """The limits of a storage window. One that forces power, or has no width, is a target."""
    bits = int(state["enable"])
    charge = state.get("mirror") if bits & 0b01 else None
    discharge = state.get("value") if bits & 0b10 else None
    if min(charge or 0, discharge or 0) < 0 or charge == discharge == 0:
        return None, None
    return None if charge is None else -charge, discharge


def within_limits(control: Control, value: float, saved: SavedControlState, full: float) -> float:
    """The nearest value inside the control's range and the standing limits."""
    if not math.isfinite(value):
        raise DeviceError(f"{value} is no setpoint")
    if control.percent or control.is_cap:
        value = min(max(value, 0 if control.is_cap else -full), full)
    value = value if saved.lowest is None else max(value, saved.lowest)
    return value if saved.highest is None else min(value, saved.highest)


def decide(
    control: Control, value: float, fallback: float | None, lifetime_s: float, full: float
) -> Setting:
    """Hold `value` for `lifetime_s`, then go to `fallback` or as safely near it as possible."""
    revert = _revert(control, value, fallback, math.ceil(lifetime_s), full)
    state = dict(revert.state)
    if value < 0:
        state["grid_charging"] = 1
    state |= {"value": value, "mirror": -value, "mode": control.mode, "enable": control.on}
    return Setting({r: v for r, v in state.items() if r in control.registers}, revert.caveat)


def _revert(
    control: Control, value: float, fallback: float | None, seconds: int, full: float
) -> Setting:
    has = control.registers
    if fallback == value:
        return Setting({"timer": 0})
    if "timer" not in has:
        return Setting({}, NO_TIMER)
    if fallback is None or (control.is_cap and fallback >= full):
        if "fallback_enable" in has or "fallback" not in has:
            return Setting({"fallback_enable": 0, "timer": seconds})
        free = full if control.is_cap and control.released is None else control.released
        if free is not None and math.isfinite(free):
            return Setting({"fallback": free, "timer": seconds})
        caveat = "its revert timer cannot set it free, so it goes to zero"
        return Setting({"fallback": 0, "timer": seconds}, caveat)
    if "fallback" in has:
        return Setting({"fallback": fallback, "fallback_enable": 1, "timer": seconds})
    if control.is_cap:
        caveat = "its revert timer would lift every limit, so it keeps its last one instead"
        return Setting({"timer": 0}, caveat)
    caveat = "its revert timer hands it back to its own control, not to the fallback"
    return Setting({"fallback_enable": 0, "timer": seconds}, caveat)
