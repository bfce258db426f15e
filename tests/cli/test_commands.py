import io
import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imread

from ghfamily import GHMixture, __version__, load, selection
from ghfamily.cli import options, tasks
from tests.helpers import FAMILIES, ROOT, groups, with_holes

X, LABELS = groups(150, 2, 3)
FRAME = pd.DataFrame({"a": X[:, 0], "note": "=1+1", "b": with_holes(X[:, 1], 0.05)}).round(4)


@pytest.fixture(autouse=True)
def data(run):
    FRAME.to_csv("data.csv", index=False)


def test_fit_is_the_librarys_fit(run):
    out, err = run("fit data.csv -g 3 --seed 4 --json -o out.csv --save model.json --plot out.png")
    model = GHMixture(3, random_state=4).fit(FRAME[["a", "b"]])
    assert json.loads(out)["log_likelihood"] == model.log_likelihood_
    assert "2 column(s): a, b" in err
    assert "left out: note (text)" in err
    assert "missing cell" in err
    written = pd.read_csv("out.csv")
    assert written[["a", "b"]].equals(FRAME[["a", "b"]])
    assert (written["note"] == "'=1+1").all()
    assert np.array_equal(written["cluster"], model.predict(FRAME[["a", "b"]]))
    np.testing.assert_allclose(
        written.filter(like="probability"), model.predict_proba(FRAME[["a", "b"]])
    )
    np.testing.assert_allclose(written["outlier_score"], model.outlier_scores(FRAME[["a", "b"]]))
    assert load("model.json").components_ == model.components_
    assert imread("out.png").std() > 0.05


def test_other_output_formats_keep_text_as_text(run):
    for suffix in ("xlsx", "parquet", "tsv"):
        run(f"fit data.csv -g 1 -o out.{suffix}")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert (sheet["B2"].value, sheet["B2"].data_type, sheet["A2"].value) == (
        "=1+1",
        "s",
        FRAME.a[0],
    )
    assert pd.read_parquet("out.parquet")["b"].equals(FRAME["b"])
    run("fit out.tsv -c a,b -g 1 -o again.csv")
    assert {"cluster", "cluster_new"} <= set(pd.read_csv("again.csv"))


def test_a_range_of_groups_and_compare(run):
    assert json.loads(run("fit data.csv -g 2-4 --json").out)["n_components"] == 3
    FRAME.assign(kind=LABELS).to_csv("data.csv", index=False)
    line = "compare data.csv -g 1,3 -f vg,gaussian --structure full,EII --label kind"
    line += " --json --plot c.svg"
    result = json.loads(run(line).out)
    assert len(result["rows"]) == 8
    assert result["adjusted_rand_index"] > 0.95
    assert "lower is better" in run("compare data.csv -g 1 -c a --plot c.pdf").out


def test_labels_and_weights(run):
    kind = [["x", "=y", ""][g] if i < 30 else "" for i, g in enumerate(LABELS)]
    FRAME.assign(kind=kind, w=1 + np.arange(150) % 2).to_csv("data.csv", index=False)
    assert "225 rows" in run("fit data.csv --label kind --weight w -g 3 -o out.csv").out
    expected = np.array(["x", "'=y", "new group 1"])[LABELS]
    assert (pd.read_csv("out.csv")["cluster"] == expected).mean() > 0.97


def test_predict_matches_names_and_remembers_the_transformation(run, monkeypatch):
    run("fit data.csv -g 3 --arcsinh 5 --save model.json -o out.csv")
    with pytest.warns(UserWarning, match="expects transformed values"):
        model = load("model.json")
    assert model.means_.max() < 3
    shuffled = FRAME[["b", "a"]].assign(other=1).to_csv(index=False, sep=";", decimal=",")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(shuffled.encode())))
    piped = pd.read_csv(io.StringIO(run("predict model.json -").out))
    assert piped["probability_0"].equals(pd.read_csv("out.csv")["probability_0"])
    FRAME[["a"]].to_csv("narrow.csv")
    assert "no column 'b'" in run("predict model.json narrow.csv", 1).err
    assert "would overwrite the input" in run("predict model.json data.csv -o model.json", 1).err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit absent.csv", 1, "absent.csv: No such file"),
        ("fit data.csv -g 0", 2, "--groups"),
        ("fit data.csv --colour red", 2, "--colour"),
        ("fit data.csv -f vgg", 2, "unknown family"),
        ("fit data.csv -c a,bb", 1, "did you mean 'b'"),
        ("fit data.csv -c a,note", 1, "row 2, column 'note'"),
        ("fit data.csv --weight b", 1, "column 'b'.*not a valid weight"),
        ("fit data.csv --label a", 1, "looks like a measurement"),
        ("fit data.csv -c x,y", 1, "no columns 'x', 'y'"),
        ("fit data.csv -g 2 --criterion icl", 1, "no use"),
        ("fit data.csv -o ./data.csv", 1, "would overwrite the input"),
        ("fit data.csv -o link.csv", 1, "would overwrite the input"),
        ("fit data.csv -o x.csv --save x.csv", 1, "would overwrite the file of --output"),
        ("fit data.csv -o x.doc", 1, "must end in"),
        ("fit data.csv --save data.csv/model.json", 1, "folder does not exist"),
        ("fit data.csv -c a,note -o new/out.csv", 1, "row 2, column 'note'"),
        ("fit data.csv --censored 2", 2, "neither 'missing' nor a share"),
        ("fit data.csv --join", 1, "--join needs --returns"),
        ("fit data.csv --date-order dmy", 1, "--date-order needs --returns"),
        ("fit data.csv --plain-output", 1, "needs --output"),
        ("fit data.csv --plain-output -o x.xlsx", 1, "is for text"),
        ("fit data.csv -o x.fcs", 1, "only for an FCS file"),
        ("fit data.csv link.csv", 1, "given twice"),
        ("fit data.csv --transform biexp", 2, "--transform.*'biexp' is not like"),
        ("fit data.csv --transform logicle --arcsinh 5", 1, "cannot be combined"),
        ("fit data.csv -c a --transform b=5", 1, "names b, which is not fitted"),
        ("fit data.csv --drop-saturated", 1, "only FCS files"),
        ("fit data.csv --compensate", 1, "no spillover matrix"),
        ("fit data.csv --spillover data.csv", 1, "--spillover data.csv: .* square"),
        ("fit data.csv --data-set 2", 1, "--data-set does not apply"),
        ("fit data.csv --returns", 1, "column 'a'.*not a positive price"),
        ("predict data.csv data.csv", 1, "not valid JSON"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, tmp_path, line, status, message):
    (tmp_path / "link.csv").symlink_to("data.csv")
    out, err = run(line, status)
    *progress, last = err.splitlines()
    assert out == ""
    assert last.startswith("error: ")
    assert pd.Series(last).str.contains(message)[0]
    assert not any(text.startswith(("error", "Traceback")) for text in progress)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "link.csv"]
    assert pd.read_csv("data.csv").equals(FRAME)


def test_what_cannot_fit_in_memory_is_refused(run):
    np.savetxt("wide.csv", np.random.default_rng(0).integers(9, size=(4, 40_000)), "%d", ",")
    assert "40,000 columns need about" in run("fit wide.csv -g 2", 1).err


def test_help_version_and_families(run):
    assert __version__ in run("--version").out
    for command in ("", "fit", "compare", "predict", "inspect", "families"):
        assert "Example" in run(f"{command} --help").out
    assert run("fit --help").out.split("Reading files:")[1].split()[0] == "--delimiter"
    assert set(FAMILIES) <= set(json.loads(run("families --json").out))


def test_a_missing_extra_is_a_one_line_hint(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "click", None)
    assert (
        run("families", 1).err
        == 'error: this needs click: run pip install ".[cli]" in your clone of ghfamily\n'
    )


def test_reg_covar(run):
    run("fit data.csv -g 1 -f gaussian -c a --reg-covar 3 --save model.json")
    assert load("model.json").covariances_.item() == pytest.approx(FRAME["a"].var(ddof=0) + 3)


def test_help_imports_nothing_slow():
    script = (
        "import sys; from ghfamily.cli import main\n"
        "assert main(['--help']) == main(['fit', '--help']) == main(['compare', '-h']) == 0\n"
        "assert not {'scipy', 'sklearn', 'pandas', 'pyarrow', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True)
    assert tuple(selection.CRITERIA) == options.CRITERIA
    assert options.COMPARED_FAMILIES == selection.DEFAULT_FAMILIES


def test_a_large_file_shows_progress_and_lack_of_memory_is_explained(run, monkeypatch):
    monkeypatch.setattr("ghfamily.cli.messages._LARGE_FILE", 1000)
    assert "MB): 100%" in run("fit data.csv -g 1 -f gaussian").err
    monkeypatch.setattr(tasks.fitting, "fit_one", lambda *_: bytearray(2**60))
    assert "error: out of memory. Give" in run("fit data.csv -g 1", 1).err


def test_sampling_weights_count_as_their_effective_sample_size(run):
    rng = np.random.default_rng(0)
    weights = rng.lognormal(6, 1, 200)
    pd.DataFrame({"x": rng.normal(size=200), "w": weights}).to_csv("survey.csv", index=False)
    assert "scale them with --sampling-weights" in run("fit survey.csv -g 1 --weight w").err
    effective = weights.sum() ** 2 / (weights**2).sum()
    assert f"{effective:.6f}"[:6] in run("fit survey.csv -g 1 --weight w --sampling-weights").out
