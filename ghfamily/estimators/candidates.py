"""Fitting the candidates of a comparison."""

import math
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.columns.learning import to_typed_matrix
from ghfamily.columns.limits import censored_matrix
from ghfamily.columns.schema import CONTINUOUS, Schema
from ghfamily.data.arrays import is_dask
from ghfamily.data.dask_table import to_table
from ghfamily.data.inputs import Matrix, to_weights
from ghfamily.data.threads import computing
from ghfamily.em.result import FitResult
from ghfamily.estimators.base import adopt, argument_names, specification_of
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor, adopt_regression
from ghfamily.fitting.column_variants import common_screens
from ghfamily.fitting.group_score import group_score
from ghfamily.fitting.nested_families import fit_families, plan_searches
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.processes import run_all
from ghfamily.fitting.regression_data import RegressionData
from ghfamily.fitting.specification import Specification
from ghfamily.messages import Note
from ghfamily.parts.composition import NO_PARTS


@attrs.frozen
class Candidate:
    """One row of a comparison. A figure that was not computed is NaN.

    Attributes
    ----------
    family, covariance_type : str
    n_components, n_parameters : int
    log_likelihood : float
        As the criteria use it: without outlying cells read as missing, and smoothed at ties.
    bic, icl, aic : float
        Lower is better.
    cv_log_likelihood : float
        Held out, per row, if the criterion was "cv". Higher is better.
    converged : bool
    reason : str or None
        Why the candidate failed or is degenerate. If there is one, it cannot win.
    model : GHMixture, GHRegressor or None
    n_factors : int
        0 under a structure that has none.
    noise : bool
    entropy : float
        1 if every row's cluster is certain, as in `GHMixture.entropy`.
    evidence, effective_parameters : float
        As `GHMixture.evidence_`, for which higher is better, and `GHMixture.effective_parameters_`.
    group_score : float
        What ``n_components="auto"`` maximizes, as in `Selection`.
    column_types : str
        The columns that are not continuous, each with its type, as in "sex: categorical".
    """

    family: str
    n_components: int
    covariance_type: str
    n_parameters: int
    log_likelihood: float = math.nan
    bic: float = math.nan
    icl: float = math.nan
    aic: float = math.nan
    cv_log_likelihood: float = math.nan
    converged: bool = False
    reason: str | None = None
    model: Any = attrs.field(default=None, repr=False, eq=False)
    n_factors: int = 0
    noise: bool = False
    entropy: float = math.nan
    evidence: float = math.nan
    effective_parameters: float = math.nan
    group_score: float = math.nan
    column_types: str = ""


class Variant(NamedTuple):
    """The rows under one value of ``column_types``. `covariates` are ``experts`` and ``gating``."""

    column_types: Any
    matrix: Matrix
    weights: Any
    regression: RegressionData | None
    covariates: tuple[Any, Any]

    @classmethod
    def of(
        cls,
        X: Any,
        y: Any,
        sample_weight: Any,
        covariates: tuple[Any, Any],
        column_types: Any,
        limits: Any,
        censored: Any,
        n_components: int,
    ) -> "Variant":
        if y is None:
            matrix = to_typed_matrix(X, column_types, sample_weight, limits=limits)
            matrix = censored_matrix(matrix, Schema.of(matrix), censored, X)
            return cls(column_types, matrix, to_weights(sample_weight, matrix), None, covariates)
        data = RegressionData.of(
            to_table(X),
            y,
            sample_weight,
            covariates,
            column_types,
            limits=limits,
            censored=censored,
            n_components=n_components,
        )
        return cls(column_types, data.matrix, data.weights, data, covariates)

    @property
    def schema(self) -> Schema:
        return Schema.of(self.matrix)

    def notes(self) -> list[Note]:
        return [] if self.regression is None else self.regression.notes()


def prepared_alike(tables: list[Variant], strictest: Specification) -> list[PreparedData]:
    """Each table's rows, screened so that the same cells are left in all."""
    with computing():
        each = [PreparedData(table.matrix, strictest, table.weights) for table in tables]
        screens = common_screens([own.schema for own in each], [own.screen for own in each])
        return [
            own
            if np.array_equal(screen.limits, own.screen.limits)  # type: ignore[arg-type]
            else PreparedData(table.matrix, strictest, table.weights, screen=screen)
            for table, own, screen in zip(tables, each, screens, strict=True)
        ]


class Scan(NamedTuple):
    """How a grid of models is fitted. `held_out` has a mask of the rows of each fold."""

    strictest: Specification
    counts: list[int]
    held_out: list[Any]
    seed: int
    may_stop_early: bool
    n_jobs: int | None
    verbose: int

    def candidates(
        self, table: Variant, grid: list[list[GHMixture]], first: PreparedData
    ) -> list[Candidate]:
        """A row for each model of the grid."""
        matrix, counts, n_jobs = table.matrix, self.counts, self.n_jobs
        settings = [[specification_of(model) for model in models] for models in grid]
        given = 1.0 if table.weights is None else table.weights
        spaces = {}
        with computing():
            for has_noise in {setting[0].noise for setting in settings}:  # it takes whole rows
                alike = attrs.evolve(self.strictest, noise=has_noise)
                space_of = partial(PreparedData, matrix, alike, screen=first.screen)
                whole = first if has_noise == self.strictest.noise else space_of(table.weights)
                spaces[has_noise] = [whole, *(space_of(given * ~fold) for fold in self.held_out)]
        # Dask's chunks belong to this process's client, and its workers do the arithmetic.
        in_threads = is_dask(matrix.values)
        scans = [
            (space, setting)
            for setting in settings[: len(settings) // len(counts)]
            for space in spaces[setting[0].noise]
        ]
        plans = [(space, setting[0], counts, self.seed) for space, setting in scans]
        searches = run_all(plan_searches, plans, n_jobs, 0, in_threads=in_threads)
        tasks = [
            (*scan, own[k], self.may_stop_early)
            for k in range(len(counts))
            for scan, own in zip(scans, searches, strict=True)
        ]
        results = iter(run_all(fit_families, tasks, n_jobs, self.verbose, len(grid[0]), in_threads))

        tests = [matrix.dataset(max(counts), 1, given * fold) for fold in self.held_out]
        rows = []
        for models in grid:
            by_family = zip(*[next(results) for _ in range(1 + len(tests))], strict=True)
            for model, (fit, *folds) in zip(models, by_family, strict=True):
                row = _candidate(model, fit, spaces[model.noise][0])
                rows.append(_cross_validate(row, folds, tests))
        if table.regression is None:
            return rows
        return [_as_regressor(row, table.regression, *table.covariates) for row in rows]


def _candidate(model: GHMixture, fit: FitResult | str, prepared: PreparedData) -> Candidate:
    options, G = specification_of(model), int(model.n_components)
    q = options.structure.n_factors if isinstance(fit, str) else fit.parameters.scales.n_factors
    parts = NO_PARTS.completed(prepared.parts, np.full(G, 1 / G))
    k = options.n_parameters(G, prepared.summary.centre.size, q) + parts.n_parameters()
    row = Candidate(
        options.family.name, G, model.covariance_type, k, n_factors=q or 0, noise=options.noise
    )
    types = (f"{key}: {word}" for key, word in prepared.schema.types.items() if word != CONTINUOUS)
    row = attrs.evolve(row, column_types=", ".join(types))
    if isinstance(fit, str):
        return attrs.evolve(row, reason=fit)
    adopt(model, fit)
    return attrs.evolve(
        row,
        log_likelihood=fit.totals.fair_log_likelihood,
        bic=fit.totals.bic(k),
        icl=fit.totals.icl(k),
        aic=fit.totals.aic(k),
        entropy=fit.totals.crispness,
        evidence=model.evidence_,
        effective_parameters=model.effective_parameters_,
        group_score=group_score(fit),
        converged=fit.converged,
        reason=fit.degeneracy and f"degenerate: {fit.degeneracy}",
        model=model,
    )


def _as_regressor(row: Candidate, data: RegressionData, experts: Any, gating: Any) -> Candidate:
    """The row, with the regressor in the place of its mixture of y."""
    if row.model is None:
        return row
    shared = set(argument_names(GHRegressor)) & set(argument_names(GHMixture))
    arguments = {name: getattr(row.model, name) for name in shared}
    regressor = GHRegressor(experts=experts, gating=gating, **arguments)
    adopt_regression(regressor, row.model, data)
    return attrs.evolve(row, model=regressor)


def _cross_validate(row: Candidate, fits: list[FitResult | str], tests: list[Any]) -> Candidate:
    if not tests or row.model is None:
        return row
    log_likelihood = weight = 0.0
    for k, (fit, test) in enumerate(zip(fits, tests, strict=True)):
        if isinstance(fit, str):
            return attrs.evolve(row, reason=row.reason or f"fold {k} {fit}")
        with computing():
            totals = fit.totals_on(test)
        log_likelihood, weight = log_likelihood + totals.fair_log_likelihood, weight + totals.weight
    return attrs.evolve(row, cv_log_likelihood=log_likelihood / weight)
