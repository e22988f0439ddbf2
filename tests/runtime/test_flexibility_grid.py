"""The market under the real grid side, with pandapower as the judge of what it has bought."""

from datetime import timedelta

import pytest

from leitwarte.markets.flexibility.terms import Metered
from leitwarte.model.slots import SLOT
from tests.support.flexibility import START, A, enrol, offer_terms
from tests.support.grid_loop import Physics, grid_loop, grid_site, plant
from tests.support.grids import area_net
from tests.support.parts import series_in
from tests.support.sites import SLOTS, series_of

SETTINGS = {"cycle_s": 300, "stale_after_s": 900, "setpoint_ttl_s": 1500}


@pytest.mark.parametrize("violated", ["loading", "voltage"])
async def test_a_provider_and_own_plants_keep_a_forecast_violation_yellow(tmp_path, violated):
    limits = {"max_u_pu": 1.01, "max_loading_percent": 200} if violated == "voltage" else {}
    plants = [plant(f"pv-{bus}", bus, forecast="sun") for bus in (4, 5)]
    tables = {"site": SETTINGS, "grid": limits, "control": {"response_s": 900}}
    site = grid_site(tmp_path, area_net(), *plants, series=("sun",), **tables)
    physics = Physics(area_net(), site)
    physics.wants_kw = dict.fromkeys(site.assets, 3000.0)
    early = START - timedelta(minutes=45, seconds=1)
    async with grid_loop(site, physics, early, sun=series_of(3000)) as loop:
        loop.desk = desk = loop.daemon.features.get("flexibility")
        await enrol(loop, A)
        await loop.operator.allocate(A, 5, "admin")
        await desk.order_entry.offer("acme", offer_terms(A, -400, price=1, baseline_kw=-500))
        sun = series_of([7400 if start == START else 3000 for start in SLOTS])
        await series_in(loop.daemon).arrive("sun", sun, "http")
        phases = set()
        while (now := loop.daemon.clock.now()) < START + SLOT - timedelta(minutes=5):
            if now == START - timedelta(minutes=5):
                (theirs,) = desk.book.at(A, START)
                physics.net.load.loc[3, "p_mw"] -= float(theirs.called) / 1000
                physics.wants_kw = dict.fromkeys(site.assets, 7400.0)
            await loop.step(300)
            phases.add(loop.phase)
        assert (phases, theirs.called) == ({"yellow"}, -400)
        if violated == "loading":
            assert physics.loading(2) == pytest.approx(95, abs=1)
        else:
            assert physics.solve().res_bus.vm_pu.max() == pytest.approx(1.005, abs=0.001)
        await loop.step(300)
        await desk.order_entry.take_values("acme", [Metered(point=A, start=START, p_kw=-900)])
        await desk.trade()
        verdicts = {each.settlement.verdict for each in desk.book.contracts.values()}
        assert verdicts - {"not_called"} == {"delivered"}
