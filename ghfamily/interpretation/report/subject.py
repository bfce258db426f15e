"""What a report is about, with the figures that several of its sections need."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.fitting.tried import Selection
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.importance import ColumnImportance, importance_of
from ghfamily.interpretation.profiles import GroupDescription
from ghfamily.interpretation.report.charts import keyed
from ghfamily.interpretation.report.markup import Html
from ghfamily.interpretation.resampling import StabilityResult
from ghfamily.interpretation.variables import Variable
from ghfamily.reports import COLOURS
from ghfamily.selection import Comparison

GREY = "#8c8c8c"
DOUBTFUL = 0.8  # a row is doubtful if no group has this probability
SHOWN_COLUMNS = 30
_SAMPLED_ROWS, _SAMPLED_CELLS = 5000, 100_000  # for the pictures, the importance and the check


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Subject:
    """A model with its rows, and what was worked out or asked for beside it.

    `notes` say how the rows were read, `place` words the position of a row for the reader, and
    `names` has any groups' names by their labels.
    """

    grouped: GroupedRows
    outside: Sequence[Variable]
    description: GroupDescription
    comparison: Comparison | Selection | None
    stability: StabilityResult | None
    notes: Sequence[str]
    place: Callable[[int], str]
    names: Mapping[Any, str] = attrs.field(factory=dict)

    @cached_property
    def tags(self) -> list[str]:
        """What stands for each group in a picture: its position, unless its label is short."""
        labels = list(map(str, self.grouped.grouping.labels[: self.grouped.n_clusters].tolist()))
        return labels if max(map(len, labels)) < 3 else list(map(str, range(len(labels))))

    @cached_property
    def titles(self) -> list[str]:
        """What the text calls each group, and any noise."""
        labels, titles = self.grouped.grouping.labels.tolist(), []
        for label, own in zip(labels, self.tags, strict=False):
            name = self.names.get(label, str(label))
            titles.append(f"group {own}" if name == own else f"{name} ({own})")
        return titles + [self.names.get(own, "noise") for own in labels[len(titles) :]]

    @cached_property
    def colours(self) -> list[str]:
        colours = [COLOURS[g % len(COLOURS)] for g in range(self.grouped.n_clusters)]
        return colours + [GREY] * (len(self.titles) - len(colours))

    @cached_property
    def keys(self) -> list[Html]:
        """Each title after a dot of its colour."""
        return list(map(keyed, self.colours, self.titles))

    @cached_property
    def labels(self) -> Array:
        """The position of each row's likeliest group, shape (n,)."""
        return self.grouped.probabilities.argmax(axis=1)

    @cached_property
    def certainties(self) -> Array:
        """That group's probability, shape (n,)."""
        return np.take_along_axis(self.grouped.probabilities, self.labels[:, None], 1)[:, 0]

    def share_of(self, mask: Array) -> float:
        """The share of the rows' weight that a mask marks."""
        return float(self.grouped.weights @ mask / self.grouped.weights.sum())

    @cached_property
    def sample_index(self) -> Array:
        most = np.clip(_SAMPLED_CELLS // self.grouped.schema.n_columns, 500, _SAMPLED_ROWS)
        return self.grouped.sample_index(int(most))

    @cached_property
    def sample(self) -> GroupedRows:
        return self.grouped.take(self.sample_index)

    @property
    def variables(self) -> list[Variable]:
        """The columns, in the order of the description's profiles."""
        return [*self.grouped.variables, *self.outside]

    @cached_property
    def importance(self) -> ColumnImportance:
        return importance_of(self.sample, SHOWN_COLUMNS)
