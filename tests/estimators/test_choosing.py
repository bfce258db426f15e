import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from ghfamily import BayesianGHMixture, GHMixture, load, plot
from ghfamily.exceptions import DataWarning
from ghfamily.search.scree import Scree
from tests.helpers import LogNormal, groups, with_holes


@pytest.mark.parametrize(
    ("gains", "choice"),
    [
        ([-11, -12, -9], 1),
        ([2, -5, 1], 1),  # a gain by chance
        ([400, 150, 60, -12, -10], 4),
        ([-5, 200, -12, -10], 3),  # only the third component pays
        ([7000, 3000, 250, 200, 150, -15, -15], 6),  # close pairs
        ([1400, 570, 380, 230, 165, 110, 80, 60], 2),  # refinements without end
        ([900, 800, 100, 80, 70, 60, 50], 3),
    ],
)
def test_the_choice_on_a_curve(gains, choice):
    evidence = np.cumsum([0, *gains]).tolist()
    assert Scree.of(evidence, 1000, 3, 1.0).ranking(len(evidence) - 2)[0] == choice


@pytest.fixture(scope="module")
def wine():
    return GHMixture("auto").fit(load_wine().data)


def test_the_three_cultivars_and_the_runners_up(wine):
    X, y = load_wine(return_X_y=True)
    assert wine.n_components == "auto" and wine.n_components_ == 3
    assert adjusted_rand_score(y, wine.predict(X)) > 0.95
    table = wine.selection_.to_frame()
    assert table.equals(pd.DataFrame(wine.selection_))
    assert table["rank"].tolist() == list(range(1, len(table) + 1))
    assert table.n_components[0] == 3 and table.evidence[0] == wine.evidence_
    lost = table.set_index("n_components").evidence_difference[2]
    assert lost == pytest.approx(GHMixture(2).fit(X).evidence_ - wine.evidence_, abs=1)
    assert f"{lost:+.1f}" in wine.summary() and "<table>" in wine.selection_._repr_html_()


def test_the_choice_is_saved_and_drawn(wine, tmp_path):
    wine.save(tmp_path / "model.json")
    again = load(tmp_path / "model.json")
    assert again.get_params() == wine.get_params() and again.summary() == wine.summary()
    assert again.selection_.to_frame().equals(wine.selection_.to_frame())
    curve, mark = plot.criteria(again.selection_).lines
    assert mark.get_xydata().tolist() == [[3, wine.evidence_]]
    assert curve.get_xdata().tolist() == sorted(wine.selection_["n_components"])


@pytest.mark.parametrize(
    "arguments",
    [
        {"family": "skew-t"},
        {"family": LogNormal()},
        {"family": "gaussian", "regularization": None},
        {"covariance_type": "tied"},
        {"covariance_type": "diag", "noise": True},
        {"covariance_type": "factor", "family": "t"},
        {"init": "kmeans", "n_init": 3, "random_state": 0},
    ],
    ids=str,
)
def test_any_model_finds_three_groups(arguments):
    X = np.random.default_rng(0).normal(size=(240, 4)) + 9 * np.eye(3, 4)[np.arange(240) % 3]
    assert GHMixture("auto", **arguments).fit(X).n_components_ == 3


def test_weights_missing_cells_and_dask():
    X, labels = groups(300, 3, 3)
    assert GHMixture("auto").fit(X, sample_weight=labels < 2).n_components_ == 2
    assert GHMixture("auto").fit(with_holes(X, 0.1)).n_components_ == 3
    assert GHMixture("auto", "t").fit(da.from_array(X, chunks=(150, 3))).n_components_ == 3


def test_evenly_spaced_groups_of_which_the_first_gain_little():
    X = np.random.default_rng(0).normal(size=(320, 2)) + np.outer(np.arange(320) % 8, [8, 0])
    assert GHMixture("auto", "t").fit(X).n_components_ == 8


def test_there_is_no_upper_limit():
    centres = 15 * np.indices((5, 4)).reshape(2, -1).T
    X = centres.repeat(30, axis=0) + np.random.default_rng(0).normal(size=(600, 2))
    assert GHMixture("auto", "gaussian", tol=1e-4).fit(X).n_components_ == 20


@pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
@pytest.mark.parametrize("n", [2, 3, 6])
def test_a_few_rows_are_one_group(n):
    assert GHMixture("auto").fit(np.random.default_rng(0).normal(size=(n, 2))).n_components_ == 1


@pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
@pytest.mark.parametrize(
    "model", [GHMixture("auto"), BayesianGHMixture(8, random_state=0)], ids=str
)
@pytest.mark.parametrize(("G", "n", "p"), [(1, 500, 1), (2, 600, 1), (1, 3000, 2)])
def test_rounded_values_are_no_groups(model, G, n, p):
    X = np.random.default_rng(0).normal(10, 1, (n, p)) + 12 * (np.arange(n) % G)[:, None]
    assert clone(model).fit(X.round()).n_components_ == G


def test_variational_bayes_warns_of_many_columns_where_auto_finds_the_groups():
    X = np.random.default_rng(0).normal(size=(80, 40)) + (np.arange(80) % 2)[:, None]
    with pytest.warns(DataWarning, match="40 columns and only 80 distinct rows"):
        BayesianGHMixture(3, random_state=0).fit(X)
    assert GHMixture("auto").fit(X).n_components_ == 2


def test_a_stream_chooses_anew_while_it_keeps_its_rows():
    X, labels = groups(600, 2, 3)
    model = GHMixture("auto").partial_fit(X[labels < 2][:100])
    assert model.n_components_ == 2
    assert model.partial_fit(X[300:]).n_components_ == 3
    with pytest.raises(AttributeError, match="evidence_ needs fit"):
        _ = model.partial_fit(X[:20]).evidence_


def test_a_warm_start_keeps_the_number_and_a_given_number_has_no_selection():
    X = groups(200)[0]
    model = GHMixture("auto", "t", warm_start=True).fit(X)
    assert model.fit(groups(200, 2, 1)[0]).n_components_ == 2
    assert not hasattr(model.set_params(n_components=1, warm_start=False).fit(X), "selection_")


def test_what_cannot_be_chosen_is_refused(tmp_path):
    X, labels = groups()
    with pytest.raises(ValueError, match="an integer or 'auto', got 'best'"):
        GHMixture("best").fit(X)
    with pytest.raises(ValueError, match="cannot use a given start"):
        GHMixture("auto", init=labels).fit(X)
    with pytest.raises(ValueError, match="checkpoint holds one run"):
        GHMixture("auto").fit(X, checkpoint=tmp_path / "run.json")
