"""Starts that the user gives as a whole mixture, or as some of its parameters."""

from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.covariance.scales import Scales
from ghfamily.data.arrays import real_array, to_floats, unwrap
from ghfamily.data.columns import Names, align, describe_mismatch
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.base import parameters_of
from ghfamily.distributions.component import NormalVarianceMean
from ghfamily.distributions.mixture import MixtureDistribution, mixture_of
from ghfamily.exceptions import FitError
from ghfamily.families import registered
from ghfamily.mixing import PointMass
from ghfamily.mixing.coordinates import free_parameters


def to_mixture(value: Any, name: str) -> MixtureDistribution | None:
    """A distribution or a fitted estimator, scikit-learn's mixtures too, or None for all else."""
    if isinstance(value, NormalVarianceMean):
        return MixtureDistribution([1.0], [value])
    if isinstance(value, MixtureDistribution) or not hasattr(value, "get_params"):
        return value if isinstance(value, MixtureDistribution) else None
    if hasattr(value := getattr(value, "mixture_", value), "distribution_"):
        return value.distribution_
    if not hasattr(value, "precisions_"):
        raise ValueError(f"{name} is a {type(value).__name__}, but no fitted mixture")
    (G, p), names = value.means_.shape, getattr(value, "feature_names_in_", None)
    scales = _inverted(value.precisions_, value.covariance_type == "tied", G, p)
    model = Parameters(value.weights_, value.means_, scales, np.zeros((G, p)), (PointMass(),) * G)
    return mixture_of(model, None if names is None else tuple(names))


def describe(mixture: MixtureDistribution) -> dict[str, Any]:
    """The arguments of an estimator that could have fitted this mixture, and starts from it."""
    model, law = parameters_of(mixture), mixture.components[0].mixing
    shape = {name: getattr(law, name) for name in free_parameters(law)}
    starts = {name: family.start(mixture.dimension) for name, family in registered().items()}
    names = [
        name
        for name, start in starts.items()
        if type(start) is type(law)
        and start.with_parameters(**shape) == law
        and not (registered()[name].symmetric and model.skewness.any())
    ]
    arguments = {
        "n_components": len(model.laws),
        "family": names[0] if names else law,
        "init": mixture,
    }
    if isinstance(model.scales, Dense):
        return arguments | {"covariance_type": "full"}
    q = model.scales.n_factors
    return arguments | (
        {"covariance_type": "UUU", "n_factors": q} if q else {"covariance_type": "diag"}
    )


def on_columns(mixture: MixtureDistribution, G: int, columns: Names, p: int) -> Parameters:
    """The parameters of ``init``, with its columns in the order of the data's."""
    if (len(mixture.components), mixture.dimension) != (G, p):
        raise ValueError(
            f"init must have {G} component(s) in {p} column(s), but has "
            f"{len(mixture.components)} component(s) in {mixture.dimension}"
        )
    if not (columns and mixture.columns):
        return parameters_of(mixture)
    if set(columns) != set(mixture.columns):
        raise ValueError(f"init: {describe_mismatch(columns, mixture.columns)}")
    return parameters_of(mixture.marginal(columns))


@attrs.frozen(eq=False)
class InitialValues:
    """``means_init``, ``weights_init`` and ``precisions_init``, each as given or None."""

    means: Any = None
    weights: Any = None
    precisions: Any = None

    def __bool__(self) -> bool:
        return any(value is not None for value in (self.means, self.weights, self.precisions))

    def checked_means(self, G: int, columns: Names, p: int) -> Array | None:
        """The means, shape (G, p), in the order of the data's columns."""
        if self.means is None:
            return None
        given = unwrap(self.means, "means_init")
        means = np.asarray(real_array(given, "means_init"), float)
        if means.shape != (G, p) or not np.isfinite(means).all():
            raise ValueError(f"means_init must be finite, of shape ({G}, {p}); got {means.shape}")
        return align(means, given.labels, columns, "means_init")

    def checked_weights(self, G: int, noise: bool) -> Array | None:
        """The weights, shape (G,). Beside a noise component, those given may sum to less than 1."""
        if self.weights is None:
            return None
        weights = to_floats(self.weights, "weights_init")
        is_whole = (0 if noise else 1 - 1e-6) < weights.sum() < 1 + 1e-6
        if weights.shape != (G,) or not ((weights > 0).all() and is_whole):
            raise ValueError(f"weights_init must be {G} positive numbers with sum 1, got {weights}")
        return weights / weights.sum()

    def checked_scales(self, G: int, p: int, is_tied: bool) -> Scales | None:
        """The inverses of the precisions."""
        if self.precisions is None:
            return None
        return _inverted(to_floats(self.precisions, "precisions_init"), is_tied, G, p)


def _inverted(precisions: Array, is_tied: bool, G: int, p: int) -> Scales:
    """The scale matrices for precisions in any of scikit-learn's four shapes.

    Only a tied (p, p) could be taken for another shape.
    """
    if is_tied and precisions.shape == (p, p):
        precisions = np.tile(precisions, (G, 1, 1))
    if precisions.shape in ((G,), (G, p)) and ((precisions > 0) & (precisions < np.inf)).all():
        return LowRank.diagonal(np.ones((G, p)) / precisions.reshape(G, -1))
    if precisions.shape == (G, p, p) and np.allclose(precisions, precisions.mT, atol=0):
        try:
            return Dense(Dense(precisions).precisions)
        except FitError:
            pass
    raise ValueError(
        f"precisions_init must be symmetric and positive definite, of shape ({G}, {p}, {p}) or "
        f"as scikit-learn has it for the covariance_type; got shape {precisions.shape}"
    )
