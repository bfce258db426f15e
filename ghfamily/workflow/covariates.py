"""The columns that are covariates of a regression."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.tables.columns import Columns, NotNumeric
from ghfamily.workflow.labels import labels_of
from ghfamily.workflow.preparation import Prepared

FILE = "file"  # the covariate that is each input's name, unless a column is called so


def _is_file(source: Columns, name: str) -> bool:
    return name == FILE and FILE not in source.cells


@attrs.frozen
class Covariates:
    """These are a model's covariates, each of which has an entry in `is_text`.

    `experts` and `gating` are only known before a fit.
    """

    is_text: Mapping[str, bool] = attrs.field(factory=dict)
    experts: tuple[str, ...] = ()
    gating: tuple[str, ...] = ()

    @classmethod
    def named(
        cls, source: Columns, experts: Sequence[str], gating: Sequence[str], n_files: int
    ) -> "Covariates":
        """Find the covariates in the first file, which decides whether each is text."""
        experts = _find(source, experts)
        gating = _find(source, gating)
        names = experts + gating
        if FILE in names and _is_file(source, FILE) and n_files == 1:
            raise ValueError(f"{FILE!r} stands for the name of each file, and needs several files")
        return cls({name: _has_text(source, name) for name in names}, experts, gating)

    def read(self, source: Columns, sample: str) -> dict[str, Array]:
        """Return the covariates as the file has them, with no compensation or transformation."""
        return {
            name: _column(source, name, is_text, sample) for name, is_text in self.is_text.items()
        }


def with_covariates(prepared: Prepared, covariates: dict[str, Array]) -> Any:
    """Return the prepared rows, and then their cells of these whole columns and any sides."""
    inputs = prepared.X.copy(deep=False)
    rows = prepared.positions
    for name, column in covariates.items():
        inputs[name] = column[rows]
        if (is_missing := inputs[name].isna().to_numpy()).any():
            row = prepared.source.table.row_numbers[rows[is_missing.argmax()]]
            raise ValueError(f"row {row}, column {name!r}: a covariate cannot be missing")
    return inputs.assign(**prepared.sides) if prepared.sides else inputs


def _find(source: Columns, lists: Sequence[str]) -> tuple[str, ...]:
    names = source.split_names(lists)
    return tuple(name if _is_file(source, name) else source.find(name) for name in names)


def _column(source: Columns, name: str, is_text: bool, sample: str) -> Array:
    if _is_file(source, name):
        return np.array([sample] * len(source.table), object)
    column = source.find(name)
    return labels_of(source, column) if is_text else source.exact_values(column)


def _has_text(source: Columns, name: str) -> bool:
    if _is_file(source, name):
        return True
    try:
        source.numbers(name)
    except NotNumeric:
        return True
    return False
