"""A SunSpec model laid out in registers, with its points by name."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from sunspec2.device import get_model_def


class _Point(NamedTuple):
    offset: int
    size: int
    type: str
    factor: str | None

    @property
    def signed(self) -> bool:
        return self.type.startswith("int") or self.type in ("sunssf", "pad")

    @property
    def not_implemented(self) -> int:
        if self.type.startswith("acc") or self.type == "string":
            return 0
        return 1 << (16 * self.size - 1) if self.signed else (1 << 16 * self.size) - 1

    @property
    def largest(self) -> int:
        return self.not_implemented - 1


def _flatten(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for point in group["points"]:
        yield prefix + point["name"], point
    for inner in group.get("groups", ()):
        yield from _flatten(inner, f"{inner['name']}.")


@cache
def _layout(model_id: int) -> dict[str, _Point]:
    points, offset = {}, 0
    for name, point in _flatten(get_model_def(model_id)["group"]):
        points[name] = _Point(offset, point["size"], point["type"], point.get("sf"))
        offset += point["size"]
    return points


class ModelImage:
    """Every point starts as not implemented. Values are given and returned scaled."""

    def __init__(self, model_id: int, words: dict[int, int], address: int) -> None:
        self._points = _layout(model_id)
        self._words = words
        self.start = address
        self.end = address + sum(point.size for point in self._points.values())
        for point in self._points.values():
            self._store(point, point.not_implemented)
        self.set(ID=model_id, L=self.end - address - 2)

    def addresses(self, *names: str) -> set[int]:
        return {at for name in names for at in self._span(self._points[name])}

    def blank_words(self, *names: str) -> dict[int, int]:
        """By address, the words that some points hold when they are not implemented."""
        words = {}
        for point in (self._points[name] for name in names):
            for shift, at in enumerate(reversed(self._span(point))):
                words[at] = point.not_implemented >> 16 * shift & 0xFFFF
        return words

    def __getitem__(self, name: str) -> float:
        point = self._points[name]
        raw = 0
        for at in self._span(point):
            raw = raw << 16 | self._words[at]
        if point.signed and raw >= point.not_implemented:
            raw -= 1 << 16 * point.size
        return raw * 10.0 ** self[point.factor] if point.factor else raw

    def set(self, **values: float | None) -> None:
        """Scale factors must be set before the points that use them."""
        for name, value in values.items():
            point = self._points[name]
            if value is None or not math.isfinite(value):
                self._store(point, point.not_implemented)
                continue
            raw = round(value / 10.0 ** self[point.factor] if point.factor else value)
            lowest = -point.largest if point.signed else 0
            self._store(point, min(max(raw, lowest), point.largest))

    def fit(self, **values: float | None) -> None:
        """Set points that share a scale factor, and choose the finest that holds them all."""
        point = self._points[next(iter(values))]
        sizes = (abs(value) for value in values.values() if value and math.isfinite(value))
        exponent = math.ceil(math.log10(max(sizes, default=1) / point.largest))
        self.set(**{str(point.factor): min(max(exponent, -3), 10)}, **values)

    def set_text(self, **texts: str) -> None:
        for name, text in texts.items():
            point = self._points[name]
            data = text.encode()[: 2 * point.size].decode(errors="ignore").encode()
            self._store(point, int.from_bytes(data.ljust(2 * point.size, b"\0")))

    def _span(self, point: _Point) -> range:
        return range(self.start + point.offset, self.start + point.offset + point.size)

    def _store(self, point: _Point, raw: int) -> None:
        for at in reversed(self._span(point)):
            self._words[at] = raw & 0xFFFF
            raw >>= 16
