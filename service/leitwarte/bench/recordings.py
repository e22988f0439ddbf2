"""A site's recorded history, as simulated devices can play it back."""

from collections.abc import Iterable
from contextlib import closing
from datetime import datetime, timedelta

from leitwarte.kernel.history import influx_settings
from leitwarte.model.errors import InputError
from leitwarte.model.site import Site
from leitwarte.model.slots import SLOT, iso
from leitwarte_adapters.history import HistoryReader, HistoryUnavailableError, open_reader
from leitwarte_adapters.history.points import Row
from leitwarte_sim.device import Measurement
from leitwarte_sim.replay import Recording


def read_recordings(
    site: Site,
    device_ids: Iterable[str],
    start: datetime,
    span_s: float,
) -> dict[str, Recording]:
    """The history is only read, so the site's daemon may be running."""
    end = start + timedelta(seconds=span_s)
    try:
        with closing(open_reader(site.name, site.site.state_dir, influx_settings(site))) as history:
            # The reading that holds at the start was taken before it.
            found = {
                key: readings_of(history, site, key, start - SLOT, end + timedelta.resolution)
                for key in device_ids
            }
    except HistoryUnavailableError as error:
        raise InputError(str(error)) from None
    if not any(rows and rows[-1][0] >= start for rows in found.values()):
        raise InputError(f"the history has no reading from {iso(start)} to {iso(end)}")
    return {
        key: Recording([(time, Measurement.of(fields)) for time, fields in rows])
        for key, rows in found.items()
    }


def readings_of(
    history: HistoryReader, site: Site, device_id: str, start: datetime, end: datetime
) -> list[Row]:
    return history.read("meter" if device_id in site.meters else "asset", device_id, start, end)
