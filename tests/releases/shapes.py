"""The shape of a JSON value: its nested keys and types, without the values."""

_TYPES = {bool: "boolean", int: "number", float: "number", str: "text"}


def shape_of(value):
    """A list's shape is that of all its items together. Null has none."""
    if isinstance(value, dict):
        return {key: shape_of(each) for key, each in value.items()}
    if isinstance(value, list):
        together = None
        for each in value:
            together = merged(together, shape_of(each))
        return [together]
    return _TYPES.get(type(value))


def merged(one, other):
    if isinstance(one, dict) and isinstance(other, dict):
        return {key: merged(one.get(key), other.get(key)) for key in one | other}
    if isinstance(one, list) and isinstance(other, list):
        return [merged(one[0], other[0])]
    if one is None or other is None or one == other:
        return other if one is None else one
    return "any"


def losses(old, new, place=""):
    """What `old` has and `new` lacks: a key, a type, or all that an object or a list held."""
    if old is None or "any" in (old, new) or (new is None and isinstance(old, str)):
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{place}.{key} is gone" for key in old if key not in new]
        kept = (key for key in old if key in new)
        return gone + [
            loss for key in kept for loss in losses(old[key], new[key], f"{place}.{key}")
        ]
    if isinstance(old, list) and isinstance(new, list):
        return losses(old[0], new[0], f"{place}[]")
    return [] if old == new else [f"{place} was {old}, and is {new or 'empty'}"]


def differences(old, new, place=""):
    """Where the value `new` does not hold all of `old`. It may have more keys and more items."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            difference
            for key in old
            for difference in differences(old[key], new.get(key, "(gone)"), f"{place}.{key}")
        ]
    if isinstance(old, list) and isinstance(new, list):
        rest = iter(new)  # so that their order counts
        for number, item in enumerate(old):
            if all(differences(item, other) for other in rest):
                return [f"{place}[{number}] is gone, changed or out of order: {item}"]
        return []
    return [] if old == new else [f"{place} was {old!r}, and is {new!r}"]
