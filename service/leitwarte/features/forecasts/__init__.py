"""Prices and forecasts: how they arrive, are kept, and are combined."""
