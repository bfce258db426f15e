import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from ghfamily import BayesianGHMixture, GHMixture, compare, load, plot
from ghfamily.exceptions import DataWarning
from ghfamily.fitting.group_score import doubts
from tests.helpers import LogNormal, groups, with_holes


def test_the_choice_has_the_highest_group_score():
    X = groups(300, 3, 3)[0]
    model = GHMixture("auto").fit(X)
    entropy = -np.log(model.predict_proba(X).max(axis=1)).sum()
    scores = model.selection_["group_score"]
    assert scores[0] == pytest.approx(model.evidence_ - entropy - 5 * model.n_components_)
    assert (np.diff(scores[np.isfinite(scores)]) < 0).all()


@pytest.mark.parametrize("law", ["gamma", "chisquare"])
def test_one_group_of_an_odd_shape_stays_whole(law):
    X = getattr(np.random.default_rng(0), law)(4, size=(1000, 4))
    model = GHMixture("auto").fit(X)
    densest = model.selection_["n_components"][np.nanargmax(model.selection_["evidence"])]
    assert model.n_components_ == 1
    assert (
        f"best by {densest} components, but the number of distinct groups is 1" in model.summary()
    )


@pytest.mark.parametrize("G", [2, 3])
def test_groups_three_and_a_half_deviations_apart_are_found(G):
    X = np.random.default_rng(0).normal(size=(900, 3)) + np.outer(np.arange(900) % G, [3.5, 0, 0])
    model = GHMixture("auto").fit(X)
    assert model.n_components_ == G
    assert "distinct groups" not in model.summary()


def test_compare_has_the_same_rule_and_reports_both_numbers():
    X = np.random.default_rng(0).gamma(4, size=(1000, 4))
    by_groups, by_evidence = (compare(X, "vg", range(1, 4), criterion=c) for c in ("groups", None))
    assert by_groups.best.n_components == 1
    assert by_groups.rows[0].group_score == pytest.approx(by_groups.best.evidence_ - 5)
    assert by_evidence.best.n_components > 1
    assert "the number of distinct groups is 1" in str(by_evidence)


@pytest.mark.parametrize(
    ("evidence", "scores", "said"),
    [
        ([0, 50, 40], [-5, 30, 10], []),
        ([0, 50, 52], [-5, 30, 28], ["close choice between 2 and 3"]),
        (
            [0, 50, 60],
            [-5, 30, 10],
            ["best by 3 components, but the number of distinct groups is 2"],
        ),
        ([0, np.nan, np.nan], [-5, np.nan, np.nan], []),
    ],
)
def test_what_is_said_of_a_choice(evidence, scores, said):
    sentences = doubts(np.arange(1, 4), np.array(evidence), np.array(scores))
    for sentence, words in zip(sentences, said, strict=True):
        assert words in sentence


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
    assert f"{table.group_score[1] - table.group_score[0]:+.1f}" in wine.summary()
    assert "<table>" in wine.selection_._repr_html_()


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
