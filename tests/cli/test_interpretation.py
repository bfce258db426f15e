"""--describe, --stability and --report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ghfamily import GHMixture, describe_groups
from tests.interpretation.cases import DOSES, OUTSIDE, PLAIN, RESPONSE, Z

TABLE = PLAIN.join(OUTSIDE).assign(arm=Z, label=np.where(Z, "late", "early"))
TABLE.loc[3, ["outcome", "site"]] = np.nan


@pytest.fixture(autouse=True)
def files(run):
    TABLE.to_csv("trial.csv", index=False)
    TABLE[Z == 1].to_csv("second.csv", index=False)
    DOSES.join([RESPONSE, OUTSIDE]).to_csv("doses.csv", index=False)
    Path("names.csv").write_text("cluster,name\n0,<b>few\n")


def test_described_columns_stay_out_of_the_fit_and_get_the_librarys_figures(run):
    result = json.loads(run("fit trial.csv -g 2 --describe outcome,site -x arm --json").out)
    expected = describe_groups(GHMixture(2).fit(PLAIN), PLAIN, TABLE[["outcome", "site"]])
    assert result["columns"] == list(PLAIN)
    columns = ["estimate", "standard_error", "p_value"]
    np.testing.assert_allclose(
        pd.DataFrame(result["description"])[columns], expected.to_frame()[columns], 1e-6
    )


def test_numbers_can_be_described_as_levels_and_the_file_as_a_column(run):
    line = "fit trial.csv second.csv -c a,b -g 2 --describe arm,file --categorical arm --json"
    records = json.loads(run(f"{line} --max-rows 200").out)["description"]
    assert {own["level"] for own in records} == {None, "0", "1", "trial", "second"}


def test_the_report_has_the_commands_notes_and_the_files_rows(run):
    TABLE.assign(idle=np.r_[0, 9, PLAIN["idle"][2:]]).to_csv("trial.csv", index=False)
    line = "fit trial.csv -f gaussian -g 2 -c a,b,idle --names names.csv --stability"
    assert "Jaccard" in run(f"{line} --report out/report.html").out
    page = Path("out/report.html").read_text("utf-8")
    for part in ("in trial.csv", "Left out: outcome", "&lt;b&gt;few (0)", "found again?"):
        assert part in page
    assert '<td class="text">3</td>' in page.partition("Outlying rows")[2]


@pytest.mark.parametrize(
    "line",
    [
        "compare trial.csv -g 1-2 -f gaussian,t -x arm",
        "fit trial.csv -g 1-3 -x arm --plot p.png --save m.json -o rows.csv",
        "fit trial.csv --label label -x arm --noise",
        "fit trial.csv --merge -g 2 -x arm --heatmap h.png --medians m.csv",
        "fit trial.csv --bayesian -g 3 --weight arm --limits a=-1:",
        "fit doses.csv -g 2 --covariates dose,sex --plot p.png",
    ],
)
def test_the_other_kinds_of_fit(run, line):
    assert "corrected for misassigned" in run(f"{line} --describe outcome,site --report r.html").out
    assert "took no part in the fit" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--describe nothing", "no column 'nothing'"),
        ("--describe a -c a,b", "column 'a' is in --columns, and also only described"),
        ("--describe label --label label", "is to be described, and is also label"),
        ("--report report.pdf", ".html"),
        ("--report trial.csv", "trial.csv"),
    ],
)
def test_refusals(run, arguments, message):
    assert message in run(f"fit trial.csv {arguments}", 1).err
