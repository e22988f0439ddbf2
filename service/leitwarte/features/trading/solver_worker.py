"""What the solver's process loads before its first problem, and the daemon's never does."""

from leitwarte.planning import decompose, monolithic  # `solve` would load them on the deadline
from leitwarte.planning.solve import solve

__all__ = ["decompose", "monolithic", "solve"]
