"""Noise, variational Bayes, merged clusters and factors, from the options to every output."""

import json
import tracemalloc
from pathlib import Path

import anndata
import flowio
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ghfamily import BayesianGHMixture, GHClustering, GHMixture, load
from tests.helpers import groups
from tests.io.fcs_files import NAMES, fcs

X, LABELS = groups(160, 3)
X[:24] = np.random.default_rng(0).uniform(-20, 30, (24, 3))
FRAME = pd.DataFrame(X.round(3), columns=list("abc"))
SAME = {"family": "gaussian", "random_state": 0}
FIT = "fit data.csv -f gaussian"


@pytest.fixture(autouse=True)
def data(run):
    FRAME.to_csv("data.csv", index=False)


@pytest.mark.parametrize(
    ("flags", "model", "drawn"),
    [
        ("--noise", GHMixture("auto", noise=True, **SAME), "chosen"),
        ("-g 2 --noise", GHMixture(2, noise=True, **SAME), "noise ("),
        ("-g 4 --bayesian --noise", BayesianGHMixture(4, noise=True, **SAME), "2 component(s) and"),
        ("-g 2 --merge --components 5", GHClustering(2, 5, **SAME), "prominence"),
        (
            "-g 2 --structure UUC --factors 1",
            GHMixture(2, covariance_type="UUC", n_factors=1, **SAME),
            "factor 0",
        ),
    ],
)
def test_each_is_the_librarys_model_in_every_output(run, flags, model, drawn):
    frame = FRAME[["a", "b"]]
    expected, shares = model.fit(frame).predict(frame), model.predict_proba(frame)
    files = "--save m.json -o out.h5ad --counts n.csv --plot p.svg --heatmap h.svg"
    result = json.loads(run(f"{FIT} -c a,b {flags} {files} --json").out)
    assert type(load("m.json")) is type(model)
    assert drawn in Path("p.svg").read_text()
    assert Path("h.svg").read_text().count("%) -->") == shares.shape[1]
    assert anndata.read_h5ad("out.h5ad").obs["cluster"].tolist() == expected.tolist()
    counts = pd.read_csv("n.csv").set_index("cluster")["count"]
    assert counts.to_dict() == pd.Series(expected).value_counts().to_dict()
    entropy = 1 - stats.entropy(shares, base=shares.shape[1], axis=1).mean()
    assert result["entropy"] == pytest.approx(entropy)
    assert result["noise_weight"] == pytest.approx(getattr(model, "noise_weight_", 0))
    assert result["n_factors"] == getattr(model, "n_factors_", 0)
    if isinstance(model, BayesianGHMixture):
        assert (result["max_components"], result["n_components"]) == (4, 2)
        assert result["lower_bound"] == pytest.approx(model.lower_bound_)
    if isinstance(model, GHClustering):
        members = np.flatnonzero(model.component_clusters_ == 1).tolist()
        assert result["n_clusters"] == 2
        assert result["clusters"][1]["components"] == members
    run("predict m.json data.csv -o again.parquet")
    np.testing.assert_allclose(pd.read_parquet("again.parquet").filter(like="probability"), shares)


def test_without_g_the_data_decide(run):
    FRAME[24:].to_csv("data.csv", index=False)
    assert "2 cluster(s), chosen by the gaps" in run(f"{FIT} --merge").out
    assert "kept 2 of 10" in run(f"{FIT} --bayesian").out


def test_comparisons_range_over_noise_and_factors(run):
    line = "compare data.csv -g 2 -f gaussian --json"
    rows = json.loads(run(f"{line} --try-noise --structure tied,CCC --factors 1-2").out)["rows"]
    candidates = sorted((row["n_factors"], row["noise"]) for row in rows)
    assert candidates == [(q, noise) for q in range(3) for noise in (False, True)]
    assert rows[0]["noise"]
    assert [row["noise"] for row in json.loads(run(f"{line} --noise").out)["rows"]] == [True]
    assert "chose among 2 models" in run(f"{FIT} -g 2 --try-noise").err


def test_a_classifier_takes_factors(run):
    FRAME.assign(kind=LABELS).to_csv("data.csv", index=False)
    result = json.loads(run(f"{FIT} --label kind --structure factor --factors 2 --json").out)
    assert result["n_factors"] == 2
    assert np.shape(result["components"][0]["loadings"]) == (3, 2)


def test_noise_and_events_that_were_left_out_differ(run):
    events = X.copy()
    events[30:35, 0] = 1023
    Path("a.fcs").write_bytes(fcs(events, {"$P1R": 1024}, NAMES))
    out = run("fit a.fcs -g 2 -f gaussian --noise --drop-saturated -o b.fcs --counts n.csv").out
    written = flowio.FlowData("b.fcs")
    codes = written.as_array()[:, 3]
    assert np.flatnonzero(codes == -2).tolist() == [30, 31, 32, 33, 34]
    assert (codes[:24] == -1).sum() >= 20
    assert out.splitlines()[-2].endswith("noise")
    assert (written.text["cluster -1"], written.text["cluster -2"]) == ("noise", "left out")
    counts = pd.read_csv("n.csv").set_index("cluster")["count"]
    assert counts[-1] == (codes == -1).sum()
    assert counts.sum() == 155


def test_wide_files_need_no_full_matrix(run):
    p = 1500
    np.savetxt("wide.csv", np.random.default_rng(0).normal(size=(12, p)), "%.3f", ",")
    line = "fit wide.csv -g 1 -f gaussian --json --structure"
    (component,) = json.loads(run(f"{line} diag").out)["components"]
    assert component["scale"] is None
    assert len(component["scale_diagonal"]) == p
    tracemalloc.start()
    out = run(f"{line} factor --factors 2").out
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * p * p
    assert len(json.loads(out)["components"][0]["noise_variances"]) == p
    assert "use --criterion cv" in run(f"{line} factor --factors 1-2 --criterion bic").err


def test_only_full_matrices_are_refused_and_the_remedy_is_a_flag(run, monkeypatch):
    monkeypatch.setattr("ghfamily.data.memory._MOST_WORK", 1)
    assert "too long" in (err := run(f"{FIT} -g 2", 1).err)
    assert "use --structure factor," in err
    monkeypatch.setattr("ghfamily.data.memory.memory_limit", lambda: 1000)
    assert "memory" in (err := run(f"{FIT} -g 2", 1).err)
    assert "use --structure factor," in err
    run(f"{FIT} -g 1 --structure factor")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--bayesian --merge", "--bayesian and --merge cannot"),
        ("--merge --try-noise", "--merge and --try-noise cannot"),
        ("--bayesian --try-noise", "--bayesian and --try-noise cannot"),
        ("--noise --try-noise", "--noise and --try-noise cannot"),
        ("--label c --try-noise", "--label and --try-noise cannot"),
        ("--label c --merge", "--label and --merge cannot"),
        ("--label c --structure CCC --factors 1,2", "one value for --factors"),
        ("--bayesian -g 2-5", "one value for -g"),
        ("--merge -f vg", "one value for --family"),
        ("--merge --criterion icl", "--criterion has no use"),
        ("--bayesian --structure factor", "--bayesian needs --structure full"),
        ("--components 5", "--components needs --merge"),
        ("--merge -g 4 --components 3", "--components 3 is too few for -g 4"),
        ("--merge -g 200", "-g 200, but"),
        ("--merge --components 200", "--components 200 needs"),
        ("--factors 2", "--factors needs --structure factor"),
        ("-g 2 --structure factor --factors 3", "--factors 3 is too many"),
    ],
)
def test_contradictions_name_their_flags(run, flags, message):
    out, err = run(f"{FIT} {flags} --save m.json", 1)
    assert out == ""
    assert message in err.splitlines()[-1]
    assert not Path("m.json").exists()


def test_the_screen_is_reported_and_can_be_turned_off(run):
    filled = FRAME.copy()
    filled.loc[57, "b"] = 99999
    filled.to_csv("data.csv", index=False)
    printed = run(f"{FIT} -g 1 --json")
    described = json.loads(printed.out)
    assert described["screened"] == [[57, 1]]
    assert "unless --no-screen" in printed.err
    penalty = described["n_parameters"] * np.log(160)
    assert described["bic"] == pytest.approx(penalty - 2 * described["log_likelihood"])
    run(f"{FIT} -g 1 --no-screen --save m.json")
    np.testing.assert_allclose(load("m.json").means_[0], filled.mean())
