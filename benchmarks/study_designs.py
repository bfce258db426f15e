"""The designs of the calibration study, and samples from each with their known truth.

To add a feature to the study, give it an entry in `FACTORS`, and its effect in `Truth`.
"""

from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ghfamily import GHClassifier, GHMixture, GHRegressor, sampling_weights
from ghfamily.mixing import GIG, Gamma, InverseGamma, PointMass

LAWS = {"vg": Gamma(3), "gh": GIG(1, 1, 3), "skew-t": InverseGamma(10), "gaussian": PointMass()}
SIZES = {"usual": (400, 3), "few rows": (60, 3), "many columns": (240, 12)}
FACTORS: dict[str, tuple[Any, ...]] = {
    "family": tuple(LAWS),
    "structure": ("full", "tied", "diag", "factor"),
    "covariates": ("none", "numeric", "levels"),
    "size": tuple(SIZES),
    "gating": (False, True),
    "missing": (False, True),
    "weights": (False, True),
    "labels": (False, True),
    "noise": (False, True),
    "column types": (False, True),
    "censoring": (False, True),
}
APART_FEATURES = ("column types", "censoring")  # their designs are slow, and are run apart
SHARE, APART, MISSING, LABELLED, NOISE = 0.4, 5.0, 0.15, 0.3, 0.05
# With column types: in each group and then in the noise, the shares of three levels, the mean of a
# count whose variance is twice that, and the share of zeros in the first column.
LEVEL_SHARES = np.array([[0.5, 0.3, 0.2], [0.2, 0.3, 0.5], [0.38, 0.3, 0.32]])
COUNT_MEANS, ZERO_SHARES = np.array([2.0, 4.0, 2.8]), np.array([0.25, 0.1, 0.19])
COLUMN_TYPES = {0: "zero-inflated", 1: "log", -2: "categorical", -1: "count"}
# With censoring, each cell has one of two lower limits: so many deviations below the lower group.
LIMITS = (0.2, 0.8)

Design = dict[str, Any]


def is_possible(design: Design) -> bool:
    """Only a classifier takes labels, and it takes no covariates."""
    return not (design["labels"] and (design["covariates"] != "none" or design["gating"]))


def _pairs(design: Design) -> set[tuple[Any, Any]]:
    settings = [
        (name, value) for name, value in design.items() if value or name not in APART_FEATURES
    ]
    return set(combinations(settings, 2))


def feature_of(design: Design) -> str | None:
    """The last of the `APART_FEATURES` that a design has."""
    return next((name for name in reversed(APART_FEATURES) if design[name]), None)


def covering() -> list[Design]:
    """Designs among which every possible pair of settings occurs, chosen greedily.

    The bootstrap and the tests take neither weights nor labels. So the designs without those two
    cover all pairs of the other settings by themselves. The `APART_FEATURES` come last.
    """
    designs = [dict(zip(FACTORS, values, strict=True)) for values in product(*FACTORS.values())]
    designs = [design for design in designs if is_possible(design)]
    plain = [design for design in designs if not (design["weights"] or design["labels"])]
    chosen, covered = [], set()
    for feature, among in product((None, *APART_FEATURES), (plain, designs)):
        candidates = [design for design in among if feature_of(design) == feature]
        pairs = [_pairs(design) for design in candidates]
        while any(gains := [len(own - covered) for own in pairs]):
            best = int(np.argmax(gains))
            chosen.append(candidates[best])
            covered |= pairs[best]
    return chosen


def describe(design: Design) -> str:
    """The settings of a design that are not off."""
    named = (name if value is True else value for name, value in design.items())
    return ", ".join(str(value) for value in named if value not in (False, "none", "usual"))


class Sample(NamedTuple):
    """Responses, any covariates, and each row's group, which is -1 for noise."""

    y: np.ndarray
    X: pd.DataFrame | None
    groups: np.ndarray
    weights: np.ndarray | None
    labels: np.ndarray | None
    censored: np.ndarray | None

    @property
    def data(self) -> tuple[Any, ...]:
        """The arguments that the bootstrap and the tests take."""
        return (self.y,) if self.X is None else (self.X, self.y)


def _with_other_types(y: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The columns of `COLUMN_TYPES`, from continuous ones."""
    n = len(y)
    levels = (rng.random((n, 1)) > LEVEL_SHARES.cumsum(axis=1)[groups]).sum(axis=1)
    first = np.where(rng.random(n) < ZERO_SHARES[groups], 0, y[:, 0])
    counts = rng.negative_binomial(COUNT_MEANS[groups], 0.5)
    return np.c_[first, np.exp(y[:, 1]), y[:, 2:], levels, counts]


@dataclass(frozen=True)
class Truth:
    """Two groups with the shares 0.6 and 0.4, whose means lie 5 standard deviations apart."""

    design: Design
    means: np.ndarray  # (2, p), where the covariates are 0
    skewness: np.ndarray  # (2, p)
    scales: np.ndarray  # (2, p, p)
    coef: np.ndarray  # (2, p, 2)

    @classmethod
    def of(cls, design: Design, rng: np.random.Generator) -> "Truth":
        """A new model of the design's kind."""
        p, structure = SIZES[design["size"]][1], design["structure"]
        scales = np.array([np.diag(rng.uniform(0.5, 1.5, p)) for _ in range(2)])
        scales = scales[[0, 0]] if structure == "factor" else scales  # which shares Ψ
        n_factors = {"full": p, "tied": p, "diag": 0, "factor": 1}[structure]
        loadings = rng.normal(0, 0.7 / max(n_factors, 1) ** 0.5, (2, p, n_factors))
        scales = scales + loadings @ loadings.mT
        scales = scales[[0, 0]] if structure == "tied" else scales
        skewness = rng.normal(0, p**-0.5, (2, p)) * (design["family"] != "gaussian")
        law = LAWS[design["family"]]
        covariance = law.mean() * scales.mean(axis=0) + law.var() * skewness.T @ skewness / 2
        direction = rng.normal(size=p)
        gap = np.linalg.cholesky(covariance) @ direction * (APART / np.linalg.norm(direction))
        coef = rng.normal(0, 0.5, (1, p, 2)) + rng.normal(0, 0.2, (2, p, 2))
        coef *= design["covariates"] != "none"
        return cls(design, np.array([np.zeros(p), gap]), skewness, scales, coef)

    @property
    def law(self) -> Any:
        return LAWS[self.design["family"]]

    @property
    def is_regression(self) -> bool:
        return self.design["covariates"] != "none" or self.design["gating"]

    def draw(self, rng: np.random.Generator, n: int | None = None) -> Sample:
        """A sample of the design's size, or of n rows."""
        design, (usual, p) = self.design, SIZES[self.design["size"]]
        n = n or usual
        X, coded = self._covariates(n, rng)
        log_odds = np.log(SHARE / (1 - SHARE)) + design["gating"] * X["gate"].to_numpy()
        groups = (rng.logistic(size=n) < log_odds).astype(int)
        Y = np.reshape(self.law.rvs(n, rng), (n, 1))
        normal = np.vecdot(np.linalg.cholesky(self.scales)[groups], rng.normal(size=(n, 1, p)))
        y = self.means[groups] + np.vecdot(self.coef[groups], coded[:, None]) + np.sqrt(Y) * normal
        y += (Y - self.law.mean()) * self.skewness[groups]
        if design["noise"]:
            is_noise = rng.random(n) < NOISE
            y[is_noise] = self.means.mean(axis=0) + rng.uniform(-15, 15, (is_noise.sum(), p))
            groups[is_noise] = -1
        is_below = np.zeros(y.shape, bool)
        if design["censoring"]:
            deviations = np.sqrt(self.scales.diagonal(0, 1, 2).mean(axis=0))
            limits = self.means.min(axis=0) - deviations * rng.choice(LIMITS, y.shape)
            y, is_below = np.maximum(y, limits), y < limits
        if design["column types"]:
            y, is_below = _with_other_types(y, groups, rng), np.pad(is_below, [(0, 0), (0, 2)])
        if design["missing"]:
            y[rng.random(y.shape) < MISSING] = np.nan
        weights = sampling_weights(rng.lognormal(6, 0.6, n)) if design["weights"] else None
        labels = np.where(rng.random(n) < LABELLED, groups, -1) if design["labels"] else None
        censored = -1 * (is_below & (np.abs(y) > 0)) if design["censoring"] else None
        return Sample(y, X if self.is_regression else None, groups, weights, labels, censored)

    def _covariates(self, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        """The table X, and the two coded columns that move the locations."""
        X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["gate", "u", "v"])
        X["batch"] = rng.choice(list("abc"), n)
        if self.design["covariates"] == "levels":
            return X, np.c_[X["batch"] == "b", X["batch"] == "c"].astype(float)
        return X, X[["u", "v"]].to_numpy()

    def fit(self, sample: Sample, n_components: int | str = 2, **changes: Any) -> Any:
        """The design's estimator, with any other arguments, fitted to a sample."""
        design = self.design
        arguments = {"family": design["family"], "covariance_type": design["structure"]}
        arguments |= {"noise": design["noise"]} | changes
        arguments["column_types"] = COLUMN_TYPES if design["column types"] else None
        if arguments["covariance_type"] == "factor":
            arguments["n_factors"] = 1
        if design["labels"]:
            classifier = GHClassifier(unlabelled=-1, **arguments)
            return classifier.fit(sample.y, sample.labels, sample.weights, censored=sample.censored)
        if not self.is_regression:
            return GHMixture(n_components, **arguments).fit(
                sample.y, None, sample.weights, censored=sample.censored
            )
        experts = {"none": None, "numeric": ["u", "v"], "levels": ["batch"]}[design["covariates"]]
        gating = ["gate"] if design["gating"] else None
        regressor = GHRegressor(n_components, experts=experts, gating=gating, **arguments)
        return regressor.fit(sample.X, sample.y, sample.weights, censored=sample.censored)
