"""Whole columns of cells at once, through Arrow."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.io.tables.numbers import MISSING

pa = import_extra("pyarrow", "cli")
pc = import_extra("pyarrow.compute", "cli")


class Cell(NamedTuple):
    """A worksheet's value, and the format in which it is shown."""

    value: Any
    number_format: str = "General"

    def text(self, decimal: str = ".") -> str:
        """As it would stand in a text file."""
        value = self.value
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            value = int(value)
        if isinstance(value, float):
            return repr(value).replace(".", decimal)
        if type(value) is int and set(self.number_format) == {"0"}:
            return f"{value:0{len(self.number_format)}}"
        if isinstance(value, datetime.datetime) and "h" not in self.number_format.lower():
            return str(value).removesuffix(" 00:00:00")
        return "" if value is None else str(value)


def from_strings(cells: Sequence[str]) -> Any:
    """An Arrow column of text."""
    return pa.array(cells, pa.string())


def to_strings(column: Any) -> list[str]:
    """The cells of a column of text, trimmed."""
    return pc.utf8_trim_whitespace(column).to_pylist()


def spread(column: Any, most: int = 1000) -> Any:
    """About so many cells, in ten stretches from all over a column."""
    if len(column) <= 2 * most:
        return column
    starts = np.linspace(0, len(column) - most // 10, 10).astype(int)
    return from_strings([c for k in starts for c in column.slice(k, most // 10).to_pylist()])


def to_text(column: Any) -> Any:
    """Any Arrow column or list of `Cell` as text. What is missing becomes empty."""
    if isinstance(column, list):
        return from_strings([cell.text() for cell in column])
    if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
        times = column.to_pandas()  # which omits a time of day or a fraction that is always 0
        return from_strings(times.astype(str).where(times.notna(), "").tolist())
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, "True", "False").fill_null("")
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, records and bytes
        return from_strings(["" if value is None else str(value) for value in column.to_pylist()])


def to_series(column: Any) -> Any:
    """For pandas, where a missing cell would otherwise turn whole numbers into floats."""
    pandas = import_extra("pandas", "cli")
    nullable = {pa.int64(): pandas.Int64Dtype(), pa.bool_(): pandas.BooleanDtype()}
    has_gaps = column.null_count and column.type in nullable
    return column.to_pandas(types_mapper=nullable.get if has_gaps else None)


def is_blank(column: Any) -> Array:
    """Which numbers are missing, or which cells of text hold nothing but spaces."""
    if isinstance(column, np.ndarray) or column.type == pa.float64():
        return np.isnan(np.asarray(column))
    return np.asarray(pc.equal(pc.utf8_trim_whitespace(column), ""))


def matches(column: Any, pattern: str) -> Array:
    """Which cells of text contain a regular expression."""
    return np.asarray(pc.match_substring_regex(column, pattern))


def are_exact(values: Array) -> bool:
    """Whether no value is so large that float64 may have rounded a whole number."""
    largest = max(np.fmax.reduce(values, initial=0), -float(np.fmin.reduce(values, initial=0)))
    return bool(largest < 2**53)


def plain_numbers(column: Any, decimal: str | None) -> Array | None:
    """The values if every cell is missing or a number as programs write it, and else None."""
    if column.type == pa.float64():
        return np.asarray(column)
    if decimal != ".":
        if pc.any(pc.match_substring(column, ".")).as_py():
            return None
        column = pc.replace_substring(column, decimal, ".") if decimal else column
    values = _cast(column)
    if values is None:
        column = pc.utf8_trim_whitespace(column)
        is_missing = pc.is_in(pc.ascii_lower(column), from_strings(sorted(MISSING)))
        values = _cast(pc.if_else(is_missing, None, column))
    return values


def _cast(column: Any) -> Array | None:
    try:
        return np.asarray(column.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
