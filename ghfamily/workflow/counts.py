"""The second pass over the files, which assigns every row and counts it in its population."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ghfamily.common import Array
from ghfamily.messages import naming_rows, rewording_errors
from ghfamily.workflow.assignment import Assignment, assigned
from ghfamily.workflow.blocks import PreparedBlock, prepared_blocks
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.plan import Plan
from ghfamily.workflow.populations import Populations

Assigned: TypeAlias = Iterable[tuple[PreparedBlock, Array]]  # each with its rows' populations
Receiver: TypeAlias = Callable[[Input, Populations, Assigned], None]


class Counts:
    """Counts are the numbers of rows, or their weights, by sample and population.

    A row that was left out is in none. `groups` has each population's title, and `clusters` has
    the totals of all samples by cluster, as if none were joined.
    """

    def __init__(self, groups: Mapping[Any, str]) -> None:
        self.groups = dict(groups)
        self.samples: dict[str, Counter[Any]] = {}
        self.clusters: Counter[Any] = Counter()

    def add(self, sample: str, assignment: Assignment, weights: Array | None) -> None:
        """Count more rows of a sample."""
        counts = _tally(assignment.population, weights)
        self.groups |= {group: str(group) for group in counts if group not in self.groups}
        self.samples.setdefault(sample, Counter()).update(counts)
        is_same = assignment.cluster is assignment.population
        self.clusters.update(counts if is_same else _tally(assignment.cluster, weights))

    def share(self, sample: str, group: Any) -> float | None:
        """Return a population's share of a sample, or None if the sample has no rows."""
        counts = self.samples[sample]
        return counts[group] / counts.total() if counts.total() else None

    def records(self) -> list[dict[str, Any]]:
        """Return a record for each sample and population."""
        return [
            {"sample": sample, "cluster": g, "count": counts[g], "share": self.share(sample, g)}
            for sample, counts in self.samples.items()
            for g in self.groups
        ]


def _tally(groups: Array, weights: Array | None) -> dict[Any, Any]:
    distinct, codes = np.unique(groups, return_inverse=True)
    return dict(zip(distinct.tolist(), np.bincount(codes, weights).tolist(), strict=True))


def assign_file(
    file: Input, plan: Plan, populations: Populations, counts: Counts | None = None
) -> Iterator[tuple[PreparedBlock, Array]]:
    """Yield each block of a file with its rows' populations, and add them to any `counts`."""
    for block in prepared_blocks(file, plan):
        with rewording_errors(naming_rows(block.place)):
            assignment = assigned(populations, block.inputs, block.labels)
        if counts is not None:
            counts.add(file.name, assignment, block.weights)
        yield block, assignment.population


def assign_files(
    files: Sequence[Input], plan: Plan, each: Sequence[Populations], receive: Receiver | None = None
) -> Counts:
    """Assign and count all rows. `each` has each file's model, and `receive` gets its blocks."""
    counts = Counts(each[0].titles)
    for file, populations in zip(files, each, strict=True):
        with file.named_in_errors():
            blocks = assign_file(file, plan, populations, counts)
            if receive:
                receive(file, populations, blocks)
            for _ in blocks:  # those that nobody has taken are counted too
                pass
        file.release()
    return counts
