"""Data made ready for fitting: checked, surveyed and given its safeguards, once for any model."""

from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import ArrayData
from ghfamily.data.inputs import Matrix, checked_survey
from ghfamily.data.memory import check_memory
from ghfamily.em.driver import Run
from ghfamily.em.outcome import Note, Outcome
from ghfamily.em.problem import Problem
from ghfamily.em.safeguards import Safeguards, find_far_rows, find_redundant_columns
from ghfamily.em.ties import find_ties
from ghfamily.estimators.options import Options
from ghfamily.exceptions import DataWarning, FitError
from ghfamily.mixing.coordinates import within_limits


class Workspace:
    """Checks the rows, and holds what all models fitted to it share.

    Attributes
    ----------
    data : Dataset
        All the rows, as given.
    notes : list of Note
        What the user should know about them.
    """

    def __init__(
        self,
        matrix: Matrix,
        n_components: int,
        regularized: bool,
        weights: Any = None,
        labels: Array | None = None,
        n_threads: int = 1,
    ) -> None:
        check_memory(n_components, matrix.shape[1])
        data = matrix.dataset(n_components, n_threads, weights, labels)
        self.columns, self.notes = matrix.columns, list[Note]()
        self.names = names = matrix.describe_columns()
        self.survey = survey = checked_survey(data, names)
        self.n_rows = sum(scan.n_rows for scan in survey.scans)
        if not survey.n_usable:
            raise ValueError(
                "no row can be used: every one is all NaN or has a sample_weight of zero"
            )
        if (absent := np.isnan(survey.extent[0])).any():
            raise ValueError(f"{names[int(absent.argmax())]} has no observed value: it is all NaN")
        complete = not survey.n_incomplete and survey.n_usable == self.n_rows
        self.data = data.with_blocking(maybe_missing=not complete)
        self.check_enough_rows(1)

        if survey.total_weight < 2:
            self._note(
                f"the weights sum to {survey.total_weight:.3g}, which the criteria take as the "
                "number of rows; scale them to a mean of 1 before comparing models"
            )
        ties, redundant = find_ties(survey), find_redundant_columns(survey)
        if regularized:
            far = find_far_rows(survey)
            self.safeguards = Safeguards.automatic(survey, ties, far, redundant)
            if far.labels is not None and len(far):
                columns = (np.abs(far.values - survey.centre) / survey.reach)[0]
                column = names[int(np.nanargmax(columns))]
                self._note(
                    f"row(s) {', '.join(map(str, far.labels))} lie over 10,000 times further out "
                    f"than the rest (see {column}). These outliers were left "
                    "out of the estimates, but count in the likelihood; check them"
                )
        else:
            self.safeguards = Safeguards.none(len(names))
        self.redundancy = self._describe_redundancy(redundant)
        if self.redundancy and regularized:
            self._note(
                f"{self.redundancy}, so the data have no density. A floor on the variances stands "
                "in, and the level of the likelihood depends on it"
            )
        if ties.rounding.any():
            self._note(
                "most rows are tied, because the values are coarsely rounded"
                + ". The fit and the criteria allow for that" * regularized
            )
        elif ties.shares.size:
            point = ", ".join(f"{value:g}" for value in ties.points[0])
            self._note(
                f"{ties.shares.sum():.1%} of the rows are tied: exact duplicates of "
                f"{ties.shares.size} point(s), such as ({point}). "
                + ("The fit and the criteria blur them; " if regularized else "")
                + "if they stand for missing or idle records, remove them"
            )
        self._rows = self.data.with_blocking(prepare=self.safeguards.prepare)
        if survey.is_exhaustive and isinstance(self._rows, ArrayData):
            self._rows = attrs.evolve(self._rows, rows=survey.sample)  # distinct, and sorted

    def check_enough_rows(self, n_components: int) -> None:
        """There must be a distinct row for each component, and two in any case."""
        distinct = len(self.survey.sample)
        if distinct < max(n_components, 2):
            wanted = f"n_components={n_components}" if distinct > 1 else "any fit"
            raise ValueError(
                f"the data have only {distinct} distinct row(s) (n_samples={self.n_rows}), and "
                f"{wanted} needs at least {max(n_components, 2)}"
            )

    def problem(self, options: Options, n_components: int, allowed: Array | None = None) -> Problem:
        """The optimization problem for one model."""
        self.check_enough_rows(n_components)
        guards, p = self.safeguards, len(self.names)
        if self.redundancy and not options.regularized and options.structure.orientation != "I":
            raise FitError(
                f"every start would fail, because {self.redundancy}: the scale matrices are "
                "singular. Drop columns, or use regularization='auto'"
            )
        if n_components == 1 or options.structure.is_shared:  # nothing to pull together
            guards = attrs.evolve(guards, scale_prior=0.0)
        return Problem(
            data=self._rows,
            total_weight=self.survey.total_weight,
            survey=self.survey,
            n_components=n_components,
            law=within_limits(options.family.start(p).fitting_form()[0]),
            symmetric=options.symmetric,
            structure=options.structure,
            safeguards=guards,
            tol=options.tol,
            accelerate=options.accelerate,
            allowed=allowed,
        )

    def outcome(self, run: Run) -> Outcome:
        """The result of a finished run."""
        return Outcome.of(run, self.data, self.columns)

    def _describe_redundancy(self, columns: list[int]) -> str:
        n, p = len(self.survey.sample), len(self.names)
        constant = np.ptp(self.survey.extent, axis=0) == 0
        reasons = [
            f"{self.names[j]} is "
            + ("constant" if constant[j] else "collinear (a linear combination of earlier columns)")
            for j in columns[:5]
        ]
        if len(columns) > 5:
            reasons.append(f"so are {len(columns) - 5} more")
        if n <= p:
            reasons.append(f"there are {p} columns and only {n} distinct rows")
        return " and ".join(reasons)

    def _note(self, message: str) -> None:
        self.notes.append(Note(DataWarning, message))
