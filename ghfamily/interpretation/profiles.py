"""How the groups differ, in the fitted columns and in outside ones."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array, Seed, import_extra
from ghfamily.data.categories import Level
from ghfamily.data.rows import Rows, block_rows, make_blocks
from ghfamily.density import rowwise
from ghfamily.density.censored_integrals import FOR_FITS
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.estimators.classifier import GHClassifier
from ghfamily.estimators.clustering import GHClustering
from ghfamily.exceptions import DataWarning
from ghfamily.fitting.replicates import Original, replicate
from ghfamily.fitting.specification import check_integer
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.outside import doubts_about, outside_variables
from ghfamily.interpretation.three_step import EqualityTest, GroupMeans
from ghfamily.interpretation.variables import (
    FITTED,
    OUTSIDE,
    Variable,
)
from ghfamily.reports import Printed, Table, with_error
from ghfamily.search.order import matching_order

N_BOOTSTRAP = 20
_NEGLIGIBLE_DOUBT = 0.02  # the share of a group that is misassigned, below which no refit is needed
_REFITTED_ROWS = 5000  # of more rows, so many are resampled, and their variance is scaled down
_SHOWN_LEVELS, _SHOWN_COLUMNS = 10, 60


class Profile(NamedTuple):
    """One column's `estimates` and `errors` (K, L), with L = 1 unless it has `levels`."""

    name: str
    role: str
    levels: tuple[Level, ...] | None
    estimates: Array
    errors: Array
    test: EqualityTest | None

    def text(self, g: int, k: int) -> str:
        """One estimate with its error."""
        estimate, error = self.estimates[g, k], self.errors[g, k]
        if self.levels is None or np.isnan(estimate):
            return with_error(estimate, error)
        return f"{estimate:.3f} ± {error:.3f}"

    def shown_levels(self) -> list[int]:
        """The positions of the levels that a table has room for: the commonest in any group."""
        largest = np.nan_to_num(self.estimates).max(axis=0)
        return sorted(np.argsort(-largest, kind="stable")[:_SHOWN_LEVELS].tolist())


@attrs.frozen(eq=False, repr=False)
class GroupDescription(Printed):
    """The result of `describe_groups`. Print it for a table.

    Attributes
    ----------
    groups : ndarray of shape (K,)
        The labels that the model predicts. Any noise is the last.
    sizes : ndarray of shape (K,)
        The expected number of rows in each.
    tests : dict
        For each outside column, the ``statistic``, ``degrees_of_freedom`` and ``p_value`` of the
        χ² test that it is alike in all groups.
    n_refits : int
        How many refits went into the standard errors. With 0, they take the model as exact.
    """

    groups: Array
    sizes: Array
    n_refits: int
    _profiles: tuple[Profile, ...]

    @property
    def tests(self) -> dict[str, EqualityTest]:
        return {own.name: own.test for own in self._profiles if own.test is not None}

    def to_records(self) -> list[dict[str, Any]]:
        """The rows of `to_frame`, as dictionaries."""
        return [
            {
                "column": own.name,
                "level": level,
                "group": group,
                "estimate": float(own.estimates[g, k]),
                "standard_error": float(own.errors[g, k]),
                "role": own.role,
                "p_value": np.nan if own.test is None else own.test.p_value,
            }
            for own in self._profiles
            for k, level in enumerate(own.levels or [None])
            for g, group in enumerate(self.groups.tolist())
        ]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each ``column``, ``level`` and ``group``.

        The ``estimate`` is a mean, or the share of a level, and has a ``standard_error``. The
        ``role`` is "fitted", "covariate" or "outside". An outside column also has a ``p_value``.
        """
        pandas, records = import_extra("pandas", "cli"), self.to_records()
        levels = pandas.Series([record["level"] for record in records], dtype=object)
        return pandas.DataFrame(records).assign(level=levels)

    def _parts(self) -> Iterator[str | Table]:
        yield "Each group's mean, or its share of each level, ± a standard error."
        inside = [own for own in self._profiles if own.role != OUTSIDE]
        outside = [own for own in self._profiles if own.role == OUTSIDE]
        rows = [["rows", *(f"{size:.1f}" for size in self.sizes), ""]]
        for own in inside[:_SHOWN_COLUMNS] + outside:
            rows += _table_rows(own)
        header = ["group", *map(str, self.groups.tolist()), "p-value" * bool(outside)]
        yield Table(header, rows)
        if len(inside) > _SHOWN_COLUMNS:
            yield f"{len(inside) - _SHOWN_COLUMNS} more columns are in to_frame()."
        if outside:
            yield (
                "A column with a p-value took no part in the fit. Its figures are corrected for "
                "misassigned rows,\nand a small p-value says that the groups differ in it."
            )
        if any(np.isnan(own.estimates).any() for own in self._profiles):
            yield "A dash stands where a group has no row with a value."
        if any(np.isinf(own.errors[np.isfinite(own.estimates)]).any() for own in self._profiles):
            yield "A question mark stands where a group has too few rows for a standard error."


def _table_rows(profile: Profile) -> Iterator[list[str]]:
    def cells(k: int) -> Iterator[str]:
        return (profile.text(g, k) for g in range(len(profile.estimates)))

    p_value = f"{test.p_value:.2g}" if (test := profile.test) and test.degrees_of_freedom else ""
    if profile.levels is None:
        yield [profile.name, *cells(0), p_value]
        return
    blanks, shown = [""] * len(profile.estimates), profile.shown_levels()
    yield [profile.name, *blanks, p_value]
    yield from ([f"  {profile.levels[k]}", *cells(k), ""] for k in shown)
    if hidden := len(profile.levels) - len(shown):
        yield [f"  and {hidden} more", *blanks, ""]


def describe_groups(
    model: Any,
    X: Any,
    outside: Any = None,
    *,
    y: Any = None,
    censored: Any = None,
    sample_weight: Any = None,
    n_bootstrap: int = N_BOOTSTRAP,
    random_state: Seed = 0,
) -> GroupDescription:
    """Each group's means and shares of levels, with standard errors.

    Where groups overlap, averaging an outcome by the assigned labels shrinks their differences.
    The figures for `outside` columns are corrected for that (Bolck, Croon and Hagenaars 2004;
    Vermunt 2010). This assumes that within a group they are unrelated to the fitted columns.

    Parameters
    ----------
    model : fitted estimator
    X : array_like or frame of shape (n, p)
    outside : frame, dict of columns, or array_like of shape (n,) or (n, k), optional
        Columns that took no part in the fit, in the order of X's rows. Text and categories get
        shares, and numbers get means. Missing cells are left out.
    y : array_like, optional
        A regressor's responses, or a classifier's labels. A labelled row then counts in its class.
    censored, sample_weight : array_like, optional
        As in the fit.
    n_bootstrap : int, default: 20
        If groups overlap or cells are censored, the model is fitted again so many times, and the
        standard errors include the error of the fit. 0 takes the model as exact.
    random_state : int, Generator or RandomState, default: 0

    Returns
    -------
    GroupDescription
    """
    grouped = GroupedRows.of(model, X, y, censored, sample_weight)
    return describe(grouped, outside_variables(outside, X, len(grouped)), n_bootstrap, random_state)


def describe(
    grouped: GroupedRows, outside: Sequence[Variable], n_bootstrap: int, random_state: Seed
) -> GroupDescription:
    """`describe_groups` for rows that are converted."""
    if check_integer("n_bootstrap", n_bootstrap, 0) == 1:
        raise ValueError("n_bootstrap must be 0, or at least 2")
    variables = [*grouped.variables, *outside]
    if twice := {own.name for own in outside} & {own.name for own in grouped.variables}:
        raise ValueError(
            f"column {min(twice)!r} took part in the fit, so it cannot be outside: the groups "
            "would differ in it by construction"
        )
    for doubt in doubts_about(outside):
        warnings.warn(DataWarning(doubt), stacklevel=3)
    hidden = _hidden_parts(grouped, grouped.result.parameters, grouped.probabilities)
    n_refits, added = 0, [np.zeros(1)] * len(variables)
    if n_bootstrap and _needs_refits(grouped):
        n_refits, added = _variances_of_the_fit(grouped, variables, n_bootstrap, random_state)
    profiles = []
    for variable, more in zip(variables, added, strict=True):
        means = GroupMeans(variable, grouped.probabilities, grouped.weights)
        estimates = means.estimates + _shift(hidden, variable, means, grouped.weights)
        errors = np.sqrt(means.variances() + more)
        if variable.levels:  # a share is uncertain by one row, also where it is 0 or 1
            estimates = estimates.clip(0, 1) / estimates.clip(0, 1).sum(axis=1, keepdims=True)
            errors = np.maximum(errors, 1 / (means.sizes[:, None] + 1)).clip(max=0.5)
        elif variable.role == OUTSIDE and means.x.size:  # the correction can overshoot
            estimates = estimates.clip(means.x.min(), means.x.max())
        test = means.test() if variable.role == OUTSIDE else None
        profiles.append(
            Profile(variable.name, variable.role, variable.levels, estimates, errors, test)
        )
    sizes = grouped.weights @ grouped.probabilities
    return GroupDescription(grouped.grouping.labels.copy(), sizes, n_refits, tuple(profiles))


def _hidden_parts(
    grouped: GroupedRows, model: Parameters, shares: Array
) -> dict[str, tuple[Array, Array]]:
    """By column: the censored rows, and what lies beyond their limits, shape (rows, K).

    That is how far each group expects the cell beyond its limit, times the row's membership.
    """
    schema, screen = grouped.schema, grouped.result.screen
    (places,) = np.nonzero(grouped.rows.sides().any(axis=1))
    if not places.size:
        return {}
    rows = attrs.evolve(screen, limits=None)(grouped.rows[places])
    read = np.array(schema.continuous)[slice(None) if screen.kept is None else screen.kept]
    is_log, owners = np.isin(read, schema.logs), grouped.grouping.owners[: len(model.laws)]
    beyond = np.zeros((*rows.values.shape, shares.shape[1]))
    for k in range(grouped.n_clusters):
        means = _conditional_means(model.without_noise().only(np.flatnonzero(owners == k)), rows)
        with np.errstate(over="ignore", invalid="ignore"):
            beyond[..., k] = np.where(
                is_log, np.exp(means) - np.exp(rows.values), means - rows.values
            )
    beyond = np.where((rows.sides() != 0)[..., None], beyond, 0) * shares[places, None]
    return {grouped.names[j]: (places, beyond[:, place]) for place, j in enumerate(read.tolist())}


def _conditional_means(model: Parameters, rows: Rows) -> Array:
    means, evaluator = np.empty(rows.values.shape), Evaluator(model, effort=FOR_FITS)
    for block in make_blocks(rows, block_rows(*model.locations.shape)):
        means[block.index] = rowwise.conditional_means(evaluator, block)
    return means


def _shift(hidden: dict[str, Any], variable: Variable, means: GroupMeans, weights: Array) -> Any:
    """What censored cells add to each group's mean of the limits and the exact values, (K, 1)."""
    if variable.role != FITTED or variable.name not in hidden:
        return 0.0
    places, beyond = hidden[variable.name]
    return (weights[places] @ beyond / means.sizes.clip(1e-300))[:, None]


def _needs_refits(grouped: GroupedRows) -> bool:
    """Whether the error of the fit matters, and refits to these rows can measure it.

    Labels pin a classifier's groups, and a clustering's components are not fitted to the end.
    """
    if isinstance(grouped.model, GHClassifier | GHClustering):
        return False
    if grouped.result.degeneracy or not grouped.are_its_rows:
        return False
    shares, weights = grouped.probabilities, grouped.weights
    doubts = weights @ (shares * (1 - shares)) / (weights @ shares + 1)
    return bool(doubts.max() > _NEGLIGIBLE_DOUBT or grouped.rows.sides().any())


def _variances_of_the_fit(
    grouped: GroupedRows, variables: Sequence[Variable], count: int, random_state: Seed
) -> tuple[int, list[Array]]:
    """The refits, and what the error of the fit adds to each variance.

    That is the variance over resamples with the model fitted again, less that with it held. The two
    share most of their noise, so a few resamples are enough.
    """
    index = grouped.sample_index(_REFITTED_ROWS)
    few, variables = grouped.take(index), [own.take(index) for own in variables]
    function = partial(_resampled, few, Original.of(few.fit, few.matrix), variables)
    results, _ = replicate(function, count, None, random_state, 0)
    scale, added = few.weights.sum() / grouped.weights.sum(), []
    for of_variable in zip(*results, strict=True):
        refitted, held = np.ma.masked_invalid(of_variable).var(axis=0, ddof=1).filled(0)
        added.append(scale * (refitted - held).clip(0))
    return len(results), added


def _resampled(
    grouped: GroupedRows,
    original: Original,
    variables: Sequence[Variable],
    rng: np.random.Generator,
) -> list[Array]:
    """Each variable's means (2, K, L) in a resample, under a refit and under the model itself."""
    # Random weights make no copies of rows, which a peaked family would take for ties.
    weights, model = rng.gamma(grouped.weights), original.parameters
    fitted = original.refit(original.matrix, weights).with_more_noise(original.is_noise.mean())
    fitted = fitted.reordered(matching_order(model, fitted, original.matrix.rows()))
    data = grouped.matrix.dataset(len(model.laws)).screened(grouped.result.screen_to_classify)
    function = partial(rowwise.all_probabilities, Evaluator(fitted, effort=FOR_FITS))
    both = []
    for own, shares in (
        (fitted, data.map_rows(function, np.empty((0, model.n_groups)))),
        (model, grouped.probabilities),
    ):
        hidden, each = _hidden_parts(grouped, own, shares), []
        for variable in variables:
            means = GroupMeans(variable, shares, weights)
            each.append(means.estimates + _shift(hidden, variable, means, weights))
        both.append(each)
    return [np.array(pair) for pair in zip(*both, strict=True)]
