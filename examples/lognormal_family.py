"""A family of your own: log-normal mixing, given only its density."""

import attrs
import numpy as np

from ghfamily import GHMixture, NormalVarianceMean
from ghfamily.mixing import MixingDistribution, positive
from ghfamily.testing import check_mixing_distribution


@attrs.frozen
class LogNormal(MixingDistribution):
    """Log-normal mixing with median 1."""

    sigma: float = positive(default=0.5)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        return -0.5 * (np.log(y) / self.sigma) ** 2 - np.log(y * self.sigma * np.sqrt(2 * np.pi))


if __name__ == "__main__":
    check_mixing_distribution(LogNormal())
    truth = NormalVarianceMean([0, 0], [[1, 0.5], [0.5, 1]], [1, 0], LogNormal(sigma=0.8))
    print(GHMixture(1, family=LogNormal()).fit(truth.rvs(2000, random_state=0)).summary())
