"""A stepped daemon with a community market on the example village, in pandapower physics."""

from contextlib import asynccontextmanager

import httpx
import pandapower as pp

from leitwarte.bench.example import village
from leitwarte.model.slots import SLOT
from leitwarte_adapters.grids import as_pandapower, read_grid
from tests.support.api import app_of
from tests.support.grid_loop import Physics, grid_loop
from tests.support.sites import local, series_of
from tests.support.sites import make_site as site_of

NOON = local(12)
FARM, ORCHARD, BAKERY = 2, 3, 6
TIMING = {"cycle_s": 300, "stale_after_s": 900, "setpoint_ttl_s": 1500}
ASSETS = (
    {"id": "pv", "kind": "pv", "bus": FARM, "rated_kw": 80, "forecast": "sun"},
    {"id": "home", "kind": "load", "bus": BAKERY, "rated_kw": 100, "forecast": "demand"},
    {"id": "charger", "kind": "load", "bus": BAKERY, "rated_kw": 50, "forecast": "cars"},
    {"id": "battery", "kind": "battery", "bus": ORCHARD, "rated_kw": 10, "capacity_kwh": 40},
)
STORE = {"id": "store", "kind": "battery", "bus": 1, "rated_kw": 5, "capacity_kwh": 10}
"""No member's, so the VPP plans it."""


def tables(mode="automatic", farm=(), ann=(), site=(), **community):
    agent = {"agent": "zero-intelligence", "connection_kw": 100}
    members = [
        {"id": "farm", "bus": FARM, "pv": "pv", **agent, **dict(farm)},
        {"id": "bakery", "bus": BAKERY, "household": "home", "controllable": ["charger"], **agent},
        {"id": "ann", "bus": ORCHARD, "battery": "battery", "connection_kw": 10, **dict(ann)},
    ]
    return {
        "site": {"mode": mode, **TIMING, **dict(site)},
        "control": {"response_s": 900},
        "grid": {"model": str(village.GRID_FILE), "horizon_hours": 1},
        "series": ("day_ahead", "sun", "demand", "cars"),
        "meters": [
            {"id": "station", "element": "trafo:0:lv"},
            {"id": "feeder", "element": "line:3:from"},
        ],
        "community": {"members": members, **community},
    }


class Village(Physics):
    def __init__(self, site, sun, demand, cars):
        net = pp.create_empty_network()
        net.update(as_pandapower(read_grid(village.GRID_FILE)))
        super().__init__(net, site)
        self.wants_kw |= {"pv": sun, "home": -demand, "charger": -cars}

    @property
    def trafo_percent(self):
        return self.solve().res_trafo.loading_percent[0]


@asynccontextmanager
async def market(
    folder, now=NOON - 2 * SLOT / 3, price=50, sun=20, demand=4, cars=0, more=(), others=(), **keys
):
    site = site_of(*ASSETS, *others, folder=folder, **tables(**keys), **dict(more))
    values = {"day_ahead": price, "sun": sun, "demand": demand, "cars": cars}
    series = {name: series_of(each) for name, each in values.items()}
    async with grid_loop(site, Village(site, sun, demand, cars), now, **series) as loop:
        loop.desk = loop.daemon.features.get("community")
        loop.api = httpx.AsyncClient(
            transport=httpx.ASGITransport(app_of(loop.daemon)),
            base_url="http://test/api/v1/community",
            headers={"authorization": "Bearer secret"},
        )
        yield loop


async def run_until(loop, moment):
    while (left_s := (moment - loop.daemon.clock.time).total_seconds()) > 0:
        await loop.step(left_s % 300 or 300)
