"""How the site file says where a device is, and what its messages look like."""

from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    Field,
    StrictBool,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from leitwarte.model.fields import Name, Number, SiteFile, Table


def _check_topic(topic: str) -> str:
    if not topic or any(mark in topic for mark in "+#\0"):
        raise ValueError("must be one topic, without '+' or '#'")
    return topic


Topic = Annotated[str, AfterValidator(_check_topic)]


class JsonField(Table):
    """A value's place in a device's JSON. The device's number times `scale` is our number."""

    path: Annotated[str, Field(pattern=r"^(\$|(\$\.?)?([^.\[\]]+|\[\d+\])(\.[^.\[\]]+|\[\d+\])*)$")]
    scale: Number = 1.0

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be zero")
        return scale


class PowerField(JsonField):
    """A setpoint's power. `released` is sent as it stands to release it; "null" stands for null."""

    released: StrictBool | StrictInt | Number | str | None = None


class MessageFormat(Table):
    topic: Topic

    @property
    def fields(self) -> dict[str, JsonField]:
        return {name: value for name, value in self if isinstance(value, JsonField)}


class TelemetryFormat(MessageFormat):
    time: JsonField | None = None
    p_kw: JsonField | None = None
    q_kvar: JsonField | None = None
    soc: JsonField | None = None
    available_kw: JsonField | None = None
    u_pu: JsonField | None = None
    i_a: JsonField | None = None


class SetpointFormat(MessageFormat):
    id: JsonField | None = None
    time: JsonField | None = None
    expires: JsonField | None = None
    ttl_s: JsonField | None = None
    p_kw: PowerField | None = None
    q_kvar: PowerField | None = None
    fallback_kw: PowerField | None = None
    reason: JsonField | None = None
    is_limit: JsonField | None = None

    @model_validator(mode="after")
    def _carries_power(self) -> "SetpointFormat":
        if self.fields and self.p_kw is None:
            raise ValueError("names paths, but none for p_kw")
        return self


class Device(Table):
    """Anything that the daemon reads."""

    id: Name
    link: str = "mqtt"
    register_map: SiteFile | None = Field(None, validate_default=True)
    telemetry: TelemetryFormat | None = None

    @property
    def on_mqtt(self) -> bool:
        return self.link == "mqtt"

    @field_validator("link")
    @classmethod
    def _known_link(cls, link: str, info: ValidationInfo) -> str:
        if link.strip().lower() == "mqtt":
            return "mqtt"
        # The core knows no protocol; whoever loads the site brings the check.
        if check_link := (info.context or {}).get("check_link"):
            check_link(link)
        return link

    @field_validator("register_map")
    @classmethod
    def _map_fits_link(cls, register_map: Any, info: ValidationInfo) -> Any:
        if "link" in info.data:
            needed = info.data["link"].lower().startswith("modbus")
            if needed and register_map is None:
                raise ValueError("is required for a modbus:// link")
            if register_map is not None and not needed:
                raise ValueError("is only for a modbus:// link")
        return register_map

    @field_validator("telemetry", "setpoint", check_fields=False)
    @classmethod
    def _format_fits_link(cls, message_format: Any, info: ValidationInfo) -> Any:
        if message_format is not None and info.data.get("link", "mqtt") != "mqtt":
            raise ValueError('is only for link = "mqtt"')
        return message_format
