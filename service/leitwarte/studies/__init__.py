"""Backtests and the published studies."""
