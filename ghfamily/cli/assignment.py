"""Each row's cluster, and how many rows of each sample are in each cluster."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ghfamily.cli.messages import printable
from ghfamily.cli.pooling import Part
from ghfamily.cli.populations import Populations
from ghfamily.common import Array, text_table
from ghfamily.io.formats.cells import pa


def mixture_in(model: Any) -> Any:
    """The mixture of a clustering, and any other model itself."""
    return getattr(model, "mixture_", model)


def model_input(model: Any, X: Any) -> Any:
    """A model that was fitted without names gets none."""
    return X if hasattr(model, "feature_names_in_") else X.to_numpy()


class Assignment(NamedTuple):
    """Each row's likeliest cluster and likeliest population, which need not be that cluster's."""

    cluster: Array
    population: Array


def assigned(populations: Populations, X: Any, labels: Array | None) -> Assignment:
    """For prepared rows. A row that a classifier was taught keeps its label."""
    model, known = populations.model, np.array(list(populations.titles))
    if not len(X):
        return Assignment(np.array(list(populations.of_cluster))[:0], known[:0])
    X, is_taught = model_input(model, X), np.zeros(len(X), bool)
    cluster = model.predict(X)
    if labels is not None and hasattr(model, "classes_"):
        is_taught = np.array([label is not None for label in labels])
        cluster = np.where(is_taught, labels, cluster)
    cluster = cluster if cluster.dtype.kind in "fiub" else cluster.astype(str)
    if populations.names is None:
        return Assignment(cluster, cluster)
    distinct, inverse = np.unique(cluster, return_inverse=True)
    # A rare label may have been missed by the sample that was fitted.
    population = np.array([populations.of_cluster.get(g, g) for g in distinct.tolist()])[inverse]
    if populations.are_joined:
        likeliest = known[populations.probabilities(X).argmax(axis=1)]
        population = np.where(is_taught, population, likeliest)
    return Assignment(cluster, population)


def results(populations: Populations, part: Part, cluster: Array) -> dict[str, Any]:
    """The new columns for all of the table's rows. They are empty where a row was left out."""
    model, titles = populations.model, populations.titles.values()
    X = model_input(model, part.inputs)
    shares = populations.probabilities(X)
    columns = {
        "cluster": cluster,
        **{f"probability_{name}": shares[:, k] for k, name in enumerate(titles)},
        "outlier_score": mixture_in(model).outlier_scores(X) if len(X) else np.empty(0),
    }
    places = in_table_order(part, np.arange(len(X)), -1)
    places = pa.array(places, mask=places < 0)
    return {name: pa.array(values).take(places) for name, values in columns.items()}


def in_table_order(part: Part, codes: Array, left_out: int) -> Array:
    """The prepared rows' codes at their places in the table, and `left_out` elsewhere."""
    placed = np.full(len(part.prepared.source.table), left_out)
    placed[part.prepared.positions] = codes
    return placed


class Counts:
    """The rows, or their weights, by sample and population. Those left out are in none.

    `clusters` has the totals of all samples by cluster, as if none were joined.
    """

    def __init__(self, groups: Mapping[Any, str]) -> None:
        self.groups = dict(groups)
        self.samples: dict[str, Counter[Any]] = {}
        self.clusters: Counter[Any] = Counter()

    def add(self, sample: str, found: Assignment, weights: Array | None) -> None:
        """Count more rows of a sample."""
        counts = _tally(found.population, weights)
        self.groups |= {g: str(g) for g in counts if g not in self.groups}
        self.samples.setdefault(sample, Counter()).update(counts)
        is_same = found.cluster is found.population
        self.clusters.update(counts if is_same else _tally(found.cluster, weights))

    def records(self) -> list[dict[str, Any]]:
        """One for each sample and cluster."""
        return [
            {"sample": sample, "cluster": g, "count": counts[g], "share": _share(counts, g)}
            for sample, counts in self.samples.items()
            for g in self.groups
        ]

    def columns(self) -> Mapping[str, Any]:
        """The records as a table to write."""
        table = pa.Table.from_pylist(self.records())
        return dict(zip(table.column_names, table.columns, strict=True))

    def __str__(self) -> str:
        rows = [
            [
                printable(sample),
                f"{counts.total():.10g}",
                *(f"{counts[g]:.10g} ({_share(counts, g) or 0:.1%})" for g in self.groups),
            ]
            for sample, counts in self.samples.items()
        ]
        return text_table(["sample", "rows", *map(printable, self.groups.values())], rows)


def _tally(found: Array, weights: Array | None) -> dict[Any, Any]:
    groups, codes = np.unique(found, return_inverse=True)
    return dict(zip(groups.tolist(), np.bincount(codes, weights).tolist(), strict=True))


def _share(counts: Counter[Any], group: Any) -> float | None:
    return counts[group] / counts.total() if counts.total() else None
