import numpy as np
import pytest

from ghfamily.density.lookup import PosteriorTable, posteriors
from ghfamily.mixing import GIG, Contaminated, Exponential, Gamma, InverseGamma, Pareto, PointMass
from ghfamily.mixing.discrete import Atoms
from tests.helpers import LogNormal, LogUniform, PlainGamma, assert_close

LAWS = [
    *(Gamma(0.1), Gamma(2.5), Gamma(500), Exponential(), InverseGamma(0.5), InverseGamma(1000)),
    *(GIG(-4, 1e-3, 1e-3), GIG(2, 1e3, 1e3), PointMass(), Pareto(1.5), LogNormal(0.8)),
    Contaminated(0.01, 100),
]


@pytest.mark.parametrize("law", LAWS, ids=repr)
@pytest.mark.parametrize(("rho", "p"), [(0.0, 3), (0.8, 1), (50.0, 12)])
def test_the_table_agrees_with_direct_evaluation(law, rho, p):
    rng = np.random.default_rng(0)
    delta = np.exp(rng.uniform(-20, 35, (1, 1500)))  # beyond both ends of the table
    found = PosteriorTable([law], np.array([[rho]]), p, 0, np.inf).look_up(delta)
    exact = law.posterior(delta, rho, p)
    assert_close(found.log_evidence(), exact.log_evidence, 1e-9)
    np.testing.assert_allclose(found.inverse_mean(), exact.inverse_mean, rtol=1e-8)

    weight = rng.random(delta.shape) * (delta < 1e3)
    sums = found.condense(weight)
    assert_close(sums.log_y, (weight * exact.log_mean).sum(), 1e-9)
    assert_close(sums.y, (weight * exact.mean).sum(), 1e-9)
    assert_close((sums.weight * np.log1p(sums.delta)).sum(), (weight * np.log1p(delta)).sum(), 1e-9)


@pytest.mark.parametrize("law", [PointMass(), InverseGamma(5), Contaminated(0.01, 100)], ids=repr)
@pytest.mark.parametrize("rho", [[0, 0, 0], [2, 2, 2], [2, 2, 9]])
def test_components_with_one_law_share_a_table_only_if_they_share_rho(law, rho):
    rho, delta = np.array(rho, float)[:, None], np.geomspace(1e-9, 1e15, 900).reshape(-1, 3).T
    found = PosteriorTable([law] * 3, rho, 2, 0, np.inf).look_up(delta)
    assert_close(found.log_evidence(), law.posterior(delta, rho, 2).log_evidence, 1e-9)


def test_the_point_mass_has_the_posterior_of_one_atom():
    arguments = [[0], [3], [1e8]], [0, 0.7], 4
    expected = Atoms((1.0,), (1.0,)).posterior(*arguments)
    assert_close(PointMass().posterior(*arguments), np.array(expected), 1e-14)


def test_laws_that_are_integrated_together_each_get_their_own_posterior():
    """The far rows need adaptive rules, and one law has another interval."""
    laws, rho = (
        [PlainGamma(2.0), LogUniform(), PlainGamma(0.7), PlainGamma(40.0)],
        np.c_[[0.1, 1, 2, 3]],
    )
    delta = np.geomspace(1e-8, 1e8, 4 * 90).reshape(90, 4).T
    delta[2, 0] = 0  # a pole
    found = np.array(posteriors(laws, delta, rho, 3))
    for g, law in enumerate(laws):
        closed = Gamma(law.shape) if isinstance(law, PlainGamma) else law
        exact = np.array(closed.posterior(delta[g], rho[g], 3))
        assert_close(found[:, g, 1:], exact[:, 1:], 1e-8)
    assert found[0, 2, 0] == np.inf
