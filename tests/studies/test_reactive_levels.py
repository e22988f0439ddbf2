import pytest

from leitwarte.studies.reactive_levels.scenario import play


@pytest.mark.study
async def test_three_daemons_keep_the_band_although_one_is_killed(tmp_path):
    figures = await play(tmp_path)
    for slot in figures["slots"]:
        assert abs(slot["q_kvarh"]) <= slot["band_kvarh"] < slot["uncontrolled_q_kvarh"]
        assert 0 < slot["bill_eur"] + slot["paid_eur"] < slot["uncontrolled_bill_eur"]
    assert figures["violation_s"] == 0
    for child in figures["children"].values():
        assert child["paid_by_parent_eur"] == child["received_eur"] > 0

    # The daemon's estimate leaves out what the children's base cases give, so it errs low.
    true_eur = sum(slot["uncontrolled_bill_eur"] for slot in figures["slots"])
    assert 0.75 * true_eur < figures["reported"]["uncontrolled_bill_eur"] < true_eur
    assert figures["reported"]["bill_eur"] == 0
    assert "reactive-child:south" in figures["alarms"]["hv"]
    raised = {(name, key) for name, keys in figures["alarms"].items() for key in keys}
    # The built-in broker keeps nothing for a daemon that is away, and that one must say so.
    others = {(name, key) for name, key in raised if not key.startswith("reactive-child:")}
    assert others == {("south", "message-loss:session")}
