"""Numbers and spans of time, as the evidence behind a claim gives them."""

from datetime import datetime

from leitwarte.model.fields import Json
from leitwarte.model.slots import SLOT, iso, slot_start

MOST_TRADES = 20


def number(value: float | None) -> float | None:
    """Null for what is unknown or unbounded."""
    return None if value is None or value - value else round(float(value), 4) + 0.0


def span(start: datetime, end: datetime) -> Json:
    return {"start": iso(start), "end": iso(end)}


def slot_span(now: datetime) -> Json:
    return span(slot_start(now), slot_start(now) + SLOT)
