"""Which family, how many groups, which structure."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Seed, import_extra, make_generator
from ghfamily.covariance import get_structure
from ghfamily.data.arrays import is_dask
from ghfamily.data.dask_table import to_table
from ghfamily.data.inputs import to_matrix, to_weights
from ghfamily.data.threads import computing
from ghfamily.em.result import FitResult
from ghfamily.estimators.base import adopt, argument_names, fit_of, specification_of
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor, adopt_regression
from ghfamily.estimators.scorers import labelled_scorer
from ghfamily.exceptions import FitError
from ghfamily.fitting.group_score import definition, doubts, group_score, long_heading
from ghfamily.fitting.nested_families import fit_families, plan_searches
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.processes import run_all
from ghfamily.fitting.regression_data import RegressionData
from ghfamily.fitting.specification import check_integer
from ghfamily.fitting.tried import Selection
from ghfamily.messages import warn
from ghfamily.mixing import MixingDistribution
from ghfamily.parts.composition import NO_PARTS
from ghfamily.reports import Table, to_html

__all__ = ["Candidate", "Comparison", "Selection", "compare", "labelled_scorer"]

DEFAULT_FAMILIES = ("vg", "gh", "skew-t", "sal", "gaussian")
# criterion -> its field of Candidate, its heading, and the sign that makes lower better
CRITERIA = {
    "evidence": ("evidence", "log evidence", -1),
    "groups": ("group_score", "group score", -1),
    "bic": ("bic", "BIC", 1),
    "icl": ("icl", "ICL", 1),
    "aic": ("aic", "AIC", 1),
    "cv": ("cv_log_likelihood", "held-out log-likelihood per row", -1),
}
_SHARED_OPTIONS = (
    "symmetric",
    "regularization",
    "screen",
    "reg_covar",
    "init",
    "n_init",
    "max_iter",
    "tol",
    "accelerate",
)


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


@attrs.frozen(repr=False)
class Comparison:
    """The result of `compare`. Print it for a table.

    Attributes
    ----------
    rows : tuple of Candidate
        Best first; those with a `reason` come last.
    criterion : str
    evidence_heading : str
        What tables call the rows' `evidence`: "evidence", or without priors "-BIC/2".
    """

    rows: tuple[Candidate, ...]
    criterion: str
    evidence_heading: str = "evidence"

    @property
    def criterion_heading(self) -> str:
        """The criterion, in words."""
        is_evidence = self.criterion == "evidence"
        return long_heading(self.evidence_heading) if is_evidence else CRITERIA[self.criterion][1]

    @property
    def best(self) -> GHMixture | GHRegressor:
        """The winning model, fitted to all rows."""
        first = self.rows[0]
        if first.reason is not None or first.model is None:
            raise FitError(f"no candidate gave a sound fit; the first: {first.reason}")
        return first.model

    def to_records(self) -> list[dict[str, Any]]:
        """The rows as dictionaries, without their models."""
        return [attrs.asdict(row, filter=lambda f, _: f.name != "model") for row in self.rows]

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame."""
        return import_extra("pandas", "cli").DataFrame(self.to_records())

    def __repr__(self) -> str:
        return "\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return to_html(*self._parts())

    def _parts(self) -> tuple[str, Table]:
        header = [
            "family",
            "G",
            "structure",
            "parameters",
            "effective",
            "log-lik",
            self.evidence_heading,
        ]
        header += ["BIC", "ICL", "AIC", "entropy"]
        header += ["held-out"] * (self.criterion == "cv")
        header += ["group score"] * (self.criterion == "groups")
        lines = []
        for r in self.rows:
            cells = [f"{r.effective_parameters:.0f}"]
            cells += [
                f"{value:.1f}" for value in (r.log_likelihood, r.evidence, r.bic, r.icl, r.aic)
            ]
            cells += [f"{r.entropy:.3f}"]
            cells += [f"{r.cv_log_likelihood:.4f}"] * (self.criterion == "cv")
            cells += [f"{r.group_score:.1f}"] * (self.criterion == "groups")
            note = r.reason or ("" if r.converged else "not converged")
            structure = r.covariance_type + f" q={r.n_factors}" * bool(r.n_factors)
            names = [
                r.family + " + noise" * r.noise,
                str(r.n_components),
                structure,
                str(r.n_parameters),
            ]
            lines.append([*names, *(cell.replace("nan", "-") for cell in cells), note])
        caption = (
            f"Ranked by {self.criterion_heading}, best first. For BIC, ICL and AIC lower is "
            "better; for the others, higher."
        )
        remarks = [definition(self.evidence_heading)] * (
            self.criterion == "groups"
        ) + self._doubts()
        return "\n".join([caption, *remarks]), Table([*header, ""], lines, left=(0, 2, len(header)))

    def _doubts(self) -> list[str]:
        """Remarks on the number of groups, from the best model of each number of components."""
        best = {row.n_components: row for row in reversed(self.rows) if row.reason is None}
        evidence = np.array([row.evidence for row in best.values()])
        scores = np.array([row.group_score for row in best.values()])
        return doubts(np.array(list(best)), evidence, scores)


def compare(
    X: Any,
    families: Iterable[str | MixingDistribution] | str = DEFAULT_FAMILIES,
    n_components: Iterable[int] | int = range(1, 6),
    covariance_types: Iterable[str] | str = ("full",),
    criterion: str | None = None,
    *,
    y: Any = None,
    experts: Any = "all",
    gating: Any = None,
    n_factors: Iterable[int | str] | int | str = "auto",
    noise: Iterable[bool] | bool = False,
    cv: int | None = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
    **options: Any,
) -> Comparison:
    """Fit every combination of family, number of components and structure, and rank them.

    Families share their starts, and each also starts from the fits of its special cases.

    Parameters
    ----------
    X : array_like of shape (n, p)
    families, n_components, covariance_types : sequences, or single values
        As in `GHMixture`.
    criterion : {"evidence", "groups", "bic", "icl", "aic", "cv"}, optional
        By default `GHMixture.evidence_`, or BIC under ``regularization=None``. "groups" is the
        rule of ``n_components="auto"``, and "cv" the cross-validated log-likelihood.
    y : array_like of shape (n,) or (n, q), optional
        Compare regressions of y on the covariates X. Each model is then a `GHRegressor`.
    experts, gating
        As in `GHRegressor`.
    n_factors : sequence of int, or a single value, default: "auto"
        For the structures that have factors. With fewer rows than columns, rank them by "cv".
    noise : bool, or a sequence of them, default: False
        ``(False, True)`` ranks the models with and without a noise component.
    cv : int, default: 5
        The number of folds for that criterion.
    sample_weight : array_like of shape (n,), optional
    n_jobs : int, optional
        The number of processes, or for Dask data of threads. It does not change the result.
    random_state : int, Generator or RandomState, optional
    verbose : int, default: 0
        If not 0, show a progress bar.
    **options
        `GHMixture`'s symmetric, regularization, screen, reg_covar, init (by name), n_init,
        max_iter, tol and accelerate.

    Returns
    -------
    Comparison
    """
    if criterion is None:
        criterion = "bic" if options.get("regularization", "auto") is None else "evidence"
    if criterion not in CRITERIA:
        raise ValueError(f"criterion must be one of {', '.join(CRITERIA)}, got {criterion!r}")
    if cv is not None and criterion != "cv":
        raise ValueError(f"cv={cv} has no use unless criterion='cv'")
    if unknown := sorted(set(options) - set(_SHARED_OPTIONS)):
        raise TypeError(f"compare() does not take {', '.join(unknown)}")
    if not isinstance(options.get("init", ""), str):
        raise ValueError("init must name a method: one array cannot start every candidate")
    if y is None and (gating is not None or not (isinstance(experts, str) and experts == "all")):
        raise ValueError("experts and gating have no use without y")
    counts = [check_integer("n_components", G, 1) for G in _listed("n_components", n_components)]
    kinds = _listed("families", families)
    grid = [
        [GHMixture(G, f, noise=b, random_state=random_state, **s, **options) for f in kinds]
        for G, s, b in product(
            counts, _structures(covariance_types, n_factors), _listed("noise", noise)
        )
    ]
    settings = [[specification_of(model) for model in models] for models in grid]

    if y is None:
        regression, matrix = None, to_matrix(X)
        weights = to_weights(sample_weight, matrix)
    else:
        regression = RegressionData.of(to_table(X), y, sample_weight, (experts, gating))
        matrix, weights = regression.matrix, regression.weights
    rng = make_generator(random_state)
    seed = int(rng.integers(2**63))
    held_out = _folds(matrix.shape[0], 5 if cv is None else cv, rng) if criterion == "cv" else []
    given = 1.0 if weights is None else weights
    # All must be likelihoods of the same columns, so the most demanding structure screens them.
    strictest = max((setting[0] for setting in settings), key=lambda o: o.structure.is_dense)
    strictest = strictest.sized(max(counts))
    with computing():
        first, spaces = PreparedData(matrix, strictest, weights), {}
        for has_noise in {setting[0].noise for setting in settings}:  # it takes whole rows
            alike = attrs.evolve(strictest, noise=has_noise)
            space_of = partial(PreparedData, matrix, alike, screen=first.screen)
            whole = first if has_noise == strictest.noise else space_of(weights)
            spaces[has_noise] = [whole, *(space_of(given * ~fold) for fold in held_out)]
    # Dask's chunks belong to this process's client, and its workers do the arithmetic.
    in_threads = is_dask(matrix.values)
    scans = [
        (space, setting)
        for setting in settings[: len(settings) // len(counts)]
        for space in spaces[setting[0].noise]
    ]
    plans = [(space, setting[0], counts, seed) for space, setting in scans]
    searches = run_all(plan_searches, plans, n_jobs, 0, in_threads=in_threads)
    tasks = [
        (*scan, own[k], "tol" not in options)
        for k in range(len(counts))
        for scan, own in zip(scans, searches, strict=True)
    ]
    results = iter(run_all(fit_families, tasks, n_jobs, verbose, len(kinds), in_threads))
    tests = [matrix.dataset(max(counts), 1, given * fold) for fold in held_out]

    rows = []
    for models in grid:
        by_family = zip(*[next(results) for _ in range(1 + len(tests))], strict=True)
        for model, (fit, *folds) in zip(models, by_family, strict=True):
            row = _candidate(model, fit, spaces[model.noise][0])
            rows.append(_cross_validate(row, folds, tests))
    field, _, sign = CRITERIA[criterion]
    rows.sort(
        key=lambda r: (r.reason is not None, np.nan_to_num(sign * getattr(r, field), nan=1e308))
    )
    winner = rows[0].model if rows[0].reason is None else None
    notes = first.notes + ([] if winner is None else fit_of(winner).result.notes(winner.tol))
    if regression is not None:
        rows = [_as_regressor(row, regression, experts, gating) for row in rows]
        notes = regression.notes() + notes
    warn(notes)
    return Comparison(tuple(rows), criterion, strictest.evidence_heading)


def _listed(name: str, values: Any) -> list[Any]:
    many = isinstance(values, Iterable) and not isinstance(values, str)
    listed = list(values) if many else [values]
    if not listed:
        raise ValueError(f"{name} is empty")
    return [value for k, value in enumerate(listed) if value not in listed[:k]]


def _structures(covariance_types: Any, n_factors: Any) -> list[dict[str, Any]]:
    """The arguments of each. Only a structure that has factors ranges over them."""
    names, ranks = _listed("covariance_types", covariance_types), _listed("n_factors", n_factors)
    has_factors = {name: get_structure(name).n_factors != 0 for name in names}
    return [
        {"covariance_type": name, "n_factors": q}
        for name in names
        for q in (ranks if has_factors[name] or not any(has_factors.values()) else ["auto"])
    ]


def _folds(n: int, count: int, rng: np.random.Generator) -> list[Any]:
    if check_integer("cv", count, 2) > n:
        raise ValueError(f"cv={count} is more folds than the {n} rows of X")
    fold = rng.permutation(n) % count
    return [fold == k for k in range(count)]


def _candidate(model: GHMixture, fit: FitResult | str, prepared: PreparedData) -> Candidate:
    options, G = specification_of(model), int(model.n_components)
    q = options.structure.n_factors if isinstance(fit, str) else fit.parameters.scales.n_factors
    parts = NO_PARTS.completed(prepared.parts, np.full(G, 1 / G))
    k = options.n_parameters(G, prepared.summary.centre.size, q) + parts.n_parameters()
    row = Candidate(
        options.family.name, G, model.covariance_type, k, n_factors=q or 0, noise=options.noise
    )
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
