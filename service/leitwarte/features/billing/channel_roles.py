"""Which of a meter's channels make up its active and its reactive energy."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from leitwarte.billing.contract import Columns
from leitwarte.model.errors import InputError
from leitwarte_adapters.files import Channel
from leitwarte_adapters.files.columns import matching, words
from leitwarte_adapters.files.source import listed, quoted

Power = Literal["p", "q"]
Side = Literal["import", "export", "net"]

# An OBIS code's quantity and kind: energy per interval (29, 9) or mean power (5), for all rates.
_OBIS = re.compile(r"(?<![\d.])(?:1-\d+:|(?<!:))(?P<quantity>[1-8])\.(?P<kind>29|9|5)\.0(?![\d.])")
_OBIS_KINDS = ("29", "9", "5")  # of several, the first is taken
_OBIS_ROLES = {"1": "p_import", "2": "p_export", "3": "q_import", "4": "q_export"}
_OBIS_ROLES |= {"5": "I", "6": "II", "7": "III", "8": "IV"}
_QUADRANTS = {"q_import": ("I", "II"), "q_export": ("III", "IV")}
_CODES = {"p_import": "1.29.0", "p_export": "2.29.0"}
_CODES |= {"q_import": "5.29.0 and 6.29.0", "q_export": "7.29.0 and 8.29.0"}
_POWER_WORDS = {"q": r"\bq\b|reactive|blind|varh?\b", "p": r"\bp\b|\bactive|wirk|\b[kmg]?wh?\b"}
_SIDE_WORDS = {
    "import": r"\bimport|bezug|\bconsum",
    "export": r"\bexport|abgabe|einspeis|lieferung",
    "net": r"\bnet\b|^[pq]$",
}


class Part(NamedTuple):
    """One register of a meter, as one or more files give it."""

    power: Power
    side: Side
    channels: Sequence[Channel]


def find_parts(channels: Sequence[Channel], columns: Columns) -> list[Part]:
    """Every register that the bill needs. One that is absent is an error, not a zero."""
    by_role = _by_role(channels)
    parts = []
    powers: tuple[Power, ...] = ("p", "q")
    for power in powers:
        for side in _sides(power, columns, by_role):
            role = f"{power}_{side}"
            if (titles := getattr(columns, role)) is not None:
                found = [_named(channels, title, role) for title in titles]
            else:
                found = _recognised(by_role, role, channels)
            parts += [Part(power, side, each) for each in found]
    taken = [id(channel) for part in parts for channel in part.channels]
    if twice := [channel.column.title for channel in channels if taken.count(id(channel)) > 1]:
        raise InputError(f"columns: {quoted(twice[0])} would be counted twice")
    return parts


def _sides(power: Power, columns: Columns, by_role: dict[str, list[Channel]]) -> list[Side]:
    named = [key for key, titles in columns if titles is not None and key.startswith(power)]
    roles = named or [role for role in by_role if role.startswith(power)]
    return ["net"] if roles == [f"{power}_net"] else ["import", "export"]


def _named(channels: Sequence[Channel], title: str, role: str) -> list[Channel]:
    by_file: dict[str, list[Channel]] = defaultdict(list)
    for channel in channels:
        by_file[channel.source.origin].append(channel)
    found = []
    for own in by_file.values():
        columns = matching([channel.column for channel in own], title)
        found += [channel for channel in own if channel.column in columns]
    if not found:
        raise InputError(f"columns.{role}: there is no {quoted(title)}, only {_titles(channels)}")
    return _one_in_each_file(found, role)


def _recognised(
    by_role: dict[str, list[Channel]], role: str, channels: Sequence[Channel]
) -> list[list[Channel]]:
    roles = (role,) if role in by_role else _QUADRANTS.get(role, (role,))
    if not all(each in by_role for each in roles):
        files = list(dict.fromkeys(channel.source.origin for channel in channels))
        unit = "kwh" if role.startswith("p") else "kvarh"
        raise InputError(
            f"{files[0]}{' and the other files' * (len(files) > 1)}: there is no {role}_{unit} "
            f"(OBIS {_CODES[role]}), only {_titles(channels)}; name it with "
            f'columns.{role} = "TITLE", or set columns.{role} = [] if it is not metered'
        )
    return [_one_in_each_file(by_role[each], role) for each in roles]


def _one_in_each_file(channels: list[Channel], role: str) -> list[Channel]:
    seen: dict[str, Channel] = {}
    for channel in channels:
        if (first := seen.setdefault(channel.source.origin, channel)) is not channel:
            raise InputError(
                f"{channel.source.origin}: both {quoted(first.column.title)} and "
                f"{quoted(channel.column.title)} may be {role}; name one with columns.{role}"
            )
    return channels


def _by_role(channels: Sequence[Channel]) -> dict[str, list[Channel]]:
    ranked: dict[str, list[tuple[int, Channel]]] = defaultdict(list)
    for channel in channels:
        if code := _OBIS.search(channel.column.title):
            ranked[_OBIS_ROLES[code["quantity"]]].append((_OBIS_KINDS.index(code["kind"]), channel))
        elif role := _role_in_words(channel):
            ranked[role].append((0, channel))
    best = {role: min(rank for rank, _ in found) for role, found in ranked.items()}
    return {role: [c for rank, c in found if rank == best[role]] for role, found in ranked.items()}


def _role_in_words(channel: Channel) -> str | None:
    column = channel.column
    if re.search(r"\d\.8\.\d", column.title):
        return None  # a register's reading
    name = words(re.sub(r"(?<=[a-zPQ])(?=[A-Z][a-z])", " ", column.name))
    if sign := re.fullmatch(r"([-+]?)([APRQ])([-+]?)", column.name.upper()):
        side = {"+": "import", "-": "export"}.get(sign[1] + sign[3], "")
        name = f"{'p' if sign[2] in 'AP' else 'q'} {side}".strip()
    described = f"{name} {words(column.unit or '')}"
    power = next((key for key, hint in _POWER_WORDS.items() if re.search(hint, described)), None)
    sides = [key for key, hint in _SIDE_WORDS.items() if re.search(hint, name)]
    return f"{power}_{sides[0]}" if power and len(sides) == 1 else None


def _titles(channels: Sequence[Channel]) -> str:
    return listed(dict.fromkeys(channel.column.title for channel in channels)) or "times"
