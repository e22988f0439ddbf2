"""Telemetry, setpoints and acknowledgements as JSON."""

import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from leitwarte_adapters.devices import Command, Sample

_EARLIEST = datetime(2000, 1, 1, tzinfo=UTC)  # before this, the device's clock was never set


class DropError(Exception):
    """A message that cannot be used. `cause` is a short label to count it under."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class JsonPath(NamedTuple):
    """A value's place in a device's JSON. The device's number times `scale` is ours."""

    steps: tuple[str | int, ...]
    scale: float

    @classmethod
    def parse(cls, path: str, scale: float = 1.0) -> "JsonPath":
        steps = re.findall(r"\[(\d+)\]|([^.\[\]]+)", path.removeprefix("$"))
        return cls(tuple(int(index) if index else key for index, key in steps), scale)


class Layout(NamedTuple):
    """A topic, and where each field stands in its messages. No paths: the standard fields."""

    topic: str
    paths: Mapping[str, JsonPath]


class _Telemetry(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    time: Annotated[AwareDatetime, Field(strict=False, gt=_EARLIEST)]
    p_kw: float | None = None
    q_kvar: float | None = None
    soc: Annotated[float, Field(ge=0, le=1)] | None = None
    available_kw: float | None = None
    u_pu: float | None = None
    i_a: float | None = None


class Ack(BaseModel):
    model_config = ConfigDict(strict=True)

    id: str
    accepted: bool
    reason: str | None = None


def _dropped(error: ValidationError) -> DropError:
    first = error.errors(include_input=False)[0]
    cause = "non_finite" if first["type"] == "finite_number" else "malformed"
    return DropError(cause, ": ".join([*map(str, first["loc"]), first["msg"]]))


def read_ack(payload: bytes) -> Ack:
    try:
        return Ack.model_validate_json(payload)
    except ValidationError as error:
        raise _dropped(error) from None


def read_telemetry(payload: bytes, paths: Mapping[str, JsonPath], now: datetime) -> Sample:
    """`now` stands in for the time only where the device's own format has none."""
    try:
        if paths:
            found = _Telemetry.model_validate({"time": now} | _pick(payload, paths))
        else:
            found = _Telemetry.model_validate_json(payload)
    except ValidationError as error:
        raise _dropped(error) from None
    return Sample(
        found.time, found.p_kw, found.q_kvar, found.soc, found.available_kw, found.u_pu, found.i_a
    )


def _pick(payload: bytes, paths: Mapping[str, JsonPath]) -> dict[str, Any]:
    try:
        document = json.loads(payload, parse_int=float)
    except (ValueError, RecursionError):
        raise DropError("malformed", "not JSON") from None
    values = {}
    for name, path in paths.items():
        value = document
        try:
            for step in path.steps:
                value = None if isinstance(value, str) else value[step]
        except (LookupError, TypeError):
            value = None
        if isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)?", value):
            value = float(value)  # many gateways quote their numbers
        values[name] = value * path.scale if isinstance(value, float) else value
    return values


def write_setpoint(command: Command, paths: Mapping[str, JsonPath]) -> bytes:
    fields: dict[str, Any] = command._asdict()
    for name in ("time", "expires"):
        fields[name] = fields[name].astimezone(UTC).isoformat().replace("+00:00", "Z")
    if not paths:
        return json.dumps(fields, allow_nan=False).encode()
    fields["ttl_s"] = (command.expires - command.time).total_seconds()
    document = None
    for name, path in paths.items():
        value = fields[name]
        if isinstance(value, float | int) and not isinstance(value, bool):
            value = round(value / path.scale, 6)
            value = int(value) if value == int(value) else value
        document = _placed(document, path.steps, value)
    return json.dumps(document, allow_nan=False).encode()


def _placed(node: Any, steps: tuple[str | int, ...], value: Any) -> Any:
    if not steps:
        return value
    step = steps[0]
    if isinstance(step, int):
        node = node if isinstance(node, list) else []
        node += [None] * (step + 1 - len(node))
        node[step] = _placed(node[step], steps[1:], value)
    else:
        node = node if isinstance(node, dict) else {}
        node[step] = _placed(node.get(step), steps[1:], value)
    return node
