"""Reading a data file of any supported kind, recognized by its content."""

import gzip
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ghfamily.common import import_extra
from ghfamily.data.memory import memory_limit
from ghfamily.io.delimited import read_delimited
from ghfamily.io.numbers import is_number
from ghfamily.io.table import Line, Table, distinct_names, find_table

_EXPANSION = 12  # memory taken by a table of text, for each byte of its file
_SIGNATURES = {b"PK\x03\x04": "xlsx", b"PAR1": "Parquet", b"FCS2.": "FCS", b"FCS3.": "FCS"}


@attrs.frozen
class ReadOptions:
    """What the user can say about a file when the guesses are wrong."""

    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    sheet: str | None = None


_APPLICABLE = {
    "text": {"encoding", "delimiter", "header", "skip_rows"},
    "xlsx": {"header", "skip_rows", "sheet"},
}


def read_table(path: str, options: ReadOptions) -> Table:
    """Read `path`, or standard input for "-"."""
    content = _content(path)
    kind = next((name for mark, name in _SIGNATURES.items() if content.startswith(mark)), "text")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
    for name, value in attrs.asdict(options).items():
        if value is not None and name not in _APPLICABLE.get(kind, ()):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to a {kind} file")
    if kind == "text":
        delimiter = "\t" if options.delimiter in ("tab", "\\t") else options.delimiter
        if delimiter is not None and len(delimiter) != 1:
            raise ValueError(f"--delimiter must be one character or 'tab', got {delimiter!r}")
        skip = options.skip_rows or 0
        return read_delimited(content, options.encoding, delimiter, options.header, skip)
    if kind == "xlsx":
        return _read_workbook(content, options)
    return _read_parquet(content) if kind == "Parquet" else _read_fcs(content)


def _content(path: str) -> bytes:
    most = int(memory_limit() / _EXPANSION)
    too_large = ValueError(
        f"the file is larger than the limit of {most / 1e9:.1f} GB, a twelfth of this machine's "
        "memory; from Python, a memory-mapped or Dask array can be of any size"
    )
    if path != "-" and os.path.getsize(path) > most:
        raise too_large
    content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    if content.startswith(b"\x1f\x8b"):
        with _damaged("gzip"), gzip.open(io.BytesIO(content)) as file:
            content = file.read(most + 1)
    if len(content) > most:
        raise too_large
    return content


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    """Readers raise all sorts of errors on a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"this is not a readable {kind} file: {error}") from None


def _read_workbook(content: bytes, options: ReadOptions) -> Table:
    openpyxl = import_extra("openpyxl", "cli")

    def cells(name: str, computed: bool) -> list[tuple[Any, ...]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        book[name].reset_dimensions()  # some writers state them wrongly
        return list(book[name].iter_rows(values_only=True))

    with _damaged("xlsx"), warnings.catch_warnings(action="ignore"):  # about styles
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        names = [sheet.title for sheet in book.worksheets]
        visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        name, rows = "", []
        for name in visible if options.sheet is None else {options.sheet} & set(names):
            rows = cells(name, True)
            if sum(any(is_number(_cell_text(v)) for v in row) for row in rows[:200]) > 1:
                break
        formulas = cells(name, False) if any(None in row for row in rows) else []
    if not name:
        raise ValueError(f"there is no sheet {options.sheet!r}; the sheets are {', '.join(names)}")
    notes = []
    uncomputed = [
        f"{openpyxl.utils.get_column_letter(j + 1)}{i + 1}"
        for i, (row, written) in enumerate(zip(rows, formulas, strict=False))
        for j, (value, formula) in enumerate(zip(row, written, strict=False))
        if value is None and formula is not None
    ]
    if uncomputed:
        notes.append(
            f"{len(uncomputed)} formula(s), such as in {uncomputed[0]}, have no saved value and "
            "count as missing; to compute them, open and save the file in a spreadsheet"
        )
    if len(names) > 1 and options.sheet is None:
        notes.append(f"read the sheet {name!r} of {len(names)}; --sheet chooses another")
    lines: list[Line] = [(i + 1, [_cell_text(v) for v in row]) for i, row in enumerate(rows)]
    table = find_table(lines[options.skip_rows or 0 :], options.header, ragged=True)
    return attrs.evolve(table, notes=notes + table.notes)


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value).strip()


def _read_parquet(content: bytes) -> Table:
    parquet = import_extra("pyarrow.parquet", "cli")
    with _damaged("Parquet"):
        frame = parquet.read_table(io.BytesIO(content)).to_pandas(ignore_metadata=True)
    names, columns = distinct_names([str(name) for name in frame.columns]), []
    for _, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
            columns.append(column.to_numpy())
        else:
            columns.append(
                [_cell_text(v) for v in column.astype(object).where(column.notna(), None)]
            )
    not_data = {name: "row names" for name in names if name.startswith("__index_level_")}
    return Table(names, columns, range(1, len(frame) + 1), not_data=not_data)


def _read_fcs(content: bytes) -> Table:
    flowio = import_extra("flowio", "cli")
    with _damaged("FCS"):
        file = flowio.FlowData(io.BytesIO(content))
        events = file.as_array(preprocess=True)  # undoes the gain and any log amplification
    names = distinct_names(file.pnn_labels)
    not_data = {name: "the acquisition time" for name in names if name.lower() == "time"}
    notes = []
    if {"spill", "spillover"} & file.text.keys():
        notes.append("the file has a spillover matrix, which is not applied")
    return Table(names, list(events.T), range(1, len(events) + 1), notes, not_data)
