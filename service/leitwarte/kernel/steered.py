"""The ledger's list of the assets that may hold a setpoint of ours, and so are owed a release."""

import asyncio
from collections.abc import Callable, Set
from contextlib import suppress

from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.threads import LEDGER_THREAD

PATIENCE_S = 0.25  # a ledger that is slower than this does not hold control up


class SteeredRecord:
    """An asset is listed before its first setpoint goes out, so that no kill can forget it."""

    def __init__(self, ledger: Ledger, steered: Callable[[], Set[str]]) -> None:
        self._ledger, self._steered = ledger, steered
        self._stored: Set[str] = ledger.steered()
        self._lock = asyncio.Lock()
        self._saving: asyncio.Task[None] | None = None
        self.listed: Set[str] = self._stored
        """Those that are stored, and are not about to be struck off."""

    async def save(self) -> None:
        """Raises `LedgerError`."""
        async with self._lock:
            if (steered := self._steered()) != self._stored:
                self.listed = self._stored & steered
                added, removed = steered - self._stored, self._stored - steered
                await LEDGER_THREAD.run(self._ledger.change_steered, added, removed)
            self.listed = self._stored = steered

    async def save_or_go_on(self) -> None:
        """Waits a moment at most. A ledger that fails has its own alarm."""

        async def save_quietly() -> None:
            with suppress(LedgerError):
                await self.save()

        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(save_quietly())
        await asyncio.wait([self._saving], timeout=PATIENCE_S)
