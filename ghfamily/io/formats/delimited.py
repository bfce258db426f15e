"""Delimited text as cells: by Arrow where each line is one row, and otherwise line by line."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, TypeAlias

import attrs
import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.io.formats.cells import MISSING, Block, Line, pa
from ghfamily.io.formats.text import Text
from ghfamily.io.options import ReadOptions
from ghfamily.io.table import Dialect

Positions: TypeAlias = Collection[int]

ONE_COLUMN = "\x1f"  # as a separator
_NUMERAL = re.compile(r"\s*[+-]?[\d.,]*\d\s*")
_BLOCK = 1 << 21  # bytes
_NULLS = sorted({case(word) for word in MISSING for case in (str.lower, str.upper, str.title)})


def first_lines(text: Text, skip: int) -> list[str]:
    """Enough lines after the first `skip` to show how the file is laid out."""
    head = text.source.head.decode(text.encoding, "replace")
    if control_code := re.search(r"[\x00-\x08]", head.rstrip("\x00")):
        number = head.count("\n", 0, control_code.start()) + 1
        raise ValueError(f"the file is not text or a known format: line {number} has control codes")
    lines: list[str] = []
    filled = size = 0
    for line in (x for piece, _ in text.pieces(1 << 16, skip) for x in io.StringIO(piece.decode())):
        lines.append(line)
        filled, size = filled + bool(line.strip(",;| \t\n")), size + len(line)
        if filled > 1000 or (filled > 20 and size > _BLOCK / 4) or size > 16 * _BLOCK:
            break
    return lines


def split(lines: Iterable[str], delimiter: str, before: int) -> Iterator[tuple[int, int, Any]]:
    """Each row's first and last line, with `before` lines above them all, and its cells."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = before
    try:
        for cells in reader:
            first, last = last + 1, before + reader.line_num
            # A quoted cell may go on over several lines, but not over further rows of numbers.
            inner = (line.split(delimiter) for cell in cells for line in cell.splitlines()[1:])
            long = (row for row in inner if len(row) >= max(len(cells), 2))
            if last > first and any(_NUMERAL.fullmatch(cell) for row in long for cell in row):
                raise ValueError(f"row {first} opens a quote that it does not close")
            yield first, last, cells
    except csv.Error as error:
        raise ValueError(f"cannot read row {last + 1}: {error}") from None


def split_head(lines: list[str], delimiter: str, before: int = 0) -> Iterator[Line]:
    """Rows of trimmed cells, up to the first that cannot be read."""
    with suppress(ValueError):
        for first, _, cells in split(lines, delimiter, before):
            yield first, [cell.strip() for cell in cells]


@attrs.frozen
class Body:
    """The body of a text file is its rows from `first_row` on, which should have `width` cells.

    `to_block` converts the rows that Arrow cannot read.
    """

    text: Text
    dialect: Dialect
    first_row: int
    width: int
    options: ReadOptions
    to_block: Callable[[list[Line]], Block]

    def blocks(self, numeric: Positions) -> Iterator[Block]:
        """Yield the rows in blocks. The `numeric` columns come as numbers if they can."""
        delimiter, before = self.dialect.delimiter or ",", self.first_row - 1
        size = min(max(_BLOCK, _BLOCK // 256 * self.width), 16 * _BLOCK)  # a column costs per block
        pieces = self.text.pieces(size, before)
        for piece, done in pieces:
            ends = np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n"))
            if block := self._regular(piece, ends, before, numeric):
                before += len(ends)
            else:
                rows, before = _split_any(chain([piece], (p for p, _ in pieces)), delimiter, before)
                block = self.to_block(rows)
            yield block._replace(done=done)
            self.options.progress(done)

    def _regular(self, piece: bytes, ends: Array, before: int, numeric: Positions) -> Block | None:
        """Read a piece by Arrow, or return None unless each line is one whole row or is empty.

        `ends` are the positions of the line feeds, and `before` lines are above the piece.
        """
        delimiter, lengths = self.dialect.delimiter or ",", np.diff(ends, prepend=-1)
        if not _suits_arrow(piece, delimiter):
            return None
        is_blank, is_empty = lengths == 1, _has_only_separators(piece, ends, delimiter)
        is_empty |= is_blank & (self.width == 1)
        if self.options.keep_empty_rows and is_empty.any():
            return None
        if (is_empty & ~is_blank).any():  # Arrow skips only the blank lines
            piece = np.frombuffer(piece, np.uint8)[~is_empty.repeat(lengths)].tobytes()
        rows = before + 1 + np.flatnonzero(~(is_blank | is_empty))
        columns = self._split(piece, len(rows), numeric)
        if not (columns := columns or (self._split(piece, len(rows), ()) if numeric else None)):
            return None
        return Block(rows, columns, empty=(before + 1 + np.flatnonzero(is_empty)).tolist())

    def _split(self, content: bytes, n_rows: int, numeric: Positions) -> list[Any] | None:
        arrow = import_extra("pyarrow.csv", "cli")
        types = {str(j): pa.float64() if j in numeric else pa.string() for j in range(self.width)}
        size, mark = len(content) + 1, self.dialect.decimal or "\x01"  # which neither mark passes
        reading = arrow.ReadOptions(use_threads=False, block_size=size, column_names=[*types])
        parsing = arrow.ParseOptions(delimiter=self.dialect.delimiter)
        values = arrow.ConvertOptions(column_types=types, null_values=_NULLS, decimal_point=mark)
        try:
            table = arrow.read_csv(pa.py_buffer(content), reading, parsing, values)
        except pa.ArrowInvalid:
            return None
        return table.combine_chunks().to_batches()[0].columns if 0 < len(table) == n_rows else None


def _has_only_separators(piece: bytes, ends: Array, delimiter: str) -> Array:
    """Tell for each line whether it has separators, spaces or empty quotes, and nothing else.

    Its first two bytes and its last rule out nearly every line.
    """
    codes, starts = np.frombuffer(piece, np.uint8), np.r_[0, ends[:-1] + 1]
    fillers, is_filler = f" \t{delimiter}".encode(), np.zeros(256, bool)
    is_filler[[*fillers, *b'"\n']] = True
    is_empty = is_filler[codes[np.array([starts, np.minimum(starts + 1, ends), ends - 1])]].all(
        axis=0
    )
    is_empty &= starts < ends
    spans = zip(starts[is_empty].tolist(), ends[is_empty].tolist(), strict=True)
    is_empty[is_empty] = [not piece[a:b].replace(b'""', b"").strip(fillers) for a, b in spans]
    return is_empty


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
    """Tell whether Arrow would split these lines rightly.

    It knows neither runs of spaces as one separator, nor spaces before a quote.
    """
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
