"""The E-step: one block of rows in, its statistics out."""

from functools import partial

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.rows import UNLABELLED, Block
from ghfamily.density.censored import CensoredResiduals
from ghfamily.density.dense_residuals import lift_dense
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.fused import Fused, fused_pass, split_covariates, suits_kernel
from ghfamily.density.low_rank_residuals import lift_diagonal
from ghfamily.density.residuals import Moments
from ghfamily.density.rowwise import restricted
from ghfamily.em.profile import LATTICE, NODES, Profile, WeightedDistances
from ghfamily.em.statistics import Statistics
from ghfamily.parts.base import Sums
from ghfamily.special.table import from_moments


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
        if self.obey_labels and block.labels is not None and block.labels.ndim == 1:
            own = np.eye(len(self.evaluator.parameters.laws), dtype=bool)
            weights = (block.labels != UNLABELLED) * (
                1.0 if block.weights is None else block.weights
            )
            return EStep(self.evaluator, own)(attrs.evolve(block, weights=weights))
        if not block.has_continuous_cells:
            return self._without_continuous_cells(block)
        if self.obey_labels or not suits_kernel(self.evaluator, block):
            return self._by_numpy(block)
        fused = fused_pass(self.evaluator, block, self.allowed, LATTICE)
        if self.evaluator.parameters.n_mixtures > 1 and fused.left.any():
            return self._by_numpy(block)  # the other mixtures have already counted those rows
        sums = self._from_kernel(block, fused)
        return sums + self._by_numpy(block.keep(fused.left)) if fused.left.any() else sums

    def _from_kernel(self, block: Block, fused: Fused) -> Statistics:
        totals, scalars, vectors, scatter, powers = fused.sums
        count, y, inverse_y, log_y, nearest = scalars
        profile, rho = Profile(), fused.rho
        if fused.table is not None:
            delta, weight, y, log_y, lattice = fused.table.condense(from_moments(powers))
            if self.with_profile:
                distances = WeightedDistances(block.dimension, rho, delta, weight)
                profile = Profile.of(block.key, distances, lattice)
        elif self.with_profile:
            distances = WeightedDistances(block.dimension, rho, NODES, from_moments(powers))
            profile = Profile.of(block.key, distances, LATTICE)

        model, moments = self.evaluator.parameters, Moments(vectors[0], vectors[1], scatter)
        location: Sums = ()
        if n_slopes := model.parts.location.n_slopes:
            moments, location = split_covariates(moments, model.scales, n_slopes)
        if isinstance(model.scales, LowRank):
            moments = lift_diagonal(model, model.scales, fused.columns, moments, count, y)
        elif isinstance(model.scales, Dense) and block.patterns is not None:
            moments = lift_dense(model, model.scales, fused.columns, moments, count, y)
        return Statistics(
            totals[:, 0],
            float(totals[:, 1].sum()),
            np.zeros_like(count),
            count,
            y,
            inverse_y,
            log_y,
            *moments,
            profile=profile,
            nearest=nearest,
            farthest=float(totals[:, 2].max()),
            location=location,
            parts=self._parts_from_kernel(block, fused),
        )

    def _parts_from_kernel(self, block: Block, fused: Fused) -> dict[str, Sums]:
        """The parts' sums over the rows that the kernel has done."""
        if not fused.by_row:
            return {}
        memberships = fused.by_row[1]
        memberships[:, fused.left] = 0
        if block.weights is not None:
            memberships *= block.weights
        return self.evaluator.parameters.parts.statistics(block, memberships)

    def _by_numpy(self, block: Block) -> Statistics:
        evaluation, parts = self.evaluator(block), self.evaluator.parameters.parts
        residuals, lookup = evaluation.residuals, evaluation.lookup
        log_likelihoods, weight, noise = self._weighted(block, evaluation.log_joint)
        over_y = weight * lookup.inverse_mean()
        moments = residuals.moments(weight, over_y, lookup.mean)
        z_over_y = partial(residuals.each_over_y, weight, over_y)

        points = lookup.condense(weight)
        profile = Profile()
        if self.with_profile and isinstance(residuals, CensoredResiduals):
            profile = Profile(quadratic=residuals.integrals.expansion(weight.ravel()))
        elif self.with_profile:
            distances = WeightedDistances(
                block.dimension, evaluation.rho, points.delta, points.weight
            )
            profile = Profile.of(block.key, distances, points.lattice)
        return Statistics(
            log_likelihoods=log_likelihoods,
            noise=noise,
            uncounted=np.zeros(len(weight)),
            count=weight.sum(axis=1),
            y=points.y,
            inverse_y=over_y.sum(axis=1),
            log_y=points.log_y,
            **moments._asdict(),
            profile=profile,
            nearest=np.where(block.dimension, residuals.distance.min(axis=1), np.inf),
            farthest=float(residuals.distance.max()),
            location=parts.location.covariate_sums(block, weight, over_y, z_over_y),
            parts=parts.statistics(block, weight),
        )

    def _without_continuous_cells(self, block: Block) -> Statistics:
        """Such rows tell only of the weights and of the parts."""
        model = self.evaluator.parameters
        log_likelihoods, weight, noise = self._weighted(block, self.evaluator.log_joint(block))
        return Statistics(
            log_likelihoods=log_likelihoods,
            noise=noise,
            uncounted=weight.sum(axis=1),
            **dict.fromkeys(["count", "y", "inverse_y", "log_y"], np.zeros(len(weight))),
            **dict.fromkeys(["z", "z_over_y"], np.zeros(model.locations.shape)),
            zz_over_y=np.zeros(model.scales.own_scatter.shape),
            profile=Profile(),
            nearest=np.full(len(weight), np.inf),
            farthest=0.0,
            location=(),
            parts=model.parts.statistics(block, weight),
        )

    def _weighted(self, block: Block, log_joint: Array) -> tuple[Array, Array, float]:
        """Each mixture's log-likelihood, the weighted memberships (G, B), and the noise's count."""
        log_density, weight, noise = self._memberships(block, log_joint)
        log_density, noise = (a.reshape(-1, block.index.size) for a in (log_density, noise))
        if block.weights is not None:
            log_density, weight, noise = (a * block.weights for a in (log_density, weight, noise))
        return log_density.sum(axis=1), weight, float(noise.sum())

    def _memberships(self, block: Block, log_joint: Array) -> tuple[Array, Array, Array]:
        """Each row's term of the log-likelihood, its memberships, and its probability of noise."""
        if block.labels is not None and self.obey_labels:
            nothing = np.zeros(len(block.labels))
            return nothing, block.labels.T.astype(float), nothing
        return restricted(self.evaluator, log_joint, block, self.allowed)
