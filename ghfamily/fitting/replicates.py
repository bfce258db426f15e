"""Fitting a model again, to rows that are resampled or simulated."""

import warnings
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from ghfamily.columns.schema import Schema
from ghfamily.common import Array, Seed, make_generator
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import OTHER_COLUMNS, Rows, without_other_cells
from ghfamily.data.screening import Screen
from ghfamily.density import rowwise
from ghfamily.density.parameters import Parameters
from ghfamily.em.result import FitResult
from ghfamily.exceptions import DegenerateFitWarning, FitError
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.processes import run_all
from ghfamily.fitting.record import Fit
from ghfamily.fitting.simulated_limits import censored_like
from ghfamily.fitting.solving import solve, start_for
from ghfamily.fitting.specification import Specification, check_integer
from ghfamily.fitting.starts import AtEstimate, Start

T = TypeVar("T")


@attrs.frozen(eq=False)
class Original:
    """A fitted model with its training rows, both on the columns that it reads.

    Cells that the fit set aside are missing in `matrix`. The mask `is_noise` (n,) marks the rows
    that such a cell has given to a noise component.
    """

    specification: Specification
    parameters: Parameters
    matrix: Matrix
    is_noise: Array

    @classmethod
    def of(cls, fit: Fit, matrix: Matrix) -> "Original":
        """Apply a fit's screen to the rows that it was given."""
        screen, model, rows = fit.result.screen, fit.result.parameters, matrix.rows()
        variances = fit.specification.added_variances(matrix)
        specification = attrs.evolve(
            fit.specification.with_factors(model.scales.n_factors).sized(len(model.laws)),
            reg_covar=variances if screen.kept is None else variances[screen.kept],
            verbose=False,
        )
        is_set_aside = np.isnan(Screen(screen.limits)(rows).values) != np.isnan(rows.values)
        is_noise = np.asarray(is_set_aside.any(axis=1) & specification.noise)
        read = matrix.with_rows(attrs.evolve(screen, drops_rows=specification.noise)(rows))
        names = screen.names_read(matrix.columns)
        return cls(specification, model, attrs.evolve(read, columns=names), is_noise)

    def fit_afresh(self, matrix: Matrix, rng: np.random.Generator) -> FitResult:
        """Fit other rows as the original ones were fitted.

        A start that was given belongs to the original rows, so the default search takes its place,
        unless it holds fixed values.
        """
        if self.specification.fixed:
            return self._fit(self.specification, matrix, None)
        return self._fit(self.specification.searching(), matrix, rng)

    def refit(self, matrix: Matrix, weights: Array | None = None) -> Parameters:
        """Fit other rows from the model, with the least shrinkage that keeps Σ and α regular."""
        specification = attrs.evolve(self.specification, shrinks_least=True)
        return self._fit(specification, matrix, None, weights).parameters

    def _fit(
        self,
        specification: Specification,
        matrix: Matrix,
        rng: np.random.Generator | None,
        weights: Array | None = None,
    ) -> FitResult:
        """Fit by a search that draws from `rng`, or without one, from the model itself."""
        prepared = PreparedData(matrix, specification, weights, screen=Screen())
        if rng is None:
            start: Start = AtEstimate(self.parameters.fitting_form(), repairs=False)
        else:
            start = start_for(specification, prepared, rng)
        solution = solve(specification, prepared, start)
        if solution.run.failure:
            raise FitError(solution.run.failure)
        return solution.result

    def resample(self, rng: np.random.Generator) -> tuple[Matrix, float]:
        """As many rows, drawn with replacement, and the share of them that `is_noise` marks."""
        chosen = rng.integers(self.is_noise.size, size=self.is_noise.size)
        return self.matrix.with_rows(self.matrix.rows(chosen)), self.is_noise[chosen].mean()


class Simulator(NamedTuple):
    """Draws rows from a model, and records them as the `original` rows were recorded.

    They get the same covariates, missing cells and limits, and each column's grid of `origins` and
    `steps`.
    """

    model: Parameters
    original: Matrix
    origins: Array
    steps: Array

    @classmethod
    def of(cls, model: Parameters, original: Original) -> "Simulator":
        """The grid is that of the original's ties."""
        ties = PreparedData(original.matrix, original.specification, screen=Screen()).ties
        middle = ties.levels.starts[:-1] + ties.levels.sizes // 2
        return cls(model, original.matrix, ties.levels.values[middle], ties.grid)

    def rounded(self, values: Array) -> Array:
        """The nearest points of the grid."""
        return self.origins + np.round((values - self.origins) / self.steps) * self.steps

    def on_grid(self, rows: Rows) -> Array:
        """Recorded values, rounded so that they tie with draws to the last bit. Limits stay."""
        return np.where(rows.sides(), rows.values, self.rounded(rows.values))

    def draw(self, rng: np.random.Generator) -> tuple[Matrix, float]:
        """Simulated rows, and the share of them that is set aside as noise, which is 0."""
        rows = rowwise.draw_rows(self.model, self.original.shape[0], self.original.auxiliary, rng)
        original, zero_cells = self.original, Schema.of(self.original).zero_cells
        was_missing = np.isnan(original.values)
        was_missing &= ~np.asarray(zero_cells(original.auxiliary, original.columns))
        is_absent = was_missing | zero_cells(rows.auxiliary, original.columns)
        values = np.where(is_absent, np.nan, self.rounded(rows.values))
        others_missing = np.isnan(original.auxiliary.get(OTHER_COLUMNS, 0.0))
        auxiliary = without_other_cells(rows.auxiliary, others_missing)
        drawn = censored_like(original.rows(), Rows(values, auxiliary=auxiliary), rows.values, rng)
        return original.with_rows(drawn), 0.0


def replicate(
    function: Callable[[np.random.Generator], T],
    count: int,
    n_jobs: int | None,
    random_state: Seed,
    verbose: int,
) -> tuple[list[T], dict[str, int]]:
    """The results of `count` calls with independent generators, and why how many of them failed."""
    count = check_integer("n_bootstrap", count, 2)
    seeds = make_generator(random_state).integers(2**63, size=count)
    results = run_all(_attempt, [(function, seed) for seed in seeds], n_jobs, verbose)
    failures = Counter(str(result) for result in results if isinstance(result, FitError))
    if failures:
        reasons = "; ".join(f"{reason} ({n} times)" for reason, n in failures.most_common(3))
        message = f"{failures.total()} of {count} replicates failed: {reasons}"
        if 2 * failures.total() >= count:
            raise FitError(message)
        advice = ". They are left out, so the result may understate the uncertainty"
        warnings.warn(message + advice, DegenerateFitWarning, stacklevel=3)
    return [result for result in results if not isinstance(result, FitError)], dict(failures)


def _attempt(function: Callable[[np.random.Generator], T], seed: int) -> T | FitError:
    try:
        return function(np.random.default_rng(seed))
    except ValueError as error:
        return FitError(str(error))
