"""A generated example of the merit order: three coupled zones. None of it is real data."""

import tomllib
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from leitwarte.features.forecasts.fleet_table import read_fleet
from leitwarte.forecast.merit_order import MeritOrder
from leitwarte.model.forecast_settings import MeritOrderSettings
from leitwarte.model.series import Series
from leitwarte.model.slots import Floats, Slots, iso

FILES = ("site.toml", "generated-fleet.csv", "generated-series.csv")
FIRST_DAY, LAST_DAY = date(2026, 6, 1), date(2026, 6, 28)

_ZONE = ZoneInfo("Europe/Berlin")
# Count, MW of each, cheapest and dearest EUR/MWh, outage rate, must-run share
_TYPES = {
    "waste": (10, 100, 0, 5, 0.05, 1.0),
    "lignite": (20, 600, 70, 90, 0.12, 0.3),
    "coal": (25, 500, 85, 110, 0.12, 0.1),
    "gas": (120, 250, 80, 150, 0.08, 0.05),
    "oil": (30, 100, 180, 260, 0.1, 0.0),
}
_PEAK_MW = {
    "home": (60_000, 45_000, 40_000),
    "west": (14_000, 8000, 6000),
    "east": (18_000, 6000, 8000),
}
_MERIT_ORDER = """\
[merit_order]
fleet = "generated-fleet.csv"
zone = "home"
surplus = [[0.1, 0], [0.25, -20], [1, -100]]

[merit_order.zones.home]
load = "home_load"
renewables = ["home_wind", "home_pv"]
export_mw = { west = 3000, east = 1500 }

[merit_order.zones.west]
load = "west_load"
renewables = ["west_wind", "west_pv"]
like = "home"
capacity_mw = { gas = 14000, coal = 3000 }
export_mw = { home = 3000 }

[merit_order.zones.east]
load = "east_load"
renewables = ["east_wind", "east_pv"]
like = "home"
capacity_mw = { lignite = 8000, coal = 12000, gas = 3000 }
export_mw = { home = 2000 }
"""


def write(folder: Path) -> None:
    """Its "published" prices are the model's own, after each forecast has erred by some percent."""
    random = np.random.default_rng(1)
    slots = Slots.between(Slots.of_day(FIRST_DAY, _ZONE).start, Slots.of_day(LAST_DAY, _ZONE).end)
    site_file, fleet_file, series_file = (folder / name for name in FILES)
    folder.mkdir(parents=True, exist_ok=True)
    fleet_file.write_text(_fleet(random), "utf-8")
    forecasts_mw = _forecasts_mw(random, slots)
    outcomes = {
        name: Series.of_slots(slots, 1000 * mw * (1 + 0.04 * _slow_noise(random, slots)))
        for name, mw in forecasts_mw.items()
    }
    table = tomllib.loads(_MERIT_ORDER)["merit_order"]
    settings = MeritOrderSettings.model_validate(table, context={"folder": folder})
    columns = {"day_ahead": MeritOrder(settings, read_fleet(settings)).prices(outcomes, slots)}
    columns |= forecasts_mw
    titles = [f"{name} [{'MW' if name in forecasts_mw else 'EUR/MWh'}]" for name in columns]
    rows = (
        ",".join([iso(start), *(f"{values[slot]:.2f}" for values in columns.values())])
        for slot, start in enumerate(slots)
    )
    series_file.write_text("\n".join([",".join(["time", *titles]), *rows, ""]), "utf-8")
    tables = [
        '# A generated example: no station, series or price is real.\n[site]\nname = "zones"\n',
        '[price_estimate]\nwind = "home_wind"\npv = "home_pv"\n',
        _MERIT_ORDER,
        *(f'[series.{name}]\nfile = "{FILES[2]}"\ncolumn = "{name}"\n' for name in columns),
    ]
    site_file.write_text("\n".join(tables), "utf-8")


def _fleet(random: np.random.Generator) -> str:
    rows = ["name,zone,type,capacity_mw,cost_eur_per_mwh,outage_rate,must_run\n"]
    for kind, (count, size_mw, cheapest, dearest, outage_rate, must_run) in _TYPES.items():
        for number, cost in enumerate(np.sort(random.uniform(cheapest, dearest, count)), start=1):
            figures = (
                f"{size_mw * random.uniform(0.6, 1.4):.0f},{cost:.2f},{outage_rate},{must_run}"
            )
            rows.append(f"generated {kind} {number},home,{kind},{figures}\n")
    return "".join(rows)


def _forecasts_mw(random: np.random.Generator, slots: Slots) -> dict[str, Floats]:
    hours = np.arange(slots.count) / 4
    weekend = np.array([start.astimezone(_ZONE).weekday() >= 5 for start in slots])
    load = (0.8 - 0.17 * np.cos((hours - 2) * np.pi / 12)) * np.where(weekend, 0.85, 1)
    sun = np.maximum(np.cos((hours - 13.3) * np.pi / 12) + 0.35, 0) / 1.35
    weather = _slow_noise(random, slots)
    found = {}
    for zone, (load_mw, wind_mw, pv_mw) in _PEAK_MW.items():
        wind = 0.35 + 0.2 * weather + 0.1 * _slow_noise(random, slots)
        clear = 0.75 + 0.15 * _slow_noise(random, slots)
        found[f"{zone}_load"] = load_mw * load
        found[f"{zone}_wind"] = wind_mw * np.clip(wind, 0.02, 0.9)
        found[f"{zone}_pv"] = pv_mw * sun * np.clip(clear, 0.2, 1)
    return found


def _slow_noise(random: np.random.Generator, slots: Slots) -> Floats:
    knots = np.arange(0, slots.count + 64, 64)
    return np.interp(np.arange(slots.count), knots, random.normal(size=len(knots)))
