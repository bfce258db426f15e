"""Generalized inverse Gaussian mixing: the generalized hyperbolic distribution."""

import math
from typing import Self

import attrs

from ghfamily.mixing.gig_type import GIGType
from ghfamily.mixing.parameters import Domain


class _Concentration(Domain):
    """Linear near 0, where the likelihood goes with ω², so that Newton steps reach the edge."""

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
        """λ and ω."""
        return _DOMAINS

    def with_parameters(self, **values: float) -> Self:
        """A copy with another ``lam`` or ``omega``, scaled so that ψ - χ = 2λ.

        That puts the mode of log Y at 0, as it is for VG* (χ = 0) and the skew-t (ψ = 0). Both
        are then edges of one parameter space, and the safeguards mean the same for all three.
        """
        lam, omega = values.pop("lam", self.lam), values.pop("omega", self.omega)
        large = math.hypot(lam, omega) + abs(lam)
        small = omega * omega / large
        chi, psi = (small, large) if lam > 0 else (large, small)
        return attrs.evolve(self, lam=lam, chi=chi, psi=psi, **values)  # type: ignore[arg-type]

    def standard_form(self) -> tuple[Self, float]:
        """The law with χ = ψ, and sqrt(χ/ψ). On an edge there is none, and the law stays."""
        if self.omega == 0:
            return self, 1.0
        return attrs.evolve(self, chi=self.omega, psi=self.omega), math.sqrt(self.chi / self.psi)

    def _fitting_form(self) -> tuple[Self, float]:
        law = self.with_parameters(omega=self.omega or _DOMAINS["omega"].limits[0])
        return law, law.psi / self.psi if self.lam > 0 else self.chi / law.chi
