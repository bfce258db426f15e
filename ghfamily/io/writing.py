"""Writing the input rows with their results. Text from a file stays text."""

import csv
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ghfamily.common import import_extra
from ghfamily.io.numbers import is_missing, is_number
from ghfamily.storage.atomic import atomic_path, check_writable

_SUFFIXES = {
    "--output": (".csv", ".tsv", ".txt", ".xlsx", ".parquet"),
    "--plot": (".png", ".pdf", ".svg"),
}
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384


def check_destinations(sources: list[str], destinations: Mapping[str, str | None]) -> None:
    """Before any work: every output must be writable, and no input or other output."""
    taken = {}
    for source in sources:
        status = os.fstat(0) if source == "-" else os.stat(source)
        taken[status.st_dev, status.st_ino] = "the input"
    claimed: dict[Path, str] = {}
    for option, path in destinations.items():
        if path is None:
            continue
        target = check_writable(path)
        status = target.stat() if target.exists() else None  # type: ignore[assignment]
        other = claimed.get(target) or (status and taken.get((status.st_dev, status.st_ino)))
        if other:
            raise ValueError(f"{option} {path} would overwrite {other}; choose another name")
        if option in _SUFFIXES and Path(path).suffix.lower() not in _SUFFIXES[option]:
            raise ValueError(f"{option} must end in one of {', '.join(_SUFFIXES[option])}")
        claimed[target] = f"the file of {option}"


def check_capacity(path: str | None, n_rows: int, n_columns: int) -> None:
    """A worksheet has a size."""
    is_sheet = path is not None and path.lower().endswith(".xlsx")
    if is_sheet and (n_rows >= _SHEET_ROWS or n_columns > _SHEET_COLUMNS):
        raise ValueError("the table is too large for a worksheet; write .csv or .parquet")


def write_table(path: str, columns: Mapping[str, Any]) -> None:
    """Write columns, which are arrays of numbers or sequences of text, in the suffix's format."""
    suffix = Path(path).suffix.lower()
    with atomic_path(path) as temporary:
        if suffix == ".parquet":
            import_extra("pandas", "cli").DataFrame(columns).to_parquet(temporary, index=False)
        elif suffix == ".xlsx":
            _write_workbook(temporary, columns)
        else:
            with open(temporary, "w", encoding="utf-8", newline="") as file:
                write_delimited(file, columns, "," if suffix == ".csv" else "\t")


def write_delimited(file: TextIO, columns: Mapping[str, Any], delimiter: str = ",") -> None:
    """A cell that a spreadsheet would run as a formula gets a leading apostrophe."""

    def defuse(cell: str) -> str:
        risky = cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if risky and not (is_number(cell) or is_missing(cell)) else cell

    def cells(column: Any) -> Any:
        if isinstance(column, np.ndarray):
            return (repr(v).removesuffix(".0") if v == v else "" for v in column.tolist())
        return map(defuse, column)

    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(defuse, columns))
    writer.writerows(zip(*map(cells, columns.values()), strict=True))


def _write_workbook(path: Path, columns: Mapping[str, Any]) -> None:
    openpyxl = import_extra("openpyxl", "cli")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if np.isfinite(value) else None
        # A workbook cannot hold control characters.
        text = openpyxl.cell.WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b-\x1f]", "\ufffd", value))
        text.data_type = "s"
        return text if value else None

    sheet.append([cell(name) for name in columns])
    for row in zip(*columns.values(), strict=True):
        sheet.append([cell(value) for value in row])
    book.save(path)
