"""What the E-step hands to the M-step. Statistics of different rows add."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.evaluate import DistanceRange
from ghfamily.density.parameters import Parameters
from ghfamily.em.covariates import CovariateSums
from ghfamily.em.profile import Profile


@attrs.frozen(eq=False)
class Statistics:
    """Sums over rows, weighted by row weight × responsibility, for each of G components.

    Z is a row's residual x - μ under the parameters of the E-step, in the coordinates that their
    scales choose. Sums of Z are well scaled whatever the data's origin.
    """

    log_likelihoods: Array  # one for each mixture of a stack
    noise: float  # the count of the background
    count: Array  # Σ 1, (G,)
    y: Array  # Σ E[Y]
    inverse_y: Array  # Σ E[1/Y]
    log_y: Array  # Σ E[log Y]
    z: Array  # Σ E[Z], (G, p)
    z_over_y: Array  # Σ E[Z/Y], (G, p)
    zz_over_y: Array  # Σ E[ZZ'/Y] as a scatter, (G, p, ·)
    profile: Profile
    nearest: Array  # not a sum: the smallest δ of any row, (G,)
    farthest: float  # nor this: the largest δ of any row and component
    covariates: CovariateSums | None = None

    @property
    def log_likelihood(self) -> float:
        """Of all the rows."""
        return sum(self.log_likelihoods.tolist())

    @property
    def weight(self) -> float:
        """Of all the rows."""
        return float(self.count.sum()) + self.noise

    def __add__(self, other: "Statistics") -> "Statistics":
        sums = {name: getattr(self, name) + getattr(other, name) for name in _SUMS}
        nearest, farthest = (
            np.minimum(self.nearest, other.nearest),
            max(self.farthest, other.farthest),
        )
        more = self.covariates and other.covariates and self.covariates + other.covariates
        return Statistics(**sums, nearest=nearest, farthest=farthest, covariates=more)

    def __mul__(self, factor: float) -> "Statistics":
        return attrs.evolve(self, **{name: getattr(self, name) * factor for name in _SUMS})

    def with_trace(self) -> "Statistics":
        """With a trace of a row in each component, so that one that has emptied ends no run."""
        trace = 1e-9 * self.count.sum()
        count, y, inverse_y = self.count + trace, self.y + trace, self.inverse_y + trace
        return attrs.evolve(self, count=count, y=y, inverse_y=inverse_y)

    def moved(self, old: Parameters, new: Parameters) -> "Statistics":
        """The same sums, with the residuals taken under `new` instead of `old`."""
        scales, vectors = new.scales, np.stack([self.z, self.z_over_y], axis=1)
        vectors, scatter = old.scales.moved_sums(scales, vectors, self.zz_over_y)
        shift, (z, turned) = scales.whitened(old.locations - new.locations), vectors.swapaxes(0, 1)
        z_over_y = turned + self.inverse_y[:, None] * shift
        scatter = scatter + scales.outer(turned, shift) + scales.outer(shift, z_over_y)
        z = z + self.count[:, None] * shift
        return attrs.evolve(self, z=z, z_over_y=z_over_y, zz_over_y=scatter)


_APART = (*DistanceRange._fields, "covariates")
_SUMS = [field.name for field in attrs.fields(Statistics) if field.name not in _APART]
