"""The integrals over Y in the densities of rows with censored cells.

Each is the integral of an ordinary row for the exact cells, with one more factor: the probability,
given Y, that the censored cells lie beyond their limits.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.lookup import log_typical
from ghfamily.mixing import DiscreteMixing, MixingDistribution, Posterior
from ghfamily.mixing.base import log_kernel
from ghfamily.mixing.coordinates import at_coordinates, coordinates
from ghfamily.special import newton
from ghfamily.special.orthants import OrthantMoments, Orthants, Passes
from ghfamily.special.quadrature import Accuracy, to_interval, trapezoids

_NEGLIGIBLE = 1e-5  # of the largest membership: an integral that says nothing of its law
_LEAST_LOG = -1e300


class Effort(NamedTuple):
    """How closely the integrals are computed, with `one` censored cell and with `several`.

    With `bounds`, the nodes are placed by a cheap bound on the probability. With `for_means`, they
    cover the integrand of E[Y] too, which can reach much further.
    """

    one: Accuracy
    several: Accuracy
    passes: Passes
    bounds: bool = False
    for_means: bool = False


_ROUGH = Accuracy(agreement=0.5, log_cutoff=8.0, scan_nodes=19, first_nodes=16, most_nodes=100)
_CRUDE = Accuracy(agreement=1.0, log_cutoff=6.0, scan_nodes=19, first_nodes=8, most_nodes=8)
_BELOW_EP = Accuracy(agreement=0.05, log_cutoff=14.0, scan_nodes=33, first_nodes=24)
# An error of ε in these integrals costs a fit about ε² in its objective.
FOR_FITS = Effort(_ROUGH, _ROUGH, Passes(3, corrects=False), bounds=True)
FOR_PILOTS = Effort(_CRUDE, _CRUDE, Passes(2, corrects=False), bounds=True)
FOR_SCORES = Effort(Accuracy(1e-6, 24.0, 33, 48), _BELOW_EP, Passes(5, corrects=True))
FOR_MEANS = FOR_SCORES._replace(for_means=True)


@attrs.frozen(eq=False)
class Quadratic:
    """Each component's log-likelihood to second order, in its law's coordinates and log scale.

    It is `slopes` (G, m) times those m numbers, plus half their form in `curvatures` (G, m, m).
    """

    slopes: Array
    curvatures: Array

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.slopes + other.slopes, self.curvatures + other.curvatures)

    def __mul__(self, factor: float) -> "Quadratic":
        return Quadratic(self.slopes * factor, self.curvatures * factor)

    def evaluate(
        self, laws: Sequence[MixingDistribution], components: Array, scale: Array
    ) -> tuple[Array, Array]:
        """As `Profile.evaluate`."""
        points = np.c_[
            np.reshape([coordinates(law) for law in laws], (len(laws), -1)), np.log(scale)
        ]
        slopes = self.slopes[components]
        bends = np.einsum("kij,kj->ki", self.curvatures[components], points)
        return np.vecdot(slopes + bends / 2, points), (slopes + bends)[:, -1]


@attrs.frozen(eq=False, slots=False)
class Laws:
    """The laws of G components, with what the integrals of all blocks need of them."""

    members: tuple[MixingDistribution, ...]

    @cached_property
    def kinds(self) -> list[Array]:
        """Masks (G,) of the components whose rules can be made together."""
        keys = [_kind(law) for law in self.members]
        return [np.array([own == key for own in keys]) for key in dict.fromkeys(keys)]

    @cached_property
    def supports(self) -> Array:
        """The ends of each law's support, shape (2, G)."""
        return np.array([law.support() for law in self.members], float).T

    @cached_property
    def typical_y(self) -> Array:
        """exp E[log Y], shape (G,)."""
        return np.exp(log_typical(self.members))

    @cached_property
    def centres(self) -> Array:
        """Each law's coordinates, and then 0 for the log of its scale, shape (G, m)."""
        return np.array([[*coordinates(law), 0.0] for law in self.members])

    @cached_property
    def nearby(self) -> list[tuple["Laws", float]]:
        """The laws and the log scale at each further point of a stencil around `centres`."""
        nearby = []
        for offset in newton.stencil(self.centres.shape[1])[1:]:
            points = (self.centres + offset)[:, :-1].tolist()
            moved = Laws(tuple(map(at_coordinates, self.members, points)))
            nearby.append((moved if offset[:-1].any() else self, float(offset[-1])))
        return nearby

    @cached_property
    def _runs(self) -> Array:
        """Where each run of one law begins, and then G. All the pilots of a stack have one."""
        return np.cumsum([0, *(len(list(run)) for _, run in groupby(self.members, id))])

    def logpdf(self, components: Array, y: Array) -> Array:
        """The log densities at y (N or 1, J), for `components` (N,) in increasing order."""
        result, ends = np.empty((components.size, y.shape[1])), components.searchsorted(self._runs)
        for g, start, stop in zip(self._runs.tolist(), ends, ends[1:], strict=False):
            if start < stop:
                result[start:stop] = self.members[g].logpdf(y if len(y) == 1 else y[start:stop])
        return result

    def atoms(self, components: Array) -> tuple[Array, Array]:
        """The atoms (N, J) of discrete laws that have equally many, and their log probabilities."""
        own, places = np.unique(components, return_inverse=True)
        members: Any = self.members
        atoms = np.array([members[g].atoms() for g in own], float)
        return atoms[places, 0], np.log(atoms[:, 1])[places]


def _kind(law: MixingDistribution) -> Any:
    if isinstance(law, DiscreteMixing):
        return np.size(law.atoms()[0])
    lower, upper = law.support()
    return lower == 0, upper == np.inf


class _Rule(NamedTuple):
    """The nodes y (N, J) of the integrals numbered `rows`, which belong to these `components`.

    A discrete law's nodes are its atoms. If a law's support has ends, the nodes are the images of
    `points` on the real line. Either kind moves with the law, and all other nodes stay.
    """

    rows: Array
    components: Array
    y: Array
    points: Array | None = None
    moves: bool = True

    def take(self, mask: Array) -> "_Rule":
        points = None if self.points is None else self.points[mask]
        return _Rule(self.rows[mask], self.components[mask], self.y[mask], points, self.moves)

    def under(self, laws: Laws, log_scale: float) -> tuple[Array, Array]:
        """y and the log of its mass, up to a constant, under other laws with Y times a scale."""
        scale = math.exp(log_scale)
        if not self.moves:
            return self.y, laws.logpdf(self.components, self.y / scale) - log_scale
        if self.points is None:
            y, log_masses = laws.atoms(self.components)
            return y * scale, log_masses
        t, log_slopes = to_interval(self.points, *np.log(laws.supports)[:, self.components, None])
        y = np.exp(t)
        return y * scale, laws.logpdf(self.components, y) + t + log_slopes


class CensoredIntegrals:
    """The N = G × B integrals of a block, one component after another.

    `delta` and `rho` (N,) are those of the rows' `dimension` exact cells. `posterior` and `moments`
    have the results.
    """

    def __init__(
        self, laws: Laws, delta: Array, rho: Array, dimension: int, events: Orthants, effort: Effort
    ) -> None:
        self.laws, self.delta, self.rho, self.dimension = laws, delta, rho, dimension
        self.events, self.effort, (N, k) = events, effort, events.offsets.shape
        self.components = np.arange(len(laws.members)).repeat(N // len(laws.members))
        # An integrand that is 0 everywhere gets no rule, and keeps these values.
        self.posterior = Posterior(np.full(N, _LEAST_LOG), np.ones(N), np.ones(N), np.zeros(N))
        self.moments = OrthantMoments(np.zeros((N, k)), np.zeros((N, k)), np.zeros((N, k, k)))
        self._shares: list[tuple[_Rule, Array]] = []
        with np.errstate(all="ignore"):
            for kind in laws.kinds:
                for rule, log_terms in self._rules(np.flatnonzero(kind[self.components])):
                    self._integrate(rule, log_terms)

    def _log_kernel(self, y: Array, rows: Array) -> Array:
        return log_kernel(y, self.delta[rows, None], self.rho[rows, None], self.dimension)

    def _rules(self, rows: Array) -> Iterator[tuple[_Rule, Array]]:
        """The rules for integrals under laws of one kind, and their log terms without P."""
        components, laws = self.components[rows], self.laws
        if isinstance(laws.members[components[0]], DiscreteMixing):
            y, log_masses = laws.atoms(components)
            yield _Rule(rows, components, y), log_masses + self._log_kernel(y, rows)
            return

        def log_f(y: Array, own: Array) -> Array:
            return laws.logpdf(components[own], y) + self._log_kernel(y, rows[own])

        def log_guide(y: Array, own: Array) -> Array:
            log_p = self._rough_log_probability(y, rows[own])
            return log_p + np.log1p(y) if self.effort.for_means else log_p

        lower, upper = laws.supports[:, components]
        has_ends = bool(lower[0] > 0 or upper[0] < np.inf)
        ends: tuple[Any, Any] = (lower, upper) if has_ends else (0.0, np.inf)
        accuracy = self.effort.one if self.events.offsets.shape[1] == 1 else self.effort.several
        for found in trapezoids(log_f, rows.size, *ends, accuracy, log_guide=log_guide):
            own, points = found.rows, found.points if has_ends else None
            rule = _Rule(rows[own], components[own], np.exp(found.log_y), points, has_ends)
            yield rule, found.log_terms + found.log_step[:, None]

    @cached_property
    def _half_spaces(self) -> tuple[Array, Array]:
        return self.events.half_spaces(self.laws.typical_y[self.components, None])

    def _rough_log_probability(self, y: Array, rows: Array) -> Array:
        """The factor of the censored cells, as far as placing the nodes needs it."""
        if not self.effort.bounds:
            return self.events.take(rows).log_probabilities(y, Passes(1, corrects=False))
        (offsets, drifts), root = self._half_spaces, np.sqrt(y / 2)
        z = np.maximum(offsets[rows, None] / 2 * (1 / root) - drifts[rows, None] * root, 0)
        return -z * z

    def _integrate(self, rule: _Rule, log_terms: Array) -> None:
        events, y = self.events.take(rule.rows), rule.y
        log_p, moments = events.integrate(y, log_terms, self.effort.passes)
        log_evidence, shares = _normalized(log_terms + log_p)
        means = (np.vecdot(shares, values) for values in (y, 1 / y, np.log(y)))
        results = log_evidence, *means, *moments
        for whole, own in zip((*self.posterior, *self.moments), results, strict=True):
            whole[rule.rows] = own
        self._shares.append((rule, shares))

    def expansion(self, weights: Array) -> Quadratic:
        """The sum of the integrals' logs with these weights (N,), around the present laws."""
        centres, nearby = self.laws.centres, self.laws.nearby
        (G, m), counts = centres.shape, weights > _NEGLIGIBLE * weights.max()
        gains = np.zeros((G, 1 + len(nearby)))
        for whole, all_shares in self._shares:
            if not (mask := counts[whole.rows]).any():
                continue
            rule, shares = whole.take(mask), all_shares[mask]
            with np.errstate(all="ignore"):
                present = self._varying_log_terms(rule, self.laws, 0.0)
                for k, trial in enumerate(nearby, start=1):
                    # A term that is 0 gives NaN here, and has no share.
                    log_ratios = np.fmin(self._varying_log_terms(rule, *trial) - present, 100)
                    changes = np.log(np.vecdot(shares, np.exp(log_ratios)))
                    gains[:, k] += np.bincount(rule.components, weights[rule.rows] * changes, G)
        curvatures = newton.hessian(gains, m)
        at_zero = newton.gradient(gains, m) - np.einsum("gij,gj->gi", curvatures, centres)
        return Quadratic(at_zero, curvatures)

    def _varying_log_terms(self, rule: _Rule, laws: Laws, log_scale: float) -> Array:
        """The logs of a rule's terms under other laws, but for what is the same under all."""
        y, log_masses = rule.under(laws, log_scale)
        if not rule.moves:
            return log_masses
        log_p = self.events.take(rule.rows).log_probabilities(y, self.effort.passes)
        return log_masses + self._log_kernel(y, rule.rows) + log_p


def _normalized(log_terms: Array) -> tuple[Array, Array]:
    """The log of each row's sum (N,), and the terms' shares of it (N, J)."""
    log_terms = np.fmax(log_terms, _LEAST_LOG)
    peak = np.take_along_axis(log_terms, log_terms.argmax(axis=1)[:, None], 1)  # faster than max
    terms = np.exp(np.maximum(log_terms - peak, -700))
    total = terms @ np.ones((terms.shape[1], 1))
    return (peak + np.log(total))[:, 0], terms / total
