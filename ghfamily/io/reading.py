"""Reading a data file of any supported kind."""

import re
from functools import partial
from typing import Any, TypeAlias

import attrs

from ghfamily.common import PathLike
from ghfamily.io.formats import delimited
from ghfamily.io.formats.dataframe import from_frame
from ghfamily.io.formats.fcs.reading import DataSet, read_data_set
from ghfamily.io.formats.h5ad import read_h5ad
from ghfamily.io.formats.parquet import read_parquet
from ghfamily.io.formats.sources import Source
from ghfamily.io.formats.text import Text, evident_encoding
from ghfamily.io.formats.workbook import read_sheet
from ghfamily.io.guesses import Guess
from ghfamily.io.options import ReadOptions
from ghfamily.io.table import Dialect, Table
from ghfamily.io.tables import grid
from ghfamily.io.tables.header import find_layout
from ghfamily.io.tables.names import with_results_marked
from ghfamily.io.tables.numbers import is_number
from ghfamily.io.tables.separators import find_delimiter
from ghfamily.io.tables.summaries import without_summaries
from ghfamily.messages import Argument, Message

Content: TypeAlias = Table | DataSet  # both give their rows as `tables()`

_ENCODING = Argument("encoding", ...)


def read(source: Source | PathLike, options: ReadOptions) -> Content:
    """Read a table whole, or only the keywords of an FCS file, whose events come later."""
    source = source if isinstance(source, Source) else Source.of(source)
    options.check(kind := source.kind)
    if kind == "FCS":
        return read_data_set(source, options.data_set, options.data_offsets)
    if kind == "h5ad":
        return read_h5ad(source, options.layer)
    if kind == "Parquet":
        return with_results_marked(read_parquet(source, options.decimal))
    table = _from_sheet(source, options) if kind == "xlsx" else _from_bytes(source, options)
    return with_results_marked(table if options.keep_summaries else without_summaries(table))


def read_frame(frame: Any, options: ReadOptions) -> Table:
    """Read a pandas frame as its Parquet file would be read, but with rows that count from 0."""
    options.check("frame")
    return with_results_marked(from_frame(frame, options.decimal))


def _from_bytes(source: Source, options: ReadOptions) -> Table:
    encoding = options.encoding or evident_encoding(source.head)
    try:
        b"\n\n\n\n".decode(encoding or "utf-8", "ignore")
    except LookupError:
        raise ValueError(Message([_ENCODING, f" {encoding!r} is not a known encoding"])) from None
    try:
        return _from_text(Text(source, encoding or "utf-8"), options)
    except UnicodeError:
        if encoding is not None:
            raise ValueError(
                Message(f"the file is not {encoding} text", ["see ", _ENCODING])
            ) from None
    table = _from_text(Text(source, "cp1252", "backslashreplace"), options)
    option = Message(["if names look wrong, use ", _ENCODING])
    guess = Guess("the file is not UTF-8", "it is read as Windows-1252", option)
    return attrs.evolve(table, guesses=[guess, *table.guesses])


def _from_text(text: Text, options: ReadOptions) -> Table:
    """Read delimited text, whose first lines tell the separator, header and decimal mark."""
    skip, delimiter = options.skip_rows or 0, options.separator
    lines = delimited.first_lines(text, skip)
    if not skip and lines and (hint := re.match(r'"?sep=(.)"?[ \t,;]*\n', lines[0])):  # Excel's
        delimiter, skip, lines = delimiter or hint[1], 1, lines[1:]
    delimiter = delimiter or find_delimiter(lines)
    head = list(delimited.split_head(lines, delimiter, skip))
    if sum(any(row) for _, row in head) < 3:  # too few to go on, perhaps because one is broken
        list(delimited.split(lines, delimiter, skip))
    layout = find_layout(head, options.header)
    mark = options.decimal or (None if delimiter == ";" else ".")
    usual = Dialect(delimiter, mark, bool(options.decimal), text.has_mark, encoding=text.encoding)
    dialect, width = grid.find_dialect(head, layout, usual), len(layout.headings)
    to_block = partial(grid.to_block, layout=layout, keep_empty=options.keep_empty_rows)
    body = delimited.Body(text, dialect, layout.first_row, width, options, to_block)
    return grid.assemble(layout, head, body.blocks, dialect)


def _from_sheet(source: Source, options: ReadOptions) -> Table:
    sheet, mark = read_sheet(source, options.sheet, is_number), options.decimal or "."
    # A stored number must read rightly under the mark that is given for text.
    lines = sheet.lines(mark)[options.skip_rows or 0 :]
    layout = find_layout(lines, options.header, ragged=True)
    body = (line for line in lines if line[0] >= layout.first_row)
    block = grid.to_block(body, layout, options.keep_empty_rows)
    dialect = Dialect(None, mark, options.decimal is not None, is_decimal_seen=sheet.has_fractions)
    if not dialect.is_decimal_seen:
        dialect = grid.find_dialect(lines[:1000], layout, dialect)
    table = grid.assemble(layout, lines[:1000], lambda _: iter([block]), dialect, sheet.columns)
    return attrs.evolve(table, guesses=sheet.guesses + table.guesses)
