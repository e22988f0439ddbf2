"""Spreads a change of power over assets."""

from collections.abc import Sequence
from dataclasses import dataclass

BATCH = 50  # a small change moves few assets, so that a large fleet is not flooded with setpoints


@dataclass(slots=True)
class Mover:
    """An asset's power as it is being worked out, and how far it may go."""

    asset_id: str
    p_kw: float
    low_kw: float
    high_kw: float
    wish_kw: float | None = None
    """Where it would start from, if that lies outside of this range."""


def shift(movers: Sequence[Mover], change_kw: float, stop_at_zero: bool = False) -> float:
    """Move assets by `change_kw` in all, each in proportion to its room. Returns what is left."""
    for first in range(0, len(movers), BATCH):
        if abs(change_kw) < 1e-6:
            return 0.0
        batch = movers[first : first + BATCH]
        rooms_kw = [_room_kw(mover, change_kw > 0, stop_at_zero) for mover in batch]
        if total_kw := sum(rooms_kw):
            share = min(change_kw / total_kw, 1.0)
            for mover, room_kw in zip(batch, rooms_kw, strict=True):
                mover.p_kw += share * room_kw
            change_kw -= share * total_kw
    return change_kw


def _room_kw(mover: Mover, up: bool, stop_at_zero: bool) -> float:
    if up:
        return max((min(mover.high_kw, 0.0) if stop_at_zero else mover.high_kw) - mover.p_kw, 0.0)
    return min((max(mover.low_kw, 0.0) if stop_at_zero else mover.low_kw) - mover.p_kw, 0.0)
