"""Ordinary mistakes get an answer that says what to do."""

import pickle
import warnings

import numpy as np
import pytest

from ghfamily import GHClustering, GHMixture, plot
from ghfamily.cli.wording import for_command
from ghfamily.exceptions import DataWarning, ModelFileError
from ghfamily.messages import (
    Argument,
    Message,
    RowNumbers,
    naming_rows,
    prefixed,
    renaming,
    reworded,
    rewording_errors,
    worded,
)
from ghfamily.mixing import Gamma
from tests.helpers import groups

X = groups(60)[0]


@pytest.mark.parametrize(
    ("family", "advice"),
    [
        ("skewt", "Did you mean 'skew-t'"),
        ("VG*", "Did you mean 'vg'"),
        ("student", "Did you mean 't'"),
        ("normal", "Did you mean 'gaussian' or "),
        ("weibull", "register_family"),
        (Gamma, r"pass an instance, such as Gamma\(\)"),
    ],
)
def test_a_wrong_family(family, advice):
    with pytest.raises(ValueError, match=advice):
        GHMixture(1, family).fit(X)


def test_several_numbers_of_components():
    with pytest.raises(ValueError, match="compare ranks several"):
        GHMixture(range(1, 4)).fit(X)


def test_one_axis_is_refused_without_printing_the_values():
    with pytest.raises(ValueError, match=r"shape \(60,\).*reshape\(-1, 1\)") as caught:
        GHMixture().fit(X[:, 0])
    assert len(str(caught.value)) < 200


def test_a_model_in_place_of_its_selection():
    with pytest.raises(TypeError, match="selection_"):
        plot.criteria(GHMixture().fit(X))


def test_a_summary_is_not_headed_by_starting_values():
    assert GHMixture(1, Gamma(2.5)).fit(X).summary().startswith("Gamma mixture:")


def test_components_of_a_row_or_two_are_reported():
    rows = np.random.default_rng(0).normal(size=(25, 2))
    with pytest.warns(DataWarning, match="use fewer components") as caught:
        model = GHMixture(10, "gaussian").fit(rows)
    assert str(caught[0].message).startswith(f"{(25 * model.weights_ < 2.5).sum()} of the 10")
    with warnings.catch_warnings(action="error"):
        GHClustering(2, n_components=10, random_state=0).fit(rows)


def test_a_record_survives_a_prefix_and_pickling():
    rows = RowNumbers([0, 2], "X")
    inner = Message(["row(s) ", rows, " are odd"], ["use ", Argument("screen", False)], ". ")
    message = pickle.loads(pickle.dumps(prefixed("a.csv: ", ValueError(inner))))
    assert message == "a.csv: row(s) 0, 2 of X are odd. use screen=False"
    placed = reworded(message, naming_rows(lambda row: str(row + 2)))
    assert worded(placed, for_command) == "a.csv: row(s) 2, 4 are odd. use --no-screen"


def test_a_record_within_a_record_is_worded_too():
    inner = Message(["see ", Argument("decimal", ...)])
    assert worded(Message(["odd (", inner, ")"]), for_command) == "odd (see --decimal)"


@pytest.mark.parametrize(
    ("argument", "in_python", "in_the_command"),
    [
        (Argument("experts"), "experts", "--covariates"),
        (Argument("skip_rows", ...), "skip_rows=", "--skip-rows"),
        (Argument("data_set", 1), "data_set=1", "--data-set 1"),
        (Argument("censored", "missing"), 'censored="missing"', "--censored missing"),
        (Argument("header", False), "header=False", "--no-header"),
        (Argument("returns", True), "returns=True", "--returns"),
        (Argument("compensate", ...), "compensate=", "--spillover"),
        (Argument("compensate", True), "compensate=True", "--compensate"),
        (Argument("drop_saturated", False), "drop_saturated=False", "--keep-saturated"),
    ],
)
def test_each_front_end_has_its_words_for_an_argument(argument, in_python, in_the_command):
    assert Message([argument]) == in_python
    assert worded(Message([argument]), for_command) == in_the_command


def test_rewording_keeps_the_class_of_an_error():
    word = renaming({"columns": "price="})
    with pytest.raises(ModelFileError, match=r"^see price=$"), rewording_errors(word):
        raise ModelFileError(Message(["see ", Argument("columns", ...)]))
