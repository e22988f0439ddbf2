"""What every simulated Modbus device has: a measurement to show, revert timers and habits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from leitwarte_sim.device import Demand, Measurement, Nameplate
from leitwarte_sim.modbus import habits
from leitwarte_sim.modbus.bank import RegisterBank


@dataclass
class RevertTimer:
    """Starts anew with every write to one of `addresses`. A time of 0 never runs out."""

    addresses: Collection[int]
    enable_addresses: Collection[int]
    seconds: Callable[[], float]
    revert: Callable[[], None]
    deadline_s: float | None = None


class TimedPort(RegisterBank, ABC):
    """A `Port` whose controller speaks Modbus."""

    def __init__(self, nameplate: Nameplate, elapsed_s: Callable[[], float]) -> None:
        super().__init__()
        self.nameplate = nameplate
        self._elapsed_s = elapsed_s
        self._timers: list[RevertTimer] = []
        self._unrendered: Measurement | None = None
        self.flash_writes = 0
        self._enable_addresses: set[int] = set()
        # By address, the words that stand for "not implemented".
        self._blank_setpoints: dict[int, int] = {}
        self._blank_timers: dict[int, int] = {}
        self._stuck_words: dict[int, int] = {}

    def show(self, measurement: Measurement) -> None:
        self._unrendered = measurement

    def demand(self) -> Demand:
        self._run_timers()
        return self._demand()

    def catch_up(self) -> None:
        self._run_timers()
        if self._unrendered:
            self._render(self._unrendered)
            self._unrendered = None

    def read(self, address: int, count: int, from_input: bool = False) -> list[int]:
        words = super().read(address, count, from_input)
        if from_input or not self.habits:
            return words
        shown = self._false_words()
        return [shown.get(at, word) for at, word in enumerate(words, address)]

    def write(self, address: int, words: Sequence[int]) -> None:
        if habits.STICKY not in self.habits:
            self._stuck_words.clear()
        elif not self._stuck_words:
            self._stuck_words = {at: self.read(at, 1)[0] for at in self._blank_setpoints}
        super().write(address, words)

    def _false_words(self) -> dict[int, int]:
        """By address, the words that the device's habits show in place of the true ones."""
        words: dict[int, int] = {}
        if habits.STICKY in self.habits:
            words |= self._stuck_words
        if habits.WRITE_ONLY in self.habits:
            words |= self._blank_setpoints
        if habits.NO_REVERT_TIMER in self.habits:
            words |= self._blank_timers
        return words

    def written(self, addresses: range) -> None:
        if habits.ENABLE_IN_FLASH in self.habits:
            self.flash_writes += len(self._enable_addresses.intersection(addresses))
        for timer in self._timers:
            needs_enable = habits.TIMER_NEEDS_ENABLE in self.habits and timer.enable_addresses
            restarting = timer.enable_addresses if needs_enable else timer.addresses
            if any(address in restarting for address in addresses):
                seconds = timer.seconds()
                timer.deadline_s = self._elapsed_s() + seconds if seconds else None

    def _run_timers(self) -> None:
        if habits.NO_REVERT_TIMER in self.habits:
            return
        for timer in self._timers:
            if timer.deadline_s is not None and self._elapsed_s() >= timer.deadline_s:
                timer.deadline_s = None
                timer.revert()

    @abstractmethod
    def _render(self, measurement: Measurement) -> None:
        """Put a measurement into the registers."""

    @abstractmethod
    def _demand(self) -> Demand:
        """What the registers ask for."""
