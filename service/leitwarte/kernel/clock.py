"""Where the daemon's time comes from."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Protocol


class Clock(Protocol):
    def now(self) -> datetime:
        """The time of day in UTC. It can jump."""

    def elapsed_s(self) -> float:
        """Seconds from an arbitrary start. It never jumps."""


class WallClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def elapsed_s(self) -> float:
        return time.monotonic()


@dataclass
class SteppedClock:
    """Stands still until it is set."""

    time: datetime
    seconds: float = 0.0

    def now(self) -> datetime:
        return self.time

    def elapsed_s(self) -> float:
        return self.seconds


class JumpDetector:
    """Notices when the time of day moves differently from the elapsed time."""

    _TOLERANCE_S = 5.0

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._offset_s = self._present_offset_s()

    def jump_s(self) -> float:
        """How far the clock has jumped since the last call; zero if it has not."""
        before_s, self._offset_s = self._offset_s, self._present_offset_s()
        jump_s = self._offset_s - before_s
        return jump_s if abs(jump_s) > self._TOLERANCE_S else 0.0

    def _present_offset_s(self) -> float:
        return self._clock.now().timestamp() - self._clock.elapsed_s()
