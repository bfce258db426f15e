"""Uncertainty by the bootstrap: tests between nested fits, and standard errors."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from ghfamily.common import Array, Seed
from ghfamily.data.design import Design
from ghfamily.data.inputs import Matrix
from ghfamily.data.screening import Screen
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.moments import component_means
from ghfamily.em.result import FitResult, with_all_columns
from ghfamily.estimators.base import fit_of, matrix_for
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor, matrix_of, regression_of
from ghfamily.families import Family, embedding
from ghfamily.fitting.prediction import Predictor
from ghfamily.fitting.record import Fit
from ghfamily.fitting.regression import Conditional
from ghfamily.fitting.replicates import Original, Simulator, replicate
from ghfamily.fitting.specification import check_number
from ghfamily.mixing.coordinates import free_parameters
from ghfamily.reports import Table, to_html
from ghfamily.search.order import matching_order

__all__ = ["BootstrapResult", "LikelihoodRatioResult", "bootstrap", "likelihood_ratio_test"]

T = TypeVar("T")
Model: TypeAlias = GHMixture | GHRegressor
# Gives a replicate's rows, and the share of them in which a value was set aside.
_Sampler = Callable[[np.random.Generator], tuple[Matrix, float]]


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
    """

    statistic: float
    p_value: float
    replicates: Array = attrs.field(repr=False)
    n_failed: int


@attrs.frozen(eq=False, repr=False)
class BootstrapResult:
    """The result of `bootstrap`. Print it for a table.

    The dictionaries have the keys "weights", "locations", "skewness", "scales" and "means", and
    one for each free parameter of the mixing law, such as "shape". A model with noise also has
    "noise_weight", which is one number for all components. A regressor has "intercept" and "coef"
    in place of "locations" and "means", and with gates "gating_intercept" and "gating_coef".

    Attributes
    ----------
    estimates, standard_errors : dict of ndarray of shape (G, ...)
    intervals : dict of ndarray of shape (2, G, ...)
        Lower and upper percentile limits.
    replicates : dict of ndarray of shape (n_bootstrap - n_failed, G, ...)
    level : float
    n_failed : int
    """

    estimates: dict[str, Array]
    standard_errors: dict[str, Array]
    intervals: dict[str, Array]
    replicates: dict[str, Array]
    level: float
    n_failed: int

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return to_html(self._table())

    def _table(self) -> Table:
        rows = []
        for name, estimate in self.estimates.items():
            columns = (estimate, self.standard_errors[name], *self.intervals[name])
            for index in np.ndindex(estimate.shape):
                if name != "scales" or index[1] >= index[2]:
                    rows.append(
                        [f"{name}{list(index) or ''}", *(f"{c[index]:.4g}" for c in columns)]
                    )
        limits = [f"{50 + side * 50 * self.level:g}%" for side in (-1, 1)]
        return Table(["parameter", "estimate", "std. error", *limits], rows)


def likelihood_ratio_test(
    null: Model,
    alternative: Model,
    X: Any,
    y: Any = None,
    *,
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
    n_bootstrap : int
    n_jobs, random_state, verbose
        As in `compare`.
    """
    if isinstance(null, GHRegressor) != isinstance(alternative, GHRegressor):
        raise TypeError(
            "null and alternative must both be regressors, or neither; for a null without "
            "covariates, use GHRegressor(experts=None)"
        )
    small, large = _original(null, X, y), _original(alternative, X, y)
    _check_nested(null, alternative)
    statistic = _statistic(_fit_of(null).result, _fit_of(alternative).result)
    function = partial(_statistic_of_a_draw, Simulator.of(small.parameters, small), small, large)
    replicates = np.array(replicate(function, n_bootstrap, n_jobs, random_state, verbose))
    p_value = float((1 + (replicates >= statistic).sum()) / (1 + replicates.size))
    return LikelihoodRatioResult(statistic, p_value, replicates, n_bootstrap - replicates.size)


def bootstrap(
    model: GHMixture | GHRegressor,
    X: Any,
    y: Any = None,
    *,
    n_bootstrap: int = 200,
    level: float = 0.95,
    parametric: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> BootstrapResult:
    """Standard errors and intervals for a fitted model.

    Each replicate starts at the model, and its components are matched to the model's by how
    alike they classify the rows. Replicates are fitted with minimal shrinkage, so that the
    intervals do not inherit the bias of the priors.

    Parameters
    ----------
    model : GHMixture or GHRegressor
        Fitted to `X` without weights.
    X : array_like of shape (n, p)
    y : array_like of shape (n,) or (n, q), for a regressor
    n_bootstrap : int
    level : float
        The coverage of the intervals.
    parametric : bool
        Draw from the model, instead of resampling the rows.
    n_jobs, random_state, verbose
        As in `compare`.
    """
    level, original = check_number("level", level, 0.01, 0.9999), _original(model, X, y)
    sampler: _Sampler = original.resample
    if parametric:
        source = original.refit(original.matrix).with_more_noise(original.is_noise.mean())
        sampler = Simulator.of(source, original).draw
    design = regression_of(model).design if isinstance(model, GHRegressor) else None
    estimate = partial(_estimates, screen=_fit_of(model).result.screen, design=design)
    function = partial(_estimates_of_a_draw, original, sampler, estimate)
    replicates = replicate(function, n_bootstrap, n_jobs, random_state, verbose)
    estimates = estimate(original.parameters)
    stacked = {name: np.array([one[name] for one in replicates]) for name in estimates}
    # Weibull's positions, k/(B + 1), keep the level however few the replicates.
    tails = [(1 - level) / 2, (1 + level) / 2]
    with np.errstate(invalid="ignore"):  # a mean that does not exist has no standard error
        errors = {name: v.std(axis=0, ddof=1) for name, v in stacked.items()}
        intervals = {
            name: np.quantile(v, tails, axis=0, method="weibull") for name, v in stacked.items()
        }
    return BootstrapResult(
        estimates, errors, intervals, stacked, level, n_bootstrap - len(replicates)
    )


def _fit_of(model: Model) -> Fit:
    """The fit of a mixture, or of a regressor's mixture of y."""
    return fit_of(regression_of(model).mixture if isinstance(model, GHRegressor) else model)


def _original(model: Model, X: Any, y: Any) -> Original:
    """The model with its training rows, or an error if they are other rows."""
    if isinstance(model, GHRegressor):
        matrix = matrix_of(model, X, y)
    elif not isinstance(model, GHMixture):
        raise TypeError(f"expected a fitted GHMixture or GHRegressor, got {type(model).__name__}")
    elif y is not None:
        raise ValueError("y has no use unless the model is a GHRegressor")
    else:
        matrix = matrix_for(model, X)
    fit = _fit_of(model)
    if fit.result.degeneracy:
        raise ValueError(f"the model is degenerate: {fit.result.degeneracy}")
    if not np.allclose(Predictor(fit.result).totals(matrix)[:2], fit.result.totals[:2], rtol=1e-8):
        raise ValueError("X must be the data that the model was fitted to, without weights")
    return Original.of(fit, matrix)


def _check_nested(null: Model, alternative: Model) -> None:
    """Refuse a null that is no special case of the alternative, and name the fault."""
    small, large = _fit_of(null).specification, _fit_of(alternative).specification
    inner, outer = _fit_of(null).result, _fit_of(alternative).result
    inner_structure = small.structure.with_factors(inner.parameters.scales.n_factors)
    outer_structure = large.structure.with_factors(outer.parameters.scales.n_factors)
    limits: list[Any] = [inner.screen.limits, outer.screen.limits]
    faults = {
        "components": null.n_components_ > alternative.n_components_,
        "family": not _has_nested_law(small.family, large.family, inner.n_columns),
        "structure": not outer_structure.contains(inner_structure),
        **{part.title: True for part in inner.parts if part.name not in outer.parts.by_name},
        "symmetry": large.symmetric and not small.symmetric,
        "number of parameters": null.n_parameters_ >= alternative.n_parameters_,
        "fixed parameters": bool(large.fixed),
        "regularization": small.regularized != large.regularized,
        "screen": not np.array_equal(limits[0], limits[1]),
    }
    if isinstance(null, GHRegressor) and isinstance(alternative, GHRegressor):
        designs = zip(
            Design._fields,
            regression_of(null).design,
            regression_of(alternative).design,
            strict=True,
        )
        faults |= {name: not set(few.columns) <= set(many.columns) for name, few, many in designs}
    if any(faults.values()):
        which = " and ".join(name for name, fault in faults.items() if fault)
        raise ValueError(f"null is not nested in alternative: check their {which}")


def _has_nested_law(small: Family, large: Family, p: int) -> bool:
    """Whether the laws of one family are special cases or limits of the other's."""
    inner, outer = small.start(p), large.start(p)
    if embedding(small, large) is not None:
        return True
    free = free_parameters(outer)
    if type(inner) is type(outer) and free_parameters(inner).keys() <= free.keys():
        held = {name: value for name, value in outer.parameters().items() if name not in free}
        return held.items() <= inner.parameters().items()
    return inner.support() == (1, 1)  # any law comes near the Gaussian


def _statistic(null: FitResult, alternative: FitResult) -> float:
    return max(2 * (alternative.totals.fair_log_likelihood - null.totals.fair_log_likelihood), 0.0)


def _statistic_of_a_draw(
    simulator: Simulator, null: Original, alternative: Original, rng: np.random.Generator
) -> float:
    """Both models are fitted as the observed ones were, each with its own covariates."""
    drawn = simulator.draw(rng)[0]
    with_more = attrs.evolve(alternative.matrix, values=drawn.values)
    return _statistic(null.fit_afresh(drawn, rng), alternative.fit_afresh(with_more, rng))


def _estimates_of_a_draw(
    original: Original,
    sampler: _Sampler,
    estimate: Callable[[Parameters], T],
    rng: np.random.Generator,
) -> T:
    rows, noise_share = sampler(rng)
    fitted = original.refit(rows).with_more_noise(noise_share)
    return estimate(
        fitted.reordered(matching_order(original.parameters, fitted, original.matrix.rows()))
    )


def _estimates(fitted: Parameters, screen: Screen, design: Design | None) -> dict[str, Array]:
    """The figures that get intervals, on all columns and in the units of the user's data."""
    model = with_all_columns(fitted, screen)
    estimates = {
        name: np.array([getattr(law, name) for law in model.laws])
        for name in free_parameters(model.laws[0])
    }
    for part in fitted.parts:
        estimates |= part.estimates()
    estimates["weights"] = fitted.shares
    shapes = {"skewness": model.skewness, "scales": model.scales.matrices}
    if design is None:
        return estimates | {"locations": model.locations, **shapes, "means": component_means(model)}
    conditional = Conditional(attrs.evolve(model, parts=fitted.parts.extended(screen)))
    coefficients = conditional.coefficients(design)
    if not design.gating.columns:
        del coefficients["gating_intercept"], coefficients["gating_coef"]
    return estimates | coefficients | shapes
