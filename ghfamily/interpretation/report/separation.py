"""The sections on how far the groups lie apart: the best view, and the columns that matter."""

from collections.abc import Iterator

import numpy as np

from ghfamily.common import Array
from ghfamily.interpretation.report.charts import Axis, Chart, bar, figure
from ghfamily.interpretation.report.markup import Html, paragraph, remark, table
from ghfamily.interpretation.report.subject import SHOWN_COLUMNS, Subject
from ghfamily.interpretation.view import best_view
from ghfamily.reports import COLOURS


def picture(subject: Subject) -> Iterator[Html]:
    view, labels = best_view(subject.sample), subject.labels[subject.sample_index]
    (x, y), (across, up) = view.coordinates.T, view.titles
    chart = Chart(Axis.around(x, across), Axis.around(y, up))
    size, opacity = np.clip(130 / np.sqrt(len(x)), 2.2, 6), 0.75
    for g in np.argsort(-np.bincount(labels), kind="stable"):  # small groups go on top
        chart.points(x[labels == g], y[labels == g], subject.colours[g], round(size, 1), opacity)
    for g, own in enumerate(subject.tags if len(subject.tags) > 1 else []):
        if len(points := _complete(view.coordinates[labels == g])):
            middle = np.median(points, axis=0)
            chart.ring(middle[0], middle[1], subject.colours[g], own)
    is_sampled = len(x) < np.count_nonzero(subject.grouped.weights)
    caption = [
        f"Each point is one of {len(x):,} rows drawn at random."
        if is_sampled
        else "Each point is a row.",
        view.explanation,
    ]
    yield figure(chart.to_svg("The rows, coloured by group"), " ".join(caption), subject.keys)


def _complete(points: Array) -> Array:
    return points[np.isfinite(points).all(axis=1)]


def importance(subject: Subject) -> Iterator[Html]:
    result = subject.importance
    order = np.argsort(-result, kind="stable")[:SHOWN_COLUMNS].tolist()
    if not result[order[0]] > 0:
        yield paragraph("No column tells the groups apart by itself.")
        return
    rows = [
        [
            result.columns[j],
            bar(result[j] / result[order[0]], COLOURS[0], f"{result[j]:.2f}"),
            f"{result.lost[j]:.0%}",
            f"{result.alone[j]:.0%}",
        ]
        for j in order
    ]
    yield table(["column", "importance", "lost without it", "given by it alone"], rows, (0, 1))
    yield remark(
        "All columns together say a certain amount about the group of a row. The table has the "
        "share of it that is lost without a column, and the share that the column gives alone. The "
        "importance is their mean. Little is lost without a column if others say the same.",
        f"These are the first {len(rows)} of {len(result):,} columns." * (len(rows) < len(result)),
    )
