"""The latest word from every device."""

import math
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Literal

from leitwarte.kernel.clock import Clock
from leitwarte.kernel.commands import CommandTracker
from leitwarte.kernel.driver import all_protocols, protocol_of
from leitwarte.model.assets import Asset, Meter
from leitwarte.model.readings import Snapshot
from leitwarte.model.site import Site
from leitwarte_adapters.devices import CLOCK_TOLERANCE, Sample
from leitwarte_adapters.history import History

Quality = Literal["good", "stale", "missing"]

URGENT_STEP = 0.25  # of an asset's rating, from one reading to the next


class Readings:
    """Listens to the protocol adapters. Every reading goes to the history at its own time."""

    def __init__(
        self,
        site: Site,
        clock: Clock,
        history: History,
        commands: CommandTracker,
        on_urgent: Callable[[], None],
    ) -> None:
        self._commands = commands
        self._site, self._clock, self._history, self._on_urgent = site, clock, history, on_urgent
        self._stale_after = timedelta(seconds=site.site.stale_after_s)
        self._refusal_lasts = timedelta(seconds=site.site.setpoint_ttl_s)
        self._urgent_kw = {key: URGENT_STEP * asset.rated_kw for key, asset in site.assets.items()}
        self._refusals: dict[str, tuple[str, datetime]] = {}
        self.latest: dict[str, Sample] = {}
        self.link_faults: dict[str, str] = {}
        self.caveats: dict[str, str] = {}
        self.counts = {protocol.name: 0 for protocol in all_protocols()}
        self._protocols = {
            key: protocol_of(device.link).name for key, device in site.devices.items()
        }

    def succeed(self, old: "Readings") -> None:
        """Keeps the word of each device that is still read in the same way."""
        before = old._site.devices
        same = {
            key
            for key, device in self._site.devices.items()
            if key in before and _source(device) == _source(before[key])
        }
        self.latest = {key: each for key, each in old.latest.items() if key in same}
        self._refusals = {key: each for key, each in old._refusals.items() if key in same}
        self.counts = old.counts

    def on_sample(self, device_id: str, sample: Sample) -> None:
        self.counts[self._protocols[device_id]] += 1
        fields = sample._asdict()
        measurement = "asset" if device_id in self._urgent_kw else "meter"
        self._history.record(measurement, device_id, fields.pop("time"), fields)
        last = self.latest.get(device_id)
        # A late message must not replace a newer one, unless the clock has been set back since.
        if last and sample.time < last.time <= self._clock.now() + CLOCK_TOLERANCE:
            return
        self.latest[device_id] = sample
        if device_id in self._commands.lost:
            self._commands.lost.remove(device_id)
            self._on_urgent()
        if last and last.p_kw is not None and sample.p_kw is not None:
            step_kw = abs(sample.p_kw - last.p_kw)
            if step_kw > self._urgent_kw.get(device_id, math.inf):
                self._on_urgent()

    def on_answer(self, device_id: str, command_id: str, refusal: str | None) -> None:
        self._commands.on_answer(device_id, command_id, refusal)
        if refusal is None:
            self._refusals.pop(device_id, None)
            return
        if device_id not in self._refusals:
            self._on_urgent()
        self._refusals[device_id] = (refusal, self._clock.now())

    def on_lost(self, device_id: str, command_id: str, cause: str) -> None:
        self._commands.on_lost(device_id, command_id, cause)

    def on_unverified(self, device_id: str, command_id: str) -> None:
        self._commands.on_unverified(device_id, command_id)
        self._refusals.pop(device_id, None)

    def on_link(self, device_id: str, fault: str | None) -> None:
        _note(self.link_faults, device_id, fault)

    def on_caveat(self, device_id: str, caveat: str | None) -> None:
        _note(self.caveats, device_id, caveat)

    def quality(self, device_id: str, now: datetime) -> Quality:
        sample = self.latest.get(device_id)
        if sample is None:
            return "missing"
        return "good" if -CLOCK_TOLERANCE <= now - sample.time <= self._stale_after else "stale"

    def freeze(self, now: datetime) -> Snapshot:
        oldest, newest = now - self._stale_after, now + CLOCK_TOLERANCE

        def fresh(keys: Iterable[str]) -> dict[str, Sample]:
            return {
                key: sample
                for key in keys
                if (sample := self.latest.get(key)) and oldest <= sample.time <= newest
            }

        refusals = {
            key: cause
            for key, (cause, time) in self._refusals.items()
            if abs(now - time) < self._refusal_lasts
        }
        return Snapshot(now, fresh(self._site.assets), refusals, fresh(self._site.meters))


def _source(device: Asset | Meter) -> tuple[object, ...]:
    return type(device), device.link, device.register_map, device.telemetry


def _note(notes: dict[str, str], device_id: str, note: str | None) -> None:
    if note is None:
        notes.pop(device_id, None)
    else:
        notes[device_id] = note
