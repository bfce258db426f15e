"""From the arguments of the public functions to the inputs and records that the steps take."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import attrs

from ghfamily.columns.argument import check_column_types
from ghfamily.common import PathLike, import_extra
from ghfamily.io.cytometry.spillover import Spillover, to_compensation
from ghfamily.io.guesses import listing
from ghfamily.io.options import ReadOptions
from ghfamily.workflow.choices import EventChoices
from ghfamily.workflow.inputs import FrameInput, Input, check_distinct, sample_names
from ghfamily.workflow.listener import Listener
from ghfamily.workflow.names import NameTable

pandas = import_extra("pandas", "cli")

Data: TypeAlias = Any  # a path or a frame, a sequence of them, or a mapping from samples' names
Names: TypeAlias = Sequence[str] | str
ClusterNames: TypeAlias = Mapping[Any, str] | PathLike | None

_READING = [name for name in attrs.fields_dict(ReadOptions) if name != "progress"]
_DATE_ORDERS = ("dmy", "mdy", "ymd", "rows")


def is_one_table(data: Data) -> bool:
    """Tell whether `data` is a path or a frame, and not a collection of them."""
    return isinstance(data, str | os.PathLike | pandas.DataFrame)


def to_inputs(
    data: Data, reading: ReadOptions, listener: Listener, usual_layer: str | None = None
) -> list[Input]:
    """Return an input for each file or frame in `data`."""
    tables = _by_sample(data)
    is_alone = len(tables) == 1
    inputs: list[Input] = []
    for name, table in tables.items():
        if isinstance(table, pandas.DataFrame):
            inputs.append(FrameInput(name, name, reading, listener, is_alone, frame=table))
        else:
            inputs.append(Input(os.fspath(table), name, reading, listener, is_alone, usual_layer))
    return inputs


def _by_sample(data: Data) -> dict[str, Any]:
    """Return the paths and frames in `data`, each under the name of its sample."""
    if isinstance(data, Mapping):
        tables = list(data.values())
    elif is_one_table(data) or not isinstance(data, Iterable):
        tables = [data]
    else:
        tables = list(data)
    _check_tables(data, tables)
    paths = [None if isinstance(t, pandas.DataFrame) else os.fspath(t) for t in tables]
    check_distinct([path for path in paths if path])
    if isinstance(data, Mapping):
        names = [str(name) for name in data]
    else:
        names = sample_names([path or "frame" for path in paths])
    if len(set(names)) < len(names):
        raise ValueError(f"two samples have the same name among {listing(names)}")
    return dict(zip(names, tables, strict=True))


def _check_tables(data: Data, tables: Sequence[Any]) -> None:
    if not tables:
        raise ValueError("data is empty; give at least one path or DataFrame")
    for table in tables:
        if not is_one_table(table):
            content = "" if table is data else f" that holds {type(table).__name__}"
            raise TypeError(
                "data must be a path or a pandas DataFrame, or a list or dict of those, "
                f"got {type(data).__name__}{content}"
            )


def to_reading(arguments: Mapping[str, Any]) -> ReadOptions:
    """Convert the keyword arguments that are left over, which must be those for reading files."""
    if unknown := [name for name in arguments if name not in _READING]:
        raise TypeError(
            f"unexpected keyword argument {unknown[0]!r}; those for reading are {listing(_READING)}"
        )
    reading = ReadOptions(**arguments)
    if reading.date_order not in (None, *_DATE_ORDERS):
        raise ValueError(f"date_order must be one of {_DATE_ORDERS}, got {reading.date_order!r}")
    return reading


def to_events(compensate: Any, drop_saturated: bool | None) -> EventChoices:
    """Convert the arguments about a cytometer's events. None leaves a decision open."""
    compensation = None if compensate is None else to_compensation(compensate)
    drop_saturated = None if drop_saturated is None else bool(drop_saturated)
    if isinstance(compensation, Spillover):
        return EventChoices(spillover=compensation, drop_saturated=drop_saturated)
    return EventChoices(compensate=compensation, drop_saturated=drop_saturated)


def to_columns(names: Names | None) -> list[str]:
    """Convert one name or several. A frame's columns may be numbers, and go by their text."""
    if names is None:
        return []
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [str(names)]
    return [str(name) for name in names]


def to_column(name: str | None, argument: str) -> str | None:
    """Convert the name of one column, which is easily mistaken for its values."""
    if not isinstance(name, str | Integral | None):
        raise TypeError(f"{argument} must be the name of a column, got {type(name).__name__}")
    return None if name is None else str(name)


def to_types(column_types: Any) -> list[tuple[str, Any]]:
    """Convert the types of columns, which a file has by name."""
    if not isinstance(column_types, Mapping | None):
        raise TypeError(f"column_types must be a dict from names to types, got {column_types!r}")
    check_column_types(column_types)
    return [(str(name), kind) for name, kind in (column_types or {}).items()]


def to_name_table(names: ClusterNames, listener: Listener) -> NameTable | None:
    """Convert the names of clusters, given as a mapping or as the path of a table."""
    if names is None:
        return None
    if isinstance(names, Mapping):
        return NameTable.from_mapping(names, listener)
    if isinstance(names, str | os.PathLike):
        return NameTable.read(os.fspath(names), listener)
    raise TypeError(
        "names must be a dict from clusters to names, or the path of a table, "
        f"got {type(names).__name__}"
    )


def to_cofactor(arcsinh: Any) -> float | None:
    """Convert the one cofactor for every column."""
    if arcsinh is None:
        return None
    is_number = isinstance(arcsinh, Real) and not isinstance(arcsinh, bool)
    if not (is_number and 0 < arcsinh < math.inf):
        raise ValueError(f"arcsinh must be a positive cofactor, such as 5 or 150, got {arcsinh!r}")
    return float(arcsinh)


def to_whole_number(value: Any, argument: str, least: int) -> int:
    """Convert a count or a seed."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{argument} must be a whole number of at least {least}, got {value!r}")
    return int(value)
