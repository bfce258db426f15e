"""Censored cells in files, on the command line and in `ghfamily.workflow`."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ghfamily import GHMixture, GHRegressor, load
from ghfamily.io import read_table
from ghfamily.io.formats.fcs import reading
from ghfamily.workflow import PooledData, Workflow
from tests.censoring.exact import two_groups
from tests.io.fcs_files import MARKERS, fcs

TRUE, LABELS, *_ = two_groups(200, p=2, apart=3)
TRUE = pd.DataFrame(np.exp(TRUE / 2).round(3), columns=["lead", "zinc"])
SIDES = pd.DataFrame({"lead": -1 * (TRUE["lead"] < 1.2), "zinc": 1 * (TRUE["zinc"] > 8)})
X = TRUE.assign(lead=TRUE["lead"].clip(1.2), zinc=TRUE["zinc"].clip(upper=8))
TEXT = X.astype(str).mask(SIDES < 0, "<1.2").mask(SIDES > 0, "> 8")
FIT = "-g 2 -f gaussian --log lead,zinc"


@pytest.fixture(scope="module")
def expected():
    return GHMixture(2, "gaussian", column_types="log").fit(X, censored=SIDES)


@pytest.fixture(autouse=True)
def files(run):
    TEXT.to_csv("lab.csv", index=False)
    TEXT.replace("<1.2", "ND").to_csv("words.csv", index=False)
    X.assign(lead_nd=SIDES["lead"] < 0, over_zinc=SIDES["zinc"]).to_csv("flags.csv", index=False)
    signs = SIDES.replace({-1: "<", 0: "", 1: ">"}).add_suffix(" sign")
    X.join(signs).to_csv("signs.csv", index=False)
    X.to_csv("clipped.csv", index=False)
    TEXT.map(lambda cell: cell.replace(".", ",")).to_csv("comma.csv", sep=";", index=False)


@pytest.mark.parametrize(
    "arguments",
    [
        "lab.csv --censored",
        "--censored lab.csv",
        "comma.csv --censored",
        "words.csv --censored --detection-limit lead=1.2",
        "words.csv --detection-limit 1.2",
        "flags.csv --below-flags _nd --above-flags over_{name}",
        "signs.csv --below-flags '{name} sign'",
        "clipped.csv --limits lead=1.2: --limits zinc=:8",
    ],
)
def test_every_way_to_write_limits_gives_the_librarys_fit(run, expected, arguments):
    result = json.loads(run(f"fit {arguments} {FIT} --json --save m.json -o out.csv").out)
    assert result["log_likelihood"] == pytest.approx(expected.log_likelihood_)
    (file,) = (word for word in arguments.split() if word.endswith(".csv"))
    again = json.loads(run(f"predict m.json {file} --json").out)  # with no option repeated
    probabilities = expected.predict_proba(X, censored=SIDES)
    np.testing.assert_allclose(again["probability_1"], probabilities[:, 1], atol=1e-6)


def test_the_notes_count_the_cells_and_the_output_keeps_them(run):
    printed = run(f"fit lab.csv --censored {FIT} -o out.csv")
    below, above = (SIDES != 0).sum()
    assert f"{below} below a limit in lead, {above} above a limit in zinc" in printed.err
    assert "warning" not in printed.err
    assert pd.read_csv("out.csv", dtype=str)[["lead", "zinc"]].equals(TEXT)


def test_without_the_options_each_message_names_its_own(run):
    assert "--censored fits such cells as censored" in run("fit lab.csv", 1).err
    assert "give it with --detection-limit" in run("fit words.csv --censored", 1).err
    assert "--limits lead=1.2: --limits zinc=:8.0" in run(f"fit clipped.csv {FIT}").err
    X.assign(lead_flag=-SIDES["lead"]).to_csv("flags.csv", index=False)
    assert "--below-flags '{name}_flag'" in run(f"fit flags.csv {FIT}").err
    assert "--below-flags '{name}_flag'" in run("inspect flags.csv").out


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("lab.csv --censored --weight lead", 1, "'<1.2' is censored, which only a fitted"),
        ("lab.csv --censored --covariates lead", 1, "'<1.2' is censored, which only a fitted"),
        ("lab.csv --censored --returns", 1, "--censored and --returns cannot be combined"),
        ("lab.csv --censored 0.5 --detection-limit 1", 1, "takes no flags or limits"),
        ("lab.csv --detection-limit tin=1", 1, "no column 'tin'"),
        ("lab.csv --detection-limit lead", 2, "is not like 0.5"),
        ("clipped.csv --below-flags _nd", 1, "no column of flags, such as 'lead_nd'"),
        ("clipped.csv --limits lead=2", 2, "is not like lead=0.5:"),
        ("clipped.csv --limits 2:1", 2, "must be below"),
        ("clipped.csv --limits lead=1: -c zinc", 1, "has limits, but is not fitted"),
    ],
)
def test_refusals(run, arguments, status, message):
    assert message in run(f"fit {arguments}", status).err


def first_cell(*cells, censored="limits", **options):
    lead = [*cells, *map(str, TRUE["lead"][len(cells) :])]
    TRUE.assign(lead=lead).to_csv("one.csv", index=False)
    return PooledData("one.csv", censored=censored, **options).X.iloc[0, 0]


@pytest.mark.parametrize(
    ("cell", "limit"),
    [
        ("<1.0E+02", 100),
        ("<5e-3", 0.005),
        (">10 000", 10_000),
        ("<1'000", 1000),
        ("<1,000 CFU/100 mL", 1000),
        ("<= −.5 °C", -0.5),
        ("<LOQ (0.5)", 0.5),
        ("<LOD 0.5", 0.5),
        ("ND<0.5", 0.5),
        ("ND (<0.5 µg/m3)", 0.5),
        ("0.5U", 0.5),
        ("5.0E-03 U", 0.005),
        ("<2*", 2),
        ("<LOD", 0.03),
    ],
)
def test_a_limit_is_read_whole_and_comes_before_the_option(cell, limit):
    assert first_cell(cell, detection_limit=0.03) == limit


@pytest.mark.parametrize("cell", ["<10^3", "<10³", "<5 x10^3", "<1:40", "<1/2", "<0,5", ">5k"])
@pytest.mark.parametrize("options", [{"detection_limit": 0.03}, {"censored": 0.5}])
def test_a_limit_is_never_read_in_part(cell, options):
    with pytest.raises(ValueError, match=r"row 2, column 'lead'.* no plain number like 0\.5"):
        first_cell(cell, **options)


def test_the_limits_of_a_column_have_one_unit():
    assert first_cell("<0.5 µg/L", "<2 ug/l", "<1", "0.2 U") == 0.5
    with pytest.raises(ValueError, match="'<500 ug/L' has another unit"):
        first_cell("<0.5 mg/L", "<500 ug/L")


def test_marks_in_another_order_than_their_rows_are_refused(expected):
    shuffled = X.sort_values("zinc")
    for call in (GHMixture(1).fit, expected.predict, expected.impute):
        with pytest.raises(ValueError, match="in another order"):
            call(shuffled, censored=SIDES)


def test_a_flag_must_be_one(run):
    X.assign(lead_nd=SIDES["lead"]).to_csv("flags.csv", index=False)
    assert "column 'lead_nd': '-1' is no flag" in run("fit flags.csv --below-flags _nd", 1).err


def test_a_column_with_only_limits_is_fitted_with_a_warning(run):
    TEXT.assign(tin="<0.1").to_csv("lab.csv", index=False)
    assert "every cell is censored in column 'tin'" in run(f"fit lab.csv --censored {FIT}").err


@pytest.mark.parametrize(
    "line",
    [
        "fit lab.csv -g 2 --merge --components 3 --refit",
        "fit lab.csv --bayesian -g 3 --medians medians.csv --heatmap h.png",
        "fit lab.csv comma.csv -g 2 --max-rows 300 --counts counts.csv --plot p.png",
        "fit more.csv -g 2 --label group -x dose --noise",
        "fit more.csv -g 2 --covariates dose -x group --plot p.png --heatmap h.png",
        "compare more.csv -g 1-2 --label group -x dose",
    ],
)
def test_the_other_kinds_of_fit(run, line):
    dose, group = np.random.default_rng(0).normal(size=200), np.where(LABELS, "a", "b")
    TEXT.assign(dose=dose, group=group).to_csv("more.csv", index=False)
    run(f"{line.removesuffix(' --refit')} --censored -f gaussian --log lead,zinc --save m.json")
    refit = " --refit-shares" * line.endswith("--refit")
    rows = pd.read_csv(io.StringIO(run(f"predict m.json more.csv{refit}").out))
    assert pd.crosstab(rows["cluster"], LABELS).max(axis=1).sum() > 185
    model = load("m.json")
    assert "share censored" in getattr(model, "mixture_", model).summary()


def test_saturated_events_are_censored_at_the_end_of_the_range(run, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_CELLS", 900)
    true = np.random.default_rng(0).normal([1e5, 2.4e5, 1e5], 4e4, (1000, 3))
    Path("c.fcs").write_bytes(fcs(true.clip(max=262143), MARKERS))
    assert "--censored fits them as censored" in run("fit c.fcs -g 1 -f gaussian").err
    printed = run("fit c.fcs -g 1 -f gaussian --censored --json")
    assert f"{(true[:, 1] >= 262143).sum()} above a limit in CD3" in printed.err
    means = json.loads(printed.out)["components"][0]["mean"]
    np.testing.assert_allclose(means, true.mean(axis=0), atol=1000)
    assert "cannot be combined" in run("fit c.fcs --censored --drop-saturated", 1).err


def test_the_same_from_python(expected):
    pooled = PooledData("words.csv", detection_limit={"lead": 1.2})
    assert pooled.X.equals(X)
    assert np.array_equal(pooled.censored, SIDES)
    workflow = Workflow(expected, pooled)
    probabilities = expected.predict_proba(X, censored=SIDES)[:, 0]
    for data in ("words.csv", TEXT):
        np.testing.assert_allclose(workflow.predict(data)["probability_0"], probabilities)
    with pytest.raises(ValueError, match="PooledData"):
        read_table("lab.csv", censored="limits")


def test_a_tobit_model_of_a_file(run):
    dose = np.random.default_rng(0).normal(size=200) + LABELS
    TEXT.assign(dose=dose).to_csv("more.csv", index=False)
    line = "fit more.csv -c lead --covariates dose --censored -g 1 -f gaussian --json"
    model = GHRegressor(1, "gaussian").fit(dose[:, None], X["lead"], censored=SIDES["lead"])
    assert json.loads(run(line).out)["log_likelihood"] == pytest.approx(model.log_likelihood_)
