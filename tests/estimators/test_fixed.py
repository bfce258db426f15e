import numpy as np
import pytest
from scipy import optimize, special, stats

from ghfamily import GHMixture, MixtureDistribution, NormalVarianceMean, bootstrap, load
from ghfamily.mixing import PointMass
from tests.helpers import LogNormal, groups

X, LABELS = groups(600, 2, 3, gap=6)
NEW = X[(LABELS > 0) | (np.arange(600) % 4 == 0)] * 1.1 + 0.2
PARTS = {
    "weights": lambda m: m.weights_,
    "locations": lambda m: m.locations_,
    "scales": lambda m: m.scales_,
    "skewness": lambda m: m.skewness_,
    "mixing": lambda m: [list(c.mixing.parameters().values()) for c in m.components_],
}


@pytest.fixture(scope="module", params=["vg", "gh", LogNormal()], ids=str)
def start(request):
    return GHMixture(3, request.param, max_iter=40, tol=1e-4).fit(X)


@pytest.mark.parametrize("name", PARTS)
def test_what_is_fixed_stays_and_the_rest_moves(start, name):
    model = GHMixture(3, start.family, init=start, fixed=name, tol=1e-4).fit(NEW)
    for other, part in PARTS.items():
        assert np.allclose(part(model), part(start), 1e-9, 1e-12) == (other == name), other
    counts = {"weights": 2, "locations": 6, "skewness": 6, "scales": 9}
    held = counts.get(name, 3 * start.components_[0].mixing.n_parameters)
    assert model.n_parameters_ == start.n_parameters_ - held
    assert model.score(NEW) > start.score(NEW)


def test_fixed_components_give_the_likeliest_shares(start):
    model = GHMixture(3, start.family, init=start, fixed="components", tol=1e-12).fit(NEW)
    densities = np.array([component.pdf(NEW) for component in start.components_])
    best = optimize.minimize(lambda t: -np.log(special.softmax(t) @ densities).sum(), np.zeros(3))
    np.testing.assert_allclose(model.weights_, special.softmax(best.x), atol=1e-5)
    assert model.bic(NEW) == pytest.approx(2 * best.fun + 2 * np.log(len(NEW)))
    assert model.evidence_ == pytest.approx(-model.bic(NEW) / 2)


@pytest.mark.filterwarnings("error")
def test_a_group_may_be_absent_from_the_new_rows():
    rows = np.random.default_rng(0).normal(size=(300, 2)) + 40 * LABELS[:300, None]
    start = GHMixture(3).fit(rows)
    model = GHMixture(3, init=start, fixed=["components"]).fit(rows[LABELS[:300] > 0])
    counts = np.bincount(LABELS[:300]) * [0, 1, 1]
    np.testing.assert_allclose(model.weights_, counts / counts.sum(), atol=1e-6)


@pytest.mark.parametrize("structure", ["full", "diag"])
def test_a_fixed_location_gives_the_scatter_around_it(structure):
    options = {"family": "gaussian", "covariance_type": structure, "regularization": None}
    start = GHMixture(**options).fit(X)
    found = GHMixture(init=start, fixed="locations", **options).fit(NEW).scales_[0]
    expected = (NEW - X.mean(0)).T @ (NEW - X.mean(0)) / len(NEW)
    np.testing.assert_allclose(found, expected * (np.eye(2) if structure == "diag" else 1), 1e-9)


@pytest.mark.parametrize("fixed", ["locations", "skewness", "scales"])
def test_the_rest_reaches_scipys_constrained_maximum(fixed):
    x = stats.genhyperbolic(1, 1.5, 0.7).rvs(1500, random_state=0)
    options = {"family": "nig", "regularization": None, "tol": 1e-12, "max_iter": 5000}
    start = GHMixture(**options).fit(0.9 * x[:500, None] + 0.1)
    model = GHMixture(init=start, fixed=fixed, **options).fit(x[:, None])
    law = model.components_[0].mixing
    best = np.r_[model.locations_[0], model.skewness_[0], np.log([model.scales_.item(), law.omega])]
    is_free = np.array(["locations", "skewness", "scales", ""]) != fixed

    def loss(step):
        mu, alpha, log_scale, log_omega = best + step * is_free
        delta = np.exp((log_scale + log_omega) / 2)
        b = alpha * delta / np.exp(log_scale)
        return -stats.norminvgauss.logpdf(x, np.hypot(np.exp(log_omega), b), b, mu, delta).sum()

    assert -loss(0) == pytest.approx(model.log_likelihood_)
    assert optimize.minimize(loss, np.zeros(4)).fun > loss(0) - 1e-3


def test_it_is_saved_and_bootstrapped(tmp_path):
    model = GHMixture(3, init=GHMixture(3).fit(X), fixed={"components"}).fit(NEW)
    model.save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").bic(NEW) == model.bic(NEW) and "fixed: " in model.summary()
    errors = bootstrap(model, NEW, n_bootstrap=60, random_state=0).standard_errors
    expected = np.sqrt(model.weights_ * (1 - model.weights_) / len(NEW))
    assert errors["locations"].max() < 1e-12 and errors["weights"] == pytest.approx(expected, 0.35)


def test_what_cannot_be_held_is_refused():
    start = GHMixture(3).fit(X)
    for options, message in [
        ({"init": "auto", "fixed": "weights"}, "init must be a fitted mixture"),
        ({"fixed": ["means"]}, "fixed can name .* got 'means'"),
        ({"fixed": "mixing", "family": "skew-t"}, "holds the mixing of init"),
        ({"fixed": "scales", "covariance_type": "tied"}, "holds the scales of init"),
        ({"fixed": "skewness", "symmetric": True}, "holds the skewness of init"),
    ]:
        with pytest.raises(ValueError, match=message):
            GHMixture(3, **{"init": start} | options).fit(NEW)


@pytest.mark.parametrize("name", [*PARTS, "components"])
def test_some_components_are_held_and_the_others_move(start, name):
    model = GHMixture(3, start.family, init=start, fixed={name: [1]}, tol=1e-4).fit(NEW)
    for other, part in PARTS.items():
        is_held = other == name or (name == "components" and other != "weights")
        has_stayed = np.isclose(part(model), part(start), 1e-9, 1e-12).reshape(3, -1).all(axis=1)
        assert has_stayed.tolist() == [False, is_held, False], other
    counts = {"locations": 2, "skewness": 2, "scales": 3}
    counts["mixing"] = start.components_[0].mixing.n_parameters
    counts |= {"weights": 1, "components": sum(counts.values())}
    assert model.n_parameters_ == start.n_parameters_ - counts[name]


def test_a_signal_beside_a_known_background_reaches_scipys_maximum(tmp_path):
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=700), rng.normal(2.5, 0.7, 300)]
    normals = [NormalVarianceMean([mu], [[1.0]], [0.0], PointMass()) for mu in (0.0, 3.0)]
    options = {"regularization": None, "tol": 1e-12, "fixed": {"components": 0}}
    model = GHMixture(2, "gaussian", init=MixtureDistribution([0.5, 0.5], normals), **options)
    model.fit(x[:, None])

    def loss(theta):
        share, signal = special.expit(theta[0]), stats.norm.pdf(x, theta[1], np.exp(theta[2]))
        return -np.log((1 - share) * stats.norm.pdf(x) + share * signal).sum()

    best = optimize.minimize(loss, [0, 3, 0])
    assert model.log_likelihood_ == pytest.approx(-best.fun)
    assert model.locations_.ravel() == pytest.approx([0, best.x[1]], abs=1e-4)
    assert model.n_parameters_ == 3
    assert "locations of [0]" in model.summary()
    model.save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").fit(x[:, None]).bic(x[:, None]) == model.bic(x[:, None])


@pytest.mark.filterwarnings("error")
def test_a_held_component_may_be_absent_while_the_others_are_fitted():
    rows = np.random.default_rng(0).normal(size=(300, 2)) + 40 * LABELS[:300, None]
    present = LABELS[:300] > 0
    start = GHMixture(3, "t").fit(rows)
    model = GHMixture(3, "t", init=start, fixed={"components": [0]}).fit(rows[present] + 1)
    assert model.weights_[0] < 1e-6
    np.testing.assert_allclose(model.means_, start.means_ + np.c_[[0, 1, 1]], atol=0.05)


@pytest.mark.parametrize("fixed", ["components", "scales", {"components": [0]}], ids=str)
def test_a_stream_holds_what_is_fixed_and_learns_the_rest(start, fixed):
    rows, labels = groups(6000, 2, 3, gap=6)
    rows = np.random.default_rng(0).permutation(rows[(labels > 0) | (np.arange(6000) % 4 == 0)])
    whole = GHMixture(3, start.family, init=start, fixed=fixed, tol=1e-4).fit(rows)
    model = GHMixture(3, start.family, init=start, fixed=fixed, tol=1e-4)
    for batch in np.array_split(rows, 10):
        model.partial_fit(batch)
    held = slice(1 if isinstance(fixed, dict) else 3)
    np.testing.assert_allclose(model.scales_[held], start.scales_[held], 1e-9)
    np.testing.assert_allclose(model.weights_, whole.weights_, atol=0.015)
    assert model.score(rows) > whole.score(rows) - 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": [0, 1]}, "give a dictionary such as"),
        ({"fixed": {"scales": [3]}}, r"fixed\['scales'\] must list .* 0 to 2; got 3"),
        ({"fixed": {"scales": [True]}}, "got True"),
        ({"fixed": {"components": [0]}, "covariance_type": "tied"}, "all components or of none"),
    ],
)
def test_wrong_components_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        GHMixture(3, init=GHMixture(3, init=LABELS, tol=1).fit(X), **options).fit(NEW)
