"""A site's own addition to the planning model."""

from dataclasses import dataclass, field
from importlib.util import decode_source
from pathlib import Path


@dataclass(frozen=True)
class Extension:
    """A function in a Python file. The text travels along, to a solver's process or a cluster."""

    file: Path
    function: str
    source: str = field(repr=False)

    @classmethod
    def read(cls, reference: object, folder: Path) -> "Extension":
        """From "FILE:FUNCTION". It runs nothing, and raises a `ValueError` that names the fault."""
        name, _, function = str(reference).rpartition(":")
        if not isinstance(reference, str) or not name or not function.isidentifier():
            raise ValueError('must be FILE:FUNCTION, such as "rules.py:extend"')
        if not (file := folder / name).is_file():
            raise ValueError(f"there is no file {file}")
        try:
            source = decode_source(file.read_bytes())
            compile(source, file, "exec")
        except OSError as error:
            raise ValueError(f"{file} cannot be read: {error.strerror}") from None
        except SyntaxError as error:
            place = f"{file}, line {error.lineno}" if error.lineno else file
            raise ValueError(f"{place}: not valid Python: {error.msg}") from None
        except ValueError as error:
            raise ValueError(f"{file}: not valid Python: {error}") from None
        return cls(file, function, source)

    def __str__(self) -> str:
        return f"{self.file.name}:{self.function}"
