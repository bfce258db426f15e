"""Uncertainty by the bootstrap: tests between nested fits, and standard errors."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from ghfamily.common import Array, Seed, make_generator
from ghfamily.data.design import Design
from ghfamily.data.inputs import Matrix, to_matrix
from ghfamily.data.rows import Auxiliary, Rows
from ghfamily.data.screening import Screen
from ghfamily.density import rowwise
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.base import parameters_of
from ghfamily.distributions.moments import component_means
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
from ghfamily.em.result import FitResult, with_all_columns
from ghfamily.em.scoring import Totals
from ghfamily.em.starts import adapted
from ghfamily.estimators.base import fit_of, totals_on
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor, matrix_of, regression_of, totals_of
from ghfamily.exceptions import DegenerateFitWarning, FitError
from ghfamily.families import Always, Embedding, embedding
from ghfamily.fitting.nested_families import embed
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.processes import run_all
from ghfamily.fitting.regression import Conditional
from ghfamily.fitting.specification import Specification, check_integer, check_number
from ghfamily.mixing.coordinates import free_parameters
from ghfamily.reports import Table, to_html
from ghfamily.search.order import matching_order
from ghfamily.search.search import search_for
from ghfamily.search.settings import N_STARTS

__all__ = ["BootstrapResult", "LikelihoodRatioResult", "bootstrap", "likelihood_ratio_test"]

T = TypeVar("T")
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
    null: GHMixture,
    alternative: GHMixture,
    X: Any,
    *,
    n_bootstrap: int = 199,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> LikelihoodRatioResult:
    """Test a fit against a larger one by the parametric bootstrap.

    The χ² limit does not hold where the null lies on the edge of the alternative, as it does for
    fewer components and for most special cases. So both are refitted to draws from the null.

    Parameters
    ----------
    null, alternative : GHMixture
        Both fitted to `X` without weights. The null has fewer components, a nested family, a
        nested structure, symmetry or a fixed shape.
    X : array_like of shape (n, p)
        Its missing cells are missing in every draw too, and draws are rounded as it is.
    n_bootstrap : int
    n_jobs, random_state, verbose
        As in `compare`.
    """
    values = _training_rows(X, null, alternative)
    convert = _check_nested(null, alternative)
    gain = totals_on(alternative, X).fair_log_likelihood - totals_on(null, X).fair_log_likelihood
    small, large = (_screened_specification(model, to_matrix(X)) for model in (null, alternative))
    replicate = partial(
        _ratio_replicate,
        fit_of(null).result.parameters,
        small,
        large,
        len(alternative.components_),
        convert,
        _Recording.of(values, small),
    )
    found = np.array(_replicate(replicate, n_bootstrap, n_jobs, random_state, verbose))
    statistic = max(2 * gain, 0.0)
    p_value = float((1 + (found >= statistic).sum()) / (1 + found.size))
    return LikelihoodRatioResult(statistic, p_value, found, n_bootstrap - found.size)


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
    level, design = check_number("level", level, 0.01, 0.9999), None
    if isinstance(model, GHRegressor):
        given, totals = matrix_of(model, X, y), totals_of(model, X, y)
        model, design = regression_of(model).mixture, regression_of(model).design
        _check_training_rows(model, totals)
    elif y is not None:
        raise ValueError("y has no use unless the model is a GHRegressor")
    else:
        _check_mixture(model, X)
        given = to_matrix(X)
    result, specification = fit_of(model).result, _screened_specification(model, given)
    rows = Rows(given.take())
    set_aside = np.isnan(Screen(result.screen.limits)(rows).values) != np.isnan(rows.values)
    is_outlying: Any = set_aside.any(axis=1) & specification.noise  # such a row is all noise
    values = np.where(is_outlying[:, None], np.nan, result.screen(rows).values)
    matrix = attrs.evolve(given, values=values, columns=None)
    sampler: _Sampler = partial(_resample, matrix, is_outlying)
    if parametric:
        source = _light_refit(matrix, specification, result.parameters).with_more_noise(
            is_outlying.mean()
        )
        sampler = partial(_redraw, source, _Recording.of(values, specification), matrix)
    estimate = partial(_estimates, screen=result.screen, design=design)
    replicate = partial(
        _estimate_replicate, result.parameters, specification, matrix, sampler, estimate
    )
    found = _replicate(replicate, n_bootstrap, n_jobs, random_state, verbose)
    estimates = estimate(result.parameters)
    stacked = {name: np.array([one[name] for one in found]) for name in estimates}
    # Weibull's positions, k/(B + 1), keep the level however few the replicates.
    tails = [(1 - level) / 2, (1 + level) / 2]
    with np.errstate(invalid="ignore"):  # a mean that does not exist has no standard error
        errors = {name: v.std(axis=0, ddof=1) for name, v in stacked.items()}
        intervals = {
            name: np.quantile(v, tails, axis=0, method="weibull") for name, v in stacked.items()
        }
    return BootstrapResult(estimates, errors, intervals, stacked, level, n_bootstrap - len(found))


def _training_rows(X: Any, *models: GHMixture) -> Array:
    for model in models:
        _check_mixture(model, X)
    return fit_of(models[0]).result.screen(Rows(to_matrix(X).take())).values


def _check_mixture(model: GHMixture, X: Any) -> None:
    if not isinstance(model, GHMixture):
        raise TypeError(f"expected a fitted GHMixture, got {type(model).__name__}")
    _check_training_rows(model, totals_on(model, X))


def _check_training_rows(model: GHMixture, totals: Totals) -> None:
    if model.degeneracy_:
        raise ValueError(f"the model is degenerate: {model.degeneracy_}")
    if not np.allclose(totals[:2], fit_of(model).result.totals[:2], rtol=1e-8):
        raise ValueError("X must be the data that the model was fitted to, without weights")


def _screened_specification(model: GHMixture, matrix: Matrix) -> Specification:
    """The model's options, for the columns that `_training_rows` leaves."""
    fit = fit_of(model)
    variances, kept = fit.specification.added_variances(matrix), fit.result.screen.kept
    specification = fit.specification.with_factors(fit.result.parameters.scales.n_factors)
    return attrs.evolve(specification, reg_covar=variances if kept is None else variances[kept])


def _check_nested(null: GHMixture, alternative: GHMixture) -> Embedding:
    """The map from the null's laws to the alternative's, or an error that names the fault."""
    small, large = fit_of(null).specification, fit_of(alternative).specification
    inner, outer = (o.family.start(null.n_features_in_) for o in (small, large))
    convert = embedding(small.family, large.family)
    held = {
        name: value
        for name, value in outer.parameters().items()
        if name not in free_parameters(outer)
    }
    if (
        type(inner) is type(outer)
        and free_parameters(inner).keys() <= free_parameters(outer).keys()
    ):
        if held.items() <= inner.parameters().items():
            convert = partial(attrs.evolve, fixed=outer.fixed)
    elif inner.support() == (1, 1) and convert is None:  # any law comes near the Gaussian
        convert = Always(outer)
    structures = [
        fit.specification.structure.with_factors(fit.result.parameters.scales.n_factors)
        for fit in (fit_of(null), fit_of(alternative))
    ]
    limits: list[Any] = [fit_of(model).result.screen.limits for model in (null, alternative)]
    faults = {
        "components": len(null.components_) > len(alternative.components_),
        "family": convert is None,
        "structure": not structures[1].contains(structures[0]),
        "noise": small.noise and not large.noise,
        "symmetry": large.symmetric and not small.symmetric,
        "number of parameters": null.n_parameters_ >= alternative.n_parameters_,
        "fixed parameters": bool(large.fixed),
        "regularization": small.regularized != large.regularized,
        "screen": not np.array_equal(limits[0], limits[1]),
    }
    if convert is None or any(faults.values()):
        which = " and ".join(name for name, fault in faults.items() if fault)
        raise ValueError(f"null is not nested in alternative: check their {which}")
    return convert


def _replicate(
    function: Callable[[np.random.Generator], T],
    count: int,
    n_jobs: int | None,
    random_state: Seed,
    verbose: int,
) -> list[T]:
    seeds = make_generator(random_state).integers(
        2**63, size=check_integer("n_bootstrap", count, 2)
    )
    results = run_all(_attempt, [(function, seed) for seed in seeds], n_jobs, verbose)
    failures: Sequence[FitError] = [r for r in results if isinstance(r, FitError)]
    if failures:
        message = f"{len(failures)} of {count} replicates failed; the first: {failures[0]}"
        if 2 * len(failures) >= count:
            raise FitError(message)
        warnings.warn(message, DegenerateFitWarning, stacklevel=3)
    return [r for r in results if not isinstance(r, FitError)]


def _attempt(function: Callable[[np.random.Generator], T], seed: int) -> T | FitError:
    try:
        return function(np.random.default_rng(seed))
    except ValueError as error:
        return FitError(str(error))


def _refit(
    rows: Array,
    specification: Specification,
    G: int,
    start: Parameters | None,
    rng: np.random.Generator,
) -> FitResult:
    """Fit from `start`, or from a search if there is none."""
    prepared = PreparedData(Matrix(rows), G, specification, screen=Screen())
    problem = prepared.problem(specification, G)
    if start is not None:
        return _finish(prepared, _climb(problem, start, specification))
    method = specification.init if specification.searches else "auto"
    n_starts = specification.n_starts if specification.searches else N_STARTS
    search = search_for(problem, method, n_starts, rng)
    return _finish(prepared, search.best(problem, specification.max_iter))


def _light_refit(rows: Matrix, specification: Specification, model: Parameters) -> Parameters:
    """Fit from the model, with the least pull on Σ and α that keeps them regular."""
    G = len(model.laws)
    prepared = PreparedData(rows, G, specification, screen=Screen())
    problem = prepared.problem(specification, G)
    problem = problem.replace(priors=problem.priors and attrs.evolve(problem.priors, is_light=True))
    return _finish(prepared, _climb(problem, model.fitting_form(), specification)).parameters


def _climb(problem: Problem, start: Parameters, specification: Specification) -> Run:
    return Run(problem, problem.begin(adapted(problem, start))).advance(specification.max_iter)


def _finish(prepared: PreparedData, run: Run) -> FitResult:
    if run.failure:
        raise FitError(run.failure)
    return prepared.result(run)


class _Recording(NamedTuple):
    """How rows were recorded: the missing cells (n, p), and each column's grid, (p,)."""

    missing: Array
    origins: Array
    steps: Array

    @classmethod
    def of(cls, values: Array, specification: Specification) -> "_Recording":
        ties = PreparedData(Matrix(values), 1, specification, screen=Screen()).ties
        middle = ties.levels.starts[:-1] + ties.levels.sizes // 2
        return cls(np.isnan(values), ties.levels.values[middle], ties.grid)

    def draw(self, model: Parameters, auxiliary: Auxiliary, rng: np.random.Generator) -> Matrix:
        """Rows from the model at the given covariates, recorded in the same way."""
        rows = rowwise.draw_rows(model, len(self.missing), auxiliary, rng)
        rounded = self.origins + np.round((rows.values - self.origins) / self.steps) * self.steps
        return Matrix(np.where(self.missing, np.nan, rounded), None, rows.auxiliary)


def _resample(rows: Matrix, is_outlying: Array, rng: np.random.Generator) -> tuple[Matrix, float]:
    chosen = rng.integers(len(is_outlying), size=len(is_outlying))
    resampled = rows.rows(chosen)
    return Matrix(resampled.values, None, resampled.auxiliary), is_outlying[chosen].mean()


def _redraw(
    model: Parameters, recording: _Recording, rows: Matrix, rng: np.random.Generator
) -> tuple[Matrix, float]:
    return recording.draw(model, rows.auxiliary, rng), 0.0


def _ratio_replicate(
    truth: Parameters,
    small: Specification,
    large: Specification,
    G: int,
    convert: Embedding,
    recording: _Recording,
    rng: np.random.Generator,
) -> float:
    rows = recording.draw(truth, {}, rng).values
    null = _refit(rows, small, len(truth.laws), truth.fitting_form(), rng)
    is_alike = len(truth.laws) == G and small.structure.n_factors == large.structure.n_factors
    start = embed(null.parameters, convert) if is_alike else None
    alternative = _refit(rows, large, G, start, rng)
    return max(2 * (alternative.totals.fair_log_likelihood - null.totals.fair_log_likelihood), 0.0)


def _estimate_replicate(
    model: Parameters,
    specification: Specification,
    given: Matrix,
    sampler: _Sampler,
    estimate: Callable[[Parameters], T],
    rng: np.random.Generator,
) -> T:
    rows, outlying_share = sampler(rng)
    fitted = _light_refit(rows, specification, model).with_more_noise(outlying_share)
    return estimate(fitted.reordered(matching_order(model, fitted, given.rows())))


def _estimates(fitted: Parameters, screen: Screen, design: Design | None) -> dict[str, Array]:
    model = parameters_of(with_all_columns(fitted, screen, None))
    found = {
        name: np.array([getattr(law, name) for law in model.laws])
        for name in free_parameters(model.laws[0])
    }
    for part in fitted.parts:
        found |= part.estimates()
    found["weights"] = fitted.shares
    shapes = {"skewness": model.skewness, "scales": model.scales.matrices}
    if design is None:
        return found | {"locations": model.locations, **shapes, "means": component_means(model)}
    lines = Conditional.with_all_columns(model, fitted.parts, screen).coefficients(design)
    if not design.gating.columns:
        del lines["gating_intercept"], lines["gating_coef"]
    return found | lines | shapes
