"""What `partial_fit` keeps between batches.

A stream has two phases. In its warm-up the rows are kept, and searched as a whole each time that
their number has doubled. Afterwards only stepwise EM goes on.
"""

import attrs
import numpy as np

from ghfamily.data.columns import describe_columns
from ghfamily.data.dataset import ArrayData
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import Rows
from ghfamily.data.screening import FAR, Screen, find_limits
from ghfamily.data.summary import DataSummary
from ghfamily.em.result import FitResult, standard_form, with_all_columns
from ghfamily.em.stepwise import Stream
from ghfamily.exceptions import DataWarning
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.record import Fit
from ghfamily.messages import Note

WARM_UP_ROWS = 10_000  # enough for a search, and cheap to keep
_STAND_IN_ROWS = 20_000  # enough to give the statistics of the rows that a model has seen
_STAND_IN_CELLS = 20_000_000  # bounds the memory on wide data


@attrs.frozen(eq=False)
class WarmUp:
    """All rows so far, of which the last search saw `n_searched`."""

    rows: Rows
    n_searched: int

    def extended(self, rows: Rows) -> "WarmUp":
        """The warm-up after one more batch."""
        return WarmUp(Rows.join([self.rows, rows]), self.n_searched)

    @property
    def is_due_a_search(self) -> bool:
        """Whether the rows have doubled, or the warm-up is at its end."""
        return len(self.rows) >= min(2 * self.n_searched, WARM_UP_ROWS)


@attrs.frozen(eq=False)
class StreamState:
    """Stepwise EM, the warm-up while it lasts, and the weight of the rows with outlying cells."""

    stream: Stream
    warm_up: WarmUp | None
    screened: float

    @classmethod
    def after_search(cls, fit: Fit, rows: Rows) -> "StreamState":
        """Begin from the rows that the model was just fitted to."""
        warm_up = WarmUp(Rows.join([rows]), len(rows)) if len(rows) < WARM_UP_ROWS else None
        return cls._begin(fit, Rows.join([rows[:: 1 + len(rows) // _STAND_IN_ROWS]]), warm_up)

    @classmethod
    def without_rows(cls, fit: Fit) -> "StreamState":
        """Begin after `fit` or `load`. The rows are gone, and draws from the model stand in."""
        size = min(_STAND_IN_ROWS, max(_STAND_IN_CELLS // fit.result.schema.n_columns, 500))
        rows = fit.result.draw_as_read(size, np.random.default_rng(0))
        return cls._begin(fit, attrs.evolve(rows, labels=None), None)

    @classmethod
    def _begin(cls, fit: Fit, rows: Rows, warm_up: WarmUp | None) -> "StreamState":
        model, G, seen = fit.result.parameters, len(fit.result.parameters.laws), fit.result.seen
        specification = fit.specification.with_factors(model.scales.n_factors).sized(G)
        matrix = fit.result.schema.matrix(rows.values, rows.auxiliary)
        prepared = PreparedData(matrix, specification, rows.weights, screen=fit.result.screen)
        problem = prepared.problem(specification)
        stream = Stream.begin(problem, model.fitting_form(), seen)
        return cls(stream, warm_up, prepared.screened_share * seen)

    def after_batch(self, rows: Rows, screened: float, warm_up: WarmUp | None) -> "StreamState":
        """Learn from screened rows by stepwise EM. `warm_up` already holds the batch."""
        lasts = warm_up is not None and len(warm_up.rows) < WARM_UP_ROWS
        return StreamState(
            self.stream.absorb(rows), warm_up if lasts else None, self.screened + screened
        )

    def screen_for(self, before: FitResult, rows: Rows, table: str) -> tuple[Screen, list[Note]]:
        """The model's screen, with new limits if the batch brings a new kind of outlying value."""
        screen, summary = before.screen, self.stream.problem.summary
        values = screen(rows).exact().values
        if not (np.abs(values - summary.centre) > FAR * np.ptp(summary.extent, axis=0)).any():
            return screen, []
        kept = np.arange(rows.values.shape[1]) if screen.kept is None else screen.kept
        names = np.array(describe_columns(before.columns, rows.values.shape[1]))[kept]
        both = Rows.join([Rows(values, rows.weights), summary.sample])
        new_limits, notes = find_limits(
            DataSummary.of(Matrix(both.values).dataset(1, 1, both.weights)), names.tolist(), table
        )
        if new_limits is not None:
            limits = (
                np.outer([-np.inf, np.inf], np.ones(rows.values.shape[1]))
                if screen.limits is None
                else screen.limits.copy()
            )
            limits[:, kept] = np.where(np.isfinite(new_limits), new_limits, limits[:, kept])
            screen = attrs.evolve(screen, limits=limits)
        return screen, [Note(DataWarning, note) for note in notes]

    def result(self, before: FitResult, batch: ArrayData) -> FitResult:
        """The current model, with the totals of the latest batch."""
        stream = self.stream
        model = standard_form(stream.parameters, stream.problem)
        share = self.screened / max(stream.seen, self.screened)
        now = attrs.evolve(
            before,
            all_parameters=with_all_columns(model, before.screen),
            converged=False,
            evidence=None,  # it would need all the rows
            effective_parameters=None,
            seen=stream.seen,
            parts=stream.parameters.with_more_noise(share).parts,
        )
        return attrs.evolve(now, totals=now.totals_on(batch))
