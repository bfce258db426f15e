"""Columns that are described by group, and take no part in the fit.

They travel as further columns of the prepared rows, so that sampling and pooling keep them.
"""

from collections.abc import Mapping
from typing import Any

from ghfamily.common import Array

_OUTSIDE = "\0outside "  # before a column's name, which makes it unlike any in a file


def with_outside(inputs: Any, columns: Mapping[str, Array], rows: Array) -> Any:
    """Return the prepared rows, and then their cells of these whole columns."""
    if not columns:
        return inputs
    return inputs.assign(**{_OUTSIDE + name: column[rows] for name, column in columns.items()})


def outside_names(inputs: Any) -> dict[str, str]:
    """Return the name in the file of each outside column of the prepared rows."""
    marked = (name for name in inputs.columns if str(name).startswith(_OUTSIDE))
    return {name: name.removeprefix(_OUTSIDE) for name in marked}
