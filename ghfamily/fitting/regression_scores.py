"""How well a regression predicts, and how much each covariate does for that."""

from typing import Any

import numpy as np
from sklearn.metrics import r2_score

from ghfamily.columns.categorical import Categorical
from ghfamily.columns.coding import columns_in_own_units
from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.design import Design, Terms
from ghfamily.data.rows import Rows
from ghfamily.density.parameters import Parameters
from ghfamily.fitting.regression import Conditional


def r_squared(schema: Schema, rows: Rows, predicted: Array) -> float:
    """The mean over the columns of y, for its weighted `rows` and their predictions (n, q)."""
    observed = columns_in_own_units(schema, rows)
    sides = dict(zip(schema.continuous, rows.sides().T, strict=True))
    weights, scores = rows.weights_or_ones(), []
    for j, (cells, own) in enumerate(zip(observed, predicted.T, strict=True)):
        if not (is_seen := ~np.isnan(cells) & (weights > 0)).any():
            continue
        if isinstance(model := schema.models.get(j), Categorical):
            levels = np.array(model.levels, object)[cells[is_seen].astype(int)]
            scores.append(_errors_spared(cells[is_seen], levels == own[is_seen], weights[is_seen]))
            continue
        own = own.astype(float)
        is_beyond = sides.get(j, 0) * (own - cells) > 0  # as the censored cell says, so no error
        own = np.where(is_beyond, cells, own)
        scores.append(r2_score(cells[is_seen], own[is_seen], sample_weight=weights[is_seen]))
    if not scores:
        raise ValueError(
            "no row can be scored: in every one, y is NaN or the sample_weight is zero"
        )
    return float(np.mean(scores))


def _errors_spared(codes: Array, is_right: Array, weights: Array) -> float:
    """The share of the errors of always naming the commonest level that the predictions avoid."""
    errors = weights @ ~is_right
    baseline = weights.sum() - np.bincount(codes.astype(int), weights).max()
    return float(1 - errors / baseline) if np.ptp(codes) else float(not errors)


def covariate_importances(model: Parameters, design: Design, n_features: int) -> Array:
    """Each column's share of the variance that the covariates give the locations and the gates."""
    coefficients, weights = Conditional(model).coefficients(design), model.weights
    slopes = coefficients["coef"] * np.sqrt(weights[:, None] / model.scales.diagonals)[..., None]
    gates = coefficients["gating_coef"] - weights @ coefficients["gating_coef"] / weights.sum()
    variances = np.zeros(n_features)
    for terms, own in zip(design, (slopes, gates * np.sqrt(weights)[:, None]), strict=True):
        if terms.size:
            variances += _variances(terms, own.reshape(-1, own.shape[-1]), n_features)
    return variances / (variances.sum() or 1)


def _variances(terms: Terms, slopes: Array, n_features: int) -> Any:
    """The variance over the training rows of each column's terms, summed over slopes (k, D)."""
    (fitted,) = np.nonzero(terms.whitener.any(axis=1))
    root, sources = np.linalg.inv(terms.whitener[fitted]), np.array(terms.sources)[fitted]
    each = (root[:, sources == j] @ slopes[:, fitted[sources == j]].T for j in range(n_features))
    return [np.sum(own**2) for own in each]
