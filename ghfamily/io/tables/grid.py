"""From the rows of text under a header to a table, block by block."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.formats.cells import pa
from ghfamily.io.formats.sources import check_room
from ghfamily.io.table import Dialect, Table, distinct_names, listing
from ghfamily.io.tables import numbers
from ghfamily.io.tables.header import Layout, Line, is_remark
from ghfamily.io.tables.names import Heading


class Block(NamedTuple):
    """Some rows as Arrow columns, and the share of the file that is read with them."""

    row_numbers: Array
    columns: list[Any]
    done: float = 1.0
    remarks: Sequence[int] = ()


def to_block(lines: Iterable[Line], layout: Layout, ragged: bool = False) -> Block:
    """Drop blank rows and remarks, and refuse a row of another length."""
    width, row_numbers, rows, remarks = len(layout.headings), [], [], []
    for number, row in lines:
        if not "".join(row).strip():
            continue
        if len(row) != width:
            trimmed = [cell.strip() for cell in row]
            if is_remark(trimmed):
                remarks.append(number)
                continue
            may_end = ragged or (layout.has_header and not any(layout.headings[len(row) :]))
            if any(trimmed[width:]) or (len(row) < width and not may_end):
                raise ValueError(f"row {number} has {len(row)} cell(s), but the table has {width}")
            row = (row + [""] * width)[:width]
        row_numbers.append(number)
        rows.append(row)
    columns = [cells.from_strings([row[j] for row in rows]) for j in range(width)]
    return Block(np.array(row_numbers, int), columns, remarks=remarks)


def assemble(
    layout: Layout,
    head: list[Line],
    blocks: Callable[[Collection[int]], Iterator[Block]],
    dialect: Dialect,
    stored: Callable[[list[int], Array], list[Any]] | None = None,
) -> Table:
    """Read all blocks. Only the columns that are not plain numbers are kept as text.

    `blocks(numeric)` may give those columns as numbers at once; `numeric` shrinks on the way.
    `stored` gets columns by position, for the given row numbers, where they are more than text.
    """

    def read_text(positions: list[int], row_numbers: Array) -> list[Any]:
        pieces: list[list[Any]] = [[] for _ in positions]
        found = 0
        for block in blocks(()):
            wanted = np.isin(block.row_numbers, row_numbers[found : found + len(block.row_numbers)])
            found += wanted.sum()
            for piece, j in zip(pieces, positions, strict=True):
                piece.append(block.columns[j] if wanted.all() else block.columns[j].filter(wanted))
        if found != len(row_numbers):
            raise ValueError("the file has changed since it was read")
        return [pa.chunked_array(piece, pa.string()) for piece in pieces]

    body = _Body(len(layout.headings), _text_columns(head, layout), dialect.decimal)
    for block in blocks(body.slots):
        body.add(block)
    if not body.n_rows:
        raise ValueError("the file has a header but no rows")
    row_numbers, columns = np.concatenate(body.row_numbers), body.columns()
    if late := [j for j, column in enumerate(columns) if column is None]:
        for j, column in zip(late, read_text(late, row_numbers), strict=True):
            columns[j] = column

    kept = [
        j for j, name in enumerate(layout.headings) if name or not cells.is_blank(columns[j]).all()
    ]
    names = distinct_names([layout.headings[j] for j in kept])
    position = dict(zip(names, kept, strict=True))
    has_row_names = layout.has_header and len(kept) > 1
    has_row_names = has_row_names and layout.headings[kept[0]] in ("", "Unnamed: 0")
    remarks = [f"skipped the comment in row {listing(body.remarks, 5)}"] if body.remarks else []
    return Table(
        names,
        [columns[j] for j in kept],
        row_numbers,
        layout.notes + remarks,
        {names[0]: "row names"} if has_row_names else {},
        dialect,
        lambda wanted, rows: (stored or read_text)([position[name] for name in wanted], rows),
    )


def find_dialect(head: list[Line], layout: Layout, usual: Dialect) -> Dialect:
    """Adopt the decimal mark that the columns at the top of the file agree on."""
    if usual.is_decimal_given:
        return usual
    marks = {
        numbers.decimal_mark(numbers.without_symbol(column))
        for column in _head_columns(head, layout, 1000)[:200]
        if 2 * sum(map(numbers.is_number, column[:50])) > sum(map(bool, column[:50]))
    } - {None}
    if len(marks) != 1:
        return usual
    return attrs.evolve(usual, decimal=marks.pop(), is_decimal_seen=True)


def _head_columns(head: list[Line], layout: Layout, most: int) -> list[tuple[str, ...]]:
    width = len(layout.headings)
    rows = [row for number, row in head if number >= layout.first_row and any(row)][:most]
    return list(zip(*((row + [""] * width)[:width] for row in rows), strict=True))


def _text_columns(head: list[Line], layout: Layout) -> set[int]:
    """Those that begin with words, and those of codes, whose leading zeros matter."""
    columns = _head_columns(head, layout, 20)
    return {
        j
        for j, (name, column) in enumerate(zip(layout.headings, columns, strict=False))
        if any(map(numbers.has_leading_zero, column))
        or not (numbers.is_missing(column[0]) or numbers.is_number(column[0]))
        or (j < 20 and column[0].isdecimal() and Heading(name).is_identifier)
    }


class _Body:
    """Gathers blocks. Numbers go into one array that is sized for the whole file."""

    def __init__(self, width: int, text: set[int], decimal: str | None) -> None:
        self.decimal, self.n_rows, self.text_bytes = decimal, 0, 0
        self.row_numbers: list[Array] = []
        self.remarks: list[str] = []
        self.text: dict[int, list[Any]] = {j: [] for j in text}
        self.slots = {j: k for k, j in enumerate(sorted(set(range(width)) - text))}
        self.values = np.empty((len(self.slots), 0))
        self.width = width

    def add(self, block: Block) -> None:
        self.remarks += map(str, block.remarks)
        start, stop = self.n_rows, self.n_rows + len(block.row_numbers)
        if stop == start:
            return
        if stop > self.values.shape[1]:
            self._grow(stop, block.done)
        for j in self._store(list(self.slots), block.columns, slice(start, stop)):
            del self.slots[j]
            if start == 0 and block.columns[j].type == pa.string():  # or else it is read again
                self.text[j] = []
        for j, pieces in self.text.items():
            pieces.append(block.columns[j])
            self.text_bytes += block.columns[j].nbytes
        check_room(self.text_bytes + 8 * stop * (1 + len(self.slots)))
        self.row_numbers.append(block.row_numbers)
        self.n_rows = stop

    def columns(self) -> list[Any]:
        """Numbers, text, or None where a column turned out late to be text."""
        found: dict[int, Any] = {j: pa.chunked_array(text) for j, text in self.text.items()}
        found |= {j: self.values[k, : self.n_rows] for j, k in self.slots.items()}
        return [found.get(j) for j in range(self.width)]

    def _store(self, positions: list[int], columns: list[Any], rows: slice) -> list[int]:
        """Convert these columns together, or else by halves. Return those that are not numbers."""
        if not positions:
            return []
        together = pa.chunked_array([columns[j] for j in positions])
        values = cells.plain_numbers(together, self.decimal)
        if values is not None and cells.are_exact(values):
            self.values[[self.slots[j] for j in positions], rows] = values.reshape(
                len(positions), -1
            )
            return []
        if half := len(positions) // 2:
            halves = positions[:half], positions[half:]
            return [j for part in halves for j in self._store(part, columns, rows)]
        return positions

    def _grow(self, needed: int, done: float) -> None:
        expected = int(needed / max(done, 1e-6))
        check_room(8 * len(self.slots) * max(needed, 0.8 * expected))
        # Room that is never written to takes no memory.
        values = np.empty((len(self.values), needed if done >= 1 else int(1.25 * expected)))
        values[:, : self.n_rows] = self.values[:, : self.n_rows]
        self.values = values
