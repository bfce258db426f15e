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
        """Wx for rows of shape (G, k, p), with W'W = Σ⁻¹."""

    @abstractmethod
    def colour(self, g: int, rows: Array) -> Array:
        """The inverse of `whiten` for component g, on rows of shape (k, p)."""

    @abstractmethod
    def applied(self, vector: Array) -> Array:
        """Σv, shape (G, p)."""

    @abstractmethod
    def farthest(self, offsets: Array) -> float:
        """A bound on δ for rows within `offsets` (G, p) of the locations."""

    # Other scales

    @abstractmethod
    def times(self, factors: Array) -> Self:
        """Each Σ multiplied by its factor, shape (G,)."""

    @abstractmethod
    def widened(self, diagonals: Array) -> Self:
        """With these variances (G, p) added on the diagonals."""

    @abstractmethod
    def take(self, components: Array) -> Self:
        """Those of some components."""

    @abstractmethod
    def joined(self, others: "list[Scales]") -> "Scales":
        """These components, then the others'."""

    @abstractmethod
    def marginal(self, kept: Array) -> Self:
        """Those of some columns."""

    @abstractmethod
    def transformed(self, matrix: Array) -> "Scales":
        """AΣA' for A of shape (k, p)."""

    @abstractmethod
    def conditional(self, known: Array, rest: Array, rows: Array) -> tuple[Self, Array]:
        """The scales of the columns `rest` given the `known`, and their means at `rows`.

        `rows` (G, k, known) and the means (G, k, rest) are residuals.
        """

    @abstractmethod
    def extended(self, kept: Array, slopes: Array, least: Array) -> "Scales":
        """With the redundant columns of `Screen.relation`, and `least` (G, p) on the diagonal."""

    # As a vector, for extrapolation

    @abstractmethod
    def flatten(self) -> Array:
        """Shape (G, m)."""

    @abstractmethod
    def unflatten(self, vectors: Array) -> Self:
        """The inverse of `flatten`."""

    @abstractmethod
    def standardize(self, changes: Array) -> Array:
        """Changes (k, G, m) of that vector, scaled so that length is statistical distance."""

    # Scatters. The E-step sums in coordinates of the scales' choosing.

    @abstractmethod
    def outer(self, left: Array, right: Array) -> Array:
        """The scatter of the products of vectors (G, p), in the coordinates of the sums."""

    @abstractmethod
    def summed_outer(self, left: Array, right: Array) -> Array:
        """The sum of `outer` over k pairs of vectors, each of shape (G, k, p)."""

    @abstractmethod
    def whitened_rows(self, rows: Array) -> Array:
        """Vectors (G, k, p) from the data's coordinates into those of the sums."""

    @abstractmethod
    def unwhitened_rows(self, rows: Array) -> Array:
        """The inverse of `whitened_rows`."""

    @abstractmethod
    def unwhitened(self, vectors: Array) -> Array:
        """Vectors (G, p) from the coordinates of the sums into the data's."""

    @abstractmethod
    def unwhitened_scatter(self, scatter: Array) -> Array:
        """The same for a scatter."""

    @abstractmethod
    def moved_sums(self, new: Self, vectors: Array, scatter: Array) -> tuple[Array, Array]:
        """Vectors (G, k, p) and a scatter, from the coordinates of these sums into `new`'s."""

    @abstractmethod
    def whitened(self, vectors: Array) -> Array:
        """The inverse of `unwhitened`."""

    @property
    @abstractmethod
    def own_scatter(self) -> Array:
        """Σ itself as a scatter."""

    @abstractmethod
    def scatter_diagonals(self, scatter: Array) -> Array:
        """Shape (G, p). It serves variances too."""

    @abstractmethod
    def scatter_distances(self, scatter: Array) -> Array:
        """tr(SΣ⁻¹), shape (G,)."""

    def summed_distances(self, sums: Array) -> Array:
        """The same for a scatter in the coordinates of the sums."""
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
        """Variances as a scatter."""

    @abstractmethod
    def distances(self, variances: Array) -> Array:
        """tr(VΣ⁻¹), shape (G,)."""

    @abstractmethod
    def lacking(self, scatter: Array, floor: Array) -> Array:
        """The least variances that lift a scatter above the diagonal matrices `floor` (G, p)."""
