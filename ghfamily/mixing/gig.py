"""Generalized inverse Gaussian mixing, and the closed forms that it shares with its limits."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ghfamily import kernel
from ghfamily.common import Array, Seed, make_generator
from ghfamily.mixing.base import MixingDistribution, MixingStatistics, Posterior
from ghfamily.mixing.coordinates import climb
from ghfamily.mixing.parameters import Domain
from ghfamily.special.gig import integrals, log_norms


@attrs.frozen
class GIGType(MixingDistribution):
    """A generalized inverse Gaussian law, or one of its limits χ = 0 and ψ = 0.

    A subclass declares its parameters and defines `gig_parameters`.
    """

    @abstractmethod
    def gig_parameters(self) -> tuple[float, float, float]:
        """(λ, χ, ψ), for the density ∝ y^(λ-1) exp(-(χ/y + ψy)/2)."""

    def logpdf(self, y: ArrayLike) -> Array:
        """Log density at `y`, of any shape."""
        y = np.asarray(y, float)
        lam, chi, psi = self.gig_parameters()
        with np.errstate(all="ignore"):
            if chi and psi:
                spread = (np.sqrt(chi / y) - np.sqrt(psi * y)) ** 2 / 2
            else:
                spread = chi / 2 / y if chi else psi / 2 * y
            exponent = (lam - 1) * np.log(y) - spread - self._log_norm
        return np.where((y <= 0) | (y == np.inf), -np.inf, exponent)[()]

    @cached_property
    def _log_norm(self) -> float:
        return float(log_norms([self.gig_parameters()])[0])

    def support(self) -> tuple[float, float]:
        """(0, inf)."""
        return 0.0, np.inf

    def moment(self, order: float) -> float:
        """E[Y^order] for a real order; inf if it does not exist."""
        lam, chi, psi = self.gig_parameters()
        raised, plain = log_norms([(lam + order, chi, psi), (lam, chi, psi)])
        return float(np.exp(raised - plain))

    def rvs(self, size: int = 1, random_state: Seed = None) -> Array:
        """Draw values of Y, shape (size,)."""
        rng = make_generator(random_state)
        lam, chi, psi = self.gig_parameters()
        if chi == 0:
            return rng.gamma(lam, 2 / psi, size)
        if psi == 0:
            return 1 / rng.gamma(-lam, 2 / chi, size)
        omega = math.sqrt(chi * psi)
        if not 1e-2 < omega < 1e2 or abs(lam) > 20:  # SciPy's sampler overflows or stalls out here
            return MixingDistribution.rvs(self, size, rng)
        return stats.geninvgauss.rvs(lam, omega, scale=omega / psi, size=size, random_state=rng)

    def posterior(self, delta: ArrayLike, rho: ArrayLike, dimension: int) -> Posterior:
        """See `MixingDistribution.posterior`. Given a row, Y is GIG(λ - p/2, χ + δ, ψ + ρ)."""
        delta, rho = np.broadcast_arrays(np.asarray(delta, float), np.asarray(rho, float))
        terms = gig_posterior([self], delta.reshape(1, -1), rho.reshape(1, -1), dimension)
        return Posterior(*(term.reshape(delta.shape) for term in terms))

    def update(self, statistics: MixingStatistics) -> Self:
        """The M-step: Newton steps on the expected log density of Y."""

        def expected_logpdf(laws: Sequence[GIGType]) -> Array:
            triples = [law.gig_parameters() for law in laws]
            lam, chi, psi = np.array(triples).T
            spread = chi * statistics.inverse_mean + psi * statistics.mean
            log_norm = log_norms(triples) - np.sqrt(chi * psi)
            return lam * statistics.log_mean - spread / 2 - log_norm

        return climb(self, expected_logpdf, steps=2)

    def given_row(self, delta: float, rho: float, dimension: int) -> MixingDistribution:
        """A `GIG`: the family is closed under conditioning."""
        lam, chi, psi = self.gig_parameters()
        return GIG(lam - dimension / 2, chi + delta, psi + rho)


class _Concentration(Domain):
    """This is the domain of ω, whose coordinate is linear near 0 and logarithmic beyond.

    Near 0 the likelihood goes with ω², so Newton steps can then reach the edge.
    """

    def to_real(self, value: float) -> float:
        return math.asinh(value / 0.2)

    def from_real(self, coordinate: float) -> float:
        return 0.2 * abs(math.sinh(coordinate))


_DOMAINS = {
    "lam": Domain(-math.inf, math.inf, (-500.0, 500.0)),
    "omega": _Concentration(0.0, math.inf, (1e-6, 1000.0)),
}


@attrs.frozen
class GIG(GIGType):
    """The generalized inverse Gaussian law, g(y) ∝ y^(λ-1) exp(-(χ/y + ψy)/2).

    Only λ and ω = sqrt(χψ) are identifiable, so those are what a fit estimates and what `fixed`
    names: ``"lam"`` and ``"omega"``. The standard form has χ = ψ = ω.

    Parameters
    ----------
    lam : float
        The index λ.
    chi, psi : float
        Positive. χ may be 0 if λ > 0, and ψ may be 0 if λ < 0.
    """

    lam: float = attrs.field(default=-0.5, converter=float)
    chi: float = attrs.field(default=4.0, converter=float)
    psi: float = attrs.field(default=4.0, converter=float)

    def __attrs_post_init__(self) -> None:
        if not math.isfinite(self.lam):
            raise ValueError(f"GIG: lam must be finite, got {self.lam}")
        for name, value, sign in (("chi", self.chi, 1), ("psi", self.psi, -1)):
            if not (0 < value < math.inf or (value == 0 and sign * self.lam > 0)):
                raise ValueError(f"GIG: {name} must be positive when lam={self.lam:g}, got {value}")

    @classmethod
    def nig(cls, omega: float = 4.0) -> Self:
        """The inverse Gaussian law, λ = -½, which gives the normal inverse Gaussian."""
        return cls(-0.5, omega, omega, fixed="lam")

    @classmethod
    def hyperbolic(cls, dimension: int, omega: float = 4.0) -> Self:
        """The law with λ = (p + 1)/2, which gives the hyperbolic distribution in p dimensions."""
        return cls((dimension + 1) / 2, omega, omega, fixed="lam")

    @property
    def omega(self) -> float:
        """The concentration ω = sqrt(χψ)."""
        return math.sqrt(self.chi * self.psi)

    def gig_parameters(self) -> tuple[float, float, float]:
        """(λ, χ, ψ)."""
        return self.lam, self.chi, self.psi

    @classmethod
    def domains(cls) -> dict[str, Domain]:
        """The parameters that a fit can estimate: "lam" and "omega"."""
        return _DOMAINS

    def with_parameters(self, **values: float) -> Self:
        """A copy with another ``lam`` or ``omega``, scaled so that ψ - χ = 2λ.

        That puts the mode of log Y at 0, as it is for VG* (χ = 0) and the skew-t (ψ = 0). Both are
        then boundary cases of one parameter space, with the same priors and smoothing.
        """
        lam, omega = values.pop("lam", self.lam), values.pop("omega", self.omega)
        large = math.hypot(lam, omega) + abs(lam)
        small = omega * omega / large
        chi, psi = (small, large) if lam > 0 else (large, small)
        return attrs.evolve(self, lam=lam, chi=chi, psi=psi, **values)  # type: ignore[arg-type]

    def standard_form(self) -> tuple[Self, float]:
        """The law with χ = ψ, and the factor sqrt(χ/ψ). If χ or ψ is 0, the law itself and 1."""
        if self.omega == 0:
            return self, 1.0
        return attrs.evolve(self, chi=self.omega, psi=self.omega), math.sqrt(self.chi / self.psi)

    def fitting_form(self) -> tuple[Self, float]:
        """The law with ψ - χ = 2λ, and its factor."""
        law = self.with_parameters(omega=self.omega or _DOMAINS["omega"].limits[0])
        return law, law.psi / self.psi if self.lam > 0 else self.chi / law.chi


def gig_posterior(laws: Sequence[GIGType], delta: Array, rho: Array, dimension: int) -> Posterior:
    """Return the posterior of Y under each law g, at row g of `delta` and `rho`."""
    triples = [law.gig_parameters() for law in laws]
    if kernel.routines:
        compiled = kernel.routines.gig_posterior(np.array(triples), delta, rho, dimension)
        if compiled is not None:
            return Posterior(*compiled)
    lam, chi, psi = np.array(triples, float).T[:, :, None]
    with np.errstate(all="ignore"):
        chi_after, psi_after = chi + delta, psi + rho
        log_norm, *moments = integrals(lam - dimension / 2, chi_after, psi_after)
        log_norm -= log_norms(triples)[:, None]
        if psi_after.any():  # take off sqrt((χ+δ)(ψ+ρ)) - sqrt(χψ) - sqrt(δρ), without subtracting
            root_chi, root_psi, root_delta, root_rho = map(np.sqrt, (chi, psi, delta, rho))
            total = np.sqrt(chi_after) * np.sqrt(psi_after) + root_delta * root_rho
            total += root_chi * root_psi + 1e-300
            log_norm -= (root_chi * root_rho - root_psi * root_delta) ** 2 / total
    return Posterior(log_norm, *moments)
