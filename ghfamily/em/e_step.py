"""The E-step: one block of rows in, its statistics out."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import UNLABELLED, Block
from ghfamily.density.evaluate import Evaluation, Evaluator
from ghfamily.density.fused import Fused, fused_pass, suits_kernel
from ghfamily.density.parameters import apply
from ghfamily.density.rowwise import restricted
from ghfamily.em.profile import LATTICE, NODES, Profile, Shell
from ghfamily.em.statistics import Statistics, outer
from ghfamily.special.table import from_moments

_PART = 1000


@attrs.frozen(eq=False)
class EStep:
    """A function from a block to its statistics.

    Attributes
    ----------
    evaluator : Evaluator
    allowed : bool (K, G), optional
        The components that a row of each class may belong to.
    obey_labels : bool
        Take the labels as the responsibilities. This turns a partition into a start.
    with_profile : bool
    diagonal : bool
        Only the diagonal of the scatter is needed.
    """

    evaluator: Evaluator
    allowed: Array | None = None
    obey_labels: bool = False
    with_profile: bool = False
    diagonal: bool = False

    def __call__(self, block: Block) -> Statistics:
        if self.obey_labels and block.labels is not None and block.labels.ndim == 1:
            own = np.eye(len(self.evaluator.parameters.laws), dtype=bool)
            weights = (block.labels != UNLABELLED) * (
                1.0 if block.weights is None else block.weights
            )
            return EStep(self.evaluator, own)(attrs.evolve(block, weights=weights))
        if self.obey_labels or not suits_kernel(block):
            return self._by_numpy(block)
        fused = fused_pass(self.evaluator, block, self.allowed, LATTICE, self.diagonal)
        sums = self._from_kernel(block, fused)
        return sums + self._by_numpy(block.keep(fused.left)) if fused.left.any() else sums

    def _from_kernel(self, block: Block, fused: Fused) -> Statistics:
        totals, (z, z_over_y), zz_over_y, moments = fused.results
        log_likelihood, count, y, inverse_y, log_y, nearest = totals
        profile, rho = Profile(), fused.observed.rho[:, None]
        if fused.table is not None:
            delta, weight, y, log_y, lattice = fused.table.condense(from_moments(moments))
            if self.with_profile:
                profile = Profile.of(block.key, Shell(block.dimension, rho, delta, weight), lattice)
        elif self.with_profile:
            profile = Profile.of(
                block.key, Shell(block.dimension, rho, NODES, from_moments(moments)), LATTICE
            )
        if block.patterns is not None:  # from the observed columns' residuals to Z, as below
            model = self.evaluator.parameters
            lift = model.whiteners @ model.scales[:, :, fused.columns] @ fused.observed.whiteners.mT
            drift = model.white_skewness - apply(lift, fused.observed.white_skewness)
            seen, unseen = apply(lift, z), np.eye(drift.shape[1]) - lift @ lift.mT
            z = seen + y[:, None] * drift
            z_over_y = apply(lift, z_over_y) + count[:, None] * drift
            zz_over_y = lift @ zz_over_y @ lift.mT + count[:, None, None] * unseen
            zz_over_y += outer(drift, z) + outer(seen, drift)
        sums = (count, y, inverse_y, log_y, z, z_over_y, zz_over_y)
        return Statistics(float(log_likelihood[0]), *sums, profile, nearest)

    def _by_numpy(self, block: Block) -> Statistics:
        found = self.evaluator(block)
        log_density, weight = self._memberships(block, found)
        if block.weights is not None:
            weight, log_density = weight * block.weights, log_density * block.weights

        residuals = found.residuals
        over_y = weight * found.lookup.inverse_mean()
        z, z_over_y, zz_over_y = _moments(residuals, weight, over_y)
        if found.projection is not None:  # the terms of Z = z + Y u + sqrt(Y) Q e beyond z
            drift = np.broadcast_to(found.projection.drift, residuals.shape)
            times_y = weight * found.lookup.mean()
            weighted = drift * weight[:, None]
            cross = weighted @ residuals.mT
            z += apply(drift, times_y)
            z_over_y += weighted.sum(axis=2)
            zz_over_y += cross + cross.mT + (drift * times_y[:, None]) @ drift.mT
            zz_over_y += found.projection.conditional_scatter(weight)

        points = found.lookup.condense(weight)
        profile = Profile()
        if self.with_profile:
            shell = Shell(block.dimension, found.rho, points.delta, points.weight)
            profile = Profile.of(block.key, shell, points.lattice)
        return Statistics(
            log_likelihood=float(log_density.sum()),
            count=weight.sum(axis=1),
            y=points.y,
            inverse_y=over_y.sum(axis=1),
            log_y=points.log_y,
            z=z,
            z_over_y=z_over_y,
            zz_over_y=zz_over_y,
            profile=profile,
            nearest=found.nearest,
        )

    def _memberships(self, block: Block, found: Evaluation) -> tuple[Array, Array]:
        """Each row's term of the log-likelihood (B,), and its responsibilities (G, B)."""
        labels, log_joint = block.labels, found.log_joint
        if labels is not None and self.obey_labels:
            return np.zeros(len(labels)), labels.T.astype(float)
        return restricted(log_joint, block, self.allowed)


def _moments(residuals: Array, weight: Array, over_y: Array) -> tuple[Array, Array, Array]:
    """Σ weight Z, Σ over_y Z and Σ over_y ZZ' for each component, from one product."""
    G, p, size = residuals.shape
    left = np.empty((G, p + 2, size))
    np.multiply(residuals, over_y[:, None], out=left[:, :p])
    left[:, p], left[:, p + 1] = weight, over_y
    # matmul keeps the GIL if its result is small, however long the sums. Parts make it larger.
    parts = size // _PART
    head = size - size % max(parts, 1) if parts else 0
    sums = left[:, :, head:] @ residuals[:, :, head:].mT
    if parts:
        a, b = (
            m[:, :, :head].reshape(G, -1, parts, head // parts).swapaxes(1, 2)
            for m in (left, residuals)
        )
        sums += (a @ b.mT).sum(axis=1)
    return sums[:, p], sums[:, p + 1], sums[:, :p]
