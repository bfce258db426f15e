"""What a constraint on the scale matrices must say."""

from abc import ABC, abstractmethod

from ghfamily.common import Array
from ghfamily.covariance.scales import Scales


class Structure(ABC):
    """A structure is a constraint on the scale matrices.

    It chooses how Σ is stored, and minimizes Σ_g n_g log|Σ_g| + tr(S_g Σ_g⁻¹).
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """The structure's three letters, as mclust or pgmm has them."""

    @property
    def n_factors(self) -> int | None:
        """The number of common factors: 0 if it has none, and None until that is chosen."""
        return 0

    @property
    def has_own_loadings(self) -> bool:
        """Whether each component has factors of its own."""
        return False

    def with_factors(self, n_factors: int | None) -> "Structure":
        """The same constraint on another number of factors, if it has any."""
        return self

    @property
    @abstractmethod
    def is_dense(self) -> bool:
        """Whether it stores p × p matrices, which redundant columns would make singular."""

    @property
    @abstractmethod
    def is_isotropic(self) -> bool:
        """Whether it takes all columns to be in one unit."""

    @property
    @abstractmethod
    def is_shared(self) -> bool:
        """Whether all components have one and the same matrix."""

    @property
    @abstractmethod
    def is_separate(self) -> bool:
        """Whether the components' matrices have no parameter in common."""

    @property
    @abstractmethod
    def has_free_volumes(self) -> bool:
        """Whether any one matrix may be multiplied by a number."""

    @abstractmethod
    def n_parameters(self, n_components: int, p: int) -> int:
        """The number of free parameters in all the matrices."""

    @abstractmethod
    def rows_needed(self, p: int) -> int:
        """The fewest rows from which a component's own part of its matrix can be estimated."""

    @abstractmethod
    def contains(self, other: "Structure") -> bool:
        """Whether all matrices that obey `other` obey this."""

    @abstractmethod
    def frame(self, n_components: int, variances: Array) -> Scales:
        """Scales under which a first E-step can sum, for columns with these variances (p,)."""

    def stored(self, scales: Scales) -> Scales:
        """Convert matrices that obey the constraint to the form in which it stores them."""
        return scales

    @abstractmethod
    def solve(self, scatter: Array, counts: Array, previous: Scales) -> Scales:
        """The M-step, from the scatter under `previous`. If it is not exact, it does no worse."""

    def first(self, scatter: Array, counts: Array, frame: Scales) -> Scales:
        """Solve the first M-step, whose scatter was summed under `frame` and not an estimate."""
        return self.solve(scatter, counts, frame)

    @abstractmethod
    def project(self, scales: Scales, weights: Array, near: Scales) -> Scales:
        """Return the matrices nearest to `scales` that obey the constraint, as `near` does."""

    def standard(self, scales: Scales) -> Scales:
        """The same matrices, in the one form that users see."""
        return scales
