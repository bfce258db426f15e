"""From components to the groups that users see: classes, clusters, or the components themselves."""

from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.parts.noise import NOISE


@attrs.frozen(eq=False)
class Grouping:
    """K groups with these `labels`, each a union of components.

    `owners` has the index of each component's group, and then that of the noise's, if there is any.
    """

    owners: Array
    labels: Array

    @classmethod
    def of_clusters(cls, owners: Array, model: Parameters) -> Self:
        """Groups that are numbered from 0, and a last one, labelled `NOISE`, for any noise."""
        n_clusters, noise = owners.max() + 1, np.arange(model.parts.noise.n_groups)
        return cls(np.r_[owners, n_clusters + noise], np.r_[np.arange(n_clusters), NOISE + noise])

    @classmethod
    def of_components(cls, model: Parameters) -> Self:
        """A group for each component."""
        return cls.of_clusters(np.arange(len(model.laws)), model)

    def summed(self, shares: Array) -> Array:
        """Add up probabilities or weights, whose last axis is like `owners`, within each group."""
        if np.array_equal(self.owners, np.arange(self.labels.size)):
            return shares
        return shares @ np.eye(self.labels.size)[self.owners]
