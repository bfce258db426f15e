"""What the E-step hands to the M-step. Statistics of different rows add."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters, apply
from ghfamily.em.profile import Profile


@attrs.frozen(eq=False)
class Statistics:
    """Sums over rows, weighted by row weight × responsibility, for each of G components.

    Z = W(x - μ) is a row's residual, whitened by the parameters of the E-step. Sums of Z are
    well scaled whatever the data's units and origin.
    """

    log_likelihood: float
    count: Array  # Σ 1, (G,)
    y: Array  # Σ E[Y]
    inverse_y: Array  # Σ E[1/Y]
    log_y: Array  # Σ E[log Y]
    z: Array  # Σ E[Z], (G, p)
    z_over_y: Array  # Σ E[Z/Y], (G, p)
    zz_over_y: Array  # Σ E[ZZ'/Y], (G, p, p)
    profile: Profile
    nearest: Array  # not a sum: the smallest δ of any row, (G,)

    def __add__(self, other: "Statistics") -> "Statistics":
        sums = {name: getattr(self, name) + getattr(other, name) for name in _SUMS}
        return Statistics(**sums, nearest=np.minimum(self.nearest, other.nearest))

    def __mul__(self, factor: float) -> "Statistics":
        return attrs.evolve(self, **{name: getattr(self, name) * factor for name in _SUMS})

    def moved(self, old: Parameters, new: Parameters) -> "Statistics":
        """The same sums, with the residuals taken under `new` instead of `old`."""
        turn = new.whiteners @ old.factors
        shift = apply(new.whiteners, old.locations - new.locations)
        turned = apply(turn, self.z_over_y)
        z_over_y = turned + self.inverse_y[:, None] * shift
        cross = outer(turned, shift) + outer(shift, z_over_y)
        return attrs.evolve(
            self,
            z=apply(turn, self.z) + self.count[:, None] * shift,
            z_over_y=z_over_y,
            zz_over_y=turn @ self.zz_over_y @ turn.mT + cross,
        )


_SUMS = [field.name for field in attrs.fields(Statistics) if field.name != "nearest"]


def outer(left: Array, right: Array) -> Array:
    """The outer product of vector g with vector g."""
    return left[:, :, None] * right[:, None, :]
