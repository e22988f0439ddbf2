"""The example site, with generated series for any days."""

from collections.abc import Callable
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from leitwarte.model.series import Series
from leitwarte.model.slots import SLOT, Floats, Slots, iso
from leitwarte_sim import generated

SITE_FILE = Path(__file__).with_name("site.toml")
GRID_FILE = SITE_FILE.with_name("generated-grid.json")
SERIES_FILES = tuple(
    f"generated-{name}.csv" for name in ("day-ahead", "intraday", "sun", "wind", "demand")
)
ZONE = ZoneInfo("Europe/Berlin")


def write_series(
    folder: Path,
    first: date,
    days: int,
    prices: Series | None = None,
    more_forecast_days: int = 0,
    wind_share: Callable[[datetime], float] = generated.wind_share,
) -> None:
    """Write the example's series. `prices` replaces the day-ahead ones where it has any."""
    last = first + timedelta(days=days - 1)
    start, priced_until = Slots.of_day(first, ZONE).start, Slots.of_day(last, ZONE).end
    slots = Slots.between(start, Slots.of_day(last + timedelta(more_forecast_days), ZONE).end)

    def sampled(value_at: Callable[[datetime], float]) -> Floats:
        return np.array([value_at(start + SLOT / 2) for start in slots])

    day_ahead = sampled(lambda now: generated.day_ahead_eur_per_mwh(now, ZONE))
    if prices is not None:
        day_ahead = Series.of_slots(slots, day_ahead).overlaid_by(prices).slot_means(slots)
    columns = (
        ("EUR/MWh", day_ahead),
        ("EUR/MWh", day_ahead + sampled(generated.intraday_spread_eur_per_mwh)),
        ("kW", 1000 * sampled(lambda now: generated.sun_share(now, ZONE))),
        ("kW", 1000 * sampled(wind_share)),
        ("kW", 1000 * sampled(lambda now: generated.demand_share(now, ZONE))),
    )
    for name, (unit, values) in zip(SERIES_FILES, columns, strict=True):
        points = zip(slots, values, strict=True)
        rows = (f"{iso(at)},{x:.2f}\n" for at, x in points if unit == "kW" or at < priced_until)
        (folder / name).write_text(f"time,value [{unit}]\n" + "".join(rows), "utf-8")
