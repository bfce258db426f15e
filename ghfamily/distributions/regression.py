"""The distribution of some columns given the others, for many rows at once.

Given a row, each component is again a normal variance-mean distribution. Its location is linear in
the row, its scale and skewness are the same for all rows, and its law depends on δ alone.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import attrs
import numpy as np
from scipy import special

from ghfamily.common import Array
from ghfamily.covariance.scales import Scales
from ghfamily.data.rows import Block, block_rows, even_slices
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.lookup import posteriors
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import tails
from ghfamily.mixing.base import MixingDistribution, log_kernel
from ghfamily.special.surface import Surface

_TOLERANCE = 1e-8  # on the last terms kept, in the log of a probability
_NEGLIGIBLE = 1e-12  # a component's weight, as a share of the probability sought
_FARTHEST = 1e300  # δ, beyond which it is about to overflow
_LARGEST_EXPONENT = 1e12  # rounding in a larger one would show in a probability
_PROPOSALS = 1024  # at once, at least: a call of a sampler costs as much as many draws


@attrs.frozen(eq=False, slots=False)
class Conditionals:
    """The mixtures of r free columns, given k known cells in each of n rows."""

    weights: Array  # (G, n)
    locations: Array  # (G, n, r)
    scales: Scales
    skewness: Array  # (G, r)
    laws: tuple[MixingDistribution, ...]  # before the rows are seen
    delta: Array  # of the known cells, (G, n)
    rho: Array  # (G,)
    n_known: int
    numbers: Array  # what errors call the rows, (n,)

    def of_row(self, i: int) -> Parameters:
        """One row's mixture."""
        rows = zip(self.laws, self.delta[:, i].tolist(), self.rho.tolist(), strict=True)
        laws = tuple(law.given_row(delta, rho, self.n_known) for law, delta, rho in rows)
        return Parameters(
            self.weights[:, i], self.locations[:, i], self.scales, self.skewness, laws
        )

    def means(self) -> Array:
        """Return each row's conditional mean, shape (n, r)."""
        result = np.einsum("gn,gnr->nr", self.weights, self.locations)
        for g, law in enumerate(self.laws):
            is_skewed = self.skewness[g].any()
            # Unless ρ damps it, the tail of Y given a row is that of Y times y^(-k/2).
            order = (1 if is_skewed else 0.5) - self.n_known / 2
            if order > 0 and not self.rho[g] and law.moment(order) == np.inf:
                raise ValueError(
                    f"the conditional mean does not exist: the tail of component {g}, {law!r}, is "
                    "too heavy. conditional_ppf gives the median"
                )
            if is_skewed:
                mean_y = law.posterior(self.delta[g], self.rho[g], self.n_known).mean
                result += np.outer(self.weights[g] * mean_y, self.skewness[g])
        return result

    def quantiles(self, q: Array) -> Array:
        """Return the quantiles of each free column by itself, shape (len(q), n, r)."""
        columns = range(self.skewness.shape[1])
        return np.stack([self._quantiles(j, q) for j in columns], axis=-1)

    def _quantiles(self, j: int, q: Array) -> Array:
        n, spreads = self.weights.shape[1], np.sqrt(self.scales.diagonals[:, j])
        slants = self.skewness[:, j] / spreads
        tables = {
            (g, side): _Tail(law, self.rho[g], self.n_known, side * slants[g])
            for g, law in enumerate(self.laws)
            for side in (1, -1)
        }
        least = _NEGLIGIBLE * np.minimum(q, 1 - q).min(initial=1, where=(q > 0) & (q < 1))

        def log_tail(x: Array, problems: Array, side: int) -> Array:
            rows, terms = problems % n, np.full((len(self.laws), x.size), -np.inf)
            for g, weights in enumerate(self.weights[:, rows]):
                (own,) = np.nonzero(weights > least)
                gap = side * (x[own] - self.locations[g, rows[own], j]) / spreads[g]
                terms[g, own] = np.log(weights[own]) + tables[g, side](
                    self.delta[g, rows[own]], gap
                )
            return np.logaddexp.reduce(terms)

        # The search starts from each row's likeliest component, at its typical Y.
        top = self.weights.argmax(axis=0)
        y = np.exp(self._evidence_and_log_y[1][top, np.arange(n)])
        centre = self.locations[top, np.arange(n), j] + y * self.skewness[top, j]
        centre, spread = np.tile([centre, np.sqrt(y) * spreads[top]], q.size)
        return tails.invert(log_tail, centre, spread, q.repeat(n), 1).reshape(q.size, n)

    @cached_property
    def _evidence_and_log_y(self) -> tuple[Array, Array]:
        """log E[Y^(-k/2) exp(-(δ/Y + ρY)/2)], and E[log Y] given the row; each (G, n)."""
        posterior = posteriors(self.laws, self.delta, self.rho[:, None], self.n_known)
        evidence = posterior.log_evidence - np.sqrt(self.delta) * np.sqrt(self.rho[:, None])
        _refuse_far((self.weights > 0) & (evidence < -_LARGEST_EXPONENT), self.numbers)
        return evidence, posterior.log_mean

    def draws(self, size: int, rng: np.random.Generator) -> Array:
        """Draw from each row's conditional distribution, shape (size, n, r)."""
        _, n, r = self.locations.shape
        labels = (rng.random((size, 1, n)) > self.weights.cumsum(axis=0)[:-1]).sum(axis=1)
        result, (evidence, _) = rng.standard_normal((size, n, r)), self._evidence_and_log_y
        for g, law in enumerate(self.laws):
            own = labels == g
            _, rows = np.nonzero(own)
            given = partial(law.given_row, rho=float(self.rho[g]), dimension=self.n_known)
            y = _draw_y(given, self.delta[g, rows], evidence[g, rows], rng)[:, None]
            normal = np.sqrt(y) * self.scales.colour(g, result[own])
            result[own] = self.locations[g, rows] + y * self.skewness[g] + normal
        return result


def condition(
    model: Parameters, known: Array, rest: Array, points: Array, numbers: Array
) -> Conditionals:
    """Return the conditionals given complete `points` (n, k) in the `known` columns.

    `numbers` are what errors call the rows.
    """
    G, n = len(model.laws), len(points)
    locations, skewness = model.locations[:, None, rest], model.skewness[:, rest]
    if not known.size:
        weights, scales = model.weights[:, None].repeat(n, axis=1), model.scales.marginal(rest)
        nothing = np.zeros((G, n)), np.zeros(G), 0, numbers
        return Conditionals(
            weights, locations.repeat(n, axis=1), scales, skewness, model.laws, *nothing
        )
    seen = model.marginal(known)
    with np.errstate(over="ignore"):
        delta = seen.distances(points)
    _refuse_far(~(delta < _FARTHEST), numbers)
    log_density, weights = rowwise.memberships(Evaluator(seen), Block(points.T, numbers))
    if (on_pole := log_density == np.inf).any():
        raise ValueError(
            f"values lie on a pole of the density in row {numbers[on_pole.argmax()]}, where no "
            "conditional exists"
        )
    offsets = np.concatenate([points - seen.locations[:, None], seen.skewness[:, None]], axis=1)
    scales, explained = model.scales.conditional(known, rest, offsets)
    return Conditionals(
        weights=weights,
        locations=locations + explained[:, :-1],
        scales=scales,
        skewness=skewness - explained[:, -1],
        laws=model.laws,
        delta=delta,
        rho=seen.rho,
        n_known=known.size,
        numbers=numbers,
    )


def _refuse_far(is_far: Array, numbers: Array) -> None:
    if is_far.any():
        row = numbers[is_far.any(axis=0).argmax()]
        raise ValueError(f"values lie too far from the model in row {row} to be conditioned on")


def in_batches(
    model: Parameters, known: Array, rest: Array, points: Array
) -> Iterator[tuple[Array, Conditionals]]:
    """Row numbers and their conditionals, for batches of rows that lack the same cells."""
    absent = np.isnan(points)
    order = np.lexsort(np.packbits(absent, axis=1).T)
    changes = (absent[order[1:]] != absent[order[:-1]]).any(axis=1)
    for members in np.split(order, np.flatnonzero(changes) + 1):
        for part in even_slices(members.size, 4 * block_rows(*model.locations.shape)):
            rows, seen = members[part], ~absent[members[0]]
            yield rows, condition(model, known[seen], rest, points[rows][:, seen], rows)


class _Tail:
    """This computes the log of a conditional tail probability, from a table where it can.

    That is log P(slant Y + sqrt(Y) Z ≤ gap) for a standard normal Z, and Y given a row at δ.
    """

    def __init__(self, law: MixingDistribution, rho: float, n_known: int, slant: float) -> None:
        self.law, self.rho, self.n_known, self.slant = law, rho, n_known, slant
        self.table = Surface(self._at_coordinates, _TOLERANCE)

    def __call__(self, delta: Array, gap: Array) -> Array:
        with np.errstate(all="ignore"):
            # A pole of the density lies at gap² = -δ, which these coordinates keep at a distance.
            log_tail = self.table(np.log(delta), np.arcsinh(gap / np.sqrt(delta)))
            if (rest := np.isnan(log_tail)).any():
                log_tail[rest] = self._by_quadrature(delta[rest], gap[rest])
        return log_tail

    def _at_coordinates(self, s: Array, t: Array) -> Array:
        return self._by_quadrature(np.exp(s), np.exp(s / 2) * np.sinh(t))

    def _by_quadrature(self, delta: Array, gap: Array) -> Array:
        def log_f(y: Array, rows: Array) -> Array:
            z = (gap[rows, None] - self.slant * y) / np.sqrt(y)
            return special.log_ndtr(z) + log_kernel(y, delta[rows, None], self.rho, self.n_known)

        joint = self.law.log_expectation(log_f, gap.size, tails.bend(gap, self.slant))
        return joint - self.law.posterior(delta, self.rho, self.n_known).log_evidence


def _draw_y(
    given: Callable[[float], MixingDistribution],
    delta: Array,
    evidence: Array,
    rng: np.random.Generator,
) -> Array:
    """One draw of Y given each δ, by rejection.

    A draw given δ₀ ≤ δ is kept with probability exp(-(δ - δ₀)/2y). The mean of that is the ratio
    of the two evidences, so rows whose evidences are within a factor of e share one δ₀.
    """
    levels, result = np.floor(evidence), np.empty(delta.size)
    for level in np.unique(levels):
        (todo,) = np.nonzero(levels == level)
        nearest = float(delta[todo].min())
        proposal = given(nearest)
        while todo.size:
            tries = -(-_PROPOSALS // todo.size)
            y = np.reshape(proposal.rvs(todo.size * tries, rng), (todo.size, tries))
            kept = 2 * y * rng.standard_exponential(y.shape) >= delta[todo, None] - nearest
            result[todo] = y[np.arange(todo.size), kept.argmax(axis=1)]
            todo = todo[~kept.any(axis=1)]
    return result
