"""The two axes that show the groups best."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ghfamily.common import Array
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.variables import COVARIATE, Variable

_MOST_FEATURES, _ROWS_PER_FEATURE = 40, 5  # with more, any rows could be drawn apart
_MOST_LEVELS = 10  # of a column, which get an indicator each
_FARTHEST = 4.0  # in spreads; a value beyond does not choose the directions
_SECOND_SHARE = 0.01  # of the first direction's separation, below which another has none
_NAMED = 3  # the features in a direction's title


_DIRECTIONS = (
    "The axes are the two combinations of the standardized columns along which the groups lie "
    "furthest apart."
)
_PRINCIPAL = "The axes are the two combinations of the standardized columns that vary most."
_SHAKEN = " Equal rows are moved apart a little, at random."


class View(NamedTuple):
    """Each row's two `coordinates` (n, 2), the axes' titles, and a sentence on what they are.

    An axis without a title only spreads the rows out.
    """

    coordinates: Array
    titles: tuple[str, str]
    explanation: str


def best_view(grouped: GroupedRows) -> View:
    """The view of a regression, or else of one or two columns, or else of two directions."""
    shares = grouped.probabilities[:, : grouped.n_clusters] * grouped.weights[:, None]
    shares /= shares.sum() or 1
    columns = _numeric_columns(grouped)
    covariates = [own for own in grouped.variables if own.role == COVARIATE and not own.levels]
    if covariates and grouped.result.n_columns:
        view = _regression(columns, covariates, shares)
    elif len(columns) <= 2:
        view = _as_they_are(columns, len(grouped))
    else:
        view = _directions(columns, shares)
    return _without_ties(view)


def _as_they_are(columns: dict[str, Array], n: int) -> View:
    x, y = [*columns.values(), *np.random.default_rng(0).random((2, n))][:2]
    across, up = [*columns, "", ""][:2]
    explanation = "The axes are the columns themselves." if up else "Its height means nothing."
    return View(np.c_[x, y], (across, up), explanation)


def _regression(columns: dict[str, Array], covariates: list[Variable], shares: Array) -> View:
    """The response and the covariate whose regression lines within the groups explain most."""
    responses, names = _standardized(columns, shares)
    given = {own.name: own.values for own in covariates}
    regressors, others = _standardized(given, shares)
    if not (names and others):
        return _directions(columns, shares)
    unexplained = np.zeros((len(others), len(names)))
    for own in shares.T:
        x, y = (table - own @ table / (own.sum() or 1) for table in (regressors, responses))
        unexplained += own @ y**2 - ((x.T * own) @ y) ** 2 / (own @ x**2 + 1e-300)[:, None]
    i, j = np.unravel_index(unexplained.argmin(), unexplained.shape)
    explanation = "The axes are the covariate and the response that are most closely related."
    return View(np.c_[given[others[i]], columns[names[j]]], (others[i], names[j]), explanation)


def _without_ties(view: View) -> View:
    """Where most rows would hide behind equal ones, shake them all."""
    points = view.coordinates
    if 2 * len(np.unique(points, axis=0)) > len(points):
        return view
    widths = 0.012 * np.ma.masked_invalid(points).ptp(axis=0).filled(0)
    shaken = points + widths * np.random.default_rng(0).normal(size=points.shape)
    return View(shaken, view.titles, view.explanation + _SHAKEN)


def _directions(columns: dict[str, Array], shares: Array) -> View:
    """Fisher's discriminant directions, from the rows' memberships.

    Where the groups' means lie along a line, the second is the direction in which the rows vary
    most. Columns are standardized, a level is a column of 0 and 1, and a missing cell gets the mean
    of the row's groups.
    """
    features, names = _standardized(columns, shares)
    between, within = _scatters(features.clip(-_FARTHEST, _FARTHEST), shares, diagonal=True)
    most = int(np.clip(len(features) // _ROWS_PER_FEATURE, 2, _MOST_FEATURES))
    kept = np.sort(np.argsort(-between / (within + 1e-12), kind="stable")[:most])
    features, names = features[:, kept], [names[j] for j in kept]
    if len(names) < 2:
        return _as_they_are({name: columns[name] for name in names}, len(shares))

    pulled_in = features.clip(-_FARTHEST, _FARTHEST)
    between, within = _scatters(pulled_in, shares, diagonal=False)
    ridge = len(names) / len(features) * np.diag(within.diagonal()) + 1e-3 * np.eye(len(names))
    whitener = np.linalg.inv(np.linalg.cholesky(within + ridge))
    ratios, axes = np.linalg.eigh(_between_pairs(pulled_in @ whitener.T, shares))
    directions = (whitener.T @ axes)[:, ::-1]
    n_separating = int((ratios[::-1][:2] > max(_SECOND_SHARE * ratios[-1], 1e-9)).sum())
    if n_separating < 2:  # the principal axes of what the separating direction leaves
        total, first = between + within, directions[:, :n_separating]
        left = (
            np.eye(len(names)) - total @ first @ np.linalg.pinv(first.T @ total @ first) @ first.T
        )
        principal = left.T @ np.linalg.eigh(left @ total @ left.T)[1][:, ::-1]
        directions = np.hstack([first, principal])
    directions = directions[:, :2] / np.abs(directions[:, :2]).max(axis=0).clip(1e-300)
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), [0, 1]])
    titles = _title(directions[:, 0], names), _title(directions[:, 1], names)
    return View(features @ directions, titles, _DIRECTIONS if n_separating else _PRINCIPAL)


def _numeric_columns(grouped: GroupedRows) -> dict[str, Array]:
    """The columns on their fitted scales, with one for each of the common levels."""
    schema, columns = grouped.schema, {}
    for j, variable in enumerate(grouped.variables[: schema.n_columns]):
        x = variable.values
        if variable.levels is not None:
            counts = np.bincount(x[~np.isnan(x)].astype(int), minlength=len(variable.levels))
            common = np.argsort(-counts, kind="stable")[: min(counts.size - 1, _MOST_LEVELS)]
            for k in common.tolist():
                columns[f"{variable.name}: {variable.levels[k]}"] = np.where(np.isnan(x), x, x == k)
        elif j in schema.logs:
            columns[f"log({variable.name})"] = grouped.rows.values[:, schema.continuous.index(j)]
        else:
            columns[variable.name] = x
    return columns


def _standardized(columns: dict[str, Array], shares: Array) -> tuple[Array, list[str]]:
    """The columns (n, d) that vary, in units of their spreads, and their names."""
    features = np.array(list(columns.values())).reshape(-1, len(shares)).T
    is_seen = ~np.isnan(features)
    means = shares.T @ np.nan_to_num(features) / (shares.T @ is_seen).clip(1e-300)
    memberships = shares / shares.sum(axis=1, keepdims=True).clip(1e-300)
    features = np.where(is_seen, features, memberships @ means)
    low, centre, high = np.quantile(features, [0.05, 0.5, 0.95], axis=0)
    spread = np.where(high > low, (high - low) / 3.3, np.ptp(features, axis=0))
    varies = spread > 0
    names = [name for name, is_kept in zip(columns, varies, strict=True) if is_kept]
    return (features - centre)[:, varies] / spread[varies], names


def _scatters(features: Array, shares: Array, diagonal: bool) -> tuple[Array, Array]:
    """The covariance matrices between and within the groups, or only their diagonals."""
    sizes, weights = shares.sum(axis=0), shares.sum(axis=1)
    centred = features - weights @ features
    means = shares.T @ centred / sizes.clip(1e-300)[:, None]
    if diagonal:
        between, total = sizes @ means**2, weights @ centred**2
    else:
        between, total = (means.T * sizes) @ means, (centred.T * weights) @ centred
    return between, total - between


def _between_pairs(whitened: Array, shares: Array) -> Array:
    """The scatter between the groups, with each pair weighted by how well it can be told apart.

    In the plain scatter, a far pair outweighs many near ones (Loog, Duin and Haeb-Umbach 2001).
    """
    sizes = shares.sum(axis=0)
    means = shares.T @ whitened / sizes.clip(1e-300)[:, None]
    a, b = np.triu_indices(sizes.size, 1)
    gaps = means[a] - means[b]
    distances = np.linalg.norm(gaps, axis=1).clip(1e-6)
    weights = np.sqrt(sizes[a] * sizes[b]) * special.erf(distances / 8**0.5) / distances**2
    return (gaps.T * weights) @ gaps


def _title(direction: Array, names: list[str]) -> str:
    """Such as "length − 0.6 width + …", for the features that weigh most."""
    order = [j for j in np.argsort(-np.abs(direction)).tolist() if abs(direction[j]) >= 0.05]
    terms = [
        f"{'+' if direction[j] > 0 else '−'} {abs(direction[j]):.1f} {names[j]}"
        for j in order[1:_NAMED]
    ]
    return " ".join([names[j] for j in order[:1]] + terms + ["+ …"] * (len(order) > _NAMED))
