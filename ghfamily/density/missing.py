"""Marginals and conditionals of incomplete rows, as projections in whitened coordinates.

A row's missing cells can move its whitened residual Z = W(x - μ) only within the span of W's
missing columns. With Q an orthonormal basis of that span, the observed part has the residual
z = (I - QQ')Z, whatever is filled in, and given Y the whole residual is

    Z = z + Y u + sqrt(Y) Q e,        u = QQ'Wα,        e ~ Normal(0, I).
"""

import numpy as np

from ghfamily.common import Array


class Projection:
    """Q for each component and each pattern of a block.

    Per-row arrays end in an axis of B rows, or of 1 if the rows share a pattern.
    """

    def __init__(
        self, whiteners: Array, white_skewness: Array, patterns: Array, pattern: Array | None
    ) -> None:
        self.pattern = pattern
        columns = whiteners[:, :, patterns].transpose(0, 2, 1, 3)
        self.basis, triangle = np.linalg.qr(columns)  # (G, P, p, k)
        skewness = white_skewness[:, None, :, None]
        drift = self.basis @ (self.basis.mT @ skewness)
        self.drift = self._by_row(drift[..., 0].mT)  # u, (G, p, B)
        self.skewness = skewness[:, 0] - self.drift
        self.rho = (self.skewness**2).sum(axis=1)
        # |Σ_observed| = |Σ| |W_missing' W_missing|
        lengths = np.abs(triangle.diagonal(axis1=2, axis2=3))
        self.log_determinant_change = self._by_row(2 * np.log(lengths).sum(axis=2))

    def _by_row(self, values: Array) -> Array:
        return values if self.pattern is None else values.take(self.pattern, axis=-1)

    def project(self, residuals: Array) -> None:
        """Turn Z, shape (G, p, B), into z in place."""
        for direction in self.basis.transpose(3, 0, 2, 1):
            q = self._by_row(direction)
            residuals -= q * np.einsum("gpb,gpb->gb", q, residuals)[:, None]

    def onto_missing(self, vectors: Array, columns: Array) -> Array:
        """QQ' times the rows `columns` (B, k) of `vectors` (G, p, p), shape (G, B, k, p)."""
        if self.pattern is None or self.basis.shape[1] * vectors.shape[1] < columns.size:
            each = vectors[:, None] @ self.basis @ self.basis.mT  # all rows, for each pattern
            return each[:, 0 if self.pattern is None else self.pattern[:, None], columns]
        basis = self.basis.take(self.pattern, axis=1)
        return vectors[:, columns] @ basis @ basis.mT

    def conditional_scatter(self, weight: Array) -> Array:
        """The sum over rows of weight × QQ', shape (G, p, p)."""
        n_patterns = self.basis.shape[1]
        if self.pattern is None:
            totals = weight.sum(axis=1, keepdims=True)
        else:
            totals = np.array([np.bincount(self.pattern, row, n_patterns) for row in weight])
        stacked = self.basis * np.sqrt(totals)[:, :, None, None]
        stacked = stacked.transpose(0, 2, 1, 3).reshape(len(weight), self.basis.shape[2], -1)
        return stacked @ stacked.mT
