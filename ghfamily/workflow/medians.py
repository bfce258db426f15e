"""A table of the clusters' medians, from which a user can name them."""

from collections import Counter
from typing import Any

from ghfamily.distributions.medians import group_medians
from ghfamily.io.formats.cells import from_strings, pa
from ghfamily.io.table import unused_name
from ghfamily.workflow.assignment import assigned
from ghfamily.workflow.pooling import Pool
from ghfamily.workflow.populations import Populations, places_in


def medians_table(populations: Populations, data: Pool, counts: Counter[Any]) -> dict[str, Any]:
    """Return Arrow columns. Joined clusters keep a row each, so that it can name them again."""
    clusters = populations.of_cluster
    names = populations.names or {}
    row_clusters = assigned(Populations(populations.model), data.inputs, data.labels).cluster
    places = places_in(clusters, row_clusters)
    medians = group_medians(data.X.to_numpy(), places, len(clusters), data.weights)
    columns = {
        "cluster": pa.array(list(clusters)),
        "name": from_strings([names.get(cluster, "") for cluster in clusters]),
        "count": pa.array([counts[cluster] for cluster in clusters]),
    }
    for name, column in zip(data.X.columns, medians.T, strict=True):
        columns[unused_name(name, columns)] = pa.array(column, from_pandas=True)
    return columns
