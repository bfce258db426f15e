"""A model that the command saved gives the same answers in Python."""

import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import ghfamily
from ghfamily import workflow
from ghfamily.exceptions import DataWarning
from ghfamily.io import read_fcs
from tests.io.fcs_files import MARKERS, NAMES, SPILL, fcs, spilled
from tests.workflow.samples import CONTROL, TREATED, TWO, assert_same_results

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIT = "fit a.csv -c CD3,CD4 --arcsinh 5 -f gaussian --save m.json"


@pytest.mark.parametrize(
    "options",
    [
        "-g 2",
        "-g 2 --noise",
        "-g 3 --bayesian",
        "-g 2 --merge --components 3",
        "--label kind",
        "-g 2 --covariates dose,site",
        "-g 2 --gating dose",
    ],
)
def test_every_estimator_assigns_files_and_frames_as_the_command(command, tables, options):
    command(f"{FIT} {options}")
    command("predict m.json b.csv -o out.csv")
    model = workflow.load("m.json")
    assert_same_results(model.predict("b.csv"), "out.csv")
    assert_same_results(model.predict(tables["b"].iloc[:, ::-1]), "out.csv")


def test_values_and_probabilities_are_those_computed_by_hand(command, tables):
    command(f"{FIT} -g 2")
    model = workflow.load("m.json")
    scaled = np.arcsinh(tables["b"][["CD3", "CD4"]] / 5)
    pd.testing.assert_frame_equal(model.prepare(Path("b.csv")), scaled, check_exact=True)
    fitted = model.estimator
    groups = zip(fitted.weights_, fitted.means_, fitted.covariances_, strict=True)
    joint = np.array([w * multivariate_normal(mean, cov).pdf(scaled) for w, mean, cov in groups])
    probabilities = model.predict("b.csv").filter(like="probability_")
    np.testing.assert_allclose(probabilities, (joint / joint.sum(axis=0)).T, atol=1e-9)


def test_covariates_are_not_transformed_and_may_be_the_sample(command, tables):
    command(f"{FIT} b.csv -g 2 --covariates dose,file -o {{name}}_out.csv")
    model = workflow.load("m.json")
    prepared = model.prepare({"b": tables["b"]})
    assert list(prepared) == ["CD3", "CD4", "dose", "file"]
    assert prepared["dose"].tolist() == tables["b"]["dose"].tolist()
    assert_same_results(model.predict(tables).loc["b"], "b_out.csv")


def test_a_frame_keeps_its_index_and_is_not_changed(command, tables):
    command(f"{FIT} -g 2")
    model = workflow.load("m.json")
    frame = tables["b"].set_axis([f"cell {k}" for k in range(200)])[::-3]
    frame = frame.assign(mixed=[1, "x", None] * 22 + [2.5], kind=pd.Categorical(frame["kind"]))
    frame["band"] = pd.cut(frame["dose"], 3)
    before = frame.copy()
    results = model.predict(frame)
    assert results.index.equals(frame.index)
    assert results["cluster"].tolist() == model.predict("b.csv")["cluster"][::-3].tolist()
    pd.testing.assert_frame_equal(frame, before)


def test_missing_cells_of_any_type_stay_missing(command, tables):
    command(f"{FIT} -g 2")
    frame = pd.DataFrame({"CD3": pd.array([50, None], "Int64"), "CD4": [None, "100"]})
    prepared = workflow.load("m.json").prepare(frame)
    np.testing.assert_array_equal(prepared, np.arcsinh([[10, np.nan], [np.nan, 20]]))


def test_a_model_without_names_takes_columns_by_position(command, tables):
    values = tables["a"][["CD3", "CD4"]].to_numpy()
    estimator = ghfamily.GHMixture(2, "gaussian").fit(values)
    results = workflow.Workflow(estimator).predict(pd.DataFrame(values))
    assert results["cluster"].tolist() == estimator.predict(values).tolist()
    assert "matched by position" in results.attrs["notes"][0]


def test_the_layer_of_the_fit_is_read(command, tables):
    values = tables["a"][["CD3", "CD4"]].set_axis([f"cell {k}" for k in range(300)])
    with anndata.settings.override(allow_write_nullable_strings=True):  # as pandas 3 has them
        anndata.AnnData(values * 2, layers={"raw": values.to_numpy()}).write_h5ad("a.h5ad")
    command(f"fit a.h5ad --layer raw --arcsinh 5 {TWO} --save m.json")
    prepared = workflow.load("m.json").prepare("a.h5ad")
    np.testing.assert_array_equal(prepared, np.arcsinh(values / 5))


def test_events_are_matched_compensated_and_transformed(command, events):
    command(f"fit control.fcs {TWO} --transform arcsinh --transform CD4=arcsinh:400 --save m.json")
    command("predict m.json treated.fcs -o out.csv")
    model = workflow.load("m.json")
    prepared = model.prepare("treated.fcs")
    assert list(prepared) == ["FSC-A", "CD3", "CD4"]
    expected = np.c_[TREATED[:, 0], np.arcsinh(TREATED[:, 1:] / [150, 400])]
    np.testing.assert_allclose(prepared, expected, atol=1e-4)
    assert_same_results(model.predict("treated.fcs"), "out.csv")

    raw = model.prepare("control.fcs", compensate=False)
    np.testing.assert_allclose(raw["CD3"], np.arcsinh(spilled(CONTROL)[:, 1] / 150), atol=1e-4)


def test_logicle_is_inverted_by_the_biexponential_of_its_standard(command, events):
    command(f"fit control.fcs {TWO} --transform logicle:w=0 --save m.json -o out.csv")
    model = workflow.load("m.json")
    # Without a linear part, the biexponential is a hyperbolic sine.
    width = 4.5 * np.log(10)
    linear = 262144 * np.sinh(width * model.prepare("control.fcs")["CD3"]) / np.sinh(width)
    np.testing.assert_allclose(linear, CONTROL[:, 1], rtol=1e-5, atol=1e-2)
    assert_same_results(model.predict("control.fcs"), "out.csv")


def test_a_given_matrix_is_applied_to_a_frame_of_detectors(command, events):
    pd.DataFrame(SPILL, columns=NAMES[1:]).to_csv("matrix.csv", index=False)
    command(f"fit control.fcs {TWO} --spillover matrix.csv --save m.json")
    frame = pd.DataFrame(spilled(CONTROL), columns=NAMES)
    np.testing.assert_allclose(workflow.load("m.json").prepare(frame), CONTROL, atol=1e-8)


def test_a_frame_has_no_matrix_of_its_own(command, events):
    command(f"fit control.fcs {TWO} --transform arcsinh --save m.json -o out.csv")
    model = workflow.load("m.json")
    with pytest.warns(DataWarning, match="taken as compensated; compensate= gives a matrix"):
        model.predict(read_fcs("control.fcs", compensate=False))
    assert_same_results(model.predict(read_fcs("control.fcs"), compensate=False), "out.csv")


def test_saturated_events_are_dropped(command, events):
    values = CONTROL.copy()
    values[[3, 250], 1] = 262143
    Path("full.fcs").write_bytes(fcs(values, MARKERS))
    command(f"fit full.fcs {TWO} --transform arcsinh --drop-saturated --save m.json -o out.csv")
    model = workflow.load("m.json")
    with pytest.warns(DataWarning, match="2 in CD3; left out 2"):
        results = model.predict("full.fcs")
    assert sorted(set(range(300)) - set(results.index)) == [3, 250]
    assert_same_results(results, "out.csv")
    with pytest.warns(DataWarning, match="drop_saturated=True leaves them out"):
        assert len(model.predict("full.fcs", drop_saturated=False)) == 300
    with pytest.warns(DataWarning, match="a frame does not have the channels' ranges"):
        assert len(model.predict(read_fcs("full.fcs"))) == 300


@pytest.mark.parametrize(
    ("line", "step"),
    [
        ("a.csv -c CD3,CD4 --arcsinh 5", r"\(arcsinh\(x / 5.0\)\)"),
        ("a.csv -c CD3,CD4 --arcsinh 5 --covariates dose", "arcsinh"),
        ("a.csv -c CD3,CD4 --arcsinh 5 --merge --components 3", "arcsinh"),
        ("control.fcs", r"\(compensation\)"),
        ("control.fcs --transform logicle", r"\(compensation; logicle:t=262144[^;]*\)"),
        ("acme.csv -c Close --returns", r"\(log returns\)"),
    ],
)
def test_only_the_plain_loader_warns_and_only_once(command, tables, events, prices, line, step):
    command(f"fit {line} {TWO} --save m.json")
    with pytest.warns(UserWarning, match=step) as caught:
        ghfamily.load("m.json")
    (warning,) = caught
    assert "ghfamily.workflow.load('m.json').predict" in str(warning.message)
    assert warning.filename == __file__
    workflow.load("m.json")
    assert "expects" not in command(f"predict m.json {line.split()[0]}").err


@pytest.mark.parametrize(
    "line", ["a.csv -c CD3,CD4", "control.fcs --no-compensate --drop-saturated", "plain.fcs"]
)
def test_steps_that_change_no_value_get_no_warning(command, tables, events, line):
    Path("plain.fcs").write_bytes(fcs(CONTROL, MARKERS))
    command(f"fit {line} {TWO} --save m.json")
    ghfamily.load("m.json")


def test_a_users_own_entry_gets_no_warning(command):
    estimator = ghfamily.GHMixture(1, "gaussian").fit(CONTROL)
    estimator.metadata_["preparation"] = "washed twice"
    estimator.save("m.json")
    ghfamily.load("m.json")


def test_the_plain_estimator_still_takes_transformed_values(command, tables):
    command(f"{FIT} -g 2")
    with warnings.catch_warnings(action="ignore"):
        estimator = ghfamily.load("m.json")
    probabilities = estimator.predict_proba(np.arcsinh(tables["b"][["CD3", "CD4"]] / 5))
    results = workflow.load("m.json").predict("b.csv")
    np.testing.assert_array_equal(probabilities, results.filter(like="probability_"))
