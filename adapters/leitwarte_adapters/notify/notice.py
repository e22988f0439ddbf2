"""What is sent, and how sending fails."""

import socket
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from leitwarte_adapters.errors import BadInputError

SILENCE_S = 10.0
ATTEMPT_S = 15.0
"""For all of one attempt: connecting, TLS, sending and the answer."""

_FAILURES = (
    (TimeoutError, "does not answer in time"),
    (ssl.SSLCertVerificationError, "has a certificate that is not trusted, or is for another name"),
    (ssl.SSLError, "does not agree on TLS"),
    (socket.gaierror, "has a host name that cannot be resolved"),
    (ConnectionRefusedError, "refuses the connection"),
    (ConnectionError, "breaks off the connection"),
)


class Notice(NamedTuple):
    subject: str
    text: str
    facts: Mapping[str, object]


class DeliveryError(Exception):
    """The message completes "the receiver …", and never holds an address or a secret."""


def failure_of(error: object) -> DeliveryError:
    """In our own words: a library's may quote the address, and a server's may echo a secret."""
    known = (words for kind, words in _FAILURES if isinstance(error, kind))
    return DeliveryError(next(known, f"cannot be reached ({type(error).__name__})"))


def trusting(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise BadInputError(f"ca_file cannot be used: {error}") from None
