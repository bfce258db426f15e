"""The one conversion of what users pass: any container to an array, with its labels.

Every way of saying "missing" (a mask, None, pandas' NA and NaT, a null) ends here.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import narwhals.stable.v1 as nw
import numpy as np

from ghfamily.common import Array


class Labelled(NamedTuple):
    """An array, and the labels of its last axis and of the one before, where it had any."""

    values: Any
    labels: list[Any] | None = None
    row_labels: Any = None


def is_dask(value: object) -> bool:
    """Whether a value is a Dask collection, without importing Dask."""
    return hasattr(value, "__dask_graph__") and not _is_xarray(value)


def is_null(value: object) -> bool:
    """Whether one value stands for "missing"."""
    if isinstance(value, float | np.floating):
        return bool(value != value)
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def unwrap(value: Any, name: str) -> Labelled:
    """Take the array out of its container. Masks stay, and so do Dask collections."""
    if isinstance(value, np.ndarray):
        return Labelled(value)
    if _is_xarray(value):
        if not hasattr(value, "variable"):
            raise ValueError(f"{name} is an xarray Dataset; pass its to_dataframe(), or a variable")
        indexes = [value.indexes.get(dim) for dim in value.dims[::-1]] + [None, None]
        return Labelled(value.data, None if indexes[0] is None else list(indexes[0]), indexes[1])
    if is_dask(value):
        return Labelled(value, list(value.columns) if hasattr(value, "columns") else None)
    if hasattr(value, "iloc") and value.ndim == 1:
        return Labelled(value.to_numpy(), value.index)
    if isinstance(value, Mapping):
        return Labelled(unwrap(list(value.values()), name).values, list(value))
    if isinstance(value, list | tuple):
        return _unwrap_sequence(value, name)
    native = value if hasattr(value, "iloc") else _recognize(value)
    if isinstance(native, nw.LazyFrame):
        raise ValueError(f"{name} is a lazy frame; collect() it, or pass a Dask collection")
    if isinstance(native, nw.Series):
        return Labelled(native.to_numpy())
    if isinstance(native, nw.DataFrame) or hasattr(native, "iloc"):
        return Labelled(Frame(native), list(native.columns), getattr(native, "index", None))
    return Labelled(value)


def check_row_order(given: Any, table: Any, name: str) -> None:
    """Rows are matched by position, so refuse an index that has the table's in another order."""
    if all(hasattr(own, "iloc") and not is_dask(own) for own in (given, table)):
        own, other = given.index, table.index
        if len(own) == len(other) and not own.equals(other) and own.isin(other).all():
            raise ValueError(
                f"{name} has the rows of its table in another order; pass {name}.loc[index], with "
                "the index of that table"
            )


class Frame:
    """A pandas or narwhals frame, read column by column so that each keeps its own type."""

    def __init__(self, frame: Any) -> None:
        self.frame, self.shape = frame, frame.shape

    def column(self, j: int) -> Array:
        """The values of one column."""
        cells = getattr(self.frame, "iloc", self.frame)
        return np.asarray(cells[:, j].to_numpy())

    def is_numeric(self) -> bool:
        """Whether every column is stored as numbers or booleans."""
        if hasattr(self.frame, "iloc"):
            return all(getattr(dtype, "kind", "O") in "fiub" for dtype in self.frame.dtypes)
        return all(
            dtype.is_numeric() or dtype == nw.Boolean for dtype in self.frame.schema.values()
        )

    def categories(self) -> dict[int, list[str]]:
        """The positions of the columns that are stored as categories, with any order of levels."""
        if hasattr(self.frame, "iloc"):
            return {
                j: list(map(str, getattr(kind, "categories", ())))
                for j, kind in enumerate(self.frame.dtypes)
                if hasattr(kind, "categories") or str(kind).startswith("dictionary<")  # Arrow's
            }
        kinds = enumerate(self.frame.schema.values())
        return {j: [] for j, kind in kinds if kind in (nw.Categorical, nw.Enum)}


def real_array(given: Labelled, name: str) -> Array:
    """Real numbers with NaN where missing. An array that is so already is not copied."""
    values = given.values.compute() if is_dask(given.values) else given.values
    if hasattr(values, "iloc"):
        values = unwrap(values, name).values
    column: Callable[[int], Array]
    if isinstance(values, Frame):
        column, shape = values.column, values.shape
        single = all(column(j).dtype == np.float32 for j in range(shape[1]))
    else:
        values = fill_masked(values)
        if values.dtype.kind in "fiub":
            return values
        if values.ndim != 2:
            return _numbers(values.ravel(), name, "it").reshape(values.shape)
        column, shape, single = values.T.__getitem__, values.shape, False
    matrix = np.empty(shape, np.float32 if single else float, order="F")
    for j, label in enumerate(range(shape[1]) if given.labels is None else given.labels):
        matrix[:, j] = _numbers(column(j), name, f"column {label!r}")
    return matrix


def to_floats(value: Any, name: str) -> Array:
    """Convert any container of numbers to an array in float64."""
    return np.asarray(real_array(unwrap(value, name), name), float)


def fill_masked(values: Any) -> Array:
    """A plain array, with NaN (or None among objects and text) in the masked cells."""
    if not np.ma.is_masked(values):
        return np.asarray(values)
    numeric = values.dtype.kind in "fiub"
    filled = np.array(np.ma.getdata(values), float if numeric else object)
    filled[np.ma.getmaskarray(values)] = np.nan if numeric else None
    return filled


def _is_xarray(value: object) -> bool:
    return hasattr(value, "dims") and hasattr(value, "coords")


def _recognize(value: Any) -> Any:
    arrow = sys.modules.get("pyarrow")
    if arrow is not None and isinstance(value, arrow.RecordBatch):  # which narwhals does not know
        value = arrow.Table.from_batches([value])
    return nw.from_native(value, pass_through=True, allow_series=True)


def _unwrap_sequence(items: Any, name: str) -> Labelled:
    kinds = set(map(type, items))
    if all(issubclass(kind, int | float | np.number) for kind in kinds):
        return Labelled(np.array(items))
    if not any(issubclass(k, list | tuple | Mapping) or hasattr(k, "__array__") for k in kinds):
        return Labelled(np.array(items, object))  # or NumPy would turn NaN beside text into text
    rows = [unwrap(item, name) for item in items]
    labels = [None if row.labels is None else list(row.labels) for row in rows]
    if any(own != labels[0] for own in labels) and any(
        isinstance(label, str) for own in labels for label in own or ()
    ):
        raise ValueError(f"the rows of {name} have different labels, or have them in another order")
    arrays = [fill_masked(row.values) for row in rows]
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(f"the rows of {name} differ in length")
    numeric = all(array.dtype.kind in "fiub" for array in arrays)
    if not numeric:
        arrays = [array.astype(object) for array in arrays]
    return Labelled(np.stack(arrays), labels[0])


def _numbers(column: Array, name: str, place: str) -> Array:
    if column.dtype.kind in "fiub":
        return column
    if column.dtype.kind not in "OUST":
        raise ValueError(f"{name} must hold real numbers, but {place} has dtype {column.dtype}")
    numbers = np.empty(len(column))
    for row, value in enumerate(column.tolist()):
        try:
            numbers[row] = np.nan if is_null(value) else float(value)
        except ValueError:
            raise ValueError(
                f"{name} must be numeric, but {place} holds the text {value!r} in row {row}"
            ) from None
        except TypeError as error:
            raise TypeError(f"{name} must be numeric in row {row}, {place}: {error}") from None
    return numbers
