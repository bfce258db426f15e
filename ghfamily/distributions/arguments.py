"""The arguments of a distribution's methods as checked arrays, matched by name."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ghfamily.common import Array
from ghfamily.data.arrays import real_array, to_floats, unwrap
from ghfamily.data.columns import Names, align, describe_columns, positions, to_names
from ghfamily.distributions.limits import Limits


def by_name(value: Any, known: Names, name: str, absent: float | None = None) -> Array:
    """A vector or a matrix, with its last axis in the order of `known`."""
    unwrapped = unwrap(value, name)
    if isinstance(value, Mapping):  # unlike a Series, it has no order to fall back on
        positions(list(value), known, name)
    values = np.asarray(real_array(unwrapped, name), float)
    return align(values, unwrapped.labels, known, name, absent=absent)


def to_points(
    X: Any, p: int, known: Names, name: str, others: Names = None
) -> tuple[Array, tuple[int, ...]]:
    """Points (n, p) and the shape that they came in. Columns named in `others` are left out."""
    unwrapped = unwrap(X, name)
    points, labels = np.asarray(real_array(unwrapped, name), float), unwrapped.labels
    if isinstance(X, Mapping):
        points = np.moveaxis(points, 0, -1)
    # For p = 1 a Series is labelled by points, unless it is one row of a frame with more columns.
    is_row = others and labels is not None and any(label in others for label in labels[:2])
    if p > 1 or points.ndim > 1 or isinstance(X, Mapping) or is_row:
        if others and (given := to_names(labels, name)):
            kept = [j for j, label in enumerate(given) if label not in others]
            if not kept:
                raise ValueError(f"{name} has none of the columns {list(known or ())}")
            points, labels = points[..., kept], [given[j] for j in kept]
        points = align(points, labels, known, name)
    elif others and (title := getattr(X, "name", None)) in others:
        raise ValueError(f"{name} is the column {title!r}, but must be {list(known or ())}")
    if p == 1 and (points.ndim < 2 or (points.ndim > 2 and points.shape[-1] != 1)):
        points = points[..., None]
    if points.shape[-1:] != (p,):
        raise ValueError(f"{name} must have {p} columns, got shape {points.shape}")
    flat = points.reshape(-1, p)
    if np.isinf(flat).any():
        row, column = np.argwhere(np.isinf(flat))[0]
        raise ValueError(f"{name} is infinite in row {row}, column {column}")
    return flat, points.shape[:-1]


def to_probabilities(q: ArrayLike) -> Array:
    """Convert probabilities of any shape, and refuse any outside [0, 1]."""
    q = to_floats(q, "q")
    if not ((q >= 0) & (q <= 1)).all():
        raise ValueError("q must lie in [0, 1]")
    return q


def to_levels(level: ArrayLike) -> Array:
    """Convert confidence levels of any shape, and refuse any outside [0.5, 1)."""
    level = to_floats(level, "level")
    if not ((level >= 0.5) & (level < 1)).all():
        raise ValueError(f"level must be a confidence level in [0.5, 1), like 0.99; got {level}")
    return level


def to_number(value: Any, name: str) -> float:
    """Convert an argument that must be one finite number."""
    number = to_floats(value, name)
    if number.ndim or not np.isfinite(number):
        raise ValueError(f"{name} must be one finite number, got {value!r}")
    return float(number)


def to_limits(target_return: Any, long_only: bool, bounds: Any, known: Names, p: int) -> Limits:
    """Convert the arguments that constrain a portfolio of p columns."""
    if not isinstance(long_only, bool | np.bool_):
        raise ValueError(f"long_only must be True or False, got {long_only!r}")
    target = None if target_return is None else to_number(target_return, "target_return")
    pair = _to_sides(bounds, p)
    low = _to_bound(pair[0], known, p, "the lower bound", -np.inf)
    high = _to_bound(pair[1], known, p, "the upper bound", np.inf)
    names = describe_columns(known, p)
    if long_only:
        for side, bound in (("lower", low), ("upper", high)):
            if (is_short := np.isfinite(bound) & (bound < 0)).any():
                j = is_short.argmax()
                raise ValueError(
                    f"long_only=True forbids short sales, but the {side} bound of {names[j]} is "
                    f"{bound[j]:g}; leave long_only out, or give no negative bound"
                )
        low = low.clip(min=0)
    wording = " without short sales" * bool(long_only) + " within the bounds" * (bounds is not None)
    limits = Limits(low, high, target, wording)
    limits.check(names)
    return limits


def _to_sides(bounds: Any, p: int) -> Any:
    """The lower and the upper bounds, from those two, from SciPy's Bounds, or from p pairs."""
    if bounds is None:
        return None, None
    if isinstance(bounds, optimize.Bounds):
        return np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    n_items = len(bounds) if _is_positional(bounds) else 0
    are_pairs = n_items == p and all(_is_positional(own) and len(own) == 2 for own in bounds)
    if are_pairs and p != 2:
        return list(zip(*bounds, strict=True))
    if n_items != 2:
        raise ValueError(
            f"bounds must be a pair (low, high), or one for each of the {p} columns, got {bounds!r}"
        )
    if are_pairs:
        _doubt_two_pairs(bounds)
    return bounds


def _is_positional(value: Any) -> bool:
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _doubt_two_pairs(bounds: Any) -> None:
    """Two pairs are the lows and the highs. Say so, if they could be each asset's instead."""
    (a, b), (c, d) = (
        [np.nan if own is None else to_floats(own, "bounds").item() for own in pair]
        for pair in bounds
    )
    is_possible = not (a > b or c > d or a + c > 1 or b + d < 1)
    if is_possible and b != c:
        warnings.warn(
            f"bounds is read as (lows, highs), so the first asset lies from {bounds[0][0]} to "
            f"{bounds[1][0]}. For a pair for each asset, or to end this warning, pass "
            "scipy.optimize.Bounds(lows, highs)",
            stacklevel=5,
        )


def _to_bound(value: Any, known: Names, p: int, name: str, unbounded: float) -> Array:
    """Convert the lower or the upper bounds on the holdings, shape (p,).

    A missing entry is no bound, since pandas stores None as NaN.
    """
    bound = by_name(unbounded if value is None else value, known, name, unbounded)
    if isinstance(value, Mapping) and not value:
        bound = np.array(unbounded)
    if bound.shape not in ((), (p,)):
        raise ValueError(f"{name} must be a number or have shape ({p},), got {bound.shape}")
    if not bound.ndim and np.isnan(bound):
        raise ValueError(f"{name} is NaN; None stands for no bound")
    return np.where(np.isnan(bound), np.full(p, unbounded), bound)


def check_size(size: int) -> None:
    """Refuse a number of draws that is not a whole number of at least 0."""
    if not isinstance(size, int | np.integer) or size < 0:
        raise ValueError(f"size must be a non-negative integer, got {size!r}")
