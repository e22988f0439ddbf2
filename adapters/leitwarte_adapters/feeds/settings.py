"""What a feed needs to know."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import isfinite

from leitwarte_adapters.files import Parse, ReadOptions, parse_series


@dataclass(frozen=True)
class PvPlant:
    """`rated_kw` is the inverters' limit, `peak_kw` the modules' rating (the same, if None)."""

    latitude: float
    longitude: float
    rated_kw: float
    tilt_deg: float = 30.0
    azimuth_deg: float = 180.0  # clockwise from north
    peak_kw: float | None = None

    def faults(self) -> list[str]:
        return [
            *_common_faults(self),
            *_outside("tilt_deg", self.tilt_deg, 0, 90),
            *_outside("azimuth_deg (east is 90, south 180)", self.azimuth_deg, 0, 360),
            *([] if self.peak_kw is None else _not_positive("peak_kw", self.peak_kw)),
        ]


@dataclass(frozen=True)
class WindPlant:
    """`power_curve` holds (m/s, kW) for the whole plant. Without it, a generic one is scaled."""

    latitude: float
    longitude: float
    rated_kw: float
    hub_height_m: float = 100.0
    power_curve: Sequence[tuple[float, float]] | None = None

    def faults(self) -> list[str]:
        return [
            *_common_faults(self),
            *_outside("hub_height_m", self.hub_height_m, 5, 300),
            *([] if self.power_curve is None else _curve_faults(self.power_curve, self.rated_kw)),
        ]


@dataclass(frozen=True)
class FeedSettings:
    """`base_url` replaces the provider's address. `parse` reads the answers that are series."""

    zone: str = "DE-LU"
    token: str | None = field(default=None, repr=False)
    base_url: str | None = field(default=None, repr=False)
    options: ReadOptions = field(default_factory=ReadOptions)
    plant: PvPlant | WindPlant | None = None
    parse: Parse = field(default=parse_series, repr=False)


def _common_faults(plant: PvPlant | WindPlant) -> list[str]:
    return [
        *_outside("latitude", plant.latitude, -90, 90),
        *_outside("longitude", plant.longitude, -180, 180),
        *_not_positive("rated_kw", plant.rated_kw),
    ]


def _outside(name: str, value: float, lowest: float, highest: float) -> list[str]:
    if lowest <= value <= highest:
        return []
    return [f"{name} must be from {lowest} to {highest}, not {value:g}"]


def _not_positive(name: str, value: float) -> list[str]:
    return [] if value > 0 and isfinite(value) else [f"{name} must be above 0, not {value:g}"]


def _curve_faults(curve: Sequence[tuple[float, float]], rated_kw: float) -> list[str]:
    if len(curve) < 2 or any(len(point) != 2 for point in curve):
        return ["power_curve needs at least two pairs of m/s and kW"]
    if not all(isfinite(number) and number >= 0 for point in curve for number in point):
        return ["power_curve must hold no negative or non-finite number"]
    if any(later[0] <= earlier[0] for earlier, later in pairwise(curve)):
        return ["the wind speeds of power_curve must rise"]
    highest_kw = max(power_kw for _, power_kw in curve)
    if not 0.6 * rated_kw <= highest_kw <= 10 * rated_kw:
        return [
            f"power_curve reaches {highest_kw:g} kW, but rated_kw is {rated_kw:g}: "
            "give the curve in kW, for all turbines of the plant together"
        ]
    return []
