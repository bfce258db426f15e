"""What is released keeps working: its names, signatures, commands and saved models."""

import json

import numpy as np
import pandas as pd
import pytest

from ghfamily import load
from tests import interface
from tests.helpers import DATA

RELEASES = sorted(DATA.glob("interface_*.json"))
SAVED = sorted(DATA.glob("saved_v*/*.model.json"))
REGRESSORS = sorted(DATA.glob("saved_v*/*.regressor.json"))


def breaks(released, current):
    """Why a call that suits the released arguments could fail, or mean something else, now."""
    if released is None or current is None:
        return [] if released is None else ["it is no longer callable"]
    faults = [f"{old[0]} was removed or changed" for old in released if old not in current]
    before, after = ([a for a in side if "POSITIONAL" in a[1]] for side in (released, current))
    if after[: len(before)] != before:
        faults.append("the positional arguments moved")
    known = [old[0] for old in released]
    added = [new for new in current if new[0] not in known and not new[1].startswith("VAR")]
    return faults + [f"{new[0]} is new and required" for new in added if new[2] is None]


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_the_released_interface_is_all_there(path):
    released, current = json.loads(path.read_text()), interface.describe()
    for part, entries in released.items():
        assert sorted(entries.keys() - current[part].keys()) == []
        for name, old in entries.items():
            new = current[part][name]
            if part == "library" and name.rpartition(".")[2] == "compare":
                # Its default is now the evidence. Every value that could be passed means the same.
                old = [[*a[:2], "None"] if a[0] == "criterion" else a for a in old]
            faults = breaks(old, new) if part == "library" else [x for x in old if x not in new]
            assert faults == [], name


@pytest.mark.parametrize(
    ("changed", "passes"),
    [
        (lambda a, b=1, new=2, *, c=3, other=4: 0, True),
        (lambda a, *, c=3: 0, False),
        (lambda a, new=2, b=1, *, c=3: 0, False),
        (lambda a, b=2, *, c=3: 0, False),
        (lambda a, *, b=1, c=3: 0, False),
        (lambda a, b=1, *, c=3, new: 0, False),
    ],
)
def test_only_additions_pass(changed, passes):
    released = interface.arguments(lambda a, b=1, *, c=3: 0)
    assert (not breaks(released, interface.arguments(changed))) == passes


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_model_gives_the_numbers_that_it_gave(path, tmp_path):
    expected = json.loads(path.with_name(path.name.replace(".model", ".expected")).read_text())
    rows = np.array(expected["rows"], object if "column_types" in expected else float)
    rtol = expected.get("tolerance", 1e-9)  # that of quadrature, for censored cells
    load(path).save(tmp_path / "again.json")
    for model in (load(path), load(tmp_path / "again.json")):
        X = pd.DataFrame(rows, columns=getattr(model, "feature_names_in_", None))
        assert model.predict(X).tolist() == expected["labels"]
        assert set(model.column_types_.values()) == set(
            expected.get("column_types", ["continuous"])
        )
        for name, value in expected["methods"].items():
            np.testing.assert_allclose(getattr(model, name)(X), value, rtol, 1e-12, err_msg=name)
        for name, value in expected.get("prior_strengths", {}).items():
            assert model.prior_strengths_[name].tolist() == value
        for name, value in expected["attributes"].items():
            np.testing.assert_allclose(getattr(model, name), value, 1e-12, err_msg=name)


@pytest.mark.parametrize("path", REGRESSORS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_regressor_gives_the_numbers_that_it_gave(path, tmp_path):
    expected = json.loads(path.with_name(path.name.replace(".regressor", ".expected")).read_text())
    X, y = expected["X"], expected["y"]
    load(path).save(tmp_path / "again.json")
    for model in (load(path), load(tmp_path / "again.json")):
        np.testing.assert_allclose(model.predict(X), expected["predict"], 1e-9)
        for name in ("predict_proba", "score_samples"):
            np.testing.assert_allclose(getattr(model, name)(X, y), expected[name], 1e-9, 1e-12)
        for name, value in expected["attributes"].items():
            np.testing.assert_allclose(getattr(model, name), value, 1e-12, err_msg=name)


@pytest.mark.parametrize("path", REGRESSORS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_regressor_continues_as_a_stream(path):
    expected = json.loads(path.with_name(path.name.replace(".regressor", ".expected")).read_text())
    model = load(path).partial_fit(expected["X"], np.array(expected["y"]) + 0.3)
    changes = model.predict(expected["X"]) - expected["predict"]
    assert 0 < np.abs(changes).max() < 1.5


def test_what_an_older_file_did_not_record_is_not_invented():
    assert load(DATA / "saved_v2" / "gh.model.json").screened_.shape == (0, 2)
    model = load(DATA / "saved_v2" / "screened.model.json")
    for name in ("screened_", "prior_strengths_"):
        with pytest.raises(AttributeError, match=f"did not record {name}"):
            getattr(model, name)


def test_a_selection_opens_and_a_model_without_evidence_says_so():
    selection = load(DATA / "saved_v4" / "chosen.model.json").selection_
    assert selection["n_components"][0] == 2 and sorted(selection["rank"]) == [1, 2, 3, 4]
    with pytest.raises(AttributeError, match="an older file lacks it"):
        _ = load(DATA / "saved_v3" / "unscreened.model.json").evidence_
