"""Vuong's test of which of two models that are not nested lies closer to the truth."""

import math
import warnings
from typing import Any

import attrs
import numpy as np
from scipy import special

from ghfamily.common import Array, import_extra
from ghfamily.data.inputs import Matrix
from ghfamily.data.screening import Screen
from ghfamily.data.summary import usable
from ghfamily.estimators.regressor import GHRegressor
from ghfamily.fitting.column_variants import check_comparable
from ghfamily.fitting.prediction import Predictor
from ghfamily.inference.models import Model, fit_behind, nesting_faults, rows_for, was_fitted_to

# Differences in log density below this are within what the fits' tolerance leaves open.
_NO_DIFFERENCE = 1e-6


@attrs.frozen
class VuongResult:
    """The result of `vuong_test`.

    Attributes
    ----------
    statistic : float
        Standard normal if the models are equally good. A positive one favours the first.
    p_value : float
        Two-sided.
    difference, standard_error : float
        The first model's lead in expected log-likelihood for each row, and its standard error.
    """

    statistic: float
    p_value: float
    difference: float
    standard_error: float

    def to_frame(self) -> Any:
        """The four figures, as one row of a pandas DataFrame."""
        return import_extra("pandas", "cli").DataFrame([attrs.asdict(self)])


def vuong_test(
    first: Model, second: Model, X: Any, y: Any = None, *, censored: Any = None
) -> VuongResult:
    """Test whether one of two models describes the data better than the other.

    Neither needs to be true, and they need not be nested: VG* and the skew-t are an example. The
    statistic is the mean difference of the rows' log densities, over its standard error (Vuong,
    1989). On the training rows, each model is first charged one for each parameter, as by AIC.

    Parameters
    ----------
    first, second : GHMixture or GHRegressor
        Fitted to the same rows, without weights.
    X : array_like of shape (n, p)
        Those rows, or rows that neither model has seen. On new rows the models may be nested.
    y : array_like of shape (n,) or (n, q), for regressors
    censored : array_like, optional
        As in `GHMixture.fit`.

    Returns
    -------
    VuongResult
    """
    models = first, second
    if isinstance(first, GHRegressor) != isinstance(second, GHRegressor):
        raise TypeError("first and second must both be regressors, or neither")
    matrices = [rows_for(model, X, y, censored) for model in models]
    has_seen = [was_fitted_to(*pair) for pair in zip(models, matrices, strict=True)]
    if has_seen[0] != has_seen[1]:
        raise ValueError(
            f"only {'first' if has_seen[0] else 'second'} was fitted to X without weights, which "
            "would favour it; fit both to X, or give rows that neither has seen"
        )
    if has_seen[0] and not (nesting_faults(first, second) and nesting_faults(second, first)):
        message = (
            "one model is a special case of the other, so the p-value does not hold on their "
            "training rows; use likelihood_ratio_test"
        )
        warnings.warn(message, stacklevel=2)

    differences = _differences(models, matrices)
    charge = (first.n_parameters_ - second.n_parameters_) / differences.size if has_seen[0] else 0.0
    difference, spread = float(differences.mean() - charge), float(differences.std())
    error = spread / math.sqrt(differences.size)
    statistic = difference / error if spread > _NO_DIFFERENCE else 0.0
    return VuongResult(statistic, float(2 * special.ndtr(-abs(statistic))), difference, error)


def _differences(models: tuple[Model, Model], matrices: list[Matrix]) -> Array:
    """The first model's log density less the second's, for each row that has a cell to read."""
    results = [fit_behind(model).result for model in models]
    check_comparable(results[0].schema, results[1].schema, "vuong_test")
    if results[0].schema.limits != results[1].schema.limits:
        raise ValueError("the models have different limits, so they do not describe the same data")
    kept: list[Any] = [result.screen.kept for result in results]
    if not np.array_equal(*kept):
        raise ValueError(
            "the models leave out different redundant columns, so their densities cannot be "
            "compared; drop those columns from the data"
        )
    # A value that either has set aside would decide the test alone.
    both = [matrix.rows() for matrix in matrices]
    screened = [Screen(r.screen.limits)(rows).values for r, rows in zip(results, both, strict=True)]
    is_absent = np.isnan(screened).any(axis=0)
    both = [attrs.evolve(rows, values=np.where(is_absent, np.nan, rows.values)) for rows in both]
    is_read = usable(both[0])
    if is_read.sum() < 2:
        raise ValueError("the test needs at least two rows with an observed cell")
    densities = [
        Predictor(result, checked=True).log_density(matrix.with_rows(rows))
        for result, matrix, rows in zip(results, matrices, both, strict=True)
    ]
    if (is_extreme := is_read & ~np.isfinite(densities).all(axis=0)).any():
        raise ValueError(f"row {is_extreme.argmax()} has a density of 0 or infinity under a model")
    return (densities[0] - densities[1])[is_read]
