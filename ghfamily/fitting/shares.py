"""A fitted model's components, with the weights of a new sample."""

import attrs

from ghfamily.data.inputs import Matrix
from ghfamily.data.threads import computing
from ghfamily.exceptions import FitError
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.record import Fit
from ghfamily.fitting.solving import solve
from ghfamily.fitting.starts import AtParameters
from ghfamily.parts.fixed import Fixed

_TOLERANCE, _MOST_ITERATIONS = 1e-9, 10_000


def with_shares_of(fit: Fit, matrix: Matrix) -> Fit:
    """Estimate a fitted model's weights anew.

    It keeps its screen, its noise box and its numbering. Only the weights change, so the result
    serves to assign rows and not to be saved.
    """
    old, model = fit.result, fit.result.parameters.fitting_form()
    G = len(model.laws)
    specification = attrs.evolve(
        fit.specification.with_factors(model.scales.n_factors).sized(G),
        fixed=Fixed.components(G),
        tol=_TOLERANCE,
        max_iter=_MOST_ITERATIONS,
        verbose=False,
    )
    # EM is slow to leave a weight near 0, and the likelihood has one maximum in the weights.
    parts = model.parts.replacing(model.parts.noise.with_weight(1 / (G + 1)))
    start = attrs.evolve(model, weights=(model.weights + 1 / G) / 2, parts=parts)
    with computing():
        prepared = PreparedData(matrix, specification, screen=old.screen_to_classify)
        run = solve(specification, prepared, AtParameters(start, repairs=False)).run
    if run.failure:
        raise FitError(run.failure)
    refitted = run.state.parameters
    whole = attrs.evolve(old.all_parameters, weights=refitted.weights)
    return attrs.evolve(fit, result=attrs.evolve(old, all_parameters=whole, parts=refitted.parts))
