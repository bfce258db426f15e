"""Simulated problems for the ablation, each made so that some mechanism of the fit can act on it.

A problem is a function from a seed to a `Case`. The tests of the mechanisms draw from them too.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import adjusted_rand_score

from ghfamily import BayesianGHMixture, GHClassifier, GHMixture, GHRegressor

HELD_OUT_ROWS = 1000
UNKNOWN = -1  # the class of a row that has none


class Case(NamedTuple):
    """An estimator and rows, of which the first `n_fitted` are fitted and the others held out.

    `y` has the labels that a classifier is given, or the responses of a regressor.
    """

    estimator: Any
    X: np.ndarray
    classes: np.ndarray
    n_fitted: int
    y: np.ndarray | None = None
    has_density: bool = True  # on collinear columns a likelihood only measures the least variance


class Scores(NamedTuple):
    """How good a fit is. The objective and the held-out log-likelihood are means over rows."""

    objective: float
    held_out: float
    ari: float
    sound: float  # 1 if the fit has converged and is not degenerate, and else 0


def fit(case: Case) -> Any:
    """A copy of the case's estimator, fitted."""
    y = None if case.y is None else case.y[: case.n_fitted]
    with warnings.catch_warnings(action="ignore"):
        return clone(case.estimator).fit(case.X[: case.n_fitted], y)


def score(case: Case, model: Any) -> Scores:
    """The scores of a fitted model. The ARI is over all the rows that have a class."""
    with warnings.catch_warnings(action="ignore"):
        if isinstance(model, GHRegressor):
            densities = model.score_samples(case.X, case.y)
            clusters = model.predict_proba(case.X, case.y).argmax(axis=1)
        else:
            densities = model.score_samples(case.X)
            clusters = model.predict(case.X)
    known = case.classes != UNKNOWN
    return Scores(
        objective=model.history_[-1] / case.n_fitted,
        held_out=densities[case.n_fitted :].mean() if case.has_density else np.nan,
        ari=adjusted_rand_score(case.classes[known], clusters[known]),
        sound=float(model.converged_ and not model.degeneracy_),
    )


def variance_gamma_groups(
    rng: np.random.Generator, n: int, shares: np.ndarray, p: int, gap: float, shape: float = 3.0
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and classes of skewed groups, whose centres lie about `gap` apart."""
    G = len(shares)
    classes = rng.choice(G, n, p=shares / shares.sum())
    centres = rng.normal(0, gap / np.sqrt(2 * p), (G, p))
    skewness = rng.normal(0, 1 / np.sqrt(p), (G, p))
    roots = np.eye(p) + rng.normal(0, 0.4 / np.sqrt(p), (G, p, p))
    y = rng.gamma(shape, 1 / shape, (n, 1))
    noise = np.einsum("ni,nij->nj", rng.normal(size=(n, p)), roots[classes])
    return centres[classes] + y * skewness[classes] + np.sqrt(y) * noise, classes


def overlapping_groups(seed: int) -> Case:
    """Two to five groups of unequal sizes, in up to twelve columns."""
    rng = np.random.default_rng(seed)
    G, p = int(rng.integers(2, 6)), int(rng.integers(2, 13))
    n = G * int(rng.integers(40, 100))
    X, classes = variance_gamma_groups(rng, n + HELD_OUT_ROWS, rng.uniform(1, 4, G), p, 6)
    return Case(GHMixture(G), X, classes, n)


def dominant_direction(seed: int) -> Case:
    """Groups in columns that all grow with a common size, as measurements of animals do."""
    case = overlapping_groups(seed + 1000)
    size = np.random.default_rng(seed).normal(0, 10, (len(case.X), 1))
    return case._replace(X=case.X + size)


def long_tails(seed: int) -> Case:
    """Groups in columns whose logarithms would have been the better ones to fit."""
    case = overlapping_groups(seed + 2000)
    return case._replace(X=np.exp(0.8 * case.X / case.X.std(axis=0)))


def many_groups(seed: int) -> Case:
    """Six to ten separated groups, of which some are ten times as large as others."""
    rng = np.random.default_rng(seed)
    G, p = int(rng.integers(6, 11)), int(rng.integers(2, 7))
    X, classes = variance_gamma_groups(rng, 500 + HELD_OUT_ROWS, np.geomspace(1, 10, G), p, 14)
    return Case(GHMixture(G), X, classes, 500)


def populations(seed: int) -> Case:
    """Sixteen groups of very unequal sizes in 2,500 rows, as the cells of a blood sample are."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 2500 + HELD_OUT_ROWS, np.geomspace(1, 30, 16), 6, 10)
    return Case(GHMixture(16), X, classes, 2500)


def lattice(seed: int) -> Case:
    """Twenty groups on a lattice, fitted by so few components that most of them hold several."""
    classes = np.arange(600 + HELD_OUT_ROWS) % 20
    centres = 15 * np.indices((5, 4)).reshape(2, -1).T
    X = centres[classes] + np.random.default_rng(seed).normal(size=(len(classes), 2))
    return Case(GHMixture(6 + seed % 10, "gaussian"), X, classes, 600)


def few_rows(seed: int) -> Case:
    """Three groups that each have about three rows for each column."""
    rng = np.random.default_rng(seed)
    p = int(rng.integers(8, 17))
    X, classes = variance_gamma_groups(rng, 9 * p + HELD_OUT_ROWS, np.ones(3), p, 5.5, 10)
    return Case(GHMixture(3), X, classes, 9 * p)


def too_many_components(seed: int) -> Case:
    """Two heavy-tailed groups of few rows, fitted by five components, so that some can empty."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 70 + HELD_OUT_ROWS, np.ones(2), 3, 8, 1)
    return Case(GHMixture(5, ["vg", "gaussian"][seed % 2]), X, classes, 70)


def empty_at_the_start(seed: int) -> Case:
    """Three groups, and a given start in which the last component has next to no rows."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 200 + HELD_OUT_ROWS, np.ones(3), 3, 10)
    start = np.eye(3)[classes[:200].clip(max=1)] * (1 - 1e-6) + [0, 0, 1e-6]
    return Case(GHMixture(3, init=start, random_state=0), X, classes, 200)


def few_labels(seed: int) -> Case:
    """Four classes, of which a classifier with one start is told three rows each."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 300 + HELD_OUT_ROWS, np.ones(4), 5, 4)
    y = np.full(len(X), UNKNOWN)
    for g in range(4):
        y[np.flatnonzero(classes == g)[:3]] = g
    return Case(GHClassifier(n_init=1, random_state=0), X, classes, 300, y)


def unknown_number(seed: int) -> Case:
    """Two to five separated groups, whose number the fit has to choose."""
    rng = np.random.default_rng(seed)
    G = int(rng.integers(2, 6))
    X, classes = variance_gamma_groups(rng, 300 + HELD_OUT_ROWS, rng.uniform(1, 4, G), 4, 9)
    return Case(GHMixture("auto"), X, classes, 300)


def correlated_assets(seed: int) -> Case:
    """One group in 100 columns with three common factors, which the fit has to keep whole."""
    rng, n = np.random.default_rng(seed), 1000 + HELD_OUT_ROWS
    normal = rng.normal(size=(n, 3)) @ rng.normal(0.5, 0.4, (3, 100)) + rng.normal(size=(n, 100))
    X = np.sqrt(rng.gamma(2, 0.5, (n, 1))) * normal
    return Case(GHMixture("auto"), X, np.zeros(n, int), 1000)


def sharp_peak(seed: int) -> Case:
    """Two groups whose densities are infinite at their locations."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 150 + HELD_OUT_ROWS, np.ones(2), 4, 8, 0.7)
    return Case(GHMixture(2, init=classes[:150]), X, classes, 150)


def skewed_peak(seed: int) -> Case:
    """One group of 3,000 rows with such a peak, which the location has to travel to."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 3000 + HELD_OUT_ROWS, np.ones(1), 1 + seed % 3, 0, 0.4)
    return Case(GHMixture(1), X, classes, 3000)


def tumours(seed: int) -> Case:
    """The paper's two columns of the breast cancer data, whose objective has a long plateau.

    The seed draws the starts. No rows are held out.
    """
    X, diagnosis = load_breast_cancer(return_X_y=True)
    estimator = GHMixture(2, n_init=16, random_state=seed)
    return Case(estimator, X[:, [23, 6]], diagnosis, len(X), has_density=False)


def _recorded(seed: int, n: int = 300, shape: float = 3.0) -> Case:
    """These are two groups, whose fitted rows the next problems give ties."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, n + HELD_OUT_ROWS, np.ones(2), 2, 9, shape)
    return Case(GHMixture(2), X, classes, n)


def rounded(seed: int) -> Case:
    """Peaked groups, rounded to between a half and three standard deviations."""
    case, step = _recorded(seed, shape=1.5), [0.5, 1, 2, 3][seed % 4]
    fitted = case.X[: case.n_fitted]
    fitted[:] = step * np.round(fitted / step)
    return case


def repeated_row(seed: int) -> Case:
    """A tenth of the rows are copies of a central one, as days without trading are."""
    case = _recorded(seed, shape=1.5)
    case.X[:30] = np.median(case.X[case.classes == 0], axis=0)
    case.classes[:30] = UNKNOWN
    return case


def clipped_column(seed: int) -> Case:
    """A column is cut off at its upper quartile, and there is a component to spare for the ties."""
    case = _recorded(seed)
    column = case.X[: case.n_fitted, 0]
    column[:] = column.clip(max=np.quantile(column, 0.75)).round(1)
    return case._replace(estimator=GHMixture(3))


def ratings(seed: int) -> Case:
    """Answers on a scale of five steps, fitted by more components than there are groups."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 400 + HELD_OUT_ROWS, np.ones(2), 3, 3)
    X[:400] = X[:400].round().clip(-2, 2)
    return Case(GHMixture(4, ["vg", "gh"][seed % 2]), X, classes, 400)


def inflated_zeros(seed: int) -> Case:
    """Amounts of which half are exactly 0, with a component to spare for those."""
    case = _recorded(seed)
    column = case.X[:, 0]
    column[:] = (column - np.median(column)).clip(0)
    return case._replace(estimator=GHMixture(3), has_density=False)


def copied_rows(seed: int) -> Case:
    """Each of 20 rows in 10 columns is fitted five times, as in a resample."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 20 + HELD_OUT_ROWS, np.ones(2), 10, 12)
    rows = np.r_[np.tile(np.arange(20), 5), 20 : len(X)]
    return Case(GHMixture(2), X[rows], classes[rows], 100)


def tight_class(seed: int) -> Case:
    """One of three classes is a hundred times narrower in one column."""
    rng = np.random.default_rng(seed)
    classes = np.arange(600 + HELD_OUT_ROWS) % 3
    X = rng.normal(size=(len(classes), 20))
    X[classes == 0, 0] *= 0.01
    X[classes == 2, 2] += 10
    return Case(GHClassifier("gaussian"), X, classes, 600, classes)


def shared_tight_direction(seed: int) -> Case:
    """In three classes of unlike shapes, two of twelve columns are nearly equal."""
    rng = np.random.default_rng(seed)
    classes = np.arange(90 + HELD_OUT_ROWS) % 3
    X = rng.normal(size=(len(classes), 12)) * rng.lognormal(0, 1, (3, 12))[classes]
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    return Case(GHClassifier("gaussian"), X, classes, 90, classes)


def distant_group(seed: int) -> Case:
    """One row in twenty belongs to a group that is far away and twenty times as wide."""
    rng = np.random.default_rng(seed)
    classes = (np.arange(1000 + HELD_OUT_ROWS) % 20 == 0).astype(int)
    X = rng.normal(10 + 90 * classes, 1 + 19 * classes)[:, None]
    return Case(GHMixture(2, "gaussian"), X, classes, 1000)


def wide_noise(seed: int) -> Case:
    """Two narrow groups lie in uniform noise that is hundreds of times as wide."""
    rng = np.random.default_rng(seed)
    classes = np.arange(500 + HELD_OUT_ROWS) % 2
    X = rng.normal(size=(len(classes), 2)) + 6 * classes[:, None]
    X[:500:19] = rng.uniform(-300, 300, X[:500:19].shape)
    classes[:500:19] = UNKNOWN
    return Case(GHMixture(2, noise=True), X, classes, 500)


def _factor_groups(rng: np.random.Generator, n: int, p: int, q: int, gap: float) -> Case:
    """These are two groups with q factors each, whose centres lie about `gap` apart."""
    classes = np.arange(n + HELD_OUT_ROWS) % 2
    X = rng.normal(size=(len(classes), p))
    for g in range(2):
        factors = rng.normal(size=((classes == g).sum(), q))
        X[classes == g] += factors @ rng.normal(0, 0.5, (q, p))
    X *= np.sqrt(rng.gamma(5, 1 / 5, (len(X), 1)))
    X += rng.normal(0, gap / np.sqrt(2 * p), (2, p))[classes]
    return Case(GHMixture(2, covariance_type="factor", n_factors=q), X, classes, n)


def more_columns_than_rows(seed: int) -> Case:
    """Two groups of 50 rows with two factors in 200 columns."""
    return _factor_groups(np.random.default_rng(seed), 100, 200, 2, 7)


def spectra(seed: int) -> Case:
    """Smooth curves at 800 points with little noise. One group has few rows for its factors."""
    rng = np.random.default_rng(seed)
    classes = (np.arange(180) % 80 < 16).astype(int)
    bands = np.exp(-(((np.linspace(0, 1, 800) - rng.random((40, 1))) / 0.03) ** 2))
    amounts = rng.lognormal(size=(len(classes), 40)) * np.geomspace(1, 0.03, 40)
    amounts[:, 0] += 5 * classes
    X = amounts @ bands + rng.normal(0, 0.01, (len(classes), 800))
    estimator = GHMixture(
        2, covariance_type="factor", n_factors=12, init=classes[:80], max_iter=200
    )
    return Case(estimator, X, classes, 80)


def unequal_volumes(seed: int) -> Case:
    """Diagonal matrices in 300 columns, for two groups of which one is three times as wide."""
    case = _factor_groups(np.random.default_rng(seed), 40, 300, 1, 20)
    case.X[case.classes == 1] *= 3
    return case._replace(estimator=GHMixture(2, covariance_type="diag"))


def faint_groups(seed: int) -> Case:
    """Three groups that barely show among 200 columns of noise."""
    rng = np.random.default_rng(seed)
    classes = np.arange(180 + HELD_OUT_ROWS) % 3
    X = rng.normal(size=(len(classes), 200)) + rng.normal(0, 0.25, (3, 200))[classes]
    X += rng.normal(size=(len(X), 1)) @ rng.normal(size=(1, 200))
    return Case(GHMixture(3, covariance_type="factor", n_factors=1), X, classes, 180)


def unknown_factors(seed: int) -> Case:
    """Two groups with one to ten factors, whose number the fit has to choose."""
    case = _factor_groups(np.random.default_rng(seed), 240, 50, 1 + seed % 10, 12)
    return case._replace(estimator=GHMixture(2, covariance_type="factor"))


def few_factors(seed: int) -> Case:
    """Two groups with two factors in twelve columns, where a third factor costs little."""
    case = _factor_groups(np.random.default_rng(seed), 240, 12, 2, 7)
    return case._replace(estimator=GHMixture(2, covariance_type="factor"))


def blank_pixels(seed: int) -> Case:
    """Factors in columns of which a third are 0 in nearly all rows, as at the edge of an image."""
    rng = np.random.default_rng(seed)
    case = _factor_groups(rng, 200, 30, 2, 7)
    case.X[:, :10] *= rng.random((len(case.X), 10)) < 0.03
    return case


def rare_strokes(seed: int) -> Case:
    """Two groups in 40 columns, beside twenty triples of columns that are 0 in nearly all rows."""
    rng = np.random.default_rng(seed)
    case = _factor_groups(rng, 300, 40, 2, 7)
    is_drawn = (rng.random((len(case.X), 20)) < 0.03).repeat(3, axis=1)
    return case._replace(X=np.c_[case.X, is_drawn * rng.exponential(1, is_drawn.shape)])


def copied_column(seed: int) -> Case:
    """Factors in a table that holds one of its columns twice."""
    case = _factor_groups(np.random.default_rng(seed), 200, 20, 2, 9)
    estimator = GHMixture(2, covariance_type="factor", n_factors=3)
    return case._replace(estimator=estimator, X=np.c_[case.X, case.X[:, 0]])


def four_million_rows(seed: int) -> Case:
    """Four overlapping groups in four million rows."""
    rng = np.random.default_rng(seed)
    X, classes = variance_gamma_groups(rng, 4_010_000, np.ones(4), 4, 3)
    classes[10_000:] = UNKNOWN
    return Case(GHMixture(4), X, classes, 4_000_000)


def costly_matrices(seed: int) -> Case:
    """Full matrices in 380 columns, for two groups of six rows."""
    classes = np.arange(112) % 2
    X = np.random.default_rng(seed).normal(size=(112, 380)) + 2 * classes[:, None]
    return Case(GHMixture(2, max_iter=30), X, classes, 12)


def variational_groups(seed: int) -> Case:
    """Variational Bayes from eight components, on two to five groups."""
    case = overlapping_groups(seed + 3000)
    return case._replace(estimator=BayesianGHMixture(8, random_state=0))


def variational_few_rows(seed: int) -> Case:
    """Variational Bayes from six components, on three groups of few rows in many columns."""
    return few_rows(seed)._replace(estimator=BayesianGHMixture(6, random_state=0))


def variational_many_groups(seed: int) -> Case:
    """Variational Bayes from twelve components, on six to ten groups."""
    return many_groups(seed)._replace(estimator=BayesianGHMixture(12, random_state=0))


def variational_rounded(seed: int) -> Case:
    """Variational Bayes on two normal groups whose fitted rows are recorded as whole numbers."""
    classes = np.arange(600 + HELD_OUT_ROWS) % 2
    X = np.random.default_rng(seed).normal(10 + 12 * classes)[:, None]
    X[:600] = X[:600].round()
    return Case(BayesianGHMixture(8, random_state=0), X, classes, 600)


def one_small_group(seed: int) -> Case:
    """Thirty rows in twenty correlated columns, which lack a fifth of their cells."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30 + HELD_OUT_ROWS, 20)) + rng.normal(0, 0.7, (30 + HELD_OUT_ROWS, 1))
    X[:30][rng.random((30, 20)) < 0.2] = np.nan
    return Case(GHMixture(1), X, np.zeros(len(X), int), 30)


def many_slopes(seed: int) -> Case:
    """Two parallel planes in twelve covariates, with thirty rows for each."""
    rng = np.random.default_rng(seed)
    X, classes = rng.normal(size=(60 + HELD_OUT_ROWS, 12)), np.arange(60 + HELD_OUT_ROWS) % 2
    y = X @ rng.normal(size=12) + 6 * classes + rng.normal(size=len(X))
    return Case(GHRegressor(2), X, classes, 60, y)


def many_levels(seed: int) -> Case:
    """Two groups at thirty sites of eight rows, with small shifts but for one site."""
    rng = np.random.default_rng(seed)
    sites = np.arange(240 + HELD_OUT_ROWS) % 30
    classes, shifts = rng.integers(2, size=sites.size), rng.normal(0, 0.3, (30, 2))
    shifts[0] += 2.5
    y = rng.normal(size=(sites.size, 2)) + 6 * classes[:, None] + shifts[sites]
    return Case(GHRegressor(2), pd.DataFrame({"site": sites.astype(str)}), classes, 240, y)


def shared_shifts(seed: int) -> Case:
    """Two groups with one-sided errors, which forty sites of fifty rows shift alike."""
    rng = np.random.default_rng(seed)
    sites = np.arange(2000 + HELD_OUT_ROWS) % 40
    classes, shifts = rng.integers(2, size=sites.size), rng.normal(size=(40, 1))
    y = rng.gamma(2, 0.7, (sites.size, 1)) + 12 * classes[:, None] + shifts[sites]
    return Case(GHRegressor(2), pd.DataFrame({"site": sites.astype(str)}), classes, 2000, y)


def batches(seed: int) -> Case:
    """Two groups in four batches, which hold them in very different shares, and shift both."""
    rng = np.random.default_rng(seed)
    batch = np.arange(600 + HELD_OUT_ROWS) % 4
    classes = (rng.random(batch.size) < np.array([0.07, 0.3, 0.7, 0.93])[batch]).astype(int)
    shifts = rng.normal(0, (0.3, 1.0, 10.0)[seed % 3], (4, 2))
    y = rng.normal(size=(batch.size, 2)) + 6 * classes[:, None] + shifts[batch]
    X = pd.DataFrame({"batch": batch.astype(str)})
    return Case(GHRegressor(2, gating="all"), X, classes, 600, y)


def categories(
    rng: np.random.Generator, classes: np.ndarray, k: int, n_levels: int, concentration: float
) -> np.ndarray:
    """k columns of codes, whose shares in each class are drawn from a Dirichlet distribution."""
    shares = rng.dirichlet(np.full(n_levels, concentration), (classes.max() + 1, k))
    return 1.0 * (rng.random((classes.size, k, 1)) > shares.cumsum(axis=2)[classes]).sum(axis=2)


def _mixed_case(numbers: np.ndarray, codes: np.ndarray, classes: np.ndarray, n: int) -> Case:
    X = np.c_[numbers, codes]
    types = dict.fromkeys(range(numbers.shape[1], X.shape[1]), "categorical")
    return Case(GHMixture(int(classes.max()) + 1, column_types=types), X, classes, n)


def groups_in_one_type(seed: int) -> Case:
    """Five groups that show only in the categories, or only in the numbers, beside many others."""
    rng, n = np.random.default_rng(seed), 300 + HELD_OUT_ROWS
    if seed % 2:
        numbers, classes = variance_gamma_groups(rng, n, np.ones(5), 2, 12)
        return _mixed_case(numbers, categories(rng, 0 * classes, 60, 3, 3.0), classes, 300)
    numbers, classes = variance_gamma_groups(rng, n, np.ones(1), 25, 0)[0], rng.integers(5, size=n)
    return _mixed_case(numbers, categories(rng, classes, 6, 3, 0.3), classes, 300)


def rare_levels(seed: int) -> Case:
    """Three groups, beside three irrelevant columns that each have a hundred levels."""
    rng = np.random.default_rng(seed)
    numbers, classes = variance_gamma_groups(rng, 600 + HELD_OUT_ROWS, np.ones(3), 2, 6)
    return _mixed_case(numbers, categories(rng, 0 * classes, 3, 100, 3.0), classes, 600)


def censored_groups(seed: int) -> Case:
    """Two groups in three weakly correlated columns, of which 30% lie below a limit."""
    rng, n = np.random.default_rng(seed), 300 + HELD_OUT_ROWS
    classes = rng.integers(2, size=n)
    normal, y = (
        rng.multivariate_normal(np.zeros(3), 0.7 * np.eye(3) + 0.3, n),
        rng.gamma(3, 1 / 3, (n, 1)),
    )
    X = np.outer(classes, [3, 3, -3]) + 0.5 * y + np.sqrt(y) * normal
    limits = {j: (low, None) for j, low in enumerate(np.quantile(X, 0.3, axis=0))}
    return Case(GHMixture(2, limits=limits, init=classes[:300], max_iter=100), X, classes, 300)


def one_factor_in_few_columns(seed: int) -> Case:
    """Two Gaussian groups in three columns, each with a factor of its own."""
    rng, n = np.random.default_rng(seed), 400 + HELD_OUT_ROWS
    classes, loadings = rng.integers(2, size=n), rng.normal(0, 0.8, (2, 3))
    X = rng.normal(size=(n, 3)) + rng.normal(size=(n, 1)) * loadings[classes] + 4 * classes[:, None]
    return Case(GHMixture(2, "gaussian", covariance_type="factor", n_factors=1), X, classes, 400)


def half_missing(seed: int) -> Case:
    """One group of eighty rows in ten columns, which lack half of their cells."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80 + HELD_OUT_ROWS, 10))
    X[:80][rng.random((80, 10)) < 0.5] = np.nan
    return Case(GHMixture(1), X, np.zeros(len(X), int), 80)
