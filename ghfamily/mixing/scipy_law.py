"""Any of SciPy's positive distributions as a mixing law."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ghfamily.common import Array
from ghfamily.mixing.base import MixingDistribution
from ghfamily.mixing.coordinates import free_parameters
from ghfamily.mixing.parameters import Domain

Limits: TypeAlias = tuple[tuple[str, float, float], ...]  # a shape, its lowest and highest value

_SIZES = np.geomspace(0.02, 1000, 200)  # of the shapes that a fit explores by default
_MARGIN = 0.01  # finite differences step this far beyond a limit, at most


def _to_limits(entries: Iterable[Sequence[Any]]) -> Limits:
    return tuple((str(name), float(low), float(high)) for name, low, high in entries)


@attrs.frozen(repr=False)
class ScipyLaw(MixingDistribution):
    """The base of one class for each SciPy distribution, which adds its shapes as fields."""

    distribution: ClassVar[Any]
    loc: float = attrs.field(default=0.0, converter=float, kw_only=True)
    scale: float = attrs.field(default=1.0, converter=float, kw_only=True)
    limits: Limits = attrs.field(default=(), converter=_to_limits, kw_only=True)

    def __attrs_post_init__(self) -> None:
        lower, _ = self.support()
        if math.isnan(lower) or not np.isfinite([*self._arguments.values()]).all():
            raise ValueError(f"SciPy does not accept the parameters of {self!r}")
        if lower < 0:
            raise ValueError(
                f"a mixing distribution must be positive, but {self!r} takes values from {lower:g}"
            )

    def __repr__(self) -> str:
        shown = {k: v for k, v in self._arguments.items() if (k, v) != ("loc", 0)}
        return f"{self.distribution.name}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle finds a class by its name in a module, and this one is made on demand.
        return _restore, (type(self).__name__, attrs.asdict(self, recurse=False))

    @cached_property
    def _arguments(self) -> dict[str, float]:
        names = (*_shapes(self.distribution), "loc", "scale")
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _median(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.distribution.median(**self._arguments))

    @cached_property
    def _support(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            lower, upper = self.distribution.support(**self._arguments)
        return float(lower), float(upper)

    def logpdf(self, y: ArrayLike) -> Array:
        """SciPy's log density at `y`, of any shape."""
        with np.errstate(all="ignore"):
            log_density = self.distribution.logpdf(y, **self._arguments)
        return np.where(np.isnan(log_density), -np.inf, log_density)[
            ()
        ]  # inf - inf, far out in a tail

    def support(self) -> tuple[float, float]:
        """SciPy's support."""
        return self._support

    def domains(self) -> dict[str, Domain]:  # type: ignore[override]
        """The shapes. One that stays positive is fitted by its logarithm."""
        limits = {name: (low, high) for name, low, high in self.limits}
        return {
            name: _domain(*limits.get(name, (-_SIZES[-1], _SIZES[-1])))
            for name in _shapes(self.distribution)
        }

    def with_parameters(self, **values: float) -> Self:
        """A copy with other shapes. The scale follows them, so that the median stays."""
        law = super().with_parameters(**values)
        return law._times(self._median / law._median)

    def standard_form(self) -> tuple[Self, float]:
        """The law with median 1, and the median, which unlike the mean always exists."""
        return self._times(1 / self._median), self._median

    def _times(self, factor: float) -> Self:
        return attrs.evolve(self, loc=self.loc * factor, scale=self.scale * factor)


def from_scipy(
    distribution: Any,
    *,
    fixed: bool | str | Sequence[str] = False,
    limits: Mapping[str, tuple[float, float]] | None = None,
    **shapes: Any,
) -> MixingDistribution:
    """A positive distribution of `scipy.stats` as a mixing law, which serves as a ``family=``.

    A fit estimates the shapes, and scales Y to a median of 1.

    Parameters
    ----------
    distribution : continuous distribution of scipy.stats, frozen or not, or its name
    fixed : bool, str or sequence of str
        The shapes that a fit leaves as they are. True means all of them.
    limits : dict, optional
        For a free shape, the lowest and the highest value that a fit explores. The default is what
        SciPy accepts between -1000 and 1000, and at least 0.02 for a positive shape.
    **shapes : float
        The value that each shape starts from, by SciPy's name for it, unless `distribution` is
        frozen. ``loc`` and ``scale`` may be given too.

    Returns
    -------
    MixingDistribution
        With each shape as an attribute, and ``loc`` and ``scale``.

    Examples
    --------
    >>> from scipy import stats
    >>> from_scipy(stats.burr12, c=3, d=2, fixed="d").n_parameters
    1
    """
    law_type = _type_of(getattr(distribution, "dist", distribution))
    name, known = law_type.__name__, _shapes(law_type.distribution)
    if hasattr(distribution, "dist"):
        if shapes:
            raise ValueError(f"this {name} is frozen, so it has its values; leave out {[*shapes]}")
        shapes = dict(zip((*known, "loc", "scale"), distribution.args, strict=False))
        shapes |= distribution.kwds
    if shapes.keys() - {"loc", "scale"} != set(known):
        raise ValueError(f"{name} needs a value for each of its shapes {known}, got {[*shapes]}")
    for shape, value in shapes.items():
        if np.asarray(value).dtype.kind not in "fiu" or np.ndim(value):
            raise ValueError(f"{name}: {shape} must be one number, got {value!r}")
    law = law_type(fixed=fixed, **shapes)
    return attrs.evolve(law, limits=_checked_limits(law, limits or {}))


@cache
def scipy_law_type(name: str) -> type[ScipyLaw]:
    """The class for one of SciPy's distributions. It is looked up; nothing is imported."""
    distribution = vars(stats).get(name)
    if not isinstance(distribution, stats.rv_continuous):
        raise ValueError(f"scipy.stats has no continuous distribution {name!r}")
    fields: dict[str, Any] = {
        shape: attrs.field(converter=float) for shape in _shapes(distribution)
    }
    body = {"distribution": distribution, "__doc__": f"mixing by scipy.stats.{name}"}
    return attrs.make_class(name, fields, (ScipyLaw,), body, frozen=True, slots=True, repr=False)


def _restore(name: str, fields: dict[str, Any]) -> ScipyLaw:
    return scipy_law_type(name)(**fields)


def _type_of(distribution: Any) -> type[ScipyLaw]:
    if isinstance(distribution, str):
        return scipy_law_type(distribution)
    own = vars(stats).get(getattr(distribution, "name", ""))
    if not isinstance(own, stats.rv_continuous) or type(own) is not type(distribution):
        raise TypeError(
            "distribution must be a continuous distribution of scipy.stats, such as "
            f"stats.lognorm, got {distribution!r}; for another, subclass MixingDistribution"
        )
    return scipy_law_type(distribution.name)


def _shapes(distribution: Any) -> list[str]:
    return (distribution.shapes or "").replace(",", " ").split()


def _domain(low: float, high: float) -> Domain:
    return Domain(0.0 if low > 0 else -math.inf, math.inf, (low, high))


def _accepts(law: ScipyLaw, **shapes: ArrayLike) -> Array:
    """Whether the law is valid and positive with each of these values."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="error"):
        try:
            lower, _ = law.distribution.support(**(law._arguments | shapes))
        except RuntimeWarning:  # as for a shape that should be whole
            lower = np.nan
    return np.broadcast_arrays(lower >= 0, *shapes.values())[0]


def _default_limits(law: ScipyLaw, shape: str) -> tuple[float, float]:
    """The run of values around the present one that SciPy accepts."""
    start = getattr(law, shape)
    values = np.unique([*-_SIZES, 0, *_SIZES, start])
    nearby = np.outer([1 - _MARGIN, 1, 1 + _MARGIN], values)
    refused = ~_accepts(law, **{shape: nearby}).all(axis=0)
    gaps_below = np.cumsum(refused)
    run = values[(gaps_below == gaps_below[values == start]) & ~refused]
    if run.size and run[0] == 0:  # a difference around 0 would be refused
        run = run[1:]
    if run.size < 2 or start not in run:
        raise ValueError(
            f"{law!r}: {shape} cannot move both ways from {start:g}; start from another value, "
            f"or pass fixed={shape!r}"
        )
    return run[0], run[-1]


def _checked_limits(law: ScipyLaw, given: Mapping[str, tuple[float, float]]) -> Limits:
    free = list(free_parameters(law))
    if extra := [shape for shape in given if shape not in free]:
        raise ValueError(f"limits: {law!r} has no free shape {extra[0]!r}; it has {free}")
    limits = {s: given[s] if s in given else _default_limits(law, s) for s in free}
    for shape, pair in limits.items():
        if np.shape(pair) != (2,) or not pair[0] <= getattr(law, shape) <= pair[1]:
            raise ValueError(f"limits of {shape} must be two numbers around its value, got {pair}")
    # Shapes may constrain each other, as the two ends of a range do.
    stretched = (_widened_limits(_domain(*pair)) for pair in limits.values())
    corners = np.array([*itertools.product(*stretched)]).T
    if not _accepts(law, **dict(zip(free, corners, strict=True))).all():
        ranges = ", ".join(f"{low:g} ≤ {s} ≤ {high:g}" for s, (low, high) in limits.items())
        raise ValueError(
            f"{law!r} is not valid and positive in and just around {ranges}; pass narrower "
            "limits, or name a shape in fixed"
        )
    return _to_limits((shape, *pair) for shape, pair in limits.items())


def _widened_limits(domain: Domain) -> list[float]:
    low, high = map(domain.to_real, domain.limits)
    return [domain.from_real(low - _MARGIN / 2), domain.from_real(high + _MARGIN / 2)]
