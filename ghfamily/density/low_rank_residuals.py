"""Residuals under Σ = ΛΛ' + Ψ, in O(pq) a row.

A residual r has the factor scores f = M⁻¹Λ'Ψ⁻¹r and the remainder e = r - Λf, and then
r'Σ⁻¹s = e_r'Ψ⁻¹e_s + f_r'f_s. For an incomplete row the same holds on its observed columns, and
given Y its missing residuals are normal, with the mean Λf_r + Y(α - Λf_α) and the covariance
Y(Ψ + ΛM⁻¹Λ').
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ghfamily.common import Array
from ghfamily.covariance.dense import apply
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.rows import Block
from ghfamily.density.parameters import Parameters
from ghfamily.density.residuals import Completion, Moments, Residuals

_CACHED_CELLS = 50_000  # of residuals, which are passed over several times
_NEGLIGIBLE = 1e-12  # of a component's weight: a row that its sums can do without
_CANCELLATION = 1e5  # of the terms over δ, above which their sum would be wrong by over 1e-11


class CompleteResiduals(Residuals):
    """The residuals of complete rows. They are not kept, but computed again for the sums."""

    def __init__(self, model: Parameters, scales: LowRank, block: Block) -> None:
        self.model, self.scales, self.rows = model, scales, block.values.T
        self.rho, self.log_determinants = model.rho[:, None], scales.log_determinants[:, None]
        explained = apply(scales.loadings, apply(scales.scoring.mT, model.skewness))
        slope = (model.skewness - explained) * (1 / scales.noise_variances)  # Σ⁻¹α
        self.distance, self._linear = np.empty((2, len(model.laws), len(self.rows)))
        for g, is_pending in enumerate(self._measure_together(slope)):
            if is_pending.any():
                residuals = self._residuals(g, is_pending)
                self.distance[g, is_pending] = self._distances(g, residuals)
                self._linear[g, is_pending] = residuals @ slope[g]

    def _residuals(self, g: int, index: Array | slice) -> Array:
        """Some rows less the location of component g, shape (rows, p)."""
        return self.rows[index] - self.model.locations[g]

    def _measure_together(self, slope: Array) -> Array:
        """Fill in δ and the linear term. Returns the mask (G, B) of those that lost their digits.

        δ = r'Ψ⁻¹r - f'Mf. With the squares multiplied out, two products serve all components.
        """
        model, scales = self.model, self.scales
        (G, p, q), precisions = scales.loadings.shape, 1 / scales.noise_variances
        centre = model.weights @ model.locations
        offsets = model.locations - centre
        onto = [
            scales.power(0.5) @ scales.scoring.mT,
            slope[:, None],
            (offsets * precisions)[:, None],
        ]
        directions = np.concatenate(onto, axis=1)
        shifts = apply(directions, offsets)[:, :, None]
        sizes = np.empty_like(self.distance)
        for part in self._parts(len(self.rows)):
            rows = self.rows[part] - centre
            products = (directions.reshape(-1, p) @ rows.T).reshape(G, q + 2, -1)
            products -= shifts
            sizes[:, part] = precisions @ np.square(rows, out=rows).T + shifts[:, -1]
            explained = np.einsum("gqb,gqb->gb", products[:, :q], products[:, :q])
            with np.errstate(invalid="ignore"):
                self.distance[:, part] = (
                    sizes[:, part] - 2 * (products[:, -1] + shifts[:, -1]) - explained
                )
            self._linear[:, part] = products[:, q]
        return ~(sizes < _CANCELLATION * self.distance)

    def _parts(self, n: int) -> Iterator[slice]:
        size = max(_CACHED_CELLS // self.rows.shape[1], 64)
        return (slice(first, first + size) for first in range(0, n, size))

    def _distances(self, g: int, residuals: Array) -> Array:
        scores = residuals @ self.scales.scoring[g]
        remainders = (residuals - scores @ self.scales.loadings[g].T) / self.scales.spread[g]
        return np.vecdot(remainders, remainders) + np.vecdot(scores, scores)

    def linear(self) -> Array:
        return self._linear

    def across(self, along: Array) -> Array:
        each = enumerate(zip(self.model.skewness, along, strict=True))
        return np.array(
            [
                self._distances(g, self._residuals(g, np.s_[:]) - np.outer(t, alpha))
                for g, (alpha, t) in each
            ]
        )

    def moments(self, weight: Array, over_y: Array, mean_y: Callable[[], Array]) -> Moments:
        G, p, q = self.scales.loadings.shape
        sums = np.zeros((G, q + 3, p))  # of squares, products with the scores, z, and z/Y
        for g in range(G):
            # In many dimensions nearly every row belongs to one component alone.
            (members,) = np.nonzero(weight[g] > _NEGLIGIBLE * weight[g].max())
            for part in self._parts(members.size):
                own = members[part]
                residuals = self._residuals(g, own)
                scores = self.scales.scoring[g].T @ residuals.T
                left = np.vstack([scores * over_y[g, own], weight[g, own], over_y[g, own]])
                sums[g, 1:] += left @ residuals
                sums[g, 0] += over_y[g, own] @ np.square(residuals, out=residuals)
        return Moments(sums[:, -2], sums[:, -1], sums[:, :-2].mT)

    def each_over_y(self, weight: Array, over_y: Array) -> Array:
        return np.array([self._residuals(g, np.s_[:]).T * own for g, own in enumerate(over_y)])

    def expected(self, shares: Array, mean_y: Array) -> Array:
        return self.rows.T * shares.sum(axis=0) - self.model.locations.T @ shares


class ShiftedResiduals(CompleteResiduals):
    """The residuals of complete rows under slopes, which each component computes for itself."""

    def __init__(self, model: Parameters, scales: LowRank, block: Block) -> None:
        self.shifts = model.parts.location.shifts(block.auxiliary).mT
        super().__init__(model, scales, block)

    def _residuals(self, g: int, index: Array | slice) -> Array:
        return super()._residuals(g, index) - self.shifts[g, index]

    def _measure_together(self, slope: Array) -> Array:
        return np.ones(self.distance.shape, bool)

    def expected(self, shares: Array, mean_y: Array) -> Array:
        return super().expected(shares, mean_y) - np.einsum("gb,gbp->pb", shares, self.shifts)


class IncompleteResiduals(Residuals):
    """The residuals of rows that miss k cells each. Arrays over those cells have shape (B, k)."""

    def __init__(self, model: Parameters, scales: LowRank, block: Block) -> None:
        assert block.patterns is not None
        self.model, self.scales, self.rows = model, scales, block.values.T
        (G, _, q), size = scales.loadings.shape, len(self.rows)
        shifts = model.parts.location.shifts(block.auxiliary).mT
        self.locations = model.locations[:, None] + shifts  # (G, B or 1, p)
        self.missing = block.patterns[
            np.zeros(size, int) if block.pattern is None else block.pattern
        ]
        self.cells = np.arange(size)[:, None], self.missing
        self.inverses, terms = np.empty((G, size, q, q)), np.zeros((4, G, size))
        self.distance, self.rho, self._linear, self.log_determinants = terms
        for g, whole in enumerate(scales.power(1)):
            unseen = (scales.loadings[g] / scales.spread[g, :, None])[self.missing]
            core = whole - unseen.mT @ unseen
            self.inverses[g] = np.linalg.inv(core)
            if block.dimension:
                rows, skewness = (self._whitened(g, part) for part in self._pair(g))
                log_noise = np.log(scales.noise_variances[g])
                self.distance[g], self.rho[g] = np.vecdot(rows, rows), np.vecdot(skewness, skewness)
                self._linear[g] = np.vecdot(rows, skewness)
                self.log_determinants[g] = log_noise.sum() - log_noise[self.missing].sum(axis=1)
                self.log_determinants[g] += np.linalg.slogdet(core)[1]
        if block.key is not None:
            self.rho = self.rho[:, :1]

    def _pair(self, g: int) -> tuple[Array, Array]:
        """x - μ and α for each row, (B, p), with 0 in its missing cells."""
        rows = self.rows - self.locations[g]
        skewness = np.tile(self.model.skewness[g], (len(rows), 1))
        rows[self.cells] = skewness[self.cells] = 0
        return rows, skewness

    def _scores(self, g: int, vectors: Array) -> Array:
        onto = self.scales.loadings[g] / self.scales.noise_variances[g, :, None]
        return apply(self.inverses[g], vectors @ onto)

    def _whitened(self, g: int, vectors: Array) -> Array:
        """[Ψ^(-1/2) e | f], shape (B, p + q)."""
        scores = self._scores(g, vectors)
        remainders = (vectors - scores @ self.scales.loadings[g].T) / self.scales.spread[g]
        remainders[self.cells] = 0
        return np.concatenate([remainders, scores], axis=1)

    def _completed(self, g: int) -> tuple[Array, Array]:
        """r and u, each (B, p), for which the whole residual has the mean r + Yu."""
        (rows, skewness), unseen = self._pair(g), self.scales.loadings[g][self.missing]
        rows[self.cells], drift = apply(unseen, self._scores(g, rows)), np.zeros_like(rows)
        explained = apply(unseen, self._scores(g, skewness))
        drift[self.cells] = self.model.skewness[g, self.missing] - explained
        return rows, drift

    def linear(self) -> Array:
        return self._linear

    def across(self, along: Array) -> Array:
        distances = np.empty_like(along)
        for g, t in enumerate(along):
            rows, skewness = self._pair(g)
            distances[g] = (self._whitened(g, rows - t[:, None] * skewness) ** 2).sum(axis=1)
        return distances

    def moments(self, weight: Array, over_y: Array, mean_y: Callable[[], Array]) -> Moments:
        weights = np.stack([weight, over_y, weight * mean_y()], axis=1)[..., None]
        each = [self._sums(g, *own) for g, own in enumerate(weights)]
        return Moments(*map(np.array, zip(*each, strict=True)))

    def _sums(self, g: int, weight: Array, over_y: Array, times_y: Array) -> Moments:
        (rows, drift), scoring = self._completed(g), self.scales.scoring[g]
        # Σ E[ZZ'/Y] = Σ r z_over_y' + u z' + weight × the missing cells' covariance
        z, z_over_y = weight * rows + times_y * drift, over_y * rows + weight * drift
        squares = (rows * z_over_y + drift * z).sum(axis=0)
        products = rows.T @ (z_over_y @ scoring) + drift.T @ (z @ scoring)
        scatter = np.c_[squares, products] + self._conditional_scatter(g, weight)
        return Moments(z.sum(axis=0), z_over_y.sum(axis=0), scatter)

    def _conditional_scatter(self, g: int, weight: Array) -> Array:
        loadings, scoring = (
            self.scales.loadings[g][self.missing],
            self.scales.scoring[g][self.missing],
        )
        noise, slopes = self.scales.noise[g][self.missing], loadings @ self.inverses[g]
        diagonal = noise + np.vecdot(slopes, loadings)[:, :, None]
        terms = np.concatenate(
            [diagonal, noise * scoring + slopes @ (loadings.mT @ scoring)], axis=2
        )
        (_, k), size = self.missing.shape, self.missing.size
        entries = (weight.repeat(k), self.missing.ravel(), np.arange(size + 1))
        return sparse.csc_array(entries, (self.rows.shape[1], size)) @ terms.reshape(size, -1)

    def each_over_y(self, weight: Array, over_y: Array) -> Array:
        completed = enumerate(map(self._completed, range(len(weight))))
        return np.array(
            [rows.T * over_y[g] + drift.T * weight[g] for g, (rows, drift) in completed]
        )

    def expected(self, shares: Array, mean_y: Array) -> Array:
        total = np.zeros(self.rows.shape)
        for g, (share, y) in enumerate(zip(shares, mean_y, strict=True)):
            rows, drift = self._completed(g)
            total += share[:, None] * (rows + y[:, None] * drift)
        return total.T

    def completion(self, columns: Array) -> Completion:
        (G, p, _), (size, k) = self.scales.loadings.shape, columns.shape
        centre, drift = np.array([self._completed(g) for g in range(G)]).swapaxes(0, 1)
        loadings, covariances = self.scales.loadings, np.zeros((G, size, k, p))
        common = loadings[:, columns] @ self.inverses @ loadings[:, self.missing].mT
        rows, cells = np.arange(size)[:, None], np.arange(k)
        covariances[:, rows[:, None], cells[:, None], self.missing[:, None]] = common
        covariances[:, rows, cells, columns] += self.scales.noise_variances[:, columns]
        return Completion(centre, drift, covariances)


def lift_diagonal(
    model: Parameters, scales: LowRank, columns: Array, seen: Moments, count: Array, y: Array
) -> Moments:
    """Extend the whitened moments of the observed `columns` to all, under diagonal matrices."""
    z, z_over_y = y[:, None] * model.skewness, count[:, None] * model.skewness
    zz_over_y = scales.on_axes(z * model.skewness + count[:, None] * scales.noise_variances)
    spread = scales.spread[:, columns]
    z[:, columns], z_over_y[:, columns] = seen.z * spread, seen.z_over_y * spread
    zz_over_y[:, columns] = seen.zz_over_y * scales.noise[:, columns]
    return Moments(z, z_over_y, zz_over_y)
