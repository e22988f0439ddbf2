"""What a reading says about whether a device holds a setpoint, where no answer does."""

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from leitwarte.model.assets import Asset
from leitwarte.model.readings import Reading

# As shares of the rating.
TOLERANCE = 0.05
"""How far a device that obeys may be off its setpoint."""
RESOLUTION = 0.01
"""Setpoints that lie closer together count as one."""


class Demand(NamedTuple):
    """What a device is to hold. A power of None leaves that quantity free."""

    p_kw: float | None = None
    q_kvar: float | None = None
    fallback_kw: float | None = None
    is_limit: bool = False


class Alternative(NamedTuple):
    """What a device holds instead, if the setpoint has not arrived."""

    demand: Demand | None
    """None is unknown, as after a restart."""
    has_settled: bool = True
    """Whether the device has had the time to show it."""


class Verdict(Enum):
    CONFIRMS = "it fits the setpoint, and none of the alternatives"
    AGREES = "it fits the setpoint, but would also if that had not arrived"
    DOUBTS = "it fits the setpoint, but stands just where an earlier limit would hold it"
    CONTRADICTS = "it does not fit the setpoint"


def excess_kw(asset: Asset, p_kw: float, setpoint_kw: float, is_limit: bool) -> float:
    """How far a power lies above its setpoint; below is negative. Inside a limit is zero."""
    error_kw = p_kw - setpoint_kw
    if not is_limit:
        return error_kw
    return min(error_kw, 0.0) if asset.is_consumer else max(error_kw, 0.0)


def miss_kw(asset: Asset, demand: Demand, reading: Reading) -> float:
    """The larger of the active and the reactive power's distance from the demand."""
    missed_kw = 0.0
    if demand.p_kw is not None and reading.p_kw is not None:
        missed_kw = abs(excess_kw(asset, reading.p_kw, demand.p_kw, demand.is_limit))
    if demand.q_kvar is not None and reading.q_kvar is not None:
        missed_kw = max(missed_kw, abs(reading.q_kvar - demand.q_kvar))
    return missed_kw


def judge_reading(
    asset: Asset,
    wanted: Demand,
    alternatives: Iterable[Alternative],
    reading: Reading,
    has_moved: bool,
) -> Verdict:
    """`has_moved` says that the device was off the setpoint when, or since, that was sent."""
    missed_kw, step_kw = miss_kw(asset, wanted, reading), RESOLUTION * asset.rated_kw
    if missed_kw > TOLERANCE * asset.rated_kw:
        return Verdict.CONTRADICTS
    is_pinned, verdict = _is_pinned(asset, wanted, reading, has_moved), Verdict.CONFIRMS
    for other, has_settled in alternatives:
        if (cap_kw := _tighter_limit_kw(asset, wanted, other, reading)) is not None:
            if reading.available_kw is None or asset.is_consumer:
                return Verdict.DOUBTS
            if reading.available_kw > cap_kw + TOLERANCE * asset.rated_kw:
                return Verdict.CONTRADICTS
        if other is None:
            is_ruled_out = is_pinned or _runs_at_full_power(asset, wanted, reading)
        elif _look_alike(wanted, other, step_kw):
            is_ruled_out = not apart(wanted.fallback_kw, other.fallback_kw, step_kw)
        else:
            fits_worse = miss_kw(asset, other, reading) > missed_kw + step_kw / 2
            is_ruled_out = is_pinned or (fits_worse and has_settled)
        if not is_ruled_out:
            verdict = Verdict.AGREES
    return verdict


def apart(one: float | None, other: float | None, band: float) -> bool:
    """Whether two setpoints differ by more than the band. None differs from every number."""
    if one is None or other is None:
        return one is not other
    return abs(one - other) > band


def _look_alike(one: Demand, other: Demand, step_kw: float) -> bool:
    return not (apart(one.p_kw, other.p_kw, step_kw) or apart(one.q_kvar, other.q_kvar, step_kw))


def _is_pinned(asset: Asset, wanted: Demand, reading: Reading, has_moved: bool) -> bool:
    """Whether the device stands at the setpoint, where it would not be by itself."""
    band_kw = TOLERANCE * asset.rated_kw
    pairs = ((wanted.p_kw, reading.p_kw), (wanted.q_kvar, reading.q_kvar))
    if any(asked is not None and apart(asked, shown, band_kw) for asked, shown in pairs):
        return False
    is_cap = wanted.is_limit and not asset.is_consumer
    if is_cap and wanted.p_kw is not None and reading.available_kw is not None:
        return reading.available_kw > wanted.p_kw + band_kw
    # A cloud or a car may stop anywhere near a limit, but hardly just at it.
    is_just_there = wanted.p_kw is None or not apart(
        wanted.p_kw, reading.p_kw, RESOLUTION * asset.rated_kw
    )
    return has_moved and (is_just_there or not wanted.is_limit)


def _tighter_limit_kw(
    asset: Asset, wanted: Demand, other: Demand | None, reading: Reading
) -> float | None:
    """The other's limit, if the device stands at it though it may go further. Unknown is a stop."""
    other = other or Demand(0.0, is_limit=wanted.is_limit)
    if not other.is_limit or other.p_kw is None:
        return None
    may_go_further = wanted.p_kw is None or (
        wanted.is_limit and abs(wanted.p_kw) > abs(other.p_kw) + RESOLUTION * asset.rated_kw
    )
    stands_there = not apart(other.p_kw, reading.p_kw, RESOLUTION * asset.rated_kw)
    return other.p_kw if may_go_further and stands_there else None


def _runs_at_full_power(asset: Asset, wanted: Demand, reading: Reading) -> bool:
    is_full = abs(reading.p_kw or 0.0) >= (1 - TOLERANCE) * asset.rated_kw
    return is_full and wanted.is_limit and wanted.p_kw is None and wanted.q_kvar is None
