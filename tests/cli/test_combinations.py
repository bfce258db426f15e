"""Noise with labels and with merging, and covariates with structures and with comparisons."""

import io
import json
from pathlib import Path

import anndata
import flowio
import numpy as np
import pandas as pd
import pytest
from scipy.special import entr

from ghfamily import GHClassifier, GHClustering, GHRegressor, compare, load, workflow
from tests.io.fcs_files import fcs

N, SCATTERED, MISLABELLED = 200, 16, 100
COLUMNS = ["a", "b", "c"]
SAME = {"family": "gaussian", "random_state": 0}


def two_groups_in_noise():
    """The first rows are scattered. Half of those have a label, and one other label is wrong."""
    rng = np.random.default_rng(0)
    group = np.arange(N) % 2
    values = np.outer(group, [8, -8, 8]) + rng.normal(size=(N, 1)) + rng.normal(0, 0.5, (N, 3))
    values[:SCATTERED] = rng.uniform(-20, 25, (SCATTERED, 3))
    group[MISLABELLED] = 1 - group[MISLABELLED]
    kind = np.array(["ant", "bee"], object)[group]
    kind[SCATTERED // 2 : 40] = None
    frame = pd.DataFrame(values, columns=COLUMNS).round(3)
    return frame, kind, rng.uniform(0, 3, N).round(3)


FRAME, KIND, DOSE = two_groups_in_noise()
COVARIATES = pd.DataFrame({"dose": DOSE})
RESPONSES = FRAME.add(DOSE, axis=0).round(3)

LABELLED = "labelled.csv -f gaussian --label kind --noise"
MERGED = "plain.csv -f gaussian --merge -g 2 --components 4 --noise"
REGRESSED = "trial.csv -f gaussian --covariates dose"
# Each has the options, the two clusters and the noise, as a table of text has them.
MODELS = {
    "classifier": (LABELLED, ["ant", "bee", "noise"]),
    "clustering": (MERGED, ["0", "1", "-1"]),
    "factors": (f"{REGRESSED} -g 2 --noise --structure factor --factors 1", ["0", "1", "-1"]),
    "comparison": (f"{REGRESSED} --gating dose -g 2 --try-noise", ["0", "1", "-1"]),
}


@pytest.fixture(autouse=True)
def files(run):
    FRAME.to_csv("plain.csv", index=False)
    FRAME.assign(kind=KIND).to_csv("labelled.csv", index=False)
    RESPONSES.assign(dose=DOSE).to_csv("trial.csv", index=False)


def read(source):
    return pd.read_csv(source, dtype={"cluster": str})


@pytest.mark.parametrize("kind", MODELS)
def test_every_output_has_the_noise(run, kind):
    options, clusters = MODELS[kind]
    file = options.split()[0]
    outputs = "-o out.csv --counts counts.csv --medians medians.csv --heatmap h.png --save m.json"
    assert "The noise" in run(f"fit {options} {outputs}").out
    written = read("out.csv")
    assert (written.cluster[:SCATTERED] == clusters[-1]).mean() > 0.9
    probabilities = written.filter(like="probability_")
    assert list(probabilities) == [f"probability_{title}" for title in (*clusters[:2], "noise")]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    for table in map(read, ("counts.csv", "medians.csv")):
        assert list(table.cluster) == clusters
        assert list(table["count"]) == list(written.cluster.value_counts()[clusters])
    medians = written.groupby("cluster")[COLUMNS].median().loc[clusters]
    np.testing.assert_allclose(read("medians.csv")[COLUMNS], medians)

    predicted = read(io.StringIO(run(f"predict m.json {file}").out))
    np.testing.assert_allclose(predicted[list(probabilities)], probabilities)
    assert list(predicted.cluster) == [clusters[k] for k in probabilities.to_numpy().argmax(axis=1)]
    assert list(workflow.load("m.json").predict(file).cluster.astype(str)) == list(
        predicted.cluster
    )
    readers = {
        "xlsx": pd.read_excel,
        "parquet": pd.read_parquet,
        "h5ad": lambda path: anndata.read_h5ad(path).obs,
    }
    for suffix, reader in readers.items():
        run(f"predict m.json {file} -o out.{suffix}")
        assert list(reader(f"out.{suffix}").cluster.astype(str)) == list(predicted.cluster)


@pytest.mark.parametrize("kind", MODELS)
def test_the_noise_can_be_joined_to_a_cluster(run, kind):
    options, (first, second, noise) = MODELS[kind]
    Path("names.csv").write_text(f"cluster,name\n{first},junk\n{noise},junk\n")
    run(f"fit {options} --save m.json -o out.csv --names names.csv --plot p.svg --heatmap h.svg")
    joined = read("out.csv")
    apart = workflow.load("m.json").predict(options.split()[0])
    assert set(joined.cluster) == {"junk", second}
    summed = apart[f"probability_{first}"] + apart.probability_noise
    np.testing.assert_allclose(joined.probability_junk, summed)
    assert "junk" in Path("h.svg").read_text()
    assert "junk" in Path("p.svg").read_text()


@pytest.mark.parametrize("kind", ["classifier", "clustering"])
def test_the_share_of_the_noise_is_refitted(run, kind):
    options, clusters = MODELS[kind]
    run(f"fit {options} --save m.json")
    FRAME[:32].to_csv("new.csv", index=False)
    result = json.loads(run("predict m.json new.csv --refit-shares --json").out)
    shares = pd.DataFrame(result["shares"])
    assert list(shares.cluster.astype(str)) == clusters
    np.testing.assert_allclose(shares.share, [0.25, 0.25, 0.5], atol=0.04)


@pytest.mark.parametrize("options", ["--label Kind", "--merge -g 2 --components 4"])
def test_the_noise_is_minus_one_in_an_fcs_file(run, options):
    events = np.c_[FRAME, np.arange(N) % 2]
    Path("a.fcs").write_bytes(fcs(events, names=(*COLUMNS, "Kind")))
    run(f"fit a.fcs -f gaussian -c a,b,c {options} --noise -o out.fcs")
    written = flowio.FlowData("out.fcs")
    codes = np.reshape(written.events, (N, -1))[:, -1]
    assert set(codes) == {-1, 0, 1}
    assert (codes[:SCATTERED] == -1).mean() > 0.9
    assert written.text["cluster -1"] == "noise"


def test_a_labelled_row_keeps_its_class_unless_it_is_noise(run):
    result = json.loads(run(f"fit {LABELLED} -o out.csv --json").out)
    model = GHClassifier(noise=True, unlabelled=None, **SAME).fit(FRAME, KIND)
    assert result["noise_weight"] == pytest.approx(model.noise_weight_)
    clusters = read("out.csv").cluster
    assert clusters[MISLABELLED] == "noise"
    assert list(clusters[40:].drop(MISLABELLED)) == list(np.delete(KIND, MISLABELLED)[40:])
    assert (clusters == "noise").mean() == pytest.approx(model.noise_weight_, abs=0.005)


@pytest.mark.parametrize(("label", "noise"), [("noise", "_noise"), ("-1", "noise")])
def test_a_class_that_is_called_like_the_noise_stays_apart(run, label, noise):
    FRAME.assign(kind=np.where(KIND == "ant", label, KIND)).to_csv("labelled.csv", index=False)
    run(f"fit {LABELLED} -o out.csv")
    written = read("out.csv")
    assert (written.cluster[0], written.cluster[50]) == (noise, label)
    assert written[f"probability_{noise}"][0] > 0.99
    assert written[f"probability_{label}"][50] > 0.99


def test_a_classifier_of_numbers_from_python_has_one_noise(run):
    GHClassifier(noise=True, **SAME).fit(FRAME, np.arange(N) % 2 + 5).save("m.json")
    result = json.loads(run("predict m.json plain.csv --json").out)
    assert result["cluster"] == list(load("m.json").predict(FRAME))
    assert list(result)[1:-1] == ["probability_5", "probability_6", "probability_noise"]


def test_merged_clusters_with_noise_are_the_librarys(run):
    Path("names.csv").write_text("cluster,name\n-1,junk\n")
    result = json.loads(run(f"fit {MERGED} --json --names names.csv --plot p.svg").out)
    model = GHClustering(2, 4, noise=True, **SAME).fit(FRAME)
    assert result["noise_weight"] == pytest.approx(model.noise_weight_)
    weights = [cluster["weight"] for cluster in result["clusters"]]
    assert sum(weights) == pytest.approx(1 - model.noise_weight_)
    entropy = entr(model.predict_proba(FRAME)).sum(axis=1).mean()
    assert 1 - result["entropy"] == pytest.approx(entropy / np.log(3))
    # The tree's legend has a cluster's share of all rows, and not the name of the noise.
    assert f"<!-- 1: {weights[1]:.1%} -->" in Path("p.svg").read_text()


@pytest.mark.parametrize("structure", ["diag", "spherical", "UUU"])
def test_covariates_go_with_any_structure(run, structure):
    result = json.loads(run(f"fit {REGRESSED} -g 2 --noise --structure {structure} --json").out)
    model = GHRegressor(2, covariance_type=structure, noise=True, **SAME)
    model.fit(COVARIATES, RESPONSES)
    assert result["n_parameters"] == model.n_parameters_
    assert ("loadings" in result["components"][0]) == (structure == "UUU")
    np.testing.assert_allclose(result["coef"], model.coef_)


def test_regressions_are_compared_as_in_the_library(run):
    lists = "-f t -g 1-2 --structure diag,tied --try-noise --criterion bic"
    printed = run(f"fit {REGRESSED} {lists} --json --save m.json --plot p.svg")
    result = json.loads(printed.out)
    grid = ["gaussian", "t"], [1, 2], ["diag", "tied"], "bic"
    best = compare(COVARIATES, *grid, y=RESPONSES, noise=(False, True), random_state=0).best
    assert "chose among 16 models by BIC" in printed.err
    assert (result["n_components"], result["covariance_type"]) == (2, "tied")
    np.testing.assert_allclose(result["coef"], best.coef_)
    assert isinstance(load("m.json"), GHRegressor)
    assert "BIC (lower is better)" in Path("p.svg").read_text()
