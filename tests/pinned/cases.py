"""Small fits that span the library, so that a change of structure can show that it moved nothing.

`python -m tests.pinned.cases` records their results again. Do that only in a commit that means to
change results, and say there which have changed.
"""

import contextlib
import io
import json
import shlex
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ghfamily
from ghfamily import BayesianGHMixture, GHClassifier, GHClustering, GHMixture, GHRegressor
from ghfamily.cli import main
from tests.helpers import DATA, FAMILIES, LogNormal, groups, with_holes

RECORD = DATA / "pinned.json"

X, LABELS = groups(180, 3, 3, gap=4.0)
WIDE = groups(90, 12, 2, gap=2.5, seed=1)[0]
MANY = groups(5000, 2, 2, gap=4.0, seed=2)[0]
SCATTERED = np.r_[X, np.random.default_rng(3).uniform(-12, 20, (15, 3))]
FILLED = np.where((np.arange(180) % 60 == 0)[:, None] & [True, False, False], -9999.0, X)
PARTLY_LABELLED = np.where(np.arange(180) % 4 == 0, LABELS, -1)


def two_lines():
    """A frame of covariates, and two responses. The dose also moves the groups' weights."""
    rng = np.random.default_rng(4)
    dose, site = rng.uniform(0, 10, 200), rng.choice(["east", "west"], 200)
    is_upper = rng.random(200) < 0.2 + 0.06 * dose
    line = np.where(is_upper, 25 - dose, 1.5 * dose) + (site == "west")
    errors = groups(200, 2, 1, seed=5)[0]
    return pd.DataFrame({"dose": dose, "site": site}), np.c_[line, line / 2] + errors


COVARIATES, RESPONSES = two_lines()


def digits(labels):
    return " ".join(map(str, np.asarray(labels)[:200].tolist()))


def figures(model):
    found = {
        "objective": model.history_[-1],
        "log_likelihood": model.log_likelihood_,
        "n_parameters": model.n_parameters_,
        "weights": model.weights_.tolist(),
    }
    if hasattr(model, "evidence_"):
        found["evidence"] = model.evidence_
    return found


def fitted(model, rows=X, **arguments):
    model.fit(rows, **arguments)
    return figures(model) | {"labels": digits(model.predict(rows))}


def regression(responses=RESPONSES, **arguments):
    model = GHRegressor(**{"n_components": 2} | arguments).fit(COVARIATES, responses)
    return figures(model) | {
        "labels": digits(model.labels_),
        "coefficients": model.coef_.ravel().tolist(),
        "gates": model.gating_coef_.ravel().tolist(),
    }


def merged():
    model = GHClustering(3, random_state=0).fit(X)
    return figures(model.mixture_) | {"labels": digits(model.labels_)}


def held(fixed):
    start = GHMixture(3, init=LABELS[::2]).fit(X[::2])
    return fitted(GHMixture(3, init=start, fixed=fixed))


def continued():
    return fitted(GHMixture(3, init=LABELS, warm_start=True, tol=1e-2).fit(X).set_params(tol=1e-6))


def streamed(**arguments):
    model = GHMixture(2, **arguments).fit(MANY[:1000])
    for batch in np.split(MANY[1000:], 4):
        model.partial_fit(batch)
    return figures(model) | {"labels": digits(model.predict(MANY))}


def compared(**arguments):
    rows = ghfamily.compare(X, ("vg", "sal", "gaussian"), (2, 3), random_state=0, **arguments).rows
    return {
        "order": " ".join(f"{row.family}{row.n_components}" for row in rows),
        "log_likelihood": [row.log_likelihood for row in rows],
        "evidence": [row.evidence for row in rows],
    }


def bootstrapped(model, *data, **arguments):
    result = ghfamily.bootstrap(model.fit(*data), *data, n_bootstrap=4, random_state=0, **arguments)
    return {name: errors.ravel().tolist() for name, errors in result.standard_errors.items()}


def command(*lines):
    """What the last command prints, after those before it have run in the same folder."""
    table = pd.DataFrame(X, columns=["a", "b", "c"])
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        table.to_csv("rows.csv", index=False)
        (5 * np.sinh(table / 2)).to_csv("cells.csv", index=False)
        kinds = np.array(["x", "y", "z", ""])[PARTLY_LABELLED]
        table.assign(kind=kinds).to_csv("labelled.csv", index=False)
        COVARIATES.assign(y=RESPONSES[:, 0]).to_csv("trial.csv", index=False)
        table[:12].round(3).to_csv("new.csv", index=False)
        for line in lines:
            printed, said = io.StringIO(), io.StringIO()
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(said):
                status = main(shlex.split(line))
    return {"status": status, "stdout": printed.getvalue(), "stderr": said.getvalue()}


STRUCTURES = ("tied", "diag", "spherical", "EEV", "VVE", "EVI")
CASES = {
    **{f"family {name}": partial(fitted, GHMixture(3, name)) for name in FAMILIES},
    "family of a user": partial(fitted, GHMixture(3, LogNormal(), init=LABELS)),
    **{f"structure {s}": partial(fitted, GHMixture(3, covariance_type=s)) for s in STRUCTURES},
    "factors chosen": partial(fitted, GHMixture(2, covariance_type="factor"), WIDE),
    "factors given": partial(fitted, GHMixture(2, covariance_type="CUU", n_factors=2), WIDE),
    "auto": partial(fitted, GHMixture("auto")),
    "one component": partial(fitted, GHMixture()),
    "symmetric": partial(fitted, GHMixture(3, symmetric=True)),
    "plain EM": partial(fitted, GHMixture(3, "t", regularization=None, accelerate=False)),
    "reg_covar": partial(fitted, GHMixture(3, reg_covar=0.1)),
    "random starts": partial(fitted, GHMixture(3, init="random", n_init=3, random_state=1)),
    "means given": partial(fitted, GHMixture(3, means_init=X[:3])),
    "warm start": continued,
    "fixed components": partial(held, "components"),
    "fixed scales": partial(held, ["scales", "weights"]),
    "noise": partial(fitted, GHMixture(3, noise=True), SCATTERED),
    "noise, diagonal": partial(fitted, GHMixture(3, noise=True, covariance_type="diag"), SCATTERED),
    "missing cells": partial(fitted, GHMixture(3), with_holes(X, 0.1)),
    "fill values": partial(fitted, GHMixture(3), FILLED),
    "fill values and noise": partial(fitted, GHMixture(3, noise=True), FILLED),
    "rounded": partial(fitted, GHMixture(3), X.round()),
    "redundant column": partial(fitted, GHMixture(3), np.c_[X, X[:, 0] - X[:, 1]]),
    "weights": partial(fitted, GHMixture(3), sample_weight=1 + np.arange(180) % 3),
    "search on a sample": partial(fitted, GHMixture(2), MANY),
    "stream": streamed,
    "stream with noise": partial(streamed, noise=True),
    "classifier": partial(fitted, GHClassifier(), y=LABELS),
    "classifier, few labels": partial(fitted, GHClassifier(), y=PARTLY_LABELLED),
    "classifier, new group": partial(
        fitted, GHClassifier(extra_components=1), y=np.where(LABELS == 2, -1, PARTLY_LABELLED)
    ),
    "variational": partial(fitted, BayesianGHMixture(5, random_state=0)),
    "variational, noise": partial(
        fitted, BayesianGHMixture(4, noise=True, random_state=0), SCATTERED
    ),
    "merged": merged,
    "regression": regression,
    "regression, auto": partial(regression, n_components="auto"),
    "regression, gated": partial(regression, gating="dose"),
    # At the default tolerance this one stops on a plateau, at a place that depends on rounding.
    "regression, gates alone": partial(regression, experts=None, gating="all", tol=1e-10),
    "regression, noise": partial(regression, noise=True, covariance_type="tied"),
    "regression, missing cells": partial(regression, with_holes(RESPONSES, 0.1)),
    "compare": compared,
    "compare by folds": partial(compared, criterion="cv", cv=2),
    "bootstrap": partial(bootstrapped, GHMixture(3, "t"), X),
    "bootstrap, noise": partial(
        bootstrapped, GHMixture(3, "gaussian", noise=True), SCATTERED, parametric=True
    ),
    "bootstrap, regression": partial(
        bootstrapped, GHRegressor(2, "gaussian", gating="dose"), COVARIATES, RESPONSES
    ),
    "command fit": partial(command, "fit rows.csv -g 3 -f t --noise"),
    "command label": partial(command, "fit labelled.csv --label kind -f gaussian"),
    "command merge": partial(command, "fit rows.csv -g 3 --merge -f gaussian"),
    "command covariates": partial(
        command, "fit trial.csv -g 2 -f gaussian -c y --covariates dose,site --gating dose"
    ),
    "command compare": partial(command, "compare rows.csv -g 2-3 -f sal,gaussian"),
    "command predict": partial(
        command,
        "fit cells.csv -g 3 -f gaussian --arcsinh 5 --save model.json",
        "predict model.json new.csv",
    ),
    "command shares": partial(
        command,
        "fit rows.csv -g 3 -f gaussian --save model.json",
        "predict model.json new.csv --refit-shares",
    ),
}


def run(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return CASES[name]()


if __name__ == "__main__":
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else RECORD
    lines = [f"{json.dumps(name)}: {json.dumps(run(name))}" for name in CASES]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")
