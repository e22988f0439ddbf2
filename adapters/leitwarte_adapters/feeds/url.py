"""Any address that serves a file which the series reader knows."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from urllib.parse import quote

import httpx

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.files import SeriesData
from leitwarte_adapters.files.source import Source
from leitwarte_adapters.files.zones import find_zone

from .download import Downloader, web_address
from .feed import HttpFeed
from .settings import FeedSettings

_PLACEHOLDER = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
_MARKET_TIMEZONE = "Europe/Berlin"
_SOME_TIME = datetime(2025, 1, 1, tzinfo=UTC)

_Values = dict[str, datetime | date | int | str]


class UrlFeed(HttpFeed):
    def __init__(self, template: str, settings: FeedSettings) -> None:
        # Without its placeholders, the query holds only what may be secret.
        url = web_address(_PLACEHOLDER.sub("_", template), "the feed's URL")
        if re.match(r"[^?#]*//[^/?#]*[?#].*@|[^?#]*//[^/@]*:\d*/.*@", template):
            raise BadInputError("the feed's URL has a stray @; percent-encode it and the password")
        name = re.sub(r"(?<=//)[^/]*@", "", re.split(r"[?#]", template)[0], count=1)
        super().__init__(name, url, settings)
        self._template = template
        self._settings = settings
        self._timezone = find_zone(settings.options.timezone or _MARKET_TIMEZONE, Source(name))
        self._placeholders = {match[1] for match in _PLACEHOLDER.finditer(template)}
        self._check_placeholders()
        sends_bearer = settings.token and "token" not in self._placeholders
        self._headers = {"Authorization": f"Bearer {settings.token}"} if sends_bearer else {}

    def _pages(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        names_a_time = bool(self._placeholders - {"zone", "token"})
        for url in self._addresses(start, end):
            answer = web.get(url, self._headers)
            if not (names_a_time and answer.status == httpx.codes.NOT_FOUND):
                yield from self._parse(answer, self._settings.options)

    def _check_placeholders(self) -> None:
        known = self._values(_SOME_TIME, _SOME_TIME)
        if self._placeholders - known.keys():
            raise BadInputError(
                f"{self.name}: the URL has an unknown placeholder; "
                f"there are {', '.join(f'{{{name}}}' for name in known)}"
            )
        if "token" in self._placeholders and not self._settings.token:
            raise BadInputError(f"{self.name}: the URL has {{token}}, but no token is set")
        self._filled(known)

    def _addresses(self, start: datetime, end: datetime) -> Iterator[httpx.URL]:
        """One, or one for each day. Days that share a monthly file ask for it once."""
        values = self._values(start, end)
        day, last_day = self._days(start, end)
        previous = None
        while day <= last_day:
            if (url := self._filled(values | {"date": day})) != previous:
                yield url
            previous = url
            day += timedelta(days=1)

    def _days(self, start: datetime, end: datetime) -> tuple[date, date]:
        last_moment = max(start, end - timedelta(microseconds=1))
        return start.astimezone(self._timezone).date(), last_moment.astimezone(
            self._timezone
        ).date()

    def _values(self, start: datetime, end: datetime) -> _Values:
        first_day, last_day = self._days(start, end)
        return {
            "start": start,
            "end": end,
            "start_unix": int(start.timestamp()),
            "end_unix": int(end.timestamp()),
            "start_ms": int(start.timestamp() * 1000),
            "end_ms": int(end.timestamp() * 1000),
            "start_date": first_day,
            "end_date": last_day,
            "date": first_day,
            "zone": self._settings.zone,
            "token": self._settings.token or "",
        }

    def _filled(self, values: _Values) -> httpx.URL:
        def text(placeholder: re.Match[str]) -> str:
            value, pattern = values[placeholder[1]], placeholder[2]
            if isinstance(value, date):
                usual = "%Y-%m-%dT%H:%M:%SZ" if isinstance(value, datetime) else "%Y-%m-%d"
                return quote(value.strftime(pattern or usual), safe="/:")
            return quote(str(value), safe="")

        return web_address(_PLACEHOLDER.sub(text, self._template), "the feed's URL")
