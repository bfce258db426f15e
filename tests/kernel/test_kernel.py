"""Each instruction set that this machine has agrees with the NumPy path."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ghfamily import GHMixture, NormalVarianceMean, kernel, show_config
from ghfamily.covariance.cholesky import factorize, is_positive_definite
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.by_level import look_up, sum_by_level
from ghfamily.data.rows import Rows, make_blocks
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.density.rowwise import draw, draw_rows, memberships
from ghfamily.distributions.base import parameters_of
from ghfamily.em.e_step import EStep
from ghfamily.em.shrinkage import shrink_eigenvalues
from ghfamily.exceptions import FitError
from ghfamily.families import get_family
from ghfamily.mixing import GIG, Gamma, InverseGamma, PointMass
from ghfamily.parts.composition import Parts
from ghfamily.parts.location import RegressedLocation
from ghfamily.parts.noise import NoiseComponent
from ghfamily.parts.weights import GatedWeights
from tests.helpers import DATA, FAMILIES, LogNormal, assert_close, groups, random_covariates

each_set = pytest.mark.parametrize("name", [name for name in kernel.AVAILABLE if name != "numpy"])
LAWS = [get_family(name).start(3) for name in FAMILIES]
LAWS += [Gamma(0.2), Gamma(500), InverseGamma(0.5), GIG(-40, 80, 1e-9), LogNormal()]


@contextmanager
def running(name):
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setattr(kernel, "routines", kernel.AVAILABLE[name])
        yield


def both(name, function):
    with running(name):
        found = function()
    with running("numpy"):
        return found, function()


def mixture(rng, law, G, p, diagonal):
    roots = np.eye(p) + (not diagonal) * rng.normal(0, 0.4 / p**0.5, (G, p, p))
    roots *= rng.lognormal(size=(G, p, 1))
    skewness = rng.normal(size=(G, p)) * rng.choice([0, 0.3, 2])
    weights, locations = rng.dirichlet(np.full(G, 3)), rng.normal(0, 3, (G, p))
    scales = Dense(roots @ roots.mT)
    scales = LowRank.diagonal(scales.diagonals) if diagonal else scales
    possible = [
        NoiseComponent(0.2, np.outer([-9, 9], np.ones(p))),
        GatedWeights(rng.normal(size=(G, 3))),
        RegressedLocation(rng.normal(size=(G, p, 2))),
    ]
    parts = Parts(part for part in possible if rng.random() < 0.3)
    return Parameters(weights, locations, scales, skewness, (law,) * G, parts)


@st.composite
def cases(draw_one):
    rng, law = (
        np.random.default_rng(draw_one(st.integers(0, 9999))),
        draw_one(st.sampled_from(LAWS)),
    )
    G, p = rng.choice([1, 2, 3, 9]), rng.choice([1, 2, 3, 4, 5, 8, 13, 45])
    n, diagonal = rng.choice([1, 7, 256, 257, 700, 1501]), rng.random() < 0.3
    model = mixture(rng, law, G, p, diagonal)
    covariates = {"gates": rng.normal(size=(n, 3)), "slopes": rng.normal(size=(n, 2))}
    if rng.random() < 0.6:
        sizes = rng.integers(1, 6, rng.integers(1, 4)).tolist()
        covariates["slopes"] = random_covariates(rng, n, rng.integers(3), sizes, 2)
    auxiliary = {name: u for name, u in covariates.items() if name in model.parts.by_name}
    drawn = draw_rows(model, n, auxiliary, rng)
    X, labels = drawn.values, drawn.labels
    X = X.clip(-1e6, 1e6).astype(rng.choice([np.float32, float]), order=rng.choice(["C", "F"]))
    if p > 1 and rng.random() < 0.3:
        X[:, rng.permutation(p)[: rng.integers(1, p)]] = np.nan
    elif p > 1 and rng.random() < 0.5:  # equally many cells, but each row has its own
        X[rng.random(X.shape).argsort(axis=1) < rng.integers(1, p)] = np.nan
    weights = rng.choice([0, 0.5, 3], n) if rng.random() < 0.5 else None
    labels = np.where(rng.random(n) < 0.5, labels, -1) if rng.random() < 0.5 else None
    return model, Rows(X, weights, labels, auxiliary)


@each_set
@settings(max_examples=80)
@given(cases())
def test_each_row_agrees_also_at_poles_and_in_far_tails(name, case):
    model, rows = case
    X, G = np.array(rows.values, float), len(model.laws)
    odd = [model.locations[0] + c * model.skewness[0] + c**0.5 for c in (0, 1e-12, 1e5, 1e12)]
    odd.append(np.full(X.shape[1], 1e90))
    X[1:6] = np.where(np.isnan(X[1:6]), np.nan, np.array(odd)[: len(X) - 1])
    for values in (rows.values, X):
        (block,) = make_blocks(attrs.evolve(rows, values=values), 9999)
        (density, shares), (exact, exact_shares) = both(
            name,
            lambda b=block: memberships(Evaluator(attrs.evolve(model)), b, np.eye(G, dtype=bool)),
        )
        usual = np.isfinite(exact)
        assert np.array_equal(density[~usual], exact[~usual])
        assert_close(density[usual], exact[usual], 1e-9)
        usual &= np.abs(exact) < 1e4
        assert np.abs(shares - exact_shares)[:, usual].max(initial=0) < 1e-8


@each_set
@settings(max_examples=120)
@given(cases())
def test_the_statistics_agree(name, case):
    model, rows = case
    (block,), G = make_blocks(rows, 9999), len(model.laws)
    found, exact = both(
        name,
        lambda: EStep(
            Evaluator(attrs.evolve(model), np.full(G, 1e-4), added_rho=model.rho / 50),
            np.eye(G, dtype=bool),
            False,
            True,
        )(block),
    )
    for field in (
        "log_likelihood",
        "noise",
        "count",
        "inverse_y",
        "log_y",
        "z_over_y",
        "nearest",
        "farthest",
    ):
        assert_close(getattr(found, field), getattr(exact, field), 1e-8 * len(rows))
    if model.rho.all():  # else E[Y | x] need not exist, and is not used
        assert_close(found.y, exact.y, 1e-8)
        assert_close(found.z, exact.z, 1e-7 * len(rows))
    assert_close(found.zz_over_y, exact.zz_over_y, 1e-8 * len(rows))
    for ours, theirs in zip(found.location, exact.location, strict=True):
        assert_close(ours, theirs, 1e-8 * len(rows))
    assert found.parts.keys() == exact.parts.keys()
    for name, sums in exact.parts.items():
        for ours, theirs in zip(found.parts[name], sums, strict=True):
            assert_close(ours, theirs, 1e-8 * len(rows))
    trial = ([Gamma(2.0)] * G, np.arange(G), np.ones(G))
    assert_close(
        found.profile.evaluate(*trial)[0], exact.profile.evaluate(*trial)[0], 1e-5 * len(rows)
    )


def assert_same_sums(found, exact, tolerance):
    for field in ("count", "y", "inverse_y", "z", "z_over_y", "zz_over_y"):
        assert_close(getattr(found, field), getattr(exact, field), tolerance)
    for ours, theirs in zip(found.location, exact.location, strict=True):
        assert_close(ours, theirs, tolerance)


@each_set
@settings(max_examples=60)
@given(cases(), st.booleans())
def test_the_sums_of_a_start_agree(name, case, are_shares):
    model, rows = case
    G, rng = len(model.laws), np.random.default_rng(0)
    model = attrs.evolve(model, laws=(PointMass(),) * G)
    labels = rng.dirichlet(np.ones(G), len(rows)) if are_shares else rng.integers(-1, G, len(rows))
    (block,) = make_blocks(attrs.evolve(rows, labels=labels), 9999)
    found, exact = both(name, lambda: EStep(Evaluator(attrs.evolve(model)), None, True)(block))
    assert_same_sums(found, exact, 1e-8 * len(rows))


@each_set
@pytest.mark.parametrize("n", [60, 900])
def test_a_stack_with_levels_and_missing_cells_agrees(name, n):
    rng = np.random.default_rng(n)
    model = attrs.evolve(
        mixture(rng, InverseGamma(10), 6, 5, False),
        skewness=np.zeros((6, 5)),
        parts=Parts([RegressedLocation(rng.normal(size=(6, 5, 3)))]),
        n_mixtures=3,
    )
    X = np.where(rng.random((n, 5)).argsort(axis=1) < 2, np.nan, rng.normal(0, 3, (n, 5)))
    rows = Rows(X, auxiliary={"slopes": random_covariates(rng, n, 1, [3, 4], 3)})
    (block,) = make_blocks(rows, 9999)
    found, exact = both(name, lambda: EStep(Evaluator(attrs.evolve(model)))(block))
    assert_close(found.log_likelihoods, exact.log_likelihoods, 1e-9)
    assert_same_sums(found, exact, 1e-7)


@each_set
@pytest.mark.parametrize("gap", [1e-2, 1e-5, 1e-11])
def test_nearly_collinear_missing_cells_keep_their_digits(name, gap):
    """The marginal of the observed cells is well conditioned, and so gives the reference."""
    rng = np.random.default_rng(0)
    roots = np.eye(5) + np.tril(rng.normal(0, 0.5, (5, 5)), -1)
    roots[4] = roots[3] + np.eye(5)[4] * gap**0.5
    arguments = np.zeros(5), roots @ roots.T, roots @ rng.normal(size=5), Gamma(3.0)
    X, patterns = NormalVarianceMean(*arguments).rvs(40, 0), [[3, 4], [0, 4]]
    X[:20, patterns[0]] = X[20:, patterns[1]] = np.nan
    with running(name):
        d = NormalVarianceMean(*arguments)
        model, (block,) = parameters_of(d), make_blocks(Rows(X), 9999)
        found = memberships(Evaluator(model), block)[0][np.argsort(block.index)]
        for rows, missing in zip(np.split(np.arange(40), 2), patterns, strict=True):
            kept = np.delete(np.arange(5), missing)
            expected = d.marginal(kept.tolist()).logpdf(X[rows][:, kept])
            assert_close(found[rows], expected, 1e-9 + 1e-15 / gap)


@each_set
def test_the_bessel_terms_against_the_reference(name):
    for case in json.loads((DATA / "densities.json").read_text()):
        law = GIG(case["lam"], case["chi"], case["psi"])
        with running(name):
            d = NormalVarianceMean(case["mu"], case["sigma"], case["alpha"], law)
            assert_close(d.logpdf(case["x"]), case["log_pdf"], 1e-9)
            moments = [case[key] for key in ("e_y", "e_inverse_y", "e_log_y")]
            assert_close(d.posterior(case["x"])[1:], moments, 1e-9)


@each_set
@given(st.floats(-500, 500), st.floats(-14, 7), st.sampled_from([0, 1e-20, 1.0, 1e6]))
def test_the_bessel_terms_over_their_whole_range(name, lam, log_omega, rho):
    law, delta = GIG(lam, np.exp(log_omega), np.exp(log_omega)), np.geomspace(1e-90, 1e90, 61)
    found, exact = both(name, lambda: np.array(law.posterior(delta, rho, 3)))
    assert_close(found[[0, 3]], exact[[0, 3]], 1e-10)
    np.testing.assert_allclose(found[1:3], exact[1:3], rtol=1e-10)


@each_set
@pytest.mark.parametrize("p", [1, 2, 7, 40])
def test_factors(name, p):
    units = np.geomspace(1e-8, 1e8, p)
    scales = mixture(np.random.default_rng(p), Gamma(), 4, p, False).scales.matrices * np.outer(
        units, units
    )
    found, exact = both(name, lambda: factorize(scales))
    for one, other in zip(found, exact, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-6, atol=1e-12 * (np.ndim(one) < 2))
    with running(name), pytest.raises(FitError, match="singular"):
        factorize(-scales)
    assert both(name, lambda: is_positive_definite(scales)) == (True, True)
    scales[-1, -1, -1] = 0
    assert both(name, lambda: is_positive_definite(scales)) == (False, False)


@each_set
@settings(max_examples=60)
@given(st.integers(0, 10_000), st.integers(1, 6), st.sampled_from([1, 2, 3, 7, 40, 3000]))
def test_the_shrinkage_agrees(name, seed, G, p):
    rng = np.random.default_rng(seed)
    s = np.exp(rng.normal(rng.normal(0, 5), 10 ** rng.uniform(-2, 1), (G, p)))
    s[:, 1:] *= rng.choice([1, 0, -1e-17], (G, p - 1), p=[0.9, 0.05, 0.05])  # as eigh leaves them
    rows, (own, bound) = 10 ** rng.uniform(-1, 6, (G, 1)), rng.random((2, G, 1))
    own, bound = (own, bound) if seed % 2 else (0.0, np.float64(1))
    arguments = s, rows, rng.choice([2, p + 1]), own, rng.choice([1, rng.random()]), bound
    (values, share, penalty), exact = both(name, lambda: shrink_eigenvalues(*arguments))
    np.testing.assert_allclose(values, exact[0], rtol=1e-6)
    np.testing.assert_allclose(share, exact[1], rtol=1e-6)
    assert penalty == pytest.approx(exact[2], rel=1e-6, abs=1e-6)


@each_set
def test_a_whole_fit_agrees(name):
    X, labels = groups(3000, 5, 3, gap=3)
    found, exact = both(name, lambda: GHMixture(3, init=labels, max_iter=6, tol=0).fit(X))
    assert found.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=1e-3)


@each_set
def test_wrong_shapes_are_refused(name):
    one = np.ones((1, 1))
    components = one, one[None], one, one[None], one[0], one[0], one[0]
    for column, level, n_missing, complaint in (
        (2, 0, 0, "no such column"),
        (1, 1, 0, "no such level"),
        (1, 0, 1, "an observed cell"),
    ):
        rows = np.ones((2, 5)), [column], np.full((5, 1), level)
        model = kernel.compiled.Model(*rows, *components, n_missing, one[None], one)
        with pytest.raises(ValueError, match=complaint):
            kernel.AVAILABLE[name].distances(model)
    with pytest.raises(ValueError, match="wrong shape"):
        kernel.AVAILABLE[name].gig_posterior(np.ones((2, 3)), np.ones((3, 4)), np.ones((3, 1)), 1)
    with running(name), pytest.raises(ValueError, match="wrong shape"):
        shrink_eigenvalues(np.ones((3, 2)), np.ones((2, 1)), 2, 0.0, 1.0, one)


def test_show_config_says_which_kernel_runs(capsys):
    for name in kernel.AVAILABLE:
        with running(name):
            show_config()
        assert name in capsys.readouterr().out.splitlines()[1]
    command = [sys.executable, "-c", "import ghfamily; ghfamily.show_config()"]
    for name, said in (("numpy", "kernel: numpy"), ("typo", "choose from numpy")):
        environment = os.environ | {"GHFAMILY_KERNEL": name}
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert said in result.stdout + result.stderr


@each_set
def test_rows_that_the_table_cannot_serve_stay_out_of_the_sums(name):
    """All other rows are members, so nothing but the odd ones is a reason to pack them."""
    model = Parameters(
        np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)), np.ones((1, 1)), (Gamma(2.0),)
    )
    X = draw(model, 6000, np.random.default_rng(0))[0]
    X[[5, 3000], 0] = 1e-9, -1e8
    (block,) = make_blocks(Rows(X), 9999)
    found, exact = both(name, lambda: EStep(Evaluator(attrs.evolve(model)))(block))
    for field in ("count", "y", "inverse_y", "z_over_y", "zz_over_y"):
        np.testing.assert_allclose(getattr(found, field), getattr(exact, field), rtol=1e-7)


@pytest.mark.parametrize("name", kernel.AVAILABLE)
@given(st.integers(1, 14), st.integers(0, 30), st.lists(st.integers(1, 9), max_size=4))
def test_sums_by_level_are_those_of_indicator_matrices(name, G, n, sizes):
    rng, starts = np.random.default_rng(G), np.cumsum([0, *sizes])
    cells = np.floor(rng.random((n, len(sizes))) * sizes)
    cells[rng.random(cells.shape) < 0.2] = np.nan
    indicators = ((cells + starts[:-1])[:, :, None] == np.arange(starts[-1])).sum(axis=1)
    table, weights = rng.normal(size=(G, starts[-1])), rng.random((G, n))
    with running(name):
        np.testing.assert_allclose(look_up(cells, starts, table), table @ indicators.T, atol=1e-12)
        np.testing.assert_allclose(sum_by_level(cells, starts, weights), weights @ indicators)


@each_set
@pytest.mark.parametrize("cell", [-1, 2, np.inf, 1e300])
def test_a_cell_that_is_no_level_is_refused(name, cell):
    cells, starts = np.array([[cell, 0]], float), np.array([0, 2, 5])
    with running(name):
        for routine, given_array in ((look_up, np.ones((3, 5))), (sum_by_level, np.ones((3, 1)))):
            with pytest.raises(ValueError, match="no such level"):
                routine(cells, starts, given_array)


@each_set
def test_a_block_that_is_left_whole_has_its_profile(name):
    """All the skewness lies in a missing cell, so that no row keeps the digits of its ρ."""
    model = Parameters(np.ones(1), np.zeros((1, 3)), np.eye(3)[None], np.eye(1, 3), (Gamma(2.0),))
    (block,) = make_blocks(Rows(np.array([[np.nan, np.nan, 1], [np.nan, 2, np.nan]])), 9)
    found, exact = both(
        name, lambda: EStep(Evaluator(attrs.evolve(model)), with_profile=True)(block) * 2
    )
    assert_same_sums(found, exact, 1e-10)
    trial = [Gamma(3.0)], np.arange(1), np.ones(1)
    assert_close(found.profile.evaluate(*trial), exact.profile.evaluate(*trial), 1e-10)
