"""What a block of the model is: a function that defines it, and the numbers that go into it.

The function sees no numbers, so its block is compiled once and serves any day. The rules that
follow from this are in docs/extending.md.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

Block = Any
Key = str | tuple[str, str]
"""A component's name, with its first index if that is a name: ("held_kw", "fcr_up")."""

SIGN = {"up": 1, "down": -1}


class _Pyomo:
    def __getattr__(self, name: str) -> Any:
        return getattr(import_module("pyomo.core"), name)


pyo: Any = _Pyomo()
"""`pyomo.core`, loaded when it is first used. The daemon imports each kind, but builds no block."""


def Input(*sets: Any) -> Any:
    """A number that is filled in after compiling, or one for each member of the sets."""
    return pyo.Param(*sets, mutable=True, within=pyo.Reals, initialize=0.0)


@dataclass(frozen=True, eq=False)
class BlockSpec:
    """`count` blocks of one structure. Inputs broadcast to a row for each, over the slots."""

    define: Callable[..., None]
    inputs: Mapping[Key, ArrayLike]
    structure: Mapping[str, Hashable] = field(default_factory=dict)
    """Keyword arguments for `define`. Each combination of them is compiled once."""
    count: int = 1

    @property
    def signature(self) -> Hashable:
        """Equal for blocks that differ only in their inputs."""
        return self.define, tuple(self.structure.items())

    def build(self, block: Block, slot_count: int) -> None:
        """Defines the components in `block`, with the inputs still empty."""
        block.slots = pyo.RangeSet(0, slot_count - 1)
        block.hours = Input(block.slots)
        self.define(block, **self.structure)


def members_of(block: Block, kind: type) -> dict[Key, dict[int | None, Any]]:
    """A block's variables, say, by key and then by slot. One without a slot is under None."""
    found: dict[Key, dict[int | None, Any]] = {}
    for component in block.component_objects(kind):
        for index, member in component.items():
            names = [] if index is None else list(index) if isinstance(index, tuple) else [index]
            slot = names.pop() if names and isinstance(names[-1], int) else None
            key = (component.local_name, *names) if names else component.local_name
            found.setdefault(key, {})[slot] = member
    return found


def of_side(reserves: Iterable[str], side: str) -> list[str]:
    """Those of one direction, among names such as "fcr_up"."""
    return [name for name in reserves if name.endswith(side)]
