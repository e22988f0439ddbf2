"""What the running daemon curtails, beside the least that an AC power flow allows."""

import numpy as np
import pandapower
import pytest
from scipy.optimize import minimize

from leitwarte.bench import example
from leitwarte.bench.hil import find_scenario
from tests.support.scenarios import assert_passed

BUSES = range(2, 12)
MOST_LOADING_PERCENT, HIGHEST_U_PU = 95, 1.06 - 0.005
JUDGED_AT_S = (15, 30, 49)

CASES = {  # each plant's bus, and the kvar that it offers
    "grid-overload": {"pv-1": (4, 0), "pv-2": (5, 0), "wind-1": (10, 0)},
    "grid-overvoltage": {"pv-1": (4, 0), "pv-2": (9, 0), "wind-1": (10, 0)},
    "grid-overvoltage-q": {"pv-1": (4, 0), "pv-2": (9, 300), "wind-1": (10, 300)},
}


def least_curtailment_kw(truth, plants):
    """By SciPy over pandapower, with all that is no PV or wind as it truly was."""
    net = pandapower.from_json(example.GRID_FILE)
    net.load["in_service"] = net.sgen["in_service"] = False
    net.ext_grid["vm_pu"] = truth["bus:0.u_pu"]
    rest_kva = {bus: complex(truth[f"bus:{bus}.p_kw"], truth[f"bus:{bus}.q_kvar"]) for bus in BUSES}
    for key, (bus, _) in plants.items():
        rest_kva[bus] -= complex(truth[f"{key}.p_kw"], truth[f"{key}.q_kvar"])
    for bus, kva in rest_kva.items():
        pandapower.create_sgen(net, bus, kva.real / 1000, kva.imag / 1000)
    rows = pandapower.create_sgens(net, [bus for bus, _ in plants.values()], 0.0)
    available_mw = np.array([truth[f"{key}.available_kw"] / 1000 for key in plants])

    def room(powers):
        net.sgen.loc[rows, "p_mw"], net.sgen.loc[rows, "q_mvar"] = np.split(powers, 2)
        pandapower.runpp(net, numba=False)
        loading = np.append(net.res_line.loading_percent, net.res_trafo.loading_percent)
        return np.append(MOST_LOADING_PERCENT - loading, 1000 * (HIGHEST_U_PU - net.res_bus.vm_pu))

    count = len(plants)
    best = minimize(
        lambda powers: (available_mw - powers[:count]).sum(),
        np.append(available_mw, np.zeros(count)),
        method="SLSQP",
        bounds=[(0, mw) for mw in available_mw] + [(-q / 1e3, q / 1e3) for _, q in plants.values()],
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-4, "ftol": 1e-5},
    )
    assert best.success and room(best.x).min() > -1e-3
    return 1000 * best.fun


@pytest.mark.parametrize("name", CASES)
def test_relief_curtails_at_most_a_tenth_more_than_the_optimum(name, play, write):
    names = ["bus:0.u_pu", *(f"bus:{bus}.{x}" for bus in BUSES for x in ("p_kw", "q_kvar"))]
    names += [f"{key}.{x}" for key in CASES[name] for x in ("p_kw", "q_kvar", "available_kw")]
    recording = "".join(f'\n[[expect]]\nvalue = "{each}"\nat_most = 1e9\n' for each in names)
    result = play(write(find_scenario(name).read_text() + recording))
    assert_passed(result)
    for time_s in JUDGED_AT_S:
        index = result.trace.times_s.index(time_s)
        truth = {each: values[index] for each, values in result.trace.values.items()}
        least_kw = least_curtailment_kw(truth, CASES[name])
        print(f"{name} at {time_s} s: {truth['site.curtailed_kw']:.0f} kW, least {least_kw:.0f}")
        assert least_kw > 200
        assert truth["site.curtailed_kw"] <= 1.1 * least_kw
