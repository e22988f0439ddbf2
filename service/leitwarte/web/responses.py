"""What all response models share.

A route names its model as `response_model`, which publishes it in `/openapi.json` and the manual.
It then returns a finished `Response`, so no answer is validated on the event loop: the tests
do that. A field with a default is a key that an answer may lack.
"""

from typing import Annotated, Any

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

Time = AwareDatetime
DecimalText = Annotated[
    str, Field(pattern=r"^-?\d+(\.\d+)?$", json_schema_extra={"format": "decimal"})
]


def _allow_later_keys(schema: dict[str, Any]) -> None:
    """A later release may add keys, so a client made from the schema must not refuse them."""
    if schema.get("additionalProperties") is False:
        del schema["additionalProperties"]


class Answer(BaseModel):
    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, defer_build=True, json_schema_extra=_allow_later_keys
    )


def media(*types: str, status: int = 200) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that answers with something other than JSON."""
    return {status: {"content": {each: {} for each in types}}}


class Error(Answer):
    """`detail` names place and cause. A market's refusal also has a `reason`, for programs."""

    detail: str
    reason: str | None = None


class Starting(Answer):
    start: Time


class Span(Starting):
    end: Time


class Texts(Answer):
    """In English and in German."""

    en: str
    de: str


class Powers(Answer):
    p_kw: float | None
    q_kvar: float | None


class Blocks(Answer):
    """The changes of power that are forbidden. Up is more injection."""

    p_up: bool
    p_down: bool
    q_up: bool
    q_down: bool


class Need(Starting):
    need_kw: float


class GeneralLimits(Answer):
    max_loading_percent: float
    min_u_pu: float
    max_u_pu: float
