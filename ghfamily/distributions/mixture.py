"""A whole mixture as a distribution."""

from collections.abc import Iterable
from functools import cached_property
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ghfamily.common import Array
from ghfamily.data.columns import Names
from ghfamily.density import rowwise
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import cuts
from ghfamily.distributions.arguments import to_number
from ghfamily.distributions.base import Distribution
from ghfamily.distributions.component import BY_VALUE, NormalVarianceMean, frozen_array


def _weights(value: ArrayLike) -> Array:
    return frozen_array(value, "weights")


def _components(value: Iterable[NormalVarianceMean]) -> tuple[NormalVarianceMean, ...]:
    return tuple(value)


@attrs.frozen
class MixtureDistribution(Distribution):
    """A finite mixture of `NormalVarianceMean` components, with the same methods as one.

    A fitted estimator holds one as ``distribution_``.

    Parameters
    ----------
    weights : array_like of shape (G,)
        Positive, with sum 1.
    components : sequence of G NormalVarianceMean
    """

    weights: Array = attrs.field(converter=_weights, eq=BY_VALUE, hash=False)
    components: tuple[NormalVarianceMean, ...] = attrs.field(converter=_components)

    def __attrs_post_init__(self) -> None:
        if not all(isinstance(c, NormalVarianceMean) for c in self.components):
            raise TypeError("components must be instances of NormalVarianceMean")
        if len({c.dimension for c in self.components}) != 1:
            raise ValueError("components must be at least one, and all of one dimension")
        if len({c.columns for c in self.components} - {None}) > 1:
            raise ValueError("components must have the same columns, in the same order")
        if self.weights.shape != (len(self.components),):
            raise ValueError(f"weights must have one entry for each of {len(self.components)}")
        if not ((self.weights > 0).all() and abs(self.weights.sum() - 1) < 1e-8):
            raise ValueError(f"weights must be positive and sum to 1, got {self.weights}")

    @property
    def columns(self) -> Names:  # type: ignore[override]
        """The names of the coordinates, or None."""
        return next((c.columns for c in self.components if c.columns), None)

    def responsibilities(self, X: ArrayLike) -> Array:
        """Each component's posterior probability at X (..., p), shape (..., G)."""
        return self._at_points(rowwise.probabilities, X, len(self.components))

    def cut_points(self, tail: float = 1e-6) -> Array:
        """The values at which the likeliest component changes, in one dimension.

        There may be more than G - 1, since a wide component can win on both sides of a narrow one.

        Parameters
        ----------
        tail : float
            The search ends where no component has more than this probability further out.

        Returns
        -------
        ndarray of shape (n_cuts,)
            In increasing order.
        """
        if not 1e-15 <= to_number(tail, "tail") < 0.5:
            raise ValueError(f"tail must be a probability in [1e-15, 0.5), got {tail!r}")
        return cuts.cut_points(self._univariate("cut_points"), float(tail))

    @cached_property
    def _parameters(self) -> Parameters:  # type: ignore[override]
        first, *others = (c._parameters.scales for c in self.components)
        return Parameters(
            self.weights,
            np.array([c.location for c in self.components]),
            first.joined(others),
            np.array([c.skewness for c in self.components]),
            tuple(c.mixing for c in self.components),
        )

    @property
    def _caveat(self) -> str:  # type: ignore[override]
        return max(c._caveat for c in self.components)

    @classmethod
    def _from_parameters(cls, parameters: Parameters, columns: Names, caveat: str) -> Self:
        kept = np.flatnonzero(parameters.weights).tolist()  # conditioning can rule a component out
        components = tuple(
            NormalVarianceMean._from_parameters(parameters, columns, caveat, g) for g in kept
        )
        return cls(parameters.weights[kept], components)


def mixture_of(
    parameters: Parameters, columns: Names = None, caveat: str = ""
) -> MixtureDistribution:
    """The distribution of stacked parameters, with every check of the constructors.

    A `caveat` is raised as a warning with each risk figure, also of what is derived from it.
    """
    return MixtureDistribution._from_parameters(parameters, columns, caveat)
