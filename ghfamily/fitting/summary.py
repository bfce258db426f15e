"""A fitted model as text and tables."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.density.grouping import Grouping
from ghfamily.distributions.moments import component_means, component_variances
from ghfamily.distributions.tails import quantile
from ghfamily.em.result import FitResult
from ghfamily.fitting.record import Fit
from ghfamily.fitting.specification import Specification
from ghfamily.mixing import MixingDistribution
from ghfamily.mixing.coordinates import free_parameters
from ghfamily.reports import Report, Section, Table

_MOST_COLUMNS, _SHOWN_COLUMNS = 100, 10  # of more than the first, the table has the second
_QUARTILES = {"median": 0.5, "lower quartile": 0.25, "upper quartile": 0.75}


def summarize(
    fit: Fit, grouping: Grouping, columns: Sequence[str], coefficients: Sequence[Section] = ()
) -> Report:
    """The criteria, then a table with a column for each component.

    The `coefficients` of a regression take the place of the means and the locations.
    """
    result, n_parameters = fit.result, fit.n_parameters
    specification = fit.specification.on_columns(result.n_columns)
    # With χ = ψ, a nearly gamma GIG has a huge Y and a tiny α, which would tell a reader nothing.
    model = result.all_parameters.fitting_form()
    shown = len(columns) if len(columns) <= _MOST_COLUMNS else _SHOWN_COLUMNS

    variances = component_variances(model)
    if (relation := result.screen.relation) is not None:  # a constant's only keeps Σ regular
        variances = np.where(relation[:, 1:].any(axis=1), variances, 0)
    deviations = Section("standard deviation", columns, np.sqrt(variances))
    by_column = [deviations]
    if not coefficients:
        means = Section("mean", columns, component_means(model))
        by_column = [means, deviations, Section("location", columns, model.locations)]
    if not specification.symmetric:
        by_column.append(Section("skewness parameter", columns, model.skewness))
    by_column += result.censoring.sections(columns)
    of_parts = [section for part in result.parts for section in part.sections()]
    by_column = [*_quartiles(result)] * (not coefficients) + by_column * bool(columns)
    sections = [*coefficients, *(section.first(shown) for section in by_column), *of_parts]
    shapes = list(_shapes(model.laws))
    groups = grouping.labels[grouping.owners[: len(model.laws)]].tolist()
    scalars = [_scalar("weight", result.parameters.shares), *_law_sections(model.laws)]
    in_full = [*scalars, *coefficients, *by_column, *of_parts]

    notes = []
    if any(cell.endswith("*") for row in shapes for cell in row[1:]):
        notes.append("* at its limit; at an upper cap, the component is nearly Gaussian")
    if not np.allclose(model.scales.diagonals, result.all_parameters.scales.diagonals, 1e-9, 0):
        notes.append(
            "The skewness is shown for Y scaled to a typical value of 1, unlike in skewness_."
        )
    return Report.of(
        _heading(result, specification, n_parameters),
        _criteria(result, n_parameters, specification.has_evidence) if result.seen else "",
        _table(["component", *map(str, groups)], result.parameters.shares, shapes, sections),
        "\n".join([*notes, *_notes(result, grouping, columns, shown)]),
        figures=(figure for section in in_full for figure in section.figures(groups)),
    )


def _quartiles(result: FitResult) -> Iterator[Section]:
    """The columns on the log scale, in their own units. Their means there may be infinite."""
    schema, model = result.schema, result.all_parameters
    if not schema.logs:
        return
    places = [np.array([schema.continuous.index(j)]) for j in schema.logs]
    components = [model.only(np.array([g])) for g in range(len(model.laws))]
    levels = np.array(list(_QUARTILES.values()))
    logs = np.array([[quantile(own.marginal(k), levels, 1) for k in places] for own in components])
    for title, values in zip(_QUARTILES, np.exp(logs.transpose(2, 0, 1)), strict=True):
        yield Section(title, [schema.labels[j] for j in schema.logs], values)


def _scalar(title: str, values: Any) -> Section:
    """A parameter that has one value in each group."""
    return Section(title, [""], np.array(values, float)[:, None])


def _law_sections(laws: Sequence[MixingDistribution]) -> list[Section]:
    """The laws' parameters, with NaN where a law lacks one."""
    names = dict.fromkeys(name for law in laws for name in law.domains())
    return [_scalar(name, [getattr(law, name, np.nan) for law in laws]) for name in names]


def coefficient_sections(
    coefficients: dict[str, Array], responses: Sequence[str], experts: list[str], gating: list[str]
) -> list[Section]:
    """The coefficients of each response of a regression, and those of its gates."""
    intercepts, slopes = coefficients["intercept"], coefficients["coef"]
    sections = [
        Section(
            f"location of {name}", ["intercept", *experts], np.c_[intercepts[:, j], slopes[:, j]]
        )
        for j, name in enumerate(responses[:_MOST_COLUMNS])
    ]
    if gating and len(intercepts) > 1:
        gates = np.c_[coefficients["gating_intercept"], coefficients["gating_coef"]]
        sections.append(Section("log odds against 0", ["intercept", *gating], gates))
    return sections


def cluster_table(result: FitResult, owners: Array, columns: Sequence[str]) -> Report:
    """The weight, the number of components and the mean of each union of components."""
    members = [owners == k for k in range(owners.max() + 1)]
    weights, means = result.parameters.shares, component_means(result.all_parameters)
    with np.errstate(invalid="ignore"):  # a heavy tail has no mean
        centres = np.array([np.average(means[own], 0, weights[own]) for own in members])
    clusters, shares = range(len(members)), np.bincount(owners, weights)
    sections = [_scalar("weight", shares), *[Section("mean", columns, centres)] * bool(columns)]
    for part in result.parts.columns:  # a union's shares and means are its components' averages
        for section in part.sections():
            averages = [np.average(section.values[own], 0, weights[own]) for own in members]
            sections.append(section._replace(values=np.array(averages)))
    sizes = ["components", *(str(own.sum()) for own in members)]
    return Report.of(
        _table(["cluster", *map(str, clusters)], shares, [sizes], sections[1:]),
        figures=(figure for section in sections for figure in section.figures(clusters)),
    )


def _table(
    header: list[str], weights: Array, lines: list[list[str]], sections: list[Section]
) -> Table:
    """A table with a column for each group: its weight, some more lines, and the sections."""
    rows = [["weight", *(f"{weight:.4f}" for weight in weights)], *lines]
    return Table(header, rows + [row for section in sections for row in section.rows()])


def _heading(result: FitResult, specification: Specification, n_parameters: int) -> str:
    (G, p), q = result.all_parameters.locations.shape, result.parameters.scales.n_factors
    structure = specification.structure.name + " (full)" * (specification.structure.name == "VVV")
    model = f"{specification.family.title} mixture: {G} component(s), {structure} scale matrices"
    model += f" of {q} factor(s)" * bool(q) + ", symmetric" * specification.symmetric
    listed = result.schema.descriptions  # these parts are told by the columns' types
    titles = dict.fromkeys(part.title for part in result.parts if part.name not in listed)
    model = model if p else f"Latent class model: {G} class(es)"
    model += "".join(f", with {title}" for title in titles)
    model += f"; fixed: {specification.fixed.describe()}" * bool(specification.fixed)
    sizes = f"{describe_types(result.schema)}, {n_parameters} parameters"
    if not result.seen:
        return f"{model}\n{sizes}; given, not fitted"
    priors = "auto (with priors)" if specification.regularized else "none"
    return (
        f"{model}\n{result.totals.weight:.10g} rows, {sizes}; "
        f"{'converged' if result.converged else 'NOT converged'} after {len(result.history)} "
        f"iterations; regularization {priors}"
    )


def describe_types(schema: Schema) -> str:
    """The number of columns, and unless all are continuous, that of each type."""
    counts = ", ".join(f"{count} {word}" for word, count in Counter(schema.words).items())
    return f"{schema.n_columns} column(s)" + f" ({counts})" * (not schema.is_plain)


def _criteria(result: FitResult, n_parameters: int, has_evidence: bool) -> Table:
    totals = result.totals
    bic, lower = totals.bic(n_parameters), "(lower is better)"
    rows = [
        ["BIC", f"{bic:.2f}", lower],
        ["ICL", f"{totals.icl(n_parameters):.2f}", lower],
        ["AIC", f"{totals.aic(n_parameters):.2f}", lower],
        [
            "BIC, 2l - k log n",
            f"{-bic:.2f}",
            "(the sign of mclust and the VG* paper: higher is better)",
        ],
    ]
    if result.evidence is not None and has_evidence:
        effective = f"(higher is better; {result.effective_parameters:.0f} effective parameters)"
        rows.insert(0, ["log evidence", f"{result.evidence:.2f}", effective])
    if not math.isnan(totals.crispness):
        meaning = "(relative: 1 if every row's cluster is certain)"
        rows.append(["entropy", f"{totals.crispness:.3f}", meaning])
    return Table(["log-likelihood", f"{totals.fair_log_likelihood:.2f}", ""], rows, left=(0, 2))


def _shapes(laws: Sequence[MixingDistribution]) -> Iterator[list[str]]:
    """A row for each parameter of the laws, with a * for a value at its limit."""

    def cell(law: MixingDistribution, name: str) -> str:
        if name not in law.domains():
            return ""
        value, limits = getattr(law, name), law.domains()[name].limits
        at_limit = name in free_parameters(law) and np.isclose(value, limits, 1e-3, 0).any()
        return f"{value:.4g}" + "*" * int(at_limit)

    for name in dict.fromkeys(name for law in laws for name in law.domains()):
        is_free = any(name in free_parameters(law) for law in laws)
        yield [name if is_free else f"{name} (fixed)", *(cell(law, name) for law in laws)]


def _notes(
    result: FitResult, grouping: Grouping, columns: Sequence[str], shown: int
) -> Iterator[str]:
    if shown < len(columns):
        yield f"Of the {len(columns)} columns, only the first {shown} are shown."
    if zero_inflated := [result.schema.labels[j] for j in result.schema.zero_inflated]:
        yield f"Apart from zero_share, the figures of {', '.join(zero_inflated)} omit the zeros."
    for part in result.parts:
        yield from part.notes(grouping.labels)
    if result.censoring:
        yield "The figures describe the true values, of which some were censored."
    for line in result.describe_tied() + result.describe_unidentified():
        yield f"{line.capitalize()[0]}{line[1:]}."
    if result.allowance is not None:
        yield "Many rows are tied, so the log-likelihood and the criteria use a smoothed density."
    if result.screen.limits is not None:
        yield (
            "Outlying cells were set aside as missing (see screened_). The figures above omit "
            "them, unlike log_likelihood_."
        )
    if result.screen.kept is not None:
        redundant = np.delete(columns, result.screen.kept).tolist()
        listed = ", ".join(redundant[:shown] + ["..."] * (len(redundant) > shown))
        yield f"Not in the likelihood, because the other columns determine them: {listed}."
    if result.degeneracy:
        yield f"DEGENERATE: {result.degeneracy}"
