"""Tables in and out: what comes back, labels, and prices."""

import datetime
import json
from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

RNG = np.random.default_rng(0)
N = 60
ONE = "-g 1 -f gaussian"
DAYS = pd.bdate_range("2024-01-01", periods=N)
FRAME = pd.DataFrame(RNG.gamma(9, size=(N, 2)).round(2), columns=["a", "b"])
LONG = 2**53 + 1 + 2 * RNG.permutation(999)[:N]


@pytest.mark.parametrize(
    ("name", "sep", "mark"),
    [("in.csv", ",", "."), ("in.csv", ";", ","), ("in.csv", "\t", ","), ("in.txt", "|", ".")],
)
def test_a_text_file_comes_back_to_the_letter(run, name, sep, mark):
    frame = FRAME.assign(code=[f"{i:03}" for i in range(N)], key=LONG, day=DAYS, note='a "b"; c, d')
    frame.to_csv(name, index=False, sep=sep, decimal=mark, float_format="%.3f", na_rep="NA")
    run(f"fit {name} {ONE} --decimal {mark} -o out{Path(name).suffix}")
    written = Path(f"out{Path(name).suffix}").read_text().splitlines()
    for before, after in zip(Path(name).read_text().splitlines(), written, strict=True):
        assert after.startswith(before + sep)
    assert f"{sep}0{sep}1{sep}" in after and mark in after.rsplit(sep, 1)[1]

    run(f"fit {name} {ONE} --decimal {mark} -o out.xlsx")
    first = [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[2]]
    assert first[:4] == [*FRAME.iloc[0], "000", str(LONG[0])]
    run(f"fit {name} {ONE} --decimal {mark} -o out.parquet")
    assert pd.read_parquet("out.parquet").iloc[:, :4].equals(frame.iloc[:, :4])
    run(f"fit {name} {ONE} --decimal {mark} -o out.h5ad")
    content = anndata.read_h5ad("out.h5ad")
    assert np.array_equal(content.X, FRAME) and content.obs["key"].tolist() == LONG.tolist()


def test_a_long_table_is_written_in_blocks(run, monkeypatch):
    monkeypatch.setattr("ghfamily.cli.writing._BLOCK_CELLS", 1)
    frame = pd.DataFrame({"x": RNG.normal(size=2500).round(3)})
    frame["note"] = RNG.choice(["a", "b,c", 'd"', "e\nf", "", "=1"], 2500)
    frame.to_csv("in.csv", index=False)
    run(f"fit in.csv {ONE} -o out.csv")
    written = pd.read_csv("out.csv", keep_default_na=False)
    assert written[["x", "note"]].equals(frame.replace("=1", "'=1"))


def test_a_workbook_keeps_its_types_and_formats(run):
    book, formats = openpyxl.Workbook(), ["0000", "dd.mm.yyyy", "General", "0.0%", "General", "@"]
    book.active.append(["id", "visit", "ok", "a", "b", "note"])
    for i, (a, b) in enumerate(FRAME.values):
        book.active.append([3 * i, DAYS[i], i % 2 == 0, a, b, "007" if i else 7])
        for cell, number_format in zip(book.active[i + 2], formats, strict=True):
            cell.number_format = number_format
    book.active.append(["Sum", None, None, *FRAME.sum()])
    book.save("in.xlsx")

    def content(name):
        rows = openpyxl.load_workbook(name).active.iter_rows(max_row=N + 1, max_col=6)
        return [[(repr(cell.value), cell.number_format) for cell in row] for row in rows]

    assert "2 column(s): a, b" in run(f"fit in.xlsx {ONE} -x note -o out.xlsx").err
    assert content("out.xlsx") == content("in.xlsx")
    run(f"fit in.xlsx {ONE} -x note -o out.csv")
    assert Path("out.csv").read_text().splitlines()[2].startswith("0003,2024-01-02,False,")
    run(f"fit in.xlsx {ONE} -x note -o out.parquet")
    assert pd.read_parquet("out.parquet")["visit"].tolist() == DAYS.tolist()


def test_parquet_keeps_its_types(run):
    frame = FRAME.astype({"b": "float32"}).assign(
        key=pd.array([None, *LONG[1:]], "Int64"),
        when=DAYS.tz_localize("Europe/Zurich"),
        day=DAYS.date,
        kind=pd.Categorical(["=x", "y"] * (N // 2)),
        tags=[["p", "q"]] * N,
    )
    frame.set_axis(LONG).to_parquet("in.parquet")
    assert "2 column(s): a, b" in run(f"fit in.parquet {ONE} -o out.parquet").err
    before = pq.read_table("in.parquet")
    assert pq.read_table("out.parquet").select(before.column_names).equals(before)
    assert pd.read_parquet("out.parquet").iloc[:, :7].equals(pd.read_parquet("in.parquet"))
    run(f"fit in.parquet {ONE} -o out.xlsx")
    second = [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[3]]
    assert second[2:5] == [str(LONG[1]), "2024-01-02 00:00:00+01:00", datetime.datetime(2024, 1, 2)]
    run(f"fit in.parquet {ONE} -o out.csv")
    written = pd.read_csv("out.csv", dtype={"key": "Int64"})
    assert written["key"].equals(frame["key"]) and written["kind"][0] == "'=x"
    assert before.schema.field("b").type == pa.float32() and written["b"].equals(FRAME["b"])


def test_labels_that_differ_in_case_or_spaces_get_a_warning(run):
    FRAME.assign(kind=["T cell", "t cell", "Tcell", "B", "B "] * 12).to_csv("in.csv", index=False)
    err = run("fit in.csv -f gaussian --label kind").err
    assert "warning: the labels 'T cell', 'Tcell', 't cell' in column 'kind'" in err
    assert "warning: the label 'B' in column 'kind' is also written with spaces" in err


def test_tables_are_pooled_too(run):
    FRAME[:20].to_csv("one.csv", index=False)
    FRAME[20:][["b", "a"]].to_parquet("two.parquet", index=False)
    result = json.loads(run(f"fit one.csv two.parquet {ONE} -o {{name}}.tsv --json").out)
    assert result["components"][0]["mean"] == pytest.approx(FRAME.mean().tolist())
    assert [(row["sample"], row["count"]) for row in result["counts"]] == [("one", 20), ("two", 40)]
    assert len(pd.read_csv("two.tsv")) == 40


def test_plain_output_has_commas_and_points(run):
    frame = FRAME.assign(count=[f"1.{i:03},5" for i in range(N)], note="1,5; x")
    frame.loc[[3, 4], "count"] = "lost", "<0,5"
    frame.to_csv("in.csv", index=False, sep=";", decimal=",")
    run(f"fit in.csv {ONE} -c a -o new/folder/out.csv --plain-output")
    written = pd.read_csv("new/folder/out.csv")
    assert written[["a", "b"]].equals(FRAME) and (written["note"] == "1,5; x").all()
    assert written["count"][2:5].tolist() == ["1002.5", "lost", "<0.5"]


def test_odd_cells_come_back_as_they_were(run):
    FRAME.astype({"a": object}).assign(note="torn\uffffedge").to_csv("in.csv", index=False)
    Path("in.csv").write_text(Path("in.csv").read_text("utf-8") + "lost,1.5,x\n", "utf-8")
    run(f"fit in.csv {ONE} -o out.xlsx")
    written = pd.read_excel("out.xlsx")
    assert written["a"][N] == "lost" and written["note"][0] == "torn\ufffdedge"


@pytest.mark.parametrize("columns", [[0, 1], pd.MultiIndex.from_product([["x"], ["a", "b"]])])
def test_pandas_reads_the_parquet_of_columns_that_had_no_plain_names(run, columns):
    FRAME.set_axis(columns, axis=1).to_parquet("in.parquet")
    run(f"fit in.parquet {ONE} -o out.parquet")
    assert np.array_equal(pd.read_parquet("out.parquet").iloc[:, :2], FRAME)


def test_a_named_index_and_periods_of_pandas(run):
    frame = FRAME.assign(month=DAYS.to_period("M"), bin=pd.interval_range(0, N))
    frame.set_axis(pd.Index(RNG.poisson(50, N), name="station")).to_parquet("in.parquet")
    for name, read in (("out.csv", pd.read_csv), ("out.xlsx", pd.read_excel)):
        assert "2 column(s): a, b" in run(f"fit in.parquet {ONE} -o {name}").err
        assert read(name).loc[0, ["month", "bin"]].tolist() == ["2024-01", "(0, 1]"]


def test_warnings_of_the_fit_name_the_files_rows(run):
    FRAME.to_csv("one.csv", index=False)
    Path("two.csv").write_text("Title\n\n" + FRAME.assign(a=[*FRAME.a[1:], 99999]).to_csv())
    assert f"in row(s) {N + 3}, column 'a'" in run(f"fit two.csv {ONE}").err
    assert f"in row(s) {N + 3} of two.csv, column 'a'" in run(f"fit one.csv two.csv {ONE}").err
