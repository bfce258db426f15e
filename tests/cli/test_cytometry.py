import json
import os
import re
import tracemalloc
from pathlib import Path

import anndata
import fcsparser
import flowio
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHMixture, load
from ghfamily.io import read_fcs
from ghfamily.io.formats.fcs import reading
from ghfamily.workflow.sampling import Sample
from tests.helpers import ROOT
from tests.io.fcs_files import MARKERS, NAMES, SPILL, SPILLOVER, cells, fcs, pack, spilled

(A, IN_A), (B, IN_B) = cells(300, 0.2), cells(200, 0.7, seed=1)
FIT = "-g 2 -f gaussian --transform arcsinh"
USUAL_BLOCK = reading._BLOCK_CELLS


@pytest.fixture(autouse=True)
def files(run, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_CELLS", 400)
    Path("a.fcs").write_bytes(fcs(spilled(A), MARKERS | SPILLOVER))
    # The same panel in another order, with a matrix of its own.
    text = {"$P1S": "CD4", "$P2S": "CD3", "SPILL": "2,FL1-A,FL2-A,1,0.5,0,1"}
    Path("b.fcs").write_bytes(fcs((B + np.outer(B[:, 1], [0, 0, 0.5]))[:, ::-1], text, NAMES[::-1]))


def mean(run, line):
    return json.loads(run(f"fit {line} -g 1 -f gaussian --json").out)["components"][0]["mean"]


def test_files_are_pooled_counted_and_written_back(run):
    out, err = run(f"fit a.fcs b.fcs {FIT} -o {{name}}_out.fcs --counts n.csv --heatmap h.svg")
    assert "500 rows in 2 files" in err
    assert re.search(r"\nb +200 .*140 \(70.0%\)", out)
    counts = pd.read_csv("n.csv").sort_values(["sample", "count"])
    assert counts["count"].tolist() == [60, 240, 60, 140]
    assert counts["share"].tolist() == [0.2, 0.8, 0.3, 0.7]
    assert "CD3" in Path("h.svg").read_text()
    assert "FL1-A" not in Path("h.svg").read_text()

    clusters = []
    for name in "ab":
        before, after = flowio.FlowData(f"{name}.fcs"), flowio.FlowData(f"{name}_out.fcs")
        assert after.pnn_labels == [*before.pnn_labels, "cluster"]
        assert after.pns_labels[:3] == before.pns_labels
        np.testing.assert_array_equal(after.as_array()[:, :3], before.as_array())
        np.testing.assert_array_equal(fcsparser.parse(f"{name}_out.fcs")[1], after.as_array())
        assert read_fcs(f"{name}_out.fcs").iloc[:, :3].equals(read_fcs(f"{name}.fcs"))
        clusters += [*after.as_array()[:, 3]]
    assert adjusted_rand_score(np.r_[IN_A, IN_B], clusters) == 1
    assert "cluster (bookkeeping)" in run(f"fit a_out.fcs {FIT}").err
    assert "needs {name}" in run("fit a.fcs b.fcs -o out.fcs", 1).err
    assert "would overwrite the input" in run("fit a.fcs b.fcs -o {name}.fcs", 1).err


def test_integers_come_back_exactly_and_log_channels_linear(run):
    events = np.c_[np.arange(50) ** 2 + 2**30, np.arange(50) * 7 % 50, np.arange(50) * 3 % 11]
    text = {"$DATATYPE": "I", "$P1R": 2**31, "$P2B": 24, "$P2E": "4,1", "$P2R": 1024, "$P3G": 4}
    Path("c.fcs").write_bytes(fcs(events, text | {"$P2S": "a//b"}, data=pack(events, [4, 3, 4])))
    run("fit c.fcs -g 1 -f gaussian -o out.fcs")
    expected = np.c_[events[:, 0], 1e4 ** (events[:, 1] / 1024), events[:, 2] / 4, np.zeros(50)]
    np.testing.assert_allclose(flowio.FlowData("out.fcs").as_array(), expected, 1e-14)
    keywords, stored = fcsparser.parse("out.fcs", dtype="float64")
    assert keywords["$P2S"] == "a/b"
    assert stored["FSC-A"].tolist() == events[:, 0].tolist()


def test_compensation_and_transforms(run):
    assert mean(run, "a.fcs b.fcs") == pytest.approx(np.r_[A, B].mean(axis=0))
    assert mean(run, "a.fcs --no-compensate") == pytest.approx(spilled(A).mean(axis=0))
    assert mean(run, "a.fcs -c cd4,FL1-A") == pytest.approx(A.mean(axis=0)[:0:-1])
    assert mean(run, "a.fcs -x CD3 --arcsinh 99") == pytest.approx(np.arcsinh(A / 99).mean(0)[::2])
    expected = [A[:, 0].mean(), *np.arcsinh(A[:, 1:] / [150, 400]).mean(axis=0)]
    assert mean(run, "a.fcs --transform 150 --transform CD4=400") == pytest.approx(expected)
    result = json.loads(run("fit a.fcs -g 1 -f gaussian --json").out)
    assert (result["columns"], result["markers"]) == ([*NAMES], ["FSC-A", "CD3", "CD4"])


def test_a_saved_model_repeats_its_preparation(run):
    Path("m.csv").write_text("CD3,CD4\n1,0.3\n0,1\n")
    steps = "--spillover m.csv --transform logicle --transform CD4=300"
    run(f"fit a.fcs -g 2 -f gaussian {steps} --save model.json -o fitted.csv")
    os.remove("m.csv")
    run("predict model.json a.fcs -o again.csv")
    assert Path("again.csv").read_text() == Path("fitted.csv").read_text()
    # The output has the raw values under the detectors' names, and is prepared alike.
    run("predict model.json fitted.csv -o twice.csv")
    twice = pd.read_csv("twice.csv")
    np.testing.assert_allclose(twice[list(NAMES)], spilled(A), atol=0.01)
    assert twice["outlier_score"].equals(twice["outlier_score_new"])

    with pytest.warns(UserWarning, match="expects transformed values"):
        model = load("model.json")
    steps = model.metadata_["preparation"]
    X = read_fcs("a.fcs", steps["compensate"], steps["transform"])[model.feature_names_in_]
    np.testing.assert_allclose(model.outlier_scores(X), twice["outlier_score"])
    model.metadata_["preparation"]["gates"] = []
    model.save("newer.json")
    assert "unknown step 'gates'" in run("predict newer.json a.fcs", 1).err


def test_a_model_without_a_preparation_gets_none(run):
    X = pd.DataFrame(np.arcsinh(spilled(A).astype(np.float32).astype(float) / 150), columns=NAMES)
    model = GHMixture(2, "gaussian", random_state=0).fit(X)
    model.metadata_["arcsinh"] = 150.0
    model.save("old.json")
    out, err = run("predict old.json a.fcs --json")
    assert "spillover matrix, which is not applied" in err
    np.testing.assert_allclose(json.loads(out)["outlier_score"], model.outlier_scores(X))


def test_noise_has_a_probability_and_is_minus_one(run):
    X = pd.DataFrame(np.arcsinh(A[55:] / 150), columns=NAMES)  # with five of the second population
    model = GHMixture(1, "gaussian", noise=True, random_state=0).fit(X)
    model.metadata_["arcsinh"] = 150.0
    model.save("model.json")
    Path("c.fcs").write_bytes(fcs(A[55:]))
    result = json.loads(run("predict model.json c.fcs --json -o out.fcs --heatmap h.svg").out)
    np.testing.assert_allclose(result["probability_noise"], model.predict_proba(X)[:, 1])
    assert flowio.FlowData("out.fcs").as_array()[:, 3].tolist() == model.predict(X).tolist()
    assert result["cluster"][:6] == [-1] * 5 + [0]
    assert "noise (" in Path("h.svg").read_text()


def test_panels_must_agree(run):
    run(f"fit a.fcs {FIT} --save model.json")
    Path("other.fcs").write_bytes(fcs(A, {"$P2S": "CD19", "$P3S": "CD4"}))
    Path("swapped.fcs").write_bytes(fcs(A, {"$P2S": "CD4", "$P3S": "CD3"}))
    Path("wider.fcs").write_bytes(
        fcs(np.c_[A, A[::-1, 1]], MARKERS | {"$P4S": "CD8"}, [*NAMES, "V"])
    )
    Path("unnamed.fcs").write_bytes(fcs(A))
    for line in ("fit a.fcs other.fcs", "predict model.json a.fcs other.fcs"):
        err = run(f"{line} -o {{name}}.csv", 1).err
        assert "other.fcs: the markers differ" in err
        assert "CD19 instead of CD3" in err
        assert not Path("a.csv").exists()
    assert "CD4 instead of CD3" in run("predict model.json swapped.fcs", 1).err
    assert "also has CD8 (V)" in run("fit a.fcs wider.fcs", 1).err
    assert "no CD8 (V)" in run("fit wider.fcs a.fcs", 1).err
    assert "wider.fcs had no spillover" in run(f"fit a.fcs wider.fcs -c CD3,CD4 {FIT}").err
    out, err = run("predict model.json b.fcs unnamed.fcs --json")
    assert "took FL1-A for CD3 (FL1-A)" in err
    assert "has no spillover matrix" in err
    assert sorted(row["count"] for row in json.loads(out)["counts"]) == [60, 60, 140, 240]


def test_saturated_events_are_reported_and_can_be_left_out(run):
    events = A.copy()
    events[:140, 1] = 262143  # all of the first block
    Path("c.fcs").write_bytes(fcs(events, MARKERS))
    assert "140 in CD3; --drop-saturated" in run("fit c.fcs -g 1 -f gaussian").err
    assert "saturated" not in run("fit c.fcs -g 1 -f gaussian -x CD3").err
    assert mean(run, "c.fcs --drop-saturated --save m.json") == pytest.approx(A[140:].mean(axis=0))
    run("predict m.json c.fcs -o out.fcs")
    run("predict m.json c.fcs -o out.parquet")
    assert flowio.FlowData("out.fcs").as_array()[:, 3].tolist() == [-1] * 140 + [0] * 160
    assert pd.read_parquet("out.parquet")["cluster"].isna().tolist() == [True] * 140 + [False] * 160
    assert (
        None not in json.loads(run("predict m.json c.fcs --keep-saturated --json").out)["cluster"]
    )


def test_mass_cytometry_goes_by_antigens_and_its_zeros_get_a_hint(run):
    counts = np.c_[A[:, 0], A[:, 1:].clip(0)]
    text = {"$P2S": "170Er_CD3", "$P3S": "145Nd_CD4"}
    Path("c.fcs").write_bytes(fcs(counts, text, ["Event_length", "Er170Di", "Nd145Di"]))
    assert "--reg-covar 0.1" in run("fit c.fcs -g 1 -f gaussian --transform arcsinh").err
    fitted_mean = mean(run, "c.fcs -c CD4 --transform arcsinh --reg-covar 0.1")
    assert fitted_mean == pytest.approx([np.arcsinh(counts[:, 2] / 5).mean()])


def test_h5ad_out_and_in(run):
    run(f"fit a.fcs {FIT} -o a.h5ad --save model.json")
    content = anndata.read_h5ad("a.h5ad")
    assert list(content.var_names) == ["FSC-A", "CD3", "CD4"]
    np.testing.assert_array_equal(content.X, flowio.FlowData("a.fcs").as_array())
    assert adjusted_rand_score(IN_A, content.obs["cluster"]) == 1

    run("predict model.json a.h5ad -o again.h5ad")
    again = anndata.read_h5ad("again.h5ad")
    np.testing.assert_allclose(again.obs["outlier_score_new"], content.obs["outlier_score"])
    assert again.var.equals(content.var)
    assert again.uns == content.uns
    assert mean(run, "again.h5ad") == pytest.approx(A.mean(axis=0))
    assert "no layers/raw" in run("fit a.h5ad --layer raw", 1).err
    run(f"fit a.h5ad {FIT} --label cluster -o labelled.csv")
    assert pd.read_csv("labelled.csv")["cluster_new"].tolist() == content.obs["cluster"].tolist()


def test_a_model_remembers_its_layer(run):
    run(f"fit a.fcs {FIT} -o a.h5ad")
    with h5py.File("a.h5ad", "r+") as store:
        anndata.io.write_elem(store["layers"], "scaled", sparse.csr_matrix(np.arcsinh(A / 150)))
    assert mean(run, "a.h5ad --layer scaled") == pytest.approx(np.arcsinh(A / 150).mean(axis=0))
    run("fit a.h5ad --layer scaled -g 2 -f gaussian --save model.json -o fitted.csv")
    run("predict model.json a.h5ad -o again.csv")
    assert Path("again.csv").read_text() == Path("fitted.csv").read_text()


def test_the_sample_is_even_and_its_memory_does_not_grow():
    def draw(n_blocks):
        sample = Sample(2000, seed=0)
        tracemalloc.start()
        for k in range(n_blocks):
            rows = k * 5000 + np.arange(5000.0)
            sample.add(pd.DataFrame(np.tile(rows[:, None], 20)), None, rows)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return sample.rows(), peak

    (X, _, weights), peak = draw(40)
    assert len(X) == 2000
    assert (X[0] == weights).all()
    assert X[0].is_monotonic_increasing
    assert np.histogram(weights, 4, (0, 200_000))[0] == pytest.approx([500] * 4, abs=70)
    assert peak < 1.3 * draw(4)[1]


def test_a_sample_is_fitted_and_every_event_assigned(run):
    result = json.loads(run(f"fit a.fcs b.fcs {FIT} --max-rows 100 --json").out)
    assert result["n_rows"] == 100
    assert sorted(row["count"] for row in result["counts"]) == [60, 60, 140, 240]


def test_the_documented_command_recovers_the_gates(run, real_data, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_CELLS", USUAL_BLOCK)
    _, gates = real_data("cytometry/flowsom_mouse")
    folder = Path(os.environ.get("GHFAMILY_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "fcs" / "mouse_raw.fcs").exists():
        pytest.skip("fcs/mouse_raw.fcs is not in the folder that GHFAMILY_DATA names")
    Path("mouse_raw.fcs").symlink_to(folder / "fcs" / "mouse_raw.fcs")
    page = (ROOT / "docs" / "cytometry.md").read_text(encoding="utf-8")
    run(re.search(r"ghfamily (fit mouse_raw.fcs .*)", page)[1])
    clusters = flowio.FlowData("mouse_clusters.fcs").as_array()[:, -1]
    assert adjusted_rand_score(gates[gates != "unassigned"], clusters[gates != "unassigned"]) > 0.9


@pytest.mark.parametrize("method", ["", "--merge --components 3"])
def test_a_model_takes_a_frame_named_by_markers_or_by_detectors(run, method):
    run(f"fit a.fcs -g 2 -f gaussian {method} --save model.json")
    with pytest.warns(UserWarning, match="expects transformed values"):
        model = load("model.json")
    by_marker = model.predict(pd.DataFrame(A, columns=["FSC-A", "CD3", "CD4"]))
    assert np.array_equal(model.predict(pd.DataFrame(A, columns=NAMES)), by_marker)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(pd.DataFrame(A, columns=NAMES[::-1]))


def test_an_unusable_matrix_stops_only_those_who_ask_for_it(run):
    Path("c.fcs").write_bytes(fcs(A, {"SPILL": "2,FL1-A,FL9-A,1,0.3,0,1"}))
    assert mean(run, "c.fcs") == pytest.approx(A.mean(axis=0))
    assert "'FL9-A', which the file lacks" in run("fit c.fcs --compensate", 1).err


def test_another_programs_matrix_in_h5ad_is_applied_on_request(run):
    run(f"fit a.fcs {FIT} -o a.h5ad")
    names = pd.Index(NAMES[1:], dtype=object)
    with h5py.File("a.h5ad", "r+") as store:
        anndata.io.write_elem(store["uns"], "spillover", pd.DataFrame(SPILL, names, names))
    assert "not applied; --compensate" in run(f"fit a.h5ad {FIT}").err
    assert mean(run, "a.h5ad") == pytest.approx(spilled(A).mean(axis=0))
    assert mean(run, "a.h5ad --compensate") == pytest.approx(A.mean(axis=0))


def test_inspect_shows_markers_compensation_and_transforms(run):
    description = json.loads(run("inspect a.fcs --transform arcsinh --json").out)
    assert [c["marker"] for c in description["columns"]] == [None, "CD3", "CD4"]
    assert [c["transform"] for c in description["columns"]] == [
        "linear",
        "arcsinh:150",
        "arcsinh:150",
    ]
    assert [c["max"] for c in description["columns"]] == pytest.approx(spilled(A).max(axis=0))
    assert description["compensation"]["FL1-A"] == {"FL1-A": 1, "FL2-A": 0.4}
    assert description["n_rows"] == 300
    assert "Compensation: none" in run("inspect a.fcs --no-compensate").out


def test_a_variable_of_h5ad_is_a_clock_only_if_it_runs(run):
    for time, n_columns in ((A[:, 0], 2), (np.arange(300.0), 1)):
        pd.DataFrame({"Time": time, "CD3": A[:, 1]}).to_csv("in.csv", index=False)
        run("fit in.csv -c Time,CD3 -g 1 -f gaussian -o in.h5ad")
        assert len(mean(run, "in.h5ad")) == n_columns


def test_a_faulty_scale_stops_only_a_fit_that_needs_the_channel(run):
    events = np.random.default_rng(0).gamma(4, size=(50, 3))
    text = {"$P1N": "a", "$P2N": "b", "$P3N": "c", "$P2E": "log", "SPILL": "2,b,c,1,0.5,0,1"}
    Path("c.fcs").write_bytes(fcs(events, text))
    printed = run("fit c.fcs -g 1 -f gaussian -c a --json")
    assert "$P2E is 'log'" in printed.err
    assert json.loads(printed.out)["components"][0]["mean"] == pytest.approx([events[:, 0].mean()])
    for columns in ("a,b --no-compensate", "c"):
        assert "error: c.fcs: the FCS keyword $P2E" in run(f"fit c.fcs -c {columns}", 1).err
