"""A bounded queue for requests that take much memory while they run."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import HTTPException, Request

from leitwarte.kernel.threads import BusyError

UPLOAD_DEADLINE_S = 300


class Admission:
    def __init__(self, name: str, *, at_once: int, most_waiting: int, patience_s: float) -> None:
        self._name, self._most_waiting, self._patience_s = name, most_waiting, patience_s
        self._places = asyncio.Semaphore(at_once)
        self._waiting = 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Waits for a place. Raises `BusyError` if too many wait, or none comes free in time."""
        if self._waiting >= self._most_waiting:
            raise BusyError(f"{self._name}: {self._waiting} are waiting already")
        self._waiting += 1
        try:
            async with asyncio.timeout(self._patience_s):
                await self._places.acquire()
        except TimeoutError:
            raise BusyError(f"{self._name}: no turn in {self._patience_s:g} s") from None
        finally:
            self._waiting -= 1
        try:
            yield
        finally:
            self._places.release()


@asynccontextmanager
async def uploaded(request: Request) -> AsyncIterator[bytes]:
    """A file's content. It is not read, and so takes no memory, until the upload has its turn."""
    async with request.app.state.uploads.turn():
        try:
            async with asyncio.timeout(UPLOAD_DEADLINE_S):
                content = await request.body()
        except TimeoutError:
            raise HTTPException(408, f"the body took more than {UPLOAD_DEADLINE_S} s") from None
        yield content
