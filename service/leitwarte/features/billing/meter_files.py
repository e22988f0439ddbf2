"""A connection's meter data from CSV, Excel or MSCONS files."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from glob import glob
from pathlib import Path

import numpy as np

from leitwarte.billing.contract import Connection, Contract
from leitwarte.billing.contract_file import coexist
from leitwarte.billing.metering import Intervals, MeterData, Origins, add_up
from leitwarte.features.billing.channel_roles import Part, find_parts
from leitwarte.kernel.errors import BAD_INPUT
from leitwarte.model.errors import InputError
from leitwarte.model.slots import SLOT_S
from leitwarte_adapters.files import Channel, ReadOptions, read_channels
from leitwarte_adapters.files.intervals import Points
from leitwarte_adapters.files.source import listed, quoted

_MOST_KWH = 1e8  # in one interval: 400 GW. Meters write such numbers for "no value"
_UNIT = re.compile(r"(?P<prefix>[kmg]?)(?P<base>w|var)(?P<hours>h?)", re.IGNORECASE)
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_READER_ADVICE = re.compile(r"set --[\w-]+ .*? \(in a site file: (.*?)\)")


def read_meter_files(contract: Contract) -> dict[str, MeterData]:
    """The data of every connection that has files, or an `InputError` with all of their faults."""
    meters, faults = {}, []
    reader = _Reader(contract)
    for connection in contract.connections:
        try:
            if connection.file:
                meters[connection.id] = reader.read(connection)
        except BAD_INPUT as error:
            cause = _for_a_contract(str(error))
            faults.append(f"{contract.path}: connections[{connection.id}]: {cause}")
    if faults:
        raise InputError(*faults)
    return meters


def is_input(path: Path, contract: Contract) -> bool:
    """Whether the contract reads this file, or would once it exists."""
    own, folder = path.resolve(), contract.path.parent
    names = [(folder / name).resolve() for each in contract.connections for name in each.file]
    return own == contract.path.resolve() or any(own == n or own.match(str(n)) for n in names)


class _Reader:
    def __init__(self, contract: Contract) -> None:
        self._contract = contract
        self._folder = contract.path.parent
        self._users: dict[tuple[object, ...], list[Connection]] = defaultdict(list)
        # Connections that follow each other often share a file, which is then parsed once.
        self._latest: dict[tuple[Path, ReadOptions], list[Channel]] = {}

    def read(self, connection: Connection) -> MeterData:
        options = self._options(connection)
        self._latest = {
            (path, options): self._latest.get((path, options)) or read_channels(path, options)
            for path in self._paths(connection)
        }
        every = [channel for channels in self._latest.values() for channel in channels]
        parts = find_parts(_at_location(every, connection.location), connection.columns)
        used = [channel for part in parts for channel in part.channels]
        self._claim(connection, used)

        sources = {channel.source.origin: channel.source for channel in used}
        files = {origin: index for index, origin in enumerate(sources)}
        active, reactive = (
            [_intervals(part, connection, files) for part in parts if part.power == power]
            for power in "pq"
        )
        origins = Origins([f"{self._short(key)}, {sources[key].row_word}" for key in sources])
        notes = [
            f"{self._short(origin)}: {_for_a_contract(note)}"
            for origin, source in sources.items()
            for note in source.notes
        ]
        return replace(add_up(connection.id, active, reactive, origins), notes=tuple(notes))

    def _options(self, connection: Connection) -> ReadOptions:
        keys = {"stamps", "resolution_minutes", "date_order", "decimal", "encoding", "sheet"}
        zone = connection.timezone or self._contract.zone.key
        return ReadOptions(timezone=zone, **connection.model_dump(include=keys))

    def _paths(self, connection: Connection) -> list[Path]:
        paths: dict[Path, Path] = {}
        for name in connection.file:
            names = [name]
            if re.search(r"[*?]", name):
                names = sorted(glob(name, root_dir=self._folder))  # noqa: PTH207 (may be absolute)
                if not names:
                    raise InputError(f"file: no file fits {self._folder / name}")
            for path in (self._folder / each for each in names):
                paths.setdefault(path.resolve(), path)
        return list(paths.values())

    def _claim(self, connection: Connection, channels: Sequence[Channel]) -> None:
        for channel in channels:
            file, sheet = Path(channel.source.origin).resolve(), (connection.sheet or "").casefold()
            users = self._users[file, sheet, channel.column.index]
            if other := next((each for each in users if coexist(each, connection)), None):
                cause = f"{quoted(channel.column.title)} is already billed as connection {other.id}"
                raise channel.source.error(cause)
            users.append(connection)

    def _short(self, origin: str) -> str:
        path = Path(origin)
        return str(path.relative_to(self._folder) if path.is_relative_to(self._folder) else path)


def _at_location(channels: list[Channel], wanted: Sequence[str]) -> list[Channel]:
    locations = list(dict.fromkeys(channel.location for channel in channels if channel.location))
    if absent := [name for name in wanted if name not in locations]:
        others = f", only {listed(locations)}" if locations else ""
        raise InputError(f"location: the files have no {quoted(absent[0])}{others}")
    if not wanted and len(locations) > 1:
        raise InputError(
            f"the files hold the metering locations {listed(locations)}; "
            f"to pick one, set location = {quoted(locations[0])}"
        )
    return [each for each in channels if not (wanted and each.location) or each.location in wanted]


def _intervals(part: Part, connection: Connection, files: dict[str, int]) -> Intervals:
    """The register's energies from all of its files, with import positive."""
    pieces = []
    for channel in part.channels:
        points = _energies(channel, part)
        places = Origins.places(files[channel.source.origin], points.lines)
        pieces.append(replace(points, lines=places))
    whole = pieces[0] if len(pieces) == 1 else Points.joined(pieces)
    # Meters differ in the sign that they give a register, so only its size counts.
    energies = whole.values if part.side == "net" else np.abs(whole.values)
    is_export = (connection.positive if part.side == "net" else part.side) == "export"
    return Intervals(
        whole.starts_s, whole.ends_s, -energies if is_export else energies, whole.lines
    )


def _energies(channel: Channel, part: Part) -> Points:
    """In kWh or kvarh."""
    source, title, points = channel.source, quoted(channel.column.title), channel.read()
    lengths_s = points.ends_s - points.starts_s
    is_astray = (lengths_s <= 0) | (points.starts_s % SLOT_S + lengths_s > SLOT_S)
    if is_astray.any():
        row = int(is_astray.argmax())
        cause = "the interval does not lie within one quarter-hour of the clock"
        if lengths_s[row] > SLOT_S:
            cause = (
                f"has values {lengths_s[row] / 60:g} minutes apart, and the bill needs "
                "quarter-hours; if they are quarter-hours with gaps, set resolution_minutes = 15"
            )
        raise source.error(cause, points.lines[row])

    if not channel.column.unit:
        source.note("Columns without a unit were taken as kWh and kvarh.")
    unit = _UNIT.fullmatch(channel.column.unit or "kWh")
    # Reactive energy is often labelled kWh, but active energy never kvarh.
    if not unit or (part.power == "p" and unit["base"].lower() == "var"):
        kind = "active" if part.power == "p" else "reactive"
        raise source.error(f"{title} is in {channel.column.unit}, which is no {kind} energy")
    energies = points.values * _KILO[unit["prefix"].lower()]
    if not unit["hours"]:
        energies = energies * lengths_s / 3600
    if (too_large := np.flatnonzero(np.abs(energies) > _MOST_KWH)).size:
        cause = f"{points.values[too_large[0]]:g} in {title} is more than any connection carries"
        raise source.error(cause, points.lines[too_large[0]])
    return replace(points, values=energies)


def _for_a_contract(message: str) -> str:
    """The reader's advice names flags and site keys. Here they are keys of the connection."""
    return _READER_ADVICE.sub(r"set \1", message)
