"""The residuals of rows with censored cells: those of missing cells, and what the limits add.

Given Y and the exact cells, the whole residual is Z = z + Yu + sqrt(Y) e with a normal e. Let W be
the part of e in the censored cells, standardized and signed so that each must exceed a threshold,
and let D be the covariances of e with W. Then, with γ and H as in `OrthantMoments`,

    E[e] = Dγ,        E[ee'] = Cov[e] + D(H + γγ')D'.
"""

from collections.abc import Callable

import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block
from ghfamily.density.censored_integrals import CensoredIntegrals, Effort, Laws
from ghfamily.density.lookup import DirectLookup
from ghfamily.density.parameters import Parameters
from ghfamily.density.residuals import Moments, Residuals
from ghfamily.mixing import Posterior
from ghfamily.special.orthants import Orthants


class CensoredResiduals(Residuals):
    """Wraps the residuals that take the censored cells as missing, whose δ and ρ are given.

    `lookup` has the posteriors of Y given all that is known of each row.
    """

    def __init__(
        self,
        model: Parameters,
        laws: Laws,
        block: Block,
        exact: Residuals,
        delta: Array,
        rho: Array,
        effort: Effort,
    ) -> None:
        assert block.censored is not None
        self.scales, self.exact = model.scales, exact
        self.distance, self.rho = exact.distance, exact.rho
        self.log_determinants = exact.log_determinants
        columns, sides, limits = block.censored
        (G, size), k = delta.shape, columns.shape[1]
        self.centre, self.drift, covariances = exact.completion(columns)

        # The cells' own means, drifts and covariances, in the units of the data.
        vectors = np.concatenate([self.centre[:, :, None], self.drift[:, :, None], covariances], 2)
        vectors = self.scales.unwhitened_rows(vectors.reshape(G, size * (2 + k), -1))
        rows = np.arange(size)[:, None]
        cells = vectors.reshape(G, size, 2 + k, -1).mT[:, rows, columns]
        locations = model.locations[:, :, None] + model.parts.location.shifts(block.auxiliary)
        locations = np.broadcast_to(locations, (G, *block.values.shape))[:, columns, rows]
        factors = sides / np.sqrt(cells[..., 2:].diagonal(0, 2, 3))

        events = Orthants(
            (cells[..., 2:] * factors[..., None] * factors[:, :, None]).reshape(-1, k, k),
            ((limits - locations - cells[..., 0]) * factors).reshape(-1, k),
            (cells[..., 1] * factors).reshape(-1, k),
        )
        rho = np.broadcast_to(rho, delta.shape).ravel()
        self.integrals = CensoredIntegrals(
            laws, delta.ravel(), rho, block.dimension, events, effort
        )
        posterior = Posterior(*(term.reshape(G, size) for term in self.integrals.posterior))
        self.lookup = DirectLookup(delta, posterior)
        self.covariances = covariances * factors[..., None]  # D', shape (G, B, k, p)
        self.times_root, self.over_root, self.second = (
            term.reshape(G, size, *term.shape[1:]) for term in self.integrals.moments
        )

    def linear(self) -> Array:
        return self.exact.linear()

    def across(self, along: Array) -> Array:
        return self.exact.across(along)

    def _added(self, slopes: Array) -> Array:
        """D times a mean of γ (G, B, k), shape (G, B, p)."""
        return np.einsum("gbk,gbkp->gbp", slopes, self.covariances)

    def moments(self, weight: Array, over_y: Array, mean_y: Callable[[], Array]) -> Moments:
        z, z_over_y, scatter = self.exact.moments(weight, over_y, mean_y)
        G, p = z.shape
        # The scatter gains these terms times D', and the transpose of that.
        halves = self.second @ self.covariances / 2
        halves += self.over_root[..., None] * self.centre[:, :, None]
        halves += self.times_root[..., None] * self.drift[:, :, None]
        halves = (halves * weight[:, :, None, None]).reshape(G, -1, p)
        covariances = self.covariances.reshape(G, -1, p)
        slopes = np.stack([self.times_root, self.over_root], axis=1) * weight[:, None, :, None]
        added = slopes.reshape(G, 2, -1) @ covariances
        scatter = scatter + self.scales.summed_outer(halves, covariances)
        scatter += self.scales.summed_outer(covariances, halves)
        return Moments(z + added[:, 0], z_over_y + added[:, 1], scatter)

    def each_over_y(self, weight: Array, over_y: Array) -> Array:
        added = self._added(self.over_root * weight[..., None]).mT
        return self.exact.each_over_y(weight, over_y) + added

    def expected(self, shares: Array, mean_y: Array) -> Array:
        added = self.scales.unwhitened_rows(self._added(self.times_root))
        return self.exact.expected(shares, mean_y) + np.einsum("gb,gbp->pb", shares, added)
