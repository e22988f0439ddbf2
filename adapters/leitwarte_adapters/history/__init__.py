"""A site's time series, in InfluxDB or in an embedded SQLite file."""

from .history import History, open_history, open_reader
from .journal import Note, Recalled, recall
from .points import HistoryReader, HistoryStatus, HistoryUnavailableError
from .settings import InfluxSettings

__all__ = [
    "History",
    "HistoryReader",
    "HistoryStatus",
    "HistoryUnavailableError",
    "InfluxSettings",
    "Note",
    "Recalled",
    "open_history",
    "open_reader",
    "recall",
]
