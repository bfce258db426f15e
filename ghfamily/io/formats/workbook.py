"""Reading and writing xlsx workbooks."""

import datetime
import decimal
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import attrs

from ghfamily.common import Array, import_extra
from ghfamily.io.formats.cells import Cell, Line, is_of_pandas, to_text
from ghfamily.io.formats.sources import Source, check_room, damaged
from ghfamily.io.guesses import Guess
from ghfamily.messages import Argument, Message

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
_BYTES_PER_CELL = 250  # while a sheet is read
_DIGITS = 15  # that a spreadsheet keeps of a number
_EMPTY = Cell(None)
# Only in attributes, so that no cell's text changes.
_STRICT = re.compile(rb'((?:xmlns(?::\w+)?|Type)=["\'])http://purl\.oclc\.org/ooxml/(\w+)/')
_USUAL = rb"\1http://schemas.openxmlformats.org/\2/2006/"


@attrs.frozen
class Sheet:
    """The rows of a worksheet, up to the last that has a value."""

    rows: list[list[Cell]]
    guesses: list[Guess]

    @property
    def has_fractions(self) -> bool:
        """Whether any fraction is stored as a number, and not as text."""
        return any(isinstance(cell.value, float) for row in self.rows for cell in row)

    def lines(self, decimal: str) -> list[Line]:
        """The rows as a text file would have them."""
        return [(i, [c.text(decimal).strip() for c in row]) for i, row in enumerate(self.rows, 1)]

    def columns(self, positions: list[int], row_numbers: Array) -> list[list[Cell]]:
        """Some of the cells, as they are stored."""
        chosen = [self.rows[number - 1] for number in row_numbers]
        return [[row[j] if j < len(row) else _EMPTY for row in chosen] for j in positions]


def read_sheet(source: Source, wanted: str | None, is_number: Callable[[str], bool]) -> Sheet:
    """Read the sheet that is named, or else the first with numbers."""
    openpyxl, guesses = import_extra("openpyxl", "cli"), []
    # The warnings are about styles.
    with source.open() as given, damaged("xlsx"), warnings.catch_warnings(action="ignore"):
        file = _transitional(given)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        names = [sheet.title for sheet in book.worksheets]
        visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        name, rows, blanks = "", list[list[Cell]](), list[tuple[int, int]]()
        for name in visible if wanted is None else {wanted} & set(names):
            rows, blanks = _cells(book[name])
            if sum(any(is_number(cell.text().strip()) for cell in row) for row in rows[:200]) > 1:
                break
        if blanks := [(i, j) for i, j in blanks if i <= len(rows) + 1]:
            written = _cells(openpyxl.load_workbook(file, read_only=True)[name], blanks[-1][0])[1]
            blanks = sorted(set(blanks) - set(written))
    if not name and wanted is None:
        raise ValueError("the workbook has no visible sheet")
    if not name:
        raise ValueError(f"there is no sheet {wanted!r}; the sheets are {', '.join(names)}")
    if len(names) > 1 and wanted is None:
        reason = f"the file has {len(names)} sheets"
        option = Message([Argument("sheet", ...), " chooses another"])
        guesses.append(Guess(reason, f"read the sheet {name!r}", option))
    if blanks:
        example = f"{openpyxl.utils.get_column_letter(blanks[0][1])}{blanks[0][0]}"
        reason = f"{len(blanks)} formula(s), such as in {example}, have no saved value"
        advice = "to compute them, open and save the file in a spreadsheet"
        guesses.append(Guess(reason, "they count as missing", advice, sorted(dict(blanks))))
    return Sheet(rows, guesses)


def _transitional(file: IO[bytes]) -> IO[bytes]:
    """The workbook in the usual namespaces. One saved as Strict Open XML has others."""
    with zipfile.ZipFile(file) as archive:
        if "_rels/.rels" not in archive.namelist() or b"purl.oclc" not in archive.read(
            "_rels/.rels"
        ):
            return file
        check_room(sum(member.file_size for member in archive.infolist()))
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as usual:
            for name in archive.namelist():
                usual.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    return copy


def _cells(sheet: Any, last: int | None = None) -> tuple[list[list[Cell]], list[tuple[int, int]]]:
    """The rows, and the row and column, from 1, of each cell that is stored without a value."""
    sheet.reset_dimensions()  # some writers state them wrongly
    rows, blanks, count = list[list[Cell]](), [], 0
    for i, row in enumerate(sheet.iter_rows(max_row=last), 1):
        if not row:
            continue
        blanks += [(i, c.column) for c in row if c.value is None and hasattr(c, "column")]
        row_cells = [_EMPTY if c.value is None else Cell(c.value, c.number_format) for c in row]
        while row_cells and row_cells[-1] is _EMPTY:
            row_cells.pop()
        if row_cells:
            rows += [*[[]] * (i - 1 - len(rows)), row_cells]
            count += len(row_cells)
        if i % 1000 == 0:
            check_room(count * _BYTES_PER_CELL)
    return rows, blanks


def write_workbook(path: Path, blocks: Iterable[Mapping[str, Any]]) -> None:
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

    try:
        for k, columns in enumerate(blocks):
            if k == 0:
                sheet.append([to_cell(name) for name in columns])
            for row in zip(*map(_to_cells, columns.values()), strict=True):
                sheet.append([to_cell(*cell) for cell in row])
        sheet.close()
    except BaseException:
        _abandon(sheet)
        raise
    # In memory, since an archive that fails to be written fails again when it is collected.
    book.save(content := io.BytesIO())
    path.write_bytes(content.getbuffer())


def _abandon(sheet: Any) -> None:
    """End a sheet's streams now. Left to the collector, they would print a traceback."""
    rows, writer = (getattr(sheet, name) for name in ("_rows", "_writer"))
    for stream in (rows, writer):
        with suppress(Exception):
            stream.close()
    with suppress(Exception):
        writer.cleanup()


def _to_cells(column: Any) -> Iterable[Cell]:
    if isinstance(column, list):
        return column
    return map(Cell, (to_text(column) if is_of_pandas(column) else column).to_pylist())


def _storable(value: Any) -> Any:
    """The value, or its text if a worksheet would change it."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int | decimal.Decimal):
        return value if sum(map(str.isdigit, str(value))) <= _DIGITS else str(value)
    is_time = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    if value is None or (is_time and getattr(value, "tzinfo", None) is None):
        return value
    return re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", str(value)) or None
