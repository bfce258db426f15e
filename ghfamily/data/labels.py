"""From a user's `y` to classes and integer codes."""

from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ghfamily.common import Array


def encode_labels(y: Any, n_rows: int, unlabelled: Any) -> tuple[Array, Array]:
    """The sorted classes, and each row's index among them, or -1 if it has no label."""
    if y is None:
        raise ValueError("GHClassifier requires y to be passed, but the target y is None")
    if isinstance(y, list | tuple):
        y = np.array(y, object)  # NumPy would turn NaN and -1 beside strings into text
    elif hasattr(y, "iloc") and np.asarray(y).dtype == object:
        y = y.to_numpy(object, na_value=None)
    y = np.asarray(y)
    y = y if y.ndim == 1 else column_or_1d(y, warn=True)
    if len(y) != n_rows:
        raise ValueError(f"y has {len(y)} labels, for {n_rows} rows of X")

    known = (y == y) & (y != "")  # neither NaN nor blank
    if y.dtype == object:
        known &= np.array([value is not None for value in y], bool)
    if isinstance(unlabelled, str) and unlabelled == "auto":
        minus_one = (y == -1) | (y == "-1")
        rest = y[known & ~minus_one]
        if not (rest.size and ((rest == 1) | (rest == "1")).all()):
            known &= ~minus_one
    elif unlabelled is not None:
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
    check_classification_targets(np.tile(np.unique(labels), 3))  # tiled: few rows a class is fine
    classes, index = np.unique(labels, return_inverse=True)
    codes = np.full(n_rows, -1)
    codes[known] = index
    return classes, codes


def add_new_groups(classes: Array, count: int, unlabelled: Any) -> Array:
    """Append labels that are neither a class nor the marker: "new group 1", ... or -2, -3, ..."""
    if not count:
        return classes
    if classes.dtype.kind in "OU":
        prefix = "new group "
        while any(str(name).startswith(prefix) for name in [*classes, unlabelled]):
            prefix = "_" + prefix
        names = [f"{prefix}{k + 1}" for k in range(count)]
        return np.concatenate(
            [classes, np.array(names, object if classes.dtype == object else str)]
        )
    marker = unlabelled if isinstance(unlabelled, int | float | np.number) else -1
    lowest = int(np.nanmin([-1, classes.min(), marker]))
    known = classes if classes.dtype.kind == "f" else classes.astype(np.int64)
    return np.concatenate([known, lowest - 1 - np.arange(count)])
