import io
import json
import os
import re
import tracemalloc
from pathlib import Path

import anndata
import flowio
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.text import Text

from ghfamily import GHClassifier, load
from ghfamily.cli import pictures
from ghfamily.workflow import training
from tests.io.fcs_files import fcs

FIT = "fit d.csv -c x,y -f gaussian"


@pytest.fixture(autouse=True)
def data(run):
    """Three groups that overlap, so that joining two moves rows of the third."""
    rng = np.random.default_rng(0)
    kind = np.arange(600) % 3
    points = rng.normal(np.array([[0, 0], [3, 0], [1.5, 2.6]])[kind]).round(3)
    frame = pd.DataFrame(points, columns=["x", "y"])
    frame.loc[::17, "y"] = np.nan
    frame["w"] = rng.integers(0, 3, 600) * np.where(frame.x % 1 > 0.5, 4, 1)
    frame["kind"] = np.where(rng.random(600) < 0.5, np.array(["a", "007", "+c"])[kind], "")
    frame.to_csv("d.csv", index=False)
    return frame


@pytest.fixture
def figures(monkeypatch):
    saved = {}
    monkeypatch.setattr(pictures, "_save", lambda figure, path: saved.update({path: figure}))
    return saved


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def table(path):
    reader = {".xlsx": pd.read_excel, ".csv": pd.read_csv}.get(Path(path).suffix)
    if reader is None:
        return pd.read_parquet(path) if path.endswith("parquet") else anndata.read_h5ad(path).obs
    return reader(path, dtype={"cluster": str, "name": str}, keep_default_na=False, na_values="")


def name(rows):
    Path("n.csv").write_text(f"cluster,name\n{rows}\n", encoding="utf-8")


@pytest.mark.parametrize("more", ["-g 3", "-g 3 --weight w", "--label kind"])
def test_medians_are_those_of_the_assigned_rows_and_of_the_heatmap(run, figures, more):
    run(f"{FIT} {more} -o o.parquet --medians m.parquet --heatmap h.png")
    rows, medians = table("o.parquet"), table("m.parquet").set_index("cluster")
    rows = rows.loc[rows.index.repeat(rows.w if "weight" in more else 1)]
    assert list(medians) == ["name", "count", "x", "y"]
    assert set(medians["name"]) == {""}
    assert medians["count"].to_dict() == rows.cluster.value_counts().to_dict()
    expected = rows.groupby("cluster")[["x", "y"]].median().loc[medians.index]
    np.testing.assert_allclose(medians[["x", "y"]], expected, 1e-14)
    shown = [float(text.get_text()) for text in figures["h.png"].axes[0].texts]
    np.testing.assert_allclose(shown, expected.to_numpy().ravel(), atol=0.0501)


def test_medians_are_on_the_fitted_scale_and_keep_their_headings(run, data):
    data[["x", "y"]].set_axis(["name", "count"], axis=1).to_csv("e.csv", index=False)
    run("compare e.csv -g 1 -f gaussian --arcsinh 2 --save m.json --medians m.csv")
    run("predict m.json e.csv --medians again.csv")
    medians = table("m.csv")[["name_new", "count_new"]].iloc[0]
    np.testing.assert_allclose(medians, np.arcsinh(data[["x", "y"]] / 2).median())
    assert Path("again.csv").read_text() == Path("m.csv").read_text()
    assert "medians of a sample of 50" in run(f"{FIT} -g 1 --max-rows 50 --medians m.csv").err
    assert table("m.csv")["count"].tolist() == [600]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "h5ad"])
def test_equal_names_add_their_probabilities(run, data, suffix):
    name("2,NA\n1,\n0,NA")
    run(f"{FIT} -g 3 --save m.json --names n.csv -o o.{suffix} --counts c.csv --medians m.csv")
    shares = load("m.json").predict_proba(data[["x", "y"]])
    expected, output = np.where(shares[:, 1] > 0.5, "1", "NA"), table(f"o.{suffix}")
    assert ((shares.argmax(axis=1) == 1) & (expected == "NA")).any()
    assert output.cluster.tolist() == expected.tolist()
    np.testing.assert_allclose(output[["probability_1"]], shares[:, [1]], atol=1e-12)
    np.testing.assert_allclose(output.probability_NA, shares[:, 0] + shares[:, 2], atol=1e-12)
    counts = table("c.csv").set_index("cluster")["count"].to_dict()
    assert counts == pd.Series(expected).value_counts().to_dict()
    assert table("m.csv")["name"].fillna("").tolist() == ["NA", "", "NA"]
    assert table("m.csv")["count"].tolist() == np.bincount(shares.argmax(axis=1)).tolist()
    printed = json.loads(run("predict m.json d.csv --names m.csv --json").out)
    assert printed["cluster"] == expected.tolist()


@pytest.mark.parametrize(
    "names",
    [
        ["007", "1.50", "1e3"],
        ["Total", "mean", "none"],
        ["", "", "γδ T; CD4,8"],
        ["=1+1", "+ve", "-"],
    ],
)
def test_the_edited_table_is_read_as_a_spreadsheet_saves_it(run, names):
    run(f"{FIT} -g 3 --save m.json --medians m.xlsx")
    book = openpyxl.load_workbook("m.xlsx")
    for row, text in enumerate(names, 2):
        book.active.cell(row, 2, text).data_type = "s"
    book.save("m.xlsx")
    edited = table("m.xlsx").astype({"cluster": float})[::-1]
    edited.to_csv("de.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    edited.to_csv("u.txt", sep="\t", index=False, encoding="utf-16", lineterminator="\r\n")
    edited[["name", "cluster"]].to_csv("two.csv", index=False)
    edited.to_parquet("m.parquet")
    run("predict m.json d.csv --names m.xlsx --medians own.csv")
    assert ",=" not in Path("own.csv").read_text(encoding="utf-8")
    typed = "".join(f'{k} "{text}"\n' if text else f"{k}\n" for k, text in enumerate(names))
    Path("typed.txt").write_text(f"Panel 2\n\nCluster Name\n{typed}\n", encoding="utf-8")
    for path in ("typed.txt", "m.xlsx", "de.csv", "u.txt", "two.csv", "m.parquet", "own.csv"):
        run(f"predict m.json d.csv --names {path} --counts c.xlsx")
        assert table("c.xlsx").cluster.tolist() == [n or str(k) for k, n in enumerate(names)], path


@pytest.mark.parametrize(
    "more",
    [
        "-g 3",
        "-g 3 --bayesian",
        "-g 3 --merge --components 4",
        "-g 3 --structure factor --factors 1 -c w",
        "--label kind",
    ],
)
def test_every_model_shows_the_names_everywhere(run, figures, more):
    run(f"{FIT} {more} --medians m.csv")
    edited = table("m.csv")
    edited.assign(name=["T $1$"] + ["B"] * (len(edited) - 1)).to_csv("m.csv", index=False)
    out = run(f"{FIT} {more} --names m.csv --plot p.png --heatmap h.png").out
    assert re.search(r"rows +T \$1\$", out)
    for figure in figures.values():
        figure.savefig(io.BytesIO(), dpi=30)
        assert any(text.startswith(r"T \$1\$ (") for text in texts(figure))
    counts = json.loads(run(f"{FIT} {more} --names m.csv --json").out)["counts"]
    assert [row["cluster"] for row in counts] == ["T $1$", "B"][: len(edited)]
    assert sum(row["count"] for row in counts) == 600


def test_a_taught_row_keeps_its_label_under_its_name(run, data):
    name("7,B\n+c,B")  # a spreadsheet drops the zeros of 007
    run(f"{FIT} --label kind --names n.csv -o o.csv")
    taught = data.kind[data.kind != ""].replace({"007": "B", "+c": "B"})
    assert table("o.csv").cluster[taught.index].tolist() == taught.tolist()


def test_a_class_of_several_components_is_one_row(run, data, figures):
    labels = np.where(np.arange(600) % 3, 20, 10)
    model = GHClassifier("gaussian", components_per_class={10: 1, 20: 2}, random_state=0)
    model.fit(data[["x", "y"]].to_numpy(), labels).save("m.json")
    data[["x", "y"]].to_csv("e.csv", index=False)
    name("20,both")
    run("predict m.json e.csv --names n.csv --medians m.csv --heatmap h.png --plot p.png")
    assert table("m.csv").cluster.tolist() == ["10", "20"]
    ticks = figures["h.png"].axes[0].get_yticklabels()
    assert [tick.get_text().split()[0] for tick in ticks] == ["10", "both"]


@pytest.mark.parametrize(
    ("rows", "codes", "keywords"),
    [
        ("0,T/NK\n1,T/NK", [0, 0, 2, -1], {"0": "T/NK", "-1": "noise"}),
        ("-1,debris\n2,B", [0, 1, 2, -1], {"2": "B", "-1": "debris"}),
        ("-1,debris\n1,debris", [0, 1, 2, 1], {"1": "debris"}),
        ("2,noise", [0, 1, 2, 2], {"2": "noise"}),
    ],
)
def test_noise_and_the_codes_of_fcs(run, data, figures, rows, codes, keywords):
    events = np.r_[data[["x", "y"]].dropna(), np.random.default_rng(0).uniform(-30, 30, (60, 2))]
    Path("a.fcs").write_bytes(fcs(np.c_[np.zeros(len(events)), events]))
    run("fit a.fcs -c FL1-A,FL2-A -g 3 -f gaussian --noise --save m.json -o o.csv --medians m.csv")
    assert table("m.csv").cluster.tolist() == ["0", "1", "2", "-1"]
    name(rows)
    run("predict m.json a.fcs --names n.csv -o o.fcs --plot p.png --heatmap h.png")
    shares = table("o.csv").filter(like="probability_").set_axis(codes, axis=1)
    written = flowio.FlowData("o.fcs")
    assert written.as_array()[:, 3].tolist() == shares.T.groupby(level=0).sum().idxmax().tolist()
    titles = {key[8:]: text for key, text in written.text.items() if key.startswith("cluster ")}
    assert titles == keywords | {"-2": "left out"}
    assert len(figures["h.png"].axes[0].get_yticks()) == len(set(codes))


@pytest.mark.parametrize("groups", ["-g 3", ""])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cluster,name\n0,a\n9,b", "row 3: the model has no cluster '9'; it has 0"),
        ("cluster,name\n0,a\n-1,", "row 3: the model has no cluster '-1'"),
        ("cluster,name\n0.5,a", "row 2: the model has no cluster '0.5'"),
        ("cluster,name\nT,a\n0,b\n1,c", "row 2: the model has no cluster 'T'"),
        ("cluster,name\n0,a\n0,", "row 3: cluster 0 is also in row 2"),
        ("cluster,name\n0,a\n,b", "row 3: the name 'b' has no cluster"),
        ("cluster,name\n0,CD4,8", "row 2 has 3 cells, but the table has 2"),
        ("cluster,type\n0,a", "the file has no column 'name'"),
    ],
)
def test_a_faulty_table_stops_before_anything_is_written(run, groups, text, message):
    Path("n.csv").write_text(text)
    err = run(f"{FIT} {groups} --names n.csv --save m.json -o o.csv", 1).err
    assert f"--names n.csv: {message}" in err
    assert sorted(os.listdir()) == ["d.csv", "n.csv"]


def test_the_names_are_never_overwritten(run):
    name("0,T cell\n1,t cell")
    for option in ("--medians", "--counts", "--output", "--save"):
        assert "would overwrite" in run(f"{FIT} --names n.csv {option} ./n.csv", 1).err
    assert "--medians must end in" in run(f"{FIT} --medians m.png", 1).err
    assert "differ only in case" in run(f"{FIT} -g 2 --names n.csv").err
    assert table("n.csv")["name"].tolist() == ["T cell", "t cell"]


def samples(sizes):
    for k, size in enumerate(sizes):
        values = np.random.default_rng(k).normal(100 * k, 1, size)
        pd.DataFrame({"x": np.sort(values), "w": k + 1}).to_parquet(f"s{k}.parquet")
    return " ".join(f"s{k}.parquet" for k in range(len(sizes))) + " -c x -g 1 -f gaussian --json"


@pytest.mark.parametrize(("more", "each"), [("", 100), ("--max-rows 200", 66)])
def test_each_file_gives_the_same_number_of_random_rows(run, more, each):
    line = f"{samples([900, 100, 400])} --equal-samples {more}"
    out, err = run(f"fit {line}")
    result = json.loads(out)
    assert f"fitting {each} random rows of each of 3 files" in err
    assert result["n_rows"] == 3 * each
    assert result["components"][0]["mean"] == pytest.approx([100], abs=0.2)
    assert [row["count"] for row in result["counts"]] == [900, 100, 400]
    assert run(f"fit {line}").out == out != run(f"fit {line} --seed 1").out
    weighted = json.loads(run(f"compare {line} --weight w").out)["best"]
    assert weighted["components"][0]["mean"] == pytest.approx([800 / 6], abs=0.2)


def test_the_memory_of_equal_samples_does_not_grow(run, monkeypatch):
    monkeypatch.setattr(training, "POOLED_ROWS", 600)

    def peak(n_files):
        line = f"fit {samples([50_000] * n_files)} --equal-samples"
        tracemalloc.start()
        assert json.loads(run(line).out)["n_rows"] == 600
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    few = peak(3)
    assert peak(12) < 1.5 * few


def test_equal_samples_need_several_files_and_a_row_for_each(run):
    assert "needs several files" in run(f"{FIT} --equal-samples", 1).err
    line = f"fit {samples([9, 9, 9])} --equal-samples"
    assert "too few for 3 files" in run(f"{line} --max-rows 2", 1).err
    assert "--join makes one table" in run(f"{line} --returns --join", 1).err
