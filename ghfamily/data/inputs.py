"""From a user's X and weights to a `Dataset`, with errors that name the row and the column."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ghfamily.common import Array, import_extra
from ghfamily.data.arrays import Labelled, fill_masked, is_dask, real_array, unwrap
from ghfamily.data.columns import Names, describe_columns, to_names
from ghfamily.data.covariates import stored, stored_like
from ghfamily.data.dask_data import DaskData
from ghfamily.data.dataset import ArrayData, Blocking, Dataset
from ghfamily.data.rows import Auxiliary, Block, Rows, block_rows
from ghfamily.data.summary import LARGEST_VALUE, DataSummary
from ghfamily.messages import Message, Piece, RowNumbers


@attrs.frozen(eq=False)
class Matrix:
    """A NumPy or Dask array of real numbers, shape (n, p), and its columns' names.

    `auxiliary` is as in `Rows`. A model that is fitted to it has the parts that it names.
    `descriptions` has, under a part's name, what it must know of those columns beside their values.
    If the user's table has columns of other types, these are its continuous ones, and `schema` is
    the `Schema` that relates the two.
    """

    values: Any
    columns: Names = None
    auxiliary: Auxiliary = attrs.field(factory=dict)
    name: str = "X"  # in messages
    descriptions: Mapping[str, Any] = attrs.field(factory=dict)
    schema: Any = None

    def __attrs_post_init__(self) -> None:
        for name, columns in self.auxiliary.items():
            shape = getattr(columns, "shape", type(columns).__name__)
            if not isinstance(shape, tuple) or shape[:-1] != self.shape[:1]:
                raise ValueError(
                    f"the auxiliary columns {name!r} must be an array of shape "
                    f"({self.shape[0]}, k), got {shape}"
                )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.values.shape

    def describe_columns(self) -> list[str]:
        """How messages refer to each column."""
        return describe_columns(self.columns, self.shape[1])

    def take(self, index: Any = slice(None)) -> Array:
        """Some cells, in memory and in float64."""
        return np.asarray(real_array(Labelled(self.values[index]), "X"), float)

    def rows(self, index: Any = slice(None)) -> Rows:
        """Some rows with their auxiliary columns, in memory and in float64."""
        auxiliary = {
            name: stored_like(own, np.asarray(stored(own)[index]))
            for name, own in self.auxiliary.items()
        }
        return Rows(self.take(index), auxiliary=auxiliary)

    def with_rows(self, rows: Rows) -> "Matrix":
        """Other rows of the same kind, without their weights."""
        return attrs.evolve(self, values=rows.values, auxiliary=rows.auxiliary)

    def dataset(
        self, n_components: int, n_threads: int = 1, weights: Any = None, labels: Any = None
    ) -> Dataset:
        """The rows, in blocks that suit so many components."""
        blocking = Blocking(block_rows(n_components, self.shape[1]))
        if is_dask(self.values):
            return DaskData(self.values, weights, labels, self.auxiliary, blocking=blocking)
        rows = Rows(self.values, weights, labels, self.auxiliary)
        return ArrayData(rows, n_threads, blocking=blocking)


def to_matrix(X: Any, lengths: bool = True) -> Matrix:
    """Convert X. Numeric arrays are not copied. With `lengths`, Dask's chunks get known sizes."""
    given = unwrap(X, "X")
    if is_dask(given.values):
        values = _dask_matrix(given.values, lengths)
    else:
        refused = sparse.issparse(X) or getattr(getattr(X, "dtype", None), "kind", "") == "c"
        values = X if refused else real_array(given, "X")
        if values.shape[:1] == (0,):
            raise ValueError(f"X is empty: given 0 sample(s) (shape={values.shape})")
        check_two_axes(values.shape)
        values = check_array(values, dtype=None, ensure_all_finite=False, input_name="X")
    return Matrix(values, to_names(given.labels, "X"))


def check_two_axes(shape: tuple[int, ...]) -> None:
    """Refuse a single column without its second axis. scikit-learn would print every value."""
    if len(shape) == 1:
        raise ValueError(
            f"Expected 2D array, got 1D array instead: X has the shape {shape}. Reshape "
            "your data with X.reshape(-1, 1) if it is one column, or select frame[[name]]"
        )


def _dask_matrix(X: Any, lengths: bool) -> Any:
    import_extra("dask.array", "dask")
    if hasattr(X, "columns"):
        for name, dtype in X.dtypes.items():
            if getattr(dtype, "kind", "O") not in "fiub":
                raise ValueError(f"X must be numeric, but column {name!r} has dtype {dtype}")
    X = to_dask_array(X, lengths)
    if X.ndim != 2 or X.dtype.kind not in "fiub":
        raise ValueError(f"X must be a 2D array of real numbers, got {X.ndim}D of {X.dtype}")
    if 0 in X.shape:
        raise ValueError(f"X is empty: its shape is {X.shape}")
    return X.rechunk({1: -1}) if len(X.chunks[1]) > 1 else X


def to_dask_array(X: Any, lengths: bool = True) -> Any:
    """Any Dask collection as a Dask array. With `lengths`, its chunks' sizes are known."""
    X = X.astype(float).to_dask_array() if hasattr(X, "to_dask_array") else X
    return X.copy().compute_chunk_sizes() if lengths and np.isnan(X.shape[0]) else X


def to_weights(sample_weight: Any, matrix: Matrix) -> Any:
    """Weights of shape (n,), or None. Their values are checked in the pass over the data."""
    if sample_weight is None:
        return None
    given = unwrap(sample_weight, "sample_weight")
    if is_dask(given.values) and is_dask(matrix.values):
        weights = to_dask_array(given.values).astype(float).map_blocks(fill_masked, dtype=float)
    else:
        try:
            weights = real_array(given, "sample_weight")
        except TypeError as error:
            raise ValueError(str(error)) from None
        weights = weights if weights.dtype.kind == "f" else weights.astype(float)
    if weights.shape != matrix.shape[:1]:
        raise ValueError(
            f"sample_weight must have shape ({matrix.shape[0]},), one for each row of X, "
            f"got {weights.shape}"
        )
    return weights


def checked_summary(data: Dataset, matrix: Matrix) -> DataSummary:
    """Pass over the rows of a matrix, and refuse infinite values and invalid weights."""
    summary, start = DataSummary.of(data), 0
    for scan in summary.scans:
        if scan.bad_cell is not None:
            row, column = scan.bad_cell
            place = "row ", RowNumbers([start + row]), f", {matrix.describe_columns()[column]}"
            raise _infinite(matrix.name, place)
        if scan.bad_weight is not None:
            raise invalid_weight(start + scan.bad_weight)
        start += scan.n_rows
    return summary


def check_lazily(table: str, names: Sequence[str], block: Block) -> Block:
    """The check for infinite values, for a result that is not computed yet."""
    if (bad := (np.abs(block.values, dtype=float) > LARGEST_VALUE).any(axis=1)).any():
        raise _infinite(table, [names[int(bad.argmax())]])
    return block


def _infinite(table: str, place: Sequence[Piece]) -> ValueError:
    cause = f"{table} has an infinite value (inf, or beyond +-{LARGEST_VALUE:g}) in "
    return ValueError(Message([cause, *place]))


def invalid_weight(row: int) -> ValueError:
    """The error for a weight that cannot be used."""
    return ValueError(f"sample_weight is negative, infinite or missing in row {row}")
