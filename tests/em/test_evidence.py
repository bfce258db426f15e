import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, kve, logsumexp, multigammaln

from ghfamily import GHMixture, compare
from tests.helpers import groups


def by_importance_sampling(log_joint, centre, spread):
    """log ∫ exp(log_joint), from a t proposal that adapts to the posterior."""
    rng, covariance = np.random.default_rng(0), np.diag(np.square(spread))
    for _ in range(4):
        proposal = stats.multivariate_t(centre, covariance, df=5, seed=rng)
        draws = proposal.rvs(6000)
        logs = log_joint(*draws.T[:, :, None]) - proposal.logpdf(draws)
        weights = np.exp(logs - logs.max())
        centre, covariance = np.average(draws, 0, weights), np.cov(draws.T, aweights=weights)
    assert weights.sum() ** 2 / (weights**2).sum() > 300
    return logsumexp(logs) - np.log(logs.size)


def normal(value, centre, variance):
    return stats.norm.logpdf(value, centre, np.sqrt(variance)).sum(axis=1)


@pytest.mark.parametrize("p", [1, 3, 6])
def test_one_normal_with_a_diagonal_matrix_has_the_conjugate_evidence(p):
    n, X = 80, np.random.default_rng(p).normal(3, 2, (80, p))
    # Each mean's prior is worth one row, and so is each variance's, around the rows' own.
    squares = n * X.var(axis=0)
    exact = (
        gammaln((n + 1) / 2) - gammaln(1 / 2) - n / 2 * np.log(np.pi) - np.log(1 + n) / 2
        + np.log(squares / n) / 2 - (n + 1) / 2 * np.log(squares / n + squares)
    ).sum()  # fmt: skip
    found = GHMixture(1, "gaussian", covariance_type="diag").fit(X).evidence_
    assert found == pytest.approx(exact, abs=0.2 * p)


@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_one_normal_with_a_full_matrix_is_near_the_best_conjugate_evidence(correlation):
    n, p = 100, 5
    X = stats.multivariate_normal(cov=correlation + (1 - correlation) * np.eye(p), seed=0).rvs(n)
    S = n * np.cov(X.T, bias=True)

    def exact(rows):
        """Under an inverse Wishart prior on the diagonal, which is worth so many rows."""
        T = rows * np.diag(S.diagonal()) / n
        gammas = multigammaln((rows + n) / 2, p) - multigammaln(rows / 2, p)
        determinants = rows * np.linalg.slogdet(T)[1] - (rows + n) * np.linalg.slogdet(T + S)[1]
        variances = p / 2 * (np.log1p(n) - np.log1p(n / rows))  # theirs is worth only one
        return (
            gammas + determinants / 2 - n * p / 2 * np.log(np.pi) - p / 2 * np.log1p(n) - variances
        )

    best = max(map(exact, np.geomspace(p, 1e5, 60)))
    assert GHMixture(1, "gaussian").fit(X).evidence_ == pytest.approx(best, abs=3)


def test_two_normals_have_the_monte_carlo_evidence():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(0, 1, 90), rng.normal(5, 1.3, 60)]
    model = GHMixture(2, "gaussian").fit(x[:, None])
    (low, high), variance = model.means_[:, 0], model.scales_.mean()

    def log_joint(odds, centre, gap, size, ratio):
        weight = 1 / (1 + np.exp(-odds))
        first = np.log(weight) + stats.norm.logpdf(
            x, centre - gap / 2, np.exp(size / 2 - ratio / 4)
        )
        second = np.log1p(-weight) + stats.norm.logpdf(
            x, centre + gap / 2, np.exp(size / 2 + ratio / 4)
        )
        prior = np.log(weight * (1 - weight))[:, 0] + normal(centre, (low + high) / 2, variance)
        prior += normal(gap, 0, (high - low) ** 2) + normal(size, np.log(variance), 2)
        return np.logaddexp(first, second).sum(axis=1) + prior + normal(ratio, 0, 2)

    one_mode = by_importance_sampling(log_joint, [0.4, 2.5, 5, 0.2, 0.5], [0.3] * 5)
    assert model.evidence_ == pytest.approx(one_mode + np.log(2), abs=2)


def test_a_variance_gamma_has_the_monte_carlo_evidence():
    rng = np.random.default_rng(1)
    y = rng.gamma(2, 1 / 2, 200)
    x = y + np.sqrt(y) * rng.normal(size=200)
    model = GHMixture(1).fit(x[:, None])
    (own,) = model.components_
    size, rows = np.log(own.scale[0, 0]), model.prior_strengths_["skewness"][0]

    def log_joint(mean, alpha, log_variance, log_shape):
        variance, shape, z = np.exp(log_variance), np.exp(log_shape.clip(-2, 5)), x - mean + alpha
        chi, psi, order = z**2 / variance, 2 * shape + alpha**2 / variance, shape - 0.5
        root = np.sqrt(chi * psi)
        density = np.log(2 * kve(order, root)) - root + order / 2 * np.log(chi / psi)
        density += shape * np.log(shape) - gammaln(shape) + z * alpha / variance
        density -= np.log(2 * np.pi * variance) / 2
        prior = normal(mean, x.mean(), variance) + normal(alpha, 0, variance / rows)
        prior += normal(log_variance, size, 2) + normal(log_shape, np.log(own.mixing.shape), 4)
        return np.nan_to_num(density.sum(axis=1) + prior, nan=-np.inf, posinf=-np.inf)

    exact = by_importance_sampling(log_joint, [1, 1, size, 0.7], [0.1, 0.3, 0.2, 0.4])
    assert model.evidence_ == pytest.approx(exact, abs=2.5)


@pytest.mark.parametrize("structure", ["full", "tied", "diag", "factor"])
def test_new_units_change_it_by_their_jacobian(structure):
    X, units = groups(200, 4)[0], np.array([1e-3, 1, 7, 1e4])
    before, after = (GHMixture(2, covariance_type=structure).fit(Z) for Z in (X, X * units + 5))
    assert after.evidence_ + 200 * np.log(units).sum() == pytest.approx(before.evidence_, abs=0.1)


def test_a_weight_counts_as_copies():
    X, weights = groups(150)[0], np.arange(150) % 2 + 1
    weighted, copied = (
        GHMixture(2).fit(X, sample_weight=weights),
        GHMixture(2).fit(X.repeat(weights, 0)),
    )
    assert weighted.evidence_ == pytest.approx(copied.evidence_)


def test_without_priors_it_is_half_of_bic_and_compare_ranks_by_that():
    X = groups()[0]
    table = compare(X, "gaussian", [1, 2], regularization=None)
    assert table.criterion == "bic" and "Ranked by BIC" in str(table)
    assert table.best.evidence_ == pytest.approx(-table.best.bic(X) / 2)
    assert table.best.effective_parameters_ == table.best.n_parameters_


def test_it_finds_the_structure_the_factors_and_the_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5)) * [1, 2, 3, 4, 5] + 20 * (np.arange(300) % 2)[:, None]
    assert compare(X, "gaussian", 2, ["spherical", "EEI", "full"]).best.covariance_type == "EEI"
    assert not compare(X, "gaussian", 2, noise=(False, True)).best.noise
    noisy = np.r_[X, rng.uniform(-30, 50, (30, 5))]
    assert compare(noisy, "gaussian", 2, noise=(False, True)).best.noise
    wide = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 200)) + rng.normal(size=(60, 200))
    assert compare(wide, "gaussian", 1, "factor", n_factors=range(1, 6)).best.n_factors_ == 3


def test_like_groups_have_about_the_parameters_of_one_matrix():
    X = np.random.default_rng(0).normal(size=(300, 6)) + 9 * np.eye(3, 6)[np.arange(300) % 3]
    table = compare(X, "gaussian", 3)
    assert table.criterion == "evidence" and "effective" in str(table)
    assert table.rows[0].n_parameters == 83
    assert 2 + 18 + 6 + 2 <= table.rows[0].effective_parameters < 41  # diagonal; one full matrix
