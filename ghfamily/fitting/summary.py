"""A fitted model as text and tables."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ghfamily.common import Array
from ghfamily.distributions.moments import component_means, component_variances
from ghfamily.em.outcome import Outcome
from ghfamily.fitting.options import Options
from ghfamily.fitting.record import Fit
from ghfamily.mixing import MixingDistribution
from ghfamily.mixing.coordinates import free_parameters
from ghfamily.reports import Report, Table

_MOST_COLUMNS, _SHOWN_COLUMNS = 100, 10  # of more than the first, the table has the second


def summarize(
    outcome: Outcome,
    options: Options,
    n_parameters: int,
    columns: Sequence[str],
    groups: list[str],
    coefficients: Sequence[list[str]] = (),
) -> Report:
    """The criteria, then a table with a column for each component.

    Rows of `coefficients` take the place of the means and the locations.
    """
    # With χ = ψ, a nearly gamma GIG has a huge Y and a tiny α, which would tell a reader nothing.
    model = outcome.all_parameters.fitting_form()
    shapes = list(_shapes(model.laws))
    rows = [["weight", *(f"{w:.4f}" for w in outcome.parameters.shares)], *shapes]
    shown = len(columns) if len(columns) <= _MOST_COLUMNS else _SHOWN_COLUMNS
    sections = {
        "mean": component_means(model),
        "standard deviation": np.sqrt(component_variances(model)),
        "location": model.locations,
        **({} if options.symmetric else {"skewness parameter": model.skewness}),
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
    if not np.allclose(model.scales.diagonals, outcome.all_parameters.scales.diagonals, 1e-9, 0):
        notes.append(
            "The skewness is shown for Y scaled to a typical value of 1, unlike in skewness_."
        )
    return Report.of(
        _heading(outcome, options, n_parameters),
        _criteria(outcome, n_parameters) if outcome.seen else "",
        Table(["component", *groups], rows),
        "\n".join([*notes, *_notes(outcome, columns, shown)]),
    )


def summarize_regression(
    fit: Fit, n_parameters: int, found: dict[str, Array], names: list[str], gating: list[str]
) -> Report:
    """With the coefficients of each response, and of the gates."""
    G, q = found["intercept"].shape
    columns = fit.outcome.distribution.columns or ([f"y{j}" for j in range(q)] if q > 1 else ["y"])
    parts = [
        (f"location of {column}", names, found["intercept"][:, j], found["coef"][:, j])
        for j, column in enumerate(columns[:_MOST_COLUMNS])
    ]
    if gating and G > 1:
        parts.append(
            ("log odds against 0", gating, found["gating_intercept"], found["gating_coef"])
        )
    rows = []
    for title, terms, intercept, slopes in parts:
        rows.append([title, *[""] * G])
        for name, values in zip(["intercept", *terms], np.c_[intercept, slopes].T, strict=True):
            rows.append([f"  {name}", *(f"{value:.5g}" for value in values)])
    return summarize(fit.outcome, fit.options, n_parameters, columns, [*map(str, range(G))], rows)


def _heading(outcome: Outcome, options: Options, n_parameters: int) -> str:
    (G, p), q = outcome.all_parameters.locations.shape, outcome.parameters.scales.n_factors
    structure = options.structure.name + " (full)" * (options.structure.name == "VVV")
    model = f"{options.family.title} mixture: {G} component(s), {structure} scale matrices"
    model += f" of {q} factor(s)" * bool(q) + ", symmetric" * options.symmetric
    model += ", with noise" * options.noise + ", with covariates" * bool(outcome.effects)
    model += f"; fixed: {', '.join(sorted(options.fixed))}" * bool(options.fixed)
    sizes = f"{p} column(s), {n_parameters} parameters"
    if not outcome.seen:
        return f"{model}\n{sizes}; given, not fitted"
    return (
        f"{model}\n{outcome.totals.weight:.10g} rows, {sizes}; "
        f"{'converged' if outcome.converged else 'NOT converged'} after {len(outcome.history)} "
        f"iterations; regularization {'auto (with priors)' if options.regularized else 'none'}"
    )


def _criteria(outcome: Outcome, n_parameters: int) -> Table:
    totals = outcome.totals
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
    if outcome.evidence is not None:
        effective = f"(higher is better; {outcome.effective_parameters:.0f} effective parameters)"
        rows.insert(0, ["log evidence", f"{outcome.evidence:.2f}", effective])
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


def _notes(outcome: Outcome, columns: Sequence[str], shown: int) -> Iterator[str]:
    if shown < len(columns):
        yield f"Of the {len(columns)} columns, only the first {shown} are shown."
    if outcome.background is not None:
        yield f"The noise, labelled -1, has the weight {outcome.background.weight:.4f}."
    yield from (f"{line.capitalize()[0]}{line[1:]}." for line in outcome.describe_tied())
    if outcome.allowance is not None:
        yield "Many rows are tied, so the log-likelihood and the criteria use a smoothed density."
    if outcome.screen.limits is not None:
        yield (
            "Outlying cells were set aside as missing (see screened_). The figures above omit "
            "them, unlike log_likelihood_."
        )
    if outcome.screen.kept is not None:
        redundant = np.delete(columns, outcome.screen.kept).tolist()
        listed = ", ".join(redundant[:shown] + ["..."] * (len(redundant) > shown))
        yield f"Not in the likelihood, because the other columns determine them: {listed}."
    if outcome.degeneracy:
        yield f"DEGENERATE: {outcome.degeneracy}"
