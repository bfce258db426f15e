"""Reading delimited text.

The first lines tell the separator, the header and the decimal mark. The rest is read in blocks:
by Arrow where each line is one row of the table, and otherwise line by line.
"""

import io
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import chain
from typing import Any

import attrs
import numpy as np

from ghfamily.common import import_extra
from ghfamily.io.formats import cells
from ghfamily.io.formats.cells import pa
from ghfamily.io.formats.sources import Source
from ghfamily.io.formats.text import Text, evident_encoding, has_byte_order_mark
from ghfamily.io.options import ReadOptions
from ghfamily.io.table import Dialect, Table
from ghfamily.io.tables import grid
from ghfamily.io.tables.grid import Block
from ghfamily.io.tables.header import Layout, Line, find_layout
from ghfamily.io.tables.numbers import MISSING
from ghfamily.io.tables.separators import find_delimiter, split, split_head

_BLOCK = 1 << 21  # bytes
_NULLS = sorted({case(word) for word in MISSING for case in (str.lower, str.upper, str.title)})


def read_delimited(source: Source, options: ReadOptions) -> Table:
    """Decode, split and find the table."""
    encoding = options.encoding or evident_encoding(source.head)
    try:
        b"\n\n\n\n".decode(encoding or "utf-8", "ignore")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known encoding") from None
    try:
        return _read(Text(source, encoding or "utf-8"), options)
    except UnicodeError:
        if encoding is not None:
            raise ValueError(f"the file is not {encoding} text; see --encoding") from None
    table = _read(Text(source, "cp1252", "backslashreplace"), options)
    note = "read as Windows-1252, since it is not UTF-8; if names look wrong, use --encoding"
    return attrs.evolve(table, notes=[note, *table.notes])


def _read(text: Text, options: ReadOptions) -> Table:
    skip, delimiter = options.skip_rows or 0, options.separator
    lines = _first_lines(text, skip)
    if not skip and lines and (hint := re.match(r'"?sep=(.)"?[ \t,;]*\n', lines[0])):  # Excel's
        delimiter, skip, lines = delimiter or hint[1], 1, lines[1:]
    delimiter = delimiter or find_delimiter(lines)
    head = list(split_head(lines, delimiter, skip))
    if sum(any(row) for _, row in head) < 3:  # too few to go on, perhaps because one is broken
        list(split(lines, delimiter, skip))
    layout = find_layout(head, options.header)
    usual = Dialect(
        delimiter,
        options.decimal or (None if delimiter == ";" else "."),
        options.decimal is not None,
        has_byte_order_mark(text.source.head),
    )
    dialect = grid.find_dialect(head, layout, usual)
    blocks = partial(_blocks, text, dialect, layout, options.progress)
    return grid.assemble(layout, head, blocks, dialect)


def _first_lines(text: Text, skip: int) -> list[str]:
    head = text.source.head.decode(text.encoding, "replace")
    if found := re.search(r"[\x00-\x08]", head.rstrip("\x00")):
        number = head.count("\n", 0, found.start()) + 1
        raise ValueError(
            f"the file is not text, xlsx, Parquet, h5ad or FCS: line {number} has a control code"
        )
    lines: list[str] = []
    filled = size = 0
    for line in text.lines(skip):
        lines.append(line)
        filled, size = filled + bool(line.strip(",;| \t\n")), size + len(line)
        if filled > 1000 or (filled > 20 and size > _BLOCK / 4) or size > 16 * _BLOCK:
            break
    return lines


def _blocks(
    text: Text,
    dialect: Dialect,
    layout: Layout,
    progress: Callable[[float], None],
    numeric: Collection[int],
) -> Iterator[Block]:
    delimiter, width, before = dialect.delimiter or ",", len(layout.headings), layout.first_row - 1
    size = min(max(_BLOCK, _BLOCK // 256 * width), 16 * _BLOCK)  # each column has a cost per block
    pieces = text.pieces(size, before)
    for piece, done in pieces:
        n_lines, columns = piece.count(b"\n"), None
        if _suits_arrow(piece, delimiter):
            split_piece = partial(_split_regular, piece, dialect, width, n_lines)
            columns = split_piece(numeric) or (split_piece(()) if numeric else None)
        if columns:
            yield Block(before + 1 + np.arange(n_lines), columns, done)
            before += n_lines
        else:
            rows, before = _split_any(chain([piece], (p for p, _ in pieces)), delimiter, before)
            yield grid.to_block(rows, layout)._replace(done=done)
        progress(done)


def _split_any(pieces: Iterator[bytes], delimiter: str, before: int) -> tuple[list[Line], int]:
    """The rows of one piece, or of more if a quoted cell goes on, and their last line."""
    end = before

    def lines() -> Iterator[str]:
        nonlocal end
        for piece in pieces:
            end += piece.count(b"\n")
            yield from io.StringIO(piece.decode())

    rows = []
    for first, last, row in split(lines(), delimiter, before):
        rows.append((first, row))
        if last == end:
            break
    return rows, end


def _suits_arrow(piece: bytes, delimiter: str) -> bool:
    """Arrow knows neither runs of spaces as one separator, nor spaces before a quote."""
    last_line = piece[piece.rfind(b"\n", 0, -1) + 1 :]
    if last_line.count(b'"') % 2 or not delimiter.isascii():
        return False
    if delimiter == " ":
        return not any(gap in b"\n" + piece for gap in (b"  ", b"\t", b"\n ", b" \n"))
    if b'"' not in piece:
        return True
    codes = np.frombuffer(piece, np.uint8)
    is_padded = (codes[np.flatnonzero(codes == ord('"')) - 1] == ord(" ")).any()
    return not (is_padded and re.search(b'(^|[\n%s]) +"' % re.escape(delimiter.encode()), piece))


def _split_regular(
    content: bytes, dialect: Dialect, width: int, n_lines: int, numeric: Collection[int]
) -> list[Any] | None:
    """The columns, if each line is one whole row that is not blank, with numbers in `numeric`."""
    csv, number, string = import_extra("pyarrow.csv", "cli"), pa.float64(), pa.string()
    types = {str(j): number if j in numeric else string for j in range(width)}
    try:
        table = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(column_names=[*types], use_threads=False, block_size=len(content) + 1),
            csv.ParseOptions(delimiter=dialect.delimiter),
            csv.ConvertOptions(
                column_types=types,
                null_values=_NULLS,
                decimal_point=dialect.decimal or "\x01",  # so that neither mark passes
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != n_lines:
        return None
    columns = table.combine_chunks().to_batches()[0].columns
    is_blank = np.ones(n_lines, bool)
    for column in columns:
        is_blank &= cells.is_blank(column)
        if not is_blank.any():
            return columns
    return None
