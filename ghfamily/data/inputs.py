"""From what a user passes as X to a `Dataset`, with errors that name the row and the column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ghfamily.common import Array, import_extra
from ghfamily.data.dask_data import DaskData
from ghfamily.data.dataset import ArrayData, Blocking, Dataset
from ghfamily.data.rows import Block, Rows, block_rows
from ghfamily.data.survey import LARGEST_VALUE, Survey


def is_dask(X: object) -> bool:
    """Whether X is a Dask collection, without importing Dask."""
    return hasattr(X, "__dask_graph__")


def column_names(X: Any, p: int) -> list[str]:
    """How messages refer to each column."""
    return [f"column {name!r}" for name in getattr(X, "columns", range(p))]


def to_matrix(X: Any, lengths: bool = True) -> Any:
    """A NumPy or Dask array of real numbers, shape (n, p). Numeric arrays are not copied."""
    if is_dask(X):
        return _dask_matrix(X, lengths)
    if hasattr(X, "columns") and hasattr(X, "dtypes") and 0 not in X.shape:
        X = _frame_matrix(X)
    elif isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    elif isinstance(X, list | tuple):
        if len({np.shape(row) for row in X}) > 1:
            raise ValueError("the rows of X differ in length")
        plain = np.asarray(X)
        X = np.array(X, object) if plain.dtype.kind in "US" else plain
    if getattr(X, "size", None) == 0 and X.shape[0] == 0:
        raise ValueError(f"X is empty: found 0 sample(s) (shape={X.shape})")
    X = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
    if X.dtype.kind in "fiub":
        return X
    names = column_names(X, X.shape[1])
    return np.column_stack([_numbers(c, name) for c, name in zip(X.T, names, strict=True)])


def _frame_matrix(frame: Any) -> Array:
    """Column by column, which serves pandas and polars alike and finds the one at fault."""
    single = all(str(dtype).lower() == "float32" for dtype in frame.dtypes)
    matrix = np.empty(frame.shape, np.float32 if single else float, order="F")
    for j, name in enumerate(column_names(frame, frame.shape[1])):
        if hasattr(frame, "iloc"):
            column = frame.iloc[:, j]
            values = column.to_numpy()
            if values.dtype == object:
                values = column.to_numpy(object, na_value=np.nan)
        else:
            values = np.asarray(frame[frame.columns[j]])
        matrix[:, j] = _numbers(values, name)
    return matrix


def _numbers(column: Array, name: str) -> Array:
    if column.dtype.kind in "fiub":
        return column
    if column.dtype.kind not in "OUST":
        raise ValueError(f"X must hold real numbers, but {name} has dtype {column.dtype}")
    numbers = np.empty(len(column))
    for row, value in enumerate(column.tolist()):
        try:
            numbers[row] = np.nan if value is None else float(value)
        except ValueError:
            raise ValueError(
                f"X must be numeric, but {name} holds the text {value!r} in row {row}"
            ) from None
        except TypeError as error:
            raise TypeError(f"X must be numeric in row {row}, {name}: {error}") from None
    return numbers


def _dask_matrix(X: Any, lengths: bool) -> Any:
    import_extra("dask.array", "dask")
    if hasattr(X, "columns"):
        for name, dtype in X.dtypes.items():
            if getattr(dtype, "kind", "O") not in "fiub":
                raise ValueError(f"X must be numeric, but column {name!r} has dtype {dtype}")
        X = X.astype(float)
    X = dask_array(X, lengths)
    if X.ndim != 2 or X.dtype.kind not in "fiub":
        raise ValueError(f"X must be a 2D array of real numbers, got {X.ndim}D of {X.dtype}")
    if 0 in X.shape:
        raise ValueError(f"X is empty: its shape is {X.shape}")
    return X.rechunk({1: -1}) if len(X.chunks[1]) > 1 else X


def dask_array(X: Any, lengths: bool = True) -> Any:
    """A Dask frame, series or array as an array; with `lengths`, one whose chunks are known."""
    X = X.to_dask_array() if hasattr(X, "to_dask_array") else X
    return X.copy().compute_chunk_sizes() if lengths and np.isnan(X.shape[0]) else X


def to_weights(sample_weight: Any, X: Any) -> Any:
    """Weights of shape (n,), or None. Their values are checked in the pass over the data."""
    if sample_weight is None:
        return None
    if is_dask(sample_weight) and is_dask(X):
        weights = dask_array(sample_weight).astype(float)
    else:
        try:
            weights = np.asarray(sample_weight)
            weights = weights if weights.dtype.kind == "f" else weights.astype(float)
        except (TypeError, ValueError):
            raise ValueError("sample_weight must be numeric") from None
    if weights.shape != (X.shape[0],):
        raise ValueError(
            f"sample_weight must have shape ({X.shape[0]},), one for each row of X, "
            f"got {weights.shape}"
        )
    return weights


def to_dataset(
    X: Any, n_components: int, n_threads: int, weights: Any = None, labels: Any = None
) -> Dataset:
    """Wrap a matrix from `to_matrix`."""
    blocking = Blocking(block_rows(n_components, X.shape[1]))
    if is_dask(X):
        return DaskData(X, weights, labels, blocking=blocking)
    return ArrayData(Rows(X, weights, labels), n_threads, blocking=blocking)


def checked_survey(data: Dataset, names: Sequence[str]) -> Survey:
    """Pass over the data, and refuse infinite values and invalid weights."""
    survey, start = Survey.of(data), 0
    for scan in survey.scans:
        if scan.bad_cell is not None:
            raise _infinite(f"row {start + scan.bad_cell[0]}, {names[scan.bad_cell[1]]}")
        if scan.bad_weight is not None:
            raise ValueError(
                "sample_weight must be finite and not negative, and is not in row "
                f"{start + scan.bad_weight}"
            )
        start += scan.n_rows
    return survey


def check_lazily(names: Sequence[str], block: Block) -> Block:
    """The check for infinite values, for a result that is not computed yet."""
    if (bad := (np.abs(block.values) > LARGEST_VALUE).any(axis=1)).any():
        raise _infinite(names[int(bad.argmax())])
    return block


def _infinite(place: str) -> ValueError:
    return ValueError(f"X has an infinite value (inf, or beyond ±{LARGEST_VALUE:g}) in {place}")
