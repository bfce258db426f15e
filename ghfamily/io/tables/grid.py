"""From the rows of text under a header to a table, block by block."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.formats.cells import Block, Line, pa
from ghfamily.io.formats.sources import check_room
from ghfamily.io.guesses import Guess
from ghfamily.io.table import Dialect, Table, distinct_names
from ghfamily.io.tables import numbers
from ghfamily.io.tables.header import Layout, about_remarks, is_remark
from ghfamily.io.tables.names import says
from ghfamily.messages import Argument, Message


def to_block(lines: Iterable[Line], layout: Layout, keep_empty: bool) -> Block:
    """Drop blank rows and remarks, and refuse a row of another length."""
    width, row_numbers, rows, remarks, empty = len(layout.headings), [], [], [], []
    for number, row in lines:
        if not "".join(row).strip():
            if not (row or layout.is_ragged or width == 1):  # a blank line, and no empty row
                continue
            if not keep_empty:
                empty.append(number)
                continue
            row = [""] * width
        if len(row) != width:
            trimmed = [cell.strip() for cell in row]
            if is_remark(trimmed):
                remarks.append(number)
                continue
            may_end = layout.has_header and not any(layout.headings[len(row) :])
            if any(trimmed[width:]) or (len(row) < width and not (may_end or layout.is_ragged)):
                raise ValueError(f"row {number} has {len(row)} cell(s), but the table has {width}")
            row = (row + [""] * width)[:width]
        row_numbers.append(number)
        rows.append(row)
    columns = [cells.from_strings([row[j] for row in rows]) for j in range(width)]
    return Block(np.array(row_numbers, int), columns, remarks=remarks, empty=empty)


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
        n_read = 0
        for block in blocks(()):
            wanted = np.isin(
                block.row_numbers, row_numbers[n_read : n_read + len(block.row_numbers)]
            )
            n_read += wanted.sum()
            for piece, j in zip(pieces, positions, strict=True):
                piece.append(block.columns[j] if wanted.all() else block.columns[j].filter(wanted))
        if n_read != len(row_numbers):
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

    kept = [j for j, h in enumerate(layout.headings) if h or not cells.is_blank(columns[j]).all()]
    names, guesses = distinct_names([layout.headings[j] for j in kept])
    position = dict(zip(names, kept, strict=True))
    has_index = (
        layout.has_header and layout.headings[kept[0]] in ("", "Unnamed: 0") and len(kept) > 1
    )
    if has_index and isinstance(first := columns[kept[0]], np.ndarray):
        has_index = not (first % 1 > 0).any() or not (np.diff(first) < 0).any()  # no measurement
    if body.remarks:
        guesses.append(about_remarks(body.remarks))
    if empty := [row for row in body.empty if len(kept) > 1 or row < row_numbers[-1]]:
        option = Message([Argument("keep_empty_rows", ...), " keeps them"])
        guesses.append(Guess("every cell is empty", "they are skipped", option, empty))

    def fetch(wanted: Iterable[str], rows: Array) -> list[Any]:
        return (stored or read_text)([position[name] for name in wanted], rows)

    index, columns = {names[0]: "row names"} if has_index else {}, [columns[j] for j in kept]
    return Table(names, columns, row_numbers, layout.guesses + guesses, index, dialect, fetch)


def find_dialect(head: list[Line], layout: Layout, usual: Dialect) -> Dialect:
    """Adopt the decimal mark that most of the columns at the top of the file show."""
    if usual.is_decimal_given:
        return usual
    marks = Counter(
        numbers.decimal_mark(column[:: 1 + len(column) // 200])
        for column in _head_columns(head, layout, 1000)[:200]
        if numbers.are_mostly_numbers(column[:50])
    )
    if not (marks["."] or marks[","]):
        return usual
    mark = max(".,", key=lambda mark: (marks[mark], mark == (usual.decimal or ",")))
    return attrs.evolve(usual, decimal=mark, is_decimal_seen=True)


def _head_columns(head: list[Line], layout: Layout, most: int) -> list[tuple[str, ...]]:
    width = len(layout.headings)
    rows = [row for number, row in head if number >= layout.first_row and any(row)][:most]
    return list(zip(*((row + [""] * width)[:width] for row in rows), strict=True))


def _text_columns(head: list[Line], layout: Layout) -> set[int]:
    """Return the positions of the columns that begin with words, or that hold codes.

    The leading zeros of a code matter, so it is kept as text.
    """
    columns = _head_columns(head, layout, 20)
    return {
        j
        for j, (name, column) in enumerate(zip(layout.headings, columns, strict=False))
        if any(map(numbers.has_leading_zero, column))
        or not (numbers.is_missing(column[0]) or numbers.is_number(column[0]))
        or (j < 20 and column[0].isdecimal() and says(name, "identifier"))
    }


class _Body:
    """This gathers the blocks of a table. Numbers go into one array, sized for the whole file."""

    def __init__(self, width: int, text: set[int], decimal: str | None) -> None:
        self.decimal, self.n_rows, self.text_bytes = decimal, 0, 0
        self.row_numbers: list[Array] = []
        self.remarks: list[int] = []
        self.empty: list[int] = []
        self.text: dict[int, list[Any]] = {j: [] for j in text}
        self.slots = {j: k for k, j in enumerate(sorted(set(range(width)) - text))}
        self.values = np.empty((len(self.slots), 0))
        self.width = width

    def add(self, block: Block) -> None:
        self.remarks += block.remarks
        self.empty += block.empty
        start, stop = self.n_rows, self.n_rows + len(block.row_numbers)
        if stop == start:
            return
        if stop > self.values.shape[1]:
            self._grow(stop, block.done)
        for j, slot in list(self.slots.items()):
            values = cells.plain_numbers(block.columns[j], self.decimal)
            if values is not None and cells.are_exact(values):
                self.values[slot, start:stop] = values
                continue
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
        """Return each column as numbers or text, or None if it turned out late to be text."""
        by_position: dict[int, Any] = {j: pa.chunked_array(text) for j, text in self.text.items()}
        by_position |= {j: self.values[k, : self.n_rows] for j, k in self.slots.items()}
        return [by_position.get(j) for j in range(self.width)]

    def _grow(self, needed: int, done: float) -> None:
        expected = int(needed / max(done, 1e-6))
        check_room(8 * len(self.slots) * max(needed, 0.8 * expected))
        # Room that is never written to takes no memory.
        values = np.empty((len(self.values), needed if done >= 1 else int(1.25 * expected)))
        values[:, : self.n_rows] = self.values[:, : self.n_rows]
        self.values = values
