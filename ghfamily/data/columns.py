"""Column names: which labels count as names, and matching them to a model's."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ghfamily.common import Array

Names: TypeAlias = tuple[str, ...] | None


def to_names(labels: Iterable[Any] | None, name: str) -> Names:
    """Labels as names if they are text, as in scikit-learn. Others, such as 0, 1, ..., are none."""
    labels = [] if labels is None else list(labels)
    texts = [isinstance(label, str) for label in labels]
    if not any(texts):
        return None
    if not all(texts):
        raise TypeError(
            f"the column names of {name} mix text and other types, such as "
            f"{labels[texts.index(True)]!r} and {labels[texts.index(False)]!r}; make them all text"
        )
    if twice := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"{name} has two columns called {twice[0]!r}; names must be unique")
    return tuple(map(str, labels))


def describe_columns(names: Names, p: int) -> list[str]:
    """How messages refer to each column."""
    return [f"column {name!r}" for name in names or range(p)]


def positions(
    wanted: Iterable[str], known: Names, name: str, owner: str = "the model"
) -> list[int]:
    """Where each of the `wanted` names stands among the `known`."""
    places = {column: j for j, column in enumerate(known or ())}
    for column in wanted:
        if column not in places:
            has = f"its columns are {_listing(known)}" if known else "its columns have no names"
            raise ValueError(f"{name}: {owner} has no column {column!r}; {has}")
    return [places[column] for column in wanted]


def align(
    values: Array, labels: Any, known: Names, name: str, axis: int = -1, absent: float | None = None
) -> Array:
    """Put an axis in the order of `known`, if both sides have names.

    A name that `labels` lack is an error, unless `absent` gives its value.
    """
    given = None if known is None else to_names(labels, name)
    if given is None or known is None or given == known:
        return values
    places = positions(given, known, name)
    if absent is None and (lacking := [column for column in known if column not in given]):
        raise ValueError(f"{name} has no value for {_listing(lacking)}")
    moved = np.moveaxis(values, axis, 0)
    aligned = np.full((len(known), *moved.shape[1:]), absent or 0.0)
    aligned[places] = moved
    return np.moveaxis(aligned, 0, axis)


def describe_mismatch(given: Sequence[str], known: Sequence[str]) -> str:
    """Why two lists of names differ, in the words of scikit-learn, which programs look for."""
    lines = ["The feature names should match those that were passed during fit."]
    for title, extra in (
        ("unseen at fit time", set(given) - set(known)),
        ("seen at fit time, yet now missing", set(known) - set(given)),
    ):
        if extra:
            lines += [f"Feature names {title}:", *(f"- {name}" for name in sorted(extra)[:5])]
            lines += ["- ..."] * (len(extra) > 5)
    if len(lines) == 1:
        lines.append("Feature names must be in the same order as they were in fit.")
    return "\n".join(lines) + "\n"


def _listing(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:10])) + ", ..." * (len(names) > 10)
