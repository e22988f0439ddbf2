"""Where a Modbus device is, written as a URL."""

from dataclasses import dataclass
from typing import Literal
from urllib.parse import SplitResult, parse_qsl, quote, unquote, urlencode, urlsplit

from leitwarte_adapters.errors import BadInputError

Transport = Literal["tcp", "rtutcp", "rtu"]

_TRANSPORTS: dict[str, Transport] = {"": "tcp", "tcp": "tcp", "rtutcp": "rtutcp", "rtu": "rtu"}
_FORMS = (
    "sunspec://HOST[:PORT][/UNIT], sunspec+rtutcp://HOST:PORT/UNIT or "
    "sunspec+rtu:///dev/ttyUSB0?unit=1&baud=9600, or the same with modbus in place of sunspec"
)


@dataclass(frozen=True)
class Link:
    """One unit at one endpoint. On a serial line, `host` is the device's path and `port` is 0."""

    protocol: Literal["sunspec", "modbus"]
    transport: Transport
    host: str
    port: int
    unit: int = 1
    base: int | None = None
    invert: bool = False
    baud: int = 9600
    parity: str = "N"
    stopbits: int = 1
    meter: int | None = None
    """Which of the unit's meters to read, counted from 1."""
    reenable: bool | None = None
    """Whether refreshing a revert timer takes a write to the enable register."""

    @property
    def endpoint(self) -> str:
        """What all units on one connection have in common."""
        if self.transport == "rtu":
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        scheme = self.protocol if self.transport == "tcp" else f"{self.protocol}+{self.transport}"
        place = f"{self.endpoint}/{self.unit}"
        options: dict[str, object] = {}
        if self.transport == "rtu":
            place = quote(self.host, safe="/:")
            options = {key: getattr(self, key) for key in ("unit", "baud", "parity", "stopbits")}
        if self.base is not None:
            options["base"] = self.base
        if self.invert:
            options["invert"] = 1
        if self.meter is not None:
            options["meter"] = self.meter
        if self.reenable is not None:
            options["reenable"] = int(self.reenable)
        return f"{scheme}://{place}?{urlencode(options)}".removesuffix("?")


def parse_link(text: str) -> Link:
    """The link that `text` names, or BadInputError."""
    if "@" in text.partition("://")[2].partition("/")[0]:
        raise BadInputError("a Modbus link takes no user name or password")
    try:
        return _parse(urlsplit(text.strip()))
    except ValueError as error:
        raise BadInputError(f"link {text!r}: {error}") from None


def _parse(url: SplitResult) -> Link:
    protocol, _, suffix = url.scheme.partition("+")
    if protocol not in ("sunspec", "modbus") or suffix not in _TRANSPORTS or url.fragment:
        raise ValueError(f"expected {_FORMS}")
    transport = _TRANSPORTS[suffix]
    known = ["unit", "baud", "parity", "stopbits"] if transport == "rtu" else ["unit"]
    if protocol == "sunspec":
        known += ["base", "invert", "meter", "reenable"]
    options = _options(url.query, known)
    if transport == "rtu":
        host, port = unquote(url.netloc + url.path), 0
        if not host or "://" in host or not host.isprintable():
            raise ValueError("name the serial device, as in sunspec+rtu:///dev/ttyUSB0")
    else:
        host, port = _host_and_port(url)
        if (unit := url.path.strip("/")) and options.setdefault("unit", unit) != unit:
            raise ValueError("two different units are given")
    parity = options.get("parity", "N").upper()
    if parity not in ("N", "E", "O"):
        raise ValueError("parity must be N, E or O")
    # On an RTU line, unit 0 is a broadcast to every device.
    units = (0, 255) if transport == "tcp" else (1, 247)
    reenable = options.get("reenable")
    return Link(
        "sunspec" if protocol == "sunspec" else "modbus",
        transport,
        host,
        port,
        unit=_number("unit", options.get("unit", "1"), *units),
        base=_number("base", options["base"], 0, 65532) if "base" in options else None,
        invert=bool(_number("invert", options.get("invert", "0"), 0, 1)),
        baud=_number("baud", options.get("baud", "9600"), 300, 4_000_000),
        parity=parity,
        stopbits=_number("stopbits", options.get("stopbits", "1"), 1, 2),
        meter=_number("meter", options["meter"], 1, 99) if "meter" in options else None,
        reenable=None if reenable is None else bool(_number("reenable", reenable, 0, 1)),
    )


def _host_and_port(url: SplitResult) -> tuple[str, int]:
    host = url.hostname or ""
    if not host or " " in host or not host.isprintable():
        raise ValueError("the host is missing or is no host name")
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError(f"{host!r} is no host name") from None
    _, colon, port = url.netloc.rpartition("]")[2].partition(":")
    return host, _number("port", port, 1, 65535) if colon else 502


def _options(query: str, known: list[str]) -> dict[str, str]:
    options: dict[str, str] = {}
    for key, value in parse_qsl(query, keep_blank_values=True):
        if key not in known:
            raise ValueError(f"unknown option {key!r}; this link takes {', '.join(known)}")
        if key in options:
            raise ValueError(f"{key} is given twice")
        options[key] = value
    return options


def _number(name: str, text: str, lowest: int, highest: int) -> int:
    if not (text.isdecimal() and len(text) < 10 and lowest <= int(text) <= highest):
        raise ValueError(f"{name} must be a whole number from {lowest} to {highest}, not {text!r}")
    return int(text)
