"""Which registers of a control have to be written, so that none is worn without need."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from leitwarte_adapters.modbus.profile import Role
from leitwarte_adapters.modbus.setting import State, is_enabled
from leitwarte_adapters.modbus.view import View

_TIMER_ACCURACY = timedelta(seconds=3)


class TimerWatch:
    """Finds out whether a revert timer restarts without the enable register being written.

    No register tells. So the control is watched around the time at which the timer from the
    last enabling would run out. If it reverts then, each later refresh enables it anew.
    """

    def __init__(self) -> None:
        self.needs_enable: bool | None = None
        """None until it is known."""
        self._end_by_enable: datetime | None = None
        self._end_by_refresh: datetime | None = None
        self._value: float | None = None

    @property
    def enabled_by_us(self) -> bool:
        return self._end_by_enable is not None

    def note(self, wanted: State, enabled_anew: bool, now: datetime) -> None:
        """Note writes that the device has taken."""
        seconds = wanted.get("timer")
        self._value = wanted.get("value")
        self._end_by_refresh = now + timedelta(seconds=seconds) if seconds else None
        if enabled_anew or not seconds:
            self._end_by_enable = self._end_by_refresh

    def is_due(self, now: datetime) -> bool:
        """Whether a look at the control could settle the question."""
        if self.needs_enable is not None or not self._end_by_enable or not self._end_by_refresh:
            return False
        return self._end_by_enable - _TIMER_ACCURACY <= now < self._end_by_refresh - _TIMER_ACCURACY

    def has_lapsed(self, view: View, now: datetime) -> bool:
        """Whether the setpoint has ended before its time. The answer is learnt from."""
        if not self.is_due(now) or self._end_by_enable is None or "enable" not in view.state:
            return False
        value = view.state.get("value", self._value)
        if not is_enabled(view.control, view.state) or value != self._value:
            self.needs_enable = True
        elif now > self._end_by_enable + _TIMER_ACCURACY:
            self.needs_enable = False
        return bool(self.needs_enable)


def plan_writes(
    view: View, wanted: State, written: Mapping[Role, float], watch: TimerWatch
) -> State:
    """The part of `wanted` to write, in order: what differs, and what keeps a timer running.

    `written` stands in for the registers that cannot show what they hold.
    """
    control, registers = view.control, view.control.registers
    again: set[Role] = {"timer", "value"} if wanted.get("timer") else set()
    changed = {role for role, value in wanted.items() if not _holds(view, role, value, written)}
    if "timer" in registers and wanted.get("enable") != control.off:
        # Many devices with a timer take a changed value only when they are enabled anew.
        if any(role in view.state or wanted[role] != written.get(role) for role in changed):
            again.add("enable")
        if wanted.get("timer") and _refresh_needs_enable(view, watch):
            again.add("enable")
    # A register that already shows the value may be stuck, or may never have been written.
    is_stop = control.is_cap and wanted.get("value") == 0
    if (changed or is_stop) and written.get("value") != wanted.get("value"):
        again.add("value")
    roles = changed | {role for role in again & wanted.keys() if not registers[role].flash}
    if "mirror" in wanted and roles & {"value", "mirror"}:
        roles |= {"value", "mirror"}
    return {role: value for role, value in wanted.items() if role in roles}


def _holds(view: View, role: Role, value: float, written: Mapping[Role, float]) -> bool:
    register = view.control.registers[role]
    if role in view.state:
        return _pack(view, role, value) == view.snapshot.data(register)
    spared = register.flash or (role == "enable" and view.control.is_cap)
    return spared and written.get(role) == value


def _refresh_needs_enable(view: View, watch: TimerWatch) -> bool:
    if view.control.reenable is not None:
        return view.control.reenable
    cannot_watch = "enable" not in view.state or not watch.enabled_by_us
    return cannot_watch or bool(watch.needs_enable)


def requests_for(view: View, writes: State) -> dict[Role, bytes]:
    """The data of each write request, by the role at which it starts."""
    requests = {role: _pack(view, role, value) for role, value in writes.items()}
    if "mirror" in requests:  # Both ends at once: a device refuses a window that is inside out.
        requests["value"] += requests.pop("mirror")
    return requests


def _pack(view: View, role: Role, value: float) -> bytes:
    register = view.control.registers[role]
    if role == "timer" and value:
        value = max(value, abs(register.scale))  # It must not round to "never".
    return register.pack(value, view.step(role))
