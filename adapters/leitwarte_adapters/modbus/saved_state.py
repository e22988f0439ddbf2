"""What a control held before we took it over, kept so that it survives a restart."""

import asyncio
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, ValidationError

from leitwarte_adapters.modbus.profile import Quantity, Role

log = logging.getLogger(__name__)

# Each file has one thread, which keeps its writes in order. Several share a fleet-wide stop.
_WRITERS = [ThreadPoolExecutor(1, thread_name_prefix="modbus-notes") for _ in range(4)]
_DISK_TIMEOUT_S = 1.0


class SavedControlState(BaseModel):
    """Notes on one control that we have set. Numbers are in the control's own unit."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    control: str
    restore: dict[Role, float]
    """What a release writes, in this order."""
    lowest: float | None = None
    highest: float | None = None
    """The standing limits, which somebody else set."""
    ours: frozenset[float] = frozenset()
    """Values of ours that may stay in the device for good, and so look like standing ones."""
    stuck: dict[Role, float] = {}
    """What some registers show regardless of what was written to them."""
    written: dict[Role, float] = {}
    """What we last wrote to flash registers that cannot show it."""
    released: bool = False
    """The device took a release, but could not show it."""


class ControlStateStore:
    """The notes on one quantity of one device. Without a folder, they end with the process."""

    def __init__(self, folder: Path | None, device_id: str, quantity: Quantity) -> None:
        self.name = f"{device_id} ({quantity})"
        self._path = folder and folder / f"{quote(device_id, safe='')}.{quantity}.json"
        self._saved: SavedControlState | None = None
        self._loaded = False
        self._damaged = False
        self._on_disk = True

    @property
    def saved(self) -> SavedControlState | None:
        self._load()
        return self._saved

    @property
    def damaged(self) -> bool:
        """Whether there is a file that cannot be read, so that we may have set something."""
        self._load()
        return self._damaged

    async def keep(self, saved: SavedControlState | None) -> None:
        """Replace the notes. A full or frozen disk is logged, and does not stop control."""
        if saved == self.saved and self._on_disk and not self._damaged:
            return
        self._saved, self._damaged = saved, False
        if self._path:
            self._on_disk = False
            writer = _WRITERS[hash(self._path) % len(_WRITERS)]
            writing = asyncio.wrap_future(writer.submit(_try_to_save, self._path, saved))
            await asyncio.wait([writing], timeout=_DISK_TIMEOUT_S)
            self._on_disk = writing.done() and writing.result()

    def _load(self) -> None:
        """Read the file at its first use, when the fleet from before a reload has written it."""
        if self._loaded or not self._path:
            return
        self._loaded = True
        try:
            self._saved = SavedControlState.model_validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValidationError):
            self._damaged = True
            log.warning("cannot read %s; a limit in the device counts as standing", self._path)


def _try_to_save(path: Path, saved: SavedControlState | None) -> bool:
    try:
        _save(path, saved)
    except OSError as error:
        log.warning("cannot write %s: %s", path, error.strerror)
        return False
    return True


def _save(path: Path, saved: SavedControlState | None) -> None:
    if saved is None:
        path.unlink(missing_ok=True)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".new")
    with draft.open("w", encoding="utf-8") as file:
        file.write(saved.model_dump_json())
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
