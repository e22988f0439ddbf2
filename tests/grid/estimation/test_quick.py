"""A quick estimate is the full one or none at all, and trying it changes no later estimate."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from leitwarte.grid.estimation import solver
from leitwarte.grid.estimation.solver import NotPreparedError
from tests.support.grids import reference_net
from tests.support.metering import Metered, everywhere

METER = "line:1:from"


def eventful_readings(grid):
    """Three cycles each: at rest, with a liar, with a silent meter, and with other loads."""
    rng = np.random.default_rng(5)
    for event in ("none", "lie", "none", "silence", "growth", "reversal"):
        grid.net.load["scaling"] = {"growth": 1.8, "reversal": -0.5}.get(event, 1.0)
        for _ in range(3):
            readings = grid.readings(rng)
            if event == "lie":
                readings[METER] = replace(readings[METER], u_pu=readings[METER].u_pu + 0.05)
            elif event == "silence":
                del readings[METER]
            yield readings


def quickly(grid, readings):
    with mock.patch.object(solver, "splu", side_effect=AssertionError("it factorises")):
        try:
            return grid.estimator.estimate(
                readings, grid.measured_kva, grid.pseudo_kva, grid.sigma_kva, quickly=True
            )
        except NotPreparedError:
            return None


@pytest.mark.parametrize("quantities", ["pqu", "ui"])
def test_trying_the_quick_way_first_gives_the_same_estimates(quantities):
    net = reference_net()
    plain, hasty = (Metered(net, everywhere(net), quantities) for _ in range(2))
    were_quick = []
    for readings in eventful_readings(plain):
        expected, found = plain.estimate(readings), quickly(hasty, readings)
        were_quick.append(found is not None)
        found = found or hasty.estimate(readings)
        assert found.rejected == expected.rejected
        np.testing.assert_array_equal(found.flow.u_pu, expected.flow.u_pu)
        np.testing.assert_array_equal(found.u_sigma_pu, expected.u_sigma_pu)
        np.testing.assert_array_equal(found.observed_branches, expected.observed_branches)
    assert not any(were_quick[::3]) and any(were_quick)
