"""Finite mixtures of variance-gamma and other generalized hyperbolic distributions."""

from ghfamily._version import __version__
from ghfamily.component import NormalVarianceMean
from ghfamily.estimators.classification import GHClassifier
from ghfamily.estimators.clustering import GHMixture
from ghfamily.families import available_families, register_family
from ghfamily.mixture import MixtureDistribution
from ghfamily.persistence import load

__all__ = [
    "GHClassifier",
    "GHMixture",
    "MixtureDistribution",
    "NormalVarianceMean",
    "__version__",
    "available_families",
    "load",
    "register_family",
]
