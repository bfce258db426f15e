"""The record of the numbers of components that "auto" tried, and its table."""

from typing import Any, NamedTuple

import numpy as np

from ghfamily.common import import_extra
from ghfamily.fitting.group_score import definition, doubts
from ghfamily.reports import Table, to_html


class Tried(NamedTuple):
    """One number of components, with the columns of `Selection`."""

    n_components: int
    rank: int
    evidence: float
    drop: float
    group_score: float
    reason: str | None

    def to_json(self) -> dict[str, Any]:
        """The row as a dictionary for JSON, with None for NaN."""
        return {name: None if value != value else value for name, value in self._asdict().items()}

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Tried":
        """The inverse of `to_json`. Files of format version 4 have no group score."""
        figures = np.array([entry["evidence"], entry["drop"], entry.get("group_score")], float)
        evidence, drop, score = figures.tolist()
        G, rank = int(entry["n_components"]), int(entry["rank"])
        return cls(G, rank, evidence, drop, score, entry["reason"])


class Selection(dict[str, Any]):
    """The numbers of components that ``n_components="auto"`` tried. Print it for a table.

    It is a dictionary of columns, with the choice first and the runners-up after it.

    ``n_components``, ``rank``
        The rank of the choice is 1.
    ``group_score``
        The log evidence, less the entropy of the classification and less 5 for each group. The
        choice has the highest.
    ``evidence``, ``evidence_difference``
        The log evidence, and its difference from that of the choice. The difference is positive
        if more components describe the density better, but are not distinct groups.
    ``drop``
        The gain in log-likelihood from the last component, divided by that from the next one, or
        NaN unless both gain. A large value marks an elbow. It takes no part in the choice.
    ``reason``
        Why this number gave no usable fit, or None.

    Without priors, -BIC/2 stands in for the evidence, and the attribute `evidence_heading` says so.
    """

    def __init__(self, tried: tuple[Tried, ...], evidence_heading: str = "evidence") -> None:
        self.evidence_heading = evidence_heading
        ranked = sorted(tried, key=lambda row: row.rank)
        super().__init__(zip(Tried._fields, map(np.array, zip(*ranked, strict=True)), strict=True))
        self["evidence_difference"] = self["evidence"] - self["evidence"][0]
        self["reason"] = np.array(self.pop("reason"), object)

    def to_records(self) -> list[dict[str, Any]]:
        """The rows as dictionaries."""
        columns = (column.tolist() for column in self.values())
        return [dict(zip(self, row, strict=True)) for row in zip(*columns, strict=True)]

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame."""
        return import_extra("pandas", "cli").DataFrame(dict(self))

    def __repr__(self) -> str:
        return "\n".join(map(str, describe_selection(self)))

    def _repr_html_(self) -> str:
        return to_html(*describe_selection(self))


def describe_selection(selection: Selection, most: int | None = None) -> tuple[str, Table]:
    """A caption, and a table of the `most` best."""
    rows, lines, heading = selection.to_records(), [], selection.evidence_heading
    for row in rows[:most]:
        behind = row["group_score"] - rows[0]["group_score"]
        figures = [f"{row['group_score']:.1f}", f"{behind:+.1f}", f"{row['evidence']:.1f}"]
        cells = ["-" if "nan" in figure else figure for figure in figures]
        remark = row["reason"] or ("chosen" if row["rank"] == 1 else "")
        lines.append([str(row["n_components"]), *cells, remark])
    caption = [
        f"Of 1 to {len(rows)} components, {rows[0]['n_components']} was chosen; the runners-up "
        "follow it.",
        definition(heading)
        if np.isfinite(rows[0]["group_score"])
        else "The file has no group scores.",
        *doubts(selection["n_components"], selection["evidence"], selection["group_score"]),
    ]
    header = ["G", "group score", "difference", heading, ""]
    return "\n".join(caption), Table(header, lines, left=(4,))
