"""Why each asset has, or had, its setpoint."""
