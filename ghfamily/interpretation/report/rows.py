"""The sections on rows whose group is in doubt or that suit none, and on stability."""

from collections.abc import Iterator

import numpy as np

from ghfamily.common import Array
from ghfamily.interpretation.report.charts import bar
from ghfamily.interpretation.report.markup import (
    Html,
    counted,
    paragraph,
    percent,
    remark,
    table,
    tag,
)
from ghfamily.interpretation.report.subject import DOUBTFUL, Subject
from ghfamily.interpretation.resampling import LEAST_AGREEMENT, StabilityResult

_SHOWN_ROWS = 10
_OUTLYING = 3.0  # an outlier score: the model gives such a row once in a thousand


def section(subject: Subject) -> Iterator[Html]:
    if len(subject.titles) > 1:
        yield from _doubtful(subject)
    if subject.grouped.result.n_columns:
        yield from _outlying(subject)


def _largest(scores: Array, is_eligible: Array) -> list[int]:
    """The eligible rows with the largest scores, in falling order."""
    (places,) = np.nonzero(is_eligible)
    if places.size > _SHOWN_ROWS:
        places = np.sort(places[np.argpartition(-scores[places], _SHOWN_ROWS)[:_SHOWN_ROWS]])
    return places[np.argsort(-scores[places], kind="stable")].tolist()


def _doubtful(subject: Subject) -> Iterator[Html]:
    is_doubtful = (subject.certainties < DOUBTFUL) & (subject.grouped.weights > 0)
    yield tag("h3", "Doubtful rows")
    yield paragraph(
        f"A row is doubtful if no group has a probability of {DOUBTFUL:.0%} for it.",
        f"That holds for {counted(is_doubtful.sum(), 'row')}, or "
        f"{percent(subject.share_of(is_doubtful))}.",
        f"By the model's own account, {percent(subject.share_of(1 - subject.certainties))} of all "
        "rows are assigned to a wrong group.",
    )
    rows = []
    for i in _largest(-subject.certainties, is_doubtful):
        shares = subject.grouped.probabilities[i]
        pairs = (
            [subject.keys[g], f"{shares[g]:.0%}"] for g in np.argsort(-shares, kind="stable")[:2]
        )
        rows.append([subject.place(i), *(own for pair in pairs for own in pair)])
    if rows:
        yield table(["row", "likeliest", "probability", "next", "probability"], rows, (0, 1, 3))


def _outlying(subject: Subject) -> Iterator[Html]:
    grouped = subject.grouped
    scores = grouped.predictor.outlier_scores(grouped.matrix, only_rare=True)
    is_outlying = (scores > _OUTLYING) & (grouped.weights > 0)
    expected = np.count_nonzero(grouped.weights) / 10**_OUTLYING
    yield tag("h3", "Outlying rows")
    yield paragraph(
        "A row is outlying if its measurements are so far from every group that the model gives "
        f"such a row less than once in {10**_OUTLYING:,.0f}.",
        f"That holds for {counted(is_outlying.sum(), 'row')}, where chance would give "
        f"about {expected:,.{int(expected < 10)}f}.",
    )
    rows = [
        [
            subject.place(i),
            subject.keys[subject.labels[i]],
            _rarity(scores[i]),
            _farthest(subject, i),
        ]
        for i in _largest(scores, is_outlying)
    ]
    if rows:
        yield table(["row", "assigned to", "once in", "its most unusual cell"], rows, (0, 1, 3))


def _rarity(score: float) -> str:
    return "over a million" if score > 6 else f"{float(f'{10**score:.1g}'):,.0f}"


def _farthest(subject: Subject, i: int) -> str:
    """The cell of a row that lies most standard deviations from the other rows of its group."""
    grouped, g, index = subject.grouped, subject.labels[i], subject.sample_index
    is_peer = (subject.labels[index] == g) & (index != i)
    if g == grouped.n_clusters or np.count_nonzero(is_peer) < _SHOWN_ROWS:  # noise has no centre
        is_peer = index != i
    peers, values = (
        np.ma.masked_invalid(subject.sample.rows.values[is_peer]),
        grouped.matrix.values[i],
    )
    distances = np.ma.masked_invalid(abs(values - peers.mean(axis=0)) / peers.std(axis=0))
    k = int(distances.filled(-1).argmax())
    name = grouped.names[grouped.schema.continuous[k]]
    return f"{name} = {grouped.schema.in_own_units(values[None])[0, k]:.5g}"


def stability(subject: Subject, result: StabilityResult) -> Iterator[Html]:
    yield paragraph(
        f"The whole search was repeated on {len(result.replicates)} random subsets of the rows.",
        f"{percent(subject.share_of(result.agreement >= LEAST_AGREEMENT))} of the rows stayed with "
        f"their group in at least {LEAST_AGREEMENT:.0%} of the repeats.",
        "A single group is always found again if its number is given." * (len(result.groups) == 1),
    )
    each = zip(subject.keys, subject.colours, result.jaccard, result._verdicts(), strict=False)
    rows = [
        [key, bar(index, colour, f"{index:.2f}"), verdict] for key, colour, index, verdict in each
    ]
    yield table(["", "Jaccard index", "verdict"], rows, (0, 1, 2))
    yield remark(
        "The Jaccard index compares a group with the most similar group of a repeat. It is the "
        "number of rows in both over the number in either, so 1 means the same rows. A group whose "
        "mean index is under 0.6 should not be interpreted."
    )
