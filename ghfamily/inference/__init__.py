"""Uncertainty: standard errors, and tests of one fit or between two."""

from ghfamily.inference.goodness import GoodnessOfFitResult, goodness_of_fit
from ghfamily.inference.intervals import BootstrapResult, bootstrap
from ghfamily.inference.likelihood_ratio import LikelihoodRatioResult, likelihood_ratio_test
from ghfamily.inference.vuong import VuongResult, vuong_test

__all__ = [
    "BootstrapResult",
    "GoodnessOfFitResult",
    "LikelihoodRatioResult",
    "VuongResult",
    "bootstrap",
    "goodness_of_fit",
    "likelihood_ratio_test",
    "vuong_test",
]
