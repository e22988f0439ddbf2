"""Set or release one quantity of one device: read its control, and decide what it is to hold."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from leitwarte_adapters.modbus import setting
from leitwarte_adapters.modbus.connection import Unit
from leitwarte_adapters.modbus.faults import DeviceError, NotWrittenError
from leitwarte_adapters.modbus.profile import Control, Role
from leitwarte_adapters.modbus.saved_state import ControlStateStore, SavedControlState
from leitwarte_adapters.modbus.view import View, best_implemented, first_rating
from leitwarte_adapters.modbus.writer import ControlWriter, shows

log = logging.getLogger(__name__)

EXPIRED = "the command expired before it could be written"

_LONGEST_TIMER_S = 28_800  # Some inverters take no more.
_RAMP_DOWN = timedelta(seconds=60)
_OUTPUT_NOISE = 0.02  # of full power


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


class Setter:
    """Writes one quantity. Raises DeviceError if the device turns it down or is not reached."""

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
        self._writer = ControlWriter(unit, store, now)
        self._setpoint: Setpoint | None = None
        self._zero_ignored_since: datetime | None = None

    @property
    def in_control(self) -> bool:
        """Whether the device may hold something of ours."""
        return self._store.saved is not None or self._store.damaged

    @property
    def release_was_taken(self) -> bool:
        """Whether the device took our release, though it could not show that."""
        return self._store.saved is not None and self._store.saved.released

    @property
    def timer_check_is_due(self) -> bool:
        return self._setpoint is not None and self._writer.watch.is_due(self._now())

    async def set(
        self, controls: Sequence[Control], setpoint: Setpoint, output_kw: float | None
    ) -> Outcome:
        self._setpoint = None
        view = await self._view(controls)
        self._writer.watch.has_lapsed(view, self._now())
        control, full = view.control, self._full(view.control)
        per_kw = await self._per_kw(control, setpoint.value)
        asked = setpoint.value * per_kw
        output = None if output_kw is None else output_kw * per_kw
        if not self._shows_foreign_zero(view):
            self._zero_ignored_since = None
        elif self._zero_is_unset(control, asked, output):
            view = replace(view, stuck={**view.stuck, "value": 0})
        elif asked > 0:
            return Outcome(verified=False)  # Only the output can tell if that zero holds.
        else:
            log.warning(
                "%s already shows a limit of 0, which a release will keep", self._store.name
            )
        saved = setting.take_over(control, view.state, self._saved_for(control), full)
        value = view.nearest("value", setting.within_limits(control, asked, saved, full))
        fallback = saved.highest if control.is_cap else None
        if setpoint.fallback == setpoint.value:
            fallback = value
        elif setpoint.fallback is not None:
            fallback = setting.within_limits(control, setpoint.fallback * per_kw, saved, full)
            role: Role = "fallback" if "fallback" in control.registers else "value"
            fallback = view.nearest(role, fallback)
        lifetime_s = min(
            max((setpoint.expires - setpoint.time).total_seconds(), 1), _LONGEST_TIMER_S
        )
        wanted, caveat = setting.decide(control, value, fallback, lifetime_s, full)
        if self._now() >= setpoint.expires:
            raise NotWrittenError(EXPIRED)
        if control.is_cap and (output or 0) > value + _OUTPUT_NOISE * full:
            self._writer.forget_volatile(control)  # It may have restarted, and lost what we wrote.
        writes = self._writer.plan(view, wanted, saved)
        if not writes and not self.in_control:
            return Outcome(caveat=caveat)  # The standing limit already does what is asked.
        held = await self._writer.write(view, writes, wanted, saved)
        if control.reenable is None and "enable" in held:
            self._setpoint = setpoint
        if wanted.get("timer") and not held.get("timer"):
            caveat = setting.NO_TIMER
        if held.get("timer") and not wanted.get("timer"):
            caveat = "its revert timer cannot be switched off, so the setpoint will not last"
        return Outcome(shows(held, wanted), caveat)

    async def check_timer(self, controls: Sequence[Control], output_kw: float | None) -> None:
        """Write the setpoint again if the device's timer has run out in spite of a refresh."""
        setpoint = self._setpoint
        if setpoint and self._writer.watch.has_lapsed(await self._view(controls), self._now()):
            log.warning("%s reverted early; add reenable=1 to its link", self._store.name)
            await self.set(controls, setpoint._replace(time=self._now()), output_kw)

    async def release(self, controls: Sequence[Control]) -> Outcome:
        """Undo what we set. The notes are kept until the device shows that it is undone."""
        self._setpoint = None
        view = await self._view(controls)
        control = view.control
        if saved := self._saved_for(control):
            if self._shows_foreign_zero(view) and control.zero_may_be_unset:
                view = replace(view, stuck={**view.stuck, "value": 0})
            saved = setting.take_over(control, view.state, saved, self._full(control))
            wanted = {r: v for r, v in saved.restore.items() if r in control.registers}
            if "value" not in view.shown and wanted.get("enable") == control.off:
                # Once disabled, a write-only value is of no effect. The point may not even exist.
                wanted = {r: v for r, v in wanted.items() if r not in ("value", "mirror")}
            writes = self._writer.plan(view, wanted, saved)
            held = await self._writer.write(view, writes, wanted, saved)
            shows_off = held.get("enable") == wanted.get("enable") == control.off
            if not (shows_off or shows(held, wanted)) and self._store.saved:
                await self._store.keep(self._store.saved.model_copy(update={"released": True}))
                return Outcome(verified=False)
        elif self._store.damaged and setting.is_enabled(control, view.state):
            raise DeviceError(
                "it holds a setpoint, and the notes that tell whose it is are damaged; "
                "lift it at the device"
            )
        await self._store.keep(None)
        self._writer.forget_volatile(control)
        return Outcome()

    async def _view(self, controls: Sequence[Control]) -> View:
        """The control that we have set, or else the best one."""
        in_use = [control for control in controls if self._saved_for(control)]
        view = await best_implemented(self._unit, in_use or controls)
        if view is None:
            raise DeviceError("the device offers no control for it")
        saved = self._saved_for(view.control)
        stuck = saved.stuck if saved else {}
        return replace(view, stuck={r: v for r, v in stuck.items() if view.shown.get(r) == v})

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

    def _shows_foreign_zero(self, view: View) -> bool:
        """Whether the device shows a lasting cap of 0 that would count as a standing limit."""
        control = view.control
        if not control.is_cap or view.state.get("value") != 0:
            return False
        saved = self._saved_for(control)
        return setting.take_over(control, view.state, saved, self._full(control)).highest == 0

    def _zero_is_unset(self, control: Control, asked: float, output: float | None) -> bool:
        """Whether a shown cap of 0 is void: some inverters show it until a cap is written."""
        if output is None or output <= _OUTPUT_NOISE * self._full(control):
            self._zero_ignored_since = None
            return control.zero_may_be_unset and (output is None or asked <= 0)
        self._zero_ignored_since = self._zero_ignored_since or self._now()
        long_ignored = self._now() - self._zero_ignored_since >= _RAMP_DOWN
        if control.zero_may_be_unset or long_ignored or asked <= output + 1e-6:
            return True
        raise NotWrittenError("it shows a standing limit of 0 and may be ramping down to it")
