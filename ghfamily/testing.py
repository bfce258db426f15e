"""The conformance suites for authors of mixing distributions and of column models."""

import json
from collections.abc import Sequence

import numpy as np

from ghfamily.columns.conformance import check_column_model
from ghfamily.common import Array
from ghfamily.mixing import DiscreteMixing, MixingDistribution, MixingStatistics
from ghfamily.mixing.coordinates import (
    at_coordinates,
    climb,
    coordinates,
    free_parameters,
    within_limits,
)
from ghfamily.mixing.normalization import total_mass
from ghfamily.special.quadrature import integrate
from ghfamily.storage.records import decode_law, encode_law, to_json

__all__ = ["check_column_model", "check_mixing_distribution"]

_DRAWS = 20_000


def check_mixing_distribution(mixing: MixingDistribution) -> None:
    """Check a law, at its own parameters and at nearby ones.

    Its density must integrate to 1. Its moments, posterior and sampler must agree with the
    density. Its update must not lower the likelihood. Its parameters must be identifiable, and
    survive saving.

    Parameters
    ----------
    mixing : MixingDistribution

    Raises
    ------
    AssertionError
        With a message that says what to mend.
    """
    if not isinstance(mixing, MixingDistribution):
        raise TypeError(f"mixing must be an instance of MixingDistribution, got {mixing!r}")
    with np.errstate(all="ignore"):
        fitted = mixing.fitting_form()[0]
        for law in [mixing, *(_moved(fitted, step) for step in (-0.4, 0.4) if fitted.n_parameters)]:
            for check in (_check_density, _check_moments, _check_posterior, _check_sampler):
                check(law)
        _check_standard_form(mixing)
        _check_saving(mixing)
        if fitted.n_parameters:
            _check_identifiable(fitted)
            _check_update(fitted)


def _require(condition: object, law: MixingDistribution, message: str) -> None:
    if not condition:
        raise AssertionError(f"{law!r}: {message}")


def _moved(law: MixingDistribution, step: Array | float) -> MixingDistribution:
    return within_limits(at_coordinates(law, np.array(coordinates(law)) + step))


def _generic(law: MixingDistribution) -> type[MixingDistribution]:
    """The class whose methods work from the density alone."""
    return DiscreteMixing if isinstance(law, DiscreteMixing) else MixingDistribution


def _check_density(law: MixingDistribution) -> None:
    if isinstance(law, DiscreteMixing):
        values, probabilities = (np.asarray(part, float) for part in law.atoms())
        valid = (values > 0).all() and (probabilities >= 0).all()
        _require(valid, law, "atoms() must give positive values and non-negative probabilities")
    else:
        grid = np.geomspace(1e-3, 1e3, 60).reshape(6, 10)
        try:
            log_density = np.asarray(law.logpdf(grid))
        except (TypeError, ValueError):
            log_density = np.empty(0)
        _require(log_density.shape == grid.shape, law, "logpdf must work elementwise on arrays")
        lower, upper = law.support()
        inside = (grid >= lower) & (grid <= upper)
        _require(not np.isnan(log_density[inside]).any(), law, "logpdf is NaN inside the support")
    mass = total_mass(law)
    _require(
        abs(mass - 1) < 1e-6,
        law,
        f"the density is not normalized: it integrates to {mass:.8g}, not 1. Mend the constant in "
        "logpdf (it may depend on the parameters), or support() or atoms()",
    )


def _check_moments(law: MixingDistribution) -> None:
    exact = {k: _generic(law).moment(law, k) for k in (-1, 0.5, 1, 2)}
    variance = exact[2] - exact[1] ** 2 if exact[2] < np.inf else np.inf
    claims = [(f"moment({k})", law.moment(k), value) for k, value in exact.items()]
    for name, claimed, value in [
        *claims,
        ("mean()", law.mean(), exact[1]),
        ("var()", law.var(), variance),
    ]:
        _require(
            np.isclose(claimed, value, rtol=1e-5, atol=1e-9),
            law,
            f"{name} gives {claimed:.8g}, but quadrature of the density gives {value:.8g}. Mend "
            "that moment, or delete the override",
        )


def _check_posterior(law: MixingDistribution) -> None:
    delta = np.array([[0.01, 1.0, 9.0], [0.3, 40.0, 900.0]])
    for rho, p in ((0.0, 3), (0.7, 1), (np.array([[2.0], [0.1]]), 6)):
        claimed, exact = law.posterior(delta, rho, p), _generic(law).posterior(law, delta, rho, p)
        for name, a, b in zip(exact._fields, claimed, exact, strict=True):
            _require(
                np.shape(a) == b.shape and np.allclose(a, b, rtol=1e-5, atol=1e-6),
                law,
                f"posterior().{name} disagrees with quadrature of the density. Mend posterior(), "
                "or gig_parameters() if logpdf is your own",
            )


def _check_sampler(law: MixingDistribution) -> None:
    draws = np.asarray(law.rvs(_DRAWS, np.random.default_rng(0)))
    _require(draws.shape == (_DRAWS,), law, "the sampler rvs(size) must return shape (size,)")
    again = law.rvs(_DRAWS, np.random.default_rng(0))
    _require(np.array_equal(draws, again), law, "the sampler rvs must draw from random_state alone")
    points = np.quantile(draws, np.linspace(0.02, 0.98, 25), method="lower")
    if isinstance(law, DiscreteMixing):
        values, probabilities = (np.asarray(part, float) for part in law.atoms())
        expected = (values <= points[:, None]) @ probabilities
    else:
        lower, upper = law.support()
        ends = points.clip(max(lower, 1e-250), upper)
        expected = np.exp(integrate(lambda y, _: law.logpdf(y), ends.size, lower, ends).log_value)
    gap = np.abs((draws <= points[:, None]).mean(axis=1) - expected).max()
    _require(
        gap < 2.3 / np.sqrt(_DRAWS),  # Kolmogorov's bound at a level of 5e-5
        law,
        f"the sampler does not match the density: their distribution functions differ by "
        f"{gap:.3f}. Mend rvs, or delete the override",
    )


def _check_standard_form(law: MixingDistribution) -> None:
    standard, factor = law.standard_form()
    delta = np.array([0.1, 1.0, 10.0])
    scaled = standard.posterior(delta / factor, 0.0, 2).log_evidence - np.log(factor)
    _require(
        np.allclose(scaled, law.posterior(delta, 0.0, 2).log_evidence, atol=1e-6),
        law,
        "standard_form() must return a law Y₀ and a factor c with Y = c Y₀",
    )


def _check_saving(law: MixingDistribution) -> None:
    try:
        restored = decode_law(json.loads(to_json(encode_law(law))))
    except (TypeError, ValueError):
        restored = None
    _require(
        restored is not None and encode_law(restored) == encode_law(law),
        law,
        "it cannot be saved: make it an @attrs.frozen class whose fields are numbers, text or "
        "tuples of them",
    )


def _check_identifiable(law: MixingDistribution) -> None:
    """No change of the parameters may do what a change of Σ does, or nothing at all."""
    delta, h = np.geomspace(0.01, 300, 40), 1e-4

    def log_density(law: MixingDistribution, log_scale: float = 0.0) -> Array:
        return law.posterior(delta / np.exp(log_scale), 0.0, 2).log_evidence - log_scale

    here, axes = np.array(coordinates(law)), h * np.eye(law.n_parameters)
    slopes = [
        log_density(at_coordinates(law, here + a)) - log_density(at_coordinates(law, here - a))
        for a in axes
    ]
    effects = np.array([*slopes, log_density(law, h) - log_density(law, -h)]).T / (
        1 + delta[:, None]
    )
    lengths = np.linalg.norm(effects, axis=0)
    for name, length in zip(free_parameters(law), lengths, strict=False):
        _require(length > 1e-14, law, f"the parameter {name} has no effect; remove it")
    left_over = np.abs(np.linalg.qr(effects / lengths).R.diagonal())
    _require(left_over[:-1].min() > 1e-5, law, "its parameters are redundant; remove or fix one")
    _require(
        left_over[-1] > 1e-5,
        law,
        "its parameters leave the scale of Y free. That scale can be traded against the scale "
        "matrix, so the model is not identifiable. Pin it, say by E[Y] = 1",
    )


def _check_update(law: MixingDistribution) -> None:
    """Run EM for the law alone: from afar, where it must gain, and from the very top."""
    rng, p = np.random.default_rng(1), 3
    delta = np.asarray(law.rvs(400, rng)) * rng.chisquare(p, 400)

    def log_likelihood(laws: Sequence[MixingDistribution]) -> Array:
        return np.array([one.posterior(delta, 0.0, p).log_evidence.mean() for one in laws])

    top = climb(law, log_likelihood, steps=12)
    for current in (_moved(law, -0.8), _moved(law, 0.8), top):
        first = before = log_likelihood([current])[0]
        for _ in range(3):
            a, b, c = (float(m.mean()) for m in current.posterior(delta, 0.0, p)[1:])
            current = current.update(MixingStatistics(a, b, c, log_likelihood))
            _require(isinstance(current, type(law)), law, "update must return a law of its class")
            after = log_likelihood([current])[0]
            _require(
                after >= before - 1e-9,
                law,
                f"update is not monotone: it lowered the log-likelihood by {before - after:.3g} "
                "per row. It must not lower E[log g(Y)]; mend it, or delete the override",
            )
            before = after
        stuck = before <= first and log_likelihood([top])[0] > first + 1e-3
        _require(not stuck, law, "update does not move, although the likelihood could rise")
