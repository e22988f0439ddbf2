"""What the plants could really give: as recorded, or with a generated forecast error."""

import zlib
from dataclasses import replace

import numpy as np

from leitwarte.forecast.outlook import Outlook
from leitwarte.model.errors import InputError
from leitwarte.model.plan import Plan
from leitwarte.model.site import Site
from leitwarte.model.slots import Floats
from leitwarte.planning.assembly import gap_in
from leitwarte.studies.backtest.inputs import DayInputs

GENERATED_ERROR = 0.07


def actual_name(site: Site, forecast: str) -> str | None:
    """The series that records what came of a forecast."""
    return name if (name := f"{forecast}_actual") in site.series else None


def actual_kw(site: Site, inputs: DayInputs, plan: Plan) -> dict[str, Floats]:
    """By asset, as positive powers. A load without a record takes its forecast."""
    found: dict[str, Floats] = {}
    for forecast, users in site.users_of.items():
        if name := actual_name(site, forecast):
            outlook = _recorded(site, inputs, forecast, name)
            found |= {asset.id: outlook.forecast_kw(asset) for asset in users}
            continue
        # The draws depend on series and day alone, so every concept meets the same weather.
        draws = np.random.default_rng([zlib.crc32(forecast.encode()), inputs.day.toordinal()])
        factor = 1 + draws.uniform(-GENERATED_ERROR, GENERATED_ERROR, inputs.slots.count)
        for plant in (asset for asset in users if asset.weather):
            forecast_kw = plan.available_kw[plan.rows[plant.id]]
            found[plant.id] = np.minimum(forecast_kw * factor, plant.range_kw[1])
    return found


def _recorded(site: Site, inputs: DayInputs, forecast: str, name: str) -> Outlook:
    """The site's view of the day, with the record in the place of the forecast."""
    if (missing := np.isnan(inputs.of(name))).any():
        raise InputError(gap_in(site, name, "value", inputs.slots.describe(missing, site.zone)))
    capacity_kw = site.series[name].capacity_kw or site.series[forecast].capacity_kw
    settings = site.series[name].model_copy(update={"capacity_kw": capacity_kw})
    series = inputs.series()
    recorded = replace(site, series={**site.series, forecast: settings})
    return Outlook(recorded, series | {forecast: series[name]}, inputs.slots)
