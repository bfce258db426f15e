"""From a user's `y` to classes and integer codes."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ghfamily.common import Array
from ghfamily.data.arrays import Frame, is_dask, is_null, unwrap
from ghfamily.data.rows import UNLABELLED


def to_labels(y: Any, name: str) -> tuple[Array, Array]:
    """Labels of any type, and a mask of those that are there: not masked, null, NaN or blank."""
    values = unwrap(y, name).values
    if is_dask(values):
        values = unwrap(values.compute(), name).values
    if isinstance(values, Frame):
        values = np.transpose([values.column(j) for j in range(values.shape[1])])
    values = np.asanyarray(values)
    present, labels = ~np.ma.getmaskarray(values), np.asarray(np.ma.getdata(values))
    if labels.dtype == object:
        null = np.array([is_null(value) for value in labels.flat], bool).reshape(labels.shape)
        labels, present = np.where(null, np.array(None), labels), present & ~null
    return labels, present & (labels == labels) & (labels != "")


def labelled_rows(
    y: Any, n_rows: int, unlabelled: Any, classes: Array | None = None
) -> tuple[Array, Array]:
    """The labels of the labelled rows, and a mask of those rows.

    Whether "auto" takes -1 for a class follows from `classes`, or without them from `y`.
    """
    if y is None:
        raise ValueError("GHClassifier requires y to be passed, but the target y is None")
    y, known = to_labels(y, "y")
    if y.ndim != 1:
        y, known = column_or_1d(y, warn=True), known.ravel()
    if len(y) != n_rows:
        raise ValueError(f"y has {len(y)} labels, for {n_rows} rows of X")

    if isinstance(unlabelled, str) and unlabelled == "auto":
        if classes is None:
            rest = y[known & ~_equals(y, -1)]
            is_class = rest.size > 0 and _equals(rest, 1).all()
        else:
            is_class = _equals(classes, -1).any()
        known &= is_class | ~_equals(y, -1)
    elif not is_null(unlabelled):
        known &= y != unlabelled
    if not known.any():
        raise ValueError(
            "y has no labelled row: every label is None, NaN, blank or the unlabelled marker. "
            "To cluster without labels, use GHMixture"
        )

    labels = y[known]
    if y.dtype == object:
        texts = [isinstance(value, str) for value in labels]
        if any(texts) and not all(texts):
            raise ValueError(
                f"y mixes text and other labels, such as {labels[texts.index(True)]!r} and "
                f"{labels[texts.index(False)]!r}; if one is a marker, pass it as unlabelled"
            )
        labels = labels if all(texts) else np.array(labels.tolist())
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError("Input y contains infinity")
    return labels, known


def _equals(labels: Array, number: int) -> Array:
    return (labels == number) | (labels == str(number))


def encode_labels(y: Any, weights: Array, unlabelled: Any) -> tuple[Array, Array]:
    """The sorted classes, and each row's index among them, or `UNLABELLED`.

    A class whose rows all have weight zero is as absent as if they were dropped.
    """
    labels, known = labelled_rows(y, len(weights), unlabelled)
    check_classification_targets(np.tile(np.unique(labels), 3))  # tiled: few rows a class is fine
    classes = np.unique(labels[weights[known] > 0])
    if not classes.size:
        raise ValueError("sample_weight must not be zero for all labelled rows")
    codes = np.full(len(weights), UNLABELLED)
    codes[known] = np.where(np.isin(labels, classes), classes.searchsorted(labels), UNLABELLED)
    return classes, codes


def add_new_groups(classes: Array, count: int, unlabelled: Any) -> Array:
    """Append labels that are neither a class nor the marker: "new group 1", ... or -2, -3, ..."""
    if not count:
        return classes
    if classes.dtype.kind in "OU":
        prefix = _unused_prefix("new group ", [*classes, unlabelled])
        return _appended(classes, [f"{prefix}{k + 1}" for k in range(count)])
    marker = unlabelled if isinstance(unlabelled, int | float | np.number) else -1
    lowest = int(np.nanmin([-1, classes.min(), marker]))
    return _appended(classes, lowest - 1 - np.arange(count))


def add_noise(classes: Array, unlabelled: Any) -> Array:
    """Append a label for the noise: "noise", or -1, unless a class is called so."""
    if classes.dtype.kind in "OU":
        return _appended(classes, [_unused_prefix("noise", list(classes))])
    return add_new_groups(classes, 1, unlabelled) if -1 in classes else _appended(classes, [-1])


def _unused_prefix(prefix: str, names: list[Any]) -> str:
    while any(str(name).startswith(prefix) for name in names):
        prefix = "_" + prefix
    return prefix


def _appended(classes: Array, labels: Any) -> Array:
    """The classes and then the labels, in a type that holds both."""
    if classes.dtype.kind in "OU":
        return np.concatenate(
            [classes, np.array(labels, object if classes.dtype == object else str)]
        )
    return np.concatenate(
        [classes if classes.dtype.kind == "f" else classes.astype(np.int64), labels]
    )
