"""Talking to an InfluxDB server of any version."""

import json
import re
import ssl
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlencode

import urllib3

from leitwarte_adapters.deadline import Deadline
from leitwarte_adapters.errors import BadInputError

from .line_protocol import original_text, stored_tag
from .points import KEY_TAGS, HistoryUnavailableError, Moment, Row, from_microseconds, storable_text
from .pools import obey_deadlines
from .settings import InfluxSettings

if TYPE_CHECKING:
    from .influx_v2 import V2Writer

CONNECT_TIMEOUT_S = 2.0
WRITE_TIMEOUT_S = 4.0
QUERY_TIMEOUT_S = 30.0

# Status 400 also answers a wrong setting or a proxy's complaint, for which no point may be lost.
_ABOUT_POINTS = re.compile(
    r"partial write|unable to parse|parsing|line protocol|conflict|retention p", re.IGNORECASE
)
_MOST_KEYS = 1_000_000  # OFFSET needs a LIMIT
_EARLIEST, _LATEST = datetime(1678, 1, 1, tzinfo=UTC), datetime(2262, 1, 1, tzinfo=UTC)


class MissingDatabaseError(HistoryUnavailableError):
    """A 1.x server has no such database, as is the case before the first write."""


class Refusal(NamedTuple):
    """Some points of a request will never be taken. With `dropped`, all the others were."""

    cause: str
    dropped: int | None


class InfluxServer:
    """Reads may be called from any thread, `write` from one at a time."""

    def __init__(self, site: str, settings: InfluxSettings) -> None:
        self._site = site
        self._settings = settings
        self._url = _checked_url(settings.url)
        self._authorization = _authorization(settings)
        self._pool = urllib3.PoolManager(
            maxsize=4,
            retries=False,
            headers={"Authorization": self._authorization} if self._authorization else {},
            ssl_context=_tls_context(settings),
        )
        obey_deadlines(self._pool)
        self._is_version_1: bool | None = None
        self._v2_writer: V2Writer | None = None

    def write(self, lines: bytes) -> Refusal | None:
        """Raises HistoryUnavailableError for all that is worth another try."""
        try:
            if self._is_version_1 is None:
                self._is_version_1 = self._detect_version_1()
            status, body = self._write_v1(lines) if self._is_version_1 else self._write_v2(lines)
            if 200 <= status < 300:
                return None
            cause = self._cause(body)
            if status in (413, 422) or (status == 400 and _ABOUT_POINTS.search(cause)):
                return Refusal(cause or f"status {status}", _dropped_count(body))
            raise self._answered(status, body)
        except HistoryUnavailableError:
            self._is_version_1 = None  # it may come back as another version
            raise

    def read(self, measurement: str, key: str | None, start: datetime, end: datetime) -> list[Row]:
        if measurement not in KEY_TAGS:
            return []
        tags = {"site": self._site, KEY_TAGS[measurement]: storable_text(key or "")}
        wanted = " AND ".join(f'"{tag}" = {_literal(value)}' for tag, value in tags.items())
        rows: list[Row] = []
        while True:
            series = self._query(
                f'SELECT * FROM "{measurement}" WHERE {wanted} '
                f"AND time >= {_time_literal(start)} AND time < {_time_literal(end)}"
            )
            page = [_row(series["columns"], values, tags) for values in series.get("values", ())]
            rows += page
            if not (page and series.get("partial")):  # cut short by the server's max-row-limit
                return rows
            start = page[-1][0] + timedelta(microseconds=1)

    def read_moment(self, measurement: str, time: datetime) -> Moment:
        found: Moment = {}
        while measurement in KEY_TAGS:
            series = self._query(
                f'SELECT * FROM "{measurement}" WHERE "site" = {_literal(self._site)} '
                f"AND time = {_time_literal(time)} LIMIT {_MOST_KEYS} OFFSET {len(found)}"
            )
            known = len(found)
            for values in series.get("values", ()):
                _, fields = _row(series["columns"], values, {"site": self._site})
                found[str(fields.pop(KEY_TAGS[measurement], ""))] = fields
            if len(found) == known or not series.get("partial"):
                break
        return found

    def close(self) -> None:
        self._pool.clear()
        if self._v2_writer is not None:
            self._v2_writer.close()

    def _detect_version_1(self) -> bool:
        reply = self._request("GET", "/ping", {}, WRITE_TIMEOUT_S)
        if reply.status >= 500:
            raise self._answered(reply.status, reply.data)
        return reply.headers.get("X-Influxdb-Version", "").lstrip("v").startswith("1.")

    def _write_v1(self, lines: bytes) -> tuple[int, bytes]:
        database = self._settings.bucket
        reply = self._request("POST", "/write", {"db": database}, WRITE_TIMEOUT_S, lines)
        if reply.status == 404 and b"database not found" in reply.data:
            name = database.replace("\\", "\\\\").replace('"', '\\"')
            try:
                self._query(f'CREATE DATABASE "{name}"', "POST", WRITE_TIMEOUT_S)
            except HistoryUnavailableError as error:
                message = f"the database {database!r} is missing and cannot be created: {error}"
                raise HistoryUnavailableError(message) from None
            reply = self._request("POST", "/write", {"db": database}, WRITE_TIMEOUT_S, lines)
        return reply.status, reply.data

    def _write_v2(self, lines: bytes) -> tuple[int, bytes]:
        if self._v2_writer is None:
            from .influx_v2 import V2Writer  # influxdb-client takes 40 MB, which 1.x can spare

            self._v2_writer = V2Writer(
                self._settings, self._authorization, CONNECT_TIMEOUT_S, WRITE_TIMEOUT_S
            )
        with self._reaching(WRITE_TIMEOUT_S):
            return self._v2_writer.write(lines)

    def _query(
        self, statement: str, method: str = "GET", timeout_s: float | None = None
    ) -> dict[str, Any]:
        """The one series that answers an InfluxQL statement, or an empty one."""
        query = {"db": self._settings.bucket, "q": statement, "epoch": "ns"}
        reply = self._request(method, "/query", query, timeout_s or QUERY_TIMEOUT_S)
        if reply.status != 200:
            raise self._answered(reply.status, reply.data)
        try:
            result = reply.json()["results"][0]
            series: dict[str, Any] = (result.get("series") or [{}])[0]
        except (ValueError, LookupError, TypeError, AttributeError):
            raise HistoryUnavailableError(f"{self._url} does not answer InfluxQL") from None
        if error := result.get("error"):
            missing = str(error).startswith("database not found")
            kind = MissingDatabaseError if missing else HistoryUnavailableError
            raise kind(f"InfluxDB at {self._url} says: {error}")
        return series

    def _request(
        self, method: str, route: str, query: dict[str, str], timeout_s: float, body: bytes = b""
    ) -> urllib3.BaseHTTPResponse:
        with self._reaching(timeout_s):
            return self._pool.request(
                method,
                f"{self._url}{route}?{urlencode(query)}".rstrip("?"),
                body=body or None,
                timeout=urllib3.Timeout(connect=CONNECT_TIMEOUT_S, read=timeout_s),
            )

    @contextmanager
    def _reaching(self, timeout_s: float) -> Iterator[None]:
        """Bounds a whole request, from connecting to the answer's last byte."""
        try:
            with Deadline(CONNECT_TIMEOUT_S + timeout_s):
                yield
        except (urllib3.exceptions.HTTPError, OSError) as error:
            # The innermost error names the cause, and no object whose address changes each time.
            root: BaseException = error
            while not isinstance(root, TimeoutError) and (
                inner := root.__cause__ or root.__context__
            ):
                root = inner
            cause = getattr(root, "strerror", None) or str(root)
            raise HistoryUnavailableError(
                f"InfluxDB at {self._url} cannot be reached: {cause}"
            ) from None

    def _answered(self, status: int, body: bytes) -> HistoryUnavailableError:
        return HistoryUnavailableError(
            f"InfluxDB at {self._url} answers with status {status}: {self._cause(body)}".rstrip(
                ": "
            )
        )

    def _cause(self, body: bytes) -> str:
        text = body.decode(errors="replace")
        try:
            fields = json.loads(text)
            text = str(fields.get("message") or fields["error"])
        except (ValueError, KeyError, AttributeError):
            pass
        for secret in (self._settings.token, self._settings.password, self._authorization):
            if secret:
                text = text.replace(secret, "***")
        return " ".join(text.split())[:300]


def _checked_url(url: str) -> str:
    try:
        parts = urllib3.util.parse_url(url)
    except ValueError:
        parts = urllib3.util.Url()
    if parts.auth or parts.query:
        raise BadInputError(
            "influxdb.url must hold no credentials and no query: "
            "use username, password_env or token_env"
        )
    if parts.scheme not in ("http", "https") or not parts.host:
        raise BadInputError("influxdb.url must look like http://HOST:8086 or https://HOST")
    return url.rstrip("/")


def _authorization(settings: InfluxSettings) -> str | None:
    if settings.token:
        if not (settings.token.isascii() and settings.token.isprintable()):
            raise BadInputError("the InfluxDB token holds a line break or a non-ASCII character")
        return f"Token {settings.token}"
    if settings.username:
        credentials = f"{settings.username}:{settings.password or ''}"
        return f"Basic {b64encode(credentials.encode()).decode()}"
    return None


def _tls_context(settings: InfluxSettings) -> ssl.SSLContext | None:
    if settings.ca_file is None:
        return None
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise BadInputError(
            f"influxdb.ca_file: {settings.ca_file} cannot be used: {error.strerror}"
        ) from None


def _dropped_count(body: bytes) -> int | None:
    """The count that ends the report of a partial write. It omits lines that were not parsed."""
    count = re.search(rb"partial write.* dropped=([1-9]\d*)", body, re.DOTALL)
    return int(count[1]) if count and b"unable to parse" not in body else None


def _literal(tag: str) -> str:
    return "'" + stored_tag(tag).replace("'", "\\'") + "'"


def _time_literal(time: datetime) -> str:
    return f"'{min(max(time, _EARLIEST), _LATEST).astimezone(UTC):%Y-%m-%dT%H:%M:%S.%fZ}'"


def _row(columns: list[str], values: list[Any], tags: dict[str, str]) -> Row:
    cells = dict(zip(columns, values, strict=True))
    time = from_microseconds(cells.pop("time") // 1000)
    return time, {
        original_text(name): _value(value)
        for name, value in cells.items()
        if value is not None and name not in tags
    }


def _value(cell: str | bool | float) -> str | bool | float:
    if isinstance(cell, str):
        return original_text(cell)
    return cell if isinstance(cell, bool) else float(cell)  # JSON gives 5.0 as 5
