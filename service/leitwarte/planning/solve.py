"""From a problem to a checked plan. Pyomo is loaded with the first one."""

import time
from dataclasses import replace

from leitwarte.model.plan import Plan
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.outcome import plan_from
from leitwarte.planning.problem import Effort, Problem
from leitwarte.planning.solution import Solution

# Beyond these, one model over all batteries is too slow.
MOST_BATTERIES = 30
MOST_WITH_RESERVE = 8


def solve(problem: Problem, effort: Effort, time_limit_s: float) -> Plan:
    """The best plan found within `effort`, or `NoPlanError`."""
    from leitwarte.planning.monolithic import solve_monolithic

    deadline = time.monotonic() + time_limit_s
    if len(problem.stores) > (MOST_WITH_RESERVE if problem.requirements else MOST_BATTERIES):
        return _decomposed(problem, effort, deadline)
    as_shipped = problem.solver == "highs" and problem.extension is None
    if len(problem.stores) > 1 and problem.reserve_venues and as_shipped:
        solution = _better_of_both(problem, effort, deadline)
    else:
        solution = solve_monolithic(problem, effort, deadline)
    notes = []
    if solution.gap > 2 * effort.gap and solution.missed_eur > 1 and not problem.committed:
        more = f"{solution.missed_eur:.0f} EUR more"
        notes.append(f"the search ended early; a better plan could earn {more} at most")
    return plan_from(problem, solution, solution.gap, notes)


def _decomposed(problem: Problem, effort: Effort, deadline: float) -> Plan:
    from leitwarte.planning.decompose import Decomposition
    from leitwarte.planning.fleet_extension import check_kept, limits_of_extension
    from leitwarte.planning.solvers import find_solver

    notes = []
    if problem.solver != "highs":
        find_solver(problem.solver)
        notes.append(f"a fleet of this size is decomposed, with HiGHS and not {problem.solver}")
    own = limits_of_extension(problem)
    limited = replace(problem, limits=(*problem.limits, *own))
    solution = Decomposition(limited, effort, deadline).solve()
    plan = plan_from(problem, solution, solution.gap, notes)
    check_kept(own, plan, problem)
    return plan


def _better_of_both(problem: Problem, effort: Effort, deadline: float) -> Solution:
    """With bids and lots on several batteries, a search can take long to find any good plan."""
    from leitwarte.planning.decompose import Decomposition
    from leitwarte.planning.monolithic import solve_monolithic

    rounded = Decomposition(problem, effort, deadline).solve()
    if rounded.missed_eur <= effort.gap * abs(rounded.objective_eur):
        return rounded
    try:
        searched = solve_monolithic(problem, effort, deadline)
    except NoPlanError:
        return rounded
    if problem.goal:  # the two count it differently
        return searched
    better = max(searched, rounded, key=lambda each: each.objective_eur)
    return replace(better, bound_eur=min(searched.bound_eur, rounded.bound_eur))
