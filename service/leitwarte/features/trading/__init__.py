"""Reserve, calls, the schedule for the transmission operator, and settlement."""
