"""A daemon's features and drivers, by the interfaces that they offer each other."""

from leitwarte.features.forecasts.public import forecasting_of
from leitwarte.features.trading.public import trading_of


def trading_in(daemon):
    return trading_of(daemon.features)


def series_in(daemon):
    return forecasting_of(daemon.features).series


def forecasts_in(daemon):
    return forecasting_of(daemon.features).forecasts


def mqtt_in(daemon):
    return daemon.links.drivers["mqtt"].link
