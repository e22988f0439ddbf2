"""A notice as JSON in a POST. Its URL is treated as a secret."""

import json
import re
import socket
import urllib.request
from http.client import HTTPConnection, HTTPException, HTTPResponse
from pathlib import Path
from typing import Any
from urllib.error import URLError
from urllib.parse import urlsplit

from leitwarte_adapters.deadline import Deadline, watched
from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.notify.notice import (
    ATTEMPT_S,
    SILENCE_S,
    DeliveryError,
    Notice,
    failure_of,
    trusting,
)

_VISIBLE_ASCII = re.compile(r"[!-~]+")
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class _Watching(urllib.request.AbstractHTTPHandler):
    """Opens connections that obey a `Deadline`, from before any handshake or tunnel."""

    def do_open(self, http_class: Any, req: urllib.request.Request, **options: Any) -> HTTPResponse:
        def connection(host: str, **settings: Any) -> HTTPConnection:
            made: HTTPConnection = http_class(host, **settings)
            made._create_connection = _connect  # type: ignore[attr-defined]
            return made

        return super().do_open(connection, req, **options)


class _HttpHandler(_Watching, urllib.request.HTTPHandler):
    pass


class _HttpsHandler(_Watching, urllib.request.HTTPSHandler):
    pass


def _connect(address: tuple[str, int], timeout_s: float, _source: object) -> socket.socket:
    return watched(socket.create_connection(address, timeout_s))


class Webhook:
    def __init__(self, url: str, token: str | None, ca_file: Path | None) -> None:
        self._url, host = url.strip(), _host_of(url.strip())
        self._headers = {"Content-Type": "application/json", "User-Agent": "Leitwarte"}
        if token:
            if not _VISIBLE_ASCII.fullmatch(token.strip()):
                raise BadInputError("the token may hold only visible ASCII characters")
            self._headers["Authorization"] = f"Bearer {token.strip()}"
        # urllib logs no URL, and with just these handlers it follows no redirect.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(_HttpHandler())
        self._opener.add_handler(_HttpsHandler(context=trusting(ca_file)))
        if host not in _LOOPBACK:  # a proxy cannot reach our loopback
            self._opener.add_handler(urllib.request.ProxyHandler())

    def send(self, notice: Notice) -> None:
        body = {"text": f"{notice.subject}\n\n{notice.text}", **notice.facts}
        request = urllib.request.Request(self._url, json.dumps(body).encode(), self._headers)
        try:
            with Deadline(ATTEMPT_S), self._opener.open(request, timeout=SILENCE_S) as answer:
                status = answer.status
        except (OSError, HTTPException, ValueError) as error:
            raise failure_of(error.reason if isinstance(error, URLError) else error) from None
        if not 200 <= status < 300:
            raise DeliveryError(f"answers with status {status}")


def _host_of(url: str) -> str:
    fault = BadInputError("the url must look like https://HOST/PATH, with no login or space in it")
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.port != 0 and "@" not in parts.netloc
    except ValueError:
        raise fault from None
    if not (usable and parts.hostname and _VISIBLE_ASCII.fullmatch(url)):
        raise fault
    return parts.hostname
