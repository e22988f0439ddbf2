"""Calls, schedules and settlement through the API. Amounts are worked out by hand."""

from contextlib import asynccontextmanager
from datetime import timedelta

import httpx
import numpy as np
import pytest

from leitwarte.model.slots import Slots, iso
from tests.support.api import app_of
from tests.support.parts import series_in
from tests.support.reserve import STORE, WIND, book, running, site_with
from tests.support.sites import DAY, SLOTS, local, series_of

NOON = 48


@asynccontextmanager
async def served(site, now, **values):
    async with running(site, now, **values) as plant:
        transport = httpx.ASGITransport(app_of(plant.daemon))
        options = {"base_url": "http://127.0.0.1/api/v1", "transport": transport}
        async with httpx.AsyncClient(headers={"authorization": "Bearer secret"}, **options) as api:
            yield plant, api


def money(slot):
    return {part: eur and float(eur) for part, eur in slot["eur"].items() if eur != "0.000000"}


async def noon_slot(api):
    return (await api.get("settlement")).json()["slots"][NOON]


async def test_an_activation_is_paid_at_its_bid_and_is_no_imbalance(tmp_path):
    site = site_with(tmp_path, STORE, series=("imbalance",))
    book(site, 200, afrr_up=600)
    async with served(site, local(11), imbalance=300) as (plant, api):
        await plant.until(local(12))
        call = {"id": "a", "kind": "afrr_up", "p_kw": 400, "end": iso(local(12, 15))}
        assert (await api.post("calls", json=call)).json()["accepted"]
        assert "other figures" in (await api.post("calls", json=call | {"p_kw": 1})).text
        await plant.run(0)
        (now,) = (await api.get("reserve")).json()["now"]
        assert (now["assets"], now["called_kw"]) == ({"battery": 600}, 400)
        await plant.until(local(12, 15))
        (proven,) = (await api.get("calls")).json()["calls"]
        assert (proven["delivered_kwh"], proven["verdict"]) == (100, "delivered")
        assert (await api.delete("calls/a")).status_code == 404
        # 0.05 MWh at 50; 0.6 MW for 0.25 h at 20; 0.1 MWh at the market's 50 and a margin of 50.
        expected = {"day_ahead": 2.5, "fees": -0.002, "capacity": 3, "activation": 10}
        assert money(await noon_slot(api)) == expected
        assert (await api.get("schedule", params={"format": "csv"})).text.count(
            ",600,0,0,0\r"
        ) == 16
        assert (await api.get("schedule", params={"version": 999})).status_code == 404


async def test_reserve_that_is_not_held_is_not_paid(tmp_path):
    site = site_with(tmp_path, STORE)
    book(site, afrr_down=600)
    async with served(site, local(12, 5)) as (plant, api):
        plant.day.fields["battery"]["available_kw"] = 150
        await plant.run(0)
        await plant.until(local(12, 15))
        # None of it for five minutes, and half of it for ten: it can swing from 150 kW to -150.
        expected = {"capacity": 3, "capacity_not_held": -2}
        assert money(await noon_slot(api)) == pytest.approx(expected)


@pytest.mark.parametrize(("price", "premium"), [(0, {"premium": 3}), (-0.01, {})])
async def test_the_premium_lapses_at_a_negative_price(tmp_path, price, premium):
    site = site_with(tmp_path, WIND | {"premium_eur_per_mwh": 20}, series=("imbalance",))
    book(site, 1000)
    async with served(site, local(12), day_ahead=price, imbalance=-80) as (plant, api):
        plant.wind_kw = 600
        await plant.until(local(12, 15))
        # To be 0.1 MWh short pays, at a negative imbalance price.
        expected = {"day_ahead": 12.5, "fees": -0.01, "imbalance": 8} | premium
        assert money(await noon_slot(api)) == expected


async def test_redispatch_leaves_the_site_as_well_off_as_without_it(tmp_path):
    wind = WIND | {"premium_eur_per_mwh": 20, "cost_eur_per_mwh": 5}
    site = site_with(tmp_path, wind, series=("imbalance",))
    book(site, 1000)
    async with served(site, local(12), imbalance=100) as (plant, api):
        await plant.call("redispatch_down", 400, local(13))
        await plant.until(local(12, 15))
        expected = {"day_ahead": 12.5, "fees": -0.01, "premium": 3, "redispatch": 0.1 * (20 - 5)}
        assert money(await noon_slot(api)) == pytest.approx(expected)


async def test_a_regional_supplier_sells_no_more_than_the_load(tmp_path):
    series = ("imbalance", "town")
    site = site_with(tmp_path, WIND, series=series, concept="regional", regional_load="town")
    async with served(site, local(12), imbalance=10, town=800) as (plant, api):
        await plant.until(local(12, 15))
        assert money(await noon_slot(api)) == {"local": 0.2 * 70}


async def test_a_day_is_provisional_until_its_prices_and_readings_have_come(tmp_path):
    site = site_with(tmp_path, WIND, series=("imbalance",))
    book(site, 1000)
    async with served(site, local(23, 30)) as (plant, api):
        plant.wind_kw = 600
        await plant.until(SLOTS.end)
    async with served(site, SLOTS.end + timedelta(days=20)) as (plant, api):

        async def statement():
            return (await api.get("settlement", params={"day": str(DAY)})).json()

        first = await statement()
        assert (first["total_eur"], first["parts_eur"]["imbalance"]) == (None, None)
        assert (first["provisional"], first["known_eur"], first["version"]) == (True, "1199.04", 1)
        assert [each.split(":")[0] for each in first["missing"]] == [
            "measurement",
            "series.imbalance",
        ]
        await series_in(plant.daemon).arrive("imbalance", series_of(np.full(96, 200)), "http")
        readings = [{"start": iso(start), "net_kwh": "250"} for start in Slots(SLOTS.start, 94)]
        faulty = [{"start": iso(local(1, 7)), "net_kwh": 1}]
        assert (await api.post("settlement/readings", json=faulty)).status_code == 422
        assert (await api.post("settlement/readings", json=readings)).status_code == 200
        last = await statement()
        assert (last["provisional"], last["total_eur"], last["version"]) == (False, "1159.04", 2)
        assert (await api.get("settlement", params={"day": "2026-01-01"})).status_code == 404
