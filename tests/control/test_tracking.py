from datetime import timedelta

import numpy as np
import pytest

from leitwarte.control.arbiter import Arbiter
from leitwarte.control.metering import SlotMeter
from leitwarte.control.schedule import SlotSchedule
from leitwarte.control.sharing import Mover, shift
from leitwarte.model.authority import Authority
from leitwarte.model.plan import Plan
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim
from leitwarte.model.slots import Slots
from tests.support.sites import BATTERY, BIOMASS, DAY, LOAD, PV, local, make_site

SITE = make_site(PV, BATTERY, BIOMASS, LOAD)
NOW = local(12)
PLANNED = {"pv": 600, "battery": 0, "biomass": 300, "load": -100}  # 800 kW in all


def schedule(planned=PLANNED, forecast_kw=600):
    p_kw, none = np.repeat([[float(x)] for x in planned.values()], 2, axis=1), np.zeros(2)
    available_kw = np.full(p_kw.shape, np.nan)
    available_kw[0] = forecast_kw
    plan = Plan(DAY, Slots(NOW, 2), tuple(planned), p_kw, available_kw, p_kw, *[none + 50] * 4, 0)
    return SlotSchedule(SITE, plan, 0)


def tracked(sun_kw, soc=0.5, silent=(), stuck=(), earlier=(), layout=None):
    p_kw = {key: x for key, x in (PLANNED | {"pv": sun_kw}).items() if key not in silent}
    fleet = FleetState(NOW, p_kw, {"battery": soc}, {"pv": sun_kw}, dict.fromkeys(stuck, ""))
    arbiter = Arbiter(SITE, fleet)
    arbiter.admit(earlier)
    arbiter.admit(list((layout or schedule()).track(fleet, arbiter, 800)))
    return {key: round(decision.p_kw) for key, decision in arbiter.decisions().items()}


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ({"sun_kw": 600}, {"battery": 0, "biomass": 300, "load": -100}),
        ({"sun_kw": 450}, {"battery": 150, "biomass": 300, "load": -100}),
        ({"sun_kw": 700}, {"battery": -100, "biomass": 300, "load": -100}),
        # An empty battery leaves the 250 kW to biomass, then to the load.
        ({"sun_kw": 350, "soc": 0.1}, {"battery": 0, "biomass": 500, "load": -50}),
        # Of 300 kW too much, biomass and load take 100 each, and only the rest is curtailed.
        ({"sun_kw": 900, "soc": 0.9}, {"pv": 800, "battery": 0, "biomass": 200, "load": -200}),
        ({"sun_kw": 600, "silent": ["biomass"]}, {"battery": 300, "load": -100}),
        ({"sun_kw": 500, "stuck": ["battery"]}, {"biomass": 400, "load": -100}),
    ],
)
def test_flexible_assets_make_up_for_the_others(state, expected):
    assert tracked(**state) == expected


def test_tracking_works_around_a_higher_claim():
    held = Claim("battery", -150, -150, "override", Authority(""))
    assert tracked(600, earlier=[held]) == {"battery": -150, "biomass": 450, "load": -100}


def test_curtailed_power_is_used_before_the_battery():
    layout = schedule(PLANNED | {"pv": 500}, forecast_kw=900)  # plans 700 kW where 800 are due
    assert tracked(900, layout=layout) == {"pv": 600, "battery": 0, "biomass": 300, "load": -100}


def test_without_a_position_no_one_makes_up_and_surplus_runs_free():
    fleet = FleetState(NOW, PLANNED | {"pv": 900}, available_kw={"pv": 900})
    claims = schedule().follow(fleet, Arbiter(SITE, fleet))
    assert {c.asset_id: c.high_kw for c in claims} == {"battery": 0, "biomass": 300, "load": -100}


def test_a_small_change_moves_few_assets_of_a_large_fleet():
    movers = [Mover(str(number), 10, 0, 10) for number in range(1000)]
    assert shift(movers, -600) == 0
    assert sum(mover.p_kw for mover in movers) == pytest.approx(9400)
    assert sum(mover.p_kw < 10 for mover in movers) == 100


def metered(*readings):
    """Readings are (seconds after noon, net kW)."""
    meter = SlotMeter(make_site(BATTERY, site={"stale_after_s": 400}))
    for seconds, p_kw in readings:
        meter.add(FleetState(NOW + timedelta(seconds=seconds), {"battery": p_kw}))
    return meter


def test_what_is_missing_is_made_up_in_the_rest_of_the_slot():
    meter = metered((0, 500), (300, 500))
    assert meter.required_kw(800, NOW + timedelta(seconds=300), 30) == 800 + 300 * 300 / 600


def test_time_that_was_not_measured_counts_as_on_target():
    meter = metered((0, 0), (600, 0))
    assert meter.required_kw(800, NOW + timedelta(seconds=600), 30) == 800


def test_a_step_across_the_quarter_hour_is_split():
    slots = metered((840, 100), (960, 200)).slots
    assert [(slot.seconds, slot.net_kw) for slot in slots.values()] == [(60, 200), (60, 200)]
