"""n_components="auto": fit one number of components after another, and choose among them."""

import math
from itertools import count
from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import ProgressBar, import_extra
from ghfamily.data.memory import check_memory
from ghfamily.distributions.merge_tree import least_separation
from ghfamily.em.result import FitResult
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.solving import Solution, solve
from ghfamily.fitting.specification import Specification
from ghfamily.fitting.starts import Continued, Searched
from ghfamily.reports import Table, to_html
from ghfamily.search.scree import LOOK_AHEAD, Scree
from ghfamily.search.search import Search

# While the evidence rises, so many are always tried. More are tried while all components lie as
# far apart as two normals 4 deviations apart, or while the choice is in the last half.
_ALWAYS_TRIED, _APART = 16, 2.0


class Tried(NamedTuple):
    """One number of components. `drop` is as in `Scree`, and `rank` is 1 for the choice."""

    n_components: int
    rank: int
    evidence: float
    drop: float
    reason: str | None

    def to_json(self) -> dict[str, Any]:
        """The row as a dictionary for JSON, with None for NaN."""
        return {name: None if value != value else value for name, value in self._asdict().items()}

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Tried":
        """The inverse of `to_json`."""
        evidence, drop = np.array([entry["evidence"], entry["drop"]], float).tolist()
        return cls(int(entry["n_components"]), int(entry["rank"]), evidence, drop, entry["reason"])


class Selection(dict[str, Any]):
    """The numbers of components that ``n_components="auto"`` tried. Print it for a table.

    It is a dictionary of columns, with the choice first and the runners-up after it.

    ``n_components``, ``rank``
        The rank of the choice is 1.
    ``evidence``, ``evidence_difference``
        The log evidence, and its difference from that of the choice. The difference is positive
        if more components describe the density better, but by too little to count as groups.
    ``drop``
        A ratio: the gain in log-likelihood from the last component, divided by the gain from each
        further one. From 2.75 on it marks an elbow. It is NaN if the last component raises the
        evidence by no more than chance would.
    ``reason``
        Why this number gave no usable fit, or None.
    """

    def __init__(self, tried: tuple[Tried, ...]) -> None:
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
    rows, lines = selection.to_records(), []
    for row in rows[:most]:
        cells = f"{row['evidence']:.1f}", f"{row['evidence_difference']:+.1f}", f"{row['drop']:.1f}"
        cells_shown = ["-" if "nan" in cell else cell for cell in cells]
        lines.append(
            [str(row["n_components"]), *cells_shown, row["reason"] or "chosen" * (row["rank"] == 1)]
        )
    caption = (
        f"Of 1 to {len(rows)} components, {rows[0]['n_components']} was chosen; the runners-up "
        "follow it.\nThe drop is the gain from the last component divided by that from a further "
        "one, or - if the last gains nothing."
    )
    if (selection["evidence_difference"] > 0).any():
        caption += "\nMore components have a higher evidence, but each adds comparatively little."
    return caption, Table(["G", "evidence", "difference", "drop", ""], lines, left=(4,))


def choose(
    prepared: PreparedData, specification: Specification, rng: np.random.Generator
) -> tuple[FitResult, tuple[Tried, ...]]:
    """The fit with the number of components that the evidence suggests, and all that were tried."""
    summary, fits, search = prepared.summary, list[Solution | str](), None
    located = summary.centre.size + prepared.parts.component_size
    sizes = summary.total_weight / summary.unit, located, summary.unit
    with ProgressBar(
        desc="numbers of components", unit=" fits", disable=not specification.verbose
    ) as bar:
        for G in count(1):
            fit, search = _fit(prepared, specification, G, rng, search)
            fits.append(fit)
            bar.update()
            scree = Scree.of([_evidence(fit) for fit in fits], *sizes)
            if scree.has_ended or len(summary.sample) == G:
                ranking = scree.ranking()
                break
            ranking = scree.ranking(max(G - LOOK_AHEAD, 1))  # the last ones' drops are not known
            is_enough = max(_ALWAYS_TRIED, 2 * ranking[0] + LOOK_AHEAD) <= G
            if is_enough and not any(map(_lie_apart, fits[-LOOK_AHEAD - 1 :])):
                break
    chosen = fits[ranking[0] - 1]
    assert isinstance(chosen, Solution)
    chosen = fits[ranking[0] - 1] = _finished(chosen, prepared, specification)
    ranks = {G: k for k, G in enumerate(dict.fromkeys([*ranking, *scree.ranking()]), 1)}
    drops = np.where(np.arange(len(fits)) < len(ranking), scree.drops, np.nan).tolist()
    tried = tuple(
        Tried(G, ranks[G], _evidence(fit), drop, _reason(fit))
        for G, (fit, drop) in enumerate(zip(fits, drops, strict=True), 1)
    )
    return chosen.result, tried


def _finished(rough: Solution, prepared: PreparedData, specification: Specification) -> Solution:
    """The fit continued to the tolerance that was asked for, unless it degenerates on the way."""
    specification = attrs.evolve(specification.sized(rough.run.problem.n_components), verbose=False)
    if prepared.problem(specification).tol >= rough.run.problem.tol:
        return rough
    start = Continued(rough.run, renumbers=True, repairs=False)
    finished = solve(specification, prepared, start)
    return finished if finished.run.is_sound else rough


def _fit(
    prepared: PreparedData,
    specification: Specification,
    G: int,
    rng: np.random.Generator,
    fewer: Search | None,
) -> tuple[Solution | str, Search | None]:
    """The fit, or why there is none, and its search. That one component fails is an error."""
    specification = attrs.evolve(specification.sized(G), is_rough=True, verbose=False)
    try:
        problem = prepared.problem(specification)
        if problem.structure.is_dense:
            check_memory(G, problem.summary.centre.size)
        search = specification.search(problem, rng, fewer).detached()
        solution = solve(specification, prepared, Searched(lambda _: search))
    except ValueError as error:
        if G == 1:
            raise
        return f"failed: {error}", None
    if solution.run.is_sound and solution.result.n_shapeless:
        return "too few rows for so many groups", search  # a given G is fitted all the same
    return solution, search


def _reason(fit: Solution | str) -> str | None:
    if isinstance(fit, str):
        return fit
    return fit.result.degeneracy and f"degenerate: {fit.result.degeneracy}"


def _evidence(fit: Solution | str) -> float:
    if isinstance(fit, str) or fit.result.degeneracy or fit.result.evidence is None:
        return math.nan
    return fit.result.evidence


def _lie_apart(fit: Solution | str) -> bool:
    return isinstance(fit, Solution) and least_separation(fit.result.of_columns_read) > _APART
