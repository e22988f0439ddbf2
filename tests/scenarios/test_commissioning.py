"""The commissioning scenario, on simulated devices whose behaviour is known."""

import pytest

from leitwarte.bench.hil import shipped_scenarios


@pytest.fixture
def commission(play, write):
    """The shipped file, with a device that differs from the usual, and a coarser cycle."""

    def commission(device, behaviour="", more=""):
        text = shipped_scenarios()["commissioning"].read_text("utf-8")
        text = text.replace("real = true", behaviour).replace('cycle = "1s"', 'cycle = "2s"')
        return play(write(text + more), device=device)

    return commission


def causes(result):
    return {each.expectation.value: each.detail for each in result.verdicts if not each.passed}


def test_a_sound_device_passes_as_shipped(play):
    result = play("commissioning")
    assert result.failures == []
    assert result.scenario.setup.devices.keys() == {"pv-1"}
    assert not result.scenario.setup.in_real_time


def test_the_figures_are_those_of_the_device(commission):
    result = commission("battery-1", 'delay = "5s"\nramp_kw_per_s = 10\nnoise = 0')
    assert result.failures == []
    figures = {name: figure.value for name, figure in result.trace.figures.items()}
    # A step of 200 kW: a tenth of it is done after 5 + 2 s, nine tenths after 5 + 18 s.
    assert (figures["p-step.delay_s"], figures["p-step.settling_s"]) == (8, 24)
    assert (figures["p-step.sign"], figures["p-step.error_percent"]) == (1, 0)
    # The last refresh came 0 to 15 s before the silence and lasts 30 s; then 5 + 18 s again.
    assert 38 <= figures["silence.p_revert_s"] <= 54


def test_a_slow_ramp_gets_a_smaller_step_and_no_reactive_power_is_skipped(commission):
    result = commission("biomass-1", more="[settings.assets.biomass-1]\nmax_kvar = 0")
    assert result.failures == []
    assert result.trace.steps["p-step"].change == pytest.approx(-25, abs=0.01)
    skipped = {each.expectation.value for each in result.verdicts if each.skipped}
    assert {"q-step.sign", "silence.q_revert_s"} <= skipped
    assert not any("p-step" in name for name in skipped)


@pytest.mark.parametrize("device", ["pv-1", "battery-1"])
def test_a_wrong_sign_fails_with_its_cause(commission, device):
    found = causes(commission(device, "wrong_sign = true"))
    assert found["p-step.sign"].startswith("wrong sign of active power")
    assert found["q-step.sign"].startswith("wrong sign of reactive power")
    assert "p-step.moved_percent" not in found


def test_a_deaf_device_fails_with_its_cause(commission):
    found = causes(commission("wind-1", "deaf = true"))
    assert found["p-step.moved_percent"].startswith("the device ignores its active power")
    assert found["p-step.sign"] == "not measured: it did not move"
    assert "not holding its setpoint" in found["silence.p_revert_s"]


def test_a_device_that_never_reverts_fails_with_its_cause(commission):
    found = causes(commission("cold-store", "reverts = false"))
    assert found.keys() == {"silence.p_revert_s", "silence.q_revert_s"}
    assert all("it never reverted" in cause for cause in found.values())
