"""Each row's cluster, its probabilities and its outlier score."""

from typing import Any, NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.workflow.censoring import ModelInput
from ghfamily.workflow.populations import Populations, groups_of, places_in


def mixture_in(model: Any) -> Any:
    """Return the mixture of a clustering, and any other model itself."""
    return getattr(model, "mixture_", model)


def model_input(model: Any, inputs: Any) -> ModelInput:
    """Return prepared rows in the form that the model takes."""
    return ModelInput.of(inputs, hasattr(model, "feature_names_in_"))


class Assignment(NamedTuple):
    """An assignment has each row's likeliest cluster and likeliest population, each shape (n,).

    Where clusters are joined, the population need not be that of the cluster.
    """

    cluster: Array
    population: Array


def assigned(populations: Populations, X: Any, labels: Array | None) -> Assignment:
    """Assign prepared rows. A row that a classifier was taught keeps its label, or is noise."""
    model = populations.model
    known = populations.grouping.labels
    if not len(X):
        return Assignment(np.array(list(populations.of_cluster))[:0], known[:0])
    rows = model_input(model, X)
    cluster = rows.given_to(model.predict)
    is_taught = np.zeros(len(X), bool)
    if labels is not None and hasattr(model, "classes_"):
        is_taught = np.array([label is not None for label in labels])
        cluster = np.where(is_taught, labels, cluster)
        if populations.noise is not None:
            cluster[is_taught & _is_noise_likelier(model, rows, cluster)] = populations.noise
    cluster = cluster if cluster.dtype.kind in "fiub" else cluster.astype(str)
    if populations.names is None:
        return Assignment(cluster, cluster)
    distinct, inverse = np.unique(cluster, return_inverse=True)
    # A rare label may have been missed by the sample that was fitted.
    population = np.array([populations.of_cluster.get(g, g) for g in distinct.tolist()])[inverse]
    if populations.are_joined:
        likeliest = known[populations.probabilities(rows).argmax(axis=1)]
        population = np.where(is_taught, population, likeliest)
    return Assignment(cluster, population)


def _is_noise_likelier(classifier: Any, rows: ModelInput, classes: Array) -> Array:
    """Tell for each row whether it is likelier to be noise than to be of its class, shape (n,).

    Those are the two that the fit allowed a labelled row. A class that it never saw is kept.
    """
    probabilities = rows.given_to(classifier.predict_proba)
    places = places_in(groups_of(classifier), classes)
    own = probabilities[np.arange(len(places)), places]
    return (places >= 0) & (probabilities[:, -1] > own)


def result_columns(populations: Populations, X: Any, population: Array) -> dict[str, Array]:
    """Return the columns of results for prepared rows that are in `population`, each shape (n,)."""
    model = populations.model
    rows = model_input(model, X)
    probabilities = populations.probabilities(rows)
    titles = populations.titles.values()
    columns = {
        "cluster": population,
        **{f"probability_{title}": probabilities[:, k] for k, title in enumerate(titles)},
    }
    if not mixture_in(model).components_[0].dimension:  # a latent class model has no such score
        return columns
    return columns | {
        "outlier_score": rows.given_to(mixture_in(model).outlier_scores) if len(X) else np.empty(0)
    }
