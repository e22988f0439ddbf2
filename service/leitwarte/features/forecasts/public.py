"""What other features may use of the series and forecasts."""

from leitwarte.features.forecasts.live import Forecasting
from leitwarte.features.forecasts.series import KEEPS, SeriesStore
from leitwarte.kernel.parts import LiveParts

__all__ = ["KEEPS", "SeriesStore", "forecasting_of", "series_of"]


def forecasting_of(features: LiveParts) -> Forecasting:
    part = features.get("forecasts")
    assert isinstance(part, Forecasting)
    return part


def series_of(features: LiveParts) -> SeriesStore:
    return forecasting_of(features).series
