"""What the calibration study measures on one sample. Intervals are 90%, and tests at 10%."""

import warnings
from typing import Any

import numpy as np

from benchmarks.study_designs import (
    COUNT_MEANS,
    LEVEL_SHARES,
    ZERO_SHARES,
    Design,
    Sample,
    Truth,
    feature_of,
)
from ghfamily import bootstrap, goodness_of_fit, likelihood_ratio_test, vuong_test
from ghfamily.exceptions import DataWarning

LEVEL = 0.1
# The fewest replicates with which a test at 10%, and an interval of 90%, have their exact level.
TEST_REPLICATES, INTERVAL_REPLICATES = 9, 19
NEW_ROWS = 1000
# What each measure should be. Those in `AT_MOST` may also be lower.
NOMINAL = {
    "bias": 0.0,
    "overconfidence": 0.0,
    "G right": 1.0,
    "covers weight": 1 - LEVEL,
    "covers means": 1 - LEVEL,
    "covers coefficients": 1 - LEVEL,
    "covers skewness": 1 - LEVEL,
    "covers scales": 1 - LEVEL,
    "covers other columns": 1 - LEVEL,
    "covers new rows": 1 - LEVEL,
    "fit rejected": LEVEL,
    "null rejected": LEVEL,
    "Vuong wrong": LEVEL / 2,
}
AT_MOST = {"Vuong wrong"}


def measure(design: Design, seed: int, with_inference: bool = True) -> dict[str, float]:
    """The measures that apply to the design, on one model and one sample from it."""
    rng = np.random.default_rng(seed)
    truth = Truth.of(design, rng)
    sample, new = truth.draw(rng), truth.draw(rng, NEW_ROWS)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = truth.fit(sample)
        if model.degeneracy_:  # the user is told, and the bootstrap and the tests refuse it
            return {"degenerate": 1.0}
        order = _true_order(model, sample)
        measures = {"degenerate": 0.0} | _estimates(truth, model, order, new)
        if not design["labels"]:
            measures["G right"] = truth.fit(sample, "auto").n_components_ == 2
        if with_inference and not (design["weights"] or design["labels"]):
            caught.clear()
            measures |= _intervals(truth, model, order, sample, rng)
            measures["warned"] = any(issubclass(w.category, DataWarning) for w in caught)
            measures |= _tests(truth, model, sample, rng)
    return {name: float(value) for name, value in measures.items()}


def _true_order(model: Any, sample: Sample) -> list[int]:
    """The model's component for each true group."""
    shares = model.predict_proba(*sample.data, censored=sample.censored)[:, :2]
    agreement = np.array([shares[sample.groups == g].sum(axis=0) for g in (0, 1)])
    return [0, 1] if 2 * agreement.trace() >= agreement.sum() else [1, 0]


def _estimates(truth: Truth, model: Any, order: list[int], new: Sample) -> dict[str, Any]:
    """The bias of the gap between the means, as a share of it, and how new rows are predicted."""
    if truth.is_regression:
        mean_y = np.array([[law.mean()] for law in model.mixing_])
        means = model.intercept_ + mean_y * model.skewness_
    else:
        means = model.means_
    gap, true_gap = means[order[1]] - means[order[0]], truth.means[1] - truth.means[0]
    shares = model.predict_proba(*new.data, censored=new.censored)
    is_right = np.array([*order, 2])[new.groups] == shares.argmax(axis=1)
    measures = {
        "bias": gap @ true_gap / (true_gap @ true_gap) - 1,
        "overconfidence": shares.max(axis=1).mean() - is_right.mean(),
    }
    if truth.is_regression and not feature_of(truth.design):  # noise is no part of a prediction
        is_scored = (np.arange(NEW_ROWS) < 200) & (new.groups >= 0)
        low, high = model.predict_quantiles(new.X[is_scored], [LEVEL / 2, 1 - LEVEL / 2])
        y = new.y[is_scored]
        measures["covers new rows"] = ((low < y) & (y < high))[~np.isnan(y)].mean()
    return measures


def _intervals(
    truth: Truth, model: Any, order: list[int], sample: Sample, rng: np.random.Generator
) -> dict[str, Any]:
    """The share of the true values that the bootstrap's intervals cover, for each kind."""
    settings = {"n_bootstrap": INTERVAL_REPLICATES, "level": 1 - LEVEL, "random_state": rng}
    intervals = bootstrap(model, *sample.data, censored=sample.censored, **settings).intervals

    def covers(name: str, values: np.ndarray) -> np.ndarray:
        low, high = intervals[name][:, order]
        return (low <= values) & (values <= high)

    groups, factor = truth.draw(rng, 20_000).groups, truth.law.fitting_form()[1]
    shares = np.array([(groups == 0).mean(), (groups == 1).mean()])
    diagonals = covers("scales", factor * truth.scales).diagonal(0, 1, 2)
    measures = {
        "covers weight": covers("weights", shares).mean(),
        "covers scales": diagonals.mean(),
    }
    if truth.design["family"] != "gaussian":
        measures["covers skewness"] = covers("skewness", factor * truth.skewness).mean()
    if truth.design["column types"]:
        letter, p = "y" if truth.is_regression else "x", truth.means.shape[1]
        values = {f"{letter}{p}[{level}]": LEVEL_SHARES[:2, level] for level in range(3)}
        values |= {f"{letter}0[zero_share]": ZERO_SHARES[:2]}
        values |= {f"{letter}{p + 1}[mean]": COUNT_MEANS[:2], f"{letter}{p + 1}[dispersion]": 2.0}
        measures["covers other columns"] = np.mean([covers(*pair) for pair in values.items()])
    if not truth.is_regression:
        measures["covers means"] = covers("means", truth.means).mean()
    elif truth.design["covariates"] != "none":
        measures["covers coefficients"] = covers("coef", truth.coef).mean()
    return measures


def _tests(truth: Truth, model: Any, sample: Sample, rng: np.random.Generator) -> dict[str, Any]:
    """Whether each test rejects the true model. A rival that degenerates gives no test."""
    settings = {"n_bootstrap": TEST_REPLICATES, "random_state": rng, "censored": sample.censored}
    family = truth.design["family"]
    measures = {"fit rejected": goodness_of_fit(model, *sample.data, **settings).p_value <= LEVEL}

    if family == "gh":  # which no family contains
        larger = truth.fit(sample, 3)
    else:
        larger = truth.fit(sample, family="vg" if family == "gaussian" else "gh")
    if not larger.degeneracy_:
        test = likelihood_ratio_test(model, larger, *sample.data, **settings)
        measures["null rejected"] = test.p_value <= LEVEL

    if family in ("vg", "skew-t"):
        rival = truth.fit(sample, family="skew-t" if family == "vg" else "vg")
        if not rival.degeneracy_:
            test = vuong_test(model, rival, *sample.data, censored=sample.censored)
            measures["Vuong wrong"] = test.p_value <= LEVEL and test.statistic < 0
    return measures
