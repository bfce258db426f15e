"""The parts of one model. This is the only shared code that knows any of them by name.

log p(row, component g) = log weight(row)[g] + log f_g(row - location(row)[g]) + Σ other columns
log p(row, noise)       = log weight of the noise + log uniform(row) + Σ other columns
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.columns import Names
from ghfamily.data.rows import Auxiliary, Block
from ghfamily.data.screening import Screen
from ghfamily.data.summary import DataSummary
from ghfamily.parts.base import PART_TYPES, ColumnPart, Entry, Part, Sums, UpdateContext
from ghfamily.parts.fixed import NOTHING_FIXED, Fixed
from ghfamily.parts.location import ConstantLocation, RegressedLocation
from ghfamily.parts.noise import NoiseComponent, NoNoise
from ghfamily.parts.weights import ConstantWeights, GatedWeights


def _part_type(name: str) -> type[Part]:
    if name not in PART_TYPES:
        raise ValueError(f"the part {name!r} is not among those defined: {', '.join(PART_TYPES)}")
    return PART_TYPES[name]


def _checked_log_density(part: ColumnPart, block: Block) -> Array:
    """A part's log density, or an error that names the part, which the kernel could not give."""
    log_density, shape = part.log_density(block), (len(part.coefficients), block.index.size)
    if log_density.shape != shape:
        raise ValueError(
            f"the log density of {part.name!r} has the shape {log_density.shape}, not {shape}"
        )
    if np.isnan(log_density).any():
        raise ValueError(f"the log density of {part.name!r} is NaN for some rows")
    return log_density


def _in_order(parts: Iterable[Part]) -> tuple[Part, ...]:
    """Sort parts by when they join a search, so that the noise is drawn after any shifts."""
    return tuple(sorted(parts, key=lambda part: (part.entry, part.name)))


@attrs.frozen(eq=False, slots=False)  # cached properties are much faster without slots
class Parts:
    """A model's parts, of which there is at most one of each kind. A plain mixture has none."""

    members: tuple[Part, ...] = attrs.field(default=(), converter=_in_order)

    @classmethod
    def initial(cls, names: Iterable[str], summary: DataSummary, least_variances: Array) -> "Parts":
        """The initial parts with these names, as in `Part.initial`."""
        return cls(_part_type(name).initial(summary, least_variances) for name in names)

    def __iter__(self) -> Iterator[Part]:
        return iter(self.members)

    @cached_property
    def by_name(self) -> dict[str, Any]:
        """Each part under its name."""
        return {part.name: part for part in self}

    # The places of the parts in the density

    @cached_property
    def weights(self) -> GatedWeights | ConstantWeights:
        """What gives each row its mixing proportions."""
        return self.by_name.get(GatedWeights.name, ConstantWeights())

    @cached_property
    def location(self) -> RegressedLocation | ConstantLocation:
        """What moves each row's locations."""
        return self.by_name.get(RegressedLocation.name, ConstantLocation())

    @cached_property
    def noise(self) -> NoiseComponent | NoNoise:
        """What takes the rows that belong to no component."""
        return self.by_name.get(NoiseComponent.name, NoNoise())

    @cached_property
    def columns(self) -> list[ColumnPart]:
        """The models of the columns that are not continuous."""
        return [part for part in self if isinstance(part, ColumnPart)]

    def log_density(self, weights: Array, block: Block) -> Array | None:
        """What is added to log π + the continuous log density, shape (G, B), if anything is."""
        terms = self.weights.log_ratios(weights, block)
        terms += [_checked_log_density(part, block) for part in self.columns]
        return sum(terms[1:], terms[0]) if terms else None

    def noise_log_joint(self, block: Block, extent: Array | None) -> Array:
        """The noise's log joint density for all columns, shape (1, B), or (0, B) without noise."""
        others = (part.noise_log_density(block) for part in self.columns if self.noise.n_groups)
        return sum(others, self.noise.log_joint(block, extent))

    def check_columns(self, auxiliary: Auxiliary) -> None:
        """Refuse rows that lack the columns which a part reads."""
        for part in self:
            if part.reads_columns and part.name not in auxiliary:
                raise ValueError(f"the model needs the auxiliary columns {part.name!r}")

    # Other sets of parts

    def map(self, function: Callable[[Any], Part]) -> "Parts":
        """The result of a function for each part."""
        return Parts(map(function, self)) if self.members else self

    def replacing(self, new: Any) -> "Parts":
        """These parts, with `new` in the place of the one of its kind, if there is one."""
        return self.map(lambda part: new if type(part) is type(new) else part)

    def described(self, descriptions: Mapping[str, Any], columns: Names) -> "Parts":
        """These initial parts, each with any description that is given under its name."""
        return self.map(
            lambda p: p.described(descriptions[p.name], columns) if p.name in descriptions else p
        )

    def without(self, unwanted: Any) -> "Parts":
        """All but one of these parts."""
        return Parts(part for part in self if part is not unwanted)

    def up_to(self, entry: Entry) -> "Parts":
        """The parts that have joined a search by this stage."""
        return Parts(part for part in self if part.entry <= entry)

    def completed(self, initial: "Parts", weights: Array) -> "Parts":
        """One part for each `initial` one: that among these, or else a new one for a start."""
        return initial.map(lambda part: self.by_name.get(part.name) or part.for_components(weights))

    def starting_at(self, estimates: "Parts") -> "Parts":
        """These initial parts, moved to their estimates. One that has none is left out."""
        known = estimates.by_name
        return Parts(part.starting_at(known[part.name]) for part in self if part.name in known)

    def take(self, components: Array) -> "Parts":
        """The parts for the components with these indices."""
        return self.map(lambda part: part.take(components))

    def joined(self, others: Sequence["Parts"]) -> "Parts":
        """The parts for these components, followed by the others'."""
        return self.map(lambda part: part.joined([other.by_name[part.name] for other in others]))

    def marginal(self, kept: Array) -> "Parts":
        """The parts for the continuous columns with these indices."""
        return self.map(lambda part: part.marginal(kept))

    def extended(self, screen: Screen) -> "Parts":
        """The parts for all continuous columns. The noise has no density there, and is left out."""
        return self.without(self.noise).map(lambda part: part.extended(screen))

    def holding(self, held: "Parts", fixed: Fixed) -> "Parts":
        """These parts, with the values of `held` wherever `fixed` holds them."""
        return self.map(lambda part: part.holding(held.by_name[part.name], fixed))

    # EM

    @cached_property
    def sums_memberships(self) -> bool:
        """Whether some part takes statistics of its own."""
        return any(part.sums_memberships for part in self)

    def statistics(self, block: Block, memberships: Array) -> dict[str, Sums]:
        """Each part's sums over a block, by name."""
        return {p.name: p.statistics(block, memberships) for p in self if p.sums_memberships}

    def updated(
        self, sums: Mapping[str, Sums], context: UpdateContext, latest: Entry = Entry.RUN
    ) -> "Parts":
        """The parts after the M-step, which skips those that join after the stage `latest`."""

        def update(part: Part) -> Part:
            return part.updated(sums.get(part.name, ()), context) if part.entry <= latest else part

        return self.map(update)

    def moved(self, sums: Mapping[str, Sums], new: "Parts") -> dict[str, Sums]:
        """Each part's sums as the `new` parts would have taken them."""
        return {
            name: self.by_name[name].moved(own, new.by_name[name]) for name, own in sums.items()
        }

    def penalty(self) -> float:
        """The sum of the parts' penalties."""
        return sum(part.penalty() for part in self)

    def evidence_cost(self, rows: Array, noise_rows: float, sums: Mapping[str, Sums]) -> float:
        """The sum of the parts' costs in the log evidence."""
        return sum(part.evidence_cost(rows, noise_rows, sums.get(part.name, ())) for part in self)

    def rows_spent(self, fixed: Fixed) -> Array:
        """The degrees of freedom, shape (G,) or (1,), that they take from each Σ."""
        return sum((part.rows_spent(fixed) for part in self), np.zeros(1))

    def n_parameters(self, fixed: Fixed = NOTHING_FIXED) -> int:
        """The number of their free parameters."""
        return sum(part.n_parameters(fixed) for part in self)

    @cached_property
    def component_size(self) -> int:
        """The number of parameters that these initial parts add to each component of a start."""
        return self.up_to(Entry.PARTITION).n_parameters()

    def with_more_noise(self, share: float) -> "Parts":
        """These parts, with this share of the components' rows given to the noise, if any."""
        weight = self.noise.weight
        return self.replacing(self.noise.with_weight(weight + share * (1 - weight)))

    def group_weights(self, weights: Array) -> Array:
        """The shares of all rows that the components have, and then that of the noise, if any."""
        noise = self.noise
        return np.append(weights * (1 - noise.weight), [noise.weight] * noise.n_groups)

    # Files

    def encode(self) -> dict[str, Any]:
        """Each part's entry in a saved model, by name."""
        return {part.name: part.encode() for part in self}

    @classmethod
    def decode(cls, entries: Mapping[str, Any], n_components: int, p: int) -> "Parts":
        """The inverse of `encode`, for a model that reads p continuous columns."""
        return cls(_part_type(name).decode(own, n_components, p) for name, own in entries.items())


NO_PARTS = Parts()
