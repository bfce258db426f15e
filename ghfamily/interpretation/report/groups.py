"""The section on the groups' sizes and profiles."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.estimators.regressor import GHRegressor
from ghfamily.interpretation.profiles import Profile
from ghfamily.interpretation.report.charts import bar
from ghfamily.interpretation.report.markup import (
    Html,
    cell,
    listed,
    paragraph,
    percent,
    remark,
    table,
    tag,
)
from ghfamily.interpretation.report.subject import SHOWN_COLUMNS, Subject
from ghfamily.interpretation.three_step import EqualityTest
from ghfamily.interpretation.variables import OUTSIDE, Variable

_GROUPS_ACROSS = 6  # in one table, so that it fits a printed page
_NOTABLE, _NAMED_TRAITS = 0.5, 4  # standard deviations from the others, and traits of a group
_WARM, _COOL = "230,120,40", "50,120,210"


def section(subject: Subject) -> Iterator[Html]:
    profiles, p = subject.description._profiles, subject.grouped.schema.n_columns
    chosen = np.sort(np.argsort(-subject.importance, kind="stable")[:SHOWN_COLUMNS]).tolist()
    shown = [
        (profiles[j], _deviations(profiles[j], subject.variables[j], subject))
        for j in [*chosen, *range(p, len(profiles))]
    ]
    inside = [pair for pair in shown if pair[0].role != OUTSIDE]
    yield from _sizes(subject, inside)
    yield tag("h3", "Profiles")
    yield from _tables(subject, inside)
    yield remark(
        "Each cell is a group's mean, or the share of its rows that have a level, ± a standard "
        "error. Orange is above the mean of the other rows, and blue is below it.",
        "The errors take the model as exact, so they are too small where groups overlap."
        * (not subject.description.n_refits and subject.grouped.n_clusters > 1),
        f"These are the {SHOWN_COLUMNS} columns that matter most." * (p > SHOWN_COLUMNS),
    )
    if isinstance(model := subject.grouped.model, GHRegressor) and len(model.coef_names_):
        yield from _coefficients(subject, model, chosen)
    if outside := shown[len(inside) :]:
        yield tag("h3", "Columns that took no part in the fit")
        yield from _tables(subject, outside)
        yield remark(
            "These figures are corrected for the rows that are assigned to a wrong group. A small "
            "p-value, such as one under 0.05, says that the groups differ in the column by more "
            "than chance would give. It does not say that one causes the other."
        )


def _deviations(profile: Profile, variable: Variable, subject: Subject) -> Array:
    """How far each estimate (K, L) is from that of the other rows, in standard deviations."""
    sizes, estimates = subject.description.sizes, np.ma.masked_invalid(profile.estimates)
    overall = np.ma.average(estimates, axis=0, weights=sizes + 1e-300)
    if profile.levels is None:
        spread = np.ma.masked_invalid(variable.values[subject.sample_index]).std()
    else:  # a rare level is no trait of a group because a few of its rows have it
        spread = np.ma.sqrt(overall * (1 - overall)).clip(0.3)
    shares = (sizes / sizes.sum())[:, None]
    return np.ma.filled((estimates - overall) / spread / (1 - shares).clip(1e-6), 0)


def _sizes(subject: Subject, shown: Sequence[tuple[Profile, Array]]) -> Iterator[Html]:
    weights, K = subject.grouped.weights, len(subject.titles)
    assigned = np.bincount(subject.labels, weights, K)
    certain = np.bincount(subject.labels, weights * subject.certainties, K)
    shares, rows = assigned / assigned.sum(), []
    for g, key in enumerate(subject.keys):
        share = bar(shares[g] / shares.max(), subject.colours[g], percent(shares[g]))
        certainty = percent(certain[g] / assigned[g]) if assigned[g] else "-"
        rows.append([key, f"{assigned[g]:,.{2 * (weights.sum() < 10)}f}", share, certainty])
    yield table(
        ["", "weight" if (weights != 1).any() else "rows", "share", "certainty"], rows, text=(0, 2)
    )
    yield remark(
        "Every row has a probability for each group, and is assigned to its likeliest. The "
        "certainty is the mean of that probability over a group's rows."
    )
    if (G := subject.grouped.n_clusters) > 1 and subject.grouped.covariates is None:
        each = (tag("li", tag("b", subject.keys[g]), " ", _traits(shown, g)) for g in range(G))
        yield tag("ul", each, class_="traits")


def _traits(shown: Sequence[tuple[Profile, Array]], g: int) -> str:
    """The rest of a sentence on what sets a group apart."""
    traits: list[tuple[float, str, str]] = []
    for profile, deviations in shown:
        k = int(deviations[g].argmax())
        if profile.levels is None:
            traits.append(
                (abs(deviations[g, k]), "high" if deviations[g, k] > 0 else "low", profile.name)
            )
        else:
            traits.append((deviations[g, k], "level", f"{profile.name} is “{profile.levels[k]}”"))
    strongest = [own for own in sorted(traits, reverse=True)[:_NAMED_TRAITS] if own[0] >= _NOTABLE]
    openings = {"high": "is high in ", "low": "is low in ", "level": "has more rows where "}
    clauses = [
        opening + listed(names)
        for kind, opening in openings.items()
        if (names := [name for _, own, name in strongest if own == kind])
    ]
    return (", and ".join(clauses) or "has no mean that stands out by itself") + "."


def _blocks(K: int) -> list[list[int]]:
    """The groups of each table."""
    return [own.tolist() for own in np.array_split(np.arange(K), -(-K // _GROUPS_ACROSS))]


def _tables(subject: Subject, shown: Sequence[tuple[Profile, Array]]) -> Iterator[Html]:
    has_tests = shown[0][0].test is not None
    for groups in _blocks(len(subject.titles)):
        rows = [row for pair in shown for row in _rows(*pair, groups)]
        yield table(["", *(subject.keys[g] for g in groups), *["p-value"] * has_tests], rows)


def _rows(profile: Profile, deviations: Array, groups: list[int]) -> Iterator[list[Any]]:
    def cells(k: int) -> Iterator[Html]:
        for g in groups:
            own = deviations[g, k]
            colour = f"rgba({_WARM if own > 0 else _COOL},{0.22 * min(abs(own), 2.5):.2f})"
            yield cell(profile.text(g, k), style=f"background:{colour}")

    p_value = [] if profile.test is None else [_p_value(profile.test)]
    if profile.levels is None:
        yield [profile.name, *cells(0), *p_value]
        return
    blanks, levels = [""] * (len(groups) + len(p_value)), profile.shown_levels()
    yield [profile.name, *blanks[: len(groups)], *p_value]
    for k in levels:
        yield [cell(str(profile.levels[k]), class_="text level"), *cells(k), *blanks[len(groups) :]]
    if hidden := len(profile.levels) - len(levels):
        yield [cell(f"and {hidden:,} more levels", class_="text level"), *blanks]


def _p_value(test: EqualityTest) -> str:
    if not test.degrees_of_freedom:
        return "-"
    return "< 0.001" if test.p_value < 0.001 else f"{test.p_value:.2g}"


def _coefficients(subject: Subject, model: GHRegressor, responses: list[int]) -> Iterator[Html]:
    grouped, G = subject.grouped, subject.grouped.n_clusters
    continuous, names = grouped.schema.continuous, ["intercept", *model.coef_names_]
    intercepts = np.reshape(model.intercept_, (G, len(continuous), 1))
    values = np.concatenate(
        [intercepts, np.reshape(model.coef_, (G, len(continuous), len(names) - 1))], 2
    )
    yield tag("h3", "Each group's regression")
    yield paragraph("A coefficient is the change in the response for one unit more of a covariate.")
    for groups in _blocks(G):
        rows: list[list[Any]] = []
        for k, j in enumerate(continuous):
            if j in responses:
                name = f"log({grouped.names[j]})" if j in grouped.schema.logs else grouped.names[j]
                rows.append([name, *[""] * len(groups)])
                rows += [
                    [cell(own, class_="text level"), *(f"{values[g, k, i]:.4g}" for g in groups)]
                    for i, own in enumerate(names[:SHOWN_COLUMNS])
                ]
        yield table(["", *(subject.keys[g] for g in groups)], rows)
