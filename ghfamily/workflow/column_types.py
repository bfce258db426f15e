"""The types that a user gives the columns of a file, and reading those that are not continuous."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ghfamily.columns import Categorical, ColumnModel, ZeroInflated
from ghfamily.columns.schema import CONTINUOUS, LOG
from ghfamily.columns.text import is_identifier
from ghfamily.common import Array
from ghfamily.io.tables.columns import Columns, NotNumeric
from ghfamily.io.tables.roles import judge
from ghfamily.messages import Argument, Message, message_of
from ghfamily.workflow.labels import labels_of

ALL_TEXT = "all"  # in the place of a name, unless a column is called so
_MOST_SUGGESTED = 8


def find_types(
    source: Columns, given: Sequence[tuple[str, Any]], candidates: Sequence[str]
) -> dict[str, Any]:
    """Return the type of each column that `given` names. Its entries are names and a type.

    `ALL_TEXT` stands for the columns of categories among the `candidates`.
    """
    types: dict[str, Any] = {}
    has_all_text = False
    for names, kind in given:
        for name in source.split_names([names]):
            if name == ALL_TEXT and kind == Categorical.name and name not in source.cells:
                has_all_text = True
            else:
                column = source.find(name)
                types[column] = _combined(types.get(column, kind), kind, column)
    text = text_categories(source, candidates) if has_all_text else []
    return dict.fromkeys(text, Categorical.name) | types


def _combined(one: Any, other: Any, column: str) -> Any:
    if one == other:
        return one
    if {one, other} == {LOG, ZeroInflated.name}:
        return ZeroInflated(log=True)
    first, second = (getattr(kind, "name", kind) for kind in (one, other))
    raise ValueError(f"column {column!r} cannot be both {first} and {second}")


def text_categories(source: Columns, candidates: Sequence[str]) -> list[str]:
    """Return the columns of text that are neither dates nor identifiers."""
    names = []
    for name in candidates:
        if judge(source, name).content == "text":
            labels = [label for label in labels_of(source, name) if label is not None]
            if not is_identifier(len(set(labels)), len(labels)):
                names.append(name)
    return names


def suggestion(source: Columns, reasons: Mapping[str, str]) -> list[Message]:
    """Return the note that says how to fit the text that was left out, if any can be fitted."""
    names = text_categories(source, [name for name, why in reasons.items() if why == "text"])
    if not names:
        return []
    return [_as_categories(names if len(names) <= _MOST_SUGGESTED else [ALL_TEXT])]


def _as_categories(names: Sequence[str]) -> Message:
    option = Argument("column_types", dict.fromkeys(names, Categorical.name))
    return Message(["to fit the text as categories, use ", option])


def refuse_text(source: Columns, measurements: Sequence[str]) -> None:
    """Refuse text among the columns that are to be fitted as numbers."""
    for name in measurements:
        try:
            source.numbers(name)
        except NotNumeric as error:
            remedy = [_as_categories([name])] if text_categories(source, [name]) else []
            raise ValueError(Message([message_of(error)], remedy)) from None


def untransformed(types: Mapping[str, Any]) -> dict[str, bool]:
    """Return the columns that are no measurements, and for each whether it is categorical."""
    words = {
        name: kind.name if isinstance(kind, ColumnModel) else kind for name, kind in types.items()
    }
    measured = (CONTINUOUS, LOG, ZeroInflated.name)
    return {name: word == Categorical.name for name, word in words.items() if word not in measured}


def read_as_it_is(source: Columns, name: str, is_categorical: bool) -> Array:
    """Return a column's levels or its numbers."""
    if is_categorical and not isinstance(source.cells[name], np.ndarray):
        return labels_of(source, name)
    return source.exact_values(name)
