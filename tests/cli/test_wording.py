"""The command names its own options and a file's rows, and leaves the user's words alone."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


def write_with_an_outlier(name):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(80, 2)), columns=[name, "dose"]).round(3)
    frame.loc[5, name] = 1e9
    frame.to_csv("data.csv", index=False)


@pytest.mark.parametrize("name", ["unless screen=False", "experts and gating", "(a) in row 3"])
def test_a_column_that_is_named_like_an_argument_keeps_its_name(run, name):
    write_with_an_outlier(name)
    told = run("fit data.csv -g 1 -f gaussian").err
    assert f"in row(s) 7, column {name!r} has values far from all others" in told
    assert "taken to be missing, unless --no-screen" in told


def test_an_outlying_response_is_named_by_the_row_of_the_file(run):
    write_with_an_outlier("y")
    told = run("fit data.csv -g 1 -f gaussian --covariates dose").err
    assert "in row(s) 7, column 'y' has values far" in told


def test_a_new_level_is_named_by_the_row_of_the_file(run):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"site": ["a", "b"] * 20, "y": rng.normal(size=40)})
    frame.to_csv("data.csv", index=False)
    run("fit data.csv -g 1 -f gaussian --covariates site --save m.json")
    frame.loc[5, "site"] = "c"
    frame.to_csv("new.csv", index=False)
    for options in ("", "-o out.csv", "--plot p.png", "--heatmap h.png"):
        error = run(f"predict m.json new.csv {options}", 1).err
        assert "in row 7, the covariate in column 'site' has the level 'c'" in error


def test_an_option_is_still_worded_after_the_name_of_a_file(run):
    Path("decimal=.csv").write_text("header=False;b\n1.234;5\n2.345;6\n")
    error = run("fit decimal=.csv", 1).err
    assert error.startswith("error: decimal=.csv: row 2, column 'header=False': '1.234' could")
    assert error.endswith("; use --decimal . or ,\n")


def test_the_records_of_guesses_have_the_commands_options(run):
    Path("data.csv").write_text("strict=,b\n1.5,2.5\n2.5,1.5\nlost,0.5\n0.5,3.5\n")
    (guess,) = json.loads(run("inspect data.csv --json").out)["guesses"]
    assert guess["columns"] == ["strict="]
    assert guess["option"] == "--strict stops at them"
    assert guess["message"].startswith("row 4, column 'strict=': ")
    assert guess["message"].endswith("; --strict stops at them")
