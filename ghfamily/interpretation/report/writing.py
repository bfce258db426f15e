"""From a model and its rows to the file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ghfamily.common import PathLike
from ghfamily.data.arrays import is_dask
from ghfamily.data.threads import computing
from ghfamily.fitting.specification import check_flag
from ghfamily.interpretation import resampling
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.outside import doubts_about, outside_variables
from ghfamily.interpretation.profiles import N_BOOTSTRAP, describe
from ghfamily.interpretation.report import check, choice, data, groups, method, rows, separation
from ghfamily.interpretation.report.markup import counted, listed, page, paragraph, percent, tag
from ghfamily.interpretation.report.subject import DOUBTFUL, Subject
from ghfamily.interpretation.resampling import StabilityResult
from ghfamily.selection import Comparison
from ghfamily.storage.atomic import atomic_path, check_writable

_TITLE = "The groups in the data"
_NAMED_COLUMNS = 3


def write_report(
    model: Any,
    X: Any,
    path: PathLike,
    outside: Any = None,
    *,
    y: Any = None,
    censored: Any = None,
    sample_weight: Any = None,
    comparison: Comparison | None = None,
    stability: bool | StabilityResult = False,
    title: str = _TITLE,
    notes: Sequence[str] = (),
) -> None:
    """Write one HTML file that explains a model to a reader who does not know the library.

    It has the data and the decisions taken on them, the choice of the number of groups, their
    sizes and profiles, a picture, the columns' importance, doubtful and outlying rows, a check of
    the fit, and a paragraph of method. It needs no network and runs no script.

    Parameters
    ----------
    model : fitted estimator
    X : array_like or frame of shape (n, p)
        The report names some rows, by a frame's index or else by their positions.
    path : str or path
    outside : frame, dict of columns, or array_like, optional
        As in `describe_groups`. If groups overlap, their standard errors take 20 more fits.
    y : array_like, optional
        As in `describe_groups`. The stability of a classifier needs it.
    censored, sample_weight : array_like, optional
        As in the fit.
    comparison : Comparison, optional
        The result of `compare` that the model came from, for its runners-up.
    stability : bool or StabilityResult, default: False
        Whether to include `stability`, which takes 50 more fits, or a result of it.
    title : str, optional
    notes : sequence of str, optional
        Sentences on how the rows were prepared, such as `ghfamily.workflow.PooledData.notes`.
    """
    check_writable(path)
    if not isinstance(stability, StabilityResult):
        stability = check_flag("stability", stability)
    if not isinstance(title, str):
        raise TypeError(f"title must be text, got {type(title).__name__}")
    grouped = GroupedRows.of(model, X, y, censored, sample_weight)
    variables = outside_variables(outside, X, len(grouped))
    _check_comparison(comparison, model)
    description = describe(grouped, variables, N_BOOTSTRAP * bool(variables), 0)
    if stability is True:
        options = {"censored": censored, "sample_weight": sample_weight, "n_jobs": model.n_jobs}
        stability = resampling.stability(model, X, y, **options)
    if stability and stability.agreement.shape + stability.groups.shape != (
        len(grouped),
        grouped.n_clusters,
    ):
        raise ValueError("stability must be the result for this model and these rows")
    notes = [notes] if isinstance(notes, str) else [str(note) for note in notes or ()]
    notes += doubts_about(variables)
    subject = Subject(
        grouped=grouped,
        outside=variables,
        description=description,
        comparison=comparison or getattr(model, "selection_", None),
        stability=stability or None,
        notes=notes + (data.notes_on_the_fit(grouped) if grouped.are_its_rows else []),
        place=_row_labels(X),
    )
    write(subject, path, title)


def _check_comparison(comparison: Any, model: Any) -> None:
    if comparison is None:
        return
    if not isinstance(comparison, Comparison):
        raise TypeError(
            f"comparison must be the result of compare, got {type(comparison).__name__}"
        )
    if not any(row.model is model for row in comparison.rows):
        raise ValueError("model must be one of the comparison's models, such as its best")


def _row_labels(X: Any) -> Callable[[int], str]:
    if hasattr(X, "iloc") and not is_dask(X):
        return lambda i: str(X.index[i])
    return str


def write(subject: Subject, path: PathLike, title: str) -> None:
    """Write the file, whole or not at all."""
    with computing():
        text = _page(subject, title)
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _page(subject: Subject, title: str) -> str:
    grouped, has_groups = subject.grouped, subject.grouped.n_clusters > 1
    try:
        fit_check = check.FitCheck(subject.sample)
    except ValueError:  # the rows would not have been enough for a fit
        fit_check = None
    sections = {
        "The data": data.section(subject),
        "The number of groups": choice.section(subject),
        "What the groups are like": groups.section(subject),
        "A picture of the groups": separation.picture(subject),
    }
    if has_groups and grouped.schema.n_columns > 1:
        sections["The columns that matter"] = separation.importance(subject)
    if has_groups or grouped.result.n_columns:
        sections["Doubtful and outlying rows"] = rows.section(subject)
    sections["How well the model fits"] = check.section(fit_check)
    if subject.stability:
        sections["Would the groups be found again?"] = rows.stability(subject, subject.stability)
    sections["Method"] = method.section(subject)
    opening = tag("div", paragraph(*_findings(subject, fit_check)), class_="opening")
    return page(title, opening, sections)


def _findings(subject: Subject, fit_check: check.FitCheck | None) -> Iterator[str]:
    """The report in a few sentences."""
    grouped, G = subject.grouped, subject.grouped.n_clusters
    shares = np.bincount(subject.labels, grouped.weights, G + 1) / grouped.weights.sum()
    rows = counted(
        int((grouped.weights > 0).sum()), "weighted " * int((grouped.weights != 1).any()) + "row"
    )
    if G == 1:
        yield f"A statistical model describes these {rows} as one group."
    else:
        ends = f"from {percent(shares[:G].min())} to {percent(shares[:G].max())}"
        sizes = listed(list(map(percent, shares[:G]))) if G <= 5 else ends
        yield f"A statistical model divides these {rows} into {G} groups."
        yield f"They hold {sizes} of the rows."
    if subject.comparison is None and choice.is_given(grouped.model):
        yield "That number was given, and the data may not support it."
    yield f"{percent(shares[G])} of the rows are noise." * bool(shares[G])
    if G > 1:
        importance = subject.importance
        leading = np.argsort(-importance, kind="stable")[:_NAMED_COLUMNS].tolist()
        names = [importance.columns[j] for j in leading if importance[j] > importance.max() / 3]
        yield f"The groups differ most in {listed(names)}." * (0 < len(names) < len(importance))
        clear = subject.share_of(subject.certainties >= DOUBTFUL)
        yield f"{np.floor(100 * clear + 1e-9):.0f}% of the rows belong clearly to one group."
    if subject.stability and G > 1:
        is_unstable = subject.stability.jaccard < resampling.UNSTABLE
        unstable = [subject.titles[g] for g in np.flatnonzero(is_unstable)]
        found = f"do not find {listed(unstable)} again" if unstable else "find much the same groups"
        yield f"Fits to subsets of the rows {found}."
    if grouped.result.degeneracy:
        yield f"The fit is not to be trusted: {grouped.result.degeneracy}."
    yield fit_check.verdict if fit_check else ""
