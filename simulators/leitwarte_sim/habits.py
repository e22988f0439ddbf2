"""Habits of real plants and MQTT devices, which a simulated one has while its port names them."""

SETPOINT_IS_LIMIT = "setpoint_is_limit"
"""It takes every setpoint as an upper limit, as a wallbox does."""
SETPOINT_IS_TARGET = "setpoint_is_target"
"""It takes `p_kw` as a target, even with `is_limit`."""
CARS_PAUSE = "cars_pause"
"""It draws nothing whatever it is allowed, and still reports that it is available."""

NULL_IS_ZERO = "null_is_zero"
"""It reads a null or absent power as 0."""
NO_ACKNOWLEDGEMENTS = "no_acknowledgements"
CHARGE_ABOVE_FULL = "charge_above_full"
"""It reports 100.4 % when it is full."""
CLOCK_AHEAD, CLOCK_BEHIND = "clock_ahead", "clock_behind"
"""By an hour, for its readings' times and for a setpoint's expiry."""

PLANT_HABITS = (SETPOINT_IS_LIMIT, SETPOINT_IS_TARGET, CARS_PAUSE)
MQTT_HABITS = (NULL_IS_ZERO, NO_ACKNOWLEDGEMENTS, CHARGE_ABOVE_FULL, CLOCK_AHEAD, CLOCK_BEHIND)
