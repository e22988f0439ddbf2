import pytest
from hypothesis import given
from hypothesis import strategies as st

from leitwarte.control.arbiter import Arbiter
from leitwarte.control.fixed_limits import FixedLimits
from leitwarte.model.authority import Authority
from leitwarte.model.readings import FleetState
from leitwarte.model.setpoints import Claim
from tests.support.sites import BATTERY, LOAD, PV, local, make_site

SITE = make_site(BATTERY, PV, LOAD, PV | {"id": "capped", "limit_kw": 700})
NOW = local(12)


def decide(claims, **fleet):
    arbiter = Arbiter(SITE, FleetState(NOW, **fleet))
    arbiter.admit(claims)
    return arbiter.decisions()


def ask(asset_id, p_kw, reason="wish", **more):
    return Claim(asset_id, p_kw, p_kw, reason, Authority("mandate"), **more)


@pytest.mark.parametrize(
    ("claim", "fleet", "p_kw"),
    [
        (ask("battery", 5000), {}, 1000),
        (ask("battery", 500), {"soc": {"battery": 0.1}}, 0),
        (ask("battery", -500), {"soc": {"battery": 0.1}}, -500),
        (ask("battery", -500), {"soc": {"battery": 0.95}}, 0),
        (ask("battery", -900), {"available_kw": {"battery": 400}}, -400),
        (ask("load", 50), {}, 0),
        (ask("capped", 900), {}, 700),
    ],
)
def test_device_limits_come_first(claim, fleet, p_kw):
    assert decide([claim], **fleet)[claim.asset_id].p_kw == p_kw


def test_the_reason_is_that_of_the_claim_that_won():
    decision = decide([ask("battery", 300, "override"), ask("battery", -800, "schedule")])[
        "battery"
    ]
    assert (decision.p_kw, decision.reason, decision.fallback_kw) == (300, "override", 0)


def test_an_unclaimed_asset_is_left_alone_and_pv_falls_back_to_free_running():
    assert decide([ask("pv", 100)]).keys() == {"pv"}
    assert decide([ask("pv", 100)])["pv"].fallback_kw is None


def test_a_protective_cap_is_its_own_fallback():
    cap = Claim("pv", 0, 400, "grid", Authority("m"), lasting_kw=(0, 400))
    assert decide([cap, ask("pv", 100)])["pv"][:3] == (100, None, 400)
    assert decide(FixedLimits(SITE).caps)["capped"][:3] == (700, None, 700)


def test_a_claim_that_is_no_number_is_refused():
    with pytest.raises(ValueError, match="no range"):
        decide([ask("battery", float("nan"))])


ranges = st.lists(st.floats(-1500, 1500), min_size=2, max_size=2).map(sorted)


@given(st.sampled_from(list(SITE.assets)), st.lists(ranges, min_size=1, max_size=7))
def test_the_arbiter_never_breaks_a_higher_claim(asset_id, wishes):
    p_kw = decide([Claim(asset_id, *wish, "", Authority("")) for wish in wishes])[asset_id].p_kw
    low_kw, high_kw = SITE.assets[asset_id].range_kw
    assert low_kw <= p_kw <= high_kw
    for wish_low_kw, wish_high_kw in wishes:
        if wish_low_kw > high_kw or wish_high_kw < low_kw:  # the first that cannot be met
            assert p_kw == (high_kw if wish_low_kw > high_kw else low_kw)
            break
        low_kw, high_kw = max(low_kw, wish_low_kw), min(high_kw, wish_high_kw)
        assert low_kw <= p_kw <= high_kw
