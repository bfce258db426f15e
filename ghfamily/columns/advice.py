"""Warnings for columns that look censored or of another type, and for too few categories."""

import math
from typing import Any

import numpy as np

from ghfamily.columns.categorical import Categorical
from ghfamily.columns.schema import CONTINUOUS, Schema
from ghfamily.common import Array
from ghfamily.data.summary import DataSummary
from ghfamily.exceptions import DataWarning
from ghfamily.messages import Argument, Message, Note, Piece

_FEW_VALUES, _ROWS_FOR_EACH = 5, 5  # with fewer rows for each value, there may be many more values
_MANY_ZEROS, _FEWEST_ZEROS = 0.15, 10  # as a share of the rows, and in rows
_PILE = 3.0  # times as frequent as any other value, the zeros are not those of rounding
_AT_AN_END = 0.02  # the share of the rows from which a pile at a column's end is reported
_SHOWN_COLUMNS = 4


def type_advice(schema: Schema, summary: DataSummary) -> list[Note]:
    """A warning for each type that some columns seem to have, unless their type was given.

    `summary` is that of all the continuous columns.
    """
    levels, unit = summary.levels, summary.unit
    rows = levels.reduce(np.add, levels.copies) / unit
    zeros = levels.reduce(np.add, levels.copies * (levels.values == 0)) / unit
    has_few = (levels.sizes <= _FEW_VALUES) & (rows >= _ROWS_FOR_EACH * levels.sizes)
    has_zeros = (zeros >= _MANY_ZEROS * rows) & (zeros >= _FEWEST_ZEROS)
    suspects: dict[str, dict[int, str]] = {}
    for k in np.flatnonzero((has_few | has_zeros) & (levels.sizes > 1)).tolist():
        j, own = schema.continuous[k], levels.of_column(k)
        if j in schema.declared:
            continue
        if has_few[k]:
            suspects.setdefault("categorical", {})[j] = f"has only {levels.sizes[k]} values"
        elif word := _type_with_zeros(levels.values[own], levels.copies[own]):
            suspects.setdefault(word, {})[j] = f"is {zeros[k] / rows[k]:.0%} zeros"
    messages = [_message(schema, word, own) for word, own in suspects.items()]
    told = {j for own in suspects.values() for j in own}
    if piles := {j: ends for j, ends in _piles(schema, summary, rows).items() if j not in told}:
        messages.append(_pile_message(schema, piles))
    return [Note(DataWarning, message) for message in messages]


def _piles(schema: Schema, summary: DataSummary, rows: Array) -> dict[int, list[tuple[Any, float]]]:
    """The columns with a pile of equal cells at an end, and at each end its value and its share."""
    levels, piles = summary.levels, {}
    ends = np.array([levels.starts[:-1], levels.starts[1:] - 1])
    copies = levels.copies / summary.unit
    inner = copies.copy()
    inner[ends] = 0
    least = np.maximum(_PILE * levels.reduce(np.maximum, inner), _AT_AN_END * rows)
    is_pile = (copies[ends] >= np.maximum(least, _FEWEST_ZEROS)) & (levels.sizes > _FEW_VALUES)
    is_pile &= levels.gaps[ends - [[0], [1]]] < summary.spread  # values go right up to a limit
    values = schema.in_own_units(levels.values[ends])
    for k in np.flatnonzero(is_pile.any(axis=0)).tolist():
        j = schema.continuous[k]
        if not (j in schema.limits or (j in schema.declared and schema.words[j] == CONTINUOUS)):
            digits = 14 if j in schema.logs else 17  # the logarithm has cost the last ones
            piles[j] = [
                (float(f"{value:.{digits}g}") if is_end else None, is_end * count / rows[k])
                for value, count, is_end in zip(
                    values[:, k], copies[ends[:, k]], is_pile[:, k], strict=True
                )
            ]
    return piles


def _pile_message(schema: Schema, piles: dict[int, list[tuple[Any, float]]]) -> Message:
    shown = list(piles)[:_SHOWN_COLUMNS]
    clauses = [
        f"{schema.describe(j)} has {share:.0%} of its cells at its {end} value"
        for j in shown
        for (_, share), end in zip(piles[j], ("lowest", "highest"), strict=True)
        if share
    ]
    if more := len(piles) - len(shown):
        clauses.append(f"and {more} more are alike")
    limits = {schema.keys[j]: tuple(value for value, _ in piles[j]) for j in shown}
    remedy: list[Piece] = [
        "Such a pile can take over the groups. If it is at a limit of measurement, say so with ",
        Argument("limits", limits),
    ]
    return Message(", ".join(clauses), remedy, ". ")


def unidentified_classes(schema: Schema, n_parameters: int) -> list[Note]:
    """The warning that latent classes have more parameters than their cross table has cells."""
    sizes = [len(model.levels) for model in schema.other_models if isinstance(model, Categorical)]
    if len(sizes) < schema.n_columns or n_parameters < math.prod(sizes):
        return []
    message = (
        f"the classes are not identified: they have {n_parameters} parameters, and the rows can "
        f"take only {math.prod(sizes)} forms. Use fewer classes or more columns"
    )
    return [Note(DataWarning, message)]


def _type_with_zeros(values: Array, copies: Array) -> str | None:
    """Counts go on from 0 to 1, and the zeros of a rounded measurement do not stand out."""
    are_whole = (values % 1 == 0).all()
    if are_whole and values[0] == 0 and values[1] == 1 and copies[1] == copies[1:].max():
        return "count"
    if copies[values == 0] >= _PILE * copies[values != 0].max():
        return "zero-inflated"
    return "count" if are_whole and values[0] == 0 else None


def _message(schema: Schema, word: str, reasons: dict[int, str]) -> Message:
    shown = list(reasons)[:_SHOWN_COLUMNS]
    clauses = [f"{schema.describe(j)} {reasons[j]}" for j in shown]
    if more := len(reasons) - len(shown):
        clauses.append(f"and {more} more are alike")
    keys = [schema.keys[j] for j in shown]
    remedy: list[Piece] = ["Such a column can take over the groups if it is fitted as continuous. "]
    if word == "zero-inflated":
        remedy += ["If 0 stands for a value too low to measure, see ", Argument("limits"), ". "]
    remedy += ["Give it its type with ", Argument("column_types", dict.fromkeys(keys, word))]
    return Message(", ".join(clauses), remedy, ". ")
