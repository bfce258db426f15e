"""Whether a law's density integrates to 1. If not, its likelihood means nothing."""

import numpy as np

from ghfamily.exceptions import FitError
from ghfamily.mixing.base import MixingDistribution
from ghfamily.mixing.coordinates import at_coordinates, coordinates, within_limits
from ghfamily.mixing.discrete import DiscreteMixing
from ghfamily.mixing.gig import GIGType
from ghfamily.special import numerical


def total_mass(law: MixingDistribution) -> float:
    """The integral of the density, or the sum of the probabilities."""
    if isinstance(law, DiscreteMixing):
        return float(np.sum(law.atoms()[1]))
    return numerical.moment(law.logpdf, law.support(), 0)


def check_normalized(law: MixingDistribution) -> None:
    """Refuse a law that fails at its own parameters or at nearby ones."""
    if type(law).logpdf is GIGType.logpdf:
        return
    nearby = within_limits(at_coordinates(law, np.array(coordinates(law)) + 0.4))
    for one in (law, nearby):
        if not abs((mass := total_mass(one)) - 1) < 1e-4:
            raise FitError(
                f"the density of {one!r} is not normalized: it integrates to {mass:.6g}, not 1. "
                "ghfamily.testing.check_mixing_distribution helps to find why"
            )
