"""Mixing distributions: the law of Y in X = location + Y * skewness + sqrt(Y) * U."""

from ghfamily.mixing.base import MixingDistribution, MixingStatistics, Posterior
from ghfamily.mixing.contaminated import Contaminated
from ghfamily.mixing.discrete import DiscreteMixing
from ghfamily.mixing.exponential import Exponential
from ghfamily.mixing.gamma import Gamma
from ghfamily.mixing.gig import GIG, GIGType
from ghfamily.mixing.inverse_gamma import InverseGamma
from ghfamily.mixing.parameters import bounded, positive, real
from ghfamily.mixing.pareto import Pareto
from ghfamily.mixing.point_mass import PointMass
from ghfamily.mixing.scipy_law import from_scipy

__all__ = [
    "GIG",
    "Contaminated",
    "DiscreteMixing",
    "Exponential",
    "GIGType",
    "Gamma",
    "InverseGamma",
    "MixingDistribution",
    "MixingStatistics",
    "Pareto",
    "PointMass",
    "Posterior",
    "bounded",
    "from_scipy",
    "positive",
    "real",
]
