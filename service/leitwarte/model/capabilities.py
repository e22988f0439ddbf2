"""The values that an asset's capabilities are stated in. `Asset` lists the capabilities."""

from enum import IntEnum
from typing import Literal, NamedTuple, Protocol

from leitwarte.model.settings import Product

NOTHING_KW = 1e-3

DeviceProfile = Literal["pv", "wind", "biomass", "battery", "load"]
Range = tuple[float, float]
LossCurve = tuple[float, float, float]
"""An inverter's loss as a, b and c of a·s² + b·s + c, all in percent of its rating."""
PUBLISHED_LOSS_CURVE = (0.0003, 0.0176, 0.739)  # Richter (2023)


class CallOrder(IntEnum):
    """Who is called on first, to make up a deviation or to stand in for reserve."""

    STORAGE = 0
    PLANT = 1
    WIND = 2
    SUN = 3
    CONSUMER = 4


class Storage(Protocol):
    """An asset that takes electric energy and gives it back. Charge is a share of capacity."""

    @property
    def id(self) -> str: ...

    @property
    def rated_kw(self) -> float: ...

    @property
    def capacity_kwh(self) -> float: ...

    @property
    def soc(self) -> float:
        """The charge to assume until one is measured."""

    @property
    def soc_min(self) -> float: ...

    @property
    def soc_max(self) -> float: ...

    @property
    def charge_efficiency(self) -> float: ...

    @property
    def discharge_efficiency(self) -> float: ...

    @property
    def cost_eur_per_mwh(self) -> float:
        """Its wear, for each MWh that it gives."""

    @property
    def soc_at_day_end(self) -> float: ...

    @property
    def reserve_products(self) -> tuple[Product, ...]: ...


class HomeStorage(NamedTuple):
    """The part of a plant that is on homes with a battery, which sell only their surplus."""

    share: float
    """Of the plant's rating."""
    load: str
    """The series of those homes' load."""
    load_kw: float | None
    """Scales that series, as a rating scales a forecast."""
