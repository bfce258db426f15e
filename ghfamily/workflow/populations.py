"""A model's clusters as the outputs show them: under their names, with equal names joined."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.rowwise import NOISE


def has_noise(model: Any) -> bool:
    """Tell whether a model has noise. Without one, -1 may be a class like any other."""
    return getattr(model, "noise_weight_", 0) > 0


def groups_of(model: Any) -> dict[Any, str]:
    """Return what `predict` can answer, in the order of `predict_proba`, and the name of each."""
    if hasattr(model, "classes_"):
        groups = [g if isinstance(g, int | float) else str(g) for g in model.classes_.tolist()]
    else:
        groups = [*range(getattr(model, "n_clusters_", None) or len(model.components_))]
    return {g: str(g) for g in groups} | ({NOISE: "noise"} if has_noise(model) else {})


def places_in(groups: Mapping[Any, Any], labels: Array) -> Array:
    """Return each label's position among the groups, shape (n,), or -1 if it is none of them."""
    place = {group: k for k, group in enumerate(groups)}
    distinct, inverse = np.unique(labels, return_inverse=True)
    return np.array([place.get(group, -1) for group in distinct.tolist()], int)[inverse]


@attrs.frozen(eq=False, slots=False)
class Populations:
    """Populations are a model's clusters, joined where the user gave them the same name.

    `names` has the clusters that were named. If it is None, each cluster is a population.
    """

    model: Any
    names: Mapping[Any, str] | None = None

    @cached_property
    def of_cluster(self) -> dict[Any, Any]:
        """Each cluster's population. With names all are text, since a column has one type."""
        clusters = groups_of(self.model)
        if self.names is None:
            return {cluster: cluster for cluster in clusters}
        # The unnamed noise has this title, which two populations cannot share.
        noise = {NOISE: "noise"} if has_noise(self.model) and "noise" in self.names.values() else {}
        names = {**noise, **self.names}
        return {cluster: names.get(cluster, str(cluster)) for cluster in clusters}

    @cached_property
    def titles(self) -> dict[Any, str]:
        """The populations, in the order of their first clusters, and what headings call each."""
        titles = {population: str(population) for population in self.of_cluster.values()}
        if has_noise(self.model) and NOISE not in (self.names or {}):
            titles[self.of_cluster[NOISE]] = "noise"
        return titles

    @cached_property
    def owners(self) -> Array:
        """The position of each cluster's population, shape (K,)."""
        place = {population: k for k, population in enumerate(self.titles)}
        return np.array([place[population] for population in self.of_cluster.values()])

    @property
    def component_clusters(self) -> Array:
        """The position of each component's cluster, shape (G,)."""
        model = self.model
        if hasattr(model, "classes_"):  # a class may have several components
            return np.argmax(model.component_classes_[:, None] == model.classes_, axis=1)
        if hasattr(model, "component_clusters_"):
            return model.component_clusters_
        return np.arange(len(model.components_))

    @property
    def codes(self) -> Array:
        """A number for each population: its first cluster's, or that class's position."""
        firsts = np.unique(self.owners, return_index=True)[1]
        is_noise = has_noise(self.model) & (firsts == self.owners.size - 1)
        return np.where(is_noise, NOISE, firsts)

    @property
    def are_joined(self) -> bool:
        """Whether any population has several clusters."""
        return len(self.titles) < self.owners.size

    def probabilities(self, X: Any) -> Array:
        """Return the probabilities for rows of the model's input, shape (n, populations)."""
        if not len(X):
            return np.empty((0, len(self.titles)))
        shares = self.model.predict_proba(X)
        if not self.are_joined:
            return shares
        return (shares @ np.eye(len(self.titles))[self.owners]).clip(max=1)
