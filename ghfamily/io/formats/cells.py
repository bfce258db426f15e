"""Whole columns of cells at once, through Arrow."""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ghfamily.common import Array, import_extra

pa = import_extra("pyarrow", "cli")
pc = import_extra("pyarrow.compute", "cli")

NO_LABEL = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null"})
MISSING = NO_LABEL | {*"#na n.a. -nan none nil missing \\n . - -- – — ?".split()}  # noqa: SIM905

Line: TypeAlias = tuple[int, list[str]]  # a row's number in the file, and its cells


class Block(NamedTuple):
    """Some rows as Arrow columns, and the share of the file that is read with them.

    `remarks` and `empty` have the numbers of the comments and the empty rows among them.
    """

    row_numbers: Array
    columns: list[Any]
    done: float = 1.0
    remarks: Sequence[int] = ()
    empty: Sequence[int] = ()


class Cell(NamedTuple):
    """A worksheet's value, and the format in which it is shown."""

    value: Any
    number_format: str = "General"

    def text(self, decimal: str = ".") -> str:
        """Return the value as it would stand in a text file."""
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


def distinct(column: Any) -> tuple[list[str], Array]:
    """The different cells of a column of text, trimmed, and which of them each cell is."""
    unique = pc.unique(column)
    return to_strings(unique), np.asarray(pc.index_in(column, unique), int)


def sample(column: Any, most: int = 1000) -> list[str]:
    """Return the cells that are not missing among about `most` from all over a column of text."""
    starts = np.linspace(0, len(column) - most // 10, 10).astype(int)
    parts = [column.slice(k, most // 10) for k in starts] if len(column) > 2 * most else [column]
    return [cell for part in parts for cell in to_strings(part) if cell.lower() not in MISSING]


def to_text(column: Any) -> Any:
    """Any Arrow column or list of `Cell` as text. What is missing becomes empty."""
    if isinstance(column, list):
        return from_strings([cell.text() for cell in column])
    is_time = pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type)
    if is_time or is_of_pandas(column):
        times = column.to_pandas()  # which omits a time of day or a fraction that is always 0
        return from_strings(times.astype(str).where(times.notna(), "").tolist())
    if pa.types.is_boolean(column.type):
        return pc.if_else(column, "True", "False").fill_null("")
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # lists, records and bytes
        return from_strings(["" if value is None else str(value) for value in column.to_pylist()])


def is_of_pandas(column: Any) -> bool:
    """Whether it has periods or intervals, whose stored numbers mean nothing elsewhere."""
    return getattr(column.type, "extension_name", "").startswith("pandas.")


def to_series(column: Any) -> Any:
    """Convert an Arrow column for pandas. Whole numbers stay whole even if some are missing."""
    pandas = import_extra("pandas", "cli")
    nullable = {pa.int64(): pandas.Int64Dtype(), pa.bool_(): pandas.BooleanDtype()}
    has_gaps = column.null_count and column.type in nullable
    return column.to_pandas(types_mapper=nullable.get if has_gaps else None)


def typed(text: Any, values: Array | None) -> Any:
    """Convert text to integers or to its `values`, unless that loses leading zeros or digits."""
    if pc.any(is_empty := pc.equal(text, "")).as_py():
        text = pc.if_else(is_empty, None, text)
    filled, integer = text.drop_null(), r"^(0|-?[1-9]\d{0,17})$"
    if len(filled) and all(matches(these, integer).all() for these in (filled[:9], filled)):
        return text.cast(pa.int64())
    if values is None or matches(filled, r"^\s*(0\d+|-?\d{16,})\s*$").any():
        return text
    return pa.array(values, from_pandas=True)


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
    if len(column) > 100 and plain_numbers(column[:100], decimal) is None:  # failing is slow
        return None
    if decimal != ".":
        if pc.any(pc.match_substring(column, ".")).as_py():
            return None
        column = pc.replace_substring(column, decimal, ".") if decimal else column
    with suppress(pa.ArrowInvalid):
        return np.asarray(column.cast(pa.float64()))
    column = pc.utf8_trim_whitespace(column)
    is_missing = pc.is_in(pc.ascii_lower(column), from_strings(sorted(MISSING)))
    with suppress(pa.ArrowInvalid):
        return np.asarray(pc.if_else(is_missing, None, column).cast(pa.float64()))
    return None


def cast_matching(column: Any, pattern: str, replacements: Mapping[str, str]) -> Array:
    """The cells that match, as numbers once some characters are replaced, and NaN for others."""
    values = []
    for chunk in getattr(column, "chunks", [column]):
        # One search through all cells is far quicker than one in each.
        joined = pc.binary_join(pa.ListArray.from_arrays([0, len(chunk)], chunk), "\0\0")
        is_regular = matches(joined, rf"^({pattern})?(\x00\x00({pattern})?)*$").all()
        is_number = pc.not_equal(chunk, "") if is_regular else matches(chunk, f"^{pattern}$")
        chunk, content = pc.if_else(is_number, chunk, None), joined[0].as_py()
        for old in (old for old in replacements if old != replacements[old] and old in content):
            chunk = pc.replace_substring(chunk, old, replacements[old])
        values.append(np.asarray(chunk.cast(pa.float64())))
    return np.concatenate(values)
