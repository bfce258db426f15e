import attrs
import numpy as np
import pytest
from scipy import stats

from ghfamily import GHClassifier, GHMixture, NormalVarianceMean, compare
from ghfamily.mixing import (
    GIG,
    DiscreteMixing,
    Gamma,
    GIGType,
    InverseGamma,
    MixingDistribution,
    Pareto,
    bounded,
    positive,
)
from tests.helpers import (
    LogNormal,
    LogUniform,
    PlainGamma,
    assert_close,
    density_by_quadrature,
    groups,
)

NORMAL_PART = ([0.3, -1.0], [[1.0, 0.4], [0.4, 2.0]], [0.7, -0.2])


@pytest.mark.parametrize("shape", [0.3, 1.0, 2.5, 40.0, 900.0])
def test_a_gamma_given_only_its_logpdf_has_the_density_of_vg(shape):
    x = np.random.default_rng(0).normal(size=(60, 2)) * np.geomspace(1e-5, 1e6, 60)[:, None]
    x = np.r_[x + NORMAL_PART[0], [NORMAL_PART[0]]]
    generic, built_in = (
        NormalVarianceMean(*NORMAL_PART, law(shape)) for law in (PlainGamma, Gamma)
    )
    np.testing.assert_allclose(generic.logpdf(x), built_in.logpdf(x), rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_gamma_given_only_its_logpdf_fits_like_vg(accelerate):
    X, labels = groups(700)
    options = {"init": labels, "tol": 1e-10, "accelerate": accelerate}
    generic, built_in = (GHMixture(2, f, **options).fit(X) for f in (PlainGamma(), "vg"))
    assert generic.score(X) == pytest.approx(built_in.score(X), abs=1e-6)
    assert generic.n_parameters_ == built_in.n_parameters_


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (LogNormal(0.8), stats.lognorm(0.8)),
        (Pareto(2.5), stats.pareto(2.5)),
        (LogUniform(1.3), stats.loguniform(np.exp(-1.3), np.exp(1.3))),
    ],
)
def test_the_numerical_defaults(law, reference):
    assert law.support() == pytest.approx(reference.support(), rel=1e-14)
    assert (law.mean(), law.var()) == pytest.approx(reference.stats(), rel=1e-9)
    assert stats.kstest(law.rvs(5000, 0), reference.cdf).pvalue > 0.01
    component = NormalVarianceMean(*NORMAL_PART, law)
    for x in ([0.3, -1.0], [2.0, 1.0], [-6.0, 5.0]):
        expected = density_by_quadrature(component, x, reference.pdf, *reference.support())
        assert component.pdf(x) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("log_of_pdf", [False, True])
def test_generic_moments_know_when_they_do_not_exist(log_of_pdf):
    @attrs.frozen
    class Heavy(MixingDistribution):
        def logpdf(self, y):
            return np.log(stats.invgamma.pdf(y, 3)) if log_of_pdf else stats.invgamma.logpdf(y, 3)

    assert Heavy().moment(2) == pytest.approx(0.5, rel=1e-9)
    assert Heavy().moment(3) == Heavy().moment(4) == np.inf


@attrs.frozen
class ThreePoints(DiscreteMixing):
    ratio: float = bounded(1, np.inf, default=2.0)

    def atoms(self):
        return [1 / self.ratio, 1, self.ratio], [0.25, 0.5, 0.25]


@attrs.frozen
class InverseGaussian(GIGType):
    omega: float = positive(default=3.0)

    def gig_parameters(self):
        return -0.5, self.omega, self.omega


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize(
    "truth", [LogNormal(0.9), LogUniform(2.0), ThreePoints(6), InverseGaussian(1)], ids=repr
)
def test_parameters_are_recovered_also_where_they_move_the_support(truth, accelerate):
    X = NormalVarianceMean(*NORMAL_PART, truth).rvs(6000, 1)
    model = GHMixture(1, type(truth)(), accelerate=accelerate, random_state=0).fit(X)
    assert model.components_[0].mixing.parameters() == pytest.approx(truth.parameters(), rel=0.15)
    assert model.converged_


def test_a_plugin_works_in_the_classifier_and_in_compare():
    X, labels = groups(120)
    assert GHClassifier(LogNormal(), covariance_type="EEV").fit(X, labels).score(X, labels) > 0.98
    result = compare(X, [LogNormal(), "gaussian"], [1, 2], ["VEI"], n_init=2, random_state=0)
    assert [row.reason for row in result.rows] == [None] * 4
    assert result.best.n_components == 2


def test_the_contaminated_family_flags_outliers():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 3))
    X[:20] *= 15
    (component,) = GHMixture(1, "contaminated").fit(X).components_
    flagged = component.mixing.outlier_probability(component.posterior(X)) > 0.5
    assert flagged[:20].sum() >= 19 and flagged[20:].sum() <= 1


def test_fixed_parameters_stay():
    X, labels = groups()
    t4 = GHMixture(2, InverseGamma(4, fixed=True), symmetric=True, init=labels).fit(X)
    assert [c.mixing.df for c in t4.components_] == [4, 4]
    assert t4.n_parameters_ == GHMixture(2, "gaussian", init=labels).fit(X).n_parameters_
    gh = GHMixture(2, GIG(1, 2, 2, fixed="omega"), init=labels).fit(X)
    assert_close([c.mixing.omega for c in gh.components_], 2, 1e-12)
    assert gh.components_[0].mixing.lam != 1


def test_mistakes_in_declaring_a_law():
    with pytest.raises(ValueError, match="shape must lie in"):
        Gamma(-1)
    with pytest.raises(ValueError, match="no parameter 'nu'"):
        InverseGamma(4, fixed="nu")
    with pytest.raises(ValueError, match="chi must be positive"):
        GIG(-1, 0, 1)

    class Undecorated(LogNormal):
        tau: float = positive(default=1.0)

    with pytest.raises(TypeError, match=r"attrs\.frozen"):
        Undecorated()
