"""The part that holds the models of all columns that are not continuous."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import attrs
import numpy as np

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.records import decode_column_model, encode_column_model
from ghfamily.columns.tally import Tally, thinned
from ghfamily.common import Array
from ghfamily.covariance.scales import Scales
from ghfamily.data.by_level import look_up, sum_by_level
from ghfamily.data.rows import OTHER_COLUMNS, Block, Rows
from ghfamily.data.summary import DataSummary
from ghfamily.parts.base import ColumnPart, Sums, UpdateContext
from ghfamily.parts.fixed import Fixed
from ghfamily.reports import Section

_MOST_STREAMED_VALUES = 20_000  # in a tally that a stream keeps, or it would grow with the rows
_SHOWN_ESTIMATES = 12  # of a column, in the table of a summary


@attrs.frozen(eq=False)
class OtherColumns(ColumnPart):
    """k columns with these `names`, each with a `ColumnModel`.

    `pooled` has each column's model for all rows together, which is also its model in the noise.
    `coefficients` (G, M) has the coordinates of the groups' models, one column after another.
    """

    name = OTHER_COLUMNS
    title = "other column types"

    names: tuple[str, ...]
    pooled: tuple[ColumnModel, ...]

    @classmethod
    def of(cls, names: tuple[str, ...], pooled: tuple[ColumnModel, ...]) -> Self:
        """The part of one component that stands for all rows."""
        coordinates = [np.empty((1, 0)), *(model._coordinates() for model in pooled)]
        return cls(np.hstack(coordinates), names, pooled)

    @classmethod
    def initial(cls, summary: DataSummary, least_variances: Array) -> Self:
        """It has no columns until it is `described`."""
        return cls.of((), ())

    def described(self, description: Any, columns: Any) -> Self:
        return self.of(description.other_names, description.other_models)

    def for_scores(self, summary: DataSummary) -> Self:
        return self

    def starting_at(self, estimate: Self) -> Self:
        """A column that the estimate lacks, or has as another type, begins at its pooled model."""
        if (estimate.names, estimate.pooled) == (self.names, self.pooled):
            return estimate  # to the last digit, as held values must be
        known, G = (
            dict(zip(estimate.names, estimate.models, strict=True)),
            len(estimate.coefficients),
        )
        coordinates = [
            model._starting_at(known[name])
            if type(known.get(name)) is type(model)
            else model._coordinates()
            for name, model in zip(self.names, self.pooled, strict=True)
        ]
        return self._with(coordinates, G)

    # The models

    @cached_property
    def models(self) -> list[ColumnModel]:
        """Each column's model for all G groups at once."""
        return [model._at(own) for model, own in self._split(self.coefficients)]

    def of_groups(self) -> list[tuple[ColumnModel, ...]]:
        """For each column, the G models of single groups."""
        return [tuple(map(model._at, own)) for model, own in self._split(self.coefficients)]

    def with_noise(self, n_noise_groups: int) -> Self:
        """The part with the pooled models as one more group, if there is noise."""
        return self.joined([self.of(self.names, self.pooled)] * n_noise_groups)

    def only(self, kept: Array) -> Self:
        """The part for the columns with these positions."""
        return attrs.evolve(
            self,
            coefficients=np.hstack([self.coefficients[:, :0], *(self._by_column[k] for k in kept)]),
            names=tuple(self.names[k] for k in kept),
            pooled=tuple(self.pooled[k] for k in kept),
        )

    @cached_property
    def _by_column(self) -> list[Array]:
        return [own for _, own in self._split(self.coefficients)]

    @property
    def n_columns(self) -> int:
        return len(self.names)

    def _split(self, coordinates: Array) -> Iterator[tuple[ColumnModel, Array]]:
        """Each pooled model, with its own columns of an array like `coefficients`."""
        start = 0
        for model in self.pooled:
            stop = start + model._n_coordinates()
            yield model, coordinates[:, start:stop]
            start = stop

    def _with(self, coordinates: list[Array], G: int) -> Self:
        """The part with these coordinates for each column. Those of one group stand for all G."""
        each = [own if len(own) == G else own.repeat(G, axis=0) for own in coordinates]
        return attrs.evolve(self, coefficients=np.concatenate(each, axis=1))

    # EM

    def _tabulated(self, block: Block) -> tuple[list[Array], Array, Array]:
        """Each column's distinct values, and the block's `cells` and `starts` as in `by_level`."""
        cells, values = block.auxiliary[self.name], [model._support for model in self.pooled]
        if unbounded := [j for j, own in enumerate(values) if own is None]:
            cells = cells.copy()
            for j in unbounded:
                seen = ~np.isnan(cells[:, j])
                values[j], cells[seen, j] = np.unique(cells[seen, j], return_inverse=True)
        return values, cells, np.cumsum([0, *map(len, values)])

    def _log_density(self, models: Any, G: int, block: Block) -> Array:
        values, cells, starts = self._tabulated(block)
        table = np.empty((G, starts[-1]))
        for model, own, (start, stop) in zip(models, values, pairwise(starts), strict=True):
            table[:, start:stop] = model.logpdf(own)
        return look_up(cells, starts, table)

    def log_density(self, block: Block) -> Array:
        return self._log_density(self.models, len(self.coefficients), block)

    def noise_log_density(self, block: Block) -> Array:
        return self._log_density(self.pooled, 1, block)[0]

    def statistics(self, block: Block, memberships: Array) -> Sums:
        """A `Tally` for each column."""
        values, cells, starts = self._tabulated(block)
        sums = sum_by_level(cells, starts, memberships)
        pairs = zip(values, pairwise(starts), strict=True)
        return tuple(Tally(own, sums[:, start:stop]) for own, (start, stop) in pairs)

    def updated(self, sums: Sums, context: UpdateContext) -> Self:
        pairs = zip(self.models, sums, strict=True)
        new = [model.update(tally, context.prior_weight)._coordinates() for model, tally in pairs]
        return self._with(new, len(self.coefficients))

    def moved(self, sums: Sums, new: Self) -> Sums:
        return tuple(
            thinned(tally, _MOST_STREAMED_VALUES) if model._support is None else tally
            for model, tally in zip(self.pooled, sums, strict=True)
        )

    def penalty(self) -> float:
        return self._penalty

    @cached_property
    def _penalty(self) -> float:
        return -float(sum(np.sum(model.log_prior()) for model in self.models))

    def from_vectors(self, vectors: Array) -> Self:
        valid = [model._nearest_valid(own) for model, own in self._split(vectors)]
        return self._with(valid, len(vectors))

    def standardized(self, changes: Array, scales: Scales) -> Array:
        factors = [model._sensitivity(own) for model, own in self._split(self.coefficients)]
        return changes * np.concatenate(factors, axis=1)

    def features(self, rows: Rows) -> Array:
        """A missing cell lies at the mean of the others."""
        blocks = []
        for model, x in zip(self.pooled, rows.auxiliary[self.name].T, strict=True):
            if (seen := ~np.isnan(x)).any():
                observed = model._features(x[seen])
                blocks.append(np.zeros((x.size, observed.shape[1])))
                blocks[-1][seen] = observed - observed.mean(axis=0)
        return np.hstack([super().features(rows), *blocks])

    # Results

    def n_parameters(self, fixed: Fixed) -> int:
        each = sum(model._n_parameters() for model in self.pooled)
        return each * fixed.n_free(self.fixed_with, len(self.coefficients))

    def evidence_cost(self, rows: Array, noise_rows: float, sums: Sums) -> float:
        pairs = zip(self.models, sums, strict=True)
        return sum(model._evidence_cost(tally) for model, tally in pairs)

    def draw(self, rows: Rows, rng: np.random.Generator) -> Rows:
        assert rows.labels is not None
        cells = np.empty((len(rows), len(self.pooled)))
        for j, groups in enumerate(self.of_groups()):
            for label, model in enumerate([self.pooled[j], *groups], -1):  # the noise's is -1
                members = rows.labels == label
                cells[members, j] = model.rvs(int(members.sum()), rng)
        return attrs.evolve(rows, auxiliary={**rows.auxiliary, self.name: cells})

    def estimates(self) -> dict[str, Array]:
        """They are named as "sex[male]" and "visits[mean]" are."""
        return {
            f"{section.title}[{name}]": values
            for section in self.sections()
            for name, values in zip(section.names, section.values.T, strict=True)
        }

    def sections(self) -> list[Section]:
        sections, G = [], len(self.coefficients)
        for name, model in zip(self.names, self.models, strict=True):
            estimates = model._estimates()
            values = np.reshape(list(estimates.values()), (-1, G)).T
            sections.append(Section(name, list(estimates), values, _SHOWN_ESTIMATES, True))
        return sections

    def encode(self) -> dict[str, Any]:
        models = [encode_column_model(model) for model in self.pooled]
        return {"names": self.names, "models": models, "coefficients": self.coefficients}

    @classmethod
    def decode(cls, entry: dict[str, Any], n_components: int, p: int) -> Self:
        names, pooled = tuple(map(str, entry["names"])), map(decode_column_model, entry["models"])
        part, coefficients = cls.of(names, tuple(pooled)), np.array(entry["coefficients"], float)
        fits = coefficients.shape == (n_components, part.coefficients.size)
        if not (fits and np.isfinite(coefficients).all() and len(names) == len(part.pooled)):
            raise ValueError("its column models and its components do not match")
        return attrs.evolve(part, coefficients=coefficients)
