import json
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pytest

from ghfamily import GHClassifier, GHMixture
from ghfamily.exceptions import ModelFileError
from tests.helpers import DATA, groups

X, LABELS = groups(60_000, 2, 3)
QUICK = {"family": "gaussian", "n_init": 1, "random_state": 0}


@pytest.mark.parametrize("row", [0, 31_111, 59_999])
@pytest.mark.parametrize("what", ["value", "weight", "label"])
def test_one_changed_row_is_other_data(what, row, tmp_path):
    data, labels, weights = X.copy(), LABELS.copy(), np.ones(len(X))
    model = GHClassifier(**QUICK).fit(data, labels, weights, checkpoint=tmp_path / "run")
    changed = {"value": data[:, 1], "weight": weights, "label": labels}[what]
    changed[row] = (changed[row] + 1) % 3
    with pytest.raises(ModelFileError, match="different data, weights or labels"):
        model.fit(data, labels, weights, checkpoint=tmp_path / "run")


def test_other_chunks_are_the_same_data(tmp_path):
    first = GHMixture(3, **QUICK).fit(X, checkpoint=tmp_path / "run")
    again = GHMixture(3, "gaussian").fit(da.from_array(X, 7000), checkpoint=tmp_path / "run")
    assert np.array_equal(again.history_, first.history_)


def test_other_components_for_each_class_are_another_model(tmp_path):
    def fit(sizes):
        model = GHClassifier(components_per_class=sizes, **QUICK)
        model.fit(X[:600], LABELS[:600] // 2, checkpoint=tmp_path / "run")

    fit({0: 1, 1: 2})
    with pytest.raises(ModelFileError, match="different components_per_class"):
        fit({0: 2, 1: 1})


def test_a_checkpoint_of_version_2_resumes_with_its_noise(tmp_path):
    labels = np.arange(40) % 2
    rows = np.random.default_rng(0).normal(size=(40, 2)).round(4) + 6 * labels[:, None]
    path = shutil.copy(DATA / "checkpoint_v2.json", tmp_path)
    with pytest.raises(ModelFileError, match="different noise"):
        GHMixture(2, "t").fit(rows, checkpoint=path)
    saved = json.loads(Path(path).read_text())["history"]
    model = GHMixture(2, "t", noise=True).fit(rows, checkpoint=path)
    assert model.history_[:3].tolist() == saved
    assert model.history_[-1] > saved[-1]
