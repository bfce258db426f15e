"""Totals of a finished model over a data set, and the criteria that follow from them."""

import math
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import entr, gammaincinv

from ghfamily.common import Array
from ghfamily.data.dataset import Dataset
from ghfamily.data.rows import Block, informative
from ghfamily.data.screening import Screen
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.density.rowwise import all_memberships, memberships


class Totals(NamedTuple):
    """Weighted sums over rows. For the criteria, lower is better."""

    weight: float
    log_likelihood: float
    fair_log_likelihood: float  # without outlying cells, and with no reward for a peak on tied rows
    entropy: float  # -Σ log of each row's largest responsibility
    crispness: float = math.nan  # 1 - the responsibilities' entropy over its most; NaN if unknown

    def aic(self, n_parameters: int) -> float:
        return -2 * self.fair_log_likelihood + 2 * n_parameters

    def bic(self, n_parameters: int) -> float:
        return -2 * self.fair_log_likelihood + n_parameters * math.log(self.weight)

    def icl(self, n_parameters: int) -> float:
        return self.bic(n_parameters) + 2 * self.entropy


class TieAllowance(NamedTuple):
    """What the criteria add to δ, in the model's fitting form, if the data had many equal rows.

    `radii` (G,) is for all rows. Models of format version 1 add more for the copies of some
    `points` (k, p), which were the `shares` (k,) of their data.
    """

    radii: Array
    points: Array
    shares: Array

    @classmethod
    def of(cls, radii: Array, p: int) -> "TieAllowance":
        """The allowance that is the same for all rows."""
        return cls(radii, np.empty((0, p)), np.empty(0))


def total(
    data: Dataset,
    parameters: Parameters,
    screen: Screen,
    allowance: TieAllowance | None,
    allowed: Array | None = None,
) -> Totals:
    """Sum over every row that has weight and an observed cell. `parameters` are the screened."""

    def sums(screen: Screen, allowance: TieAllowance | None) -> Totals:
        function = partial(_block_totals, Evaluator(parameters), allowed, allowance)
        summed = data.screened(screen).with_blocking(prepare=informative).sum(function)
        if summed is None:
            raise ValueError("X has no row with both an observed cell and a positive weight")
        *totals, doubt = summed.tolist()
        crispness = 1 - doubt / (totals[0] * math.log(max(parameters.n_groups, 2)))
        return Totals(*totals)._replace(crispness=crispness if allowed is None else math.nan)

    fair = sums(screen, allowance)
    if screen.limits is None:
        return fair
    own = sums(attrs.evolve(screen, limits=None), None)
    return fair._replace(weight=own.weight, log_likelihood=own.log_likelihood)


def _block_totals(
    exact: Evaluator, allowed: Array | None, allowance: TieAllowance | None, block: Block
) -> Array:
    log_density, shares = all_memberships(exact, block, allowed)
    fair = log_density

    def smoothed(rows: Block, radii: Array) -> Array:
        evaluator = Evaluator(exact.parameters.fitting_form(), radii)
        return memberships(evaluator, rows, allowed)[0]

    if allowance is not None:
        fair = smoothed(block, allowance.radii)
        for point, share in zip(allowance.points, allowance.shares, strict=True):
            if (copies := (point == block.values.T).all(axis=1)).any():
                ball = max(2 * gammaincinv(point.size / 2, min(share, 0.5)), 0.25)
                fair[copies] = smoothed(block.keep(copies), allowance.radii + ball)
    doubts = -np.log(shares.max(axis=0)), entr(shares).sum(axis=0)
    terms = np.array([np.ones_like(fair), log_density, fair, *doubts])
    return terms.sum(axis=1) if block.weights is None else terms @ block.weights
