"""Pooling the prepared rows of several files, or a random sample of them, in one frame."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import attrs

from ghfamily.common import Array
from ghfamily.io.guesses import listing
from ghfamily.messages import Message
from ghfamily.workflow.blocks import PreparedBlock
from ghfamily.workflow.censoring import ModelInput
from ghfamily.workflow.first_pass import FileSummary, summarize_file
from ghfamily.workflow.inputs import Input, told_together
from ghfamily.workflow.labels import similar_labels
from ghfamily.workflow.listener import Listener
from ghfamily.workflow.mentions import KEEP_SATURATED
from ghfamily.workflow.outside import outside_names
from ghfamily.workflow.plan import Plan
from ghfamily.workflow.preparation import Preparation
from ghfamily.workflow.sampling import Sample, equal_rows

_ROWS_IN_A_FILE = 2**40  # at most, so that one index can tell the file and the row


@attrs.frozen(eq=False)
class Pool:
    """A pool holds the rows that were kept of the `n_rows` in all files.

    `inputs` has the columns of X, and then any covariates, sides and outside columns. `columns` has
    the first file's name for each column of X.
    """

    X: Any
    inputs: Any
    labels: Array | None
    weights: Array | None
    n_rows: int
    columns: dict[str, str]
    left_out: dict[str, str]
    preparation: Preparation
    paths: list[str]

    @property
    def file_numbers(self) -> Array:
        """The position of each row's file among `paths`, shape (n,)."""
        return self.X.index.to_numpy() // _ROWS_IN_A_FILE

    @property
    def censored(self) -> Any:
        """The estimator's argument of that name: a frame of sides, or None."""
        return ModelInput.of(self.inputs).censored

    @property
    def outside(self) -> Any:
        """A frame of the columns that are only described, or None."""
        names = outside_names(self.inputs)
        return self.inputs[list(names)].rename(columns=names) if names else None

    def place(self, i: int) -> str:
        """Describe row i of X as an editor numbers it, and with its file if there are several."""
        k, row = divmod(int(self.X.index[i]), _ROWS_IN_A_FILE)
        return f"{row} of {self.paths[k]}" if len(self.paths) > 1 else str(row)


def pool(
    files: Sequence[Input],
    plan: Plan,
    listener: Listener,
    most: int | None,
    seed: int = 0,
    is_equal: bool = False,
) -> Pool:
    """Read every file. Of more than `most` rows a random sample is kept.

    With `is_equal`, every file gives the same number of rows.
    """
    if is_equal:
        samples = [Sample(most and most // len(files), (seed, k)) for k in range(len(files))]
    else:
        samples = [Sample(most, seed)] * len(files)
    with told_together(files):
        summaries = [
            summarize_file(file, plan, is_first=k == 0, keep=partial(_offer, samples[k], k))
            for k, file in enumerate(files)
        ]
    for file, sample in zip(files, samples, strict=True):
        if not sample.n_seen:
            place = f" of {file.path}" if is_equal else ""
            cause = f"every event{place} is saturated, so none is left"
            raise ValueError(Message(cause, ["use ", KEEP_SATURATED]))
    inputs, labels, weights = equal_rows(samples) if is_equal else samples[0].rows()
    was_compensated = any(summary.is_compensated for summary in summaries)
    data = Pool(
        X=inputs[plan.names] if inputs.shape[1] > len(plan.names) else inputs,
        inputs=inputs,
        labels=labels,
        weights=weights,
        n_rows=sum(sample.n_seen for sample in set(samples)),
        columns=summaries[0].columns,
        left_out=summaries[0].left_out,
        preparation=attrs.evolve(plan.preparation, was_compensated=was_compensated),
        paths=[file.path for file in files],
    )
    for message in _notes(data, plan, summaries):
        listener.note(message)
    for message in _warnings(data, plan, summaries):
        listener.warn(message)
    return data


def _offer(sample: Sample, file_number: int, block: PreparedBlock) -> None:
    """Add a block to the sample, under an index that tells each row's file and place in it."""
    block.inputs.index = file_number * _ROWS_IN_A_FILE + block.row_numbers
    sample.add(block.inputs, block.labels, block.weights)


def _notes(data: Pool, plan: Plan, summaries: Sequence[FileSummary]) -> Iterator[str]:
    of_files = f" in {len(summaries)} files" if len(summaries) > 1 else ""
    listed = summaries[0].listed
    yield f"using {data.n_rows} rows{of_files} of {len(plan.names)} column(s): {listed}"
    left_out = listing([f"{name} ({reason})" for name, reason in data.left_out.items()])
    yield f"left out: {left_out or 'nothing'}"
    yield from plan.suggestions
    if n_missing := sum(summary.n_missing for summary in summaries):
        yield f"{n_missing} missing cell(s) are treated as missing at random"
    if data.censored is not None:
        counts = sum((summary.n_censored for summary in summaries), Counter[str]())
        places = listing([f"{count} {place}" for place, count in counts.items()])
        yield f"{counts.total()} cell(s) are censored" + f": {places}" * bool(counts)
    if plan.preparation.arcsinh is not None:
        yield f"values are transformed to arcsinh(x / {plan.preparation.arcsinh:g})"
    transforms = plan.preparation.transforms
    for transform in dict.fromkeys(transforms.values()):
        names = [name for name, own in transforms.items() if own == transform]
        yield f"transformed by {transform}: {listing(names)}"


def _warnings(data: Pool, plan: Plan, summaries: Sequence[FileSummary]) -> Iterator[str]:
    pairs = zip(data.paths, summaries, strict=True)
    raw = [path for path, summary in pairs if not summary.is_compensated]
    if 0 < len(raw) < len(summaries) and not plan.preparation.was_compensated:
        yield f"unlike the other files, {listing(raw, 5)} had no spillover matrix"
    for name, column in _text_columns(data, plan).items():
        for group in similar_labels(column):
            yield (
                f"the labels {listing(list(map(repr, group)))} in column {name!r} "
                "differ only in case or spaces, or by a final stop, and count as different groups"
            )


def _text_columns(data: Pool, plan: Plan) -> dict[Any, Any]:
    """Return by name any labels, and the text in each categorical column or covariate."""
    kinds = {**plan.covariates.is_text, **plan.preparation.untransformed}
    levels = {
        name: [level for level in data.inputs[name].unique() if isinstance(level, str)]
        for name, is_text in kinds.items()
        if is_text
    }
    return levels if data.labels is None else {plan.label: data.labels} | levels
