"""What all feeds share: joining pages, and errors that are safe to show."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from typing import Protocol

import httpx
import numpy as np

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.files import NoDataError, ReadOptions, SeriesData

from .download import Answer, Downloader, FeedError, Secrets, secrets_in, web_address
from .settings import FeedSettings

_MAX_REASON_LENGTH = 200


class Feed(Protocol):
    name: str
    """Safe to log."""

    def fetch(self, start: datetime, end: datetime) -> SeriesData:
        """The published intervals that overlap the span. Raises NoDataError or FeedError."""


class HttpFeed(ABC):
    def __init__(self, name: str, url: httpx.URL, settings: FeedSettings) -> None:
        token, self._parse_series = settings.token, settings.parse
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise BadInputError(f"the token for {name} holds a space or an unusual character")
        self.name = name
        self._url = url
        self._secrets = Secrets([token, *secrets_in(url)])

    def fetch(self, start: datetime, end: datetime) -> SeriesData:
        start, end = start.astimezone(UTC), end.astimezone(UTC)
        try:
            with closing(Downloader(self._url)) as web:
                data = _joined(list(self._pages(web, start, end)), start, end)
        except FeedError as error:
            cause, retry_after_s = str(error), error.retry_after_s
        else:
            if data is not None:
                return data
            span = f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC"
            raise NoDataError(f"{self.name}: nothing is published for {span}")
        # Raised out here, it has no earlier exception attached that knows the address.
        raise FeedError(f"{self.name}: {self._secrets.hide(cause)}", retry_after_s)

    @abstractmethod
    def _pages(self, web: Downloader, start: datetime, end: datetime) -> Iterator[SeriesData]:
        """What the provider has for the span. Pages may overlap, and reach beyond it."""

    def _parse(self, answer: Answer, options: ReadOptions) -> Iterator[SeriesData]:
        """The answer's series, unless it holds no values."""
        if answer.status == httpx.codes.NO_CONTENT:
            return
        if answer.status != httpx.codes.OK:
            raise answer.failure()
        try:
            yield self._parse_series(answer.content, "the answer", options)
        except NoDataError:
            return
        except BadInputError as error:
            # The reader quotes excerpts, in which a secret that is cut short would not be found.
            is_risky = self._secrets.occur_in(answer.content)
            raise FeedError("the answer is no series" if is_risky else str(error)) from None

    def _excerpt(self, reason: str) -> str:
        """A provider's words, fit for a message."""
        words = "".join(c if c.isprintable() else " " for c in self._secrets.hide(reason)[:2000])
        return " ".join(words.split())[:_MAX_REASON_LENGTH]


def endpoint(settings: FeedSettings, provider_url: str, route: str) -> httpx.URL:
    """The route at the provider, or at `base_url`, which may end with the route already."""
    url = web_address(settings.base_url or provider_url, "base_url")
    return url.copy_with(path=url.path.rstrip("/").removesuffix(route) + route)


def _joined(pages: list[SeriesData], start: datetime, end: datetime) -> SeriesData | None:
    if not pages:
        return None
    if len({page.unit for page in pages}) > 1:
        raise FeedError("the unit changes from one page to the next")
    starts_s = np.concatenate([page.starts_s for page in pages])
    ends_s = np.concatenate([page.ends_s for page in pages])
    values = np.concatenate([page.values for page in pages])
    kept: list[int] = []
    wanted = np.flatnonzero((starts_s < end.timestamp()) & (ends_s > start.timestamp()))
    for index in wanted[np.argsort(starts_s[wanted], kind="stable")]:
        if not kept or starts_s[index] >= ends_s[kept[-1]]:
            kept.append(int(index))
    if not kept:
        return None
    notes = tuple(dict.fromkeys(note for page in pages for note in page.notes))
    return replace(
        pages[0], starts_s=starts_s[kept], ends_s=ends_s[kept], values=values[kept], notes=notes
    )
