"""Declaring the free parameters of a mixing distribution, or of a column's model."""

import math
from functools import cache
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array

_KEY = "ghfamily.domain"


@attrs.frozen
class Domain:
    """The open interval that a parameter lives in, and the closed one that a fit keeps to."""

    lower: float
    upper: float
    limits: tuple[float, float]

    def __attrs_post_init__(self) -> None:
        if not self.lower < self.limits[0] < self.limits[1] < self.upper:
            raise ValueError(
                f"limits {self.limits} must increase and lie inside ({self.lower}, {self.upper})"
            )

    def to_real(self, value: float) -> float:
        """Map onto the real line, where steps need no constraint."""
        if self.lower == -math.inf:
            return math.asinh(value)
        above = math.log(value - self.lower)
        return above if self.upper == math.inf else above - math.log(self.upper - value)

    def from_real(self, coordinate: float) -> float:
        """Invert `to_real`."""
        if self.lower == -math.inf:
            return math.sinh(coordinate)
        if self.upper == math.inf:
            return self.lower + math.exp(coordinate)
        return self.lower + (self.upper - self.lower) / (1 + math.exp(-coordinate))

    def from_reals(self, coordinates: Array) -> Array:
        """`from_real` for an array. On single numbers that is many times faster."""
        if self.lower == -math.inf:
            return np.sinh(coordinates)
        if self.upper == math.inf:
            return self.lower + np.exp(coordinates)
        return self.lower + (self.upper - self.lower) / (1 + np.exp(-coordinates))

    def clip(self, value: float) -> float:
        """The nearest value within the limits."""
        return min(max(value, self.limits[0]), self.limits[1])

    def check(self, law: object, field: Any, value: float) -> None:
        """An attrs validator."""
        if not self.lower < value < self.upper:
            raise ValueError(
                f"{type(law).__name__}: {field.name} must lie in "
                f"({self.lower:g}, {self.upper:g}), got {value!r}"
            )


def positive(default: Any = attrs.NOTHING, *, limits: tuple[float, float] = (1e-6, 1e6)) -> Any:
    """Declare a free parameter in (0, ∞).

    Parameters
    ----------
    default : float, optional
        The value that a fit starts from.
    limits : (float, float)
        A fit keeps the parameter within these. Any positive value can still be evaluated.
    """
    return _field(default, Domain(0.0, math.inf, limits))


def real(default: Any = attrs.NOTHING, *, limits: tuple[float, float] = (-1e6, 1e6)) -> Any:
    """Declare a free parameter that may be any real number. See `positive`."""
    return _field(default, Domain(-math.inf, math.inf, limits))


def bounded(
    lower: float,
    upper: float,
    default: Any = attrs.NOTHING,
    *,
    limits: tuple[float, float] | None = None,
) -> Any:
    """Declare a free parameter in (lower, upper), where `upper` may be inf. See `positive`."""
    if not -math.inf < lower < upper:
        raise ValueError(f"lower must be finite and below upper, got ({lower}, {upper})")
    if limits is None and upper == math.inf:
        limits = (lower + 1e-6, lower + 1e6)
    margin = 1e-6 * (upper - lower)
    return _field(default, Domain(lower, upper, limits or (lower + margin, upper - margin)))


def _field(default: Any, domain: Domain) -> Any:
    return attrs.field(
        default=default, converter=float, validator=domain.check, metadata={_KEY: domain}
    )


@cache
def declared_domains(law_type: type) -> dict[str, Domain]:
    """The domains of a class's declared parameters, by name."""
    if any(isinstance(value, type(attrs.field())) for value in vars(law_type).values()):
        raise TypeError(f"{law_type.__name__} declares parameters, so it needs @attrs.frozen")
    return {f.name: f.metadata[_KEY] for f in attrs.fields(law_type) if _KEY in f.metadata}
