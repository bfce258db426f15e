"""--covariates and --gating: their columns, and a regressor that takes rows as the commands do."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from ghfamily.cli.labels import labels_of
from ghfamily.cli.options import Given
from ghfamily.cli.preparation import Prepared
from ghfamily.common import Array
from ghfamily.density.rowwise import labels_from
from ghfamily.estimators.regressor import GHRegressor, regression_of
from ghfamily.io.tables.columns import Columns, NotNumeric

FILE = "file"  # the covariate that is each input's name, unless a column is called so


def _is_file(source: Columns, name: str) -> bool:
    return name == FILE and FILE not in source.cells


@attrs.frozen
class Covariates:
    """`is_text` has every covariate. `experts` and `gating` are only known before a fit."""

    is_text: Mapping[str, bool] = attrs.field(factory=dict)
    experts: tuple[str, ...] = ()
    gating: tuple[str, ...] = ()

    @classmethod
    def from_options(cls, source: Columns, given: Given) -> "Covariates":
        """The first file decides which are text."""

        def find(lists: list[str]) -> Iterator[str]:
            for name in source.split_names(lists):
                yield name if _is_file(source, name) else source.find(name)

        experts, gating = (tuple(find(given.get(name, []))) for name in ("covariates", "gating"))
        if FILE in experts + gating and _is_file(source, FILE) and len(given["file"]) == 1:
            raise ValueError(f"the covariate {FILE!r} needs several files")
        return cls({name: _has_text(source, name) for name in experts + gating}, experts, gating)

    def read(self, source: Columns, sample: str) -> dict[str, Array]:
        """As the file has them, with no compensation or transformation."""
        return {
            name: np.array([sample] * len(source.table), object)
            if _is_file(source, name)
            else (labels_of if is_text else Columns.values)(source, source.find(name))
            for name, is_text in self.is_text.items()
        }


def with_covariates(prepared: Prepared, covariates: dict[str, Array]) -> Any:
    """The prepared rows, and then their cells of these whole columns."""
    inputs, rows = prepared.X.copy(deep=False), prepared.positions
    for name, column in covariates.items():
        inputs[name] = column[rows]
        if (is_missing := inputs[name].isna().to_numpy()).any():
            row = prepared.source.table.row_numbers[rows[is_missing.argmax()]]
            raise ValueError(f"row {row}, column {name!r}: a covariate cannot be missing")
    return inputs


def _has_text(source: Columns, name: str) -> bool:
    if _is_file(source, name):
        return True
    try:
        source.numbers(name)
    except NotNumeric:
        return True
    return False


class Regression:
    """A regressor whose methods take one frame of responses and covariates, as a mixture's do.

    What concerns no rows is the regressor's. `at_mean` is its mixture at the mean covariates.
    """

    def __init__(self, regressor: GHRegressor) -> None:
        self.regressor, self.at_mean = regressor, regression_of(regressor).mixture
        if not all(hasattr(part, "feature_names_in_") for part in (regressor, self.at_mean)):
            raise ValueError("the command needs a regressor whose X and y had column names")
        self.feature_names_in_ = self.at_mean.feature_names_in_
        self.components_ = self.at_mean.components_

    def __getattr__(self, name: str) -> Any:
        return getattr(self.regressor, name)

    @property
    def covariates(self) -> Covariates:
        """Those that the model uses."""
        names, design = self.regressor.feature_names_in_, regression_of(self.regressor).design
        return Covariates({names[j]: own is not None for j, own in design.levels.items()})

    def split(self, rows: Any) -> tuple[Any, Any]:
        """X and y. A column of X that the model does not use may be absent."""
        X = rows.reindex(columns=self.regressor.feature_names_in_)
        return X, rows[list(self.feature_names_in_)]

    def predict_proba(self, rows: Any) -> Array:
        """Given the responses too, shape (n, G), and a last column for any noise."""
        with _without_row_numbers():
            return self.regressor.predict_proba(*self.split(rows))

    def predict(self, rows: Any) -> Array:
        """The likeliest component, or `NOISE`, shape (n,)."""
        return labels_from(self.predict_proba(rows), len(self.components_))

    def outlier_scores(self, rows: Any) -> Array:
        """Shape (n,)."""
        return self.regressor.outlier_scores(*self.split(rows))

    def coefficients(self) -> dict[str, Any]:
        """For programs."""
        names = ("coef_names", "coef", "intercept", "gating_names", "gating_coef")
        return {name: getattr(self.regressor, name + "_") for name in (*names, "gating_intercept")}


def at_mean_covariates(model: Any) -> Any:
    """A regression's mixture, and any other model itself."""
    return model.at_mean if isinstance(model, Regression) else model


@contextmanager
def _without_row_numbers() -> Iterator[None]:
    """They count the rows of one block."""
    try:
        yield
    except ValueError as error:
        raise ValueError(re.sub(r"^in row \d+ of X, ", "", str(error))) from None
