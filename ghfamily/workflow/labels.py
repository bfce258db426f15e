"""The column of known groups, and spellings in it that may be slips."""

from collections.abc import Iterable

import numpy as np

from ghfamily.common import Array
from ghfamily.io.formats import cells
from ghfamily.io.tables.columns import Columns, fold, grouped


def labels_of(source: Columns, name: str) -> Array:
    """Return a column as text, with None where it is blank."""
    return np.array([None if c.lower() in cells.NO_LABEL else c for c in source.text(name)], "O")


def padded_labels(source: Columns, name: str) -> list[str]:
    """Return the labels that the column has both with and without spaces around them."""
    if isinstance(source.cells[name], np.ndarray):
        return []
    written = cells.to_text(source.table.originals([name])[0]).unique().to_pylist()
    groups = grouped((label.strip(), label) for label in written)
    return [label for label, spellings in groups.items() if label and len(spellings) > 1]


def similar_labels(labels: Iterable[str | None]) -> list[list[str]]:
    """Return the sets of labels that differ only in case, spaces or a final stop."""
    distinct = sorted(label for label in set(labels) if label is not None)
    groups = grouped(("".join(fold(label).split()).rstrip("."), label) for label in distinct)
    return [group for group in groups.values() if len(group) > 1]
