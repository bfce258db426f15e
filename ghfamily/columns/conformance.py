"""The conformance suite for authors of column models."""

import json
from collections.abc import Iterator

import numpy as np

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.records import decode_column_model, encode_column_model
from ghfamily.columns.tally import Tally, merged
from ghfamily.common import Array

_DRAWS = 40_000
_LARGEST_GAP = 2.3 / np.sqrt(_DRAWS)  # Kolmogorov's bound at a level of 5e-5
_MOVE = 0.5  # in the coordinates, to the nearby parameters that are checked too


def check_column_model(model: ColumnModel) -> None:
    """Check a column's model, at its own parameters and at nearby ones.

    Its density must broadcast over groups, and agree with its sampler, which shows to about 1% that
    it is normalized. Its update must never lower the likelihood, and must find the parameters of
    its own draws. It must survive saving.

    Parameters
    ----------
    model : ColumnModel
        With the parameters of one group. A `Categorical` needs its levels.

    Raises
    ------
    AssertionError
        With a message that says what to mend.
    """
    if not isinstance(model, ColumnModel):
        raise TypeError(f"model must be an instance of ColumnModel, got {model!r}")
    with np.errstate(all="ignore"):
        here = model._coordinates()
        steps = _MOVE * np.outer([0, -1, 1], np.resize([1, -1], here.size))
        coordinates = model._nearest_valid(here + steps)
        groups = [model._at(own) for own in coordinates]
        draws = [_checked_draws(group) for group in groups]
        tally = merged(np.concatenate(draws), np.eye(len(groups)).repeat(_DRAWS, axis=1))
        _check_broadcasting(model._at(coordinates), groups, tally.values)
        for group, own in zip(groups, draws, strict=True):
            _check_density(group, own)
        _check_update(model, coordinates, tally)
        _check_saving(model)


def _require(condition: object, model: ColumnModel, message: str) -> None:
    if not condition:
        raise AssertionError(f"{model!r}: {message}")


def _checked_draws(model: ColumnModel) -> Array:
    draws, again = (np.asarray(model.rvs(_DRAWS, np.random.default_rng(0)), float) for _ in "ab")
    _require(draws.shape == (_DRAWS,), model, "rvs(size, rng) must return shape (size,)")
    _require(np.array_equal(draws, again), model, "rvs must draw finite values, from rng alone")
    return draws


def _check_broadcasting(all_groups: ColumnModel, groups: list[ColumnModel], values: Array) -> None:
    x = values[:: 1 + values.size // 100]
    each = np.array([group.logpdf(x) for group in groups])
    _require(
        np.isfinite(each).all(),
        groups[0],
        "logpdf is not finite at a value that rvs draws at these or nearby parameters. Which "
        "values are possible must not depend on the parameters",
    )
    try:
        agrees = np.allclose(np.broadcast_to(all_groups.logpdf(x), each.shape), each)
    except (TypeError, ValueError):
        agrees = False
    _require(
        agrees,
        groups[0],
        "logpdf must broadcast values of shape (D,) against parameters of shape (G, 1). Use "
        "NumPy's functions in the place of those of math, and np.where in the place of if",
    )


def _check_density(model: ColumnModel, draws: Array) -> None:
    """Compare the distribution function of the draws with the sum or integral of the density."""
    low, high = np.quantile(draws, [0.005, 0.995], method="nearest")
    if not (draws % 1).any() and high - low < 1e6:
        points = np.arange(low, high + 1)
        masses = np.exp(model.logpdf(points))
        shares = np.searchsorted(np.sort(draws), points, "right") - (draws < low).sum()
    else:
        edges = np.quantile(draws, np.linspace(0.005, 0.995, 400))
        nodes, weights = np.polynomial.legendre.leggauss(8)
        x = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
        masses = np.exp(model.logpdf(x.ravel())).reshape(x.shape) @ weights * np.diff(edges) / 2
        shares = np.searchsorted(np.sort(draws), edges[1:]) - (draws < edges[0]).sum()
    gap = np.abs(masses.cumsum() - shares / _DRAWS).max()
    _require(
        gap < _LARGEST_GAP,
        model,
        f"the distribution functions of logpdf and of rvs differ by {gap:.3f}. The density has the "
        f"mass {masses.sum():.3f} where {shares[-1] / _DRAWS:.3f} of the draws lie. Mend the "
        "constant in logpdf, or rvs",
    )


def _check_update(model: ColumnModel, truth: Array, tally: Tally) -> None:
    """Each group begins at another's parameters, and must end at least as high as the truth."""
    for prior_weight in (0.0, 1.0):
        values = list(_objectives(model._at(np.roll(truth, 1, axis=0)), tally, prior_weight))
        loss = -np.diff(values, axis=0).min()
        _require(
            loss < 1e-6,
            model,
            f"update is not monotone: it lowered the log-likelihood by {loss:.3g}. Mend it, or "
            "delete the override",
        )
        at_truth = next(_objectives(model._at(truth), tally, prior_weight))
        _require(
            (values[-1] > at_truth - 0.1).all(),
            model,
            "update does not reach the likelihood of the true parameters",
        )


def _objectives(model: ColumnModel, tally: Tally, prior_weight: float) -> Iterator[Array]:
    """Each group's penalized log-likelihood, before each of some updates."""
    for _ in range(6):
        fit = (tally.weights * model.logpdf(tally.values)).sum(axis=1)
        yield fit + prior_weight * np.ravel(model.log_prior())
        model = model.update(tally, prior_weight)


def _check_saving(model: ColumnModel) -> None:
    try:
        text = json.dumps(encode_column_model(model), default=np.ndarray.tolist, allow_nan=False)
        restored = decode_column_model(json.loads(text))
    except (TypeError, ValueError):
        restored = None
    _require(
        restored == model,
        model,
        "it cannot be saved: make it an @attrs.frozen class whose fields are numbers, text or "
        "tuples of them",
    )
