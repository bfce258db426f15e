"""What a part must say about itself. docs/architecture.md shows how to write one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.scales import Scales
from ghfamily.data.columns import Names
from ghfamily.data.rows import Auxiliary, Block, Rows
from ghfamily.data.screening import Screen
from ghfamily.data.summary import DataSummary
from ghfamily.parts.fixed import Fixed, with_held
from ghfamily.parts.occam import unit_information
from ghfamily.reports import Section

# A part's sufficient statistics. Those of two blocks of rows are added term by term.
Sums: TypeAlias = tuple[Any, ...]

PART_TYPES: "dict[str, type[Part]]" = {}  # by name; defining a class adds it


class Entry(IntEnum):
    """The stage of a search at which a part joins the model."""

    PARTITION = 0  # it is estimated from each starting partition, as the components are
    PILOT = 1  # it is held at its initial value during the pilots
    RUN = 2  # it waits for the runs of the requested family


class UpdateContext(NamedTuple):
    """What the M-step tells every part.

    `counts` (G,) and `noise_count` are the expected weights of the rows in each component and in
    the noise. A part multiplies its penalty by `prior_weight`, which is 0 in an unpenalized fit.
    """

    counts: Array
    noise_count: float
    prior_weight: float
    summary: DataSummary


class Part(ABC):
    """Some parameters of a mixture of G components, with all that the library asks of them.

    A part is immutable. Its `name` is its key in a saved model, among the sufficient statistics,
    and among the rows' auxiliary columns if it reads any. Its `title` ends "a mixture with ...".
    """

    name: ClassVar[str]
    title: ClassVar[str]
    entry: ClassVar[Entry] = Entry.PARTITION
    # Whether `statistics` must be called. Only then does the kernel return each row's memberships.
    sums_memberships: ClassVar[bool] = False
    reads_columns: ClassVar[bool] = False  # whether rows need auxiliary columns under its name

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            PART_TYPES[cls.name] = cls

    # Starts

    @classmethod
    @abstractmethod
    def initial(cls, summary: DataSummary, least_variances: Array) -> Self:
        """The part of one component that stands for all rows. `least_variances` is `reg_covar`."""

    def described(self, description: Any, columns: Names) -> Self:
        """This initial part, with what `Matrix.descriptions` says of it.

        `columns` are the names of the continuous columns that the model reads.
        """
        return self

    def for_scores(self, summary: DataSummary) -> Self:
        """This initial part, for rows whose continuous columns are replaced by a few scores."""
        return self.initial(summary, np.zeros(summary.centre.size))

    def for_components(self, weights: Array) -> Self:
        """This initial part, for a start with the mixing proportions `weights` (G,)."""
        return self.take(np.zeros(weights.size, int))

    def starting_at(self, estimate: Self) -> Self:
        """This initial part, moved to an estimate that may come from other rows."""
        return estimate

    # EM

    def statistics(self, block: Block, memberships: Array) -> Sums:
        """The sums over a block's rows, whose memberships (G, B) include the rows' weights."""
        return ()

    def updated(self, sums: Sums, context: UpdateContext) -> Self:
        """The M-step, which must not lower the expected log-likelihood less the penalty."""
        return self

    def moved(self, sums: Sums, new: Self) -> Sums:
        """The sums as `new` would have taken them. A stream keeps them from batch to batch."""
        return sums

    def holding(self, held: Self, fixed: Fixed) -> Self:
        """This part, with the values of `held` wherever `fixed` holds it."""
        return self

    def penalty(self) -> float:
        """Minus the log density of its prior, up to a constant."""
        return 0.0

    def rows_spent(self, fixed: Fixed) -> Array:
        """The degrees of freedom, shape (G,) or (1,), that it takes from the estimate of each Σ."""
        return np.zeros(1)

    # Acceleration

    @abstractmethod
    def to_vectors(self, n_components: int) -> Array:
        """Its parameters as unconstrained numbers, shape (G, m)."""

    @abstractmethod
    def from_vectors(self, vectors: Array) -> Self:
        """The inverse of `to_vectors`."""

    def standardized(self, changes: Array, scales: Scales) -> Array:
        """Changes (k, G, m) of those numbers, in units of what one row could tell apart."""
        return changes

    # Other components and columns

    @abstractmethod
    def take(self, components: Array) -> Self:
        """The part for the components with these indices."""

    @abstractmethod
    def joined(self, others: Sequence[Self]) -> Self:
        """The part for these components, followed by the others'."""

    def marginal(self, kept: Array) -> Self:
        """The part for the continuous columns with these indices."""
        return self

    def extended(self, screen: Screen) -> Self:
        """The part for all continuous columns, of which `screen` has left out the redundant."""
        return self

    # Results

    @abstractmethod
    def n_parameters(self, fixed: Fixed) -> int:
        """The number of its free parameters."""

    @abstractmethod
    def evidence_cost(self, rows: Array, noise_rows: float, sums: Sums) -> float:
        """Minus the log of its Occam factor, given the rows of each component and of the noise.

        Its `sums` count rows too, whatever the scale of the weights.
        """

    def draw(self, rows: Rows, rng: np.random.Generator) -> Rows:
        """Simulated rows, whose labels are their components, with what this part adds to them."""
        return rows

    def draw_covariates(self, size: int, rng: np.random.Generator) -> Auxiliary:
        """Stand-ins for the covariates of rows that are gone, if `draw` needs any."""
        return {}

    def estimates(self) -> dict[str, Array]:
        """The parameters for which the bootstrap gives intervals, by name."""
        return {}

    def sections(self) -> list[Section]:
        """Its rows in a summary's table, which has a column for each component."""
        return []

    def notes(self, labels: Array) -> list[str]:
        """Its sentences below that table. `labels` are those that the estimator predicts."""
        return []

    @abstractmethod
    def encode(self) -> dict[str, Any]:
        """Its entry in a saved model, made of numbers, text and arrays."""

    @classmethod
    @abstractmethod
    def decode(cls, entry: dict[str, Any], n_components: int, p: int) -> Self:
        """The inverse of `encode`, for p continuous columns. An invalid entry is a ValueError."""


@attrs.frozen(eq=False)
class ComponentPart(Part):
    """A part whose parameters are one array of unconstrained `coefficients`, shape (G, ...).

    The argument ``fixed`` holds them together with the parameters that `fixed_with` names.
    """

    fixed_with: ClassVar[str] = "locations"
    reads_columns = True

    coefficients: Array

    def holding(self, held: Self, fixed: Fixed) -> Self:
        return with_held(self, held, fixed.mask(self.fixed_with))

    def to_vectors(self, n_components: int) -> Array:
        return self.coefficients.reshape(n_components, self.coefficients[0].size)

    def from_vectors(self, vectors: Array) -> Self:
        return attrs.evolve(self, coefficients=vectors.reshape(self.coefficients.shape))

    def take(self, components: Array) -> Self:
        return attrs.evolve(self, coefficients=self.coefficients[components])

    def joined(self, others: Sequence[Self]) -> Self:
        arrays = [part.coefficients for part in (self, *others)]
        return attrs.evolve(self, coefficients=np.concatenate(arrays))

    def n_parameters(self, fixed: Fixed) -> int:
        return self.coefficients[0].size * fixed.n_free(self.fixed_with, len(self.coefficients))

    def evidence_cost(self, rows: Array, noise_rows: float, sums: Sums) -> float:
        return self.coefficients[0].size * float(unit_information(rows).sum())

    def encode(self) -> dict[str, Any]:
        return {"coefficients": self.coefficients}

    @classmethod
    def decode(cls, entry: dict[str, Any], n_components: int, p: int) -> Self:
        coefficients = np.array(entry["coefficients"], float)
        if coefficients.shape[:1] != (n_components,) or not np.isfinite(coefficients).all():
            raise ValueError(f"its {cls.name} and its components do not match")
        return cls(coefficients)


class ColumnPart(ComponentPart):
    """A model for auxiliary columns that, given the component, are independent of all others."""

    sums_memberships = True

    @abstractmethod
    def log_density(self, block: Block) -> Array:
        """The log density of its columns in each component, shape (G, B)."""

    @abstractmethod
    def noise_log_density(self, block: Block) -> Array:
        """The same in a noise component, shape (B,). It must not depend on the coefficients."""

    @abstractmethod
    def statistics(self, block: Block, memberships: Array) -> Sums:
        """The sums over a block's rows, whose memberships (G, B) include the rows' weights."""

    @abstractmethod
    def updated(self, sums: Sums, context: UpdateContext) -> Self:
        """The M-step."""

    @abstractmethod
    def draw(self, rows: Rows, rng: np.random.Generator) -> Rows:
        """The simulated rows, with its columns drawn anew among their auxiliary ones."""

    @property
    def n_columns(self) -> int:
        """How many of the user's columns it models, and so how many can set groups apart."""
        return 0

    def features(self, rows: Rows) -> Array:
        """Centred coordinates (n, d) of its columns, in which starting partitions are made.

        A column should have about the variance 1, as a standardized continuous one has.
        """
        return np.empty((len(rows), 0))

    def estimates(self) -> dict[str, Array]:
        return {self.name: self.coefficients}

    def sections(self) -> list[Section]:
        values = self.to_vectors(len(self.coefficients))
        return [Section(self.name, [f"coefficient {k}" for k in range(values.shape[1])], values)]
