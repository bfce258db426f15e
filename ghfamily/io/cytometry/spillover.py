"""Compensation: taking each stain's light out of the other stains' detectors."""

import os
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array, PathLike
from ghfamily.io.guesses import GIVE_A_MATRIX, Guess, listing
from ghfamily.io.options import ReadOptions
from ghfamily.io.reading import read
from ghfamily.io.table import Table
from ghfamily.io.tables.columns import Columns
from ghfamily.messages import Argument, Message, message_of

_COMPENSATED = re.compile(r"(FJ)?Comp[-_ ](.+)|<(.+)>", re.IGNORECASE)  # as FlowJo exports them


@attrs.frozen(eq=False)
class Spillover:
    """A spillover matrix says how much of each stain's light reaches each detector.

    `matrix[i, j]` is the signal in channel j for each unit of stain i in its own channel.
    """

    names: list[str]
    matrix: Array

    def __attrs_post_init__(self) -> None:
        if not np.isfinite(self.matrix).all():
            raise ValueError("the spillover matrix has an entry that is missing or infinite")
        if np.linalg.cond(self.matrix) > 1e12:
            raise ValueError("the spillover matrix is singular")

    @classmethod
    def from_file(cls, path: PathLike) -> "Spillover":
        """Read a square table under a header of channels, which may begin with their names."""
        table = read(path, ReadOptions(header=True, keep_summaries=True))
        if not isinstance(table, Table):
            raise ValueError("a spillover matrix must be a table, and this is an FCS file")
        source, n = Columns(table), len(table)
        if len(table.names) not in (n, n + 1):
            raise ValueError(f"a spillover matrix is square, not {n} rows of {len(table.names)}")
        names = table.names[-n:]
        labels = source.text(table.names[0]) if len(table.names) > n else names
        labels = names if all(map(str.isdecimal, labels)) else labels  # as R numbers its rows
        matrix = np.column_stack([source.values(name) for name in names])
        rows = (dict(zip(names, row, strict=True)) for row in matrix)
        return cls.from_record(dict(zip(labels, rows, strict=True)))

    @classmethod
    def from_record(cls, rows: Mapping[str, Mapping[str, float]]) -> "Spillover":
        """Read a mapping {stain: {detector: share}} of fractions or of percentages."""
        names = list(rows)
        if not names or any(set(row) != set(names) for row in rows.values()):
            raise ValueError("the spillover matrix must have the same names for rows and columns")
        matrix = np.array([[rows[stain][name] for name in names] for stain in names], float)
        matrix /= 100 if np.allclose(matrix.diagonal(), 100) else 1
        if np.isfinite(matrix).all() and not np.allclose(matrix.diagonal(), 1, atol=1e-3):
            raise ValueError("a spillover matrix has a diagonal of 1; this may be its inverse")
        return cls(names, matrix)

    def to_record(self) -> dict[str, Any]:
        """Return the matrix as the mapping that `from_record` reads."""
        rows = (dict(zip(self.names, row, strict=True)) for row in self.matrix.tolist())
        return dict(zip(self.names, rows, strict=True))

    def named_as_in(self, source: Columns) -> "Spillover":
        """The same matrix under the names of the file's detectors."""
        detectors = [_find(source, name) for name in self.names]
        if absent := [
            repr(name) for name, own in zip(self.names, detectors, strict=True) if not own
        ]:
            raise ValueError(f"the spillover matrix names {listing(absent)}, which the file lacks")
        if len(set(detectors)) < len(detectors):
            raise ValueError("the spillover matrix names a channel twice")
        return Spillover(detectors, self.matrix)

    def compensate(self, source: Columns) -> dict[str, Array]:
        """The columns that the matrix covers, with the spillover removed."""
        observed = np.array([source.values(name) for name in self.names])
        # observed = stains @ matrix. A missing value spoils only the channels that depend on it.
        unmixing, is_missing = np.linalg.inv(self.matrix).T, np.isnan(observed)
        stains = unmixing @ np.where(is_missing, 0, observed)
        if is_missing.any():
            stains[(unmixing != 0) @ is_missing] = np.nan
        return dict(zip(self.names, stains, strict=True))


def to_compensation(compensate: Any) -> bool | Spillover:
    """Convert the argument `compensate`: a flag, a path, a frame or a dict of dicts."""
    if isinstance(compensate, str | os.PathLike):
        return Spillover.from_file(compensate)
    if hasattr(compensate, "columns"):
        is_unlabelled = compensate.index.dtype.kind == "i"
        frame = compensate.set_axis(compensate.columns) if is_unlabelled else compensate
        compensate = frame.to_dict("index")
    if isinstance(compensate, Mapping):
        return Spillover.from_record(compensate)
    if getattr(compensate, "ndim", 0) or compensate not in (True, False):
        raise ValueError("compensate must be True, False, a path, or a matrix with channels' names")
    return bool(compensate)


def _find(source: Columns, name: str) -> str:
    """Return the column that a name in a matrix means, or "" if there is none.

    FlowJo writes "FITC-A :: CD3", and some instruments a channel's number.
    """
    for spelling in (name, name.partition("::")[0].strip(), name.replace("_", "/")):
        if len(candidates := source.candidates(spelling)) == 1:
            return candidates[0]
    exported = {m[2] or m[3]: m[0] for m in map(_COMPENSATED.fullmatch, source.cells) if m}
    if name in exported:
        return exported[name]
    is_position = name.isdecimal() and 1 <= int(name) <= len(source.cells)
    return source.table.names[int(name) - 1] if is_position else ""


def own_spillover(source: Columns) -> Spillover:
    """The matrix in the file, which must have one."""
    count, *fields = (field.strip() for field in str(source.table.spillover).rstrip(",").split(","))
    n = int(count) if count.isdecimal() else 0
    names, entries = fields[:n], fields[n:]
    if n == 0 or (len(names) == n and not entries):
        raise ValueError("the file's spillover keyword holds no matrix")
    try:
        matrix = np.array(entries, float).reshape(n, n)
    except ValueError:
        raise ValueError("the file's spillover matrix is damaged") from None
    matrix /= 100 if np.allclose(matrix.diagonal(), 100) else 1
    return Spillover(names, matrix).named_as_in(source)


def choose_spillover(
    source: Columns, asked: bool | Spillover
) -> tuple[Spillover | None, list[Guess]]:
    """The matrix to apply, which for True is the file's own, or any doubt that rules it out."""
    if isinstance(asked, Spillover):
        spillover = asked.named_as_in(source)
    elif source.table.spillover is None or (not asked and source.table.is_raw):
        return None, []
    elif not asked:
        decision = "the file's spillover matrix is not applied"
        option = Message([Argument("compensate", True), " applies it"])
        return None, [Guess("X may be compensated already", decision, option)]
    else:
        try:
            spillover = own_spillover(source)
        except ValueError as error:
            return None, [Guess(message_of(error), "nothing is compensated", GIVE_A_MATRIX)]
    if done := [name for name in spillover.names if _COMPENSATED.fullmatch(name)]:
        return None, [Guess("they are named as compensated already", "they stay so", "", (), done)]
    return spillover, []
