"""A table of the clusters' medians, from which a user can name them."""

from collections import Counter
from typing import Any

from ghfamily.columns import Categorical
from ghfamily.data.categories import commonest_levels
from ghfamily.distributions.medians import group_medians
from ghfamily.io.formats.cells import from_strings, pa
from ghfamily.io.table import unused_name
from ghfamily.workflow.assignment import assigned
from ghfamily.workflow.pooling import Pool
from ghfamily.workflow.populations import Populations, places_in


def medians_table(populations: Populations, data: Pool, counts: Counter[Any]) -> dict[str, Any]:
    """Return Arrow columns. Joined clusters keep a row each, so that it can name them again.

    A categorical column has each cluster's commonest level.
    """
    clusters = populations.of_cluster
    names = populations.names or {}
    row_clusters = assigned(Populations(populations.model), data.inputs, data.labels).cluster
    places = places_in(clusters, row_clusters)
    columns = {
        "cluster": pa.array(list(clusters)),
        "name": from_strings([names.get(cluster, "") for cluster in clusters]),
        "count": pa.array([counts[cluster] for cluster in clusters]),
    }
    for name, word in zip(data.X.columns, populations.model.column_types_.values(), strict=True):
        cells = data.X[name].to_numpy()
        if word == Categorical.name:
            levels = commonest_levels(cells, places, len(clusters), data.weights)
            column = from_strings(["" if level is None else str(level) for level in levels])
        else:
            medians = group_medians(cells[:, None], places, len(clusters), data.weights)
            column = pa.array(medians[:, 0], from_pandas=True)
        columns[unused_name(name, columns)] = column
    return columns
