"""--medians: a table of the clusters, from which a user can name them."""

from collections import Counter
from typing import Any

from ghfamily.cli.assignment import assigned
from ghfamily.cli.pooling import Pool
from ghfamily.cli.populations import Populations, places_in
from ghfamily.distributions.medians import group_medians
from ghfamily.io.formats.cells import from_strings, pa
from ghfamily.io.table import unused_name


def medians_table(populations: Populations, data: Pool, counts: Counter[Any]) -> dict[str, Any]:
    """Joined clusters keep a row each, so that the table can serve as --names again."""
    clusters, names = populations.of_cluster, populations.names or {}
    found = assigned(Populations(populations.model), data.inputs, data.labels).cluster
    values, places = data.X.to_numpy(), places_in(clusters, found)
    medians = group_medians(values, places, len(clusters), data.weights)
    columns = {
        "cluster": pa.array(list(clusters)),
        "name": from_strings([names.get(cluster, "") for cluster in clusters]),
        "count": pa.array([counts[cluster] for cluster in clusters]),
    }
    for name, column in zip(data.X.columns, medians.T, strict=True):
        columns[unused_name(name, columns)] = pa.array(column, from_pandas=True)
    return columns
