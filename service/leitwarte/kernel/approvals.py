"""In `advise` mode, what waits for an operator's approval."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from leitwarte.kernel.clock import Clock
from leitwarte.kernel.interlocks import Interlocks
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.ledger.records import Write
from leitwarte.kernel.threads import LEDGER_THREAD
from leitwarte.model.authority import Authority
from leitwarte.model.fields import Json
from leitwarte.model.slots import iso


@dataclass(frozen=True)
class Commitment:
    """What an approval binds the site to. It is stored in the approval's own transaction."""

    shown: Sequence[Json]
    write: Write


@dataclass(frozen=True)
class Proposal:
    authority: Authority
    summary: str
    lapses: datetime | None
    commitment: Commitment | None = None
    on_approval: Callable[[], Awaitable[None]] | None = None

    @property
    def mandate(self) -> str:
        return self.authority.mandate

    @property
    def is_of_grid(self) -> bool:
        """Whether it is the grid side's to see and approve."""
        return self.authority.side == "grid"

    def as_json(self) -> Json:
        return {
            "id": self.mandate,
            "summary": self.summary,
            "lapses": iso(self.lapses) if self.lapses else None,
            "orders": list(self.commitment.shown) if self.commitment else [],
        }


class Approvals:
    """Functions propose in any mode, so that all is in place when the mode becomes `advise`."""

    def __init__(self, clock: Clock, ledger: Ledger, interlocks: Interlocks) -> None:
        self._clock, self._ledger, self.interlocks = clock, ledger, interlocks
        self._by_subject: dict[str, Proposal] = {}
        self.granted = ledger.approvals()
        self.lock = asyncio.Lock()
        """Held while planning, so that no approval changes the position under a solve."""

    def allows(self, authority: Authority) -> bool:
        """Whether what rests on this authority may be sent now."""
        mode = self.interlocks.mode
        if mode == "observe" or not self.interlocks.permits(authority):
            return False
        return mode == "automatic" or not self.awaits(authority)

    def awaits(self, authority: Authority) -> bool:
        """Whether it is waiting for an operator's approval."""
        is_advised = self.interlocks.mode == "advise" and authority.needs_approval
        return is_advised and authority.mandate not in self.granted

    def hindrance(self, authority: Authority) -> str | None:
        """What keeps it from being sent, as the API names it."""
        if self.allows(authority):
            return None
        if self.interlocks.mode == "observe":
            return "mode"
        if self.interlocks.permits(authority):
            return "approval"
        return "emergency_stop" if self.interlocks.stop else "local_control"

    def propose(self, subject: str, proposal: Proposal) -> None:
        """It replaces an earlier proposal on the same subject."""
        self.withdraw(subject)
        if proposal.mandate not in self.granted:
            self._by_subject[subject] = proposal

    def withdraw(self, subject: str) -> None:
        self._by_subject.pop(subject, None)

    def pending(self, sees_grid: bool = True) -> list[Proposal]:
        """Newest first. Nothing is offered that a lever would hold back anyway."""
        self.forget_lapsed()
        return [
            proposal
            for proposal in reversed(self._by_subject.values())
            if self.awaits(proposal.authority) and self.interlocks.permits(proposal.authority)
            if sees_grid or not proposal.is_of_grid
        ]

    def forget_lapsed(self) -> None:
        now = self._clock.now()
        self._by_subject = {
            subject: proposal
            for subject, proposal in self._by_subject.items()
            if proposal.mandate not in self.granted
            if proposal.lapses is None or now < proposal.lapses
        }

    async def approve(self, mandate: str, actor: str) -> bool:
        """False if there is no such proposal, or no longer."""
        if (proposal := self.find(mandate)) and not proposal.commitment:
            await self._grant(proposal, actor)
            return True
        async with self.lock:
            if proposal := self.find(mandate):
                await self._grant(proposal, actor)
        return proposal is not None

    def find(self, mandate: str, sees_grid: bool = True) -> Proposal | None:
        return next((each for each in self.pending(sees_grid) if each.mandate == mandate), None)

    async def _grant(self, proposal: Proposal, actor: str) -> None:
        write = proposal.commitment.write if proposal.commitment else None
        await LEDGER_THREAD.run(
            self._ledger.approve, proposal.mandate, actor, self._clock.now(), write
        )
        self.granted.add(proposal.mandate)
        if proposal.on_approval:
            await proposal.on_approval()
