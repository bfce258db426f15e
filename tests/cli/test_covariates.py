import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from sklearn.metrics import adjusted_rand_score

from ghfamily import BayesianGHMixture, GHClassifier, GHClustering, GHMixture, GHRegressor, load


@pytest.fixture
def trial(run):
    rng = np.random.default_rng(0)
    dose, age, site = rng.uniform(0, 10, 400), rng.normal(size=400), rng.choice(["a", "b"], 400)
    group = rng.random(400) < 1 / (1 + np.exp(-2 * age))
    y = np.where(group, 2 * dose, 50 - dose) + 3 * (site == "b") + rng.normal(size=400)
    frame = pd.DataFrame({"dose": dose, "age": age, "site": site, "y": y}).round(4)
    frame.to_csv("trial.csv", index=False)
    return frame


def sample(shares, seed, shift=0.0, gap=6.0, n=600):
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, n, p=shares)
    values = gap * np.array([[0, 0], [1, 0], [0, 1]])[labels] + rng.normal(size=(n, 2)) + shift
    return pd.DataFrame(values, columns=["u", "v"]), labels


FIT = "fit trial.csv -g 2 -f gaussian --covariates dose,site --gating age"


def test_the_command_fits_what_the_library_does_and_predicts_with_it(run, trial):
    outputs = "--save m.json -o out.csv --plot p.png --heatmap h.png --medians m.csv"
    described = json.loads(run(f"{FIT} --json {outputs}").out)
    X, options = trial[["dose", "site", "age"]], {"experts": ["dose", "site"], "gating": ["age"]}
    model = GHRegressor(2, "gaussian", random_state=0, **options).fit(X, trial.y)
    assert described["coef_names"] == ["dose", "site[b]"]
    assert described["columns"] == ["y"]
    assert described["n_parameters"] == model.n_parameters_ == 10
    np.testing.assert_allclose(described["coef"], model.coef_)
    np.testing.assert_allclose(np.sort(model.coef_[:, 0, 0]), [-1, 2], atol=0.1)
    np.testing.assert_allclose(described["gating_coef"], model.gating_coef_)
    written = pd.read_csv("out.csv")
    assert np.array_equal(written.cluster, model.labels_)
    assert list(pd.read_csv("m.csv").columns) == ["cluster", "name", "count", "y"]
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(run("predict m.json trial.csv").out)), written
    )
    assert "site[b]" in run(FIT).out
    assert isinstance(load("m.json"), GHRegressor)


def test_each_file_gets_its_own_shift_and_shares(run):
    shares, truth = [[0.6, 0.3, 0.1], [0.2, 0.3, 0.5]], []
    for k, name in enumerate("ab"):
        frame, labels = sample(shares[k], k, shift=3.0 * k)
        frame.to_csv(f"{name}.csv", index=False)
        truth += list(labels)
    line = "fit a.csv b.csv -g 3 --covariates file --gating file -o {name}_out.csv --json"
    described = json.loads(run(line + " --save m.json").out)
    clusters = pd.concat(pd.read_csv(f"{name}_out.csv") for name in "ab").cluster
    assert adjusted_rand_score(truth, clusters) > 0.95
    assert described["coef_names"] == ["file[b]"]
    np.testing.assert_allclose(described["coef"], 3, atol=0.6)
    frame.to_csv("c.csv", index=False)
    assert "the covariate in column 'file'" in (error := run("predict m.json c.csv", 1).err)
    assert "level 'c', and the fit saw only 'a', 'b'" in error


def test_a_regressor_from_python_needs_only_the_columns_that_it_uses(run, trial):
    model = GHRegressor(2, "gaussian", experts=["dose"]).fit(trial[["age", "dose"]], trial.y)
    model.save("m.json")
    trial[["y", "dose"]].to_csv("new.csv", index=False)
    assert json.loads(run("predict m.json new.csv --json").out)["cluster"] == list(model.labels_)
    assert "covariates" in run("predict m.json new.csv --refit-shares", 1).err
    GHRegressor().fit(trial[["dose"]].to_numpy(), trial.y).save("m.json")
    assert "column names" in run("predict m.json new.csv", 1).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--covariates file", "needs several files"),
        ("--covariates dosis", "dosis"),
        ("--covariates dose -c dose,y", "in --columns, and also a covariate"),
        ("--gating dose -x dose", "is a covariate, and also excluded"),
        ("--gating dose --merge", "--gating and --merge cannot"),
        ("--covariates dose --bayesian", "--covariates and --bayesian cannot"),
        ("--covariates dose --label site", "--covariates and --label cannot"),
        ("--covariates dose -g 2 --criterion bic", "--criterion has no use"),
        ("--covariates dose -g 1 --structure factor --factors 2", "--factors 2 is too many"),
        ("--covariates dose,age,y", "no numeric column"),
    ],
)
def test_a_wrong_use_of_covariates_is_named(run, trial, options, message):
    assert message in run(f"fit trial.csv {options}", 1).err


def test_doubts_about_covariates_are_told(run, trial):
    site, dose = trial.site.mask(trial.index == 0, "B"), trial.dose.map("{:.2f}M".format)
    trial.assign(site=site, dose=dose).to_csv("trial.csv", index=False)
    told = run(FIT).err
    assert "'B', 'b' in column 'site' differ only in case" in told
    assert "--plain-numbers" in told


@pytest.mark.parametrize("name", ["dose", "site"])
def test_a_missing_covariate_is_named_by_its_row(run, trial, name):
    trial.assign(**{name: trial[name].mask(trial.index == 5)}).to_csv("trial.csv", index=False)
    assert f"row 7, column {name!r}" in run(FIT, 1).err


@pytest.mark.parametrize(
    "model",
    [
        GHMixture(3),
        GHMixture(3, "t", noise=True),
        GHMixture(3, "gh", covariance_type="diag"),
        GHMixture(3, "gaussian", covariance_type="factor"),
        BayesianGHMixture(4, n_init=1, tol=1e-3, random_state=0),
        GHClustering(3, 5, random_state=0),
        GHClassifier(),
    ],
    ids=str,
)
def test_refitted_shares_maximize_the_likelihood_of_each_file(run, model):
    reference, labels = sample([1 / 3] * 3, 0, gap=3.5)
    extra = np.random.default_rng(0).normal(size=(600, 2))
    reference[["w", "x"]] = extra
    if isinstance(model, GHMixture):  # any fit of the groups will do, so there is no search
        model.set_params(init=labels)
    model.fit(reference, labels).save("m.json")
    frames = {"a": sample([0.9, 0.08, 0.02], 1, gap=3.5)[0], "b": sample([0.5, 0.5, 0], 2)[0]}
    for name, frame in frames.items():
        frame[["w", "x"]] = extra[::-1]
        frame.to_csv(f"{name}.csv", index=False)
    line = "predict m.json a.csv b.csv --refit-shares --json -o {name}_out.csv --heatmap h.png"
    refitted = pd.DataFrame(json.loads(run(line).out)["shares"])
    for name, frame in frames.items():
        shares, written = refitted.share[refitted["sample"] == name], pd.read_csv(f"{name}_out.csv")
        np.testing.assert_allclose(written.filter(like="probability").mean(), shares, atol=1e-4)
        if isinstance(model, GHMixture):
            weights = np.r_[model.weights_, model.noise_weight_][: len(shares)]
            np.testing.assert_allclose(
                shares, best(model.predict_proba(frame) / weights), atol=1e-3
            )
    assert "shares: " in run("predict m.json a.csv --refit-shares").err


def best(densities):
    """Σ log(densities @ w) / n - Σ w is largest where w sums to 1."""
    K = densities.shape[1]
    densities = densities / densities.max(axis=1, keepdims=True)
    return optimize.minimize(
        lambda w: w.sum() - np.log(densities @ w).mean(),
        np.full(K, 1 / K),
        bounds=[(1e-12, 1)] * K,
        tol=1e-14,
    ).x


def test_na_is_a_level_only_among_codes_of_its_form(run):
    rng = np.random.default_rng(0)
    for levels, status, said in (
        (["EU", "LA", "NA"], 0, "'NA' is written like the other levels"),
        (["north", "south", "NA"], 1, "'NA' is no value"),
    ):
        pd.DataFrame({"region": levels * 30, "sales": rng.normal(size=90)}).to_csv(
            "r.csv", index=False
        )
        printed = run("fit r.csv --covariates region -g 1", status)
        assert said in printed.err and (status or "region[NA]" in printed.out)


def test_each_word_in_a_numeric_column_is_counted(run):
    cells = [*np.random.default_rng(0).normal(30, 3, 60).round(2), *["No Ct"] * 5, "lost"]
    pd.DataFrame({"gene": cells}).to_csv("plate.csv", index=False)
    assert (
        "'No Ct' (5), 'lost' (1), so they are read as missing at random"
        in run("fit plate.csv -g 1").err
    )
