"""HTTP downloads that are bounded in size and time, and that keep addresses out of the log."""

import json
import logging
import socket
import ssl
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing
from contextvars import ContextVar
from email.utils import parsedate_to_datetime
from functools import cache
from time import monotonic, time
from typing import Any, NamedTuple
from urllib.parse import quote, quote_plus, unquote

import httpx

from leitwarte_adapters.deadline import Deadline, watched
from leitwarte_adapters.errors import BadInputError

MAX_ANSWER_BYTES = 64_000_000
MAX_DOCUMENT_BYTES = 5_000_000  # a year of weather fits
MAX_DOCUMENT_BRACKETS = 10_000  # each takes a hundred times its size in memory
MAX_FETCH_S = 120.0
MAX_SILENCE_S = 30.0
MAX_REDIRECTS = 5
MAX_RETRY_AFTER_S = 86_400.0

_HEADERS = {"User-Agent": "Leitwarte", "Accept-Encoding": "gzip"}
_LOOPBACK = ("127.0.0.1", "localhost", "::1")

# httpx logs each URL and httpcore each header, and either may hold a token.
_downloading = ContextVar("downloading", default=False)
for _name in ("httpx", "httpcore.http11", "httpcore.proxy"):
    logging.getLogger(_name).addFilter(lambda _: not _downloading.get())


class FeedError(Exception):
    """A feed has failed. `retry_after_s` is how long the provider wants to be left alone."""

    def __init__(self, message: str, retry_after_s: float | None = None) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class Answer(NamedTuple):
    status: int
    content: bytes
    retry_after_s: float | None

    def json(self) -> Any:
        """A small document that is no series, such as an index. Raises `ValueError`."""
        if len(self.content) > MAX_DOCUMENT_BYTES:
            raise FeedError(f"the answer exceeds the limit of {MAX_DOCUMENT_BYTES:,} bytes")
        if self.content.count(b"[") + self.content.count(b"{") > MAX_DOCUMENT_BRACKETS:
            raise FeedError(f"the answer exceeds the limit of {MAX_DOCUMENT_BRACKETS:,} brackets")
        return json.loads(self.content)

    def failure(self, reason: str = "") -> FeedError:
        status = f"status {self.status} {httpx.codes.get_reason_phrase(self.status)}".strip()
        return FeedError(f"answers with {status}{reason and ': '}{reason}", self.retry_after_s)


class Secrets:
    """Texts that no message may hold, in each spelling that a server could echo."""

    def __init__(self, secrets: Iterable[str | None]) -> None:
        plain = {form for secret in secrets if secret for form in (secret, unquote(secret))}
        spellings = {form for text in plain for form in (text, quote(text), quote_plus(text))}
        # Anything shorter is no secret, and would blank out digits and words.
        self._spellings = sorted((s for s in spellings if len(s) > 3), key=len, reverse=True)

    def hide(self, text: str) -> str:
        for spelling in self._spellings:
            text = text.replace(spelling, "***")
        return text

    def occur_in(self, content: bytes) -> bool:
        return any(spelling.encode() in content for spelling in self._spellings)


class Downloader:
    """The requests of one fetch, which share a deadline and a connection."""

    def __init__(self, base_url: httpx.URL) -> None:
        self._deadline = monotonic() + MAX_FETCH_S
        self._sockets: list[socket.socket] = []
        """Of the open connections, since a later request may use any of them again."""
        try:
            self._client = httpx.Client(
                headers=_HEADERS,
                verify=_tls_context(),
                trust_env=base_url.host not in _LOOPBACK,  # a proxy cannot reach our loopback
            )
        except (OSError, ValueError, ImportError, httpx.InvalidURL):
            raise FeedError("the proxy or certificate set in the environment is unusable") from None

    def get(self, url: httpx.URL, headers: Mapping[str, str] | None = None) -> Answer:
        mark = _downloading.set(True)
        try:
            with Deadline(self._remaining_s()):
                self._sockets = [each for each in self._sockets if each.fileno() >= 0]
                for each in self._sockets:
                    watched(each)
                return self._follow(self._client.build_request("GET", url, headers=headers))
        except TimeoutError:
            raise _too_slow() from None
        except httpx.TimeoutException:
            raise FeedError("does not answer in time") from None
        except httpx.ConnectError as error:
            raise FeedError(f"cannot be reached: {error}") from None
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, zlib.error) as error:
            # These messages can quote the address.
            raise FeedError(f"the download broke off ({type(error).__name__})") from None
        finally:
            _downloading.reset(mark)

    def close(self) -> None:
        self._client.close()

    def _follow(self, request: httpx.Request) -> Answer:
        """Redirects are followed here, since httpx would read their bodies without a limit."""
        for _ in range(MAX_REDIRECTS + 1):
            timeout = httpx.Timeout(min(MAX_SILENCE_S, self._remaining_s()))
            request.extensions["timeout"] = timeout.as_dict()
            request.extensions["trace"] = self._trace
            with closing(self._client.send(request, stream=True)) as response:
                if response.next_request is None:
                    content = self._read(response)
                    return Answer(response.status_code, content, _retry_after_s(response.headers))
            if request.url.scheme == "https" and response.next_request.url.scheme != "https":
                raise FeedError("redirects to an address without encryption")
            request = response.next_request
        raise FeedError(f"redirects more than {MAX_REDIRECTS} times")

    def _read(self, response: httpx.Response) -> bytes:
        is_packed = response.headers.get("Content-Encoding", "").lower() == "gzip"
        unpacker = zlib.decompressobj(zlib.MAX_WBITS | 16) if is_packed else None
        content = bytearray()
        for chunk in response.iter_raw():
            room = MAX_ANSWER_BYTES + 1 - len(content)
            content += unpacker.decompress(chunk, room) if unpacker else chunk
            if max(len(content), response.num_bytes_downloaded) > MAX_ANSWER_BYTES:
                raise FeedError(f"the answer exceeds the limit of {MAX_ANSWER_BYTES:,} bytes")
        if unpacker and response.num_bytes_downloaded and not unpacker.eof:
            raise FeedError("the download broke off")
        return bytes(content)

    def _remaining_s(self) -> float:
        if (remaining_s := self._deadline - monotonic()) <= 0:
            raise _too_slow()
        return remaining_s

    def _trace(self, event: str, details: Mapping[str, Any]) -> None:
        if event.endswith(("connect_tcp.complete", "start_tls.complete")):
            self._sockets.append(watched(details["return_value"].get_extra_info("socket")))


def _too_slow() -> FeedError:
    return FeedError(f"the download takes more than {MAX_FETCH_S:g} s")


def web_address(text: str, what: str) -> httpx.URL:
    """The message leaves the address out, since a broken one cannot be rid of its secrets."""
    try:
        url = httpx.URL(text)
        is_usable = url.scheme in ("http", "https") and url.host and 0 < (url.port or 1) < 2**16
    except (httpx.InvalidURL, UnicodeError):
        is_usable = False
    if not is_usable:
        raise BadInputError(f"{what} is no address of the form https://HOST/PATH")
    return url


def secrets_in(url: httpx.URL) -> list[str]:
    return [url.username, url.password, *(value or key for key, value in url.params.multi_items())]


@cache
def _tls_context() -> ssl.SSLContext:
    """Loading the certificates takes longer than many a download."""
    return httpx.create_ssl_context()


def _retry_after_s(headers: httpx.Headers) -> float | None:
    text = headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            wait_s = float(text)
        else:  # a date, by the server's clock
            now_s = (
                parsedate_to_datetime(headers["Date"]).timestamp() if "Date" in headers else time()
            )
            wait_s = parsedate_to_datetime(text).timestamp() - now_s
    except (ValueError, OverflowError):
        return None
    return min(max(wait_s, 0.0), MAX_RETRY_AFTER_S)
