"""Telemetry, setpoints and acknowledgements as JSON."""

import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from leitwarte_adapters.devices import Command, Sample

_EARLIEST = datetime(2000, 1, 1, tzinfo=UTC)  # before this, the device's clock was never set
_SOC_OVERSHOOT = 0.1  # battery management systems count a little past full and empty
_TIME_FAULTS = {
    "timezone_aware": "it has no UTC offset, so its time zone is unknown",
    "greater_than": "it is before 2000, so the device's clock was never set",
}


class DropError(Exception):
    """A message that cannot be used. `cause` is a short label to count it under."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class UnrelatedError(Exception):
    """A message about something else, on a topic that the device's readings share."""


class JsonPath(NamedTuple):
    """A value's place in a device's JSON. The device's number times `scale` is ours."""

    steps: tuple[str | int, ...]
    scale: float

    @classmethod
    def parse(cls, path: str, scale: float = 1.0) -> "JsonPath":
        steps = re.findall(r"\[(\d+)\]|([^.\[\]]+)", path.removeprefix("$"))
        return cls(tuple(int(index) if index else key for index, key in steps), scale)

    def device_number(self, ours: float) -> float:
        """Whole numbers are written without a fraction."""
        number = round(ours / self.scale, 6)
        return int(number) if number == int(number) else number


class Layout(NamedTuple):
    """A topic, and where each field stands in its messages. No paths: the standard fields."""

    topic: str
    paths: Mapping[str, JsonPath]
    released: Mapping[str, Any] = {}
    """What a setpoint's field holds, in the device's terms, in place of null."""
    released_is_limit: bool = False
    """Whether the released `p_kw` is a bound, and would be wrong as a target."""


class _Telemetry(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    time: Annotated[AwareDatetime, Field(strict=False, gt=_EARLIEST)]
    p_kw: float | None = None
    q_kvar: float | None = None
    soc: Annotated[float, Field(ge=-_SOC_OVERSHOOT, le=1 + _SOC_OVERSHOOT)] | None = None
    available_kw: float | None = None
    u_pu: float | None = None
    i_a: float | None = None


class Ack(BaseModel):
    model_config = ConfigDict(strict=True)

    id: str
    accepted: bool
    reason: str | None = None


def _faults(error: ValidationError) -> dict[str, DropError]:
    """By field; the key is empty for a fault of the whole message."""
    faults = {}
    for each in error.errors(include_input=False):
        name, text = "".join(map(str, each["loc"][:1])), each["msg"]
        if name == "soc" and each["type"].endswith("_than_equal"):
            text = "it lies outside 0 to 1"
        elif name == "time" and each["type"] in _TIME_FAULTS:
            text = _TIME_FAULTS[each["type"]]
        elif each["type"] == "json_invalid":
            text = "not JSON"
        cause = "non_finite" if each["type"] == "finite_number" else "malformed"
        faults[name] = DropError(cause, f"{name}: {text}" if name else text)
    return faults


def read_ack(payload: bytes) -> Ack:
    try:
        return Ack.model_validate_json(payload)
    except ValidationError as error:
        raise next(iter(_faults(error).values())) from None


def read_telemetry(
    payload: bytes, paths: Mapping[str, JsonPath], now: datetime, is_meter: bool
) -> tuple[Sample, str | None]:
    """A reading, and which faulty fields it goes without. It needs a time, and an asset's a power.

    `now` stands in for the time only where the device's own format has none.
    """
    picked = {"time": now} | _pick(payload, paths, is_meter) if paths else None
    faults: dict[str, DropError] = {}
    try:
        found = (
            _Telemetry.model_validate(picked) if picked else _Telemetry.model_validate_json(payload)
        )
    except ValidationError as error:
        faults = _faults(error)
        if fatal := faults.get("") or faults.get("time"):
            raise fatal from None
        fields = (picked or _parsed(payload)).items()
        found = _Telemetry.model_validate({k: v for k, v in fields if k not in faults})
    if found.p_kw is None:
        if not is_meter:
            raise faults.get("p_kw") or DropError("malformed", "p_kw is missing")
        if (found.q_kvar, found.u_pu, found.i_a) == (None, None, None):
            raise next(iter(faults.values()), DropError("malformed", "it holds no value"))
    soc = found.soc and min(max(found.soc, 0.0), 1.0)
    sample = Sample(
        found.time, found.p_kw, found.q_kvar, soc, found.available_kw, found.u_pu, found.i_a
    )
    return sample, "; ".join(map(str, faults.values())) if faults else None


def _parsed(payload: bytes) -> Any:
    try:
        return json.loads(payload, parse_int=float)
    except (ValueError, RecursionError):
        raise DropError("malformed", "not JSON") from None


def _pick(payload: bytes, paths: Mapping[str, JsonPath], is_meter: bool) -> dict[str, Any]:
    document, values = _parsed(payload), {}
    for name, path in paths.items():
        value = document
        try:
            for step in path.steps:
                value = (None if isinstance(value, str) else value)[step]  # type: ignore[index]
        except (LookupError, TypeError):
            continue
        if isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)?", value):
            value = float(value)  # many gateways quote their numbers
        values[name] = value * path.scale if isinstance(value, float) else value
    if "p_kw" not in values and not (is_meter and values.keys() - {"time"}):
        names = ", ".join(name for name in paths if name != "time") if is_meter else "p_kw"
        raise UnrelatedError(f"messages come on its topic, but with nothing at the path of {names}")
    if "time" in paths and "time" not in values:
        raise DropError("malformed", "time is missing")
    return values


def write_setpoint(command: Command, layout: Layout) -> bytes | None:
    """None for a release that the device's own format cannot express.

    Firmware often reads null as 0, so such a format gets its `released` value where it has one.
    """
    fields: dict[str, Any] = command._asdict()
    for name in ("time", "expires"):
        fields[name] = fields[name].astimezone(UTC).isoformat().replace("+00:00", "Z")
    if not layout.paths:
        return json.dumps(fields, allow_nan=False).encode()
    fields["ttl_s"] = (command.expires - command.time).total_seconds()
    fields["is_limit"] |= command.p_kw is None and layout.released_is_limit
    document = None
    for name, path in layout.paths.items():
        value = fields[name]
        if value is None and name in layout.released:
            value = layout.released[name]
        elif value is None and not path.steps:
            return None
        elif isinstance(value, float | int) and not isinstance(value, bool):
            value = path.device_number(value)
        document = _placed(document, path.steps, value)
    is_bare_text = isinstance(document, str)
    return (str(document) if is_bare_text else json.dumps(document, allow_nan=False)).encode()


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
