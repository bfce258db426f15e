"""Data made ready for fitting: checked, surveyed and screened, once for any model."""

from typing import Any

import attrs
import numpy as np

from ghfamily.columns.advice import type_advice
from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.dataset import ArrayData, Dataset
from ghfamily.data.inputs import Matrix, checked_summary
from ghfamily.data.memory import check_memory, check_work
from ghfamily.data.rows import CENSORED, informative
from ghfamily.data.screening import Screen, find_limits, find_redundant
from ghfamily.data.summary import DataSummary
from ghfamily.data.ties import Ties, describe_ties
from ghfamily.em.driver import Run
from ghfamily.em.priors import Priors
from ghfamily.em.problem import Problem
from ghfamily.em.result import FitResult, with_all_columns
from ghfamily.em.smoothing import least_noise
from ghfamily.exceptions import DataWarning, FitError
from ghfamily.fitting.fixed_argument import changed_although_held
from ghfamily.fitting.specification import Specification
from ghfamily.fitting.start_values import on_columns
from ghfamily.messages import Argument, Message, Note, Piece
from ghfamily.mixing.coordinates import within_limits
from ghfamily.mixing.normalization import check_normalized
from ghfamily.parts.composition import Parts
from ghfamily.parts.fixed import COMPONENTS
from ghfamily.search.factors import first_factors
from ghfamily.search.order import standard_order
from ghfamily.search.settings import COSTLY_IF_WIDE, LOOSER_IF_COSTLY

EXPECTED_COMPONENTS = 3  # of an unknown number; it only sizes blocks, and checks the limits
_LARGEST_MEAN_WEIGHT = 3.0  # of weights that are no whole numbers, without a warning


class PreparedData:
    """Checks the rows, and holds what all models fitted to them share.

    Attributes
    ----------
    schema : Schema
    given : Dataset
        All the rows, as given.
    screen : Screen
    screened, screened_share : ndarray of shape (k, 2), float
        The cells that it sets aside, and the share of the rows that have one.
    data, summary : Dataset, DataSummary
        What the screen leaves of them.
    allowed : bool (K, G) or None
        The components that a row of each class may belong to.
    parts : Parts
        The initial parts of every model on these rows.
    notes : list of Note
        What the user should know about them.
    """

    def __init__(
        self,
        matrix: Matrix,
        specification: Specification,
        weights: Any = None,
        *,
        labels: Array | None = None,
        allowed: Array | None = None,
        n_threads: int = 1,
        screen: Screen | None = None,
    ) -> None:
        n_components, self.allowed = specification.n_components or EXPECTED_COMPONENTS, allowed
        if specification.structure.is_dense:
            check_memory(n_components, matrix.shape[1])
            check_work(
                n_components,
                matrix.shape[1],
                specification.fewest_iterations(n_components > 1 and labels is None),
            )
        self.schema, self.columns, self.notes = Schema.of(matrix), matrix.columns, list[Note]()
        self.names, self.n_rows = matrix.describe_columns(), matrix.shape[0]
        self.reg_covar = specification.added_variances(matrix)
        self.given = matrix.dataset(n_components, n_threads, weights, labels)
        self.summary = checked_summary(self.given, matrix)
        self._check_observed()
        if screen is None:  # or else these rows, or their like, were looked at before
            self.notes += type_advice(self.schema, self.summary)
        self._choose_screen(specification, screen, matrix.name)
        names = dict.fromkeys([*specification.part_names, *matrix.auxiliary, *matrix.descriptions])
        names.pop(CENSORED, None)  # which belongs to the rows, as missing cells do
        self.parts = Parts.initial(names, self.summary, self.reg_covar).described(
            matrix.descriptions, self.screen.names_read(self.columns)
        )
        complete = not self.summary.n_incomplete and self.summary.n_usable == self.n_rows
        self.data = self._screened(self.screen, specification).with_blocking(
            maybe_missing=not complete
        )

        if self.summary.total_weight < 2:
            self._note(
                f"the weights sum to {self.summary.total_weight:.3g}, which the criteria take as "
                "the number of rows; scale them to a mean of 1 before comparing models"
            )
        self._check_weights()
        self.ties, tied = Ties.of(self.summary, self.summary.sample), describe_ties(self.summary)
        self.has_ties = tied is not None
        if tied is not None:
            remedy = ". The density is smoothed there, so that the ties cannot dominate the fit"
            self._note(tied + remedy * specification.regularized)
        self._rows = self.data.with_blocking(prepare=informative)
        if self.summary.is_exhaustive and isinstance(self._rows, ArrayData):  # distinct, and sorted
            self._rows = attrs.evolve(self._rows, rows=self.summary.sample, screen=None)

    def _check_weights(self) -> None:
        """Warn of large weights that are no whole numbers, since they are seldom counts."""
        weights, total = self.summary.drawn.weights_or_ones(), self.summary.total_weight
        if (weights % 1).any() and weights.mean() > _LARGEST_MEAN_WEIGHT:
            cause = (
                f"the weights are read as counts, so {self.summary.n_usable} rows count as "
                f"{total:.3g}, and chance patterns can pass for groups"
            )
            remedy = (
                "If they are sampling weights, as in a survey, scale them with ",
                Argument("sampling_weights"),
            )
            self.notes.append(Note(DataWarning, Message([cause], remedy, ". ")))

    def _check_observed(self) -> None:
        if not self.summary.n_usable:
            raise ValueError(
                "no row can be used: every one is all NaN or has a sample_weight of zero"
            )
        if (absent := np.isnan(self.summary.extent[0])).any():
            name = self.names[int(absent.argmax())]
            raise ValueError(f"{name} has no observed value: it is all NaN")
        self.check_enough_rows(1)

    def _choose_screen(
        self, specification: Specification, given: Screen | None, table: str
    ) -> None:
        """Set outlying cells aside, then redundant columns, and summarize what is left."""
        regularized = specification.regularized
        limits, notes = given.limits if given else None, list[str]()
        if specification.screens and given is None:
            limits, notes = find_limits(self.summary, self.names, table)
        self.screened, outlying = self.summary.outside(limits)
        self.screened_share = outlying.weights_or_ones().sum() / self.summary.total_weight
        if limits is not None:
            self.summary = DataSummary.of(self._screened(Screen(limits), specification))
        is_dense = specification.structure.is_dense
        kept, relation = find_redundant(self.summary, self.reg_covar == 0, is_dense)
        are_held = specification.fixed.holds_all("scales")
        self.redundancy = self._describe_redundancy(kept, is_dense)
        if given is not None:
            self.screen = given
        elif (
            regularized
            and 0 < kept.size < len(self.names)
            and not self._would_move_fixed(specification, Screen(limits, kept, relation))
        ):
            self.screen = Screen(limits, kept, relation)
        else:
            self.screen = Screen(limits)
        if regularized and self.redundancy and not (are_held and self.screen.kept is None):
            remedy = "To keep them regular, they are shrunk towards their diagonals"
            if self.screen.kept is not None:
                remedy = "The fit and the likelihood therefore use only the other columns"
            notes.append(f"{self.redundancy}, so the scale matrices would be singular. {remedy}")
        if self.screen.kept is not None:
            self.summary = DataSummary.of(self._screened(self.screen, specification))
            self.reg_covar = self.reg_covar[self.screen.kept]
        self.notes += [Note(DataWarning, note) for note in notes]

    def _would_move_fixed(self, specification: Specification, screen: Screen) -> bool:
        """Whether values that are held disagree with the relation between these rows' columns."""
        fixed, G = specification.fixed, specification.n_components
        if not fixed or G is None or screen.kept is None:
            return False
        given = on_columns(specification.init, G, self.columns, len(self.names))
        restored = with_all_columns(given.marginal(screen.kept), screen)
        return changed_although_held(restored, given, fixed) is not None

    def _screened(self, screen: Screen, specification: Specification) -> Dataset:
        """Under noise, a row with an outlying cell is noise, and no component learns from it."""
        return self.given.screened(attrs.evolve(screen, drops_rows=specification.noise))

    def check_enough_rows(self, n_components: int) -> None:
        """There must be a distinct row for each component, and two in any case."""
        distinct = len(self.summary.sample)
        if self.summary.n_censored > 1:  # equal limits hide different values
            distinct = max(distinct, 2 * (n_components == 1))
        if distinct < max(n_components, 2):
            wanted: Piece = Argument("n_components", n_components) if distinct > 1 else "any fit"
            have = f"the data have only {distinct} distinct row(s) (n_samples={self.n_rows}), and "
            raise ValueError(Message([have, wanted, f" needs at least {max(n_components, 2)}"]))

    def problem(self, specification: Specification) -> Problem:
        """The optimization problem for one model."""
        specification = specification.on_columns(len(self.names))
        n_components = specification.n_components
        assert n_components is not None
        self.check_enough_rows(n_components)
        summary, p, priors = self.summary, self.summary.centre.size, None
        structure, reg_covar, tol = specification.structure, self.reg_covar, specification.tol
        if structure.n_factors != 0:
            structure = structure.with_factors(first_factors(structure, summary, n_components))
            reg_covar = reg_covar + specification.regularized * least_noise(structure, summary)
        if structure.n_factors or (structure.is_dense and len(summary.sample) <= p):
            tol *= p  # such an objective grows with the columns, and is flat in most directions
            if structure.is_dense and n_components * p**3 > COSTLY_IF_WIDE:
                tol *= LOOSER_IF_COSTLY
        if specification.fixed.holds_all(*COMPONENTS):  # nothing is left for a safeguard to act on
            reg_covar = np.zeros(p)
        elif specification.regularized:
            reg_covar = reg_covar + self.parts.location.least_variance * summary.spread**2
            priors = Priors.of(structure, n_components, p, summary)
            priors = attrs.evolve(priors, is_light=specification.shrinks_least)
        elif self.redundancy and specification.structure.is_dense:
            raise FitError(
                f"every start would fail, because {self.redundancy}: the scale matrices are "
                "singular. Drop columns, or use regularization='auto'"
            )
        law = within_limits(specification.family.start(p).fitting_form()[0])
        check_normalized(law)
        problem = Problem(
            data=self._rows,
            total_weight=summary.total_weight,
            summary=summary,
            n_components=n_components,
            law=law,
            symmetric=specification.symmetric,
            structure=structure,
            priors=priors,
            ties=self.ties,
            reg_covar=reg_covar,
            tol=tol,
            accelerate=specification.accelerate,
            allowed=self.allowed,
            restarts=specification.regularized
            and specification.restarts
            and not specification.fixed,
            parts=self.parts,
            fixed=specification.fixed,
            chooses_factors=specification.structure.n_factors is None,
        )
        return problem.roughly() if specification.is_rough else problem

    def result(self, run: Run, renumber: bool = False) -> FitResult:
        """The result of a finished run; with `renumber`, in the standard order."""
        result = FitResult.of(
            run,
            self.given,
            self.screen,
            self.screened,
            self.screened_share,
            self.schema,
            self.has_ties,
        )
        if not renumber:
            return result
        return result.reordered(standard_order(result.parameters, run.problem.allowed))

    def _describe_redundancy(self, kept: Array, is_dense: bool) -> str:
        n, p = len(self.summary.sample), kept.size
        constant, others = (
            self.summary.is_constant,
            np.delete(range(len(self.names)), kept),
        )
        reasons = [
            f"{self.names[j]} is "
            + ("constant" if constant[j] else "collinear (a linear combination of earlier columns)")
            for j in others[:5]
        ]
        if len(others) > 5:
            reasons.append(f"so are {len(others) - 5} more")
        if is_dense and n <= p and not self.reg_covar.all():
            reasons.append(f"there are {p} columns and only {n} distinct rows")
        return " and ".join(reasons)

    def _note(self, message: str) -> None:
        self.notes.append(Note(DataWarning, message))
