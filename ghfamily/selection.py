"""Which family, how many groups, which structure."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Seed, import_extra, make_generator
from ghfamily.covariance import get_structure
from ghfamily.estimators.base import specification_of
from ghfamily.estimators.candidates import Candidate, Scan, Variant, prepared_alike
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor
from ghfamily.estimators.scorers import labelled_scorer
from ghfamily.exceptions import FitError
from ghfamily.fitting.column_variants import check_comparable
from ghfamily.fitting.group_score import definition, doubts, long_heading
from ghfamily.fitting.specification import check_integer
from ghfamily.fitting.tried import Selection
from ghfamily.inference.models import fit_behind
from ghfamily.messages import warn
from ghfamily.mixing import MixingDistribution
from ghfamily.reports import Printed, Table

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
    "limits",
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


@attrs.frozen(repr=False)
class Comparison(Printed):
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
        lines, types = [], [row.column_types.split(", ") for row in self.rows]
        shared = set(types[0]).intersection(*types) if types else set()
        for r, own in zip(self.rows, types, strict=True):
            differing = ", ".join(entry for entry in own if entry not in shared)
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
                r.family + " + noise" * r.noise + f" ({differing})" * bool(differing),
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
    column_types: Any = None,
    y: Any = None,
    experts: Any = "all",
    gating: Any = None,
    n_factors: Iterable[int | str] | int | str = "auto",
    noise: Iterable[bool] | bool = False,
    cv: int | None = None,
    sample_weight: Any = None,
    censored: Any = None,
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
    column_types : dict, or a sequence of them, optional
        As in `GHMixture`. ``[{}, {"income": "log"}]`` ranks the models with and without the log.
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
    censored : array_like, optional
        As in `GHMixture.fit`, with the shape of X, or of y if that is given.
    n_jobs : int, optional
        The number of processes, or for Dask data of threads. It does not change the result.
    random_state : int, Generator or RandomState, optional
    verbose : int, default: 0
        If not 0, show a progress bar.
    **options
        `GHMixture`'s limits, symmetric, regularization, screen, reg_covar, init (by name), n_init,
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
    kinds, structures = _listed("families", families), _structures(covariance_types, n_factors)
    noises, options = _listed("noise", noise), options | {"random_state": random_state}
    for models in _grid(counts, kinds, structures, noises, options):
        for model in models:
            specification_of(model)  # a wrong argument is named before anything in X
    tables = [
        Variant.of(
            X,
            y,
            sample_weight,
            (experts, gating),
            types,
            options.get("limits"),
            censored,
            max(counts),
        )
        for types in _listed("column_types", column_types)
    ]
    for table in tables[1:]:
        check_comparable(tables[0].schema, table.schema, "compare")
    if not tables[0].matrix.shape[1]:  # latent class models have no family and no structure
        kinds, structures = ["gaussian"], _structures("full", "auto")
    grids = [
        _grid(counts, kinds, structures, noises, options | {"column_types": table.column_types})
        for table in tables
    ]

    rng = make_generator(random_state)
    seed = int(rng.integers(2**63))
    n_rows = tables[0].matrix.shape[0]
    held_out = _folds(n_rows, 5 if cv is None else cv, rng) if criterion == "cv" else []
    # All must be likelihoods of the same columns, so the most demanding structure screens them.
    firsts = (specification_of(models[0]) for models in grids[0])
    strictest = max(firsts, key=lambda own: own.structure.is_dense).sized(max(counts))
    scan = Scan(strictest, counts, held_out, seed, "tol" not in options, n_jobs, verbose)
    rows, notes = [], []
    for table, grid, prepared in zip(tables, grids, prepared_alike(tables, strictest), strict=True):
        rows += scan.candidates(table, grid, prepared)
        notes += [note for note in table.notes() + prepared.notes if note not in notes]

    field, _, sign = CRITERIA[criterion]
    rows.sort(
        key=lambda r: (r.reason is not None, np.nan_to_num(sign * getattr(r, field), nan=1e308))
    )
    if rows[0].reason is None:
        notes += fit_behind(rows[0].model).result.notes(rows[0].model.tol)
    warn(notes)
    return Comparison(tuple(rows), criterion, strictest.evidence_heading)


def _grid(
    counts: list[int],
    families: list[Any],
    structures: list[dict[str, Any]],
    noises: list[bool],
    options: dict[str, Any],
) -> list[list[GHMixture]]:
    """For each number of components, structure and noise, a model of each family."""
    return [
        [GHMixture(G, family, noise=noise, **structure, **options) for family in families]
        for G, structure, noise in product(counts, structures, noises)
    ]


def _listed(name: str, values: Any) -> list[Any]:
    many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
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
