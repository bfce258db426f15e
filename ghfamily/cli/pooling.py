"""The first pass over the files: check each, say what is in it, and keep the rows to fit."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from ghfamily.cli.covariates import with_covariates
from ghfamily.cli.inputs import Input
from ghfamily.cli.labels import labels_of, padded_labels, similar_labels
from ghfamily.cli.messages import say
from ghfamily.cli.plan import Plan
from ghfamily.cli.preparation import Preparation, Prepared
from ghfamily.cli.sampling import Sample, equal_rows
from ghfamily.common import Array
from ghfamily.io.guesses import listing
from ghfamily.io.tables.columns import Columns

_ROWS_IN_A_FILE = 2**40  # at most, so that one index can tell the file and the row


@attrs.frozen(eq=False)
class Part:
    """Prepared rows, with their labels and weights if there are any.

    `inputs` has the columns of `prepared.X`, and then any covariates.
    """

    prepared: Prepared
    inputs: Any
    labels: Array | None
    weights: Array | None


@attrs.frozen(eq=False)
class Pool:
    """The rows to fit, of `n_rows` in all. `columns` has the first file's name for each of X's.

    `inputs` has the columns of X, and then any covariates.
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

    def place(self, i: int) -> str:
        """Row i of X as an editor numbers it, and with its file if there are several."""
        k, row = divmod(int(self.X.index[i]), _ROWS_IN_A_FILE)
        return f"{row} of {self.paths[k]}" if len(self.paths) > 1 else str(row)


def parts_of(file: Input, plan: Plan) -> Iterator[Part]:
    """The prepared rows of a file, block by block."""
    for source in file.parts():
        covariates = plan.covariates.read(source, file.name)  # first, so that its guesses are told
        prepared = plan.preparation.apply(source, plan.names)
        labels = labels_of(source, source.find(plan.label)) if plan.label else None
        weights = _weights(source, source.find(plan.weight)) if plan.weight else None
        rows = prepared.positions
        inputs = with_covariates(prepared, covariates)
        yield Part(prepared, inputs, *(None if v is None else v[rows] for v in (labels, weights)))


def _weights(source: Columns, name: str) -> Array:
    weights = source.values(name)
    if not (is_valid := weights >= 0).all():
        raise ValueError(source.about(name, int(is_valid.argmin()), "is not a valid weight"))
    return weights


def pool(
    files: Sequence[Input], plan: Plan, most: int | None, seed: int, is_equal: bool = False
) -> Pool:
    """Read every file. Of more than `most` rows a random sample is kept.

    With `is_equal`, every file gives the same number of rows.
    """
    if is_equal:
        samples = [Sample(most and most // len(files), (seed, k)) for k in range(len(files))]
    else:
        samples = [Sample(most, seed)] * len(files)
    first, *_ = surveys = [_survey(file, k, plan, samples[k]) for k, file in enumerate(files)]
    for file, sample in zip(files, samples, strict=True):
        if not sample.n_seen:
            place = f" of {file.path}" * is_equal
            raise ValueError(
                f"every event{place} is saturated, so none is left; use --keep-saturated"
            )
    n_rows = sum(sample.n_seen for sample in set(samples))
    X, labels, weights = equal_rows(samples) if is_equal else samples[0].rows()

    of_files = f" in {len(files)} files" * (len(files) > 1)
    say(f"using {n_rows} rows{of_files} of {len(plan.names)} column(s): {first.listed}")
    say(
        "left out: " + (listing([f"{n} ({why})" for n, why in first.left_out.items()]) or "nothing")
    )
    if missing := sum(summary.n_missing for summary in surveys):
        say(f"{missing} missing cell(s) are treated as missing at random")
    for line in _scales(plan.preparation):
        say(line)
    raw = [file.path for file, s in zip(files, surveys, strict=True) if not s.is_compensated]
    if 0 < len(raw) < len(files) and not plan.preparation.was_compensated:
        say(f"warning: unlike the other files, {listing(raw, 5)} had no spillover matrix")
    texts = {name: X[name].unique() for name, is_text in plan.covariates.is_text.items() if is_text}
    for name, column in (texts if labels is None else {plan.label: labels}).items():
        for group in similar_labels(column):
            say(
                f"warning: the labels {listing(list(map(repr, group)))} in column {name!r} "
                "differ only in case or spaces, and count as different groups"
            )
    steps = attrs.evolve(plan.preparation, was_compensated=len(raw) < len(files))
    return Pool(
        X[plan.names] if plan.covariates.is_text else X,
        X,
        labels,
        weights,
        n_rows,
        first.columns,
        first.left_out,
        steps,
        [file.path for file in files],
    )


@attrs.define
class _Survey:
    """What is remembered of a file once its rows are let go."""

    columns: dict[str, str]
    listed: str
    left_out: dict[str, str]
    is_compensated: bool
    n_missing: int = 0

    @classmethod
    def of(cls, prepared: Prepared, plan: Plan) -> "_Survey":
        source, used = prepared.source, dict.fromkeys(prepared.columns.values())
        reasons = source.table.not_data | plan.reasons
        left_out = {n: reasons.get(n, plan.otherwise) for n in source.cells if n not in used}
        return cls(prepared.columns, source.listing(used), left_out, prepared.is_compensated)


def _survey(file: Input, number: int, plan: Plan, sample: Sample) -> _Survey:
    saturated, n_dropped = Counter[str](), 0
    with file.named_in_errors():
        for k, part in enumerate(parts_of(file, plan)):
            prepared, table = part.prepared, part.prepared.source.table
            file.tell([*table.guesses, *(() if number else plan.guesses), *prepared.guesses])
            if k == 0:
                _check_whole_panel(prepared, plan)
                padding = _padding(prepared.source, plan.label)
                file.tell((), prepared.notes, prepared.warnings + padding)
                summary = _Survey.of(prepared, plan)
            saturated.update(prepared.saturated)
            n_dropped += len(table) - len(prepared.X)
            summary.n_missing += int(prepared.X.isna().to_numpy().sum())
            part.inputs.index = number * _ROWS_IN_A_FILE + table.row_numbers[prepared.positions]
            sample.add(part.inputs, part.labels, part.weights)
    if saturated:
        file.tell(warnings=[_saturation(saturated, n_dropped)])
    file.release()
    return summary


def _check_whole_panel(prepared: Prepared, plan: Plan) -> None:
    table = prepared.source.table
    known = {*prepared.columns.values(), *plan.reasons, *table.not_data}
    if plan.is_whole_panel and (more := [name for name in table.channels if name not in known]):
        raise ValueError(
            f"the markers differ: this file also has {prepared.source.listing(more)}; "
            "choose those that all files share with --columns"
        )


def _padding(source: Columns, label: str | None) -> list[str]:
    found = map(repr, padded_labels(source, source.find(label)) if label else ())
    return [
        f"the label {text} in column {label!r} is also written with spaces around it; "
        "these count as one group"
        for text in found
    ]


def _saturation(counts: Counter[str], n_dropped: int) -> str:
    found = listing([f"{count} in {name}" for name, count in counts.items()])
    fate = f"left out {n_dropped}" if n_dropped else "--drop-saturated leaves them out"
    return f"events are at the end of the range (saturated): {found}; {fate}"


def _scales(preparation: Preparation) -> Iterator[str]:
    if preparation.arcsinh is not None:
        yield f"values are transformed to arcsinh(x / {preparation.arcsinh:g})"
    for scale in dict.fromkeys(preparation.transforms.values()):
        names = [name for name, own in preparation.transforms.items() if own == scale]
        yield f"transformed by {scale}: {listing(names)}"
