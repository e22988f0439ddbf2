"""A wind turbine or a wind farm."""

from leitwarte.assets.renewable import Renewable
from leitwarte.model.capabilities import CallOrder
from leitwarte.model.fields import NonNegative, Positive


class Wind(Renewable):
    weather = "wind"
    call_order = CallOrder.WIND

    hub_height_m: Positive | None = None
    power_curve: tuple[tuple[NonNegative, NonNegative], ...] | None = None


KIND = Wind
