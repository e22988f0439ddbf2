"""Decides whose telemetry is shed when more arrives than the site allows."""

from collections.abc import Callable

_NEVER_LOUD = 2  # messages in a second: a device that reports each second, with jitter


class Shedder:
    """Each time `max_per_s` messages have passed within a second, mutes the loudest senders.

    Those are the ones with over half as many messages as the loudest. They stay muted for the rest
    of that second, and the others share the allowance anew.
    """

    def __init__(self, max_per_s: float, elapsed_s: Callable[[], float]) -> None:
        self._max_per_s, self._elapsed_s = max_per_s, elapsed_s
        self._second, self._allowance = 0, max_per_s
        self._counts: dict[str, int] = {}
        self._muted: set[str] = set()

    def sheds(self, sender: str) -> bool:
        counts = self._counts
        if (second := int(self._elapsed_s())) != self._second:
            self._second, self._allowance = second, self._max_per_s
            counts.clear()
            self._muted.clear()
        if self._allowance < 1:
            self._mute_loudest()
        if sender in self._muted:
            return True
        counts[sender] = counts.get(sender, 0) + 1
        self._allowance -= 1
        return False

    def _mute_loudest(self) -> None:
        quiet = max(_NEVER_LOUD, max(self._counts.values(), default=0) / 2)
        for sender in [sender for sender, count in self._counts.items() if count > quiet]:
            self._muted.add(sender)
            del self._counts[sender]
        self._allowance = max(self._max_per_s, len(self._counts) / 4)  # keeps this search rare
