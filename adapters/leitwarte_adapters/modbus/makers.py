"""What is known of makers' SunSpec controls, by the name in the common model."""

from dataclasses import replace

from leitwarte_adapters.modbus.profile import Control

# Victron's dbus-fronius writes the enable register of these with every refresh.
_REENABLED = ("fronius", "abb", "fimer")


def adapt_to_maker(control: Control, manufacturer: str | None, reenable: bool | None) -> Control:
    """The control as that maker's devices need it. The link's `reenable` comes first."""
    maker = (manufacturer or "").casefold().partition(" ")[0]
    if maker == "sma":
        control = replace(control, zero_may_be_unset=True)
    if reenable is None and maker in ("sma", *_REENABLED):
        reenable = maker in _REENABLED
    if reenable is not False:
        return replace(control, reenable=reenable)
    # Only setpoints may be written cyclically; the rest is taken to be in flash.
    registers = {
        role: replace(register, flash=role not in ("value", "mirror"))
        for role, register in control.registers.items()
    }
    return replace(control, registers=registers, reenable=False)
