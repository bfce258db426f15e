"""The E-step: one block of rows in, its statistics out."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block, permitted
from ghfamily.density.evaluate import Evaluation, Evaluator, normalize
from ghfamily.density.parameters import apply
from ghfamily.em.profile import Profile, Shell
from ghfamily.em.statistics import Statistics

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
    """

    evaluator: Evaluator
    allowed: Array | None = None
    obey_labels: bool = False
    with_profile: bool = False

    def __call__(self, block: Block) -> Statistics:
        found = self.evaluator(block)
        log_density, weight = self.memberships(block, found)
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

    def memberships(self, block: Block, found: Evaluation) -> tuple[Array, Array]:
        """Each row's term of the log-likelihood (B,), and its responsibilities (G, B)."""
        labels, log_joint = block.labels, found.log_joint
        if labels is not None and self.obey_labels:
            given = labels.T if labels.ndim == 2 else labels == np.arange(len(log_joint))[:, None]
            return np.zeros(len(labels)), given.astype(float)
        if labels is not None and self.allowed is not None:
            log_joint = np.where(permitted(self.allowed, labels).T, log_joint, -np.inf)
        return normalize(log_joint)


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
