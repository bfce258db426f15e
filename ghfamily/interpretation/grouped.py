"""Any fitted estimator with its rows, in the one form that the interpretations read."""

from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.arrays import is_dask
from ghfamily.data.covariate_table import Table
from ghfamily.data.inputs import Matrix, checked_summary, to_weights
from ghfamily.data.labels import labelled_rows
from ghfamily.data.rows import Rows
from ghfamily.data.screening import Screen
from ghfamily.data.summary import usable
from ghfamily.density.grouping import Grouping
from ghfamily.em.result import FitResult
from ghfamily.estimators.base import MixtureEstimator, fit_of, grouping_of, matrix_for
from ghfamily.estimators.classifier import GHClassifier, own_classes
from ghfamily.estimators.clustering import GHClustering, hierarchy_of
from ghfamily.estimators.regressor import GHRegressor, matrix_of, regression_of
from ghfamily.fitting.prediction import Predictor
from ghfamily.fitting.record import Fit
from ghfamily.fitting.specification import count_workers
from ghfamily.interpretation.variables import FITTED, Variable, covariates_of, variables_of


def mixture_behind(model: Any) -> MixtureEstimator:
    """The fitted mixture of a clustering or of a regressor's responses, or the model itself."""
    if isinstance(model, GHRegressor):
        return regression_of(model).mixture
    if isinstance(model, GHClustering):
        hierarchy_of(model)
        return model.mixture_
    if not isinstance(model, MixtureEstimator):
        raise TypeError(f"model must be one of ghfamily's estimators, got {type(model).__name__}")
    fit_of(model)
    return model


def _classes(model: GHClassifier, y: Any, n_rows: int) -> Array:
    labels, is_known = labelled_rows(y, n_rows, model.unlabelled, own_classes(model))
    places = {label: k for k, label in enumerate(model.classes_.tolist())}
    if unknown := set(labels.tolist()) - places.keys():
        raise ValueError(f"y has the label {unknown.pop()!r}, which is no class of the model")
    classes = np.full(n_rows, -1)
    classes[is_known] = [places[label] for label in labels.tolist()]
    return classes


@attrs.frozen(eq=False, slots=False)
class GroupedRows:
    """n rows in memory, with their `weights` (n,), under a model with K groups.

    A noise component is the last group. A regressor's rows are its responses, and its X is in
    `covariates`. A classifier's `classes` (n,) are the positions of the rows' known groups, or -1.
    """

    model: Any
    matrix: Matrix
    weights: Array
    covariates: Table | None = None
    classes: Array | None = None

    @classmethod
    def of(
        cls, model: Any, X: Any, y: Any = None, censored: Any = None, sample_weight: Any = None
    ) -> Self:
        """Convert and check the arguments that the interpretations share."""
        mixture, covariates = mixture_behind(model), None
        X, y = (own.compute() if is_dask(own) else own for own in (X, y))
        if isinstance(model, GHRegressor):
            if y is None:
                raise ValueError("a GHRegressor's groups depend on its responses; pass them as y=")
            matrix, covariates = matrix_of(model, X, y, censored), Table.of(X)
        elif y is not None and not isinstance(model, GHClassifier):
            raise ValueError("y has no use unless the model is a GHRegressor or a GHClassifier")
        else:
            matrix = matrix_for(mixture, X, censored)
        weights = to_weights(sample_weight, matrix)
        if not checked_summary(matrix.dataset(1, 1, weights), matrix).n_usable:
            raise ValueError("no row has both an observed cell and a positive weight")
        rows, schema = matrix.rows(), fit_of(mixture).result.schema
        matrix = attrs.evolve(
            matrix.with_rows(rows), columns=schema.continuous_names, schema=schema
        )
        weights = attrs.evolve(rows, weights=weights).weights_or_ones()
        has_labels = isinstance(model, GHClassifier) and y is not None
        return cls(
            model,
            matrix,
            weights,
            covariates,
            _classes(model, y, len(rows)) if has_labels else None,
        )

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def fit(self) -> Fit:
        return fit_of(mixture_behind(self.model))

    @property
    def result(self) -> FitResult:
        return self.fit.result

    @property
    def schema(self) -> Schema:
        return self.result.schema

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the table's columns."""
        if self.covariates is None or self.schema.names:
            return self.schema.labels
        q = self.schema.n_columns
        return ("y",) if q == 1 else tuple(f"y{j}" for j in range(q))

    @cached_property
    def grouping(self) -> Grouping:
        has_own = isinstance(self.model, GHClustering)
        return grouping_of(self.model if has_own else mixture_behind(self.model))

    @property
    def n_clusters(self) -> int:
        """The number of groups without the noise."""
        return self.grouping.labels.size - self.result.parts.noise.n_groups

    @property
    def predictor(self) -> Predictor:
        return Predictor(self.result, count_workers(self.model.n_jobs), checked=True)

    @cached_property
    def probabilities(self) -> Array:
        """Each row's probability for each group, shape (n, K). A labelled row is in its class."""
        shares = self.predictor.probabilities(self.matrix, self.grouping)
        if self.classes is not None:
            is_known = self.classes >= 0
            shares[is_known] = np.eye(shares.shape[1])[self.classes[is_known]]
        return shares

    @cached_property
    def rows(self) -> Rows:
        """The rows with their weights. A cell that the fit would set aside is missing."""
        rows = Rows(self.matrix.values, self.weights, auxiliary=self.matrix.auxiliary)
        return Screen(self.result.screen.limits)(rows)

    @cached_property
    def variables(self) -> list[Variable]:
        """The table's columns in the user's units, and then any covariates."""
        fitted = list(variables_of(self.schema, self.rows, self.names, FITTED))
        if self.covariates is None:
            return fitted
        return [*fitted, *covariates_of(self.model, self.covariates)]

    @cached_property
    def are_its_rows(self) -> bool:
        """Whether the model was fitted to about as many rows as these."""
        return bool(np.isclose(self.result.seen, self.weights @ usable(self.rows), rtol=0.02))

    def take(self, index: Array) -> Self:
        """Some of the rows."""
        covariates = self.covariates and self.covariates._replace(
            columns=[column[index] for column in self.covariates.columns]
        )
        matrix = self.matrix.with_rows(self.matrix.rows(index))
        classes = None if self.classes is None else self.classes[index]
        return type(self)(self.model, matrix, self.weights[index], covariates, classes)

    def sample_index(self, most: int) -> Array:
        """The positions of at most so many rows with weight, which are the same in every call."""
        (used,) = np.nonzero(self.weights)
        if used.size <= most:
            return used
        return np.sort(np.random.default_rng(0).choice(used, most, replace=False))

    def sample(self, most: int) -> Self:
        """Those rows."""
        return self.take(self.sample_index(most))
