"""How much each column helps to tell the groups apart. docs/algorithm.md has the measure."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array, import_extra
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import OTHER_COLUMNS, Rows
from ghfamily.data.screening import Screen
from ghfamily.data.threads import computing
from ghfamily.density import rowwise
from ghfamily.density.censored_integrals import FOR_FITS
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.grouping import Grouping
from ghfamily.density.parameters import Parameters
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.reports import Table, to_html

_MOST_ROWS = 10_000  # which give a share to about 0.01
_LEAST_PROBABILITY = 1e-6  # so that one row cannot decide a mean of logarithms
_LEAST_SEPARATION = 1e-9
_SHOWN_COLUMNS = 30


class ColumnImportance(np.ndarray):
    """The result of `column_importance`: an array of shape (p,), which prints as a table.

    Each entry is the mean of the column's `lost` and `alone`. A part of it, or the result of
    arithmetic on it, is a plain array.

    Attributes
    ----------
    columns : tuple of str
    lost : ndarray of shape (p,)
        The share of the separation that is lost if the column is integrated out.
    alone : ndarray of shape (p,)
        The share that is left if all the others are.
    """

    columns: tuple[str, ...] = ()
    lost: Array
    alone: Array

    def __new__(cls, columns: Sequence[str], lost: Array, alone: Array) -> "ColumnImportance":
        importance = ((lost + alone) / 2).view(cls)
        importance.columns, importance.lost, importance.alone = tuple(columns), lost, alone
        return importance

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __reduce__(self) -> Any:
        if not self.columns:
            return np.asarray(self).__reduce__()
        return type(self), (self.columns, self.lost, self.alone)

    def to_frame(self) -> Any:
        """A pandas DataFrame with each ``column``, its ``importance``, ``lost`` and ``alone``."""
        figures = {"importance": np.asarray(self), "lost": self.lost, "alone": self.alone}
        return import_extra("pandas", "cli").DataFrame({"column": self.columns, **figures})

    def __repr__(self) -> str:
        return "\n".join(map(str, self._parts())) if self.columns else repr(np.asarray(self))

    def __str__(self) -> str:
        return repr(self) if self.columns else str(np.asarray(self))

    def _repr_html_(self) -> str | None:
        return to_html(*self._parts()) if self.columns else None

    def _parts(self) -> tuple[str, Table]:
        order = np.argsort(-self, kind="stable").tolist()
        rows = [
            [self.columns[j], *(f"{own[j]:.3f}" for own in (self, self.lost, self.alone))]
            for j in order[:_SHOWN_COLUMNS]
        ]
        if hidden := len(order) - len(rows):
            rows.append([f"and {hidden} more", "", "", ""])
        caption = (
            "Shares of the groups' separation. The importance is the mean of what is lost without "
            "a column\nand of what it gives alone."
        )
        return caption, Table(["column", "importance", "lost", "alone"], rows)


def column_importance(
    model: Any, X: Any, *, y: Any = None, censored: Any = None, sample_weight: Any = None
) -> ColumnImportance:
    """How much each column helps to tell the groups apart, from 0 to 1. Nothing is fitted again.

    The separation is what the rows' cells say of their groups: their mutual information. The
    importance is the mean of the share that is lost when the column is integrated out, and of the
    share that the column gives alone. So two copies of a column get half of its importance each.

    Parameters
    ----------
    model : fitted estimator
    X : array_like or frame of shape (n, p)
        Of more than 10,000 rows a sample is used.
    y : array_like of shape (n,) or (n, q), optional
        As in `describe_groups`. For a regressor, its columns are the ones that are judged, since
        covariates are taken as given.
    censored, sample_weight : array_like, optional
        As in the fit.

    Returns
    -------
    ColumnImportance
        An array of shape (p,), with 0 for a column that does not help.
    """
    return importance_of(GroupedRows.of(model, X, y, censored, sample_weight).sample(_MOST_ROWS))


def importance_of(grouped: GroupedRows, most_dropped: int | None = None) -> ColumnImportance:
    """`column_importance`. Only the `most_dropped` columns that are best alone get a `lost`."""
    p, separation = grouped.schema.n_columns, _Separation(grouped)
    lost, alone = np.zeros((2, p))
    with computing():
        if (whole := separation.without([])) > _LEAST_SEPARATION:
            alone = np.array([separation.of_one(j) for j in range(p)]) / whole
            for j in np.argsort(-alone, kind="stable")[:most_dropped].tolist():
                lost[j] = 0 if j in separation.recoverable else 1 - separation.without([j]) / whole
    return ColumnImportance(grouped.names, lost.clip(0, 1), alone.clip(0, 1))


class _Separation:
    """What some columns say of the groups: the mean rise in the log of a row's membership.

    The memberships from all columns stand for the true groups. The noise takes no part.
    """

    def __init__(self, grouped: GroupedRows) -> None:
        result, K = grouped.result, grouped.n_clusters
        self.schema, self.rows, self.model = result.schema, grouped.rows, result.on_all_columns
        self.grouping = Grouping(grouped.grouping.owners[: len(self.model.laws)], np.arange(K))
        self.truth = grouped.probabilities[:, :K] * grouped.weights[:, None] / grouped.weights.sum()
        self.places = {j: k for k, j in enumerate(self.schema.continuous)}
        self.other_places = {j: k for k, j in enumerate(self.schema.models)}
        kept, relation = result.screen.kept, result.screen.relation
        self.read = np.arange(result.n_columns) if kept is None else kept
        # The columns of an exact linear relation can each be recovered from the others.
        related = np.delete(np.arange(result.n_columns), self.read)
        self.constant: set[int] = set()
        if relation is not None:
            slopes = np.abs(relation[related, 1:]) * np.sqrt(
                self.model.scales.diagonals[0, self.read][: relation.shape[1] - 1]
            )
            self.constant = set(related[~slopes.any(axis=1)].tolist())
            is_used = (slopes > 1e-6 * slopes.max(axis=1, keepdims=True, initial=0)).any(axis=0)
            related = np.r_[related, self.read[: is_used.size][is_used]]
        self.recoverable = {self.schema.continuous[k] for k in related.tolist()}
        self.baseline = self._log_score(np.empty(0, int), [])

    def without(self, columns: list[int]) -> float:
        """The separation in all columns of the table but these."""
        dropped = [self.places[j] for j in columns if j in self.places]
        others = [j for j in self.other_places if j not in columns]
        return self._log_score(np.setdiff1d(self.read, dropped), others) - self.baseline

    def of_one(self, j: int) -> float:
        """The separation in one column of the table."""
        own = [self.places[j]] if j in self.places and self.places[j] not in self.constant else []
        others = [j] if j in self.other_places else []
        return self._log_score(np.array(own, int), others) - self.baseline

    def _log_score(self, continuous: Array, others: list[int]) -> float:
        """The mean log membership, given some continuous columns and some `others` of the table."""
        model, rows = self.model, self.rows
        if self.other_places:
            kept = np.array([self.other_places[j] for j in others], int)
            part = model.parts.by_name[OTHER_COLUMNS].only(kept)
            model = attrs.evolve(model, parts=model.parts.replacing(part))
            cells = {OTHER_COLUMNS: rows.auxiliary[OTHER_COLUMNS][:, kept]}
            rows = attrs.evolve(rows, auxiliary={**rows.auxiliary, **cells})
        if continuous.size:
            model, rows = model.marginal(continuous), Screen(kept=continuous)(rows)
        else:  # one column of missing cells stands for none
            model = model.marginal(self.read[:1])
            rows = Screen(kept=self.read[:1])(rows)
            rows = attrs.evolve(rows, values=np.full(rows.values.shape, np.nan))
        shares = self.grouping.summed(_probabilities(model, rows))
        return float(np.vdot(self.truth, np.log(shares.clip(_LEAST_PROBABILITY))))


def _probabilities(model: Parameters, rows: Rows) -> Array:
    data = Matrix(rows.values, auxiliary=rows.auxiliary).dataset(G := len(model.laws))
    function = partial(rowwise.probabilities, Evaluator(model, effort=FOR_FITS))
    return data.map_rows(function, np.empty((0, G)))
