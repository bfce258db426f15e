"""The plugin interface, with a numerical default for everything but the density."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ghfamily.common import Array, Seed, make_generator
from ghfamily.mixing.coordinates import climb, free_parameters
from ghfamily.mixing.parameters import Domain, declared_domains
from ghfamily.special import numerical
from ghfamily.special.quadrature import LogIntegrand, integrate, quantiles
from ghfamily.special.shared_rule import SharedRule, shared_posteriors


class Posterior(NamedTuple):
    """What a row at squared Mahalanobis distance δ says about Y.

    Attributes
    ----------
    log_evidence : ndarray
        log ∫ y^(-p/2) exp(-(δ/y + ρy)/2) g(y) dy + sqrt(δρ). The last term takes out what would
        cancel against the skewness term of the density in a far tail.
    mean, inverse_mean, log_mean : ndarray
        E[Y | x], E[1/Y | x] and E[log Y | x]: the paper's a, b and c.
    """

    log_evidence: Array
    mean: Array
    inverse_mean: Array
    log_mean: Array


@attrs.frozen
class MixingStatistics:
    """What the E-step has learnt about one component's Y.

    Attributes
    ----------
    mean, inverse_mean, log_mean : float
        The posterior means of Y, 1/Y and log Y, averaged over the component's rows.
    log_likelihood : callable
        Maps a sequence of k candidate laws to the mean log-likelihood of those rows under each,
        shape (k,), up to a constant. It is there for laws with the default `update`.
    """

    mean: float
    inverse_mean: float
    log_mean: float
    log_likelihood: Callable[[Sequence["MixingDistribution"]], Array]


def _to_fixed(value: bool | str | Iterable[str]) -> bool | tuple[str, ...]:
    if isinstance(value, bool):
        return value
    return (value,) if isinstance(value, str) else tuple(value)


@attrs.frozen
class MixingDistribution(ABC):
    """The law of the positive variable Y that mixes a normal's mean and variance.

    A subclass is a frozen attrs class. It declares its free parameters with `positive`, `real` or
    `bounded` and defines `logpdf`. It overrides whatever else it has a closed form for.

    Parameters
    ----------
    fixed : bool, str or sequence of str, keyword only
        The parameters that a fit leaves as they are. True means all of them.
    """

    fixed: bool | tuple[str, ...] = attrs.field(
        default=False, converter=_to_fixed, kw_only=True, repr=False
    )

    @fixed.validator
    def _check_fixed(self, _: Any, fixed: bool | tuple[str, ...]) -> None:
        known = self.domains()
        for name in () if isinstance(fixed, bool) else fixed:
            if name not in known:
                raise ValueError(
                    f"fixed: {type(self).__name__} has no parameter {name!r}; it has {list(known)}"
                )

    # The distribution

    @abstractmethod
    def logpdf(self, y: Array) -> Array:
        """Log density at positive `y`, of any shape; -inf outside the support."""

    def support(self) -> tuple[float, float]:
        """The ends of the interval on which the density is positive."""
        return self._numerical_support

    @cached_property
    def _numerical_support(self) -> tuple[float, float]:
        return numerical.find_support(self.logpdf, type(self).__name__)

    def moment(self, order: float) -> float:
        """E[Y^order] for a real order; inf if it does not exist."""
        return numerical.moment(self.logpdf, self.support(), order)

    def mean(self) -> float:
        """E[Y]."""
        return self.moment(1)

    def var(self) -> float:
        """Var[Y]; inf if it does not exist."""
        second = self.moment(2)
        return second if second == np.inf else max(second - self.mean() ** 2, 0.0)

    def rvs(self, size: int = 1, random_state: Seed = None) -> Array:
        """Draw values of Y, shape (size,)."""
        uniform = make_generator(random_state).random(size)
        return quantiles(lambda y, _: self.logpdf(y), *self.support(), uniform)

    # Given a row

    def posterior(self, delta: ArrayLike, rho: ArrayLike, dimension: int) -> Posterior:
        """The integral over Y in each row's density, and the moments of Y given the row.

        Parameters
        ----------
        delta : array_like
            Squared Mahalanobis distances, δ = (x - μ)'Σ⁻¹(x - μ).
        rho : array_like
            ρ = α'Σ⁻¹α, broadcast against `delta`.
        dimension : int
            The number of coordinates, p.
        """
        delta, rho = np.broadcast_arrays(np.asarray(delta, float), np.asarray(rho, float))
        terms = integrated_posteriors([self], delta.reshape(1, -1), rho.reshape(1, -1), dimension)
        return Posterior(*(term.reshape(delta.shape) for term in terms))

    @cached_property
    def _shared_rule(self) -> SharedRule:
        if type(self).support is MixingDistribution.support:
            rule = SharedRule(self.logpdf, 0.0, np.inf)
            if rule.is_finite[[0, -1]].all():  # so there is no need to look for the ends
                return rule
        return SharedRule(self.logpdf, *self.support())

    def log_expectation(self, log_f: LogIntegrand, size: int, bend: Array) -> Array:
        """log E[f(Y)] for `size` positive functions f, shape (size,). Tail probabilities use it.

        ``log_f(y, rows)`` gives the logarithms of the functions numbered `rows` at `y`. `bend` has
        for each function the y near which it changes fastest, where the integral is split.
        """
        return numerical.log_expectation(self.logpdf, self.support(), log_f, size, bend)

    def given_row(self, delta: float, rho: float, dimension: int) -> "MixingDistribution":
        """The law of Y given a row, with the arguments of `posterior`."""
        return ConditionalLaw(self, delta, rho, dimension)

    # Fitting

    @classmethod
    def domains(cls) -> dict[str, Domain]:
        """The parameters that a fit can estimate, by name."""
        return declared_domains(cls)

    def parameters(self) -> dict[str, float]:
        """The value of each parameter in `domains`, by name."""
        return {name: getattr(self, name) for name in self.domains()}

    def with_parameters(self, **values: float) -> Self:
        """A copy with other values for some parameters."""
        return attrs.evolve(self, **values)  # type: ignore[arg-type]

    @property
    def n_parameters(self) -> int:
        """How many parameters a fit estimates."""
        return len(free_parameters(self))

    def update(self, statistics: MixingStatistics) -> Self:
        """The M-step: a law that explains the component's rows at least as well as this one.

        The default takes a Newton step on the likelihood itself rather than on the expected log
        density of Y, which could move neither an end of the support nor an atom.
        """
        return climb(self, statistics.log_likelihood, steps=1)

    def standard_form(self) -> tuple[Self, float]:
        """The identifiable law Y₀ and the factor c for which Y = c Y₀.

        Only a law that can be written with a redundant scale overrides this.
        """
        return self, 1.0

    def fitting_form(self) -> tuple[Self, float]:
        """The law at the scale at which it is fitted, and its factor, as in `standard_form`."""
        return self.standard_form()


@attrs.frozen
class ConditionalLaw(MixingDistribution):
    """The law of Y given a row, for a `prior` that has no closed form for it."""

    prior: MixingDistribution
    delta: float
    rho: float
    dimension: int

    @cached_property
    def _log_evidence(self) -> float:
        return float(self.prior.posterior(self.delta, self.rho, self.dimension).log_evidence)

    def logpdf(self, y: Array) -> Array:
        kernel = log_kernel(y, self.delta, self.rho, self.dimension)
        return self.prior.logpdf(y) + kernel - self._log_evidence

    def support(self) -> tuple[float, float]:
        return self.prior.support()


def integrated_posteriors(
    laws: Sequence[MixingDistribution], delta: Array, rho: Array, dimension: int
) -> Posterior:
    """Law g's posterior at row g of `delta` (G, n) and of `rho` (G, n or 1), by quadrature.

    Laws on one interval are integrated together, since a call costs more than its arithmetic.
    """
    terms, rho = np.empty((4, *delta.shape)), np.broadcast_to(rho, delta.shape)
    by_interval: dict[tuple[float, float], list[int]] = {}
    for g, law in enumerate(laws if delta.size else ()):
        by_interval.setdefault(law._shared_rule.interval, []).append(g)
    for own in by_interval.values():
        rules = [laws[g]._shared_rule for g in own]
        terms[:, own], holds = shared_posteriors(rules, delta[own], rho[own], dimension)
        if not holds.all():
            which, rows = np.nonzero(~holds)
            places = np.array(own)[which], rows
            terms[:, *places] = _adaptively(laws, places[0], delta[places], rho[places], dimension)
    for g in np.flatnonzero((delta == 0).any(axis=1)).tolist():
        # Quadrature would report a pole as a large finite number.
        for term, order in ((terms[0, g], 0), (terms[2, g], 1)):
            if laws[g].moment(-dimension / 2 - order) == np.inf:
                term[delta[g] == 0] = np.inf
    return Posterior(*terms)


def _adaptively(
    laws: Sequence[MixingDistribution], which: Array, delta: Array, rho: Array, dimension: int
) -> Array:
    """The posteriors (4, n) under the laws numbered `which` (n,), each by a rule of its own."""

    def log_f(y: Array, rows: Array) -> Array:
        values = log_kernel(y, delta[rows, None], rho[rows, None], dimension)
        for g in np.unique(which[rows]):
            is_own = which[rows] == g
            values[is_own] += laws[g].logpdf(y if len(y) == 1 else y[is_own])
        return values

    interval = laws[which[0]]._shared_rule.interval
    return np.array(integrate(log_f, which.size, *interval, moments=True))


def log_kernel(y: Array, delta: Array | float, rho: Array | float, dimension: int) -> Array:
    """The factor by which a row tilts the law of Y, scaled as `Posterior.log_evidence` is."""
    root = np.sqrt(y)
    gap = np.sqrt(delta / 2) / root - np.sqrt(rho / 2) * root
    return -dimension * np.log(root) - gap * gap


def has_pole(law: MixingDistribution, p: int) -> bool:
    """Whether the density is infinite at the location."""
    return law.moment(-p / 2) == np.inf
