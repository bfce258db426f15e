import json
import os
import subprocess
import sys
import tracemalloc
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from ghfamily import GHClassifier, GHMixture, load
from ghfamily.exceptions import ModelFileError
from ghfamily.mixing import InverseGamma
from ghfamily.storage.atomic import atomic_path
from ghfamily.storage.records import write_record
from tests.helpers import DATA, FAMILIES, ROOT, LogNormal, groups, with_holes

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
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "newer"),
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
    with pytest.raises(ModelFileError, match=message):
        load(rewritten("mixture_v1.json", change, tmp_path / "model.json"))


def rewritten(name, change, path):
    record = json.loads((DATA / name).read_text())
    del record["sha256"]
    change(record)
    write_record(path, "ghfamily-model", 1, record)
    return path


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r["components"][0]["mixing"].update({"class": "named_module.Law"}),
        lambda r: r["arguments"].update(family="named_module:Law"),
        lambda r: r["arguments"].update(
            family={"law": {"class": "named_module.Law", "fields": {}}}
        ),
        lambda r: r.update(estimator="named_module.Law"),
    ],
)
def test_a_module_that_a_file_names_is_not_imported(change, tmp_path, monkeypatch):
    (tmp_path / "named_module.py").write_text("from tests.helpers import LogNormal as Law")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ModelFileError, match="named_module"):
        load(rewritten("mixture_v1.json", change, tmp_path / "model.json"))
    assert find_spec("named_module") and "named_module" not in sys.modules


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r["classes"].update(dtype="U500000000"),
        lambda r: r["classes"].update(dtype="(9999,9999)f8"),
        lambda r: r["classes"].update(dtype="U", labels=["x" * 20_000, *[""] * 20_000]),
        lambda r: r["arguments"].update(init={"array": ["x" * 20_000, *[""] * 20_000]}, n_init=2),
    ],
)
def test_a_small_file_cannot_ask_for_much_memory(change, tmp_path):
    path = rewritten("classifier_v1.json", change, tmp_path / "model.json")
    tracemalloc.start()
    with pytest.raises(ModelFileError):
        load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_a_subclass_is_saved_as_its_base(tmp_path):
    class Mine(GHMixture):
        def __init__(self, groups=2, note="x"):
            super().__init__(groups, n_init=1)
            self.groups, self.note = groups, note

    model = Mine().fit(X)
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert type(loaded) is GHMixture and loaded.n_components == 2
    assert loaded.components_ == model.components_


def test_what_earlier_saves_got_wrong_still_opens(tmp_path):
    def change(record):
        record["arguments"].update(n_components=7, note="x")

    with pytest.warns(UserWarning, match="note"):
        model = load(rewritten("mixture_v1.json", change, tmp_path / "model.json"))
    assert model.n_components == len(model.components_) < 7


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    model = load(DATA / "mixture_v1.json")
    model.metadata_ = ["not", "a", "dict"]
    with pytest.raises(ValueError, match="not saved"):
        model.save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_killed_writer_is_cleared_up_and_a_live_one_is_not(tmp_path):
    path, script = (
        tmp_path / "model.json",
        (
            "import os, sys; from ghfamily.storage.atomic import atomic_path\n"
            "with atomic_path(sys.argv[1]) as temporary: temporary.write_text('{'); os._exit(9)"
        ),
    )
    (tmp_path / ".model.20240131.json").write_text("a user's backup")
    subprocess.run([sys.executable, "-c", script, path], cwd=ROOT)
    assert len(list(tmp_path.iterdir())) == 3  # with the temporary and its lock
    with atomic_path(path) as live:
        live.write_text("slow")
        load(DATA / "mixture_v1.json").save(path)
    assert sorted(p.read_text() for p in tmp_path.iterdir()) == ["a user's backup", "slow"]


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "model.json").write_text("old")

    def full_disk(_):
        raise OSError("no space")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        load(DATA / "mixture_v1.json").save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
