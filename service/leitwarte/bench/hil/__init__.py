"""Joins the test bench to the service: scenario files, their sites, and real devices."""

from leitwarte.bench.hil.reading import Options, find_scenario, shipped_scenarios
from leitwarte.bench.hil.running import run_scenarios

__all__ = ["Options", "find_scenario", "run_scenarios", "shipped_scenarios"]
