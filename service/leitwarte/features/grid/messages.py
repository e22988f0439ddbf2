"""What a grid operator's own system may tell the daemon, by HTTP or MQTT."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from leitwarte.model.phases import Kind

LONGEST_REPORT = timedelta(days=31)

Moment = Annotated[AwareDatetime, Field(strict=False, gt=datetime(2000, 1, 1, tzinfo=UTC))]


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Switching(Message):
    time: Moment | None = None
    closed: dict[str, bool]


class Incidence(Message):
    time: Moment | None = None
    nodes: list[int | str] = Field(min_length=1)
    branches: list[int | str]
    relationships: list[list[bool]]


class Allocation(Message):
    bus: int | str


class StatedBlocks(Message):
    p_up: bool = False
    p_down: bool = False
    q_up: bool = False
    q_down: bool = False


class Report(Message):
    element: str
    kind: Kind
    start: Moment
    end: Moment
    need_kw: Annotated[float, Field(ge=0, le=1e7)] | None = None
    blocks: StatedBlocks | None = None

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        if not timedelta(0) < self.end - self.start <= LONGEST_REPORT:
            raise ValueError(f"end must lie after start, by {LONGEST_REPORT.days} days at most")
        return self
