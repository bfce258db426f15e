import attrs
import numpy as np
import pytest
from scipy import stats

from ghfamily.families import get_family
from ghfamily.mixing import GIG, DiscreteMixing, Gamma, real
from ghfamily.testing import check_mixing_distribution
from tests.helpers import FAMILIES, LogNormal, LogUniform, PlainGamma

SOUND = [get_family(name).start(3) for name in FAMILIES]
SOUND += [Gamma(2, 5), GIG(1.5, 0.3, 2), PlainGamma(), LogNormal(), LogUniform()]


@pytest.mark.parametrize("law", SOUND, ids=repr)
def test_sound_laws_pass(law):
    assert check_mixing_distribution(law) is None


@attrs.frozen
class Unnormalized(LogNormal):
    def logpdf(self, y):  # right at σ = 1 only
        return super().logpdf(y) + np.log(self.sigma)


@attrs.frozen
class TooMuchMass(DiscreteMixing):
    def atoms(self):
        return [1, 2], [0.6, 0.6]


@attrs.frozen
class Scalar(LogNormal):
    def logpdf(self, y):
        return float(y)


@attrs.frozen
class WrongMean(LogNormal):
    def mean(self):
        return np.exp(self.sigma**2)


@attrs.frozen
class WrongPosterior(PlainGamma):
    def posterior(self, delta, rho, dimension):
        return Gamma(self.shape).posterior(delta, rho, dimension + 1)


@attrs.frozen
class WrongSampler(LogNormal):
    def rvs(self, size=1, random_state=None):
        return np.random.default_rng(random_state).lognormal(0, self.sigma**2, size)


@attrs.frozen
class WrongUpdate(Gamma):
    def update(self, statistics):
        return self.with_parameters(shape=1.3 * super().update(statistics).shape)


@attrs.frozen
class NoUpdate(Gamma):
    def update(self, statistics):
        return self


@attrs.frozen
class FreeScale(LogNormal):
    mu: float = real(default=0.0)

    def logpdf(self, y):
        return stats.lognorm.logpdf(y, self.sigma, scale=np.exp(self.mu))


@attrs.frozen
class Idle(LogNormal):
    spare: float = real(default=0.0)


@attrs.frozen
class Unsaveable(LogNormal):
    function: object = np.log


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (Unnormalized(1.0), "not normalized.*Mend the constant"),
        (TooMuchMass(), "integrates to 1.2"),
        (Scalar(), "elementwise"),
        (WrongMean(), r"mean\(\) gives .* quadrature"),
        (WrongPosterior(), r"Mend posterior"),
        (WrongSampler(), "sampler does not match.*Mend rvs"),
        (WrongUpdate(), "update is not monotone"),
        (NoUpdate(), "update does not move"),
        (FreeScale(), "scale of Y free.*Pin it"),
        (Idle(), "spare has no effect"),
        (Unsaveable(), "cannot be saved"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_kind_of_wrong_plugin_is_caught(law, message):
    with pytest.raises(AssertionError, match=message):
        check_mixing_distribution(law)
