"""From a site's `[grid] model`, or an uploaded file, to a checked network."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from leitwarte.model.grid_settings import SIMBENCH
from leitwarte.model.site import Site

if TYPE_CHECKING:
    from leitwarte.grid.network import Network


def load_network(source: Path | str) -> "Network":
    """Read a file, or the SimBench grid whose code is given as text. Unchanged ones are kept."""
    try:
        file = None if isinstance(source, str) else source.stat()
    except OSError:
        file = None  # reading it names the cause
    return _load(source, file and (file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns))


@lru_cache(maxsize=2)
def _load(source: Path | str, _version: object) -> "Network":
    from leitwarte.grid.network import Network
    from leitwarte_adapters.grids import read_grid

    name = SIMBENCH + source if isinstance(source, str) else str(source)
    return Network.from_tables(read_grid(source), name)


def parse_network(content: bytes, name: str) -> "Network":
    from leitwarte.grid.network import Network
    from leitwarte_adapters.grids import parse_grid

    return Network.from_tables(parse_grid(content, name), name)


def grid_warnings(site: Site) -> list[str]:
    """Raises an `InputError` if the grid model is broken, or the site does not fit it."""
    if site.grid is None:
        return []
    from leitwarte.grid.model import checked_model

    return checked_model(site, load_network(site.grid.source)).warnings()
