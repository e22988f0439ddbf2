"""Checks a site's `solver` and `extend` in a child process.

So the daemon's own process neither loads Pyomo nor runs the extension's file.
"""

import os
import pickle
import subprocess
import sys

from leitwarte.model.errors import InputError
from leitwarte.model.settings import PlanningSettings

_LIMIT_S = 120


def check_planning(settings: PlanningSettings) -> None:
    """Raises an `InputError` if the solver is missing, or the extension cannot be loaded."""
    if settings.solver == "highs" and settings.extend is None:
        return
    place = f"planning.extend: {settings.extend}" if settings.extend else "planning.solver:"
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps(settings),
            capture_output=True,
            timeout=_LIMIT_S,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{place} does not load within {_LIMIT_S} s") from None
    if done.returncode or not done.stdout:
        raise InputError(f"{place} ends the process that loads it (status {done.returncode})")
    if faults := pickle.loads(done.stdout):
        raise InputError(*faults)


def _faults(settings: PlanningSettings) -> list[str]:
    from leitwarte.planning.errors import SetupError
    from leitwarte.planning.extension import load_extension
    from leitwarte.planning.solvers import find_solver

    faults = []
    try:
        if settings.solver != "highs":
            find_solver(settings.solver)
    except SetupError as error:
        faults.append(str(error))
    try:
        if settings.extend:
            load_extension(settings.extend)
    except SetupError as error:
        faults.append(str(error))
    return faults


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # libraries print
        pickle.dump(_faults(pickle.load(sys.stdin.buffer)), answer)
