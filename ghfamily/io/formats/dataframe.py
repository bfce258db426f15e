"""A pandas frame as a table, with every column in its own type."""

from typing import Any

import attrs
import numpy as np

from ghfamily.io.formats.cells import pa
from ghfamily.io.formats.parquet import from_arrow
from ghfamily.io.table import Table, distinct_names, unused_name


def from_frame(frame: Any, decimal: str | None) -> Table:
    """Convert a frame. `decimal` is for numbers that are stored as text.

    The levels of the index become columns of row names, since they may hold the dates of prices.
    An unnamed level of integers does not: it only counts the rows.
    """
    if frame.empty:
        raise ValueError(f"the frame has no {'columns' if len(frame) else 'rows'}")
    names, guesses = distinct_names([_heading(label) for label in frame.columns])
    columns = {name: _to_arrow(frame.iloc[:, j]) for j, name in enumerate(names)}
    row_names = {}
    for k in range(frame.index.nlevels):
        level = frame.index.get_level_values(k)
        if level.name is not None or level.dtype.kind not in "iu":
            name = unused_name("index" if level.name is None else str(level.name), columns)
            columns[name] = _to_arrow(level.to_series())
            row_names[name] = "row names"
    table = from_arrow(columns, row_names, decimal)
    return attrs.evolve(table, row_numbers=np.arange(len(frame)), guesses=guesses)


def _heading(label: Any) -> str:
    """Return a column's label as text, with its levels joined as a header of two rows is."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _to_arrow(column: Any) -> Any:
    """Convert a Series. One that Arrow has no type for, such as a mixed one, becomes text."""
    try:
        converted = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        cells = column.astype(object)
        converted = pa.array(cells.astype(str).where(cells.notna(), None), pa.string())
    return converted if isinstance(converted, pa.ChunkedArray) else pa.chunked_array([converted])
