"""Collects the faults of a site file, so that one hides no other."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from leitwarte.kernel.errors import BAD_INPUT


@dataclass(frozen=True)
class Checks:
    path: Path
    faults: list[str]
    with_connections: bool
    """False for a command that connects to nothing, and so needs no secrets."""

    def fault(self, key: str, cause: str) -> None:
        self.faults.append(f"{self.path}: {key}: {cause}")

    @contextmanager
    def at(self, key: str = "") -> Iterator[None]:
        """Notes the bad input that the block raises, as a fault of that key."""
        place = f"{self.path}: {key}: " if key else f"{self.path}: "
        try:
            yield
        except BAD_INPUT as error:
            self.faults.extend(place + line for line in str(error).splitlines())
