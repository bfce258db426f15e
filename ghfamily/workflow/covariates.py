"""The columns that are covariates of a regression."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.io.guesses import Guess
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

    def read(self, source: Columns, sample: str, may_be_missing: bool = False) -> dict[str, Array]:
        """Return the columns as the file has them, with no compensation or transformation."""
        columns = {}
        for name, is_text in self.is_text.items():
            if _is_file(source, name):
                columns[name] = np.array([sample] * len(source.table), object)
            elif is_text:
                columns[name] = (labels_of if may_be_missing else _levels)(
                    source, source.find(name)
                )
            else:
                columns[name] = source.exact_values(source.find(name))
        return columns


def with_covariates(prepared: Prepared, covariates: dict[str, Array]) -> Any:
    """Return the prepared rows, and then their cells of these whole columns and any sides."""
    inputs = prepared.X.copy(deep=False)
    rows = prepared.positions
    for name, column in covariates.items():
        inputs[name] = column[rows]
        if (is_missing := inputs[name].isna().to_numpy()).any():
            raise _missing(prepared.source, prepared.source.find(name), rows[is_missing.argmax()])
    return inputs.assign(**prepared.sides) if prepared.sides else inputs


def _missing(source: Columns, name: str, i: int) -> ValueError:
    complaint = "a covariate cannot be missing"
    if isinstance(source.cells[name], np.ndarray):  # its cells' spellings are not kept
        return ValueError(f"row {source.table.row_numbers[i]}, column {name!r}: {complaint}")
    return ValueError(source.about(name, i, f"is no value, and {complaint}"))


def _find(source: Columns, lists: Sequence[str]) -> tuple[str, ...]:
    names = source.split_names(lists)
    return tuple(name if _is_file(source, name) else source.find(name) for name in names)


def _levels(source: Columns, name: str) -> Array:
    """Return a column of text. Among codes of its own form, such as EU and LA, NA is one too."""
    labels, text = labels_of(source, name), np.array(source.text(name), object)
    is_doubtful = np.array([label is None for label in labels])
    spellings = set(text[is_doubtful])
    forms = {(len(cell), cell.isalpha() and cell.isupper()) for cell in set(text)}
    if len(spellings) != 1 or len(forms) != 1 or not forms.pop()[1]:
        return labels
    reason = f"{spellings.pop()!r} is written like the other levels"
    option = "remove those rows if it means that the value is missing"
    source.add_guess(
        Guess(reason, "it is one of them", option, source.table.row_numbers[is_doubtful], [name])
    )
    return text


def _has_text(source: Columns, name: str) -> bool:
    if _is_file(source, name):
        return True
    try:
        source.numbers(name)
    except NotNumeric:
        return True
    return False
