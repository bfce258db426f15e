"""A law's free parameters as a point on the real line, where steps need no constraint."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from ghfamily.common import Array
from ghfamily.mixing.parameters import Domain
from ghfamily.special import newton

Law = TypeVar("Law", bound=Any)  # a MixingDistribution, whose module imports this one


def free_parameters(law: Any) -> dict[str, Domain]:
    """The domains of the parameters that are not fixed, by name."""
    if isinstance(law.fixed, bool):
        return {} if law.fixed else law.domains()
    return {name: domain for name, domain in law.domains().items() if name not in law.fixed}


def coordinates(law: Any) -> list[float]:
    """The free parameters, each mapped to the real line."""
    return [domain.to_real(getattr(law, name)) for name, domain in free_parameters(law).items()]


def coordinate_limits(law: Any) -> Array:
    """Lower and upper limits of the coordinates, shape (2, n_parameters)."""
    limits = [[d.to_real(limit) for limit in d.limits] for d in free_parameters(law).values()]
    return np.array(limits).reshape(-1, 2).T


def at_coordinates(law: Law, point: Iterable[float]) -> Law:
    """Invert `coordinates`."""
    pairs = zip(free_parameters(law).items(), point, strict=True)
    values = {name: domain.from_real(value) for (name, domain), value in pairs}
    return law.with_parameters(**values) if values else law


def within_limits(law: Law) -> Law:
    """The nearest law that a fit may reach."""
    within = np.clip(coordinates(law), *coordinate_limits(law))
    return law if np.array_equal(within, coordinates(law)) else at_coordinates(law, within)


def climb(law: Law, objective: Callable[[Sequence[Law]], Array], steps: int) -> Law:
    """Take Newton steps on an objective that maps k laws to k values. It never goes down."""

    def at_points(points: Array) -> Array:
        return objective([at_coordinates(law, point) for point in points])

    start, (lower, upper) = np.array(coordinates(law)), coordinate_limits(law)
    end = newton.ascend(at_points, start, lower, upper, steps)
    return law if end is start else at_coordinates(law, end)
