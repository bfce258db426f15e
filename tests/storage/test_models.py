import json
import os
import sys

import numpy as np
import pandas as pd
import pytest

from ghfamily import GHClassifier, GHMixture, load
from ghfamily.exceptions import ModelFileError
from ghfamily.mixing import InverseGamma
from ghfamily.storage.records import write_record
from tests.helpers import DATA, FAMILIES, LogNormal, groups, with_holes

X, LABELS = groups(700, 3)
FRAME = pd.DataFrame(with_holes(X, 0.02), columns=["größe", "b", "c"])


def round_trip(model, folder):
    model.save(folder / "model.json")
    loaded = load(folder / "model.json")
    for name in ("predict", "predict_proba", "score_samples", "impute"):
        assert np.array_equal(getattr(loaded, name)(FRAME), getattr(model, name)(FRAME))
    np.testing.assert_equal(loaded.get_params(), model.get_params())
    assert loaded.summary() == model.summary() and loaded.components_ == model.components_
    assert np.array_equal(loaded.history_, model.history_)
    return loaded


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal(), InverseGamma(4, fixed="df")], ids=str)
def test_a_mixture_comes_back_to_the_last_bit(family, tmp_path):
    model = GHMixture(2, family, init=LABELS, max_iter=3, tol=0).fit(FRAME)
    model.metadata_["note"] = [1, "two"]
    assert round_trip(model, tmp_path).metadata_ == {"note": [1, "two"]}


@pytest.mark.parametrize("names", [["é", "b"], [3, 7], [True, False]])
def test_a_classifier_comes_back_whole(names, tmp_path):
    labels = [names[g] if i < 50 else None for i, g in enumerate(LABELS)]
    options = {"components_per_class": dict.fromkeys(names, 1), "unlabelled": np.nan, "n_init": 1}
    model = GHClassifier(**options).fit(FRAME, labels)
    loaded = round_trip(model, tmp_path)
    assert np.array_equal(loaded.transduction_, model.transduction_)
    assert loaded.classes_.dtype == model.classes_.dtype


@pytest.mark.parametrize("name", ["mixture", "classifier"])
def test_format_version_1_still_opens(name):
    model, expected = (
        load(DATA / f"{name}_v1.json"),
        json.loads((DATA / "expected_v1.json").read_text()),
    )
    rows = pd.DataFrame(expected["rows"], columns=model.feature_names_in_)
    assert model.predict(rows).tolist() == expected[name]["labels"]
    np.testing.assert_allclose(model.score_samples(rows), expected[name]["log_density"], rtol=1e-10)
    assert model.log_likelihood_ == expected[name]["log_likelihood"]
    assert model.n_parameters_ == expected[name]["n_parameters"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:400], "truncated"),
        (lambda text: "[1, 2]", "not a ghfamily-model file"),
        (lambda text: text.replace('"weight": 0.', '"weight": 0.1', 1), "edited"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer"),
    ],
)
def test_damaged_files(damage, message, tmp_path):
    (tmp_path / "model.json").write_text(damage((DATA / "mixture_v1.json").read_text()))
    with pytest.raises(ModelFileError, match=message):
        load(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda r: r["components"][0]["mixing"].update({"class": "this.Law"}),
            "'this.Law' is not available",
        ),
        (lambda r: r["components"][0].update(scale=[[1, 2], [2, 1]]), "positive definite"),
        (lambda r: r["arguments"].update(family="gone"), "unknown family 'gone'"),
        (lambda r: r.pop("fit"), "lacks the field 'fit'"),
    ],
)
def test_wrong_content_under_a_right_checksum(change, message, tmp_path):
    record = json.loads((DATA / "mixture_v1.json").read_text())
    del record["sha256"]
    change(record)
    write_record(tmp_path / "model.json", "ghfamily-model", 1, record)
    with pytest.raises(ModelFileError, match=message):
        load(tmp_path / "model.json")
    assert "this" not in sys.modules


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "model.json").write_text("old")

    def full_disk(_):
        raise OSError("no space")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        load(DATA / "mixture_v1.json").save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
