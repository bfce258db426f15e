"""What the rest of the library may ask of the scale matrices, however they are stored."""

from abc import ABC, abstractmethod
from typing import Self

from ghfamily.common import Array


class Scales(ABC):
    """The matrices Σ of G components in p columns.

    They also say which sums the E-step must take to update them. A *scatter* is the part of a
    matrix Σ w rr' that they need, of shape (G, p, ·); scatters add. A *variance* is the covariance
    of a cloud around a row, of shape (G, p, ·) too, and means the same to all scales of one kind.
    """

    @property
    @abstractmethod
    def matrices(self) -> Array:
        """Σ in full, shape (G, p, p)."""

    @property
    @abstractmethod
    def diagonals(self) -> Array:
        """The diagonals of Σ, shape (G, p)."""

    @property
    @abstractmethod
    def precision_diagonals(self) -> Array:
        """The diagonals of Σ⁻¹, shape (G, p)."""

    @property
    @abstractmethod
    def log_determinants(self) -> Array:
        """log |Σ|, shape (G,). A `FitError` if a matrix is not positive definite."""

    @property
    def n_factors(self) -> int:
        """How many common factors each matrix has."""
        return 0

    @abstractmethod
    def whiten(self, rows: Array) -> Array:
        """Return Wx for each row x of `rows` (G, k, p), where W'W = Σ⁻¹."""

    @abstractmethod
    def colour(self, g: int, rows: Array) -> Array:
        """The inverse of `whiten` for component g, on rows of shape (k, p)."""

    @abstractmethod
    def applied(self, vector: Array) -> Array:
        """Return each Σ times one vector (p,), shape (G, p)."""

    @abstractmethod
    def farthest(self, offsets: Array) -> float:
        """A bound on δ for rows within `offsets` (G, p) of the locations."""

    # Other scales

    @abstractmethod
    def times(self, factors: Array) -> Self:
        """Each Σ multiplied by its factor, shape (G,)."""

    @abstractmethod
    def widened(self, diagonals: Array) -> Self:
        """Return the matrices with these variances (G, p) added on their diagonals."""

    @abstractmethod
    def take(self, components: Array) -> Self:
        """Return the matrices of some components."""

    @abstractmethod
    def joined(self, others: "list[Scales]") -> "Scales":
        """Return the matrices of these components, followed by those of the others."""

    @abstractmethod
    def marginal(self, kept: Array) -> Self:
        """Return the submatrices of some columns."""

    @abstractmethod
    def transformed(self, matrix: Array) -> "Scales":
        """Return the matrices AΣA' for A of shape (k, p)."""

    @abstractmethod
    def conditional(self, known: Array, rest: Array, rows: Array) -> tuple[Self, Array]:
        """The scales of the columns `rest` given the `known`, and their means at `rows`.

        `rows` (G, k, known) and the means (G, k, rest) are residuals.
        """

    @abstractmethod
    def extended(self, kept: Array, slopes: Array, least: Array) -> "Scales":
        """Return the matrices with the redundant columns of `Screen.relation` put back.

        `least` (G, p) is added on their diagonals.
        """

    # As a vector, for extrapolation

    @abstractmethod
    def flatten(self) -> Array:
        """Return the m numbers that store each matrix, shape (G, m)."""

    @abstractmethod
    def unflatten(self, vectors: Array) -> Self:
        """The inverse of `flatten`."""

    @abstractmethod
    def standardize(self, changes: Array) -> Array:
        """Scale changes (k, G, m) of `flatten`, so that their length is statistical distance."""

    # Scatters. The E-step sums in coordinates of the scales' choosing.

    @abstractmethod
    def outer(self, left: Array, right: Array) -> Array:
        """The scatter of the products of vectors (G, p), in the coordinates of the sums."""

    @abstractmethod
    def summed_outer(self, left: Array, right: Array) -> Array:
        """The sum of `outer` over k pairs of vectors, each of shape (G, k, p)."""

    @abstractmethod
    def whitened_rows(self, rows: Array) -> Array:
        """Convert vectors (G, k, p) from the data's coordinates into those of the sums."""

    @abstractmethod
    def unwhitened_rows(self, rows: Array) -> Array:
        """The inverse of `whitened_rows`."""

    @abstractmethod
    def unwhitened(self, vectors: Array) -> Array:
        """Convert vectors (G, p) from the coordinates of the sums into the data's."""

    @abstractmethod
    def unwhitened_scatter(self, scatter: Array) -> Array:
        """Convert a scatter from the coordinates of the sums into the data's."""

    @abstractmethod
    def moved_sums(self, new: Self, vectors: Array, scatter: Array) -> tuple[Array, Array]:
        """Convert vectors (G, k, p) and a scatter from these sums' coordinates into `new`'s."""

    @abstractmethod
    def whitened(self, vectors: Array) -> Array:
        """The inverse of `unwhitened`."""

    @property
    @abstractmethod
    def own_scatter(self) -> Array:
        """Σ itself as a scatter."""

    @abstractmethod
    def scatter_diagonals(self, scatter: Array) -> Array:
        """Return the diagonals of a scatter or of variances, shape (G, p)."""

    @abstractmethod
    def scatter_distances(self, scatter: Array) -> Array:
        """Return tr(SΣ⁻¹), the summed squared distances of a scatter S, shape (G,)."""

    def summed_distances(self, sums: Array) -> Array:
        """Return `scatter_distances` for a scatter in the coordinates of the sums."""
        return self.scatter_distances(self.unwhitened_scatter(sums))

    @abstractmethod
    def as_variance(self, scatter: Array) -> Array:
        """The part of a scatter that means the same to all components, and so can be pooled."""

    # Variances

    @property
    @abstractmethod
    def noise(self) -> Array:
        """The variance of a row around what the common factors, if any, explain."""

    @abstractmethod
    def on_axes(self, diagonals: Array) -> Array:
        """The variances with these diagonals, shape (G or 1, p)."""

    @abstractmethod
    def as_scatter(self, variances: Array) -> Array:
        """Convert variances to a scatter."""

    @abstractmethod
    def distances(self, variances: Array) -> Array:
        """Return tr(VΣ⁻¹), the expected squared distance under variances V, shape (G,)."""

    @abstractmethod
    def lacking(self, scatter: Array, floor: Array) -> Array:
        """The least variances that lift a scatter above the diagonal matrices `floor` (G, p)."""
