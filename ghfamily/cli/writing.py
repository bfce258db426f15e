"""Writing tables: the input's columns as they were, and new ones. Text stays text."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ghfamily.io.formats import cells
from ghfamily.io.formats.cells import pa, pc
from ghfamily.io.formats.parquet import write_parquet
from ghfamily.io.formats.sources import Source
from ghfamily.io.formats.workbook import write_workbook
from ghfamily.io.table import Dialect
from ghfamily.io.tables.columns import Columns
from ghfamily.io.tables.formulas import defused
from ghfamily.storage.atomic import atomic_path

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".parquet")
_BLOCK_CELLS = 500_000


def dialect_for(path: str, source_path: str = "", source: Dialect | None = None) -> Dialect:
    """Return how to write text: as the input was, unless the suffix has another separator."""
    suffix, source = Path(path).suffix.lower(), source or Dialect()
    mark = source.decimal or ","  # only semicolons leave it open
    if suffix in Path(source_path.lower()).suffixes:
        kept = {",", ";", "|", "\t"}
    else:
        kept = {",", ";", "|"} if suffix == ".csv" else set()
    usual = "\t" if suffix != ".csv" else ";" if mark == "," else ","
    delimiter = source.delimiter if source.delimiter in kept else usual
    return Dialect(delimiter, mark, has_byte_order_mark=source.has_byte_order_mark)


def text_columns(source: Columns, decimal: str | None) -> dict[str, Any]:
    """The input's columns for a text file. Without `decimal`, numbers are made plain."""
    table = source.table
    columns = dict(zip(table.names, table.originals(table.names), strict=True))
    for name, column in columns.items():
        if isinstance(column, list):
            columns[name] = column = cells.from_strings([c.text(decimal or ".") for c in column])
        if decimal is None and pa.types.is_string(column.type):
            columns[name] = _made_plain(source, name, column)
    return columns


def _made_plain(source: Columns, name: str, text: Any) -> Any:
    """Rewrite a column's numbers with decimal points and no notation.

    Words, codes and odd cells stay as they are.
    """
    try:
        values, words, censored, unclear, _, mark = source.numbers(name)
    except ValueError:
        return text
    plain = cells.plain_numbers(text, ".")
    if len(unclear) or (plain is not None and np.array_equal(plain, values, equal_nan=True)):
        return text
    rows = np.arange(len(values))
    rewritten = pc.if_else(
        np.isin(rows, words), text, cells.to_text(pa.array(values, from_pandas=True))
    )
    return pc.if_else(np.isin(rows, censored), pc.replace_substring(text, mark, "."), rewritten)


def write_table(
    path: str,
    blocks: Iterable[Mapping[str, Any]],
    dialect: Dialect | None = None,
    source: Source | None = None,
) -> None:
    """Write blocks of Arrow columns, atomically and in the format of the suffix."""
    suffix, dialect = Path(path).suffix.lower(), dialect or dialect_for(path)
    with atomic_path(path) as temporary:
        if suffix == ".parquet":
            write_parquet(temporary, blocks, source)
        elif suffix == ".xlsx":
            write_workbook(temporary, blocks)
        else:
            encoding = "utf-8-sig" if dialect.has_byte_order_mark else "utf-8"
            with open(temporary, "w", encoding=encoding, newline="") as file:
                write_delimited(file, blocks, dialect)


def write_delimited(file: TextIO, blocks: Iterable[Mapping[str, Any]], dialect: Dialect) -> None:
    """Write blocks of columns as delimited text.

    A cell that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    delimiter = dialect.delimiter or ","
    for k, columns in enumerate(blocks):
        if k == 0:
            names = _fields(cells.from_strings(list(columns)), dialect).to_pylist()
            file.write(delimiter.join(names) + "\n")
        n_rows, step = len(next(iter(columns.values()))), max(_BLOCK_CELLS // len(columns), 1000)
        for start in range(0, n_rows, step):
            fields = [_fields(column.slice(start, step), dialect) for column in columns.values()]
            file.write(
                "\n".join(pc.binary_join_element_wise(*fields, delimiter).to_pylist()) + "\n"
            )


def _fields(column: Any, dialect: Dialect) -> Any:
    text = cells.to_text(column)
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        text = pc.if_else(pc.equal(text, "nan"), "", text)
        text = pc.replace_substring(text, ".", ",") if dialect.decimal == "," else text
    elif cells.matches(text, r"^[\t\r]|^\s*([=+@]|-.*[^\d.,])").any():
        text = cells.from_strings(list(map(defused, text.to_pylist())))
    needs_quotes = cells.matches(text, f'["\n\r{re.escape(dialect.delimiter or ",")}]')
    if needs_quotes.any():
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        text = pc.if_else(needs_quotes, quoted, text)
    return text
