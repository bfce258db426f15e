"""warm_start=True: whether the last fit can start the next one."""

import attrs
import numpy as np

from ghfamily.data.columns import describe_mismatch
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.record import Fit
from ghfamily.fitting.specification import Specification
from ghfamily.fitting.starts import WarmStart


def warm_start(
    previous: Fit, specification: Specification, prepared: PreparedData, rng: np.random.Generator
) -> WarmStart:
    """The start at the previous fit, or an error that says what has changed."""
    result, before = previous.result, previous.specification
    known, given, start = result.schema, prepared.schema, result.all_parameters.fitting_form()
    if known.names and given.names and given.names != known.names:
        raise ValueError(f"warm_start: {describe_mismatch(given.names, known.names)}")
    if known.n_columns == given.n_columns and known.words != given.words:
        raise ValueError("warm_start cannot change the types of the columns")
    p = len(prepared.names)
    if start.locations.shape != (wanted := (specification.n_components, p)):
        raise ValueError(
            f"warm_start needs the {start.locations.shape} components and columns of the "
            f"last fit, got {wanted}"
        )
    if (before.structure, before.symmetric) != (specification.structure, specification.symmetric):
        raise ValueError("warm_start cannot change covariance_type, n_factors or symmetric")
    if before.family.start(p) != specification.family.start(p):
        raise ValueError("warm_start cannot change the family")
    if prepared.screen.kept is not None:
        start = start.marginal(prepared.screen.kept)
    return WarmStart(attrs.evolve(start, parts=result.parts), result.peak, rng=rng)
