"""The one component: a normal variance-mean mixture with any mixing law."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ghfamily.common import Array
from ghfamily.data.arrays import real_array, unwrap
from ghfamily.data.columns import Names, align, to_names
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.base import Distribution
from ghfamily.exceptions import FitError
from ghfamily.mixing import Gamma, MixingDistribution, Posterior


def frozen_array(value: ArrayLike, name: str, ndmin: int = 1, columns: Names = None) -> Array:
    """A read-only copy in float64, with each labelled axis in the order of `columns`."""
    found = unwrap(value, name)
    array = np.array(real_array(found, name), float, ndmin=ndmin)
    array = align(align(array, found.labels, columns, name), found.row_labels, columns, name, 0)
    array.flags.writeable = False
    return array


BY_VALUE: Any = attrs.cmp_using(eq=np.array_equal)


@attrs.frozen(init=False)
class NormalVarianceMean(Distribution):
    """The distribution of X = location + Y * skewness + sqrt(Y) * U, with U ~ Normal(0, scale).

    Parameters
    ----------
    location : array_like of shape (p,)
        μ. It is the mean only if the skewness is 0.
    scale : array_like of shape (p, p)
        Σ, symmetric and positive definite. For p = 1 it is a variance, not a standard deviation.
    skewness : array_like of shape (p,), default: 0
        α.
    mixing : MixingDistribution, default: Gamma()
        The law of Y.
    columns : sequence of p str, optional
        The coordinates' names; by default those of `location`, if it is a Series. Methods then
        take names, and match Series and frames by them. They do not count in comparisons.

    Examples
    --------
    >>> d = NormalVarianceMean([0, 0], [[1, 0], [0, 1]], [1, 0], mixing=Gamma(shape=2.5))
    >>> d.mean().round(6)
    array([1., 0.])
    """

    location: Array = attrs.field(eq=BY_VALUE, hash=False)
    scale: Array = attrs.field(eq=BY_VALUE, hash=False)
    skewness: Array = attrs.field(eq=BY_VALUE, hash=False)
    mixing: MixingDistribution
    columns: Names = attrs.field(eq=False, repr=False, kw_only=True)

    def __init__(
        self,
        location: ArrayLike,
        scale: ArrayLike,
        skewness: Any = attrs.NOTHING,
        mixing: Any = attrs.NOTHING,
        *,
        columns: Sequence[str] | None = None,
    ) -> None:
        labels = unwrap(location, "location").labels if columns is None else columns
        names = to_names([labels] if isinstance(labels, str) else labels, "location")
        location = frozen_array(location, "location", 1, names)
        if columns is not None and len(names or ()) != len(location):
            raise ValueError(f"columns must be {len(location)} names, got {columns!r}")
        skewness = np.zeros(location.shape) if skewness is attrs.NOTHING else skewness
        self.__attrs_init__(  # type: ignore[attr-defined]
            location,
            frozen_array(scale, "scale", 2, names),
            frozen_array(skewness, "skewness", 1, names),
            Gamma() if mixing is attrs.NOTHING else mixing,
            columns=names,
        )

    def __attrs_post_init__(self) -> None:
        p = max(len(self.location), 1)
        for name, shape in (("location", (p,)), ("scale", (p, p)), ("skewness", (p,))):
            value = getattr(self, name)
            if value.shape != shape:
                raise ValueError(f"{name} must have shape {shape}, got {value.shape}")
            if not np.isfinite(value).all():
                raise ValueError(f"{name} must be finite")
        if not isinstance(self.mixing, MixingDistribution):
            raise TypeError(f"mixing must be a MixingDistribution instance, got {self.mixing!r}")
        spread = np.sqrt(np.abs(self.scale.diagonal()))
        if (np.abs(self.scale - self.scale.T) > 1e-8 * np.outer(spread, spread)).any():
            raise ValueError("scale must be symmetric")
        try:
            _ = self._parameters.factors
        except FitError:
            raise ValueError("scale must be positive definite") from None

    @cached_property
    def _parameters(self) -> Parameters:  # type: ignore[override]
        return Parameters(
            np.ones(1), self.location[None], self.scale[None], self.skewness[None], (self.mixing,)
        )

    @classmethod
    def _from_parameters(cls, parameters: Parameters, columns: Names = None, g: int = 0) -> Self:
        P = parameters
        return cls(P.locations[g], P.scales[g], P.skewness[g], P.laws[g], columns=columns)

    def standard_form(self) -> Self:
        """The same distribution with an identifiable law: VG* for a gamma, χ = ψ for a GIG."""
        return self._from_parameters(
            self._parameters.rescaled([self.mixing.standard_form()]), self.columns
        )

    def posterior(self, X: ArrayLike) -> Posterior:
        """The moments of Y given each complete row of `X`, shape (..., p)."""
        points, shape = self._check_points(X)
        if np.isnan(points).any():
            raise ValueError(f"X has a missing cell in row {np.isnan(points).any(axis=1).argmax()}")
        residuals = (points - self.location) @ self._parameters.whiteners[0].T
        delta = (residuals**2).sum(axis=1).reshape(shape)
        return self.mixing.posterior(delta, self._parameters.rho[0], self.dimension)
