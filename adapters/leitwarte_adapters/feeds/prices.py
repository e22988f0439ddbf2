"""Day-ahead prices from ENTSO-E, SMARD, Energy-Charts and aWATTar."""

import re
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from html import unescape

import httpx

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.files import ReadOptions, SeriesData

from .download import Downloader, FeedError
from .feed import HttpFeed, endpoint
from .settings import FeedSettings
from .zones import AWATTAR_URLS, ENERGY_CHARTS_ZONES, ENTSOE_AREAS, SMARD_FILTERS, find_zone

_UNIT = "EUR/MWh"
_DAY = timedelta(days=1)
_YEAR = timedelta(days=365)
_WEEK_MS = 7 * 86_400_000
_HOUR_MS = 3_600_000


class _PriceFeed(HttpFeed):
    """A provider's format is known, so the user's reading options are not needed."""

    has_other_auctions = False

    def __init__(self, name: str, url: httpx.URL, zone: str, settings: FeedSettings) -> None:
        if settings.options.sequence not in (None, 1) and not self.has_other_auctions:
            raise BadInputError(f"{name} has only the coupled auction; remove `sequence`")
        super().__init__(name, url, settings)
        self._zone = zone

    def _pages(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        for page in self._prices(web, start, end):
            if page.unit != _UNIT:
                raise FeedError(f"gives prices in {page.unit or 'no unit'}, not in {_UNIT}")
            yield replace(page, column=f"Day-ahead price {self._zone}")

    @abstractmethod
    def _prices(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        """The provider's pages as they are read."""


class Entsoe(_PriceFeed):
    has_other_auctions = True
    # An answer ends after 100 series, and a day has up to four: two auctions, two resolutions.
    _LONGEST_REQUEST = timedelta(days=20)

    def __init__(self, settings: FeedSettings) -> None:
        zone, area = find_zone(settings.zone, ENTSOE_AREAS, "entsoe")
        if not settings.token:
            raise BadInputError("entsoe needs the token of a Transparency Platform account")
        url = endpoint(settings, "https://web-api.tp.entsoe.eu", "/api")
        super().__init__("entsoe", url, zone, settings)
        self._query = {
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            "in_Domain": area,
            "out_Domain": area,
            "securityToken": settings.token,
        }
        self._options = ReadOptions(
            sequence=settings.options.sequence,
            resolution_minutes=settings.options.resolution_minutes,
        )

    def _prices(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        for first, last in _windows(start, end, self._LONGEST_REQUEST):
            period = {"periodStart": f"{first:%Y%m%d%H%M}", "periodEnd": f"{last:%Y%m%d%H%M}"}
            answer = web.get(self._url.copy_merge_params(self._query | period))
            if answer.status in (401, 403):
                raise answer.failure("the token is wrong, or has no access to the API")
            if b"Acknowledgement_MarketDocument" not in answer.content[:1000]:
                yield from self._parse(answer, self._options)
                continue
            # "No data" and errors come as the same document, with status 200 or 400.
            text = re.search(r"<(?:\w+:)?text>([^<]*)", answer.content.decode(errors="replace"))
            reason = unescape(text[1]) if text else ""
            if "no matching data" not in reason.lower():
                raise answer.failure(self._excerpt(reason))


class Smard(_PriceFeed):
    """Static files, one per week, and an index of the weeks. What is not yet known is null."""

    def __init__(self, settings: FeedSettings) -> None:
        zone, self._filter = find_zone(settings.zone, SMARD_FILTERS, "smard")
        url = endpoint(settings, "https://www.smard.de", "/app/chart_data")
        super().__init__("smard", url, zone, settings)

    def _prices(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        start_ms, end_ms = start.timestamp() * 1000, end.timestamp() * 1000
        for week_ms in self._weeks_ms(web):
            # The week in which summer time ends is an hour longer.
            if week_ms < end_ms and week_ms + _WEEK_MS + _HOUR_MS > start_ms:
                answer = web.get(self._file(f"{self._filter}_DE_quarterhour_{week_ms}.json"))
                yield from self._parse(answer, ReadOptions(unit=_UNIT))

    def _weeks_ms(self, web: Downloader) -> list[int]:
        answer = web.get(self._file("index_quarterhour.json"))
        if answer.status != httpx.codes.OK:
            raise answer.failure()
        try:
            return sorted({int(week_ms) for week_ms in answer.json()["timestamps"]})
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise FeedError("its index of weeks cannot be read") from None

    def _file(self, name: str) -> httpx.URL:
        return self._url.copy_with(path=f"{self._url.path}/{self._filter}/DE/{name}")


class EnergyCharts(_PriceFeed):
    def __init__(self, settings: FeedSettings) -> None:
        zone, self._bzn = find_zone(settings.zone, ENERGY_CHARTS_ZONES, "energy-charts")
        url = endpoint(settings, "https://api.energy-charts.info", "/price")
        super().__init__("energy-charts", url, zone, settings)

    def _prices(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        for first, last in _windows(start, end, _YEAR):
            span = {"start": int(first.timestamp()), "end": int(last.timestamp()) - 1}  # inclusive
            answer = web.get(self._url.copy_merge_params({"bzn": self._bzn, **span}))
            # "No content available" tells missing prices from a wrong address.
            if (
                answer.status != httpx.codes.NOT_FOUND
                or b"no content" not in answer.content.lower()
            ):
                yield from self._parse(answer, ReadOptions())


class Awattar(_PriceFeed):
    def __init__(self, settings: FeedSettings) -> None:
        zone, provider_url = find_zone(settings.zone, AWATTAR_URLS, "awattar")
        url = endpoint(settings, provider_url, "/v1/marketdata")
        super().__init__("awattar", url, zone, settings)

    def _prices(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        for first, last in _windows(start, end, _YEAR):
            span = {"start": int(first.timestamp()) * 1000, "end": int(last.timestamp()) * 1000}
            yield from self._parse(web.get(self._url.copy_merge_params(span)), ReadOptions())


def _windows(
    start: datetime, end: datetime, longest: timedelta
) -> Iterator[tuple[datetime, datetime]]:
    """Whole UTC days, with a margin: providers cut at their own midnight, or by interval start."""
    first = (start - _DAY).replace(hour=0, minute=0, second=0, microsecond=0)
    last = (end + _DAY).replace(hour=0, minute=0, second=0, microsecond=0)
    while first < last:
        yield first, min(first + longest, last)
        first += longest
