"""What a device protocol declares and does, and the bus on which features exchange messages."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from typing import Protocol, Self, runtime_checkable

from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.checks import Checks
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.events import Events
from leitwarte.kernel.metrics import Metric
from leitwarte.kernel.plugins import declared_protocols
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command, DeviceListener
from leitwarte_adapters.errors import BadInputError


class Driver:
    """Reads a site's devices of one protocol, and writes to them. Every method is optional.

    It is built anew at each reload, beside the one that still runs, so building opens nothing.
    """

    def succeed(self, old: Self) -> None:
        """At a reload. The old one is then drained and closed, and only then is this started."""

    async def start(self) -> None:
        """Opens its connections, and returns without waiting for them."""

    async def keep_polling(self, period_s: float) -> None:
        """Polls each device once a period, until it is closed."""

    async def poll_once(self) -> None:
        """In place of `keep_polling`, when a test bench steps the clock."""

    def submit(self, device_id: str, command: Command) -> None:
        """Starts a write without waiting for it. The listener must hear how it has ended."""

    async def drain(self) -> None:
        """Waits until every command is out."""

    async def close(self) -> None:
        """Stops at once."""

    @property
    def is_cut_off(self) -> bool:
        """Whether an outage with an alarm of its own explains the silence of all its devices."""
        return False

    def fault_of(self, device_id: str) -> str | None:
        """A lesser fault of a device that is read all the same."""
        return None

    def report_health(self, alarms: Alarms) -> None:
        """Once a cycle."""

    def metrics(self) -> Iterable[Metric]:
        return ()


@runtime_checkable
class MessageBus(Protocol):
    """The one driver that also carries the site's other messages, under the site's topic."""

    def listen(
        self, topic: str, handle: Callable[[bytes, bool], None], durable: bool = True
    ) -> None:
        """Hands over each payload, and whether it was retained. Call it while building.

        A `durable` topic's messages are kept while the daemon is away.
        """

    def listen_for_series(self, handle: Callable[[str, bytes, bool], None]) -> None:
        """Likewise for the deliveries of series, each with its name."""

    def announce(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publishes news, never a command."""

    def holding_messages(self, durable_only: bool = False) -> AbstractContextManager[None]:
        """What arrives meanwhile is handed over at the end, or stays with the broker."""

    def traffic(self) -> tuple[int, int]:
        """How many messages it has received, and how many it has sent."""

    async def until_connected(self, is_wanted: bool) -> None:
        """For a test bench: waits until it has connected, or has noticed that it cannot."""


@dataclass(frozen=True, kw_only=True)
class DriverServices:
    site: Site
    devices: Sequence[Asset | Meter]
    """Those whose link is of this protocol."""
    clock: Clock
    listener: DeviceListener
    events: Events
    before: Driver | None
    """The one that runs, at a reload."""


@dataclass(frozen=True, kw_only=True)
class LinkProtocol:
    """Every command loads its declaration, so what is slow to import goes inside the functions."""

    name: str
    schemes: Sequence[str]
    """How its links begin, up to the first `:` or `+`."""
    build: Callable[[DriverServices], Driver]
    check_link: Callable[[str], object]
    """Raises a `ValueError` that says what is wrong with a link."""
    check: Callable[[Site, Sequence[Asset | Meter], Checks], None] | None = None
    fixed_tables: Sequence[str] = ()
    """The site file's tables whose change needs a restart."""


def all_protocols() -> Sequence[LinkProtocol]:
    return declared_protocols()


@cache
def _by_scheme() -> dict[str, LinkProtocol]:
    return {scheme: each for each in all_protocols() for scheme in each.schemes}


def protocol_of(link: str) -> LinkProtocol:
    scheme = link.partition(":")[0].partition("+")[0].strip().lower()
    if (protocol := _by_scheme().get(scheme)) is None:
        # The rest is not quoted, since it may hold a password.
        raise BadInputError(f"a link must begin with one of {', '.join(_by_scheme())}")
    return protocol


def devices_of(protocol: LinkProtocol, site: Site) -> list[Asset | Meter]:
    return [each for each in site.devices.values() if protocol_of(each.link) is protocol]
