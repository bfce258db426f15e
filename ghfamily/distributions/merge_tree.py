"""Merging the components of a mixture into clusters. docs/algorithm.md explains the rule."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block, Rows
from ghfamily.distributions.base import parameters_of
from ghfamily.distributions.mixture import MixtureDistribution, mixture_of
from ghfamily.parts.base import ColumnPart

DRAWS = 200  # from each component, which gives separations up to 4 a standard error of 5%
# A separation that counts for half of an infinite one: that of two normals 5 deviations apart.
HALF_SEPARATION = 3.0
# Beyond this many rows, sizes count in units that grow as sqrt(n), and are at least this share of
# n. The logarithm of a plain count would flatten, and clumps in the tails would outrank the groups.
PLAIN_COUNT_ROWS, LEAST_UNIT = 1000, 2e-4
# The separations between pieces of a group rise by smaller factors than JUMP. They end within
# PIECES_END: low for a compact group, high for a thin curve. Without a jump, take USUAL_END.
JUMP, PIECES_END, USUAL_END = 1.5, (2.0, 4.5), 3.5
# Times log n, the most rows in a speck. Chance alone leaves gaps and clumps of about log n rows.
SPECK_ROWS = 2.0
# Groups that touch leave no jump. A merge still joins two if the smaller one's rows, times the
# separation beyond TOUCHING, reach TOUCHING_ROWS.
TOUCHING, TOUCHING_ROWS = 1.2, 20.0
TOUCHING_ROWS_PER_ENTRY = 1 / 8  # of a matrix, whose errors alone set small clusters apart
CURVE_COLUMNS = (
    2  # in so few, groups are often thin curves, which that rule or smoothing would spoil
)
_LARGEST_LOG = 1e150  # stands for a pole or a zero of a density, so that differences are defined


class Merge(NamedTuple):
    """The cluster `absorbed` joins `into`. A cluster goes by the one component that never left."""

    absorbed: int
    into: int
    separation: float


def prominence(separation: Array, size: Array, n_rows: float) -> Array:
    """How much a cluster stands out. Separation saturates, so no distance makes up for size."""
    unit = max(1, np.sqrt(n_rows / PLAIN_COUNT_ROWS), LEAST_UNIT * n_rows)
    return (separation / (separation + HALF_SEPARATION)) ** 2 * np.log1p(size / unit)


@attrs.frozen(eq=False)
class MergeTree:
    """The G - 1 merges, in order, of components with `sizes` (G,) rows, in `dimension` columns."""

    sizes: Array
    merges: tuple[Merge, ...]
    dimension: int

    @classmethod
    def of(
        cls, mixture: MixtureDistribution, n_rows: float, others: Sequence[ColumnPart] = ()
    ) -> "MergeTree":
        """Let the least prominent cluster join its nearest neighbour, until one is left.

        `others` are the components' models of any columns that are not continuous.
        """
        clusters, merges = _Clusters(mixture, others), []
        for absorbed, into in _agglomerate(_Clusters(_smoothed(mixture), others), n_rows):
            merges.append(Merge(absorbed, into, float(clusters.separations(absorbed)[into])))
            clusters.merge(absorbed, into)
        dimension = mixture.dimension + sum(part.n_columns for part in others)
        return cls(mixture.weights * n_rows, tuple(merges), dimension)

    @property
    def separations(self) -> Array:
        """The separation between the two clusters of each merge, shape (G - 1,)."""
        return np.array([merge.separation for merge in self.merges])

    @property
    def merged_sizes(self) -> Array:
        """The rows in the absorbed and in the other cluster of each merge, shape (G - 1, 2)."""
        sizes, pairs = self.sizes.copy(), np.empty((len(self.merges), 2))
        for pair, (absorbed, into, _) in zip(pairs, self.merges, strict=True):
            pair[:] = sizes[absorbed], sizes[into]
            sizes[into] = pair.sum()
        return pairs

    @property
    def prominences(self) -> Array:
        """The prominence of the absorbed cluster of each merge, shape (G - 1,)."""
        return prominence(self.separations, self.merged_sizes[:, 0], self.sizes.sum())

    def cut(self, n_clusters: int) -> Array:
        """Each component's cluster, shape (G,), numbered in the order of their first components."""
        owners = np.arange(self.sizes.size)
        for absorbed, into, _ in reversed(self.merges[: self.sizes.size - n_clusters]):
            owners[absorbed] = owners[into]
        _, first, inverse = np.unique(owners, return_index=True, return_inverse=True)
        return np.unique(first[inverse], return_inverse=True)[1]

    def bridges_gap(self) -> Array:
        """Whether each merge joins two groups, not two pieces of one or a speck, shape (G - 1,)."""
        smaller = self.merged_sizes.min(axis=1)
        sizable = smaller > SPECK_ROWS * np.log(self.sizes.sum())
        ranked = np.sort(self.separations[sizable])
        lower, upper = ranked[:-1], ranked[1:]
        jumps = (upper > JUMP * lower) & (upper > PIECES_END[0]) & (lower < PIECES_END[1])
        apart = self.separations > (lower[jumps][0] if jumps.any() else USUAL_END)
        enough = max(TOUCHING_ROWS, TOUCHING_ROWS_PER_ENTRY * self.dimension**2)
        touch = (self.dimension > CURVE_COLUMNS) & (
            smaller * (self.separations - TOUCHING) > enough
        )
        return sizable & (apart | touch)

    def best_level(self) -> int:
        """The number of clusters that leaves most gaps open and fewest groups in pieces."""
        agreement = np.cumsum([0, *np.where(self.bridges_gap()[::-1], 1, -1)])
        return int(np.flatnonzero(agreement == agreement.max())[-1]) + 1


def _smoothed(mixture: MixtureDistribution) -> MixtureDistribution:
    """Return the mixture with the same variances added to every component.

    They are each column's variance given the others, averaged over the components.

    A tight cluster and its own diffuse tail hardly overlap, though their centres differ by no more
    than the tail's width. Smoothed, they do.
    """
    if mixture.dimension <= CURVE_COLUMNS:
        return mixture
    model = parameters_of(mixture)
    typical = np.exp(model.log_typical_y)[:, None]
    variances = typical / model.scales.precision_diagonals
    scales = model.scales.widened(model.weights @ variances / typical)
    return mixture_of(attrs.evolve(model, scales=scales), mixture.columns)


class _Clusters:
    """Unions of components, with each one's log density at draws from every component."""

    def __init__(self, mixture: MixtureDistribution, others: Sequence[ColumnPart] = ()) -> None:
        G, rng = mixture.weights.size, np.random.default_rng(0)  # one mixture has one tree
        draws = np.array([component.rvs(DRAWS, rng) for component in mixture.components])
        log_densities = np.zeros((G, G, DRAWS))
        if mixture.dimension:
            log_densities += [component.logpdf(draws) for component in mixture.components]
        rows = Rows(np.concatenate(draws), labels=np.arange(G).repeat(DRAWS))
        for part in others:
            block = Block(
                rows.values.T, np.arange(len(rows)), auxiliary=part.draw(rows, rng).auxiliary
            )
            log_densities += part.log_density(block).reshape(G, G, DRAWS)
        self.log_densities = log_densities.clip(-_LARGEST_LOG, _LARGEST_LOG)  # (G, G, DRAWS)
        self.component_weights, self.weights = mixture.weights, mixture.weights.copy()
        self.owners = np.arange(G)

    def merge(self, absorbed: int, into: int) -> None:
        pair = [absorbed, into]
        shares = self.weights[pair] / self.weights[pair].sum()
        terms = np.log(shares)[:, None, None] + self.log_densities[pair]
        self.log_densities[into] = np.logaddexp(*terms)
        self.weights[into] += self.weights[absorbed]
        self.owners[self.owners == absorbed] = into

    def separations(self, cluster: int) -> Array:
        """The Bhattacharyya distance -log ∫ sqrt(f g) to each other cluster, else inf; shape (G,).

        The integral is E_f[h] + E_g[h] with h = sqrt(f g) / (f + g), which is bounded.
        """
        everyone = np.arange(self.owners.size)
        inside = self.owners == cluster
        others = np.unique(self.owners[~inside])
        log_shares = np.log(self.component_weights / self.weights[self.owners])
        own = self.log_densities[cluster]
        at_own_draws = _log_mean_h(own[inside] - self.log_densities[np.ix_(others, inside)])
        at_their_draws = _log_mean_h(own - self.log_densities[self.owners, everyone])
        log_overlaps = np.full(everyone.size, -np.inf)
        log_overlaps[others] = np.logaddexp.reduce(at_own_draws + log_shares[inside], axis=1)
        np.logaddexp.at(log_overlaps, self.owners[~inside], (at_their_draws + log_shares)[~inside])
        return np.maximum(-log_overlaps, 0)


def _log_mean_h(log_ratios: Array) -> Array:
    """Return the log of the mean of h = sqrt(f g) / (f + g) over the last axis.

    It is computed from log f - log g, without underflow.
    """
    halves = np.abs(log_ratios) / 2
    least = halves.min(axis=-1)
    scaled = np.exp(least[..., None] - halves) / (1 + np.exp(-2 * halves))
    return np.log(scaled.mean(axis=-1)) - least


def _agglomerate(clusters: _Clusters, n_rows: float) -> Iterator[tuple[int, int]]:
    remaining = list(range(clusters.owners.size))
    separations = np.array([clusters.separations(g) for g in remaining])
    while len(remaining) > 1:
        nearest = separations[remaining].min(axis=1)
        sizes = n_rows * clusters.weights[remaining]
        absorbed = remaining.pop(prominence(nearest, sizes, n_rows).argmin())
        into = int(separations[absorbed].argmin())
        yield absorbed, into
        clusters.merge(absorbed, into)
        separations[:, absorbed] = np.inf
        separations[into] = separations[:, into] = clusters.separations(into)
