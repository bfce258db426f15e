"""Totals of a finished model over a data set, and the criteria that follow from them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.data.dataset import Dataset
from ghfamily.data.rows import Block
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.em.e_step import EStep
from ghfamily.em.safeguards import Safeguards
from ghfamily.em.ties import Ties


class Totals(NamedTuple):
    """Weighted sums over rows. For the criteria, lower is better."""

    weight: float
    log_likelihood: float
    fair_log_likelihood: float  # with ties blurred, so that no peak is rewarded for them
    entropy: float  # -Σ log of each row's largest responsibility

    def aic(self, n_parameters: int) -> float:
        return -2 * self.fair_log_likelihood + 2 * n_parameters

    def bic(self, n_parameters: int) -> float:
        return -2 * self.fair_log_likelihood + n_parameters * math.log(self.weight)

    def icl(self, n_parameters: int) -> float:
        return self.bic(n_parameters) + 2 * self.entropy


def total(
    data: Dataset, parameters: Parameters, ties: Ties, allowed: Array | None = None
) -> Totals:
    """Sum over every row that has weight and an observed cell, under the model's own density."""
    drop_unusable = Safeguards.none(parameters.locations.shape[1]).prepare
    exact, blurred = EStep(Evaluator(parameters), allowed), None
    if ties:
        fitted = parameters.fitting_form()
        blur = fitted.precisions.diagonal(axis1=1, axis2=2) @ ties.rounding
        blurred = EStep(Evaluator(fitted, blur), allowed)
    sums = data.with_blocking(prepare=drop_unusable).sum(
        partial(_block_totals, exact, blurred, ties)
    )
    if sums is None:
        raise ValueError("X has no row with both an observed cell and a positive weight")
    return Totals(*sums.tolist())


def _block_totals(exact: EStep, blurred: EStep | None, ties: Ties, block: Block) -> Array:
    log_density, shares = exact.memberships(block, exact.evaluator(block))
    fair = log_density
    if blurred is not None:
        fair, _ = blurred.memberships(block, blurred.evaluator(ties.blur_piles(block)))
    terms = np.array([np.ones_like(fair), log_density, fair, -np.log(shares.max(axis=0))])
    return terms.sum(axis=1) if block.weights is None else terms @ block.weights
