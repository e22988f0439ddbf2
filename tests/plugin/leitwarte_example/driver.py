"""A made-up protocol: lines of JSON over TCP. A device sends its power, switches and answers."""

import asyncio
import json
from contextlib import suppress
from urllib.parse import urlsplit

from leitwarte.extending import (
    Command,
    Driver,
    DriverServices,
    LinkProtocol,
    Sample,
    SwitchesReported,
)


class LinesDriver(Driver):
    def __init__(self, services: DriverServices) -> None:
        self._services, self._listener = services, services.listener
        self._writers: dict[str, asyncio.StreamWriter] = {}
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        for device in self._services.devices:
            self._tasks.append(asyncio.create_task(self._keep_reading(device.id, device.link)))

    def submit(self, device_id: str, command: Command) -> None:
        if writer := self._writers.get(device_id):
            writer.write(json.dumps({"id": command.id, "p_kw": command.p_kw}).encode() + b"\n")
        else:
            self._listener.on_lost(device_id, command.id, "it is not connected")

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _keep_reading(self, device_id: str, link: str) -> None:
        while True:
            with suppress(OSError, ValueError):
                reader, self._writers[device_id] = await asyncio.open_connection(*address(link))
                try:
                    self._listener.on_link(device_id, None)
                    async for line in reader:
                        self._take(device_id, json.loads(line))
                finally:
                    self._writers.pop(device_id).close()
            self._listener.on_link(device_id, f"{link} cannot be read")
            await asyncio.sleep(1)

    def _take(self, device_id: str, message: dict) -> None:
        now = self._services.clock.now()
        if "p_kw" in message:
            self._listener.on_sample(device_id, Sample(now, p_kw=float(message["p_kw"])))
        if "holds" in message:
            self._listener.on_answer(device_id, message["holds"], refusal=None)
        if "closed" in message:
            self._services.events.publish(SwitchesReported(device_id, message["closed"], now))


def address(link: str) -> tuple[str, int]:
    url = urlsplit(link)
    if not (url.hostname and url.port):
        raise ValueError("must be lines://HOST:PORT")
    return url.hostname, url.port


PROTOCOL = LinkProtocol(name="lines", schemes=["lines"], build=LinesDriver, check_link=address)
