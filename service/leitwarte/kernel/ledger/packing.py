"""Facts and arrays as one blob: zlib over one line of JSON, then little-endian doubles."""

import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack(facts: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> bytes:
    shapes = {name: array.shape for name, array in arrays.items()}
    parts = [json.dumps({"facts": facts, "arrays": shapes}).encode(), b"\n"]
    parts += [array.astype("<f8").tobytes() for array in arrays.values()]
    return zlib.compress(b"".join(parts), level=1)


def unpack(blob: bytes) -> dict[str, Any]:
    line, _, numbers = zlib.decompress(blob).partition(b"\n")
    header, values = json.loads(line), np.frombuffer(numbers, "<f8")
    found: dict[str, Any] = header["facts"]
    for name, shape in header["arrays"].items():
        size = int(np.prod(shape))
        found[name], values = values[:size].reshape(shape), values[size:]
    return found
