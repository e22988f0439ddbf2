"""Turns one device's messages into readings, and says why when it cannot."""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta

from leitwarte_adapters.devices import CLOCK_TOLERANCE, DeviceListener
from leitwarte_adapters.mqtt.messages import DropError, JsonPath, UnrelatedError, read_telemetry


class TelemetryReader:
    """The listener hears the cause while messages are unusable, and its end with a good one.

    `field_faults` is shared by a site's readers: by device, what its last reading went without.
    """

    def __init__(
        self,
        device_id: str,
        is_meter: bool,
        paths: Mapping[str, JsonPath],
        listener: DeviceListener,
        now: Callable[[], datetime],
        stale_after: timedelta,
        field_faults: dict[str, str],
    ) -> None:
        self._id, self._is_meter, self._paths = device_id, is_meter, paths
        self._listener, self._now, self._stale_after = listener, now, stale_after
        self._field_faults = field_faults
        self._fault: str | None = None
        self.last_good: datetime | None = None

    def read(self, payload: bytes, retained: bool) -> None:
        """Raises `DropError` for a message that cannot be used."""
        try:
            self._read(payload, retained)
        except UnrelatedError as error:
            # It is no fault, unless nothing else ever comes: then the path may be wrong.
            if self._fault is None and self._has_nothing_fresh(self._now()):
                self.report(str(error))
        except DropError as drop:
            self.report_drop(drop)
            raise

    def report_drop(self, drop: DropError) -> None:
        self.report(f"its messages are dropped: {drop}")

    def report(self, fault: str | None) -> None:
        if fault != self._fault:
            self._fault = fault
            self._listener.on_link(self._id, fault)

    def _read(self, payload: bytes, retained: bool) -> None:
        now = self._now()
        sample, left_out = read_telemetry(payload, self._paths, now, self._is_meter)
        if retained and self._paths and "time" not in self._paths:
            raise DropError("retained", "a retained one has no time, so its age is unknown")
        age = now - sample.time
        if -age > CLOCK_TOLERANCE:
            raise DropError("future", f"its clock is {_roughly(-age)} ahead of the daemon's")
        if left_out:
            self._field_faults[self._id] = left_out
        elif self._field_faults:
            self._field_faults.pop(self._id, None)
        if age <= self._stale_after:
            self.last_good = now
            if self._fault:
                self.report(None)
        elif self._has_nothing_fresh(now):  # else it is only a straggler
            self.report(f"its readings are {_roughly(age)} old: its clock is behind, or they lag")
        self._listener.on_sample(self._id, sample)

    def _has_nothing_fresh(self, now: datetime) -> bool:
        return self.last_good is None or abs(now - self.last_good) > self._stale_after


def _roughly(span: timedelta) -> str:
    """Coarse, so that a fault's text does not change with each message."""
    seconds = span.total_seconds()
    for unit, unit_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 1.9 * unit_s:
            return f"about {seconds / unit_s:.0f} {unit}"
    return f"about {max(round(seconds / 5), 1) * 5} s"
