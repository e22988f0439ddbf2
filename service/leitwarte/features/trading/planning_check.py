"""Checks a site's `solver` and `extend` in a child process.

So the daemon's own process neither loads Pyomo nor runs the extension's file.
"""

from contextlib import closing
from functools import partial

from leitwarte.kernel.worker import Worker, WorkerError
from leitwarte.model.errors import InputError
from leitwarte.model.settings import PlanningSettings
from leitwarte.planning.errors import SetupError

_DEADLINE_S = 60


def check_planning(settings: PlanningSettings) -> None:
    """Raises an `InputError` if the solver is missing, or the extension cannot be loaded."""
    checks = {}
    if settings.solver != "highs":
        checks[f"planning.solver: {settings.solver}"] = partial(_check_solver, settings.solver)
    if settings.extend:
        checks[f"planning.extend: {settings.extend}"] = partial(_check_extension, settings)
    faults = []
    with closing(Worker(__name__)) as worker:
        for place, check in checks.items():
            try:
                worker.call(check, deadline_s=_DEADLINE_S)
            except SetupError as error:
                faults.append(str(error))
            except WorkerError as error:
                faults.append(f"{place} cannot be loaded: it {error}")
    if faults:
        raise InputError(*faults)


def _check_solver(name: str) -> None:
    from leitwarte.planning.solvers import find_solver

    find_solver(name)


def _check_extension(settings: PlanningSettings) -> None:
    from leitwarte.planning.extension import load_extension

    assert settings.extend is not None
    load_extension(settings.extend)
