"""The E-step: one block of rows in, its statistics out."""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.rows import UNLABELLED, Block
from ghfamily.density.dense_residuals import DenseResiduals, lift_dense
from ghfamily.density.evaluate import Evaluation, Evaluator
from ghfamily.density.fused import Fused, fused_pass, suits_kernel
from ghfamily.density.low_rank_residuals import lift_diagonal
from ghfamily.density.residuals import Moments
from ghfamily.density.rowwise import restricted
from ghfamily.em.covariates import CovariateSums
from ghfamily.em.profile import LATTICE, NODES, Profile, WeightedDistances
from ghfamily.em.statistics import Statistics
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
        if self.obey_labels or not suits_kernel(self.evaluator, block):
            return self._by_numpy(block)
        fused = fused_pass(self.evaluator, block, self.allowed, LATTICE)
        if self.evaluator.parameters.n_mixtures > 1 and fused.left.any():
            return self._by_numpy(block)  # the other mixtures have already counted those rows
        sums = self._from_kernel(block, fused)
        return sums + self._by_numpy(block.keep(fused.left)) if fused.left.any() else sums

    def _from_kernel(self, block: Block, fused: Fused) -> Statistics:
        totals, scalars, vectors, scatter, moments = fused.results
        count, y, inverse_y, log_y, nearest = scalars
        profile, rho = Profile(), fused.rho
        if fused.table is not None:
            delta, weight, y, log_y, lattice = fused.table.condense(from_moments(moments))
            if self.with_profile:
                profile = Profile.of(
                    block.key, WeightedDistances(block.dimension, rho, delta, weight), lattice
                )
        elif self.with_profile:
            profile = Profile.of(
                block.key,
                WeightedDistances(block.dimension, rho, NODES, from_moments(moments)),
                LATTICE,
            )
        model, found = self.evaluator.parameters, Moments(vectors[0], vectors[1], scatter)
        more = None
        if model.effects and block.covariates is not None:
            found, more = CovariateSums.split(model.effects, found)
        elif isinstance(model.scales, LowRank):
            found = lift_diagonal(model, model.scales, fused.columns, found, count, y)
        elif isinstance(model.scales, Dense) and block.patterns is not None:
            found = lift_dense(model, model.scales, fused.columns, found, count, y)
        sums = (totals[:, 0], float(totals[:, 1].sum()), count, y, inverse_y, log_y, *found)
        return Statistics(*sums, profile, nearest, float(totals[:, 2].max()), more)

    def _by_numpy(self, block: Block) -> Statistics:
        found = self.evaluator(block)
        log_density, weight, noise = self._memberships(block, found)
        log_density, noise = (a.reshape(-1, block.index.size) for a in (log_density, noise))
        if block.weights is not None:
            log_density, weight, noise = (a * block.weights for a in (log_density, weight, noise))
        over_y = weight * found.lookup.inverse_mean()
        moments = found.residuals.moments(weight, over_y, found.lookup.mean)

        points = found.lookup.condense(weight)
        profile = Profile()
        if self.with_profile:
            distances = WeightedDistances(block.dimension, found.rho, points.delta, points.weight)
            profile = Profile.of(block.key, distances, points.lattice)
        return Statistics(
            log_likelihoods=log_density.sum(axis=1),
            noise=float(noise.sum()),
            count=weight.sum(axis=1),
            y=points.y,
            inverse_y=over_y.sum(axis=1),
            log_y=points.log_y,
            **moments._asdict(),
            profile=profile,
            nearest=found.residuals.distance.min(axis=1),
            farthest=float(found.residuals.distance.max()),
            covariates=self._covariate_sums(block, found, weight, over_y),
        )

    def _covariate_sums(
        self, block: Block, found: Evaluation, weight: Array, over_y: Array
    ) -> CovariateSums | None:
        if (effects := self.evaluator.parameters.effects) is None or block.covariates is None:
            return None
        assert isinstance(found.residuals, DenseResiduals)
        each = found.residuals.each_over_y(weight, over_y)
        return CovariateSums.of(effects, block.covariates, weight, over_y, each)

    def _memberships(self, block: Block, found: Evaluation) -> tuple[Array, Array, Array]:
        """Each row's term of the log-likelihood, and its responsibilities, as `restricted`."""
        if block.labels is not None and self.obey_labels:
            nothing = np.zeros(len(block.labels))
            return nothing, block.labels.T.astype(float), nothing
        return restricted(self.evaluator, found.log_joint, block, self.allowed)
