"""Days of a congested grid under no control, relief in red alone, and the whole chain."""

import asyncio
import shutil
from collections import defaultdict
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from leitwarte.bench import example
from leitwarte.bench.day_result import day_result
from leitwarte.bench.staging import Document, staged
from leitwarte.kernel.loading import load_site
from leitwarte.model.market import Gates
from leitwarte.model.site import Site
from leitwarte.model.slots import Slots, iso
from leitwarte_sim.bench.rig import Rig

CONTROLS = ("none", "red-only", "full")
# Behind a feeder of 5.9 MVA, and paid enough on top of the price to run through negative ones.
_SOLAR_PARK = {"rated_kw": 9500.0, "cost_eur_per_mwh": -50.0}

_STEP_S, _FINE_STEP_S = 300, 60
_NEAR_PERCENT, _NEAR_PU = 85.0, 0.01


class Run(NamedTuple):
    control: str
    first: date
    days: int


def play(run: Run) -> dict[str, Any]:
    """One run of the real daemon against the simulated field, with its figures."""
    with TemporaryDirectory(prefix="leitwarte-congestion-") as name:
        return asyncio.run(_play(_congested_site(Path(name), run), Path(name), run))


def _congested_site(folder: Path, run: Run) -> Site:
    example.write_series(folder, run.first - timedelta(days=1), run.days + 3)
    shutil.copy(example.GRID_FILE, folder)
    site = load_site(Path(shutil.copy(example.SITE_FILE, folder)))
    park = site.assets["pv-1"].model_copy(update=_SOLAR_PARK)
    market = site.market.model_copy(update={"lot_kw": 0.0})  # lots curtail by themselves
    return replace(site, assets={**site.assets, park.id: park}, market=market)


def _restrict(document: Document, control: str) -> None:
    if control == "none":
        del document["grid"]
    elif control == "red-only":
        document["grid"]["horizon_hours"] = 0.25
        document["flexibility"] = {"enabled": False}


async def _play(site: Site, folder: Path, run: Run) -> dict[str, Any]:
    start = Gates.of_day(run.first, site.market, site.zone).bid_at - timedelta(minutes=15)
    days = [run.first + timedelta(days=number) for number in range(run.days)]
    totals: dict[str, float] = defaultdict(float)
    async with staged(site, folder, start, _STEP_S, lambda d: _restrict(d, run.control)) as stage:
        rig, field = stage.rig, stage.rig.field
        await rig.start_daemon()
        await rig.step(0)
        await _run_to_the_end_of(site, rig, run.first - timedelta(days=1))
        before = field.violation_s, sum(field.curtailed_kwh.values())
        for day in days:
            given_kwh = dict(field.given_kwh)
            await _run_to_the_end_of(site, rig, day)
            given_kwh = {key: kwh - given_kwh[key] for key, kwh in field.given_kwh.items()}
            totals["profit_eur"] += (await day_result(site, day, rig, given_kwh))["profit_eur"]
        totals["violation_minutes"] += (field.violation_s - before[0]) / 60
        totals["curtailed_kwh"] += sum(field.curtailed_kwh.values()) - before[1]
        ordered_kwh, flexibility_eur = 0.0, 0.0
        if run.control != "none":
            ordered_kwh, flexibility_eur = await _remedies(site, rig, days)
    assert site.grid is not None
    figures = {
        **totals,
        "ordered_kwh": ordered_kwh,
        "compensation_eur": ordered_kwh * site.grid.energy_value_eur_per_mwh / 1000,
        "flexibility_eur": flexibility_eur,
    }
    return {name: round(value, 2) for name, value in figures.items()}


async def _run_to_the_end_of(site: Site, rig: Rig, day: date) -> None:
    end = Slots.of_day(day, site.zone).end
    while (now := rig.field.clock.now) < end:
        step_s = _FINE_STEP_S if _is_near_a_limit(site, rig) else _STEP_S
        await rig.step(step_s - now.timestamp() % step_s)


def _is_near_a_limit(site: Site, rig: Rig) -> bool:
    """A violation lasts at least one step, so there the steps must be short."""
    found = rig.field.grid.extremes if rig.field.grid else None
    if site.grid is None or found is None:
        return True
    return (
        (found.max_loading_percent or 0) > _NEAR_PERCENT
        or (found.max_u_pu or 1) > site.grid.max_u_pu - _NEAR_PU
        or (found.min_u_pu or 1) < site.grid.min_u_pu + _NEAR_PU
    )


async def _remedies(site: Site, rig: Rig, days: list[date]) -> tuple[float, float]:
    """The energy that relief has held back, and what the DSO has paid for flexibility."""
    first, last = (Slots.of_day(day, site.zone) for day in (days[0], days[-1]))
    span = {"start": iso(first.start), "end": iso(last.end)}
    cuts, contracts = [
        (await rig.daemon.api.get(f"/api/v1/{route}", params=span)).raise_for_status().json()
        for route in ("grid/curtailments", "flexibility/contracts")
    ]
    lost_kwh = sum(each["energy_kwh"] for each in cuts if each["asset"] in site.renewables)
    return lost_kwh, sum(float(each["amount_eur"] or 0) for each in contracts)
