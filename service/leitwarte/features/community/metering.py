"""Each member's energy in each quarter-hour, from the cycle's readings."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from leitwarte.features.community.records import Metered, Tally
from leitwarte.features.community.setup import Setup
from leitwarte.model.community_settings import MemberSettings
from leitwarte.model.readings import FleetState, Snapshot
from leitwarte.model.slots import SLOT, SLOT_S, slot_start

LEAST_COVERED = 0.9  # of a quarter-hour; the rest is taken to have been like it
_PLAUSIBLE = 10  # times the connection limit


class Meters:
    """A reading stands for the time since the one before, unless that one had gone stale."""

    def __init__(self, setup: Setup, earlier: Iterable[Tally]) -> None:
        self._members = setup.members
        self._longest = timedelta(seconds=setup.site.site.stale_after_s)
        self._tallies = {(each.start, each.member): each for each in earlier}
        self._until = {each.member: each.until for each in self._tallies.values()}
        self.unsaved: dict[tuple[datetime, str], Tally] = {}

    def add(self, snapshot: Snapshot, fleet: FleetState) -> None:
        now = snapshot.time
        for key, member in self._members.items():
            if (p_kw := _power_kw(member, snapshot, fleet)) is None:
                continue
            since, self._until[key] = self._until.get(key, now), now
            if now - since > self._longest:
                continue
            while since < now:
                until = min(slot_start(since) + SLOT, now)
                self._count(key, since, until, p_kw)
                since = until

    def mark_saved(self, saved: Iterable[Tally], now: datetime) -> None:
        for tally in saved:
            if self.unsaved.get((tally.start, tally.member)) is tally:
                del self.unsaved[tally.start, tally.member]
        oldest = now - self._longest - 2 * SLOT
        self._tallies = {key: each for key, each in self._tallies.items() if each.start >= oldest}

    def _count(self, member: str, since: datetime, until: datetime, p_kw: float) -> None:
        key = slot_start(since), member
        last = self._tallies.get(key) or Tally(start=key[0], member=member, until=since)
        # After the clock has been set back, no time counts twice.
        if (span_s := (until - max(since, last.until)).total_seconds()) > 0:
            self._tallies[key] = self.unsaved[key] = Tally(
                start=last.start,
                member=member,
                until=until,
                covered_s=last.covered_s + span_s,
                fed_kwh=last.fed_kwh + max(p_kw, 0) * span_s / 3600,
                drawn_kwh=last.drawn_kwh + max(-p_kw, 0) * span_s / 3600,
            )


def _power_kw(member: MemberSettings, snapshot: Snapshot, fleet: FleetState) -> float | None:
    if member.meter is None:
        parts = [fleet.p_kw[key] for key in member.assets if key in fleet.p_kw]
        return sum(parts) if len(parts) == len(member.assets) else None
    reading = snapshot.meters.get(member.meter)
    p_kw = reading.p_kw if reading else None
    return p_kw if p_kw is not None and abs(p_kw) <= _PLAUSIBLE * member.connection_kw else None


def as_metered(tally: Tally | None) -> Metered | None:
    """None if too much of the quarter-hour is missing."""
    if tally is None or tally.covered_s < LEAST_COVERED * SLOT_S:
        return None
    scale = SLOT_S / tally.covered_s
    return Metered(
        start=tally.start,
        member=tally.member,
        fed_kwh=tally.fed_kwh * scale,
        drawn_kwh=tally.drawn_kwh * scale,
    )
