"""Refitting the shares: a fitted model's components, with each file's own weights."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import attrs
import numpy as np

from ghfamily.estimators.base import fit_of, matrix_for
from ghfamily.fitting.shares import with_shares_of
from ghfamily.messages import prefixed
from ghfamily.workflow.assignment import mixture_in, model_input
from ghfamily.workflow.blocks import prepared_blocks
from ghfamily.workflow.inputs import Input
from ghfamily.workflow.mentions import REFIT_SHARES
from ghfamily.workflow.plan import Plan
from ghfamily.workflow.populations import Populations, has_noise
from ghfamily.workflow.sampling import POOLED_ROWS, Sample


def refitted(populations: Populations, X: Any) -> Populations:
    """Return the populations with the weights that make the rows X likeliest."""
    model = copy(populations.model)
    if hasattr(model, "mixture_"):
        model.mixture_ = copy(model.mixture_)
    mixture = mixture_in(model)
    try:
        mixture._fit = with_shares_of(fit_of(mixture), matrix_for(mixture, *model_input(model, X)))
    except ValueError as error:
        raise ValueError(prefixed([REFIT_SHARES, ": "], error)) from None
    return attrs.evolve(populations, model=model)


def refitted_to_file(populations: Populations, file: Input, plan: Plan) -> Populations:
    """Refit the shares to a file's rows, or to a sample of very many, and note them."""
    sample = Sample(POOLED_ROWS, 0)
    with file.named_in_errors():
        for block in prepared_blocks(file, plan):
            sample.add(block.inputs, None, None)
        own = refitted(populations, sample.rows()[0])
    pairs = zip(own.titles.values(), _shares(own), strict=True)
    listed = ", ".join(f"{title} {share:.2%}" for title, share in pairs)
    file.tell(notes=[f"shares: {listed}"])
    file.release()
    return own


def share_records(files: Sequence[Input], each: Sequence[Populations]) -> list[dict[str, Any]]:
    """Return a record for each file and population. `each` has each file's model."""
    return [
        {"sample": file.name, "cluster": population, "share": share}
        for file, own in zip(files, each, strict=True)
        for population, share in zip(own.titles, _shares(own), strict=True)
    ]


def _shares(populations: Populations) -> list[float]:
    model = populations.model
    weights = np.bincount(populations.component_clusters, mixture_in(model).weights_)
    weights = np.r_[weights, model.noise_weight_] if has_noise(model) else weights
    return populations.grouping.summed(weights).tolist()
