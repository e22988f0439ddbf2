"""What every device protocol delivers and accepts. Positive power is injection into the grid."""

from datetime import datetime, timedelta
from typing import NamedTuple, Protocol

CLOCK_TOLERANCE = timedelta(seconds=5)
"""How far a device's clock may run ahead of ours."""


class Sample(NamedTuple):
    """One reading of an asset or a meter. None means that the device did not give the value."""

    time: datetime
    p_kw: float | None = None
    q_kvar: float | None = None
    soc: float | None = None
    available_kw: float | None = None
    u_pu: float | None = None
    i_a: float | None = None


class Command(NamedTuple):
    """A setpoint on its way to a device.

    `p_kw` is a target, or with `is_limit` a bound that the device may stay inside, which for PV
    and wind it always is. None releases that quantity.
    From `expires` on, the device is to hold `fallback_kw`, or run free if that is None.
    """

    id: str
    time: datetime
    expires: datetime
    p_kw: float | None
    q_kvar: float | None
    fallback_kw: float | None
    reason: str
    is_limit: bool = False


class DeviceListener(Protocol):
    """Hears from a protocol adapter, on the event loop. No method may block."""

    def on_sample(self, device_id: str, sample: Sample) -> None:
        """A reading has arrived. An asset's sample always has `p_kw`."""

    def on_answer(self, device_id: str, command_id: str, refusal: str | None) -> None:
        """The device holds a command (`refusal` is None), or turned it down for that cause."""

    def on_lost(self, device_id: str, command_id: str, cause: str) -> None:
        """A command may not have reached the device. The adapter does not repeat it."""

    def on_unverified(self, device_id: str, command_id: str) -> None:
        """The device took the writes but cannot show what it holds: only its power can tell."""

    def on_link(self, device_id: str, fault: str | None) -> None:
        """The device can no longer be read, or can again (`fault` is None). Sent on change."""

    def on_caveat(self, device_id: str, caveat: str | None) -> None:
        """The device cannot reach its fallback by itself, and why. Sent on change."""
