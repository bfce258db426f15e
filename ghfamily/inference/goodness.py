"""Whether a model describes its rows at all, by the parametric bootstrap.

The rows are compared with draws from the model in several *aspects*, each of which is one number
for each row. docs/algorithm.md has the statistic.
"""

from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy import special

from ghfamily.common import Array, Seed, import_extra, make_generator
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import OTHER_COLUMNS, Rows
from ghfamily.data.summary import usable
from ghfamily.density import rowwise
from ghfamily.density.censored_integrals import FOR_FITS
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.fitting.regression import Conditional
from ghfamily.fitting.replicates import Original, Simulator, replicate
from ghfamily.inference.models import Model, fit_behind, original_of, response_names
from ghfamily.reports import Printed, Table

# The probabilities at which distribution functions are compared. They lie closer in the tails.
LEVELS = special.ndtr(np.linspace(-2.6, 2.6, 53))
_LEAST_DRAWS, _LEAST_SAMPLES = 5000, 2  # that stand for the model: rows, and samples of all n rows
_AXES_AT_EACH_END = 3  # the principal axes that are looked at: the longest and the shortest
_SHOWN_ASPECTS = 10


@attrs.frozen(eq=False, repr=False)
class GoodnessOfFitResult(Printed):
    """The result of `goodness_of_fit`. Print it for a table, or give it to `plot.goodness_of_fit`.

    Attributes
    ----------
    statistic : float
        The largest of the `distances`.
    p_value : float
        (1 + replicates at least as large) / (1 + replicates). A small one rejects the model.
    replicates : ndarray of shape (n_bootstrap - n_failed,)
    aspects : list of str
        The k things that were compared: each column, some principal axes, and the log density.
    distances : ndarray of shape (k,)
        Each aspect's Anderson-Darling distance from the model, over its mean in all samples.
    levels : ndarray of shape (m,)
        Probabilities.
    deviations : ndarray of shape (k, m)
        How many more rows lie below the model's quantiles at those levels than should, in standard
        errors.
    band : float
        In 95% of the replicates, no deviation is larger than this.
    n_failed : int
    failures : dict
        The reasons for which replicates failed, each with their number.
    """

    statistic: float
    p_value: float
    replicates: Array
    aspects: list[str]
    distances: Array
    levels: Array
    deviations: Array
    band: float
    n_failed: int
    failures: dict[str, int]

    def to_frame(self) -> Any:
        """A pandas DataFrame with each ``aspect``, ``distance`` and ``p_value``, the worst first.

        The p-values allow for the number of aspects, so the least is that of the whole test.
        """
        columns = ["aspect", "distance", "p_value"]
        return import_extra("pandas", "cli").DataFrame(self._records(), columns=columns)

    def _records(self) -> list[tuple[str, float, float]]:
        return [
            (
                self.aspects[k],
                float(self.distances[k]),
                _p_value(self.distances[k], self.replicates),
            )
            for k in np.argsort(-self.distances, kind="stable")
        ]

    def _parts(self) -> tuple[str, Table]:
        caption = (
            f"Goodness of fit: p = {self.p_value:.3g}, from {self.replicates.size} replicates. A "
            "small value rejects the model.\nA distance of 1 is usual where the model is true."
        )
        rows = [[name, f"{d:.2f}", f"{p:.3g}"] for name, d, p in self._records()[:_SHOWN_ASPECTS]]
        return caption, Table(["aspect", "distance", "p-value"], rows)


def goodness_of_fit(
    model: Model,
    X: Any,
    y: Any = None,
    *,
    censored: Any = None,
    n_bootstrap: int = 199,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> GoodnessOfFitResult:
    """Test whether the rows could have come from a fitted model.

    It compares the rows with the model in each column, along some principal axes, and in their log
    density. Samples from the model are then fitted as the rows were, to see how large a distance
    chance gives. For a regressor, the columns are the residuals.

    Parameters
    ----------
    model : GHMixture or GHRegressor
        Fitted to `X` without weights.
    X, y, censored, n_bootstrap, n_jobs, random_state, verbose
        As in `likelihood_ratio_test`.

    Returns
    -------
    GoodnessOfFitResult
    """
    original, rng = original_of(model, X, y, censored), make_generator(random_state)
    simulator = Simulator.of(original.parameters, original)
    on_grid = attrs.evolve(original.matrix, values=simulator.on_grid(original.matrix.rows()))
    observed = _excesses(simulator, on_grid, rng)
    function = partial(_excesses_of_a_draw, simulator, original)
    replicates, failures = replicate(function, n_bootstrap, n_jobs, rng, verbose)

    # The observed sample is scaled with the replicates, so that all of them stay exchangeable.
    excesses = np.array([observed, *replicates])
    distances = (excesses**2 / (LEVELS * (1 - LEVELS))) @ np.gradient(LEVELS)
    distances /= distances.mean(axis=0) + 1e-300
    statistics = distances.max(axis=1)
    # The floor of one row keeps a deviation finite where ties leave the replicates no spread.
    errors = np.hypot(excesses[1:].std(axis=0), 1 / original.matrix.shape[0])
    deviations = (excesses - excesses[1:].mean(axis=0)) / errors
    return GoodnessOfFitResult(
        statistic=float(statistics[0]),
        p_value=_p_value(statistics[0], statistics[1:]),
        replicates=statistics[1:],
        aspects=_aspect_names(model),
        distances=distances[0],
        levels=LEVELS.copy(),
        deviations=deviations[0],
        band=float(np.quantile(np.abs(deviations[1:]).max(axis=(1, 2)), 0.95)),
        n_failed=sum(failures.values()),
        failures=failures,
    )


def _p_value(statistic: float, replicates: Array) -> float:
    return float((1 + (replicates >= statistic).sum()) / (1 + replicates.size))


def _aspect_names(model: Model) -> list[str]:
    result = fit_behind(model).result
    schema, continuous = result.schema, result.screen.names_read(tuple(response_names(model)))
    others = [schema.labels[j] + " (zeros)" * (j in schema.zero_inflated) for j in schema.models]
    names = [*(continuous or ()), *others]
    axes = [f"principal axis {k + 1}" for k in _axis_numbers(len(names))]
    return [*names, *axes, "log density"]


def _axis_numbers(p: int) -> list[int]:
    """The principal axes that are compared, counted from the longest."""
    return [k for k in range(p) if p > 1 and min(k, p - 1 - k) < _AXES_AT_EACH_END]


def _excesses_of_a_draw(
    simulator: Simulator, original: Original, rng: np.random.Generator
) -> Array:
    drawn = simulator.draw(rng)[0]
    refitted = original.fit_afresh(drawn, rng).parameters
    return _excesses(simulator._replace(model=refitted), drawn, rng)


def _excesses(simulator: Simulator, matrix: Matrix, rng: np.random.Generator) -> Array:
    """For each aspect and level: the rows' share below the model's quantile, less the model's."""
    model, n = simulator.model, matrix.shape[0]
    n_samples = max(-(-_LEAST_DRAWS // n), _LEAST_SAMPLES)
    rows = Rows.join([matrix.rows(), *(simulator.draw(rng)[0].rows() for _ in range(n_samples))])
    residuals = compared_columns(model, rows)
    data = matrix.with_rows(rows).dataset(len(model.laws))
    evaluator = Evaluator(model, effort=FOR_FITS)
    log_density = data.map_rows(partial(rowwise.log_density, evaluator), np.empty(0))
    aspects = np.c_[residuals, _principal_scores(residuals, residuals[n:]), log_density]
    aspects[~usable(rows)] = np.nan
    return np.array([_excess(aspect[:n], aspect[n:]) for aspect in aspects.T])


def compared_columns(model: Parameters, rows: Rows) -> Array:
    """The residuals of the continuous columns, and then the cells of the others."""
    others = rows.auxiliary.get(OTHER_COLUMNS, np.empty((len(rows), 0)))
    return np.c_[residuals_of(model, rows), others]


def residuals_of(model: Parameters, rows: Rows) -> Array:
    """The values, less the mean of what any covariates add to them, shape (n, p)."""
    conditional = Conditional(model)
    weights = np.exp(conditional.log_weights(rows))
    return rows.values - np.einsum("gn,gpn->np", weights, conditional.shifts(rows))


def _principal_scores(values: Array, draws: Array) -> Array:
    """The values along principal axes of the standardized draws. A missing cell counts as 0."""
    low, centre, high = np.nanquantile(draws, [0.1, 0.5, 0.9], axis=0)
    spread = np.where(high > low, high - low, 1.0)
    # Far draws are pulled in, or in a heavy tail a few of them would decide the axes.
    clipped = np.nan_to_num((draws - centre) / spread).clip(-3, 3)
    axes = np.linalg.eigh(np.atleast_2d(np.cov(clipped.T)))[1][:, ::-1]
    axes = axes[:, _axis_numbers(len(axes))]
    axes *= np.where(np.arange(1, len(axes) + 1) @ axes < 0, -1, 1)  # the same sign in each sample
    return np.nan_to_num((values - centre) / spread) @ axes


def _excess(values: Array, draws: Array) -> Array:
    values, draws = (np.sort(own[~np.isnan(own)]) for own in (values, draws))
    quantiles = draws[(LEVELS * draws.size).astype(int)]
    # With ties, more than the level's share of the draws can lie at or below a quantile.
    ours, theirs = (own.searchsorted(quantiles, "right") / own.size for own in (values, draws))
    return ours - theirs
