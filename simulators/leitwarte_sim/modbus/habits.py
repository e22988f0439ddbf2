"""Ways in which real devices depart from the standard. A simulated one takes them up by name."""

SHOWS_ZERO_LIMIT = "shows_zero_limit"
"""It shows an enabled limit of 0 % and runs free, until a limit is written. SunSpec only."""
WRITE_ONLY = "write_only"
"""Its setpoints read as not implemented."""
STICKY = "sticky"
"""Its setpoints go on showing their old value after a write that it obeys."""
ENABLE_IN_FLASH = "enable_in_flash"
"""Each write to an enable register wears its flash, and counts in `flash_writes`."""
TIMER_NEEDS_ENABLE = "timer_needs_enable"
"""Only a write to the enable register restarts a revert timer."""
NO_REVERT_TIMER = "no_revert_timer"
"""Its revert timers read as not implemented, and never run."""
READS_BY_POINT = "reads_by_point"
"""It refuses a read that spans several points of model 123. SunSpec only."""
ZERO_FRAMES = "zero_frames"
"""Its inverter model reads as all zeros, with the state "fault". SunSpec model 103 only."""
LOSES_WRITE_ANSWERS = "loses_write_answers"
"""It applies each write, but the answer is lost."""

HABITS = (
    SHOWS_ZERO_LIMIT,
    WRITE_ONLY,
    STICKY,
    ENABLE_IN_FLASH,
    TIMER_NEEDS_ENABLE,
    NO_REVERT_TIMER,
    READS_BY_POINT,
    ZERO_FRAMES,
    LOSES_WRITE_ANSWERS,
)
