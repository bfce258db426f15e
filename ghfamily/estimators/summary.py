"""A fitted model as text."""

from collections.abc import Sequence

import numpy as np

from ghfamily.common import text_table
from ghfamily.distributions.moments import component_means, component_variances
from ghfamily.em.outcome import Outcome
from ghfamily.estimators.options import Options
from ghfamily.mixing.coordinates import free_parameters

_MOST_COLUMNS, _SHOWN_COLUMNS = 100, 10  # of more than the first, the table has the second


def summarize(
    outcome: Outcome, options: Options, n_parameters: int, columns: Sequence[str], groups: list[str]
) -> str:
    """The criteria, then a table with a column for each component."""
    # With χ = ψ, a nearly gamma GIG has a huge Y and a tiny α, which would tell a reader nothing.
    model, totals = outcome.all_parameters.fitting_form(), outcome.totals
    bic, symmetry = totals.bic(n_parameters), ", symmetric" if options.symmetric else ""
    status = "converged" if outcome.converged else "NOT converged"
    factors = f" of {model.scales.n_factors} factor(s)" * bool(model.scales.n_factors)
    noise = ", with noise" * options.noise
    lines = [
        f"{options.family.name} mixture: {len(groups)} component(s), "
        f"{options.structure.name} scale matrices{factors}{symmetry}{noise}",
        f"{totals.weight:.10g} rows, {len(columns)} column(s), {n_parameters} parameters; "
        f"{status} after {len(outcome.history)} iterations; "
        f"regularization {'auto' if options.regularized else 'none'}",
        "",
        f"log-likelihood   {totals.log_likelihood:12.2f}",
        f"BIC              {bic:12.2f}  (lower is better)",
        f"ICL              {totals.icl(n_parameters):12.2f}  (lower is better)",
        f"AIC              {totals.aic(n_parameters):12.2f}  (lower is better)",
        f"BIC, 2l - k log n{-bic:12.2f}  (the paper's sign: higher is better)",
        "",
    ]
    rows = [["weight", *(f"{w:.4f}" for w in outcome.parameters.shares)]]
    limited = False
    for name, domain in model.laws[0].domains().items():
        free = name in free_parameters(model.laws[0])
        values = np.array([getattr(law, name) for law in model.laws])
        at_limit = [free and np.isclose(v, domain.limits, rtol=1e-3, atol=0).any() for v in values]
        limited |= any(at_limit)
        cells = [
            f"{value:.4g}" + "*" * int(mark) for value, mark in zip(values, at_limit, strict=True)
        ]
        rows.append([name if free else f"{name} (fixed)", *cells])
    shown = range(len(columns) if len(columns) <= _MOST_COLUMNS else _SHOWN_COLUMNS)
    sections = {
        "mean": component_means(model),
        "standard deviation": np.sqrt(component_variances(model)),
        "location": model.locations,
        **({} if options.symmetric else {"skewness": model.skewness}),
    }
    for title, table in sections.items():
        rows.append([title, *[""] * len(groups)])
        rows += [[f"  {columns[j]}", *(f"{v:.5g}" for v in table[:, j])] for j in shown]
    lines += [text_table(["component", *groups], rows), ""]
    if len(shown) < len(columns):
        lines.append(f"Of the {len(columns)} columns, only the first {len(shown)} are shown.")
    if options.noise:
        lines.append(
            f"The noise, labelled -1, has the weight {outcome.parameters.noise_weight:.4f}."
        )
    if limited:
        lines.append("* at its limit; at an upper cap, the component is nearly Gaussian")
    if not np.allclose(model.scales.diagonals, outcome.all_parameters.scales.diagonals, 1e-9, 0):
        lines.append(
            "The skewness is shown for Y scaled to a typical value of 1, unlike in skewness_."
        )
    lines += [f"{line.capitalize()[0]}{line[1:]}." for line in outcome.describe_tied()]
    if outcome.allowance is not None:
        lines.append("The criteria count tied rows at a smoothed density.")
    if outcome.screen.limits is not None:
        lines.append(
            "Gross values count in the log-likelihood, but not in the fit or the criteria."
        )
    if outcome.screen.kept is not None:
        redundant = np.delete(columns, outcome.screen.kept).tolist()
        redundant = ", ".join(redundant[: len(shown)] + ["..."] * (len(redundant) > len(shown)))
        lines.append(
            f"Not in the likelihood, because the other columns determine them: {redundant}."
        )
    if outcome.degeneracy:
        lines.append(f"DEGENERATE: {outcome.degeneracy}")
    return "\n".join(lines).rstrip()
