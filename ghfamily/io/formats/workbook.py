"""Reading and writing xlsx workbooks."""

import datetime
import decimal
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs

from ghfamily.common import Array, import_extra
from ghfamily.io.formats.cells import Cell
from ghfamily.io.formats.sources import Source, check_room, damaged
from ghfamily.io.options import ReadOptions
from ghfamily.io.table import Dialect, Table
from ghfamily.io.tables import grid
from ghfamily.io.tables.header import find_layout
from ghfamily.io.tables.numbers import is_number

_ROWS, _COLUMNS = 1_048_576, 16_384
_BYTES_PER_CELL = 250  # while a sheet is read
_DIGITS = 15  # that a spreadsheet keeps of a number
_EMPTY = Cell(None)


def read_workbook(source: Source, options: ReadOptions) -> Table:
    """Read the sheet that is named, or else the first with numbers."""
    rows, notes = _read_sheet(source, options.sheet)
    mark = options.decimal or "."
    # A stored number must read rightly under the mark that is given for text.
    lines = [(i + 1, [cell.text(mark).strip() for cell in row]) for i, row in enumerate(rows)]
    lines = lines[options.skip_rows or 0 :]
    layout = find_layout(lines, options.header, ragged=True)
    block = grid.to_block((line for line in lines if line[0] >= layout.first_row), layout, True)

    def stored(positions: list[int], row_numbers: Array) -> list[list[Cell]]:
        chosen = [rows[number - 1] for number in row_numbers]
        return [[row[j] if j < len(row) else _EMPTY for row in chosen] for j in positions]

    has_fractions = any(isinstance(cell.value, float) for row in rows for cell in row)
    dialect = Dialect(None, mark, options.decimal is not None, is_decimal_seen=has_fractions)
    if not has_fractions:
        dialect = grid.find_dialect(lines[:1000], layout, dialect)
    table = grid.assemble(layout, lines[:1000], lambda _: iter([block]), dialect, stored)
    return attrs.evolve(table, notes=notes + table.notes)


def _read_sheet(source: Source, wanted: str | None) -> tuple[list[list[Cell]], list[str]]:
    openpyxl = import_extra("openpyxl", "cli")
    # The warnings are about styles.
    with source.open() as file, damaged("xlsx"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [sheet.title for sheet in book.worksheets]
        visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        name, rows, formulas = "", [], []
        for name in visible if wanted is None else {wanted} & set(names):
            rows = _cells(book[name])
            if sum(any(is_number(cell.text().strip()) for cell in row) for row in rows[:200]) > 1:
                break
        if any(_EMPTY in row for row in rows):
            formulas = _cells(openpyxl.load_workbook(file, read_only=True)[name])
    if not name:
        raise ValueError(f"there is no sheet {wanted!r}; the sheets are {', '.join(names)}")
    notes = []
    uncomputed = [
        f"{openpyxl.utils.get_column_letter(j + 1)}{i + 1}"
        for i, (row, written) in enumerate(zip(rows, formulas, strict=False))
        for j, (cell, formula) in enumerate(zip(row, written, strict=False))
        if cell.value is None and formula.value is not None
    ]
    if uncomputed:
        notes.append(
            f"{len(uncomputed)} formula(s), such as in {uncomputed[0]}, have no saved value and "
            "count as missing; to compute them, open and save the file in a spreadsheet"
        )
    if len(names) > 1 and wanted is None:
        notes.append(f"read the sheet {name!r} of {len(names)}; --sheet chooses another")
    return rows, notes


def _cells(sheet: Any) -> list[list[Cell]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    rows, count = [], 0
    for row in sheet.iter_rows():
        rows.append([_EMPTY if c.value is None else Cell(c.value, c.number_format) for c in row])
        count += len(row)
        if len(rows) % 1000 == 0:
            check_room(count * _BYTES_PER_CELL)
    return rows


def check_capacity(n_rows: int, n_columns: int) -> None:
    """A worksheet has a size."""
    if n_rows >= _ROWS or n_columns > _COLUMNS:
        raise ValueError("the table is too large for a worksheet; write .csv or .parquet")


def write_workbook(path: Path, parts: Iterable[Mapping[str, Any]]) -> None:
    """Write one sheet, from Arrow columns or lists of `Cell`. Text is never a formula."""
    openpyxl = import_extra("openpyxl", "cli")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def to_cell(value: Any, number_format: str = "General") -> Any:
        value = _storable(value)
        if number_format == "General" and not isinstance(value, str):
            return value
        cell = openpyxl.cell.WriteOnlyCell(sheet, value)
        cell.number_format = number_format
        if isinstance(value, str):
            cell.data_type = "s"
        return cell

    for k, columns in enumerate(parts):
        if k == 0:
            sheet.append([to_cell(name) for name in columns])
        lists = (c if isinstance(c, list) else map(Cell, c.to_pylist()) for c in columns.values())
        for row in zip(*lists, strict=True):
            sheet.append([to_cell(*cell) for cell in row])
    book.save(path)


def _storable(value: Any) -> Any:
    """The value, or its text if a worksheet would change it."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int | decimal.Decimal):
        return value if sum(map(str.isdigit, str(value))) <= _DIGITS else str(value)
    is_time = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    if value is None or (is_time and getattr(value, "tzinfo", None) is None):
        return value
    return re.sub(r"[\x00-\x08\x0b-\x1f]", "\ufffd", str(value)) or None
