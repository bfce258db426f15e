"""The interface of a model for one column. docs/writing-a-column-type.md shows how to write one."""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from ghfamily.columns.tally import Tally
from ghfamily.common import Array
from ghfamily.mixing.parameters import Domain, declared_domains
from ghfamily.parts.occam import unit_information
from ghfamily.special import newton

_MOST_STEPS = 60  # enough to cross the limits of a positive parameter
_LEAST_GAIN = 1e-3  # for each row; after a Newton step that gains less, about its square is left
_CANDIDATES = 1000  # draws among which the mode is looked for


@attrs.frozen
class ColumnModel(ABC):
    """The distribution of one column within a group.

    Given its group, such a column is independent of all others. A subclass is an ``@attrs.frozen``
    class that declares its parameters with `positive`, `real` or `bounded`, and defines `logpdf`
    and `rvs`. Everything else has a default that works from those two.

    In a fit, one instance stands for many groups at once. Each parameter is then an array that ends
    in the axes (G, 1), so write `logpdf` with NumPy's functions, which broadcast.

    Attributes
    ----------
    name : str
        What ``column_types_`` and summaries call the type. By default it is the class's name.
    """

    name: ClassVar[str]
    # The values that the part hands to `logpdf`, if they are always 0, 1, ... up to some number.
    _support: ClassVar[Any] = None

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()

    @abstractmethod
    def logpdf(self, x: Array) -> Array:
        """The log density, or log probability, of the observed values `x`, shape (D,).

        It is -inf for an impossible value. Which values are impossible must not depend on the
        parameters.
        """

    @abstractmethod
    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        """Draw values, shape (size,). The parameters are those of one group, as plain numbers."""

    def log_prior(self) -> Array | float:
        """The log of a light prior on the parameters, over its highest value. By default, 0."""
        return 0.0

    def update(self, tally: Tally, prior_weight: float) -> Self:
        """The M-step for G groups. By default it takes Newton steps.

        Parameters
        ----------
        tally : Tally
        prior_weight : float
            What `log_prior` is multiplied by. It is 0 under ``regularization=None``.

        Returns
        -------
        ColumnModel
            With parameters of shape (G, 1), at which the log-likelihood of the tally plus the log
            prior is no lower than it is now. `with_parameters` makes it.
        """
        if not self._domains():
            return self

        def objective(coordinates: Array) -> Array:
            return self._at(coordinates)._objective(tally, prior_weight)

        start, (lower, upper) = self._coordinates(), self._coordinate_limits()
        return self._at(
            newton.ascend_each(objective, start, lower, upper, _MOST_STEPS, _LEAST_GAIN)
        )

    def impute(self, probabilities: Array) -> Array:
        """Values (n,) for missing cells, in rows with these probabilities (n, G) of the groups.

        By default it is about the mode of each row's likeliest group.
        """
        modes = []
        for coordinates in self._coordinates():
            group = self._at(coordinates)
            draws = np.asarray(group.rvs(_CANDIDATES, np.random.default_rng(0)), float)
            modes.append(draws[np.argmax(group.logpdf(draws))])
        return np.array(modes)[probabilities.argmax(axis=1)]

    def with_parameters(self, **values: Any) -> Self:
        """A copy with other parameters, which may be arrays."""
        model = copy.copy(self)
        for name, value in values.items():
            object.__setattr__(model, name, value)  # the constructor takes only numbers
        return model

    # What the part asks of a model. Coordinates are the parameters as m unconstrained numbers.

    @classmethod
    def _domains(cls) -> dict[str, Domain]:
        return declared_domains(cls)

    def _coordinates(self) -> Array:
        """The coordinates, shape (G, m). One group counts as G = 1."""
        columns = [
            [domain.to_real(domain.clip(value)) for value in np.ravel(getattr(self, name))]
            for name, domain in self._domains().items()
        ]
        return np.column_stack(np.broadcast_arrays(*columns)) if columns else np.empty((1, 0))

    def _n_coordinates(self) -> int:
        return len(self._domains())

    def _coordinate_limits(self) -> Array:
        """The lower and the upper limits of the coordinates, shape (2, m)."""
        limits = [list(map(domain.to_real, domain.limits)) for domain in self._domains().values()]
        return np.reshape(limits, (-1, 2)).T

    def _at(self, coordinates: Array) -> Self:
        """The model of one group from coordinates (m,), or of many from coordinates (..., G, m)."""
        values: dict[str, Any] = {}
        for k, (name, domain) in enumerate(self._domains().items()):
            own = domain.from_reals(coordinates[..., k : k + 1])
            values[name] = own if coordinates.ndim > 1 else own.item()
        return self.with_parameters(**values)

    def _objective(self, tally: Tally, prior_weight: float) -> Array:
        """What `update` raises, for each row, at parameters of shape (..., G, 1); (..., G)."""
        fit = (tally.weights * self.logpdf(tally.values)).sum(axis=-1, keepdims=True)
        return (fit + prior_weight * self.log_prior())[..., 0] / np.maximum(tally.rows[:, 0], 1e-10)

    def _is_possible(self, x: Array) -> Array:
        """Mask of the values with a finite log density, at these parameters and on both sides.

        A beta's 1, for one, has a density at exactly one value of its second parameter.
        """
        nearby = self._nearest_valid(self._coordinates() + np.array([[0], [-0.5], [0.5]]))
        with np.errstate(all="ignore"):
            return np.isfinite(np.sum([self._at(own).logpdf(x) for own in nearby], axis=0))

    def _nearest_valid(self, coordinates: Array) -> Array:
        """Extrapolated coordinates (G, m), brought back to where a fit may be."""
        return coordinates.clip(*self._coordinate_limits())

    def _sensitivity(self, coordinates: Array) -> Array:
        """Roughly the root of one row's information on each coordinate, shape (G, m)."""
        return np.ones_like(coordinates)

    def _n_parameters(self) -> int:
        """The free parameters of one group."""
        return len(self._domains())

    def _evidence_cost(self, tally: Tally) -> float:
        """Minus the log of the Occam factor of all groups. The tally counts rows."""
        return self._n_parameters() * float(unit_information(tally.rows).sum())

    def _estimates(self) -> dict[str, Array]:
        """The figures that a summary shows for G groups, each of shape (G,)."""
        return {name: np.ravel(getattr(self, name)) for name in self._domains()}

    def _features(self, x: Array) -> Array:
        """Coordinates (n, d) of observed values, in which starting partitions are made."""
        return (x / (x.std() + 1e-300))[:, None]

    def _starting_at(self, estimate: Self) -> Array:
        """The coordinates (G, m) of an estimate that may come from other rows."""
        return estimate._coordinates()

    def _fields(self) -> dict[str, Any]:
        """The arguments of the constructor."""
        return {f.alias: getattr(self, f.name) for f in attrs.fields(type(self)) if f.init}
