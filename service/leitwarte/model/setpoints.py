"""What functions want of an asset, and what is sent to it."""

import math
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

from leitwarte.model.authority import Authority

UNBOUNDED = (-math.inf, math.inf)


class Rank(IntEnum):
    """The order in which claims narrow an asset's range. A later one cannot undo an earlier one."""

    LIMIT = 1
    GRID_ORDER = 2
    GRID_RELIEF = 3
    OVERRIDE = 4
    RESERVE = 5
    CONTRACT = 6
    SCHEDULE = 7


class Claim(NamedTuple):
    """A range that an asset's power is to stay in. Equal bounds ask for one value.

    With `UNBOUNDED` as its range, it is a claim on reactive power alone.
    """

    asset_id: str
    low_kw: float
    high_kw: float
    reason: str
    authority: Authority
    q_kvar: float | None = None
    lasting_kw: tuple[float, float] | None = None
    """A range that must outlast a loss of control, and so bounds the fallback."""
    preferred_kw: float | None = None
    """Where an asset that follows a target should be, if no claim settles that."""
    range_kvar: tuple[float, float] | None = None
    passive: bool = False
    """It restrains later claims, but is by itself no reason to send a setpoint."""
    wish_kw: float | None = None
    """What it would have asked for, where it has already given way to earlier claims."""
    final: bool = False
    """Later claims change nothing at all, not even reactive power or the fallback."""
    causes: tuple[str, ...] = ()
    """The ids of the violation, call or contracts that it follows from."""


class Decision(NamedTuple):
    """The arbiter's verdict for one asset. A power of None leaves that quantity free."""

    p_kw: float | None
    q_kvar: float | None
    fallback_kw: float | None
    reason: str
    authority: Authority
    is_limit: bool = False
    """Whether `p_kw` is a bound that the asset may stay inside, and no target."""


class Override(NamedTuple):
    """An operator's timed order to one asset."""

    id: int
    asset_id: str
    p_kw: float
    q_kvar: float | None
    start: datetime
    end: datetime
    reason: str
    actor: str = ""

    @property
    def mandate(self) -> str:
        return f"override-{self.id}"

    @property
    def authority(self) -> Authority:
        return Authority(self.mandate)

    @property
    def claim(self) -> Claim:
        reason = f"override: {self.reason}"
        return Claim(self.asset_id, self.p_kw, self.p_kw, reason, self.authority, self.q_kvar)
