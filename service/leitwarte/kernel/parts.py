"""The part of a feature that runs in the daemon, and the list of those that a site has."""

from collections.abc import Callable, Collection, ItemsView, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Self, TypeVar

from leitwarte.control.arbiter import Claimant
from leitwarte.kernel.cycle import Cycle
from leitwarte.kernel.metrics import Metric
from leitwarte.model.fields import Json
from leitwarte.model.setpoints import Claim, Override

Offered = TypeVar("Offered")


class LivePart:
    """Every method is optional. None may block, and one that raises in a cycle is an alarm.

    It is built anew from the ledger at each start and reload, beside the one that still runs. So
    building must not send, write or start anything: that is for `begin` and its jobs.
    """

    claimants: Sequence[Claimant] = ()

    # Its life

    def succeed(self, old: Self) -> None:
        """At a reload, takes over what no ledger holds. It must not fail."""

    async def begin(self) -> None:
        """It is in charge from now on."""

    async def save(self) -> None:
        """Every few seconds, and before a reload or the end. It may raise `LedgerError`."""

    def end(self) -> None:
        """The daemon has let go of its devices, and is about to stop."""

    async def close(self) -> None:
        """Frees what it holds, once its jobs have stopped for good."""

    # In each cycle, in this order. The claimants come after `observe`.

    def expected_kw(self, now: datetime) -> Mapping[str, float]:
        """What it expects assets to give or take by themselves."""
        return {}

    def observe(self, cycle: Cycle) -> None:
        """Takes in the readings."""

    def without_supply(self) -> Collection[str]:
        """The assets that are cut off, and are to be sent nothing."""
        return ()

    def follow_up(self, cycle: Cycle) -> None:
        """Does what can wait until the setpoints are out."""

    # When operators act

    def promised_mandates(self) -> Iterable[str]:
        """What goes on as if approved when the mode falls from `automatic` to `advise`."""
        return ()

    def breach_by(self, override: Override) -> str | None:
        """The promise that this override would break, such as "contract 7"."""
        return None

    # What it shows

    def source_of(self, claimant: Claimant, claim: Claim) -> str | None:
        """What "why?" calls the source of one of its claims. None is the feature's name."""
        return None

    def evidence(self, claimant: Claimant, claim: Claim, now: datetime) -> Iterable[Json]:
        """The records behind one of its claims, each with its `kind`."""
        return ()

    def evidence_basis(self, now: datetime) -> object:
        """It changes when evidence may have, though the claims have not."""
        return None

    def status(self, sees_grid: bool) -> Json:
        """Its keys in `GET /status`."""
        return {}

    def capabilities(self, sees_grid: bool) -> Iterable[str]:
        """Its names in `GET /capabilities`."""
        return ()

    def metrics(self) -> Iterable[Metric]:
        return ()

    def warnings(self) -> Iterable[str]:
        """For the log, at each start and reload."""
        return ()

    # Outside parties, if it is a market

    def has_party(self, party_id: str) -> bool:
        return False

    def party_with_token(self, token_hash: str) -> str | None:
        """For a party whose token is in the site file, and not in the ledger."""
        return None


class LiveParts:
    """By their features' names, each after those that it needs."""

    def __init__(self) -> None:
        self._by_name: dict[str, LivePart] = {}
        self._offering: dict[object, list[Any]] = {}

    def add(self, name: str, part: LivePart) -> None:
        self._by_name[name], self._offering = part, {}

    def get(self, name: str) -> LivePart | None:
        """None where the site does not use that feature."""
        return self._by_name.get(name)

    def items(self) -> ItemsView[str, LivePart]:
        return self._by_name.items()

    def __iter__(self) -> Iterator[LivePart]:
        return iter(self._by_name.values())

    def offering(self, protocol: Callable[..., Offered]) -> Sequence[Offered]:
        """Those that fit a runtime-checkable protocol: how a feature hears from later ones."""
        if protocol not in self._offering:
            assert isinstance(protocol, type)
            self._offering[protocol] = [part for part in self if isinstance(part, protocol)]
        return self._offering[protocol]
