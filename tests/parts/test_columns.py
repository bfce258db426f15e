"""A part that the library does not know works beside every feature, with no code for the pair."""

import attrs
import dask.array as da
import numpy as np
import pytest
from scipy import special, stats

from ghfamily import GHMixture, load
from ghfamily.data.inputs import Matrix
from ghfamily.estimators.base import fit_of, predictor_of
from ghfamily.estimators.mixture import fit_matrix, partial_fit_matrix
from ghfamily.parts.base import ColumnPart

MEANS = np.array([[2.0, 10.0], [9.0, 3.0]])
NOISE_MEAN = 5.0


@attrs.frozen(eq=False)
class Counts(ColumnPart):
    """Poisson columns, with the log means `coefficients`."""

    name = "test counts"
    title = "counts"

    @classmethod
    def initial(cls, summary, least_variances):
        return cls(np.zeros((1, summary.sample.auxiliary[cls.name].shape[1])))

    def log_density(self, block):
        counts = block.auxiliary[self.name].T
        totals = np.exp(self.coefficients).sum(axis=1, keepdims=True)
        return self.coefficients @ counts - totals - special.gammaln(counts + 1).sum(axis=0)

    def noise_log_density(self, block):
        return stats.poisson.logpmf(block.auxiliary[self.name], NOISE_MEAN).sum(axis=1)

    def statistics(self, block, memberships):
        return (memberships @ block.auxiliary[self.name],)

    def updated(self, sums, context):
        return Counts(np.log(sums[0] / context.counts[:, None] + 1e-10))

    def draw(self, rows, rng):
        is_noise = rows.labels[:, None] < 0
        means = np.where(is_noise, NOISE_MEAN, np.exp(self.coefficients[rows.labels]))
        return attrs.evolve(rows, auxiliary={**rows.auxiliary, self.name: 1.0 * rng.poisson(means)})


RNG = np.random.default_rng(0)
LABELS = RNG.integers(2, size=900)
X = RNG.normal(size=(900, 2)) + 1.5 * LABELS[:, None]
COUNTS = 1.0 * RNG.poisson(MEANS[LABELS])
MATRIX = Matrix(X, auxiliary={Counts.name: COUNTS})


def fitted(matrix=MATRIX, n_components=2, **options):
    model = GHMixture(n_components, "gaussian", **options)
    fit_matrix(model, matrix, None)
    return model


def means_of(model):
    return np.exp(fit_of(model).result.parts.by_name[Counts.name].coefficients)


def test_the_likelihood_and_the_update_are_those_of_the_formulas():
    model = fitted(regularization=None, tol=1e-12)
    each = zip(model.weights_, model.means_, model.covariances_, means_of(model), strict=True)
    joint = np.array(
        [
            weight
            * stats.multivariate_normal.pdf(X, mean, cov)
            * stats.poisson.pmf(COUNTS, rates).prod(axis=1)
            for weight, mean, cov, rates in each
        ]
    )
    memberships = joint / joint.sum(axis=0)
    assert model.log_likelihood_ == pytest.approx(np.log(joint.sum(axis=0)).sum())
    np.testing.assert_allclose(
        means_of(model), memberships @ COUNTS / memberships.sum(1)[:, None], 1e-6
    )
    assert model.n_parameters_ == 1 + 2 * (2 + 3 + 2)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": True},
        {"covariance_type": "diag"},
        {"n_components": "auto"},
        {"covariance_type": "factor"},
    ],
    ids=str,
)
def test_it_goes_with_other_features_and_is_saved(options, tmp_path):
    model = fitted(tol=1e-4, **options)
    np.testing.assert_allclose(means_of(model), MEANS, 0.08)
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert np.mean(predictor_of(loaded).labels(MATRIX) == LABELS) > 0.98
    assert "with counts" in loaded.summary()


def test_it_goes_through_dask_and_a_stream():
    lazy = Matrix(da.from_array(X, 400), auxiliary={Counts.name: da.from_array(COUNTS, 250)})
    np.testing.assert_allclose(
        means_of(fitted(lazy, init=LABELS)), means_of(fitted(init=LABELS)), 1e-4
    )
    model = fitted(Matrix(X[:40], auxiliary={Counts.name: COUNTS[:40]}))
    for batch in np.split(np.arange(900), 9):
        partial_fit_matrix(model, Matrix(X[batch], auxiliary={Counts.name: COUNTS[batch]}), None)
    np.testing.assert_allclose(means_of(model), MEANS, 0.08)


def test_it_is_held_at_the_values_of_init():
    start = fitted()
    doubled = attrs.evolve(MATRIX, auxiliary={Counts.name: COUNTS * (1 + LABELS[:, None])})
    model = fitted(doubled, init=start, fixed={"components": [0]})
    assert np.array_equal(means_of(model)[0], means_of(start)[0])
    np.testing.assert_allclose(means_of(model)[1], 2 * MEANS[1], 0.08)
    with pytest.raises(ValueError, match="holds the test counts of init, which has none"):
        fitted(init=start.distribution_, fixed="components")


@pytest.mark.parametrize(
    "columns", [COUNTS[:-1], np.r_[COUNTS, COUNTS], COUNTS[:, 0], [[1.0]] * 900]
)
def test_columns_that_do_not_match_the_rows_are_refused(columns):
    with pytest.raises(ValueError, match=r"'test counts' must be an array of shape \(900, k\)"):
        Matrix(X, auxiliary={Counts.name: columns})


def test_mistakes_name_the_part(monkeypatch):
    with pytest.raises(ValueError, match="the part 'count' is not among those defined"):
        fitted(Matrix(X, auxiliary={"count": COUNTS}))
    model = fitted(init=LABELS)
    with pytest.raises(ValueError, match="needs the auxiliary columns 'test counts'"):
        model.predict(X)
    with pytest.raises(ValueError, match="'test counts' is NaN"):
        predictor_of(model).labels(Matrix(X, auxiliary={Counts.name: COUNTS * np.nan}))
    monkeypatch.setattr(Counts, "log_density", lambda self, block: np.zeros(block.index.size))
    with pytest.raises(ValueError, match=r"'test counts' has the shape \(900,\), not \(2, 900\)"):
        predictor_of(model).labels(MATRIX)
