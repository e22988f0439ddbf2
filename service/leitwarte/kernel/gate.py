"""The one place through which anything is sent to a device."""

import itertools
import zlib
from collections.abc import Callable, Collection, Container, Iterable, KeysView, Mapping
from datetime import datetime, timedelta

from leitwarte.control.confirmation import apart
from leitwarte.kernel.approvals import Approvals
from leitwarte.kernel.commands import CommandTracker
from leitwarte.kernel.driver import all_protocols, protocol_of
from leitwarte.kernel.ledger import Ledger
from leitwarte.kernel.steered import SteeredRecord
from leitwarte.model.assets import Asset
from leitwarte.model.authority import NO_AUTHORITY
from leitwarte.model.setpoints import Decision
from leitwarte.model.site import Site
from leitwarte_adapters.devices import Command
from leitwarte_adapters.history import History

DEADBAND = 0.002  # of the rating: a smaller change waits for the next refresh
_EXACT_KW = 0.001


class Gate:
    """Brings each device to its wanted state, as far as mode and levers allow.

    It sends what has changed, is about to expire or has not been confirmed, and nothing else.
    """

    def __init__(
        self,
        site: Site,
        submit: Callable[[str, Command], None],
        approvals: Approvals,
        history: History,
        ledger: Ledger,
        commands: CommandTracker,
    ) -> None:
        self._site, self._submit = site, submit
        self._allows, self._interlocks, self._history = (
            approvals.allows,
            approvals.interlocks,
            history,
        )
        self.commands, self.record = commands, SteeredRecord(ledger, lambda: self.steered)
        self._ttl = timedelta(seconds=site.site.setpoint_ttl_s)
        self._numbers = itertools.count(1)
        self._refresh_at: dict[str, datetime] = {}
        self._owed = set(self.record.listed)
        """The assets whose release is still to be sent, even if they have left the site."""
        self._unlisted: dict[str, Command] = {}
        """First setpoints, which wait until the ledger lists their assets."""
        self._is_local = False
        self.last_sent: dict[str, Command] = {}
        self.asked_kw: dict[str, float] = {}
        """The active power of each setpoint that is being kept up, to within the deadband."""
        self.limited: set[str] = set()
        """The assets for which that power is a limit, and no target."""
        self.counts = {protocol.name: 0 for protocol in all_protocols()}
        self._protocols = {key: protocol_of(each.link).name for key, each in site.assets.items()}

    @property
    def kept_up(self) -> KeysView[str]:
        """The assets whose last setpoint is being renewed."""
        return self._refresh_at.keys()

    @property
    def steered(self) -> set[str]:
        """The assets that may hold a setpoint of ours."""
        return self._owed.union(self._refresh_at, self.commands.unsettled)

    def left_behind(self) -> set[str]:
        """The assets that may hold something of ours, which `observe` mode cannot take back."""
        if self._interlocks.mode != "observe":
            return set()
        assets, sent = self._site.assets, self.last_sent
        return {
            key
            for key in (self._owed & assets.keys()) - self._interlocks.halted
            if key not in sent or _differ(sent[key].fallback_kw, assets[key].safe_kw)
        }

    def send(
        self,
        decisions: Mapping[str, Decision],
        now: datetime,
        releasable: Container[str] = (),
        withheld: Collection[str] = (),
    ) -> bool:
        """Sends the decisions, and releases each asset that no longer has one.

        A release that is owed from earlier goes out once the asset is `releasable`. A withheld
        asset is sent nothing at all, and so keeps the fallback that it has. Returns whether
        `send_first_setpoints` has work to do.
        """
        if self._interlocks.mode == "observe":
            self.fall_back_all(now, "the mode is observe", withheld)
            unconfirmed = (key for key in self.commands.due() if key not in withheld)
            self._send_again(filter(self.commands.is_missed, unconfirmed), now)
            return False
        self._follow_local_control()
        allowed = {
            key: decision
            for key, decision in decisions.items()
            if self._allows(decision.authority) and key not in withheld
        }
        for key in withheld:
            if self._refresh_at.pop(key, None):
                self._owed.add(key)
        self.asked_kw = {key: each.p_kw for key, each in allowed.items() if each.p_kw is not None}
        self.limited = {key for key, each in allowed.items() if each.is_limit}
        expiring = []
        for key, decision in allowed.items():
            if key not in self._refresh_at or self._has_changed(key, decision):
                self._keep_up(key, decision, now, is_repeat=False)
            elif not self.last_sent[key].time <= now < self._refresh_at[key]:
                expiring.append(key)
        ended = [key for key in self._refresh_at if key not in allowed]
        ended += sorted(key for key in self._owed if key in releasable and key not in withheld)
        for key in dict.fromkeys(ended):
            self._release(key, "local control" if self._is_local else "released", now)
        # Last, so that no change queues behind mere repetitions.
        for key in dict.fromkeys((*self.commands.due(), *expiring)):
            if key in allowed:
                self._keep_up(key, allowed[key], now, is_repeat=True)
            elif key not in withheld and key not in self._owed:
                self._send_again([key], now)
        return bool(self._unlisted)

    async def send_first_setpoints(self) -> None:
        waiting = list(self._unlisted)
        await self.record.save_or_go_on()
        for key in waiting:
            if command := self._unlisted.pop(key, None):
                self._submit(key, command)

    def repeat(self, asset_ids: Iterable[str]) -> None:
        """Have the next cycle send these assets' setpoints again, confirmed or not."""
        for key in asset_ids:
            if key in self._refresh_at:
                self._refresh_at[key] = self.last_sent[key].time

    def fall_back_all(self, now: datetime, cause: str, withheld: Container[str] = ()) -> None:
        """As if control were lost. What that leaves in a device is owed a release later."""
        self.asked_kw, self.limited = {}, set()
        for key in list(self._refresh_at):
            fallback_kw = self.last_sent[key].fallback_kw
            if key in withheld:
                del self._refresh_at[key]
            else:
                self._fall_back(key, fallback_kw, f"fallback: {cause}", now)
            if key in withheld or _differ(fallback_kw, self._site.assets[key].safe_kw):
                self._owed.add(key)

    def succeed(self, old: "Gate", now: datetime) -> set[str]:
        """Go on where the gate of the last site file has left off, which lets go of the rest.

        Returns the assets that were let go. Each is owed a release should it return.
        """
        assets = self._site.assets
        staying = {
            key
            for key, asset in old._site.assets.items()
            if key in assets and _address(assets[key]) == _address(asset)
        }
        leaving = (old.steered & old._site.assets.keys()) - staying
        for key in sorted(leaving):
            old._let_go(key, is_moved=key in assets, now=now)
        self._refresh_at = {key: at for key, at in old._refresh_at.items() if key in staying}
        self._owed = old._owed | leaving
        self._unlisted = {key: each for key, each in old._unlisted.items() if key in staying}
        self.last_sent = {key: each for key, each in old.last_sent.items() if key in staying}
        self.asked_kw = {key: kw for key, kw in old.asked_kw.items() if key in self._refresh_at}
        self.limited = old.limited & staying
        self.counts, self._numbers = old.counts, old._numbers
        self.commands.succeed(old.commands, staying)
        if old._is_local:
            self._is_local = True
            self._owed |= assets.keys() - old._site.assets.keys()
        return leaving

    def _follow_local_control(self) -> None:
        """An asset that rests at its fallback must be told of a handover too, and of its end."""
        if self._is_local != (self._interlocks.local is not None):
            self._is_local = not self._is_local
            assets = self._site.assets
            self._owed |= {key for key in assets if assets[key].safe_kw is not None}

    def _let_go(self, key: str, is_moved: bool, now: datetime) -> None:
        """No edit of the site file starts an asset that is halted, or lifts a cap that it needs."""
        if self._interlocks.mode == "observe":
            return
        if not (is_moved or key in self._interlocks.halted):
            self._release(key, "released: removed from the site", now)
        elif last := self.last_sent.get(key):
            self._fall_back(key, last.fallback_kw, "fallback: the site file has changed", now)

    def _release(self, key: str, reason: str, now: datetime) -> None:
        asset = self._site.assets[key]
        rest_kw = asset.safe_kw
        if self._is_local:
            rest_kw = asset.feed_in_limit_kw
        self._fall_back(key, rest_kw, reason, now)
        self._owed.discard(key)

    def _has_changed(self, key: str, decision: Decision) -> bool:
        last, band_kw = self.last_sent[key], DEADBAND * self._site.assets[key].rated_kw
        return (
            _differ(last.p_kw, decision.p_kw, band_kw)
            or _differ(last.q_kvar, decision.q_kvar, band_kw)
            or _differ(last.fallback_kw, decision.fallback_kw)
            or last.is_limit != decision.is_limit
        )

    def _keep_up(self, key: str, decision: Decision, now: datetime, is_repeat: bool) -> None:
        command = self._issue(key, decision, now, is_repeat)
        if key in self.record.listed and key not in self._unlisted:
            self._submit(key, command)
        else:
            self._unlisted[key] = command
        self._owed.discard(key)
        # Each asset has its own rhythm, so that a fleet's refreshes do not come all at once.
        share = 0.25 + zlib.crc32(key.encode()) % 256 / 1024
        self._refresh_at[key] = now + min(
            share * self._ttl, self._ttl - 2 * timedelta(seconds=self._site.site.cycle_s)
        )

    def _fall_back(self, key: str, fallback_kw: float | None, reason: str, now: datetime) -> None:
        asset = self._site.assets[key]
        is_capped = asset.is_consumer and fallback_kw not in (None, asset.safe_kw)
        is_limit = is_capped or key in self._site.renewables
        decision = Decision(fallback_kw, None, fallback_kw, reason, NO_AUTHORITY, is_limit)
        self._unlisted.pop(key, None)
        self._refresh_at.pop(key, None)
        self._submit(key, self._issue(key, decision, now, is_repeat=False))

    def _send_again(self, asset_ids: Iterable[str], now: datetime) -> None:
        for key in asset_ids:
            last = self.last_sent[key]
            decision = Decision(
                last.p_kw, last.q_kvar, last.fallback_kw, last.reason, NO_AUTHORITY, last.is_limit
            )
            self._submit(key, self._issue(key, decision, now, is_repeat=True))

    def _issue(self, key: str, decision: Decision, now: datetime, is_repeat: bool) -> Command:
        """The command for a decision, noted as sent."""
        command = self.last_sent[key] = Command(
            id=f"{int(now.timestamp() * 1000):x}-{next(self._numbers)}",
            time=now,
            expires=now + self._ttl,
            p_kw=_rounded(decision.p_kw),
            q_kvar=_rounded(decision.q_kvar),
            fallback_kw=_rounded(decision.fallback_kw),
            reason=decision.reason,
            is_limit=decision.is_limit,
        )
        self.commands.note_sent(key, command, is_repeat, may_hold_another=key in self._owed)
        self.counts[self._protocols[key]] += 1
        fields = {
            "p_kw": command.p_kw,
            "q_kvar": command.q_kvar,
            "fallback_kw": command.fallback_kw,
        }
        self._history.record(
            "setpoint", key, now, {"id": command.id, "reason": command.reason, **fields}
        )
        return command


def _address(asset: Asset) -> tuple[object, ...]:
    return asset.link, asset.register_map, asset.setpoint


def _rounded(power: float | None) -> float | None:
    return None if power is None else round(power, 3) + 0.0


def _differ(before: float | None, after: float | None, band: float = _EXACT_KW) -> bool:
    """A standstill is always sent exactly."""
    return apart(before, after, band) or (after == 0 and before != 0)
