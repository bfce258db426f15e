"""Finite mixtures of variance-gamma and other generalized hyperbolic distributions."""

from ghfamily._version import __version__
from ghfamily.config import show_config
from ghfamily.distributions.component import NormalVarianceMean
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.estimators.classification import GHClassifier
from ghfamily.estimators.clustering import GHMixture
from ghfamily.estimators.loading import load
from ghfamily.families import available_families, register_family
from ghfamily.inference import bootstrap, likelihood_ratio_test
from ghfamily.selection import compare

__all__ = [
    "GHClassifier",
    "GHMixture",
    "MixtureDistribution",
    "NormalVarianceMean",
    "__version__",
    "available_families",
    "bootstrap",
    "compare",
    "likelihood_ratio_test",
    "load",
    "register_family",
    "show_config",
]
