"""Joins a site to simulated devices: `simulate`, scenarios, commissioning and the demo."""
