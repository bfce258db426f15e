"""The argument ``fixed``, checked and turned into masks."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.parts.fixed import COMPONENTS, NOTHING_FIXED, Fixed

_NAMES = ("weights", *COMPONENTS, "components")


def to_fixed(argument: Any, init: Any, structure: Structure) -> Fixed:
    """Check a name, several names, or a mapping from names to the indices of some components."""
    names = [] if argument is None else _listed(argument)
    if wrong := [name for name in names if not (isinstance(name, str) and name in _NAMES)]:
        raise ValueError(
            f"fixed can name {', '.join(_NAMES)}; got {wrong[0]!r}. To hold only some components, "
            "give a dictionary such as {'components': [0, 2]}"
        )
    if not names:
        return NOTHING_FIXED
    if not isinstance(init, MixtureDistribution):
        raise ValueError("fixed holds parameters of a start, so init must be a fitted mixture")

    G, masks = len(init.components), dict[str, Array]()
    for name in names:
        mask = _mask(name, argument[name], G) if isinstance(argument, Mapping) else np.ones(G, bool)
        for held in COMPONENTS if name == "components" else [name]:
            masks[held] = mask | masks.get(held, False)
    fixed = Fixed({name: mask for name, mask in masks.items() if mask.any()})
    if fixed.holds_any("scales") and not (fixed.holds_all("scales") or structure.is_separate):
        raise ValueError(
            f"under covariance_type {structure.name} the scale matrices share parameters, so fixed "
            "must hold those of all components or of none"
        )
    return fixed


def changed_although_held(model: Parameters, given: Parameters, fixed: Fixed) -> str | None:
    """The name of some held parameters in which a model differs from the one that was given."""
    ours, theirs = (
        {
            "locations": one.locations,
            "skewness": one.skewness,
            "scales": np.c_[one.scales.diagonals, one.scales.precision_diagonals],
            "mixing": one.log_typical_y,
        }
        for one in (model, given)
    )
    for name in sorted(ours.keys() & fixed.masks.keys()):
        is_held = fixed.mask(name)
        is_other_law = name == "mixing" and type(model.laws[0]) is not type(given.laws[0])
        if is_other_law or not np.allclose(ours[name][is_held], theirs[name][is_held], 1e-6, 0):
            return name
    return None


def _listed(values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if is_many else [values]


def _mask(name: str, components: Any, G: int) -> Array:
    indices = _listed(components)
    for index in indices:
        if isinstance(index, bool) or not isinstance(index, Integral) or not 0 <= int(index) < G:
            raise ValueError(
                f"fixed[{name!r}] must list components of init, from 0 to {G - 1}; got {index!r}"
            )
    return np.isin(np.arange(G), indices)
