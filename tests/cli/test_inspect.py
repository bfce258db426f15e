"""`ghfamily inspect`, and the one list of guesses behind it, the notes and the warnings."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ghfamily.exceptions import DataWarning
from ghfamily.io import read_table

RNG = np.random.default_rng(0)
MASS = RNG.gamma(9, size=40).round(2)
FRAME = pd.DataFrame({"depth": np.arange(10, 410, 10), "mass": MASS, "eggs": RNG.poisson(9, 40)})
FRAME = FRAME.assign(day="2024-01-31", site=["Bern", ""] * 20).astype(object)
FRAME.loc[4, "mass"] = "lost"


@pytest.fixture(autouse=True)
def data(run):
    Path("in.csv").write_text("Survey\n\n" + FRAME.to_csv(index=False, sep=";") + ";;;;\n")


def test_three_views_of_one_list(run):
    guesses = json.loads(run("inspect in.csv --json").out)["guesses"]
    places = [(guess["rows"], guess["columns"]) for guess in guesses]
    assert places == [([1], []), ([44], []), ([], ["depth"]), ([8], ["mass"])]
    messages = [guess["message"] for guess in guesses]
    notes = run("fit in.csv -g 1 -f gaussian").err.splitlines()
    assert notes[:4] == [f"warning: {message}" for message in messages]
    listed = run("inspect in.csv").out.split("\n\n")[-2].splitlines()
    assert listed == ["Guesses", *(f"- {text}" for text in messages)]
    with pytest.warns(DataWarning) as said:
        frame = read_table("in.csv")
    assert [str(w.message) for w in said] == [guess["message"] for guess in frame.attrs["guesses"]]
    for ours, theirs in zip(frame.attrs["guesses"], guesses, strict=True):
        assert all(ours[key] == theirs[key] for key in ("rows", "columns", "reason", "decision"))
        assert "=" in ours["option"]
        assert theirs["option"].startswith("--")


def test_each_option_overrules_its_guess(run):
    options = "--skip-rows 2 --keep-empty-rows --columns depth,eggs"
    description = json.loads(run(f"inspect in.csv {options} --json").out)
    assert description["guesses"] == []
    assert description["n_rows"] == 41
    assert "row 8, column 'mass'" in run("inspect in.csv --strict").out.split("would stop a fit")[1]


def test_columns_have_a_role_a_type_a_range_and_missing_cells(run):
    description, mass = json.loads(run("inspect in.csv --json").out), np.delete(MASS, 4)
    assert [list(column.values()) for column in description["columns"]] == [
        ["depth", "a counter", "integer", 10, 400, 0],
        ["mass", "measurement", "decimal", mass.min(), mass.max(), 1],
        ["eggs", "measurement", "integer", FRAME.eggs.min(), FRAME.eggs.max(), 0],
        ["day", "dates", "date", None, None, 0],
        ["site", "text", "text", None, None, 20],
    ]
    assert (description["format"], description["delimiter"], description["n_rows"]) == (
        "text",
        ";",
        40,
    )


def test_what_would_stop_a_fit_does_not_stop_it(run):
    Path("in.csv").write_text("a,b\n1.5,<0.5\n2.5,3\n4,5\n")
    (error,) = json.loads(run("inspect in.csv --json").out)["errors"]
    assert error in run("fit in.csv", 1).err
    assert "--censored" in error
    Path("in.csv").write_text("a,b\x1b[2J\nx,y\nz,w\n")
    out = run("inspect in.csv").out
    assert "no numeric column" in out
    assert "\x1b" not in out
