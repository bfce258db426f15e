"""What `partial_fit` keeps between batches.

A stream has two phases. In its warm-up the rows are kept, and searched as a whole each time that
their number has doubled. Afterwards only stepwise EM goes on.
"""

import attrs

from ghfamily.data.dataset import ArrayData
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import Rows
from ghfamily.em.outcome import Outcome, to_distribution
from ghfamily.em.scoring import total
from ghfamily.em.stepwise import Stream
from ghfamily.estimators.fitted import Fit
from ghfamily.estimators.workspace import Workspace

WARM_UP_ROWS = 10_000  # enough for a search, and cheap to keep
_STAND_IN_ROWS = 20_000  # enough to give the statistics of the rows that a model has seen


@attrs.frozen(eq=False)
class WarmUp:
    """All rows so far, of which the last search saw `n_searched`."""

    rows: Rows
    n_searched: int

    def extended(self, rows: Rows) -> "WarmUp":
        """With one more batch."""
        return WarmUp(Rows.join([self.rows, rows]), self.n_searched)

    @property
    def is_due_a_search(self) -> bool:
        """Whether the rows have doubled, or the warm-up is at its end."""
        return len(self.rows) >= min(2 * self.n_searched, WARM_UP_ROWS)


@attrs.frozen(eq=False)
class StreamState:
    """Stepwise EM, and the warm-up while it lasts."""

    stream: Stream
    warm_up: WarmUp | None

    @classmethod
    def after_search(cls, fit: Fit, rows: Rows) -> "StreamState":
        """Begin from the rows that the model was just fitted to."""
        warm_up = WarmUp(Rows.join([rows]), len(rows)) if len(rows) < WARM_UP_ROWS else None
        return cls(_begin(fit, Rows.join([rows[:: 1 + len(rows) // _STAND_IN_ROWS]])), warm_up)

    @classmethod
    def without_rows(cls, fit: Fit) -> "StreamState":
        """Begin after `fit` or `load`. The rows are gone, and draws from the model stand in."""
        return cls(_begin(fit, Rows(fit.outcome.distribution.rvs(_STAND_IN_ROWS, 0))), None)

    def after_batch(self, rows: Rows, warm_up: WarmUp | None) -> "StreamState":
        """Learn by stepwise EM. `warm_up` already holds the batch."""
        lasts = warm_up is not None and len(warm_up.rows) < WARM_UP_ROWS
        return StreamState(self.stream.absorb(rows), warm_up if lasts else None)

    def outcome(self, before: Outcome, batch: ArrayData) -> Outcome:
        """The current model, with the totals of the latest batch."""
        stream, columns = self.stream, before.distribution.columns
        distribution = to_distribution(stream.parameters, stream.problem, columns)
        now = attrs.evolve(before, distribution=distribution, converged=False, seen=stream.seen)
        return attrs.evolve(now, totals=total(batch, now.parameters, before.ties))


def _begin(fit: Fit, rows: Rows) -> Stream:
    model, G = fit.outcome.parameters, len(fit.outcome.parameters.laws)
    workspace = Workspace(Matrix(rows.values), G, fit.options.regularized, rows.weights)
    return Stream.begin(workspace.problem(fit.options, G), model.fitting_form(), fit.outcome.seen)
