"""--refit-shares: a saved model's components, with each file's own weights."""

from copy import copy
from typing import Any

import attrs
import numpy as np

from ghfamily.cli.assignment import mixture_in, model_input
from ghfamily.cli.inputs import Input
from ghfamily.cli.messages import printable
from ghfamily.cli.options import POOLED_ROWS
from ghfamily.cli.plan import Plan
from ghfamily.cli.pooling import parts_of
from ghfamily.cli.populations import Populations, has_noise
from ghfamily.cli.sampling import Sample
from ghfamily.estimators.base import fit_of, matrix_for
from ghfamily.fitting.shares import with_shares_of


def refitted(populations: Populations, X: Any) -> Populations:
    """With the weights that make the rows X likeliest."""
    model = copy(populations.model)
    if hasattr(model, "mixture_"):
        model.mixture_ = copy(model.mixture_)
    mixture = mixture_in(model)
    try:
        mixture._fit = with_shares_of(fit_of(mixture), matrix_for(mixture, model_input(model, X)))
    except ValueError as error:
        raise ValueError(f"--refit-shares: {error}") from None
    return attrs.evolve(populations, model=model)


def refitted_to_file(populations: Populations, file: Input, plan: Plan) -> Populations:
    """To its rows, or to a sample of very many. The shares are said."""
    sample = Sample(POOLED_ROWS, 0)
    with file.named_in_errors():
        for part in parts_of(file, plan):
            sample.add(part.inputs, None, None)
        own = refitted(populations, sample.rows()[0])
    pairs = zip(own.titles.values(), _shares(own), strict=True)
    file.tell(notes=["shares: " + ", ".join(f"{printable(n)} {s:.2%}" for n, s in pairs)])
    file.release()
    return own


def share_records(samples: dict[str, Populations]) -> list[dict[str, Any]]:
    """One for each sample and population."""
    return [
        {"sample": sample, "cluster": population, "share": share}
        for sample, own in samples.items()
        for population, share in zip(own.titles, _shares(own), strict=True)
    ]


def _shares(populations: Populations) -> list[float]:
    model = populations.model
    weights = np.bincount(populations.component_clusters, mixture_in(model).weights_)
    weights = np.r_[weights, model.noise_weight_] if has_noise(model) else weights
    return np.bincount(populations.owners, weights).tolist()
