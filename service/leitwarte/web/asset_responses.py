"""The answers about assets and meters."""

from typing import Literal

from leitwarte.control.command_state import State
from leitwarte.kernel.readings import Quality
from leitwarte.model.settings import Mode
from leitwarte.web.responses import Answer, Powers, Span, Time
from leitwarte.web.site_responses import Hold

HeldBy = Literal["mode", "approval", "emergency_stop", "local_control", "out_of_service"]


class AssetValues(Powers):
    soc: float | None
    available_kw: float | None


class _Device(Answer):
    id: str
    protocol: str
    quality: Quality
    time: Time | None
    fault: str | None
    caveat: str | None


class Meter(Powers, _Device):
    u_pu: float | None
    i_a: float | None


class Setpoint(Powers):
    """The last one sent. `state`, `since` and `detail` say whether it has arrived."""

    id: str
    time: Time
    expires: Time
    is_limit: bool
    fallback_kw: float | None
    reason: str
    state: State
    since: Time
    detail: str | None


class Decision(Powers):
    """What the arbiter has decided, and whether it is `held_back`."""

    reason: str
    held_back: bool


class Override(Span):
    id: str
    asset: str
    p_kw: float
    q_kvar: float | None
    reason: str


class NewOverride(Override):
    """Unless it is `sent`, `held_by` says why."""

    sent: bool
    held_by: HeldBy | None
    mode: Mode


class Asset(AssetValues, _Device):
    """`time` and the values are those of its last reading.

    `range_kw` is the least and the most that it may be asked for. With `is_capped`, the weather
    bounds its power, and a setpoint is a cap.
    """

    kind: str
    rated_kw: float
    range_kw: list[float]
    is_capped: bool
    setpoint: Setpoint | None
    wanted: Decision | None
    override: Override | None
    out_of_service: Hold | None


class Fleet(Answer):
    count: int
    assets: list[Asset]


class StoredReading(Answer):
    """It has the quantities that the device has reported."""

    time: Time
    p_kw: float | None = None
    q_kvar: float | None = None
    soc: float | None = None
    available_kw: float | None = None
    u_pu: float | None = None
    i_a: float | None = None
