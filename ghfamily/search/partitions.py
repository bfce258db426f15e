"""Partitions to start from, and the sample of the data that they are made on."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import cycle, islice, repeat

import attrs
import numpy as np
from scipy.cluster import hierarchy
from scipy.cluster.vq import vq
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.utils.extmath import randomized_svd

from ghfamily.common import Array
from ghfamily.data.rows import UNLABELLED, Rows, covariates_among, permitted
from ghfamily.data.summary import DataSummary
from ghfamily.parts.composition import NO_PARTS, Parts
from ghfamily.search import settings
from ghfamily.search.cuts import Cut, find_cuts

# Whether the further views of a mixed table see its continuous columns, and its others. With the
# first view they are four, so that each meets each of the three methods.
_BALANCES = ((True, False), (True, True), (False, True))


def k_means(points: Array, weights: Array, k: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Labels and centres of weighted k-means, from greedy k-means++.

    scikit-learn's spends milliseconds on checks, which for a pool of starts on a few hundred rows
    is more than the arithmetic; SciPy's takes no weights.
    """
    nearest, centres = np.ones(len(points)), np.empty((k, points.shape[1]))
    for j in range(k):
        chances = np.cumsum(weights * nearest + 1e-300)
        trials = points[chances.searchsorted(chances[-1] * rng.random(3 if j else 1))]
        distances = np.minimum(cdist(trials, points, "sqeuclidean"), nearest if j else np.inf)
        best = (distances @ weights).argmin()
        centres[j], nearest = trials[best], distances[best]
    labels = closest(points, centres)
    for _ in range(settings.LLOYD_STEPS):
        members = (labels == np.arange(k)[:, None]) * weights
        mass = members.sum(axis=1, keepdims=True)
        np.divide(members @ points, mass, out=centres, where=mass > 0)
        before, labels = labels, closest(points, centres)
        if (labels == before).all():
            break
    return labels, centres


def closest(points: Array, centres: Array) -> Array:
    """The index of each point's nearest centre."""
    return vq(points, centres, check_finite=False)[0].astype(np.intp)


def subsample(summary: DataSummary, size: int, rng: np.random.Generator) -> Rows:
    """About `size` rows, drawn with chances in proportion to their weights."""
    rows = summary.sample if summary.is_exhaustive else summary.draw(4 * size, rng)
    weights = rows.weights_or_ones()
    chance = np.minimum(size * weights / weights.sum(), 1)
    (chosen,) = np.nonzero(rng.random(len(rows)) < chance)
    weights = weights[chosen] / chance[chosen]
    return attrs.evolve(rows[chosen], weights=weights * (summary.unit / weights.mean()))


@attrs.frozen(eq=False)
class Partitioner:
    """Makes partitions of `rows` by each method. Missing cells count as the column's centre."""

    rows: Rows
    summary: DataSummary
    most_columns: float = np.inf  # wider rows are replaced by so many principal components
    parts: Parts = NO_PARTS  # at their initial values
    balance: tuple[bool, bool] = (True, True)  # as in `_BALANCES`

    @cached_property
    def weights(self) -> Array:
        return self.rows.weights_or_ones()

    @cached_property
    def views(self) -> "list[Partitioner]":
        """This partitioner, and others in which groups may show that it hides.

        They have another location, or see only the continuous columns, or only the others.
        """
        others = self.parts.location.views()[1:]
        views = [self, *(attrs.evolve(self, parts=self.parts.replacing(one)) for one in others)]
        if self._features.size and self._continuous.size:
            views += [attrs.evolve(self, balance=balance) for balance in _BALANCES]
        return views

    @cached_property
    def standardized(self) -> Array:
        """The rows with all their columns on about the same scale."""
        return self._with_features(self._continuous)

    def _with_features(self, continuous: Array) -> Array:
        if not self._features.size:
            return continuous
        blocks = zip(self.balance, (continuous, self._features), strict=True)
        return np.hstack([block for is_seen, block in blocks if is_seen])

    @cached_property
    def _features(self) -> Array:
        """The coordinates of the columns that are not continuous, shape (n, d)."""
        each = (part.features(self.rows) for part in self.parts.columns)
        return np.hstack([np.empty((len(self.rows), 0)), *each])

    @cached_property
    def _continuous(self) -> Array:
        """The rows at unit variance, less what one regression on any covariates explains."""
        values = self.rows.values - self.parts.location.shifts(self.rows.auxiliary)[0].T
        points = np.nan_to_num(self.summary.standardize(values))
        points -= np.average(points, axis=0, weights=self.weights)
        spread = np.sqrt(np.average(points**2, axis=0, weights=self.weights))
        points /= np.where(spread > 1e-12, spread, 1)
        if points.shape[1] > self.most_columns:
            return principal_components(points, self.weights, int(self.most_columns))
        return points

    @cached_property
    def whitened(self) -> Array:
        """Without correlations, so that one dominant direction, such as size, hides no groups.

        Covariates count here too, since a group may occupy only a part of their range.
        """
        points = np.hstack([self._continuous, *covariates_among(self.rows.auxiliary)])
        return self._with_features(whiten(points, self.weights) if points.size else points)

    @cached_property
    def compressed(self) -> Array:
        """With the tails drawn in by arcsinh, so that they take no clusters from the middle."""
        points = self._continuous - np.median(self._continuous, axis=0)
        points = np.arcsinh(points / (np.median(np.abs(points), axis=0) + 0.05))
        return self._with_features(points / (points.std(axis=0) + 1e-9))

    def by_compressed_k_means(self, k: int, rng: np.random.Generator) -> Array:
        return k_means(self.compressed, self.weights, k, rng)[0]

    def by_k_means(self, k: int, rng: np.random.Generator) -> Array:
        return k_means(self.standardized, self.weights, k, rng)[0]

    def by_whitened_k_means(self, k: int, rng: np.random.Generator) -> Array:
        return k_means(self.whitened, self.weights, k, rng)[0]

    def by_ward(self, k: int, rng: np.random.Generator) -> Array:
        points, n = self.standardized, len(self.rows)
        few = np.arange(n)
        if n > max(settings.WARD_ROWS, k):
            few = rng.choice(n, max(settings.WARD_ROWS, k), replace=False)
        labels = hierarchy.fcluster(hierarchy.ward(points[few]), k, "maxclust") - 1
        return labels if few.size == n else labels[closest(points, points[few])]

    def by_random_centres(self, k: int, rng: np.random.Generator) -> Array:
        points = self.whitened if rng.random() < 0.5 else self.standardized
        chances = self.weights / self.weights.sum()
        return closest(points, points[rng.choice(len(points), k, replace=False, p=chances)])

    def cuts(self, labels: Array) -> list[Cut]:
        """The ways to cut a cluster in two, the most promising first."""
        return find_cuts(self.standardized, self.weights, labels)

    def split(self, labels: Array, cut: Cut, new: int) -> Array:
        """The labels, with one side of a cut cluster called `new`."""
        return np.where((labels == cut.cluster) & cut.is_beyond(self.standardized), new, labels)

    def by_classes(self, allowed: Array, rng: np.random.Generator) -> Array:
        """Split each class's labelled rows among its components; the others stay unlabelled."""
        assert self.rows.labels is not None
        labels = np.full(len(self.rows), UNLABELLED)
        for known, mask in enumerate(allowed):
            members, own = np.flatnonzero(self.rows.labels == known), np.flatnonzero(mask)
            k = min(own.size, members.size)
            points, weights = self.standardized[members], self.weights[members]
            labels[members] = own[k_means(points, weights, k, rng)[0] if k > 1 else 0]
        return labels

    def reconcile(self, labels: Array, allowed: Array, rng: np.random.Generator) -> Array:
        """Rename clusters to agree best with the known classes, then move the rows that do not."""
        assert self.rows.labels is not None
        options, is_clustered = permitted(allowed, self.rows.labels), labels != UNLABELLED
        agreement = np.zeros((allowed.shape[1],) * 2)
        np.add.at(agreement, labels, options * (self.weights * is_clustered)[:, None])
        labels = linear_sum_assignment(agreement, maximize=True)[1][labels]
        fits = options[np.arange(len(labels)), labels]
        labels = np.where(fits, labels, self.by_classes(allowed, rng))
        return np.where(is_clustered, labels, UNLABELLED)


def principal_components(points: Array, weights: Array, count: int) -> Array:
    """The first scores of centred points."""
    weighted, count = points * np.sqrt(weights)[:, None], min(count, *points.shape)
    return points @ randomized_svd(weighted, count, n_iter=3, random_state=0)[2].T


def whiten(points: Array, weights: Array) -> Array:
    """Principal components at unit variance; the slightest ones are not blown up."""
    centred = points - np.average(points, axis=0, weights=weights)
    variances, axes = np.linalg.eigh((centred.T * weights) @ centred / weights.sum())
    return centred @ axes / np.sqrt(variances.clip(0) + 1e-4 * variances[-1] + 1e-300)


METHODS: dict[str, Callable[[Partitioner, int, np.random.Generator], Array]] = {
    "kmeans": Partitioner.by_k_means,
    "whitened-kmeans": Partitioner.by_whitened_k_means,
    "ward": Partitioner.by_ward,
    "random": Partitioner.by_random_centres,
}


# The methods that "auto" takes in turn.
_AUTOMATIC = (
    Partitioner.by_compressed_k_means,
    Partitioner.by_whitened_k_means,
    Partitioner.by_random_centres,
)


def partitions(
    make: Partitioner, k: int, method: str, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """So many partitions into k clusters, by one of `METHODS`, or for "auto" by several in turn."""
    methods = cycle(_AUTOMATIC) if method == "auto" else repeat(METHODS[method])
    turns = islice(zip(methods, cycle(make.views), strict=False), count)
    return (function(view, k, rng) for function, view in turns)


def distinct(candidates: Iterable[Array]) -> list[Array]:
    """One of all the partitions that are the same under some renaming."""
    kept = {}
    for labels in candidates:
        _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        kept[first[inverse].tobytes()] = labels
    return list(kept.values())
