"""Conditions that need a person: what they are, what people do about them, and who is told."""

from leitwarte.kernel.alarms.alarm import Alarm
from leitwarte.kernel.alarms.board import Alarms

__all__ = ["Alarm", "Alarms"]
