"""What the solver's process loads before its first problem, and the daemon's never does."""

from leitwarte.planning.solve import solve

__all__ = ["solve"]
