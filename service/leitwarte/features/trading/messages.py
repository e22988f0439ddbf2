"""What a transmission operator's gateway sends, by MQTT or HTTP."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated

from pydantic import AwareDatetime, Field

from leitwarte.model.calls import CallKind
from leitwarte.model.fields import Name, NonNegative, Number, Table

CALLS_TOPIC = "reserve/calls"
ANSWERS_TOPIC = "reserve/answers"
FREQUENCY_TOPIC = "reserve/frequency"

Moment = Annotated[
    AwareDatetime, Field(gt=datetime(2000, 1, 1, tzinfo=UTC), lt=datetime(2200, 1, 1, tzinfo=UTC))
]


class CallMessage(Table):
    id: Name
    kind: CallKind
    p_kw: NonNegative
    """Zero ends the calls of its kind."""
    start: Moment | None = None
    end: Moment
    price_eur_per_mwh: Annotated[Decimal, Field(ge=-100_000, le=100_000)] | None = None
    assets: Annotated[tuple[str, ...], Field(min_length=1)] | None = None


class FrequencyMessage(Table):
    time: Moment
    hz: Annotated[Number, Field(ge=45, le=55)]


class OfficialMessage(Table):
    start: Moment
    net_kwh: Annotated[Decimal, Field(ge=-(10**9), le=10**9)]
    premium_eur: Annotated[Decimal, Field(ge=0, le=10**9)] | None = None
