"""Laws with finitely many values."""

from abc import abstractmethod

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ghfamily.common import Array, Seed, make_generator
from ghfamily.mixing.base import MixingDistribution, Posterior, log_kernel
from ghfamily.special.quadrature import LogIntegrand


@attrs.frozen
class DiscreteMixing(MixingDistribution):
    """A law on finitely many positive values. Sums take the place of integrals.

    A subclass declares its parameters and defines `atoms`.
    """

    @abstractmethod
    def atoms(self) -> tuple[ArrayLike, ArrayLike]:
        """The values of Y and their probabilities, each of shape (k,)."""

    def _atoms(self) -> tuple[Array, Array]:
        values, probabilities = (np.asarray(part, float) for part in self.atoms())
        return values[probabilities > 0], probabilities[probabilities > 0]

    def logpdf(self, y: ArrayLike) -> Array:
        """Log probability of each value in `y`."""
        values, probabilities = self._atoms()
        with np.errstate(divide="ignore"):
            return np.log((np.asarray(y)[..., None] == values) @ probabilities)

    def support(self) -> tuple[float, float]:
        """The smallest and the largest value."""
        values, _ = self._atoms()
        return float(values.min()), float(values.max())

    def moment(self, order: float) -> float:
        """E[Y^order]."""
        values, probabilities = self._atoms()
        return float(probabilities @ values**order)

    def rvs(self, size: int = 1, random_state: Seed = None) -> Array:
        """Draw values of Y, shape (size,)."""
        values, probabilities = self._atoms()
        return make_generator(random_state).choice(values, size, p=probabilities)

    def posterior(self, delta: ArrayLike, rho: ArrayLike, dimension: int) -> Posterior:
        """See `MixingDistribution.posterior`."""
        values, log_evidence, shares = self._shares(delta, rho, dimension)
        moments = np.array([values, 1 / values, np.log(values)]) @ shares.reshape(values.size, -1)
        return Posterior(log_evidence, *moments.reshape(3, *log_evidence.shape))

    def _shares(
        self, delta: ArrayLike, rho: ArrayLike, dimension: int
    ) -> tuple[Array, Array, Array]:
        """The values, the log evidence, and each value's posterior probability along axis 0."""
        values, probabilities = self._atoms()
        delta, rho = np.asarray(delta, float), np.asarray(rho, float)
        shape = (-1,) + (1,) * max(delta.ndim, rho.ndim)
        joint = log_kernel(values.reshape(shape), delta, rho, dimension)
        joint += np.log(probabilities).reshape(shape)
        peak = joint.max(axis=0)
        shares = np.exp(joint - peak)
        total = shares.sum(axis=0)
        return values, peak + np.log(total), shares / total

    def log_expectation(self, log_f: LogIntegrand, size: int, bend: Array) -> Array:
        """See `MixingDistribution.log_expectation`."""
        values, probabilities = self._atoms()
        return logsumexp(log_f(values[None], np.arange(size)) + np.log(probabilities), axis=1)

    def given_row(self, delta: float, rho: float, dimension: int) -> MixingDistribution:
        """The same values, with their probabilities given a row."""
        values, _, shares = self._shares(delta, rho, dimension)
        return Atoms(tuple(values.tolist()), tuple(shares.tolist())) if values.size > 1 else self


@attrs.frozen
class Atoms(DiscreteMixing):
    """Given values with given probabilities."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    def atoms(self) -> tuple[ArrayLike, ArrayLike]:
        return self.values, self.probabilities
