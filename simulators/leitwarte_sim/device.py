"""What a simulated plant and its protocol front end exchange. Positive power is injection."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

Kind = Literal["pv", "wind", "biomass", "battery", "load", "meter"]


@dataclass(frozen=True)
class Nameplate:
    """What a device says about itself."""

    id: str
    kind: Kind
    rated_kw: float
    capacity_kwh: float | None = None


class Measurement(NamedTuple):
    """What the device's sensors show."""

    p_kw: float
    q_kvar: float = 0.0
    soc: float | None = None
    available_kw: float | None = None
    u_pu: float | None = None
    i_a: float | None = None

    @property
    def power_kva(self) -> complex:
        """For a power flow, which can do nothing with a part that is missing."""
        return complex(*(0.0 if math.isnan(x) else x for x in (self.p_kw, self.q_kvar)))

    @classmethod
    def of(cls, reading: Mapping[str, Any]) -> "Measurement":
        """From a reading's fields. A power that it lacks is NaN."""
        given = {name: reading[name] for name in cls._fields if reading.get(name) is not None}
        return cls(**{"p_kw": math.nan, "q_kvar": math.nan, **given})


class Demand(NamedTuple):
    """What the controller asks for: a cap for PV and wind, else a target. None is no demand."""

    p_kw: float | None = None
    q_kvar: float | None = None


class Port(Protocol):
    """The side of a device that faces the network."""

    writes: int
    """How many commands or register writes have reached it, taken or not."""

    refusing: bool
    """While true, it answers every write with a refusal."""

    reachable: bool
    """While false, nothing gets through in either direction."""

    losing_writes: bool
    """While true, writes vanish on their way to it, and its readings still get out."""

    habits: set[str]
    """How it departs from the usual device: see `habits` and `modbus.habits`."""

    def show(self, measurement: Measurement) -> None:
        """Make this the reading that the controller gets."""

    def demand(self) -> Demand:
        """What is asked of the plant now, after any revert timer has run out."""
