"""The E-step: one block of rows in, its statistics out."""

from functools import partial

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block
from ghfamily.density.censored import CensoredResiduals
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.fused import Fused, fused_pass, suits_kernel, whole_moments
from ghfamily.density.lookup import Condensed
from ghfamily.density.rowwise import restricted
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
        Take the labels as the responsibilities. This turns a partition into a start, whose
        components must be Gaussian.
    with_profile : bool
    """

    evaluator: Evaluator
    allowed: Array | None = None
    obey_labels: bool = False
    with_profile: bool = False

    def __call__(self, block: Block) -> Statistics:
        if not block.has_continuous_cells:
            return self._without_continuous_cells(block)
        if not suits_kernel(self.evaluator, block):
            return self._by_numpy(block)
        model, given = self.evaluator.parameters, self._given_memberships(block)
        by_row = model.parts.sums_memberships or (self.with_profile and block.key is None)
        fused = fused_pass(self.evaluator, block, self.allowed, LATTICE, given, by_row)
        if not fused.left.any():
            return self._from_kernel(block, fused, given)
        # The sums of a stack or of a start may have counted a row before it was left.
        if fused.left.all() or model.n_mixtures > 1 or given is not None:
            return self._by_numpy(block)
        return self._from_kernel(block, fused, None) + self._by_numpy(block.keep(fused.left))

    def _given_memberships(self, block: Block) -> Array | None:
        """The rows' memberships (G, B), if the labels decide them."""
        if not self.obey_labels or block.labels is None:
            return None
        if block.labels.ndim > 1:
            return block.labels.T.astype(float, order="C")
        return 1.0 * (block.labels == np.arange(len(self.evaluator.parameters.laws))[:, None])

    def _from_kernel(self, block: Block, fused: Fused, given: Array | None) -> Statistics:
        model, results = self.evaluator.parameters, fused.results
        count, y, inverse_y, log_y, nearest = results["scalars"]
        totals, weight = results["totals"], results.get("shares", given)
        if weight is not None:
            if fused.left.any():
                weight[:, fused.left] = 0
            if block.weights is not None:
                weight *= block.weights
        points = None
        if fused.table is not None:
            points = fused.table.condense(from_moments(results["moments"]))
            y, log_y = points.y, points.log_y
        moments, location = whole_moments(model, block, fused, count, y)
        return Statistics(
            totals[:, 0],
            float(totals[:, 1].sum()),
            np.zeros_like(count),
            count,
            y,
            inverse_y,
            log_y,
            *moments,
            profile=_profile(block, fused, points, weight) if self.with_profile else Profile(),
            nearest=nearest,
            farthest=float(totals[:, 2].max()),
            location=location,
            parts={} if weight is None else model.parts.statistics(block, weight),
        )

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
        if (given := self._given_memberships(block)) is not None:
            nothing = np.zeros(block.index.size)
            return nothing, given, nothing
        return restricted(self.evaluator, log_joint, block, self.allowed)


def _profile(block: Block, fused: Fused, points: Condensed | None, weight: Array | None) -> Profile:
    """That of the rows which the kernel has done, from a table's `points` if it had one."""
    distances = partial(WeightedDistances, block.dimension)
    if points is not None:
        own = distances(fused.rho, points.delta, points.weight)
        return Profile.of(block.key, own, points.lattice)
    if block.key is not None:
        own = distances(fused.rho, NODES, from_moments(fused.results["moments"]))
        return Profile.of(block.key, own, LATTICE)
    assert fused.delta is not None and weight is not None
    is_done = ~fused.left
    return Profile.of(
        None, distances(*(a[:, is_done] for a in (fused.rho, fused.delta, weight))), None
    )
