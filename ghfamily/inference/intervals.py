"""Standard errors and intervals, by the bootstrap."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import attrs
import numpy as np

from ghfamily.common import Array, Seed, import_extra
from ghfamily.data.design import Design
from ghfamily.data.inputs import Matrix
from ghfamily.data.screening import Screen
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.moments import component_means
from ghfamily.em.result import with_all_columns
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor, regression_of
from ghfamily.exceptions import DataWarning
from ghfamily.fitting.regression import Conditional
from ghfamily.fitting.replicates import Original, Simulator, replicate
from ghfamily.fitting.specification import check_number
from ghfamily.inference.models import Model, fit_behind, original_of, response_names
from ghfamily.messages import Note, warn
from ghfamily.mixing.coordinates import free_parameters
from ghfamily.reports import Table, to_html
from ghfamily.search.order import matching_order

_FEWEST_ROWS = 50  # of a component; docs/calibration.md has the coverage on both sides of it
T = TypeVar("T")
# Gives a replicate's rows, and the share of them in which a value was set aside.
_Sampler = Callable[[np.random.Generator], tuple[Matrix, float]]


@attrs.frozen(eq=False, repr=False)
class BootstrapResult:
    """The result of `bootstrap`. Print it for a table.

    The dictionaries have the keys "weights", "locations", "skewness", "scales" and "means", and
    one for each free parameter of the mixing law, such as "shape". A model with noise also has
    "noise_weight", which is one number for all components. A regressor has "intercept" and "coef"
    in place of "locations" and "means", and with gates "gating_intercept" and "gating_coef".
    As in a summary, the skewness and the scales are for Y scaled to a typical value of 1.

    Attributes
    ----------
    estimates, standard_errors : dict of ndarray of shape (G, ...)
    intervals : dict of ndarray of shape (2, G, ...)
        Lower and upper percentile limits.
    replicates : dict of ndarray of shape (n_bootstrap - n_failed, G, ...)
    level : float
    n_failed : int
    failures : dict
        The reasons for which replicates failed, each with their number.
    """

    estimates: dict[str, Array]
    standard_errors: dict[str, Array]
    intervals: dict[str, Array]
    replicates: dict[str, Array]
    level: float
    n_failed: int
    failures: dict[str, int] = attrs.field(factory=dict)
    _axes: dict[str, dict[str, list[str]]] = attrs.field(factory=dict)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each estimate.

        Its ``parameter``, ``component`` and ``column`` say which. ``term`` is the covariate of a
        coefficient, or the second column of an entry of Σ. The figures are in ``estimate``,
        ``standard_error``, ``lower`` and ``upper``.
        """
        records = []
        for name, index, figures in self._entries():
            names = dict.fromkeys(["column", "term"], None) | {
                axis: labels[k]
                for (axis, labels), k in zip(
                    self._axes.get(name, {}).items(), index[1:], strict=False
                )
            }
            records.append([name, index[0] if index else None, *names.values(), *figures])
        header = ["parameter", "component", "column", "term"]
        header += ["estimate", "standard_error", "lower", "upper"]
        frame = import_extra("pandas", "cli").DataFrame(records, columns=header)
        return frame.astype({"component": "Int64"})

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return to_html(self._table())

    def _entries(self) -> Iterator[tuple[str, tuple[int, ...], list[float]]]:
        """Each estimate's name and index, with its value, its standard error and its limits."""
        for name, estimate in self.estimates.items():
            arrays = (estimate, self.standard_errors[name], *self.intervals[name])
            for index in np.ndindex(estimate.shape):
                if name != "scales" or index[1] >= index[2]:
                    yield name, index, [float(array[index]) for array in arrays]

    def _table(self) -> Table:
        rows = [
            [f"{name}{list(index) or ''}", *(f"{figure:.4g}" for figure in figures)]
            for name, index, figures in self._entries()
        ]
        limits = [f"{50 + side * 50 * self.level:g}%" for side in (-1, 1)]
        return Table(["parameter", "estimate", "std. error", *limits], rows)


def bootstrap(
    model: GHMixture | GHRegressor,
    X: Any,
    y: Any = None,
    *,
    censored: Any = None,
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
    censored : array_like, optional
        As in the fit.
    n_bootstrap : int
    level : float
        The coverage of the intervals.
    parametric : bool
        Draw from the model, instead of resampling the rows.
    n_jobs, random_state, verbose
        As in `compare`.
    """
    level, original = check_number("level", level, 0.01, 0.9999), original_of(model, X, y, censored)
    warn(_too_few_rows(model))
    sampler: _Sampler = original.resample
    if parametric:
        source = original.refit(original.matrix).with_more_noise(original.is_noise.mean())
        sampler = Simulator.of(source, original).draw
    design = regression_of(model).design if isinstance(model, GHRegressor) else None
    estimate = partial(_estimates, screen=fit_behind(model).result.screen, design=design)
    function = partial(_estimates_of_a_draw, original, sampler, estimate)
    replicates, failures = replicate(function, n_bootstrap, n_jobs, random_state, verbose)
    estimates = estimate(original.parameters)
    stacked = {name: np.array([one[name] for one in replicates]) for name in estimates}
    # Weibull's positions, k/(B + 1), keep the level however few the replicates.
    tails = [(1 - level) / 2, (1 + level) / 2]
    with np.errstate(invalid="ignore"):  # a mean that does not exist has no standard error
        errors = {name: v.std(axis=0, ddof=1) for name, v in stacked.items()}
        intervals = {
            name: np.quantile(v, tails, axis=0, method="weibull") for name, v in stacked.items()
        }
    n_failed = sum(failures.values())
    return BootstrapResult(
        estimates, errors, intervals, stacked, level, n_failed, failures, _axes_of(model)
    )


def _too_few_rows(model: Model) -> list[Note]:
    """The warning that a component is too small for percentile intervals to hold their level."""
    result = fit_behind(model).result
    rows = result.parameters.shares * result.seen
    message = (
        f"component {rows.argmin()} has only {rows.min():.0f} rows. With fewer than "
        f"{_FEWEST_ROWS}, the intervals cover less often than their level says, those of Σ most"
    )
    return [Note(DataWarning, message)] * bool(rows.min() < _FEWEST_ROWS)


def _axes_of(model: Model) -> dict[str, dict[str, list[str]]]:
    """For each kind of estimate, the names along the axes that follow the component's."""
    by_column = {"column": response_names(model)}
    axes = dict.fromkeys(["locations", "skewness", "means", "intercept"], by_column)
    axes["scales"] = by_column | {"term": by_column["column"]}
    if isinstance(model, GHRegressor):
        axes["coef"] = by_column | {"term": model.coef_names_}
        axes["gating_coef"] = {"term": model.gating_names_}
    return axes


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
    at_typical_y = model.fitting_form()  # as in a summary, since the scale of Y is arbitrary
    estimates = {
        name: np.array([getattr(law, name) for law in model.laws])
        for name in free_parameters(model.laws[0])
    }
    for part in fitted.parts:
        estimates |= part.estimates()
    estimates["weights"] = fitted.shares
    shapes = {"skewness": at_typical_y.skewness, "scales": at_typical_y.scales.matrices}
    if design is None:
        return estimates | {"locations": model.locations, **shapes, "means": component_means(model)}
    conditional = Conditional(attrs.evolve(model, parts=fitted.parts.extended(screen)))
    coefficients = conditional.coefficients(design)
    if not design.gating.columns:
        del coefficients["gating_intercept"], coefficients["gating_coef"]
    return estimates | coefficients | shapes
