"""Censored cells on their way from a file to a model.

Their sides travel as further columns of the prepared rows, so that sampling and pooling keep them.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.options import AS_LIMITS, ReadOptions
from ghfamily.io.tables.columns import Columns
from ghfamily.workflow.outside import outside_names

_SIDE = "censored side of "  # before a column's name
_RECORDED = ("detection_limit", "below_flags", "above_flags")


def side_columns(source: Columns, columns: Mapping[str, str], rows: Array) -> dict[str, Array]:
    """Return the sides of some rows, if limits are read. `columns` has the file's name for each."""
    if not source.options.reads_limits:
        return {}
    if taken := [_SIDE + name for name in columns if _SIDE + name in source.cells]:
        raise ValueError(f"the name {taken[0]!r} is needed for the censored cells; rename it")
    return {_SIDE + name: _sides(source, column)[rows] for name, column in columns.items()}


def _sides(source: Columns, column: str) -> Array:
    """An event at the end of its channel's range is at least as bright as it reads."""
    values, channel = source.values(column), source.table.channels.get(column)
    if channel is None or column in source.table.not_data:
        return source.sides[column]
    return np.where(channel.saturated(values), np.int8(1), source.sides[column])


def count_censored(sides: Mapping[str, Array]) -> dict[str, int]:
    """Return how many cells are censored on each side of each column, under words for both."""
    counts = {
        f"{word} a limit in {name.removeprefix(_SIDE)}": int((own == side).sum())
        for name, own in sides.items()
        for word, side in (("below", -1), ("above", 1))
    }
    return {place: count for place, count in counts.items() if count}


class ModelInput(NamedTuple):
    """Prepared rows as a model takes them: its X, and its argument ``censored``."""

    X: Any
    censored: Any

    @classmethod
    def of(cls, inputs: Any, has_names: bool = True) -> "ModelInput":
        """Split a frame of prepared rows. A model that was fitted without names gets arrays."""
        marked = {_SIDE + name: name for name in inputs.columns if _SIDE + name in inputs.columns}
        others = [*marked, *outside_names(inputs)]
        X = inputs.drop(columns=others) if others else inputs
        censored = inputs[list(marked)].rename(columns=marked) if marked else None
        if has_names:
            return cls(X, censored)
        if censored is not None:
            censored = censored.reindex(columns=X.columns, fill_value=0).to_numpy()
        return cls(X.to_numpy(), censored)

    def given_to(self, method: Callable[..., Array]) -> Array:
        """Return the result of one of a model's methods for these rows."""
        return method(self.X, censored=self.censored)


def to_record(options: ReadOptions) -> dict[str, Any] | None:
    """Return what a model remembers of how its limits were read, or None if they were not."""
    if not options.reads_limits:
        return None
    return {name: getattr(options, name) for name in _RECORDED}


def as_recorded(options: ReadOptions, record: Mapping[str, Any] | None) -> ReadOptions:
    """Return the options with a model's way to read limits, wherever they leave that open."""
    if record is None or options.censored is not None:
        return options
    given: dict[str, Any] = {name: getattr(options, name) or record.get(name) for name in _RECORDED}
    return attrs.evolve(options, censored=AS_LIMITS, **given)
