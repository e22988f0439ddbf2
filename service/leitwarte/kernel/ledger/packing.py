"""Plans and series as blobs: zlib over one line of JSON, then little-endian doubles."""

import json
import zlib
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leitwarte.model.plan import Plan, is_by_asset, plan_of
from leitwarte.model.series import Series
from leitwarte.model.slots import Slots


def _pack(facts: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> bytes:
    shapes = {name: array.shape for name, array in arrays.items()}
    parts = [json.dumps({"facts": facts, "arrays": shapes}).encode(), b"\n"]
    parts += [array.astype("<f8").tobytes() for array in arrays.values()]
    return zlib.compress(b"".join(parts), level=1)


def _unpack(blob: bytes) -> dict[str, Any]:
    line, _, numbers = zlib.decompress(blob).partition(b"\n")
    header, values = json.loads(line), np.frombuffer(numbers, "<f8")
    found: dict[str, Any] = header["facts"]
    for name, shape in header["arrays"].items():
        size = int(np.prod(shape))
        found[name], values = values[:size].reshape(shape), values[size:]
    return found


def pack_plan(plan: Plan) -> tuple[bytes, bytes]:
    """What holds for the whole site, and what each asset does."""
    head = {
        "day": plan.day.isoformat(),
        "start": plan.slots.start.isoformat(),
        "concept": plan.concept,
        "gap": plan.gap,
        "notes": plan.notes,
    }
    assets = {"asset_ids": plan.asset_ids, "absent": sorted(plan.absent)}
    arrays = {"net_kw": plan.net_kw} | plan.arrays()
    return (
        _pack(head, {name: array for name, array in arrays.items() if not is_by_asset(name)}),
        _pack(assets, {name: array for name, array in arrays.items() if is_by_asset(name)}),
    )


def unpack_plan(number: int, head: bytes, assets: bytes) -> Plan:
    found = _unpack(head) | _unpack(assets)
    facts = {
        "id": number,
        "day": date.fromisoformat(found.pop("day")),
        "slots": Slots(datetime.fromisoformat(found.pop("start")), len(found.pop("net_kw"))),
        "asset_ids": tuple(found.pop("asset_ids")),
        "concept": found.pop("concept", "profit"),
        "gap": found.pop("gap"),
        "notes": tuple(found.pop("notes")),
        "absent": frozenset(found.pop("absent")),
    }
    return plan_of(facts, found)


def pack_series(series: Series) -> bytes:
    return _pack({}, vars(series))


def unpack_series(blob: bytes) -> Series:
    found = _unpack(blob)
    return Series(
        found["starts_s"].astype(np.int64), found["ends_s"].astype(np.int64), found["values"]
    )
