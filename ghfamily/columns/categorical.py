"""Categories: a probability for each level."""

from collections.abc import Iterable
from typing import Any, Self

import attrs
import numpy as np
from scipy.special import gammaln

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.tally import Tally
from ghfamily.common import Array
from ghfamily.data.categories import Level, level_key, to_level

_PRIOR_ROWS_PER_LEVEL = 0.5  # as many in all as Jeffreys's prior has
_MOST_FEATURES = 20  # starts see only the commonest levels, so that no matrix is rows by levels
_LEAST_LOG = -700.0  # of a probability, so that it stays positive
_BY_VALUE: Any = attrs.cmp_using(eq=np.array_equal, require_same_type=False)


def _to_levels(levels: Iterable[Any]) -> tuple[Level, ...]:
    if isinstance(levels, str):
        raise TypeError(f"levels must be a sequence of levels, got the text {levels!r}")
    converted = tuple(map(to_level, levels))
    keys = set(map(level_key, converted))
    if None in keys or len(keys) < len(converted):
        raise ValueError(
            "the levels of a Categorical must be distinct in value, as '1' and '1.0' are not, and "
            "none may be missing"
        )
    return converted


def _to_floats(values: Any) -> Array:
    return np.array(values, float)


def _uniform(model: "Categorical") -> Array:
    return np.full(len(model.levels), 1 / max(len(model.levels), 1))


@attrs.frozen
class Categorical(ColumnModel):
    """A probability for each of L levels. The methods take and return positions in `levels`.

    A Dirichlet prior keeps every probability above 0. It adds L/2 rows to each group, which have
    the levels in their `overall` shares.

    Parameters
    ----------
    levels : sequence of text or numbers, optional
        By default a fit takes those that its rows have.
    probabilities, overall : array_like of shape (L,), optional
        The levels' shares in the group, and in all rows. A fit estimates both.
    """

    levels: tuple[Level, ...] = attrs.field(default=(), converter=_to_levels)
    probabilities: Array = attrs.field(
        default=attrs.Factory(_uniform, takes_self=True),
        converter=_to_floats,
        eq=_BY_VALUE,
        hash=False,
    )
    overall: Array = attrs.field(
        default=attrs.Factory(lambda self: self.probabilities, takes_self=True),
        converter=_to_floats,
        eq=_BY_VALUE,
        hash=False,
        repr=False,
    )
    _support: Array = attrs.field(init=False, eq=False, repr=False)  # type: ignore[misc]

    def __attrs_post_init__(self) -> None:
        for shares in (self.probabilities, self.overall):
            is_whole = not self.levels or ((shares > 0).all() and np.isclose(shares.sum(), 1))
            if shares.shape != (len(self.levels),) or not is_whole:
                raise ValueError(
                    "a Categorical needs a positive probability for each level, with the sum 1"
                )
        object.__setattr__(self, "_support", np.arange(len(self.levels), dtype=float))

    def logpdf(self, x: Array) -> Array:
        """The log probability of the levels at these positions."""
        return np.log(self.probabilities[..., np.asarray(x, np.intp)])

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        """Draw positions of levels."""
        return rng.choice(len(self.levels), size, p=self.probabilities)

    def log_prior(self) -> Array:
        """The log-likelihood of the prior's rows, less its highest value."""
        return np.log(self.probabilities / self.overall) @ self._prior_counts()[:, None]

    def update(self, tally: Tally, prior_weight: float) -> Self:
        """The levels' shares among the rows and the prior's, shape (G, L)."""
        counts = tally.weights + (prior_weight + 1e-12) * self._prior_counts()
        return self.with_parameters(probabilities=counts / counts.sum(axis=1, keepdims=True))

    def impute(self, probabilities: Array) -> Array:
        """The position of the likeliest level."""
        n_pieces = 1 + len(probabilities) * len(self.levels) // 1_000_000  # to bound the memory
        pieces = np.array_split(probabilities, n_pieces)
        return np.concatenate([(piece @ self.probabilities).argmax(axis=1) for piece in pieces])

    def _prior_counts(self) -> Array:
        return _PRIOR_ROWS_PER_LEVEL * len(self.levels) * self.overall

    def _coordinates(self) -> Array:
        return np.log(np.atleast_2d(self.probabilities))

    def _n_coordinates(self) -> int:
        return len(self.levels)

    def _at(self, coordinates: Array) -> Self:
        return self.with_parameters(probabilities=np.exp(coordinates))

    def _nearest_valid(self, coordinates: Array) -> Array:
        logs = np.maximum(coordinates - coordinates.max(axis=1, keepdims=True), _LEAST_LOG)
        return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))

    def _sensitivity(self, coordinates: Array) -> Array:
        return np.exp(coordinates / 2)

    def _n_parameters(self) -> int:
        return len(self.levels) - 1

    def _evidence_cost(self, tally: Tally) -> float:
        """The probabilities are integrated out exactly, which gives the Dirichlet-multinomial."""
        prior, counts = self._prior_counts(), tally.weights
        integral = (gammaln(counts + prior) - gammaln(prior)).sum()
        integral -= (gammaln(tally.rows + prior.sum()) - gammaln(prior.sum())).sum()
        at_estimate = (counts * np.log(self.probabilities)).sum() + self.log_prior().sum()
        return float(at_estimate - integral)

    def _estimates(self) -> dict[str, Array]:
        return dict(zip(map(str, self.levels), self.probabilities.T, strict=True))

    def _features(self, x: Array) -> Array:
        commonest = np.argsort(-self.overall, kind="stable")[:_MOST_FEATURES]
        return 1.0 * (x[:, None] == commonest)

    def _starting_at(self, estimate: Self) -> Array:
        """A level that the estimate lacks begins at its overall share."""
        known = {level_key(level): k for k, level in enumerate(estimate.levels)}
        places = np.array([known.get(level_key(level), -1) for level in self.levels])
        if np.array_equal(places, estimate._support):
            return estimate._coordinates()
        shares = np.where(places < 0, self.overall, estimate.probabilities[:, places])
        return self._nearest_valid(np.log(shares))
