"""The daemon under test: its process, its log, its API, and the line that steps its clock."""

import asyncio
import json
import os
import signal
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import httpx

from leitwarte_sim.bench.errors import BenchError

START_S = 90
STEP_S = 600
STOP_S = 30

_Line = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class DaemonProcess:
    def __init__(self, site_file: Path, url: str, token: str) -> None:
        self._site_file, self._token = site_file, token
        self.api = httpx.AsyncClient(
            base_url=url, headers={"authorization": f"Bearer {token}"}, timeout=30, trust_env=False
        )
        self.log: deque[str] = deque(maxlen=2000)
        self.process: Process | None = None
        self.on_spawn: Callable[[], None] = lambda: None
        self._line: _Line | None = None
        self._log_reader: asyncio.Task[None] | None = None

    async def start(self, stepped_from: tuple[datetime, float] | None) -> None:
        """Start it, in lock step from (time, elapsed seconds) or else on the wall clock.

        Either way it stops in order when the line drops, so it never outlives the bench.
        """
        lines: asyncio.Queue[_Line] = asyncio.Queue()
        server = await asyncio.start_server(lambda *line: lines.put_nowait(line), "127.0.0.1", 0)
        try:
            await self._spawn("--bench-port", str(server.sockets[0].getsockname()[1]))
            async with asyncio.timeout(START_S):
                while lines.empty():
                    await self._pause()
        finally:
            server.close()
        self._line = lines.get_nowait()
        if stepped_from is None:
            self._tell(time=None)
        else:
            self._tell(time=stepped_from[0].isoformat(), elapsed_s=stepped_from[1])
        await self._await_api()

    async def exchange(self, **step: Any) -> int:
        """Send one step, and wait until it is done. Returns how many messages were published."""
        assert self._line is not None
        self._tell(**step)
        with suppress(ConnectionError, TimeoutError):
            async with asyncio.timeout(STEP_S):
                if answer := await self._line[0].readline():
                    return int(json.loads(answer)["messages"])
        await self.stop(signal.SIGKILL)
        raise self.failure("stopped answering")

    async def stop(self, how: signal.Signals = signal.SIGTERM) -> int | None:
        """Its exit status; None if it was not running."""
        process, self.process = self.process, None
        if process is None:
            return None
        with suppress(ProcessLookupError):
            process.send_signal(how)
        with suppress(TimeoutError):
            async with asyncio.timeout(STOP_S):
                while process.returncode is None:  # `wait` would also wait for its children's pipes
                    await asyncio.sleep(0.01)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # its own group: its solver, or itself if hung
        status = await process.wait()
        if self._log_reader:
            await self._log_reader
        if self._line:
            self._line[1].close()
            self._line = None
        return status

    async def check_alive(self) -> None:
        if self.process and self.process.returncode is not None:
            raise self.failure(f"exited with status {await self.stop()}")

    def failure(self, what: str) -> BenchError:
        return BenchError("\n".join([f"the daemon {what}; its last words:", *list(self.log)[-10:]]))

    async def close(self) -> None:
        await self.stop()
        await self.api.aclose()

    async def _spawn(self, *options: str) -> None:
        environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
        self.process = await asyncio.create_subprocess_exec(
            sys.executable,
            "-P",
            "-m",
            "leitwarte",
            "run",
            str(self._site_file),
            *options,
            # The order of a set decides the last digits of a sum, and a run must repeat exactly.
            env=environment | {"LEITWARTE_ADMIN_TOKEN": self._token, "PYTHONHASHSEED": "0"},
            stdin=DEVNULL,
            stdout=DEVNULL,
            stderr=PIPE,
            start_new_session=True,  # Ctrl-C is for the bench, which then stops it in order
            limit=2**22,
        )
        self.on_spawn()
        self._log_reader = asyncio.create_task(self._read_log(self.process))

    async def _read_log(self, process: Process) -> None:
        assert process.stderr is not None
        async for line in process.stderr:
            self.log.append(line.decode(errors="replace").rstrip())

    async def _await_api(self) -> None:
        async with asyncio.timeout(START_S):
            while True:
                with suppress(httpx.TransportError):
                    if (await self.api.get("/api/v1/status")).is_success:
                        return
                await self._pause()

    async def _pause(self) -> None:
        await asyncio.sleep(0.02)
        await self.check_alive()

    def _tell(self, **message: Any) -> None:
        assert self._line is not None
        self._line[1].write(json.dumps(message).encode() + b"\n")
