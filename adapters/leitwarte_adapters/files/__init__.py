"""One reader for every series file, and for the plain tables and texts that go with a site."""

from leitwarte_adapters.files.channels import Channel, read_channels
from leitwarte_adapters.files.data import NoDataError, SeriesData
from leitwarte_adapters.files.options import ReadOptions
from leitwarte_adapters.files.reader import Parse, is_small_table, parse_series, read_series
from leitwarte_adapters.files.records import Record, read_records
from leitwarte_adapters.files.text import read_text

__all__ = [
    "Channel",
    "NoDataError",
    "Parse",
    "ReadOptions",
    "Record",
    "SeriesData",
    "is_small_table",
    "parse_series",
    "read_channels",
    "read_records",
    "read_series",
    "read_text",
]
