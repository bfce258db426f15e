"""The one component: a normal variance-mean mixture with any mixing law."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.scales import Scales
from ghfamily.data.arrays import real_array, unwrap
from ghfamily.data.columns import Names, align, to_names
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.base import Distribution
from ghfamily.exceptions import FitError
from ghfamily.mixing import Gamma, MixingDistribution, Posterior


def frozen_array(value: ArrayLike, name: str, ndmin: int = 1, columns: Names = None) -> Array:
    """A read-only copy in float64, with each labelled axis in the order of `columns`."""
    unwrapped = unwrap(value, name)
    array = np.array(real_array(unwrapped, name), float, ndmin=ndmin)
    array = align(
        align(array, unwrapped.labels, columns, name), unwrapped.row_labels, columns, name, 0
    )
    array.flags.writeable = False
    return array


BY_VALUE: Any = attrs.cmp_using(eq=np.array_equal)


def _same_scales(one: Scales, other: Scales) -> bool:
    if type(one) is type(other) and np.array_equal(one.flatten(), other.flatten()):
        return True
    return np.allclose(one.diagonals, other.diagonals, atol=0) and np.array_equal(
        one.matrices, other.matrices
    )


def _checked_scale(scale: Any, p: int, columns: Names) -> Scales:
    """Convert and check the argument `scale`.

    A fitted model's scales stay as they are stored, so that no p × p matrix is formed.
    """
    if isinstance(scale, Scales) and not isinstance(scale, Dense):
        return scale
    matrix = frozen_array(
        scale.values[0] if isinstance(scale, Dense) else scale, "scale", 2, columns
    )
    _check_finite("scale", matrix, (p, p))
    spread = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(spread, spread)).any():
        raise ValueError("scale must be symmetric")
    return Dense(matrix[None])


def _check_finite(name: str, value: Array, shape: tuple[int, ...]) -> None:
    if value.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {value.shape}")
    if not np.isfinite(value).all():
        raise ValueError(f"{name} must be finite")


@attrs.frozen(init=False, repr=False)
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
    _scale: Scales = attrs.field(
        eq=attrs.cmp_using(eq=_same_scales, require_same_type=False), hash=False
    )
    skewness: Array = attrs.field(eq=BY_VALUE, hash=False)
    mixing: MixingDistribution
    columns: Names = attrs.field(eq=False, repr=False, kw_only=True)
    _caveat: str = attrs.field(default="", eq=False, init=False)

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
        fewest = 0 if isinstance(scale, Scales) else 1  # a latent class model has no coordinate
        _check_finite("location", location, (max(len(location), fewest),))
        skewness = np.zeros(location.shape) if skewness is attrs.NOTHING else skewness
        self.__attrs_init__(  # type: ignore[attr-defined]
            location,
            _checked_scale(scale, len(location), names),
            frozen_array(skewness, "skewness", 1, names),
            Gamma() if mixing is attrs.NOTHING else mixing,
            columns=names,
        )

    def __attrs_post_init__(self) -> None:
        _check_finite("skewness", self.skewness, self.location.shape)
        _check_finite("the diagonal of scale", self._scale.diagonals[0], self.location.shape)
        if not isinstance(self.mixing, MixingDistribution):
            raise TypeError(f"mixing must be a MixingDistribution instance, got {self.mixing!r}")
        try:
            _ = self._scale.log_determinants
        except FitError:
            raise ValueError("scale must be positive definite") from None

    def __repr__(self) -> str:
        shown = repr(self.scale) if self.dimension <= 100 else "..."
        return (
            f"{type(self).__name__}(location={self.location!r}, scale={shown}, "
            f"skewness={self.skewness!r}, mixing={self.mixing!r})"
        )

    @property
    def scale(self) -> Array:
        """Σ, shape (p, p). A component with factors or a diagonal Σ builds it each time."""
        matrix = self._scale.matrices[0]
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def _parameters(self) -> Parameters:  # type: ignore[override]
        return Parameters(
            np.ones(1), self.location[None], self._scale, self.skewness[None], (self.mixing,)
        )

    @classmethod
    def _from_parameters(
        cls, parameters: Parameters, columns: Names, caveat: str, g: int = 0
    ) -> Self:
        P: Any = parameters
        made = cls(
            P.locations[g], P.scales.take(np.array([g])), P.skewness[g], P.laws[g], columns=columns
        )
        object.__setattr__(made, "_caveat", caveat)  # no argument of the public constructor
        return made

    def standard_form(self) -> Self:
        """The same distribution with an identifiable law: VG* for a gamma, χ = ψ for a GIG."""
        return self._from_parameters(
            self._parameters.rescaled([self.mixing.standard_form()]), self.columns, self._caveat
        )

    def posterior(self, X: ArrayLike) -> Posterior:
        """The moments of Y given each complete row of `X`, shape (..., p)."""
        points, shape = self._check_points(X)
        if np.isnan(points).any():
            raise ValueError(f"X has a missing cell in row {np.isnan(points).any(axis=1).argmax()}")
        delta = self._parameters.distances(points).reshape(shape)
        return self.mixing.posterior(delta, self._parameters.rho[0], self.dimension)
