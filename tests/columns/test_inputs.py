"""How columns get their types and levels, and what is refused."""

import datetime
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ghfamily import GHMixture
from ghfamily.columns import Categorical, Count
from ghfamily.exceptions import DataWarning
from tests.columns.tables import TYPES, patients

FRAME, LABELS = patients(200)
AGE = FRAME[["age"]]


def fitted(X, types=None, **options):
    return GHMixture(2, "gaussian", column_types=types, init=LABELS, **options).fit(X)


def test_text_and_categories_are_categorical_and_numbers_are_not():
    frame = AGE.assign(
        site=FRAME["site"],
        stage=pd.Categorical(LABELS, [1, 5, 0]),
        digits=FRAME["age"].astype(str) + "1",
        flag=FRAME["visits"] > 4,
    )
    with pytest.warns(DataWarning, match=r"'flag' has only 2 values.*\{'flag': 'categorical'\}"):
        model = fitted(frame.assign(digits=FRAME["income"].astype(str)))
    words = ["continuous", "categorical", "categorical", "continuous", "continuous"]
    assert model.column_types_ == dict(zip(frame, words, strict=True))
    assert model.column_models_["stage"][0].levels == (1, 0)
    assert model.distribution_.columns == ("age", "digits", "flag")
    assert model.feature_names_in_.tolist() == list(frame)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype({"site": "category"}),
        lambda frame: frame.fillna({"site": ""}),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("sex").cast(pl.Categorical)),
        pa.Table.from_pandas,
        lambda frame: dd.from_pandas(frame, npartitions=3),
    ],
)
def test_every_kind_of_frame_gives_the_same_fit(convert):
    frame = patients(200, missing=0.1)[0]
    model, expected = fitted(convert(frame), TYPES), fitted(frame, TYPES)
    assert model.column_types_ == expected.column_types_
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=1e-3)
    np.testing.assert_allclose(
        expected.score_samples(convert(frame)), expected.score_samples(frame)
    )


def test_an_array_has_its_types_by_position():
    types = {0: "categorical", 2: "count", 3: "log", 4: "categorical", -1: "zero-inflated"}
    model = fitted(FRAME.to_numpy(), types)
    assert model.log_likelihood_ == pytest.approx(fitted(FRAME, TYPES).log_likelihood_)
    assert list(model.column_types_) == list(range(6))
    assert model.distribution_.columns == ("x1", "log(x3)", "x5")
    with pytest.raises(ValueError, match="column 0 holds the text"):
        fitted(FRAME.to_numpy())


@pytest.mark.parametrize(
    "spell", [float, bool, str, np.float32, "{:.1f}".format, " {} ".format, lambda v: str(v > 0)]
)
def test_levels_match_by_value(spell):
    codes = (FRAME["visits"] > 4).astype(int)
    model = fitted(AGE.assign(k=codes), {"k": "categorical"})
    other = AGE.assign(k=[spell(code) for code in codes])
    assert np.array_equal(model.score_samples(other), model.score_samples(AGE.assign(k=codes)))
    both = AGE.assign(k=[*codes[:100], *other["k"][100:]])
    assert fitted(both, {"k": "categorical"}).n_parameters_ == model.n_parameters_


def test_a_new_level_counts_as_missing_with_a_warning():
    model, new = fitted(FRAME, TYPES), FRAME[:3].assign(site=["east", "west", None])
    with pytest.warns(DataWarning, match=r"row\(s\) 1 of X, column 'site'.*'west'.*missing"):
        scores, imputed = model.score_samples(new), model.impute(new)
    assert np.array_equal(scores, model.score_samples(new.replace("west", None)))
    assert imputed[1, 0] == "west"


def test_a_level_that_a_group_lacks_or_that_was_only_declared_is_possible():
    frame = AGE.assign(age=AGE["age"] + 100 * LABELS, k=np.where(LABELS, "b", "a"))
    model = fitted(frame, {"k": Categorical(["c", "b", "a"])})
    first = model.column_models_["k"][0]
    assert first.levels == ("c", "b", "a")
    assert (first.probabilities[:2] > 1e-6).all()
    assert first.probabilities[2] > 0.98


def test_rows_without_weight_bring_no_level():
    frame, weights = FRAME.assign(site=["west", *FRAME["site"][1:]]), np.arange(200) > 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = GHMixture(column_types=TYPES).fit(frame, sample_weight=weights)
    assert model.column_models_["site"][0].levels == ("east", "north", "south")


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        ([*map(str, range(197)), "lost", "lost", "?"], "'c' holds the text 'lost' among its num"),
        (["<0.5"] * 150 + [f"{k}.5" for k in range(50)], "'c' holds the text '<0.5'"),
        ([f"${k % 9},000" for k in range(200)], "'c' holds the text '\\$"),
        ([f"patient {k}" for k in range(200)], "'c' of X has 200 levels.*identifier"),
        (["2024-01-31", "2024-02-29 10:00"] * 100, "'c' of X holds dates"),
        (["31.01.24", "3 Feb 2024"] * 100, "'c' of X holds dates"),
        (pd.to_datetime(["2024-01-31"] * 200), "'c' has dtype datetime"),
        ([datetime.date(2024, 1, 31)] * 200, "'c' of X must hold numbers or text"),
        ([[1]] * 200, "'c' of X must hold numbers or text"),
        ([None] * 200, "'c' has no observed value"),
    ],
)
def test_text_that_holds_no_categories_is_an_error(cells, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        fitted(AGE.assign(c=cells))


def test_declared_categories_may_look_like_anything():
    model = fitted(AGE.assign(c=["2024-01-31", "1", "2", "3+"] * 50), {"c": "categorical"})
    assert model.column_models_["c"][0].levels == ("1", "2", "2024-01-31", "3+")


@pytest.mark.parametrize(
    ("word", "value", "complaint"),
    [
        ("count", -1, 'the value -1, which the type "count" does not allow'),
        ("count", 2.5, "the value 2.5"),
        ("count", np.inf, "infinite"),
        ("log", 0, "the value 0, which has no logarithm"),
        ("zero-inflated", np.inf, "infinite"),
    ],
)
def test_an_impossible_value_is_named_with_its_row(word, value, complaint):
    good = AGE.assign(c=FRAME["visits"] + 1.0)
    bad, model = good.copy(), fitted(good, {"c": word})
    bad.loc[17, "c"] = value
    for method in (model.fit, model.predict):
        with pytest.raises(ValueError, match=f"in row 17 of X, column 'c' has .*{complaint}"):
            method(bad)


@pytest.mark.parametrize(
    ("types", "complaint"),
    [
        ({"agee": "log"}, "column_types: X has no column 'agee'"),
        ({6: "log"}, "which has 6; got 6"),
        ({"age": "poisson"}, "must be one of continuous, log, categorical, count, zero-inflated"),
        ({"visits": Count}, r"an instance, such as Count\(\)"),
        ({"age": "log", 1: "count"}, "gives column 'age' two types"),
        (["log"], "must be a dictionary"),
        ({"sex": "count"}, "column 'sex' holds the text"),
        ({"sex": "continuous"}, "column 'sex' holds the text"),
    ],
)
def test_a_wrong_argument_is_named(types, complaint):
    with pytest.raises(ValueError, match=complaint):
        fitted(FRAME, types)


RNG = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("values", "word"),
    [
        (RNG.integers(1, 6, 200), "categorical"),
        (RNG.negative_binomial(0.3, 0.1, 200), "count"),
        (RNG.poisson(1.5, 200), "count"),
        (RNG.gamma(2, 500, 200).round() * (RNG.random(200) < 0.5), "zero-inflated"),
        (RNG.normal(size=200) * (RNG.random(200) < 0.7), "zero-inflated"),
        (RNG.normal(0, 2, 200).round(), None),
        (RNG.poisson(20, 200), None),
    ],
)
def test_the_warning_names_the_type_and_a_declared_type_silences_it(values, word):
    def advice(types):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fitted(AGE.assign(c=values), types)
        return [
            str(w.message).split("column_types=")[1] for w in caught if "type" in str(w.message)
        ]

    assert advice(None) == ([str({"c": word})] if word else [])
    assert advice({"c": "continuous"}) == []
