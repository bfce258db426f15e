"""The likelihood ratio test between nested fits, by the parametric bootstrap."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array, Seed, import_extra
from ghfamily.data.rows import OUTCOMES
from ghfamily.em.result import FitResult
from ghfamily.estimators.regressor import GHRegressor
from ghfamily.fitting.replicates import Original, Simulator, replicate
from ghfamily.inference.models import Model, fit_behind, nesting_faults, original_of


@attrs.frozen(eq=False)
class LikelihoodRatioResult:
    """The result of `likelihood_ratio_test`.

    Attributes
    ----------
    statistic : float
        Twice the alternative's gain in log-likelihood.
    p_value : float
        (1 + replicates at least as large) / (1 + replicates).
    replicates : ndarray of shape (n_bootstrap - n_failed,)
    n_failed : int
    failures : dict
        The reasons for which replicates failed, each with their number.
    """

    statistic: float
    p_value: float
    replicates: Array = attrs.field(repr=False)
    n_failed: int
    failures: dict[str, int] = attrs.field(factory=dict, repr=False)

    def to_frame(self) -> Any:
        """The statistic, the p-value and `n_failed`, as one row of a pandas DataFrame."""
        row = {"statistic": self.statistic, "p_value": self.p_value, "n_failed": self.n_failed}
        return import_extra("pandas", "cli").DataFrame([row])


def likelihood_ratio_test(
    null: Model,
    alternative: Model,
    X: Any,
    y: Any = None,
    *,
    censored: Any = None,
    n_bootstrap: int = 199,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> LikelihoodRatioResult:
    """Test a fit against a larger one by the parametric bootstrap.

    The χ² limit does not hold where the null lies on the edge of the alternative, as it does for
    fewer components and for most special cases. So both are fitted to draws from the null, by the
    same search as they were fitted to the data.

    Parameters
    ----------
    null, alternative : GHMixture or GHRegressor
        Both fitted to `X` without weights. The null has fewer components, a nested family, a
        nested structure, fewer covariates, symmetry or a fixed shape.
    X : array_like of shape (n, p)
        Its missing cells are missing in every draw too, and draws are rounded as it is.
    y : array_like of shape (n,) or (n, q), for regressors
        Then it is y that is drawn, at the covariates X.
    censored : array_like, optional
        As in the fit. Draws are censored at the same limits.
    n_bootstrap : int
    n_jobs, random_state, verbose
        As in `compare`.
    """
    if isinstance(null, GHRegressor) != isinstance(alternative, GHRegressor):
        raise TypeError(
            "null and alternative must both be regressors, or neither; for a null without "
            "covariates, use GHRegressor(experts=None)"
        )
    small, large = original_of(null, X, y, censored), original_of(alternative, X, y, censored)
    if faults := nesting_faults(null, alternative):
        raise ValueError(f"null is not nested in alternative: check their {' and '.join(faults)}")
    statistic = _statistic(fit_behind(null).result, fit_behind(alternative).result)
    function = partial(_statistic_of_a_draw, Simulator.of(small.parameters, small), small, large)
    statistics, failures = replicate(function, n_bootstrap, n_jobs, random_state, verbose)
    replicates = np.array(statistics)
    p_value = float((1 + (replicates >= statistic).sum()) / (1 + replicates.size))
    return LikelihoodRatioResult(statistic, p_value, replicates, sum(failures.values()), failures)


def _statistic(null: FitResult, alternative: FitResult) -> float:
    return max(2 * (alternative.totals.fair_log_likelihood - null.totals.fair_log_likelihood), 0.0)


def _statistic_of_a_draw(
    simulator: Simulator, null: Original, alternative: Original, rng: np.random.Generator
) -> float:
    """Both models are fitted as the observed ones were, each with its own covariates."""
    drawn = simulator.draw(rng)[0]
    outcomes = {name: own for name, own in drawn.auxiliary.items() if name in OUTCOMES}
    auxiliary = {**alternative.matrix.auxiliary, **outcomes}
    with_more = attrs.evolve(alternative.matrix, values=drawn.values, auxiliary=auxiliary)
    return _statistic(null.fit_afresh(drawn, rng), alternative.fit_afresh(with_more, rng))
