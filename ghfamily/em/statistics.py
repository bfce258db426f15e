"""What the E-step hands to the M-step. Statistics of different rows add."""

import operator

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.em.profile import Profile
from ghfamily.parts.base import Sums
from ghfamily.parts.location import NormalEquations


@attrs.frozen(eq=False)
class Statistics:
    """Sums over rows, weighted by row weight × responsibility, for each of G components.

    Z is a row's residual from its location under the parameters of the E-step, in the coordinates
    that their scales choose. Sums of Z are well scaled whatever the data's origin.
    """

    log_likelihoods: Array  # one for each mixture of a stack
    noise: float  # the weight of the rows that belong to no component
    uncounted: Array  # the weight of the rows with no continuous cell, which the next sums omit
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
    location: Sums  # what the location adds to the regression for μ and α
    parts: dict[str, Sums]  # the other parts' own sums, by name

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of all the rows."""
        return sum(self.log_likelihoods.tolist())

    @property
    def members(self) -> Array:
        """The weight of each component's rows, with or without a continuous cell, shape (G,)."""
        return self.count + self.uncounted

    @property
    def weight(self) -> float:
        """The weight of all the rows."""
        return float(self.members.sum()) + self.noise

    def normal_equations(self, ridge: Array | float = 0.0) -> NormalEquations:
        """The sums that decide μ, α and Σ, if α has a prior with the precision `ridge`."""
        count, y, inverse_y = self.count[:, None], self.y[:, None], self.inverse_y[:, None]
        return NormalEquations(count, y + ridge, inverse_y, self.z, self.z_over_y, self.zz_over_y)

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            **{name: getattr(self, name) + getattr(other, name) for name in _SUMS},
            nearest=np.minimum(self.nearest, other.nearest),
            farthest=max(self.farthest, other.farthest),
            location=_added(self.location, other.location),
            parts={name: _added(own, other.parts[name]) for name, own in self.parts.items()},
        )

    def __mul__(self, factor: float) -> "Statistics":
        return attrs.evolve(
            self,
            **{name: getattr(self, name) * factor for name in _SUMS},
            location=_scaled(self.location, factor),
            parts={name: _scaled(own, factor) for name, own in self.parts.items()},
        )

    def with_trace(self, where: Array | bool = True) -> "Statistics":
        """The sums plus a tiny fraction of a row in these components, so that none is empty."""
        trace = 1e-9 * self.members.sum() * where
        count, y, inverse_y = self.count + trace, self.y + trace, self.inverse_y + trace
        return attrs.evolve(self, count=count, y=y, inverse_y=inverse_y)

    def moved(self, old: Parameters, new: Parameters) -> "Statistics":
        """The same sums, with the residuals taken under `new` instead of `old`."""
        scales, vectors = new.scales, np.stack([self.z, self.z_over_y], axis=1)
        vectors, scatter = old.scales.moved_sums(scales, vectors, self.zz_over_y)
        shift, (z, turned) = scales.whitened(old.locations - new.locations), vectors.swapaxes(0, 1)
        z_over_y = turned + self.inverse_y[:, None] * shift
        equations = self.normal_equations()._replace(
            z=z + self.count[:, None] * shift,
            z_over_y=z_over_y,
            scatter=scatter + scales.outer(turned, shift) + scales.outer(shift, z_over_y),
        )
        equations, location = old.parts.location.recentred(
            equations, self.location, new.parts.location, (old.scales, scales), shift
        )
        return attrs.evolve(
            self,
            z=equations.z,
            z_over_y=equations.z_over_y,
            zz_over_y=equations.scatter,
            location=location,
            parts=old.parts.moved(self.parts, new.parts),
        )


def _added(first: Sums, second: Sums) -> Sums:
    """Rows with no continuous cell have no sums for the location."""
    return tuple(map(operator.add, first, second)) or first or second


def _scaled(sums: Sums, factor: float) -> Sums:
    return tuple(term * factor for term in sums)


_APART = ("nearest", "farthest", "location", "parts")
_SUMS = [field.name for field in attrs.fields(Statistics) if field.name not in _APART]
