"""Reading and writing Parquet files, with every column in its own type."""

import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ghfamily.common import import_extra
from ghfamily.io.formats import cells
from ghfamily.io.formats.cells import pa, pc
from ghfamily.io.formats.sources import Source, check_room, damaged
from ghfamily.io.table import Dialect, Table, distinct_names


def read_parquet(source: Source, decimal: str | None) -> Table:
    """Read a Parquet file. `decimal` is the mark of any numbers that are stored as text."""
    parquet, pandas = import_extra("pyarrow.parquet", "cli"), import_extra("pandas", "cli")
    pa.array(pandas.PeriodIndex([], freq="D"))  # from now on Arrow knows the types of pandas
    with source.open() as file, damaged("Parquet"):
        reader = parquet.ParquetFile(file)
        check_room(8 * reader.metadata.num_rows * reader.metadata.num_columns)
        stored = reader.read(use_threads=False)
    if not len(stored):
        raise ValueError("the file has no rows")
    names, guesses = distinct_names(stored.column_names)
    index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    pairs = zip(names, stored.column_names, strict=True)
    not_data = {n: "row names" for n, own in pairs if own in index or "__index_level_" in own}
    table = from_arrow(dict(zip(names, stored.columns, strict=True)), not_data, decimal)
    return attrs.evolve(table, guesses=guesses)


def from_arrow(stored: dict[str, Any], not_data: dict[str, str], decimal: str | None) -> Table:
    """A table of typed columns."""
    times = {name: "dates" for name, column in stored.items() if pa.types.is_temporal(column.type)}
    columns = [_numbers_or_text(column, decimal or ".") for column in stored.values()]
    rows, dialect = np.arange(len(columns[0])) + 1, Dialect(None, decimal or ".", bool(decimal))
    table = Table(list(stored), columns, rows, [], not_data | times, dialect)
    return attrs.evolve(table, fetch=lambda names, _: [stored[name] for name in names])


def _numbers_or_text(column: Any, decimal: str) -> Any:
    kind = column.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        values = np.asarray(column)
        if pa.types.is_floating(kind) or cells.are_exact(values):
            return values
    text = cells.to_text(column)
    return pc.replace_substring(text, ".", decimal) if pa.types.is_decimal(kind) else text


def write_parquet(path: Path, blocks: Iterable[Mapping[str, Any]], source: Source | None) -> None:
    """Write blocks of columns to a Parquet file.

    What pandas noted in a Parquet `source`, such as its index and its types, is kept.
    """
    parquet, metadata = import_extra("pyarrow.parquet", "cli"), None
    if source is not None and source.kind == "Parquet":
        with source.open() as file:
            schema = parquet.read_schema(file)
        metadata = schema.metadata
        if noted := schema.pandas_metadata:  # the new columns' names are text, so all must be
            kinds = [level["numpy_type"] for level in noted.get("column_indexes", [])]
            if kinds not in (["object"], ["str"]):
                metadata[b"pandas"] = json.dumps(noted | {"column_indexes": []})
    with ExitStack() as stack:
        writer = None
        for columns in blocks:
            table = pa.table({n: to_arrow(c) for n, c in columns.items()}, metadata=metadata)
            writer = writer or stack.enter_context(parquet.ParquetWriter(path, table.schema))
            writer.write_table(table)


def to_arrow(column: Any) -> Any:
    """A worksheet's column in the type that all its cells have, and otherwise as text."""
    if not isinstance(column, list):
        return column
    kinds = {type(cell.value) for cell in column} - {type(None)}
    is_padded = any(cell.number_format.startswith("00") for cell in column)
    if (len(kinds) > 1 and kinds != {int, float}) or is_padded:
        return cells.to_text(column)
    try:
        return pa.array([cell.value for cell in column])
    except (pa.ArrowInvalid, OverflowError):
        return cells.to_text(column)
