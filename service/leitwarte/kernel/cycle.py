"""What one cycle finds and decides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from leitwarte.control.arbiter import Arbiter
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.setpoints import Decision


@dataclass(frozen=True)
class Cycle:
    """The devices' readings at one moment, and what can be counted on."""

    snapshot: Snapshot
    fleet: FleetState
    expected_kw: Mapping[str, float]
    """What the forecasts say of this moment, by asset."""

    @property
    def time(self) -> datetime:
        return self.fleet.time


@dataclass
class LastCycle:
    """The outcome of the last cycle that has reached the gate."""

    fleet: FleetState
    wanted: Arbiter
    """All claims."""
    allowed: Arbiter
    """Only the claims that mode and interlocks let out."""
    decisions: Mapping[str, Decision] = field(default_factory=dict)
    """From all claims."""
    has_run: bool = False


@dataclass
class CycleStats:
    count: int = 0
    overruns: int = 0
    total_s: float = 0.0
    last_s: float = 0.0
    ended_s: float | None = None
    """On the clock's elapsed time."""

    def count_cycle(self, took_s: float, ended_s: float) -> None:
        self.count, self.total_s = self.count + 1, self.total_s + took_s
        self.last_s, self.ended_s = took_s, ended_s
