"""Finite mixtures of variance-gamma and other generalized hyperbolic distributions."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from ghfamily._version import __version__

if TYPE_CHECKING:
    from ghfamily.config import show_config
    from ghfamily.distributions.component import NormalVarianceMean
    from ghfamily.distributions.mixture import MixtureDistribution
    from ghfamily.estimators.bayesian import BayesianGHMixture
    from ghfamily.estimators.classifier import GHClassifier
    from ghfamily.estimators.clustering import GHClustering
    from ghfamily.estimators.loading import load
    from ghfamily.estimators.mixture import GHMixture
    from ghfamily.estimators.regressor import GHRegressor
    from ghfamily.families import available_families, register_family
    from ghfamily.inference import bootstrap, goodness_of_fit, likelihood_ratio_test, vuong_test
    from ghfamily.interpretation import (
        column_importance,
        describe_groups,
        select_columns,
        stability,
        write_report,
    )
    from ghfamily.selection import compare
    from ghfamily.weights import sampling_weights

__all__ = [
    "BayesianGHMixture",
    "GHClassifier",
    "GHClustering",
    "GHMixture",
    "GHRegressor",
    "MixtureDistribution",
    "NormalVarianceMean",
    "__version__",
    "available_families",
    "bootstrap",
    "column_importance",
    "compare",
    "describe_groups",
    "goodness_of_fit",
    "likelihood_ratio_test",
    "load",
    "register_family",
    "sampling_weights",
    "select_columns",
    "show_config",
    "stability",
    "vuong_test",
    "write_report",
]

# Names are imported on first use, so that `ghfamily --help` need not wait for SciPy.
_HOMES = {
    "BayesianGHMixture": "estimators.bayesian",
    "GHClassifier": "estimators.classifier",
    "GHClustering": "estimators.clustering",
    "GHMixture": "estimators.mixture",
    "GHRegressor": "estimators.regressor",
    "MixtureDistribution": "distributions.mixture",
    "NormalVarianceMean": "distributions.component",
    "available_families": "families",
    "bootstrap": "inference",
    "column_importance": "interpretation",
    "compare": "selection",
    "describe_groups": "interpretation",
    "goodness_of_fit": "inference",
    "likelihood_ratio_test": "inference",
    "load": "estimators.loading",
    "register_family": "families",
    "sampling_weights": "weights",
    "select_columns": "interpretation",
    "show_config": "config",
    "stability": "interpretation",
    "vuong_test": "inference",
    "write_report": "interpretation",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
