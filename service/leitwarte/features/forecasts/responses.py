"""The answers about series, forecasts and price estimates."""

from datetime import date
from typing import Literal

from leitwarte.forecast.prices import Method
from leitwarte.web.responses import Answer, Starting, Time


class SeriesTaken(Answer):
    series: str
    points: int


class SeriesArrival(Answer):
    series: str
    source: str
    issued: Time
    end: Time


class FirmShare(Answer):
    reliability_percent: float
    share: float
    measured: bool


class Forecast(Answer):
    """`rated_kw` is the rating of the measured plants. A series without providers is `as given`.

    `weights` are by provider, fitted on the day `fitted_on` to `trained_slots`. The errors are for
    each provider and for the series itself as it was used, all on the same `scored_slots`.
    """

    series: str
    rated_kw: float | None
    method: Literal["least squares", "mean", "as given"]
    weights: dict[str, float]
    fitted_on: date | None
    trained_slots: int
    scored_slots: int
    rmse_kw: dict[str, float | None]
    nrmse_percent: dict[str, float | None]
    firm_shares: list[FirmShare]


class EstimatedSlot(Starting):
    price: float | None
    deviation: float | None
    worth: float | None


class PriceEstimate(Answer):
    method: Method
    slots: list[EstimatedSlot]


class PriceEstimates(Answer):
    """`estimates` are by series."""

    day: date
    estimates: dict[str, PriceEstimate]
