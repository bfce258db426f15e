import json
import pickle
import warnings

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from sklearn.base import clone
from sklearn.datasets import make_circles, make_moons
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from ghfamily import (
    GHClustering,
    GHMixture,
    MixtureDistribution,
    NormalVarianceMean,
    families,
    load,
    plot,
    register_family,
)
from ghfamily.distributions.merge_tree import Merge, MergeTree
from ghfamily.estimators import clustering as merging
from ghfamily.exceptions import DataWarning, FitError, ModelFileError
from ghfamily.fitting.assignments import Assignments
from ghfamily.mixing import Gamma, PointMass
from ghfamily.storage.records import write_record
from tests.helpers import FAMILIES, LogNormal, groups, with_holes

X, LABELS = groups(600, 2, 3, gap=9)


@pytest.fixture(scope="module")
def fitted():
    return GHClustering(random_state=0).fit(X)


def assert_finds(labels, found):
    assert np.unique(found).size == np.unique(labels).size
    assert adjusted_rand_score(labels, found) > 0.93


def normals(means, weights):
    means = np.reshape(means, (len(weights), -1))
    scale = np.eye(means.shape[1])
    components = [NormalVarianceMean(mean, scale, mixing=PointMass()) for mean in means]
    return MixtureDistribution(np.divide(weights, sum(weights)), components)


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([GHClustering()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


# The tree


@pytest.mark.parametrize("p", [1, 40])
@pytest.mark.parametrize("distance", [0, 2, 4])
def test_the_separation_of_two_normals_is_known(distance, p):
    tree = MergeTree.of(normals([np.zeros(p), np.full(p, distance / p**0.5)], [1, 5]), 600)
    assert tree.separations[0] == pytest.approx(distance**2 / 8, rel=0.15, abs=1e-12)


def test_the_separation_of_a_union_agrees_with_quadrature():
    a, b, c = (NormalVarianceMean([m], [[1]], [0.5], Gamma(shape=3)) for m in (0, 1.5, 5))
    tree = MergeTree.of(MixtureDistribution([0.4, 0.1, 0.5], [a, b, c]), 1000)
    overlap = integrate.quad(
        lambda x: np.sqrt((0.8 * a.pdf(x) + 0.2 * b.pdf(x)) * c.pdf(x)), -10, 20, epsabs=1e-4
    )[0]
    assert tree.cut(2).tolist() == [0, 0, 1]
    assert tree.separations[1] == pytest.approx(-np.log(overlap), rel=0.1)


def test_neighbours_are_found_where_no_overlap_can_be_represented():
    tree = MergeTree.of(normals([0, 5000, 9000, 4000], [4, 3, 2, 1]), 1000)
    assert tree.cut(3).tolist() == [0, 1, 2, 1]
    assert tree.cut(2).tolist() == [0, 1, 1, 1]


def test_no_distance_makes_a_speck_a_cluster():
    tree = MergeTree.of(normals([0, 7, 1e6], [500, 500, 4]), 1004)
    assert tree.best_level() == 2
    assert tree.cut(2).tolist() == [0, 1, 1]


def test_a_clump_in_the_tail_of_a_large_sample_ranks_below_a_group():
    tree = MergeTree.of(normals([0, 4, -30], [900_000, 100_000, 200]), 1_000_200)
    assert tree.cut(2).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("separations", "level"),
    [
        ([0.5, 0.9, 1.2], 1),  # a jump, but among pieces that overlap
        ([0.8, 0.9, 2.5, 12], 3),  # the first jump counts, not the widest
        ([2.4, 3.2, 4.0, 10], 2),  # a thin curve
        ([2.4, 3.2, 4.0, 5.0, 30], 4),  # no jump in range
        ([9, 10, 11], 4),
    ],
)
def test_the_automatic_level(separations, level):
    merges = tuple(Merge(g + 1, 0, value) for g, value in enumerate(separations))
    assert MergeTree(np.full(len(merges) + 1, 100.0), merges, 2).best_level() == level


@pytest.mark.parametrize(("dimension", "rows", "level"), [(3, 500, 3), (3, 30, 1), (2, 500, 1)])
def test_large_groups_that_touch_stay_apart_unless_they_may_be_a_curve(dimension, rows, level):
    merges = tuple(Merge(g + 1, 0, value) for g, value in enumerate([0.7, 1.0, 1.4, 1.7]))
    assert MergeTree(np.full(5, float(rows)), merges, dimension).best_level() == level


def test_a_diffuse_tail_joins_its_core_before_two_groups_join():
    def normal(centre, spread):
        return NormalVarianceMean(
            [*centre, 0], np.diag(np.square([*spread, 1])), np.zeros(3), PointMass()
        )

    core, neighbour, tail = (
        normal([0, 0], [1, 1]),
        normal([3, 0], [1, 1]),
        normal([0, -15], [1, 10]),
    )
    tree = MergeTree.of(MixtureDistribution([0.35, 0.35, 0.3], [core, neighbour, tail]), 3000)
    assert tree.cut(2).tolist() == [0, 1, 0]
    assert tree.separations[0] == pytest.approx(15**2 / (4 * 101) + np.log(101 / 20) / 2, rel=0.2)


@given(st.integers(0, 10_000), st.integers(1, 9))
def test_levels_nest_and_rows_go_to_the_likeliest_union(seed, G):
    rng = np.random.default_rng(seed)
    tree = MergeTree.of(normals(rng.normal(0, 3, (G, 2)), rng.random(G) + 0.01), 500)
    shares = rng.dirichlet(np.ones(G), 60)
    assignments = Assignments.join(
        [Assignments.of(tree, part) for part in np.split(shares, [7, 30])]
    )
    for k in range(1, G + 1):
        owners = tree.cut(k)
        assert list(dict.fromkeys(owners)) == list(range(k))
        assert len(set(zip(owners, tree.cut(max(k - 1, 1)), strict=True))) == k
        assert (assignments.labels(tree, k) == (shares @ np.eye(k)[owners]).argmax(axis=1)).all()


# Clusters


@pytest.mark.parametrize("n_clusters", ["auto", 2])
@pytest.mark.parametrize("seed", range(3))
def test_moons_and_rings(seed, n_clusters):
    moons = make_moons(1000, noise=0.05, random_state=seed)
    rings = make_circles(1000, noise=0.05, factor=0.5, random_state=seed)
    for data, labels in (moons, rings):
        assert_finds(labels, GHClustering(n_clusters, random_state=seed).fit_predict(data))


@pytest.mark.parametrize(("p", "G"), [(1, 3), (2, 3), (30, 3), (3, 1)])
def test_skewed_groups_stay_whole(p, G):
    data, labels = groups(900, p, G, gap=12 / p**0.25)
    assert_finds(labels, GHClustering(random_state=0).fit_predict(data))


@pytest.mark.parametrize("n_clusters", ["auto", 3])
def test_specks_take_no_cluster(n_clusters):
    specks = np.repeat([[-20, 30], [35, -15]], 4, axis=0) + X[:8] % 1
    model = GHClustering(n_clusters, random_state=0).fit(np.r_[X, specks])
    finest = model.cut(model.n_components_).labels_
    assert not set(finest[:600]) & set(finest[600:])
    assert model.n_clusters_ == 3
    assert_finds(LABELS, model.labels_[:600])


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal()], ids=str)
def test_every_family_and_a_plugin(family):
    assert_finds(LABELS, GHClustering(3, 6, family, random_state=0).fit_predict(X))


def test_units_do_not_matter(fitted):
    model = GHClustering(random_state=0).fit(X * [1e-5, 1e6] + [1, -3e7])
    for k in (3, 6, 12):
        assert adjusted_rand_score(model.cut(k).labels_, fitted.cut(k).labels_) > 0.99


def test_weights_count_as_copies():
    weights = np.random.default_rng(0).integers(0, 3, 600)
    weighted = GHClustering(random_state=0).fit(X, sample_weight=weights)
    repeated = GHClustering(random_state=0).fit(X.repeat(weights, axis=0))
    assert (weighted.cut(7).labels_.repeat(weights) == repeated.cut(7).labels_).all()


def test_weights_that_sum_to_one_do_not_make_every_cluster_a_speck():
    with pytest.warns(DataWarning, match="weights sum to"):
        found = GHClustering(random_state=0).fit_predict(X, sample_weight=np.full(600, 1 / 600))
    assert_finds(LABELS, found)


def test_missing_cells():
    data, labels = groups(600, 4, 3, gap=9)
    data = with_holes(data, 0.15)
    data[0] = np.nan
    model = GHClustering(random_state=0).fit(data)
    assert_finds(labels, model.labels_)
    weights = np.bincount(model.component_clusters_, model.mixture_.weights_)
    np.testing.assert_allclose(model.predict_proba(data)[0], weights)


def test_redundant_columns_change_nothing(fitted):
    with pytest.warns(DataWarning, match="constant"):
        model = GHClustering(random_state=0).fit(np.c_[X, np.ones(600), X.sum(axis=1)])
    assert (model.cut(8).labels_ == fitted.cut(8).labels_).all()


def test_dask_finds_the_same_clusters(fitted):
    lazy = da.from_array(X, chunks=((250, 0, 350), (2,)))
    model = GHClustering(random_state=0).fit(lazy, sample_weight=da.ones(600, chunks=100))
    assert_finds(fitted.labels_, model.labels_)
    fine = model.cut(9)
    assert (fine.predict(lazy).compute() == fine.labels_).all()
    np.testing.assert_allclose(fine.predict_proba(lazy).compute(), fine.predict_proba(X), 0, 1e-9)


@pytest.mark.parametrize(
    ("n", "n_clusters", "expected"),
    [(600, "auto", 24), (60, "auto", 6), (600, 2, 14), (100, 5, 10), (12, 3, 4), (6, 5, 5)],
)
def test_the_automatic_number_of_components(n, n_clusters, expected):
    assert GHClustering(n_clusters, random_state=0).fit(X[:n]).n_components_ == expected


def test_large_data_get_fewer_iterations_unless_more_are_asked_for():
    data = groups(600, 50)[0]
    assert GHClustering(2, 24, random_state=0).fit(data).mixture_.max_iter == 11
    assert GHClustering(2, max_iter=3, tol=0, random_state=0).fit(X).n_iter_ == 3


def test_only_an_automatic_number_is_lowered_when_the_start_fails(monkeypatch):
    solve = merging.solve

    def at_most_nine(specification, *others):
        if specification.n_components > 9:
            raise FitError("every start failed")
        return solve(specification, *others)

    monkeypatch.setattr(merging, "solve", at_most_nine)
    model = GHClustering(3, random_state=0).fit(X)
    assert model.n_components_ == len(model.mixture_.components_) == 9
    assert_finds(LABELS, model.labels_)
    for failing in (GHClustering(3, 12), GHClustering(10)):
        with pytest.raises(FitError, match="every start failed"):
            failing.fit(X)


def test_the_mixture_is_the_one_that_its_arguments_give():
    arguments = {"covariance_type": "diag", "symmetric": True, "reg_covar": 0.1, "random_state": 3}
    mixture = GHClustering(3, 5, "nig", **arguments).fit(X).mixture_
    with warnings.catch_warnings(action="ignore"):
        direct = GHMixture(5, "nig", init="kmeans", max_iter=40, tol=1e-3, **arguments).fit(X)
    assert mixture.get_params() == direct.get_params()
    assert mixture.distribution_ == direct.distribution_


def test_a_cut_is_a_fitted_copy(fitted):
    shares = fitted.mixture_.predict_proba(X)
    for k in range(1, fitted.n_components_ + 1):
        model = fitted.cut(k)
        expected = shares @ np.eye(k)[model.component_clusters_]
        np.testing.assert_allclose(model.predict_proba(X), expected, 0, 1e-12)
        assert (model.labels_ == model.predict(X)).all()
    assert (fitted.n_clusters, fitted.n_clusters_) == ("auto", 3)
    assert (fitted.cut(5).cut("auto").labels_ == fitted.labels_).all()
    assert (clone(fitted.cut(5)).fit(X).labels_ == fitted.cut(5).labels_).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_clusters": 0}, "n_clusters must be an integer of at least 1"),
        ({"max_iter": 0}, "max_iter must be an integer"),
        ({"n_clusters": 2.0}, "n_clusters must be an integer"),
        ({"n_components": "best"}, "n_components must be 'auto' or"),
        ({"n_clusters": 601}, "n_clusters=601, but X has only 600 distinct"),
        ({"n_components": 601}, "n_components=601 needs"),
        ({"family": "unheard-of"}, "unheard-of"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        GHClustering(**arguments).fit(X)


def test_too_few_components_are_raised_with_a_warning():
    with pytest.warns(UserWarning, match="n_components=2 is too few"):
        assert GHClustering(3, 2, random_state=0).fit(X).n_components_ == 3


def test_bad_calls(fitted):
    with pytest.raises(ValueError, match="more than the tree's 24 components"):
        fitted.cut(25)
    with pytest.raises(TypeError, match="needs a GHClustering"):
        plot.tree(fitted.mixture_)
    for call in (lambda m: m.cut(2), GHClustering.summary, lambda m: m.save("x"), plot.tree):
        with pytest.raises(NotFittedError):
            call(GHClustering())


def test_a_pickle_carries_a_registered_family(monkeypatch):
    before = dict(families.registered())
    monkeypatch.setattr(families, "_registry", dict(before))
    register_family("merging-lognormal", LogNormal())
    packed = pickle.dumps(GHClustering(3, 4, "merging-lognormal", random_state=0))
    monkeypatch.setattr(families, "_registry", before)
    assert_finds(LABELS, clone(pickle.loads(packed)).fit_predict(X))


# Showing and saving


def test_the_summary_has_the_clusters_sizes_and_means(fitted):
    rows = {line.split()[0]: line.split()[1:] for line in fitted.summary().splitlines() if line}
    np.testing.assert_allclose(np.array(rows["weight"], float), 1 / 3, atol=0.01)
    means = [X[k == LABELS, 1].mean() for k in range(3)]
    np.testing.assert_allclose(np.array(rows["x1"], float), means, atol=0.15)
    assert (rows["3"][0], rows["3"][-1], rows["4"][-1]) == ("(cut)", "yes", "no")


@pytest.mark.parametrize("k", [2, 3, 24])
def test_the_line_in_the_plot_cuts_as_many_branches_as_there_are_clusters(fitted, k):
    ax = plot.tree(fitted.cut(k))
    *merges, cut = (np.array(line.get_ydata()) for line in ax.lines)
    level = cut[0]
    assert sum((y[[0, 3]] < level).sum() for y in merges if y[1] > level) == k
    for markers in ax.collections:  # a cluster's leaves stand together
        places = markers.get_offsets()[:, 0]
        assert np.ptp(places) == len(places) - 1
    plt.close(ax.figure)


@pytest.mark.parametrize("G", [1, 8])
def test_a_saved_clustering_comes_back_at_every_level(G, tmp_path):
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = GHClustering(n_components=G, reg_covar=[0.1, 0.2], random_state=0).fit(frame)
    model.metadata_["note"] = "kept"
    model.set_params(family="t").save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert (loaded.family, loaded.metadata_) == ("vg", {"note": "kept"})
    assert loaded.mixture_.max_iter == model.mixture_.max_iter
    assert loaded.summary() == model.summary()
    for k in ("auto", *range(1, G + 1)):
        assert (loaded.cut(k).labels_ == model.cut(k).labels_).all()
        assert (loaded.cut(k).predict_proba(frame) == model.cut(k).predict_proba(frame)).all()
    plt.close(plot.tree(loaded).figure)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.pop("merges"), "lacks the field 'merges'"),
        (lambda d: d["merges"].pop(), "do not form a tree"),
        (lambda d: d["merges"].append(d["merges"][0]), "do not form a tree"),
        (lambda d: d["merges"][0].update(into=-1), "merges must be integers"),
        (lambda d: d["merges"][0].update(separation="far"), "separation must be a number"),
        (lambda d: d["merges"][0].update(rows_won=[10**12]), "rows_won must be integers"),
        (lambda d: d.update(row_components=[0.5]), "row_components must be integers"),
        (lambda d: d.update(n_clusters=10**12), "only 24 components"),
        (lambda d: d["sizes"].reverse(), "do not match"),
    ],
)
def test_a_wrong_tree_under_a_right_checksum(fitted, change, message, tmp_path):
    fitted.save(path := tmp_path / "model.json")
    record = json.loads(path.read_text())
    del record["sha256"]
    change(record["details"])
    write_record(path, record["format"], record["format_version"], record)
    with pytest.raises(ModelFileError, match=message):
        load(path)
