"""One model that holds every asset: solved, or written as an LP file."""

import time
from dataclasses import replace
from pathlib import Path

from leitwarte.planning.bank import Bank
from leitwarte.planning.blocks.battery_inputs import BatteryOptions, battery_blocks
from leitwarte.planning.day_model import DayModel, flows_of
from leitwarte.planning.errors import NoPlanError
from leitwarte.planning.extension import refusal
from leitwarte.planning.layout import PlacedBlocks
from leitwarte.planning.matrix import time_left
from leitwarte.planning.pools import Pool, pools_of
from leitwarte.planning.problem import Effort, Problem
from leitwarte.planning.pyomo_model import PyomoModel
from leitwarte.planning.search import Search
from leitwarte.planning.solution import Solution
from leitwarte.planning.solvers import OtherSolver


def day_model(
    problem: Problem, strict: bool, pooled: bool = True
) -> tuple[DayModel, PlacedBlocks | None]:
    """The model, and its batteries if it has any. Unless `pooled`, each unit has its own block."""
    pools = pools_of(problem) if pooled else [Pool([unit]) for unit in problem.units]
    day, batteries = DayModel(problem, pools, strict), None
    if problem.stores:
        options = BatteryOptions(problem.hours, problem.requirements, day.penalties, strict)
        spec = battery_blocks(Bank.of(problem.stores, problem.slots.count), options)
        batteries = day.add_assets([store.battery.id for store in problem.stores], spec)
    day.close()
    return day, batteries


def solve_monolithic(problem: Problem, effort: Effort, deadline: float) -> Solution:
    """A day without a position is first tried with its soft constraints hard."""
    other = None if problem.solver == "highs" else OtherSolver(problem.solver, effort)
    for strict in (False,) if problem.committed else (True, False):
        day, batteries = day_model(problem, strict, pooled=problem.extension is None)
        built = PyomoModel(day) if other or problem.extension else None
        matrix = built.matrix if built else day.matrix()
        if built and other:
            result, status = other.run(built, deadline), other.status
        else:
            result = Search(day, matrix, effort, flows_of(batteries)).run(deadline)
            status = matrix.status
        if result:
            solution = day.solution(result, day.read_assets(batteries, result.values))
            return replace(solution, keeps_small_trades=bool(built and built.constrains_trades))
    if built and problem.extension:
        built.refuse_if_infeasible(deadline)
        if "unbounded" in status.lower():
            raise refusal(problem.extension, "makes the objective unbounded")
    solver = f"the solver {problem.solver}" if other else "the solver"
    raise NoPlanError(f"{solver} found no plan ({status})")


def write_lp(problem: Problem, path: Path, effort: Effort, time_limit_s: float) -> None:
    """Writes the model whose optimum is the plan. A concept's goal is reached first, and kept."""
    deadline = time.monotonic() + time_limit_s
    for strict in (False,) if problem.committed else (True, False):
        day, batteries = day_model(problem, strict, pooled=False)
        built = PyomoModel(day)
        relaxation = built.matrix.relaxed()
        relaxation.solve(relaxation.objective({}), time_left(deadline))
        if "infeasible" not in relaxation.status:
            break
    if built.has_goal:
        search = Search(day, built.matrix, effort, flows_of(batteries))
        if most := search.most_of_goal(deadline):
            built.keep_goal(most.values)
    built.write_lp(path)
