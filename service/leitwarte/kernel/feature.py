"""What a feature declares, and the services that it is given."""

from collections.abc import Callable, KeysView, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.approvals import Approvals
from leitwarte.kernel.checks import Checks
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.cycle import LastCycle
from leitwarte.kernel.driver import MessageBus
from leitwarte.kernel.events import Events, PlanWanted
from leitwarte.kernel.inbox import Inbox
from leitwarte.kernel.interlocks import Interlocks
from leitwarte.kernel.jobs import Jobs
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.overrides import Overrides
from leitwarte.kernel.parts import LivePart, LiveParts
from leitwarte.kernel.plugins import declared_features
from leitwarte.kernel.readings import Readings
from leitwarte.model.fields import Json, Table
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command
from leitwarte_adapters.history import History


class SentSetpoints(Protocol):
    """What the gate has sent. A feature steers by claims, and never writes to a device itself."""

    @property
    def asked_kw(self) -> Mapping[str, float]: ...
    @property
    def last_sent(self) -> Mapping[str, Command]: ...
    @property
    def kept_up(self) -> KeysView[str]: ...


@dataclass(frozen=True, kw_only=True)
class Services:
    site: Site
    clock: Clock
    ledger: Ledger
    history: History
    alarms: Alarms
    jobs: Jobs
    events: Events
    bus: MessageBus
    inbox: Inbox
    readings: Readings
    setpoints: SentSetpoints
    approvals: Approvals
    interlocks: Interlocks
    overrides: Overrides
    last_cycle: LastCycle
    features: LiveParts
    hurry: Callable[[], None]
    """Has the next cycle run without waiting for its time."""

    def request_plan(self, reason: str) -> None:
        self.events.publish(PlanWanted(reason))


@dataclass(frozen=True, kw_only=True)
class Feature:
    """Every command loads its declaration, so what is slow to import goes inside the functions."""

    name: str
    build: Callable[[Services], LivePart | None]
    """None where the site does not use it."""
    needs: Sequence[str] = ()
    """The features that are built, and run in each cycle, before it."""
    settings: type[Table] | None = None
    """The keys of its table in the site file, which is then in `site.feature_tables[name]`."""
    check: Callable[[Site, Checks], None] | None = None
    alarms: Path | None = None
    """A file of its kinds of alarm, in the form of the kernel's `kinds.toml`."""
    routes: Callable[[], object] | None = None
    """Returns its `leitwarte.web.routing.Routes`. They are served whether or not it is used."""
    status_if_unused: Json = field(default_factory=dict)


def all_features() -> Sequence[Feature]:
    return declared_features()
