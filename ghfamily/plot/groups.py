"""A fitted estimator as the pictures see it: groups of components, and perhaps noise."""

from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import stats

from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.inputs import Matrix
from ghfamily.density.grouping import Grouping
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.estimators.base import (
    MixtureEstimator,
    fit_of,
    group_names,
    matrix_for,
)
from ghfamily.estimators.clustering import GHClustering, hierarchy_of
from ghfamily.estimators.regressor import GHRegressor
from ghfamily.fitting.prediction import Predictor
from ghfamily.parts.noise import NoiseComponent

Model: TypeAlias = MixtureEstimator | GHClustering

MOST_POINTS = 12_000
_DRAWN_CELLS = 2_000_000


@attrs.frozen(eq=False)
class Groups:
    """The K groups of a picture are a clustering's clusters, or else the components.

    `owners` (G,) has each component's group.

    `numbers` (K,) choose the groups' colours and tags. With a `noise_owner`, the rows of the noise
    belong to that group.
    """

    mixture: MixtureEstimator
    owners: Array
    names: list[str]
    numbers: Array = attrs.Factory(lambda self: np.arange(len(self.names)), takes_self=True)
    noise_name: str = "noise"
    noise_owner: int | None = None

    @classmethod
    def of(cls, model: Model) -> "Groups":
        """Return the groups of any fitted estimator."""
        if isinstance(model, GHRegressor):
            raise TypeError(
                "this picture has no place for a regressor's covariates; use plot.regression, or "
                "write_report"
            )
        if isinstance(model, GHClustering):
            level = hierarchy_of(model)
            return cls(model.mixture_, level.owners(), list(map(str, range(level.n_clusters))))
        return cls(model, np.arange(len(model.components_)), group_names(model))

    @property
    def schema(self) -> Schema:
        """The types of the model's columns."""
        return fit_of(self.mixture).result.schema

    def nonzero_weights(self, column: int) -> Array:
        """The components' weights (G,) among the rows that have a value in a continuous column."""
        weights, j = self.mixture.weights_, self.schema.continuous[column]
        if j not in self.schema.zero_inflated:
            return weights
        models: Any = self.mixture.column_models_[self.schema.keys[j]]
        nonzero = weights * [1 - model.zero_share for model in models]
        return nonzero * (weights.sum() / nonzero.sum())

    @property
    def weights(self) -> Array:
        """The groups' shares of all rows, shape (K,)."""
        return np.bincount(self.owners, self.mixture.weights_)

    @property
    def noise_weight(self) -> float:
        """The noise's share of all rows, which is 0 only if there is no noise component."""
        return fit_of(self.mixture).result.parameters.noise_weight

    @property
    def all_names(self) -> list[str]:
        """The name of each column of `probabilities`."""
        is_apart = self.noise_weight > 0 and self.noise_owner is None
        return self.names + [self.noise_name] * int(is_apart)

    def sample(self, X: Any, censored: Any, most: int = MOST_POINTS) -> Matrix:
        """At most so many rows of X, in memory."""
        matrix = matrix_for(self.mixture, X, censored)
        rows: Any = slice(None)
        if (n := matrix.shape[0]) > most:
            rows = np.sort(np.random.default_rng(0).choice(n, most, replace=False))
        return matrix.with_rows(matrix.rows(rows))

    def probabilities(self, matrix: Matrix) -> Array:
        """Return the groups' probabilities (n, K), and one more column for noise that is apart."""
        result = fit_of(self.mixture).result
        grouping = Grouping.of_clusters(self.owners, result.parameters)
        if self.noise_owner is not None:
            grouping = Grouping(
                np.append(self.owners, self.noise_owner), np.arange(len(self.names))
            )
        return Predictor(result, checked=True).probabilities(matrix, grouping)

    def marginals(self, columns: list[int]) -> list[MixtureDistribution]:
        """Each group's own distribution in some columns."""
        whole = self.mixture.distribution_.marginal(columns)
        members = (np.flatnonzero(self.owners == k) for k in range(len(self.names)))
        return [
            MixtureDistribution(
                whole.weights[own] / whole.weights[own].sum(), [whole.components[g] for g in own]
            )
            for own in members
        ]

    def noise_marginal(self, column: int) -> Any:
        """The noise in one column, without its thin tails, as a SciPy distribution; or None."""
        result = fit_of(self.mixture).result
        if not isinstance(noise := result.parts.noise, NoiseComponent):
            return None
        p, kept = result.n_columns, result.screen.kept
        read = list(range(p) if kept is None else kept)
        if column in read:
            edges = noise.box[:, read.index(column)]
        else:  # the other columns determine it, so the noise is not uniform there
            draws = noise.draw_values(max(_DRAWN_CELLS // p, 200), np.random.default_rng(0))
            levels = np.linspace(0.002, 0.998, 41)
            edges = np.quantile(result.screen.restore(draws)[:, column], levels)
        if not (np.diff(edges) > 0).all():
            return None
        return stats.rv_histogram((np.ones(edges.size - 1), edges), density=False)
