"""What a fitted model says about each row. Every estimator predicts through this."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.arrays import is_dask
from ghfamily.data.dataset import Dataset
from ghfamily.data.inputs import Matrix, check_lazily, checked_summary
from ghfamily.data.rows import Block
from ghfamily.data.screening import Screen
from ghfamily.data.threads import computing
from ghfamily.density import rowwise
from ghfamily.density.censored_integrals import FOR_MEANS
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.grouping import Grouping
from ghfamily.distributions.outliers import OutlierScorer
from ghfamily.em.result import FitResult
from ghfamily.em.scoring import Totals


@attrs.frozen(eq=False)
class Predictor:
    """A fitted model, applied to rows that have its columns. Dask's rows give a lazy result.

    Rows that are `checked` are known to have no infinite value, which saves a pass over them.
    """

    result: FitResult
    n_threads: int = 1
    checked: bool = False

    def log_density(self, matrix: Matrix) -> Array:
        """The log density of the values as they are, however outlying, shape (n,)."""
        function = partial(rowwise.log_density, Evaluator(self.result.parameters))
        return self._map(matrix, self._columns_only, function, np.empty(0))

    def outlier_scores(self, matrix: Matrix, only_rare: bool = False) -> Array:
        """The scores of `OutlierScorer`, shape (n,)."""
        if not self.result.n_columns:
            raise ValueError("outlier_scores needs a continuous column; see score_samples")
        scorer = OutlierScorer(self.result.parameters, only_rare)
        return self._map(matrix, self._columns_only, scorer, np.empty(0))

    def probabilities(self, matrix: Matrix, grouping: Grouping | None = None) -> Array:
        """Each group's probability, shape (n, K). By default the groups are the components."""
        grouping = grouping or Grouping.of_components(self.result.parameters)
        function = partial(_probabilities, Evaluator(self.result.parameters), grouping)
        like = np.empty((0, grouping.labels.size))
        return self._map(matrix, self.result.screen_to_classify, function, like)

    def labels(self, matrix: Matrix, grouping: Grouping | None = None) -> Array:
        """The label of each row's likeliest group, shape (n,)."""
        grouping = grouping or Grouping.of_components(self.result.parameters)
        function = partial(_labels, Evaluator(self.result.parameters), grouping)
        return self._map(matrix, self.result.screen_to_classify, function, grouping.labels[:0])

    def factor_scores(self, matrix: Matrix) -> Array:
        """The expected factors of each row in its likeliest component, shape (n, q)."""
        if not (q := self.result.parameters.scales.n_factors):
            raise ValueError("factor_scores needs a covariance_type with factors, such as 'factor'")
        function = partial(
            rowwise.factor_scores, Evaluator(self.result.parameters, effort=FOR_MEANS)
        )
        return self._map(matrix, self.result.screen_to_classify, function, np.empty((0, q)))

    def imputed(self, matrix: Matrix) -> Array:
        """The rows (n, p), with each missing or censored cell replaced by its conditional mean."""
        result = self.result
        model = result.parameters if result.screen.kept is None else result.on_all_columns
        function = partial(
            rowwise.imputed, Evaluator(model, effort=FOR_MEANS), Screen(result.screen.limits)
        )
        return self._map(matrix, Screen(), function, np.empty((0, matrix.shape[1])))

    def totals(self, matrix: Matrix, weights: Any = None) -> Totals:
        """The sums behind the score and the criteria."""
        with computing():
            return self.result.totals_on(self.dataset(matrix, weights))

    def dataset(self, matrix: Matrix, weights: Any = None, lazy: bool = False) -> Dataset:
        """The rows, checked. If `lazy`, Dask's are checked only as they are computed."""
        self.result.parts.check_columns(matrix.auxiliary)
        data = matrix.dataset(len(self.result.parameters.laws), self.n_threads, weights)
        if lazy and is_dask(matrix.values):
            return data.with_blocking(
                prepare=partial(check_lazily, matrix.name, matrix.describe_columns())
            )
        if not self.checked:
            checked_summary(data, matrix)
        return data

    @property
    def _columns_only(self) -> Screen:
        return attrs.evolve(self.result.screen, limits=None)

    def _map(
        self, matrix: Matrix, screen: Screen, function: Callable[[Block], Array], like: Array
    ) -> Array:
        with computing():
            return self.dataset(matrix, lazy=True).screened(screen).map_rows(function, like)


def _probabilities(evaluator: Evaluator, grouping: Grouping, block: Block) -> Array:
    return grouping.summed(rowwise.all_probabilities(evaluator, block))


def _labels(evaluator: Evaluator, grouping: Grouping, block: Block) -> Array:
    return grouping.labels[_probabilities(evaluator, grouping, block).argmax(axis=1)]
