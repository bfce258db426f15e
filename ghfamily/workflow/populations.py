"""A model's clusters as the outputs show them: under their names, with equal names joined."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.grouping import Grouping
from ghfamily.parts.noise import NOISE
from ghfamily.workflow.censoring import ModelInput


def has_noise(model: Any) -> bool:
    """Tell whether a model has noise. Without one, -1 may be a class like any other."""
    return getattr(model, "noise_weight_", 0) > 0


def groups_of(model: Any) -> list[Any]:
    """Return what `predict` can answer, in the order of `predict_proba`. Any noise is the last."""
    if hasattr(model, "classes_"):
        return [g if isinstance(g, int | float) else str(g) for g in model.classes_.tolist()]
    n_clusters = getattr(model, "n_clusters_", None) or len(model.components_)
    return [*range(n_clusters), NOISE] if has_noise(model) else [*range(n_clusters)]


def places_in(groups: Iterable[Any], labels: Array) -> Array:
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

    @property
    def noise(self) -> Any:
        """The cluster that is the noise, or None. Among classes of text it is text too."""
        return groups_of(self.model)[-1] if has_noise(self.model) else None

    @property
    def _noise_title(self) -> str:
        """What headings call the noise if it is not named."""
        return self.noise if isinstance(self.noise, str) else "noise"

    @cached_property
    def of_cluster(self) -> dict[Any, Any]:
        """Each cluster's population. With names all are text, since a column has one type."""
        clusters = groups_of(self.model)
        if self.names is None:
            return {cluster: cluster for cluster in clusters}
        names = dict(self.names)
        # The unnamed noise has this title, which two populations cannot share.
        if self.noise is not None and self._noise_title in names.values():
            names.setdefault(self.noise, self._noise_title)
        return {cluster: names.get(cluster, str(cluster)) for cluster in clusters}

    @cached_property
    def titles(self) -> dict[Any, str]:
        """The populations, in the order of their first clusters, and what headings call each."""
        titles = {population: str(population) for population in self.of_cluster.values()}
        if self.noise is not None and self.noise not in (self.names or {}):
            titles[self.of_cluster[self.noise]] = self._noise_title
        return titles

    @cached_property
    def grouping(self) -> Grouping:
        """The populations as unions of the K clusters."""
        place = {population: k for k, population in enumerate(self.titles)}
        owners = [place[population] for population in self.of_cluster.values()]
        return Grouping(np.array(owners), np.array(list(self.titles)))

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
        owners = self.grouping.owners
        firsts = np.unique(owners, return_index=True)[1]
        is_noise = has_noise(self.model) & (firsts == owners.size - 1)
        return np.where(is_noise, NOISE, firsts)

    @property
    def are_joined(self) -> bool:
        """Whether any population has several clusters."""
        return len(self.titles) < len(self.of_cluster)

    def probabilities(self, rows: ModelInput) -> Array:
        """Return the probabilities for rows of the model's input, shape (n, populations)."""
        if not len(rows.X):
            return np.empty((0, len(self.titles)))
        probabilities = self.grouping.summed(rows.given_to(self.model.predict_proba))
        return probabilities.clip(max=1) if self.are_joined else probabilities
