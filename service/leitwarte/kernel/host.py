"""The daemon in charge. A reload puts another in its place, and nothing may fall between them."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from leitwarte.kernel.daemon import Daemon


class Host:
    def __init__(self, daemon: Daemon, site_file: Path | None = None) -> None:
        self.daemon, self.site_file = daemon, site_file
        self.reloading = asyncio.Lock()
        self._open, self._unused = asyncio.Event(), asyncio.Event()
        self._open.set()
        self._users = 0

    def is_in_charge(self, daemon: Daemon) -> bool:
        return daemon is self.daemon and self._open.is_set()

    async def settled(self) -> Daemon:
        """Waits out a change of daemon."""
        while not self._open.is_set():
            await self._open.wait()
        return self.daemon

    @asynccontextmanager
    async def in_use(self) -> AsyncIterator[Daemon]:
        """For work that changes the daemon's state, and so must not be split between two."""
        daemon = await self.settled()
        self._users += 1
        try:
            yield daemon
        finally:
            self._users -= 1
            self._unused.set()

    async def until_unused(self) -> None:
        """It holds nobody back meanwhile, so an emergency stop does not wait for slow work."""
        while self._users:
            self._unused.clear()
            await self._unused.wait()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """No cycle runs, and no request changes anything."""
        assert not self._users
        self._open.clear()
        try:
            yield
        finally:
            self._open.set()

    async def connect(self) -> None:
        await self.daemon.links.start()
