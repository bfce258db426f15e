"""Choosing the columns that carry the groups, by the evidence.

A set of columns scores how much better G groups describe it than one group does. So adding a column
gains only if it depends on the group given the others, as in Raftery and Dean (2006). The priors
make an idle column nearly free, so each column is charged as much as a group is.
"""

import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from ghfamily.columns.limits import to_sides
from ghfamily.common import Array, import_extra, is_interactive
from ghfamily.data.arrays import is_dask
from ghfamily.estimators.base import fit_of
from ghfamily.estimators.classifier import GHClassifier
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor
from ghfamily.fitting.group_score import COST_OF_A_GROUP
from ghfamily.fitting.processes import run_all
from ghfamily.interpretation.grouped import GroupedRows, mixture_behind
from ghfamily.interpretation.importance import importance_of
from ghfamily.interpretation.resampling import searching
from ghfamily.reports import Printed, Table

Columns: TypeAlias = tuple[int, ...]  # positions, in increasing order

_GROWTH = 1.3  # of the sizes of the first sets that are tried
_TOL = 1e-4  # a score is compared with others that differ by several units
_SHARED = (
    "family",
    "covariance_type",
    "n_factors",
    "noise",
    "symmetric",
    "screen",
    "regularization",
)
_SHOWN_COLUMNS = 30


@attrs.frozen(eq=False, repr=False)
class ColumnSelection(Printed):
    """The result of `select_columns`. Print it for a table.

    Attributes
    ----------
    columns : list
        The names of the selected columns, or their positions if they have none.
    support : ndarray of bool, shape (p,)
    gains : ndarray of shape (p,)
        The score with each column less that without it, beside the selected ones. It is positive
        for those that were selected.
    score : float
        By how much the groups beat one group on these columns, as a difference in log evidence,
        less 5 for each column but the first. If it is negative, no set of columns shows groups.
    model : estimator
        A copy of the given one, fitted to the selected columns.
    """

    support: Array
    gains: Array
    score: float
    model: Any
    _keys: Sequence[str | int]

    @property
    def columns(self) -> list[Any]:
        return [key for key, is_kept in zip(self._keys, self.support, strict=True) if is_kept]

    def to_frame(self) -> Any:
        """A pandas DataFrame with each ``column``, whether it is ``selected``, and its ``gain``."""
        columns = {"column": list(self._keys), "selected": self.support, "gain": self.gains}
        return import_extra("pandas", "cli").DataFrame(columns)

    def _parts(self) -> tuple[str, Table]:
        caption = (
            f"{self.support.sum()} of {self.support.size} columns were selected. The gain is what "
            "a column adds to the evidence for the groups, less a charge of 5."
        )
        caption += "\nEven on these columns, one group describes the rows better." * (
            self.score < 0
        )
        order = np.lexsort([-self.gains, ~self.support]).tolist()
        rows = [
            [str(self._keys[j]), f"{self.gains[j]:+.1f}", "selected" * bool(self.support[j])]
            for j in order[:_SHOWN_COLUMNS]
        ]
        if hidden := len(order) - len(rows):
            rows.append([f"and {hidden} more", "", ""])
        return caption, Table(["column", "gain", ""], rows, left=(0, 2))


def select_columns(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    censored: Any = None,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    verbose: int | None = None,
) -> ColumnSelection:
    """Keep the columns that carry the groups, and fit the model to those.

    Irrelevant columns blur groups, since each one adds parameters to estimate. This looks for the
    set of columns on which the model's number of groups, or at least two, beats one group by most.
    It takes some tens of fits for each column.

    Parameters
    ----------
    model : fitted estimator
    X : array_like or frame of shape (n, p)
    y : array_like, for a regressor or a classifier
        As in the fit. For a regressor, it is the columns of y that are selected.
    censored, sample_weight : array_like, optional
        As in the fit.
    n_jobs, verbose : int, optional
        As in `stability`.

    Returns
    -------
    ColumnSelection
    """
    if isinstance(model, GHClassifier) and y is None:
        raise ValueError("a GHClassifier is fitted again to its labels; pass them as y")
    X, y = (own.compute() if is_dask(own) else own for own in (X, y))
    grouped = GroupedRows.of(model, X, y, censored, sample_weight)
    if grouped.fit.specification.fixed:
        raise ValueError("select_columns fits other columns, so the model cannot have fixed values")
    fits = _Fits.of(grouped, X, y, censored, sample_weight)
    search = _Search(fits, n_jobs, is_interactive() if verbose is None else verbose)
    p = grouped.schema.n_columns
    by_themselves = search.scores([(j,) for j in range(p)])
    orders = (np.argsort(-own, kind="stable") for own in (importance_of(grouped), by_themselves))
    best, gains = search.climb([own for order in orders for own in _leading(order)], p)
    chosen = fits.fitted(fits.template, best)
    return ColumnSelection(
        np.isin(range(p), best), gains, search.known[best], chosen, grouped.schema.keys
    )


def _leading(order: Array) -> list[Columns]:
    """The first few columns of an order, for sizes from one to all."""
    sizes = np.unique(np.minimum(np.ceil(_GROWTH ** np.arange(50)), order.size)).astype(int)
    return [tuple(sorted(order[:size].tolist())) for size in sizes]


@attrs.frozen(eq=False)
class _Fits:
    """Fits to some of a table's columns. `several` and `one` are the estimators to compare."""

    template: Any
    several: Any
    one: Any
    grouped: GroupedRows
    X: Any
    y: Any
    sides: Array | None
    sample_weight: Any

    @classmethod
    def of(cls, grouped: GroupedRows, X: Any, y: Any, censored: Any, sample_weight: Any) -> "_Fits":
        template, schema, sides = searching(grouped.model), grouped.schema, None
        if censored is not None:
            sides = np.zeros((len(grouped), schema.n_columns))
            sides[:, schema.continuous] = to_sides(censored, schema, len(grouped))
        arguments = template.get_params(deep=False)
        shared = {name: arguments[name] for name in _SHARED if name in arguments}
        one = clone(template) if isinstance(template, GHRegressor) else GHMixture(**shared)
        one.set_params(n_components=1, tol=_TOL, random_state=0)
        several = clone(one).set_params(n_components=max(grouped.n_clusters, 2))
        if isinstance(template, GHClassifier):  # at this supervision every row counts once
            several = clone(template).set_params(supervision=0.5, tol=_TOL, random_state=0)
        return cls(template, several, one, grouped, X, y, sides, sample_weight)

    def fitted(self, estimator: Any, columns: Columns) -> Any:
        """A copy of an estimator, with the arguments that concern these columns, fitted to them."""
        schema, specification = self.grouped.schema, self.grouped.fit.specification
        keys = [schema.names[j] for j in columns] if schema.names else list(range(len(columns)))
        pairs = list(zip(keys, columns, strict=True))
        variances = dict(
            zip(schema.continuous, specification.added_variances(self.grouped.matrix), strict=True)
        )
        own = [variances[j] for j in columns if j in variances]
        model = clone(estimator).set_params(
            column_types={key: schema.models.get(j) or schema.words[j] for key, j in pairs},
            limits={key: schema.limits[j] for key, j in pairs if j in schema.limits} or None,
            reg_covar=np.array(own) if any(own) else 0.0,
        )
        sides = None if self.sides is None else self.sides[:, columns]
        if isinstance(model, GHRegressor):
            X, y = self.X, self.y if schema.n_columns == 1 else _take(self.y, columns)
        else:
            X, y = _take(self.X, columns), self.y
        return model.fit(X, y, sample_weight=self.sample_weight, censored=sides)

    @property
    def charge(self) -> float:
        """What each column but the first must gain."""
        return COST_OF_A_GROUP * self.grouped.result.unit

    def scores(self, columns: Columns) -> list[float]:
        """The log evidence of the groups and of one group, or NaN if a fit fails."""
        estimators = self.several, self.one
        try:
            with warnings.catch_warnings(action="ignore"):
                fits = [self.fitted(own, columns) for own in estimators]
        except ValueError:
            return [np.nan] * len(estimators)
        results = (fit_of(mixture_behind(own)).result for own in fits)
        return [
            np.nan if own.degeneracy or own.evidence is None else own.evidence for own in results
        ]


def _take(table: Any, columns: Columns) -> Any:
    table = table if hasattr(table, "shape") else np.asarray(table)
    return _safe_indexing(table, list(columns), axis=1)


class _Search:
    """A stepwise search, which remembers the score of each set of columns."""

    def __init__(self, fits: _Fits, n_jobs: int | None, verbose: int) -> None:
        self.known: dict[Columns, float] = {(): -np.inf}
        self._run = partial(run_all, fits.scores, n_jobs=n_jobs, verbose=verbose, fits_per_task=2)
        self._charge, self._margins = fits.charge, dict[int, float]()

    def scores(self, sets: Sequence[Columns]) -> Array:
        """The sets' scores. Each single column must have been scored before a larger set is."""
        if new := [own for own in dict.fromkeys(sets) if own not in self.known]:
            for own, figures in zip(new, self._run([(own,) for own in new]), strict=True):
                self.known[own] = self._score(own, *figures)
        return np.array([self.known[own] for own in sets])

    def _score(self, columns: Columns, several: float, one: float) -> float:
        if len(columns) == 1:
            self._margins[columns[0]] = one
        # One component gives all columns the same tails, and groups would gain by mending just
        # that. So they must also beat independent columns.
        independent = sum(self._margins[j] for j in columns)
        score = several - np.fmax(one, independent) - self._charge * (len(columns) - 1)
        return float(score) if np.isfinite(score) else -np.inf

    def climb(self, starts: Sequence[Columns], p: int) -> tuple[Columns, Array]:
        """From the best start, add or drop columns while that gains. Also return their gains."""
        best = starts[int(self.scores(starts).argmax())]
        if self.known[best] == -np.inf:
            raise ValueError("no set of columns gave a sound fit; try fewer groups")
        while True:
            changes = self.scores([_toggled(best, [j]) for j in range(p)]) - self.known[best]
            if not (changes > 0).any():
                if len(best) == 1:  # without it there would be no groups
                    changes[best[0]] = -self.known[best]
                return best, np.where(np.isin(range(p), best), -changes, changes)
            # All changes that gain, at once, often save many rounds.
            moves = [
                _toggled(best, [int(changes.argmax())]),
                _toggled(best, np.flatnonzero(changes > 0).tolist()),
            ]
            best = moves[int(self.scores(moves).argmax())]


def _toggled(columns: Columns, changed: Iterable[int]) -> Columns:
    return tuple(sorted(set(columns) ^ set(changed)))
