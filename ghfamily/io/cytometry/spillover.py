"""Compensation: taking each stain's light out of the other stains' detectors."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array, PathLike
from ghfamily.io.options import ReadOptions
from ghfamily.io.reading import read
from ghfamily.io.table import Table, listing
from ghfamily.io.tables.columns import Columns

_WAY_OUT = "give another with --spillover, or use --no-compensate"


@attrs.frozen(eq=False)
class Spillover:
    """`matrix[i, j]` is the signal in channel j for each unit of stain i in its own channel."""

    names: list[str]
    matrix: Array

    def __attrs_post_init__(self) -> None:
        if not np.isfinite(self.matrix).all():
            raise ValueError("the spillover matrix has an entry that is missing or infinite")
        if np.linalg.cond(self.matrix) > 1e12:
            raise ValueError(f"the spillover matrix is singular; {_WAY_OUT}")

    @classmethod
    def from_file(cls, path: PathLike) -> "Spillover":
        """A square table under a header of channels, with or without a first column of names."""
        table = read(path, ReadOptions(header=True, keep_summaries=True))
        if not isinstance(table, Table):
            raise ValueError("a spillover matrix must be a table, and this is an FCS file")
        source, n = Columns(table), len(table)
        if len(table.names) not in (n, n + 1):
            raise ValueError(
                f"a spillover matrix is square, and this has {n} rows of {len(table.names)} cells"
            )
        names = table.names[-n:]
        labels = source.text(table.names[0]) if len(table.names) > n else names
        labels = names if all(map(str.isdecimal, labels)) else labels  # as R numbers its rows
        matrix = np.column_stack([source.values(name) for name in names])
        rows = (dict(zip(names, row, strict=True)) for row in matrix)
        return cls.from_record(dict(zip(labels, rows, strict=True)))

    @classmethod
    def from_record(cls, rows: Mapping[str, Mapping[str, float]]) -> "Spillover":
        """From {stain: {detector: share}}, as fractions or as percentages."""
        names = list(rows)
        if not names or any(set(row) != set(names) for row in rows.values()):
            raise ValueError("the spillover matrix must have the same names for rows and columns")
        matrix = np.array([[rows[stain][name] for name in names] for stain in names], float)
        matrix /= 100 if np.allclose(matrix.diagonal(), 100) else 1
        if np.isfinite(matrix).all() and not np.allclose(matrix.diagonal(), 1, atol=1e-3):
            raise ValueError(
                "a spillover matrix has 1 or 100 on its diagonal; this may be its inverse"
            )
        return cls(names, matrix)

    def to_record(self) -> dict[str, Any]:
        """What `from_record` reads."""
        rows = (dict(zip(self.names, row, strict=True)) for row in self.matrix.tolist())
        return dict(zip(self.names, rows, strict=True))

    def named_as_in(self, source: Columns) -> "Spillover":
        """The same matrix under the names of the file's detectors."""
        found = [_find(source, name) for name in self.names]
        if absent := [repr(name) for name, own in zip(self.names, found, strict=True) if not own]:
            raise ValueError(
                f"the spillover matrix names {listing(absent)}, which the file lacks; {_WAY_OUT}"
            )
        if len(set(found)) < len(found):
            raise ValueError(f"the spillover matrix names a channel twice; {_WAY_OUT}")
        return Spillover(found, self.matrix)

    def compensate(self, source: Columns) -> dict[str, Array]:
        """The columns that the matrix covers, with the spillover removed."""
        found = self.named_as_in(source).names
        observed = np.array([source.values(name) for name in found])
        # observed = stains @ matrix. A missing value spoils only the channels that depend on it.
        unmixing, is_missing = np.linalg.inv(self.matrix).T, np.isnan(observed)
        stains = unmixing @ np.where(is_missing, 0, observed)
        if is_missing.any():
            stains[(unmixing != 0) @ is_missing] = np.nan
        return dict(zip(found, stains, strict=True))


def _find(source: Columns, name: str) -> str:
    """FlowJo writes "FITC-A :: CD3", and some instruments a channel's number."""
    for spelling in (name, name.partition("::")[0].strip(), name.replace("_", "/")):
        if len(found := source.candidates(spelling)) == 1:
            return found[0]
    is_position = name.isdecimal() and 1 <= int(name) <= len(source.cells)
    return source.table.names[int(name) - 1] if is_position else ""


def own_spillover(source: Columns) -> tuple[Spillover | None, str | None]:
    """The file's matrix if there is one to apply, and a warning if it has one that is not."""
    if source.table.spillover is None:
        return None, None
    count, *fields = (field.strip() for field in source.table.spillover.rstrip(",").split(","))
    n = int(count) if count.isdecimal() else -1
    names, entries = fields[:n], fields[n:]
    if n == 0 or (len(names) == n and not entries):
        return None, "the file's spillover keyword holds no matrix, so nothing is compensated"
    if any(f"Comp-{name}" in source.cells and name not in source.cells for name in names):
        return None, "the channels called Comp- are compensated already, and stay as they are"
    try:
        matrix = np.array(entries, float).reshape(max(n, 0), max(n, 0))
    except ValueError:
        raise ValueError(f"the file's spillover matrix is damaged; {_WAY_OUT}") from None
    if not matrix.any():
        return None, "the file's spillover matrix is all zeros, so nothing is compensated"
    return Spillover(names, matrix / (100 if np.allclose(matrix.diagonal(), 100) else 1)), None
