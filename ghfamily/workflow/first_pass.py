"""The first pass over one file, which checks it and reports what is in it."""

from collections import Counter
from collections.abc import Callable

import attrs

from ghfamily.io.guesses import listing
from ghfamily.io.tables.columns import Columns
from ghfamily.messages import Message
from ghfamily.workflow.blocks import PreparedBlock, prepared_blocks
from ghfamily.workflow.censoring import count_censored
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.labels import padded_labels
from ghfamily.workflow.mentions import CENSORED, COLUMNS, DROP_SATURATED
from ghfamily.workflow.plan import Plan
from ghfamily.workflow.preparation import Prepared


@attrs.define
class FileSummary:
    """A summary is what is remembered of a file once its rows are let go.

    `columns` has the file's name for each fitted column, and `listed` has those for a message.
    """

    columns: dict[str, str]
    listed: str
    left_out: dict[str, str]
    is_compensated: bool
    n_missing: int = 0
    n_censored: Counter[str] = attrs.Factory(Counter)  # as in `count_censored`

    @classmethod
    def of(cls, prepared: Prepared, plan: Plan) -> "FileSummary":
        """Begin the summary with the file's first block."""
        source = prepared.source
        used = dict.fromkeys(prepared.columns.values())
        reasons = source.table.not_data | plan.reasons
        left_out = {n: reasons.get(n, plan.otherwise) for n in source.cells if n not in used}
        return cls(prepared.columns, source.listing(used), left_out, prepared.is_compensated)


def summarize_file(
    file: Input, plan: Plan, is_first: bool, keep: Callable[[PreparedBlock], None]
) -> FileSummary:
    """Read a file, and offer each block to `keep`. The plan's guesses are about the first file."""
    saturated = Counter[str]()
    n_dropped = 0
    with file.named_in_errors():
        for k, block in enumerate(prepared_blocks(file, plan)):
            prepared = block.prepared
            table = prepared.source.table
            file.tell([*table.guesses, *(plan.guesses if is_first else ()), *prepared.guesses])
            if k == 0:
                _check_whole_panel(prepared, plan)
                padding = _padding_warnings(prepared.source, plan.label)
                file.tell(notes=prepared.notes, warnings=prepared.warnings + padding)
                summary = FileSummary.of(prepared, plan)
            saturated.update(prepared.saturated)
            n_dropped += len(table) - len(prepared.X)
            summary.n_missing += int(prepared.X.isna().to_numpy().sum())
            summary.n_censored.update(count_censored(prepared.sides))
            keep(block)
    if saturated and (n_dropped or not file.options.reads_limits):
        file.tell(warnings=[_saturation_warning(saturated, n_dropped)])
    file.release()
    return summary


def _check_whole_panel(prepared: Prepared, plan: Plan) -> None:
    table = prepared.source.table
    known = {*prepared.columns.values(), *plan.reasons, *table.not_data}
    if plan.is_whole_panel and (more := [name for name in table.channels if name not in known]):
        cause = f"the markers differ: this file also has {prepared.source.listing(more)}"
        raise ValueError(Message(cause, ["choose those that all files share with ", COLUMNS]))


def _padding_warnings(source: Columns, label: str | None) -> list[str]:
    if not label:
        return []
    return [
        f"the label {text!r} in column {label!r} is also written with spaces around it; "
        "these count as one group"
        for text in padded_labels(source, source.find(label))
    ]


def _saturation_warning(counts: Counter[str], n_dropped: int) -> str:
    by_channel = listing([f"{count} in {name}" for name, count in counts.items()])
    cause = f"events are at the end of the range (saturated): {by_channel}"
    if n_dropped:
        return f"{cause}; left out {n_dropped}"
    return Message(
        cause, [DROP_SATURATED, " leaves them out, and ", CENSORED, " fits them as censored"]
    )
