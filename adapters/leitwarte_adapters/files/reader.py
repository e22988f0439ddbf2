"""Tell a file's format from its content, and read it."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from leitwarte_adapters.errors import BadInputError
from leitwarte_adapters.files.archives import unpack
from leitwarte_adapters.files.data import SeriesData
from leitwarte_adapters.files.edifact import is_edifact
from leitwarte_adapters.files.entsoe_xml import read_entsoe_xml
from leitwarte_adapters.files.grid import split_text
from leitwarte_adapters.files.json_series import read_json
from leitwarte_adapters.files.layout import Table, find_separator, find_table
from leitwarte_adapters.files.limits import MAX_FILE_BYTES
from leitwarte_adapters.files.mscons import read_mscons
from leitwarte_adapters.files.options import ReadOptions, setting
from leitwarte_adapters.files.source import Source, listed, quoted
from leitwarte_adapters.files.tables import read_table
from leitwarte_adapters.files.text import decode_series, read_bytes
from leitwarte_adapters.files.workbook import is_workbook, read_sheets
from leitwarte_adapters.files.zones import find_zone

_NO_OPTIONS = ReadOptions()
_LONGEST_RESOLUTION_MINUTES = 31 * 24 * 60
_SMALL_BYTES = 64_000
_MAY_INFLATE = re.compile(rb"[\x00-\x08\x11\x1f<{]")  # archives' signatures hold control codes
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]|"")*)";*$', re.MULTILINE)


Parse = Callable[[bytes, str, ReadOptions], SeriesData]
"""`parse_series`, or something that runs it elsewhere."""


def is_small_table(content: bytes) -> bool:
    """Whether it is plain text that is sure to be read in a moment, and in little memory.

    Archives inflate, and so do XML's curves and JSON's sparse objects.
    """
    return len(content) <= _SMALL_BYTES and not _MAY_INFLATE.search(content)


def read_series(
    path: Path, options: ReadOptions = _NO_OPTIONS, parse: Parse | None = None
) -> SeriesData:
    return (parse or parse_series)(read_bytes(path, Source(str(path))), str(path), options)


def parse_series(content: bytes, origin: str, options: ReadOptions = _NO_OPTIONS) -> SeriesData:
    """Read a download or an upload. `origin` names it in messages."""
    source = Source(origin, options)
    check_options(source)
    source.check_limit(len(content), MAX_FILE_BYTES, "bytes")
    content = unpack(content, source)
    if is_workbook(content):
        return read_table(table_in_workbook(content, source), source, "Excel")
    text = decode_series(content, source)
    beginning = text[:10_000].lstrip()
    if not beginning and not text.strip():
        raise source.error("is empty")
    if beginning.startswith("<"):
        return read_entsoe_xml(text.lstrip(), source)
    if re.match(r'\{|\[\s*(?:[\[\]{"\d]|$)', beginning):
        return read_json(text, source)
    if is_edifact(beginning):
        return read_mscons(text.lstrip(), source)
    return read_table(table_in_text(text, source), source, "CSV")


def check_options(source: Source) -> None:
    options = source.options
    if options.timezone:
        find_zone(options.timezone, source)
    minutes = options.resolution_minutes
    if minutes is not None and not 1 <= minutes <= _LONGEST_RESOLUTION_MINUTES:
        raise source.error(f"a resolution of {minutes} minutes is not from 1 minute to 31 days")
    if options.sequence is not None and options.sequence < 1:
        raise source.error(f"there is no sequence {options.sequence}: they count from 1")


def table_in_text(text: str, source: Source) -> Table:
    separator = find_separator(text)
    if separator is None:
        # A spreadsheet that expects another separator saves each whole line as one cell.
        text = _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)
        separator = find_separator(text)
    table = find_table(split_text(text, separator or ",", source), source)
    if table is None:
        beginning = quoted(text[:10_000].lstrip().partition("\n")[0])
        raise source.error(f"has no table with a column of times; it begins with {beginning}")
    return replace(table, separator=separator)


def table_in_workbook(content: bytes, source: Source) -> Table:
    tables, faults = {}, []
    for name, grid in read_sheets(content, source).items():
        try:
            if table := find_table(grid, source):
                tables[name] = table
        except BadInputError as fault:
            faults.append(
                source.error(f"in sheet {quoted(name)}{str(fault)[len(source.origin) :]}")
            )
    filled = {name: table for name, table in tables.items() if table.rows.size}
    if len(filled) > 1:
        advice = setting("sheet", next(iter(filled)))
        raise source.error(f"has tables in the sheets {listed(filled)}; to pick one, {advice}")
    if not filled and (faults or not tables):
        raise faults[0] if faults else source.error("no sheet has a table with a column of times")
    name, table = next(iter((filled or tables).items()))
    if faults:
        source.note(f"The sheet {quoted(name)} was taken: no other holds a readable table.")
    return table
