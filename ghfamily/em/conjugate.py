"""The conjugate prior of variational Bayes, its posterior, and the divergence between them.

    π ~ Dirichlet(a₀, ..., a₀)        Σ⁻¹ ~ Wishart(ν₀, Ψ₀⁻¹)
    μ | Σ ~ Normal(m₀, Σ/κ₀)          α | Σ ~ Normal(0, Σ/τ₀)

Each component has a Ψ₀ of its own, which is the common one unless its rows pay a penalty for moving
it. That bounds the prior's force. Given Y a row is a regression on (1, Y), so the posterior has the
same form, with a 2 × 2 matrix V for the covariance of (μ, α) in units of Σ. Its centres are
`Parameters`, with Σ = E[Σ⁻¹]⁻¹.
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import digamma, gammaln

from ghfamily.common import Array
from ghfamily.covariance.cholesky import factorize
from ghfamily.density.parameters import Parameters

# The choices for ν₀, in multiples of p + 1. Much larger ones would let components of one shape tile
# a skewed group at little cost.
_DEGREES = 2 ** np.arange(0, 2.1, 0.5)
_TARGET_STEPS = 3  # the next M-step carries on


class Targets(NamedTuple):
    """Each component's Ψ₀/ν₀, (G, p, p), the penalty of their moves, and the evidence less that."""

    matrices: Array
    penalty: float
    evidence: float


@attrs.frozen(eq=False, slots=False)
class ConjugatePrior:
    """a₀ on each of `n_places` weights, m₀ (p,), (κ₀, τ₀), ν₀, and the `target` Ψ₀/ν₀, (p, p)."""

    concentration: float
    n_places: int
    centre: Array
    precisions: Array
    degrees: float
    target: Array

    def for_locations(self, spreads: Array, most: float) -> "ConjugatePrior":
        """The prior whose κ₀ maximizes the bound, given each E[(μ - m₀)'Σ⁻¹(μ - m₀)]."""
        kappa = min(self.centre.size / spreads.mean(), most)
        return attrs.evolve(self, precisions=np.array([kappa, self.precisions[1]]))

    def for_scatter(
        self, scatter: Array, rows: Array, diagonal: bool
    ) -> tuple["ConjugatePrior", Targets]:
        """A prior whose ν₀ and Ψ₀ raise the bound, once each Σ has its best posterior."""
        p = self.centre.size
        prior, targets, unmoved = self._with_best_degrees(scatter, rows)
        target = prior.target
        for _ in range(_TARGET_STEPS):
            scales = (prior.degrees * target + unmoved) / (prior.degrees + rows)[:, None, None]
            mean = factorize(scales).precisions.mean(axis=0, keepdims=True)
            target = factorize(mean * np.eye(p) if diagonal else mean).precisions[0]
        moved, rivals, _ = attrs.evolve(prior, target=target)._with_best_degrees(scatter, rows)
        return (moved, rivals) if rivals.evidence > targets.evidence else (prior, targets)

    def _with_best_degrees(
        self, scatter: Array, rows: Array
    ) -> tuple["ConjugatePrior", Targets, Array]:
        """The prior with the best ν₀, the best targets, and the scatters relative to those."""
        p, common = self.centre.size, factorize(self.target[None])
        s, axes = np.linalg.eigh(common.whiteners @ scatter @ common.whiteners.mT)
        s, n, force = s.clip(1e-300), rows[:, None], _DEGREES[-1] * (p + 1)
        choices = np.r_[self.degrees, (p + 1) * _DEGREES][:, None]
        nu = choices[:, :, None]
        # Along each axis the target is multiplied by t ≤ 1, at the penalty force log(1/t) / 2. So
        # it widens a variance by at most the rows by which the largest ν₀ can narrow one.
        t = s * (nu + force) / np.maximum(nu * (n - force), s * (nu + force))
        penalties = -force / 2 * np.log(t).sum(axis=(1, 2))
        each = n * np.log(nu * t) + (nu + n) * np.log1p(s / (nu * t))
        evidence = (_log_gamma((choices + rows) / 2, p) - _log_gamma(choices / 2, p)).sum(axis=1)
        evidence -= penalties + (each.sum(axis=(1, 2)) + rows.sum() * common.log_determinants) / 2
        k, back = evidence.argmax(), common.roots @ axes
        return (
            attrs.evolve(self, degrees=float(choices[k, 0])),
            Targets((back * t[k, :, None]) @ back.mT, penalties[k], evidence[k]),
            (back * (s / t[k])[:, None]) @ back.mT,
        )


@attrs.frozen(eq=False, slots=False)
class Uncertainty:
    """What the posterior has beside its centres: each component's rows (G,) and V (G, 2, 2).

    `total` is the sum of the Dirichlet's parameters. Symmetric components have only V[:, 0, 0].
    """

    prior: ConjugatePrior
    targets: Targets
    total: float
    rows: Array
    covariances: Array

    @cached_property
    def degrees(self) -> Array:
        """The posterior degrees of freedom ν, shape (G,)."""
        return self.prior.degrees + self.rows

    def concentrations(self, centres: Parameters) -> Array:
        """The Dirichlet's parameters, the noise's last. Places not in use keep a₀."""
        shares = centres.parts.group_weights(centres.weights)
        return shares * (
            self.total - (self.prior.n_places - shares.size) * self.prior.concentration
        )

    def log_weights(self, centres: Parameters) -> Array:
        """E[log π], as in `concentrations`."""
        return digamma(self.concentrations(centres)) - digamma(self.total)

    @cached_property
    def log_determinant_gaps(self) -> Array:
        """E[log |Σ⁻¹|] - log |E[Σ⁻¹]|, shape (G,)."""
        p = self.prior.centre.size
        return digamma(_halves(self.degrees / 2, p)).sum(axis=-1) + p * np.log(2 / self.degrees)

    def location_spreads(self, centres: Parameters) -> Array:
        """E[(μ - m₀)'Σ⁻¹(μ - m₀)], shape (G,)."""
        centre = self.prior.centre
        return centres.distances(centre[None])[:, 0] + centre.size * self.covariances[:, 0, 0]

    def divergence(self, centres: Parameters) -> float:
        """KL(posterior ‖ prior) of all parameters, and the penalty of the targets."""
        each = self._of_regressions(centres) + self._of_scales(centres)
        return self._of_weights(centres) + float(each.sum() + self.targets.penalty)

    def _of_weights(self, centres: Parameters) -> float:
        a, a0 = self.concentrations(centres), self.prior.concentration
        each = (a - a0) * self.log_weights(centres) - gammaln(a) + gammaln(a0)
        return float(gammaln(self.total) - gammaln(self.prior.n_places * a0) + each.sum())

    def _of_regressions(self, centres: Parameters) -> Array:
        p, (kappa, tau), V = self.prior.centre.size, self.prior.precisions, self.covariances
        twice = kappa * self.location_spreads(centres) - p * (1 + np.log(kappa * V[:, 0, 0]))
        if V[:, 1, 1].any():
            given_location = V[:, 1, 1] - V[:, 0, 1] ** 2 / V[:, 0, 0]
            twice += tau * (centres.rho + p * V[:, 1, 1]) - p * (1 + np.log(tau * given_location))
        return twice / 2

    def _of_scales(self, centres: Parameters) -> Array:
        p, nu0, nu = self.prior.centre.size, self.prior.degrees, self.degrees
        target, scales = self.targets.matrices, centres.scales
        log_ratio = scales.log_determinants - factorize(target).log_determinants
        twice = nu0 * (log_ratio + p * np.log(nu / nu0) + scales.distances(target)) - nu * p
        twice += self.rows * (self.log_determinant_gaps - p * np.log(2 / nu))
        return twice / 2 + _log_gamma(nu0 / 2, p) - _log_gamma(nu / 2, p)


def _halves(a: Array | float, p: int) -> Array:
    return np.asarray(a)[..., None] - np.arange(p) / 2


def _log_gamma(a: Array | float, p: int) -> Array:
    """The multivariate one, less a constant."""
    return gammaln(_halves(a, p)).sum(axis=-1)
