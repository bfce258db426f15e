"""The argument ``column_types``, checked."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.categorical import Categorical
from ghfamily.columns.count import Count
from ghfamily.columns.schema import CONTINUOUS, LOG, Schema
from ghfamily.columns.zero_inflated import ZeroInflated
from ghfamily.data.columns import Names, describe_columns, positions

# A column's own model, or else whether the components describe it as it is or on the log scale.
ColumnType: TypeAlias = ColumnModel | str

_MODELS = {model.name: model for model in (Categorical, Count, ZeroInflated)}


def check_column_types(argument: Any) -> None:
    """Refuse what is wrong whatever the table."""
    if argument is None:
        return
    if not isinstance(argument, Mapping | str | ColumnModel):
        raise ValueError(
            "column_types must be a dictionary from columns to types, or one type for all columns; "
            f"got {argument!r}"
        )
    for value in argument.values() if isinstance(argument, Mapping) else [argument]:
        _to_type(value)


def declared_types(argument: Any, names: Names, p: int, table: str) -> dict[int, ColumnType]:
    """The types that the argument gives, by position among the p columns of a table."""
    check_column_types(argument)
    if not isinstance(argument, Mapping):
        return {} if argument is None else dict.fromkeys(range(p), _to_type(argument))
    types = {}
    for key, value in argument.items():
        if (j := column_position(key, names, p, "column_types", table)) in types:
            raise ValueError(f"column_types gives {describe_columns(names, p)[j]} two types")
        types[j] = _to_type(value)
    return types


def check_positions(argument: Any, labels: list[Any] | None, name: str, table: str) -> None:
    """Refuse a number that is a position among the columns, and the label of another one."""
    if not (isinstance(argument, Mapping) and labels):
        return
    for key in argument:
        if not isinstance(key, str) and key in labels and labels.index(key) != key:
            raise ValueError(
                f"{name} takes a number as a position, but {table} has another column called "
                f"{key!r}; make the columns' names text, as by frame.rename(columns=str)"
            )


def check_same_types(argument: Any, known: Schema) -> None:
    """Refuse an argument that contradicts the types of the model whose values are held."""
    for j, given in declared_types(argument, known.names, known.n_columns, known.table).items():
        if (word := getattr(given, "name", given)) != known.words[j]:
            raise ValueError(
                f'fixed holds values of init, in which {known.describe(j)} is "{known.words[j]}", '
                f'but column_types makes it "{word}"'
            )


def column_position(key: Any, names: Names, p: int, argument: str, table: str) -> int:
    """The column that a key of an argument means, by its name or its position."""
    if isinstance(key, str):
        return positions([key], names, argument, owner=table)[0]
    if isinstance(key, bool) or not (hasattr(key, "__index__") and -p <= key < p):
        raise ValueError(f"{argument} must name columns of {table}, which has {p}; got {key!r}")
    return int(key) % p


def _to_type(value: Any) -> ColumnType:
    if isinstance(value, ColumnModel):
        return value
    if isinstance(value, type) and issubclass(value, ColumnModel):
        raise ValueError(f"column_types needs an instance, such as {value.__name__}(), not a class")
    words = [CONTINUOUS, LOG, *_MODELS]
    if not isinstance(value, str) or value not in words:
        raise ValueError(
            f"a type in column_types must be one of {', '.join(words)}, or a ColumnModel; "
            f"got {value!r}"
        )
    return _MODELS[value]() if value in _MODELS else value
