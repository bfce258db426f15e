"""A fitted model as text and tables."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ghfamily.common import Array
from ghfamily.distributions.moments import component_means, component_variances
from ghfamily.em.result import FitResult
from ghfamily.fitting.record import Fit
from ghfamily.fitting.specification import Specification
from ghfamily.mixing import MixingDistribution
from ghfamily.mixing.coordinates import free_parameters
from ghfamily.reports import Report, Table

_MOST_COLUMNS, _SHOWN_COLUMNS = 100, 10  # of more than the first, the table has the second


def summarize(
    result: FitResult,
    specification: Specification,
    n_parameters: int,
    columns: Sequence[str],
    groups: list[str],
    coefficients: Sequence[list[str]] = (),
) -> Report:
    """The criteria, then a table with a column for each component.

    Rows of `coefficients` take the place of the means and the locations.
    """
    # With χ = ψ, a nearly gamma GIG has a huge Y and a tiny α, which would tell a reader nothing.
    model = result.all_parameters.fitting_form()
    shapes = list(_shapes(model.laws))
    rows = [["weight", *(f"{w:.4f}" for w in result.parameters.shares)], *shapes]
    shown = len(columns) if len(columns) <= _MOST_COLUMNS else _SHOWN_COLUMNS
    sections = {
        "mean": component_means(model),
        "standard deviation": np.sqrt(component_variances(model)),
        "location": model.locations,
        **({} if specification.symmetric else {"skewness parameter": model.skewness}),
    }
    if coefficients:
        rows += coefficients
        del sections["mean"], sections["location"]
    for title, table in sections.items():
        rows.append([title, *[""] * len(groups)])
        rows += [[f"  {columns[j]}", *(f"{v:.5g}" for v in table[:, j])] for j in range(shown)]

    notes = []
    if any(cell.endswith("*") for row in shapes for cell in row[1:]):
        notes.append("* at its limit; at an upper cap, the component is nearly Gaussian")
    if not np.allclose(model.scales.diagonals, result.all_parameters.scales.diagonals, 1e-9, 0):
        notes.append(
            "The skewness is shown for Y scaled to a typical value of 1, unlike in skewness_."
        )
    return Report.of(
        _heading(result, specification, n_parameters),
        _criteria(result, n_parameters) if result.seen else "",
        Table(["component", *groups], rows),
        "\n".join([*notes, *_notes(result, columns, shown)]),
    )


def summarize_regression(
    fit: Fit, n_parameters: int, coefficients: dict[str, Array], names: list[str], gating: list[str]
) -> Report:
    """The summary of a regression, with the coefficients of each response and of the gates."""
    G, q = coefficients["intercept"].shape
    columns = fit.result.columns or ([f"y{j}" for j in range(q)] if q > 1 else ["y"])
    parts = [
        (
            f"location of {column}",
            names,
            coefficients["intercept"][:, j],
            coefficients["coef"][:, j],
        )
        for j, column in enumerate(columns[:_MOST_COLUMNS])
    ]
    if gating and G > 1:
        parts.append(
            (
                "log odds against 0",
                gating,
                coefficients["gating_intercept"],
                coefficients["gating_coef"],
            )
        )
    rows = []
    for title, terms, intercept, slopes in parts:
        rows.append([title, *[""] * G])
        for name, values in zip(["intercept", *terms], np.c_[intercept, slopes].T, strict=True):
            rows.append([f"  {name}", *(f"{value:.5g}" for value in values)])
    return summarize(
        fit.result, fit.specification, n_parameters, columns, [*map(str, range(G))], rows
    )


def _heading(result: FitResult, specification: Specification, n_parameters: int) -> str:
    (G, p), q = result.all_parameters.locations.shape, result.parameters.scales.n_factors
    structure = specification.structure.name + " (full)" * (specification.structure.name == "VVV")
    model = f"{specification.family.title} mixture: {G} component(s), {structure} scale matrices"
    model += f" of {q} factor(s)" * bool(q) + ", symmetric" * specification.symmetric
    model += "".join(f", with {title}" for title in sorted({p.title for p in result.parts})[::-1])
    model += f"; fixed: {specification.fixed.describe()}" * bool(specification.fixed)
    sizes = f"{p} column(s), {n_parameters} parameters"
    if not result.seen:
        return f"{model}\n{sizes}; given, not fitted"
    priors = "auto (with priors)" if specification.regularized else "none"
    return (
        f"{model}\n{result.totals.weight:.10g} rows, {sizes}; "
        f"{'converged' if result.converged else 'NOT converged'} after {len(result.history)} "
        f"iterations; regularization {priors}"
    )


def _criteria(result: FitResult, n_parameters: int) -> Table:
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
    if result.evidence is not None:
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


def _notes(result: FitResult, columns: Sequence[str], shown: int) -> Iterator[str]:
    if shown < len(columns):
        yield f"Of the {len(columns)} columns, only the first {shown} are shown."
    for part in result.parts:
        yield from part.notes()
    yield from (f"{line.capitalize()[0]}{line[1:]}." for line in result.describe_tied())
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
