"""Every kind of estimator and of table, fitted once to rows whose groups are known."""

from functools import cache

import numpy as np
import pandas as pd

from ghfamily import BayesianGHMixture, GHClassifier, GHClustering, GHMixture, GHRegressor

N = 240
_rng = np.random.default_rng(0)
Z = _rng.integers(2, size=N)
PLAIN = pd.DataFrame(_rng.normal(size=(N, 3)) + np.outer(Z, [7, 3, 0]), columns=["a", "b", "idle"])
MIXED = PLAIN.assign(
    b=np.exp(PLAIN["b"] / 2),
    kind=np.where(_rng.random(N) < 0.15 + 0.7 * Z, "u", "v"),
    visits=_rng.poisson(2 + 4 * Z),
    spent=_rng.lognormal(Z) * (_rng.random(N) < 0.7),
)
TYPES = {"b": "log", "visits": "count", "spent": "zero-inflated"}
ANSWERS = pd.DataFrame(np.where(_rng.random((N, 8)) < 0.08 + 0.84 * Z[:, None], "yes", "no"))
OUTSIDE = pd.DataFrame({"outcome": 2 * Z + _rng.normal(size=N), "site": _rng.choice([*"pqr"], N)})
DOSES = pd.DataFrame({"dose": _rng.uniform(1, 3, N), "sex": _rng.choice(["f", "m"], N)})
RESPONSE = pd.Series((1 + 4 * Z) * DOSES["dose"] + 0.3 * _rng.normal(size=N), name="response")
_LIMITED = PLAIN.clip(lower=-0.3)
_WIDE = _rng.normal(size=(N, 70)) + np.outer(Z, np.arange(70) < 8) * 3

# The estimator, X, and the other arguments of its fit.
CASES = {
    "plain": (GHMixture("auto"), PLAIN, {}),
    "array": (
        GHMixture(2, "gaussian", covariance_type="diag", regularization=None),
        PLAIN.to_numpy(),
        {},
    ),
    "one column": (GHMixture(2), PLAIN[["a"]], {}),
    "missing": (GHMixture(2), PLAIN.mask((_rng.random((N, 3)) < 0.2) & [False, True, True]), {}),
    "redundant": (GHMixture(2), PLAIN.assign(twice=2 * PLAIN["b"], constant=1.0), {}),
    "screened": (GHMixture(2), PLAIN.assign(idle=np.r_[1e9, PLAIN["idle"][1:]]), {}),
    "noise": (GHMixture(2, noise=True), PLAIN.assign(b=np.r_[1e9, 30, -25, PLAIN["b"][3:]]), {}),
    "weights": (GHMixture(2), PLAIN, {"sample_weight": _rng.integers(4, size=N)}),
    "censored": (GHMixture(2, "gaussian"), _LIMITED, {"censored": -1 * (_LIMITED > PLAIN)}),
    "mixed": (GHMixture(2, column_types=TYPES), MIXED, {}),
    "latent classes": (GHMixture(2), ANSWERS.add_prefix("q"), {}),
    "factors": (GHMixture(2, "gaussian", covariance_type="factor", n_factors=1), _WIDE, {}),
    "Bayesian": (BayesianGHMixture(3), PLAIN, {}),
    "clustering": (GHClustering(2, random_state=0), PLAIN, {}),
    "classifier": (GHClassifier(), PLAIN, {"y": np.where(Z, "treated", "control")}),
    "regressor": (GHRegressor(2), DOSES, {"y": RESPONSE}),
    "gated": (GHRegressor(2, experts=[], gating=["sex"]), DOSES, {"y": MIXED[["a", "kind"]]}),
}


@cache
def fitted(name):
    """The model, X, and the arguments that go with X."""
    model, X, arguments = CASES[name]
    return model.fit(X, **arguments), X, arguments
