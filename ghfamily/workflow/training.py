"""From files and a user's choices to the rows that a model is fitted to."""

from collections.abc import Sequence

import attrs

from ghfamily.io.guesses import listing
from ghfamily.io.tables.limits import unused_flags
from ghfamily.messages import Argument, Message
from ghfamily.workflow.advice import advice
from ghfamily.workflow.choices import Choices
from ghfamily.workflow.column_types import refuse_text, suggestion
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.listener import Listener
from ghfamily.workflow.mentions import EQUAL_SAMPLES, JOIN, MAX_ROWS
from ghfamily.workflow.plan import Plan, WidthCheck, from_choices
from ghfamily.workflow.pooling import Pool, pool
from ghfamily.workflow.sampling import POOLED_ROWS


@attrs.frozen
class Sampling:
    """These are the choices of how many rows are fitted, and from which files."""

    max_rows: int | None = None
    equal_samples: bool = False
    seed: int = 0

    def check(self, n_files: int, join: bool) -> None:
        """Refuse equal samples where they cannot be drawn, before any file is read."""
        if not self.equal_samples:
            return
        if join:
            cause = EQUAL_SAMPLES, " and ", JOIN, " cannot be combined: ", JOIN, " makes one table"
            raise ValueError(Message(cause))
        if n_files == 1:
            remedy = MAX_ROWS, " samples one"
            raise ValueError(Message([EQUAL_SAMPLES, " needs several files"], remedy))
        if self.max_rows and self.max_rows < n_files:
            too_few = Argument("max_rows", self.max_rows), f" is too few for {n_files} files"
            raise ValueError(Message([EQUAL_SAMPLES, ": ", *too_few]))


def plan_fit(
    files: Sequence[Input],
    choices: Choices,
    check_width: WidthCheck | None = None,
    mentions_zeros: bool = False,
) -> Plan:
    """Make the plan for a fit. Refuse a file with nothing to fit, and give any `advice`."""
    first = files[0]
    with first.named_in_errors():
        plan = from_choices(files, choices, check_width)
        fit_text = suggestion(first.first, plan.reasons)
        if not plan.names:
            first.tell(plan.guesses)
            left_out = listing([f"{name} ({reason})" for name, reason in plan.reasons.items()])
            raise ValueError(
                Message(f"the file has no numeric column to fit: {left_out}", fit_text)
            )
        measured = [name for name in plan.names if name not in plan.preparation.untransformed]
        refuse_text(first.first, first.first.find_each(measured))
        hints = advice(
            first.first,
            first.first.find_each(measured),
            returns=choices.returns,
            n_files=len(files),
            mentions_zeros=mentions_zeros,
        )
        first.tell(warnings=[*hints, *unused_flags(first.first, first.first.find_each(measured))])
    return attrs.evolve(plan, suggestions=fit_text)


def training_rows(
    files: Sequence[Input], plan: Plan, sampling: Sampling, listener: Listener
) -> Pool:
    """Pool the rows to fit, and note whether they are only a sample."""
    n_files = len(files)
    most = sampling.max_rows or (POOLED_ROWS if n_files > 1 else None)
    data = pool(files, plan, listener, most, sampling.seed, sampling.equal_samples)
    n_kept = len(data.X)
    if sampling.equal_samples:
        each = n_kept // n_files
        is_limited = most is not None and each == most // n_files
        limit = Message(["as ", Argument("max_rows", most), " allows"])
        reason = limit if is_limited else "as many as the smallest has"
        drawn = f"fitting {each} random rows of each of {n_files} files, "
        listener.note(Message([drawn, reason, "; all are assigned"]))
    elif n_kept < data.n_rows:
        drawn = f"fitting a random sample of {n_kept} of them"
        listener.note(Message(drawn, [MAX_ROWS, " chooses how many"]))
    return data
