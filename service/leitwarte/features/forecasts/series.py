"""The prices and forecasts that the daemon knows. Each arrival is kept with its issue time."""

import asyncio
import hashlib
import logging
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import fields
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from leitwarte.features.forecasts.arrivals import Arrival, add_arrival, arrivals_since
from leitwarte.features.forecasts.fleet_table import load_merit_order
from leitwarte.features.forecasts.series_archive import SeriesArchive
from leitwarte.features.forecasts.sources import as_series, read_file_series, read_options
from leitwarte.forecast.prices import Estimate, expected_prices
from leitwarte.forecast.resampling import slot_values
from leitwarte.kernel.alarms import Alarms
from leitwarte.kernel.clock import Clock
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.kernel.inbox import Message
from leitwarte.kernel.ledger import Ledger, LedgerError
from leitwarte.kernel.parsing import parse_delivery
from leitwarte.kernel.threads import DELIVERY_THREADS, SERIES_THREADS
from leitwarte.model.errors import InputError
from leitwarte.model.series import Series
from leitwarte.model.site import Site
from leitwarte.model.site_file import nearest
from leitwarte_adapters.files import ReadOptions

log = logging.getLogger(__name__)

KEEPS = timedelta(days=2)
_MEANING = {"feed", "zone", "capacity_kw", *(field.name for field in fields(ReadOptions))}


def _channel(source: str) -> str:
    """A series' feeds are one channel, so that the first regains its place from a fallback."""
    return source if source in ("file", "http", "mqtt") else "feed"


class BiddingBasis(NamedTuple):
    series: dict[str, Series]
    """The current series, with estimates in the gaps of one day's prices."""
    estimates: dict[str, Estimate]
    """The markets whose prices are estimated, wholly or in part. Nothing settles at these."""


class SeriesStore:
    """Where arrivals overlap, the one issued last holds."""

    def __init__(
        self,
        site: Site,
        clock: Clock,
        ledger: Ledger,
        alarms: Alarms,
        on_news: Callable[[str], None],
        derive: Callable[[str], Awaitable[None]],
    ) -> None:
        """`derive` brings what is computed from a series up to date, before anyone hears of it."""
        self._site, self._clock, self._ledger = site, clock, ledger
        self._alarms, self._on_news = alarms, on_news
        self._lock = asyncio.Lock()
        self._file_states: dict[str, object] = {}
        self._digests: dict[tuple[str, str], str] = {}
        self._issued: dict[str, datetime] = {}
        self._archive = SeriesArchive(site, ledger)
        self._merit_order = load_merit_order(site)
        self._derived: dict[str, Series] = {}
        self._derive = derive
        self.current: dict[str, Series] = self._replay()
        """Replaced as a whole at every change, so that a reader's copy stays as it was."""

    def for_bidding(self, day: date) -> BiddingBasis:
        """What a bid for that day can rest on now. Blocks for some milliseconds."""
        now, series = self._clock.now(), dict(self.current)
        history = {
            key: self._archive.read(key, self.definition(key) or "", now)
            for key in self._archive.keys
        }
        expected = expected_prices(self._site, series | history, day, now, self._merit_order)
        estimates = {
            name: estimate
            for name, estimate in expected.items()
            if np.isnan(slot_values(series.get(name), estimate.slots)).any()
        }
        for name, estimate in estimates.items():
            series[name] = estimate.series.overlaid_by(series.get(name, Series.empty()))
        return BiddingBasis(series, estimates)

    def with_past(self, key: str) -> Series:
        """A series as far back as it is kept. Blocks."""
        past = Series.empty()
        if key in self._archive.keys:
            past = self._archive.read(key, self.definition(key) or "", self._clock.now())
        return past.overlaid_by(self.current.get(key, Series.empty()))

    async def put_derived(self, derived: dict[str, Series]) -> None:
        async with self._lock:
            now = self._clock.now()
            for key in derived.keys() & self._archive.keys:
                definition = self.definition(key) or ""
                await SERIES_THREADS.run(self._archive.add, key, definition, derived[key], now)
            self.set_derived(derived)

    def set_derived(self, derived: dict[str, Series]) -> None:
        """Replace all series that are computed from others. Once running, use `put_derived`."""
        delivered = {key: each for key, each in self.current.items() if key not in self._derived}
        self._derived, self.current = derived, delivered | derived

    def _replay(self) -> dict[str, Series]:
        found: dict[str, Series] = {}
        since = self._clock.now() - KEEPS
        for arrival in arrivals_since(self._ledger, since):
            if arrival.definition == self.definition(arrival.key):
                known = found.get(arrival.key, Series.empty())
                found[arrival.key] = known.overlaid_by(arrival.series.since(since))
                self._digests[arrival.key, _channel(arrival.source)] = arrival.digest
                self._issued[arrival.key] = arrival.issued
        return found

    def definition(self, key: str) -> str | None:
        """A digest of the settings that give a series its meaning."""
        settings = self._site.series.get(key.partition("/")[0])
        if settings is None:
            return None
        meaning = settings.model_dump_json(include=_MEANING, exclude_defaults=True)
        meaning += " ".join(settings.providers)
        if settings.file:  # the same path from wherever the daemon is started
            meaning += os.path.relpath(settings.file, self._site.site.state_dir)
        return hashlib.sha256(meaning.encode()).hexdigest()[:16]

    async def arrive(
        self, key: str, series: Series, source: str, issued: datetime | None = None
    ) -> bool:
        """Take in a delivery, and say whether it changed anything."""
        async with self._lock:
            now = self._clock.now()
            issued = issued or max(now, self._issued.get(key, now))
            changed = await SERIES_THREADS.run(self._take_in, key, series, source, issued, now)
        if changed:
            log.info("series arrived", extra={"series": key, "source": source})
            with self._alarms.contained("derived forecasts"):
                await self._derive(key)
            self._on_news(f"new {key}")
        return changed

    def _take_in(
        self, key: str, series: Series, source: str, issued: datetime, now: datetime
    ) -> bool:
        digest = hashlib.sha256(b"".join(part.tobytes() for part in vars(series).values()))
        definition, channel = self.definition(key) or "", _channel(source)
        # A file read again after a restart, or a retained message, is no new delivery.
        repeated = channel != "http" and self._digests.get((key, channel)) == digest.hexdigest()
        recent, changed = series.since(now - KEEPS), False
        if len(recent.values) and not repeated:
            arrival = Arrival(key, definition, source, digest.hexdigest(), issued, recent)
            changed = self._make_current(arrival, now)
        if key in self._archive.keys:
            if repeated:  # it may only fill gaps, as in the archive of a series new to it
                series = series.overlaid_by(self._archive.read(key, definition, now))
            series = series.overlaid_by(self.current.get(key, Series.empty()).since(now - KEEPS))
            changed |= self._archive.add(key, definition, series, now)
        return changed

    def _make_current(self, arrival: Arrival, now: datetime) -> bool:
        key, issued, series = arrival.key, arrival.issued, arrival.series
        with suppress(LedgerError):  # a series is no commitment, and the ledger has its own alarm
            add_arrival(self._ledger, arrival)
        self._digests[key, _channel(arrival.source)] = arrival.digest
        before = self.current.get(key, Series.empty()).since(now - KEEPS)
        if issued >= self._issued.get(key, issued):
            self._issued[key], after = issued, before.overlaid_by(series)
        else:
            after = self._replay().get(key, before).since(now - KEEPS)
        self.current = self.current | {key: after}
        return not after.same_values_as(before)

    async def upload(
        self, name: str, content: bytes, source: str, issued: datetime | None = None
    ) -> Series:
        """Take in a delivery in any format that a file may have."""
        settings = self._site.series.get(name)
        if settings is None:
            raise InputError(
                f"there is no series {name!r} to set{nearest(name, self._site.series)}"
            )
        if settings.per_asset:
            raise InputError(f"series {name!r} is computed from the weather, and cannot be set")
        if settings.providers:
            raise InputError(f"series {name!r} is combined from its providers; set one of them")
        options = read_options(name, settings)
        data = await DELIVERY_THREADS.run(parse_delivery, content, f"series {name}", options)
        series = as_series(name, data)
        await self.arrive(name, series, source, issued)
        return series

    async def take_message(self, message: Message) -> None:
        """A delivery by MQTT. It gets no answer, so a refusal is an alarm."""
        name = message.subject
        key = f"series:{name}" if name in self._site.series else "series"
        try:
            await self.upload(name, message.payload, "mqtt")
        except BAD_INPUT as error:
            self._alarms.report(key, f"a series that came by MQTT was refused: {error}")
        else:
            self._alarms.report(key, None)
            self._alarms.report("series", None)

    async def watch_files(self, wait_until_settled: bool = True) -> None:
        """Read each file that has changed. If it is faulty, what was read before stays."""
        for name, settings in self._site.series.items():
            if settings.file is None:
                continue
            try:
                status = settings.file.stat()
                state = (status.st_mtime_ns, status.st_size)
                if self._file_states.get(name) == ("read", state):
                    continue
                # A file that is still being written would be read with its last number cut short.
                if wait_until_settled and self._file_states.get(name) != ("seen", state):
                    self._file_states[name] = ("seen", state)
                    continue
                self._file_states[name] = ("read", state)
                series = await DELIVERY_THREADS.run(read_file_series, name, settings)
            except (OSError, *BAD_INPUT) as error:
                self._alarms.report(f"series:{name}", f"series.{name} cannot be read: {error}")
            else:
                self._alarms.report(f"series:{name}", None)
                await self.arrive(name, series, "file")
