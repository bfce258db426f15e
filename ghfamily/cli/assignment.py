"""Each row's cluster, and how many rows of each sample are in each cluster."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ghfamily.cli.messages import printable
from ghfamily.cli.pooling import Part
from ghfamily.common import Array, text_table
from ghfamily.density.rowwise import NOISE
from ghfamily.io.formats.cells import pa


def mixture_in(model: Any) -> Any:
    """The mixture of a clustering, and any other model itself."""
    return getattr(model, "mixture_", model)


def has_noise(model: Any) -> bool:
    """Without a noise component, -1 may be a class like any other."""
    return getattr(model, "noise_weight_", 0) > 0


def groups_of(model: Any) -> dict[Any, str]:
    """What `predict` can answer, in the order of `predict_proba`, and the name of each."""
    if hasattr(model, "classes_"):
        groups = [g if isinstance(g, int | float) else str(g) for g in model.classes_.tolist()]
    else:
        groups = [*range(getattr(model, "n_clusters_", None) or len(model.components_))]
    return {g: str(g) for g in groups} | ({NOISE: "noise"} if has_noise(model) else {})


def model_input(model: Any, X: Any) -> Any:
    """A model that was fitted without names gets none."""
    return X if hasattr(model, "feature_names_in_") else X.to_numpy()


def clusters(model: Any, part: Part) -> Array:
    """The cluster of each prepared row. A row that a classifier was taught keeps its label."""
    if not len(X := part.prepared.X):
        return np.array(list(groups_of(model)))[:0]
    found = model.predict(model_input(model, X))
    if part.labels is not None and hasattr(model, "classes_"):
        found = np.where([label is None for label in part.labels], found, part.labels)
    return found if found.dtype.kind in "fiub" else found.astype(str)


def results(model: Any, part: Part, cluster: Array) -> dict[str, Any]:
    """The new columns for all of the table's rows. They are empty where a row was left out."""
    groups, X = groups_of(model), model_input(model, part.prepared.X)
    shares = model.predict_proba(X) if len(X) else np.empty((0, len(groups)))
    columns = {
        "cluster": cluster,
        **{f"probability_{name}": shares[:, k] for k, name in enumerate(groups.values())},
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
    """The rows, or their weights, by sample and cluster. Those left out are in none."""

    def __init__(self, groups: Mapping[Any, str]) -> None:
        self.groups = dict(groups)
        self.samples: dict[str, Counter[Any]] = {}

    def add(self, sample: str, cluster: Array, weights: Array | None) -> None:
        """Count more rows of a sample."""
        groups, codes = np.unique(cluster, return_inverse=True)
        counts = dict(zip(groups.tolist(), np.bincount(codes, weights).tolist(), strict=True))
        self.groups |= {g: str(g) for g in counts if g not in self.groups}
        self.samples.setdefault(sample, Counter()).update(counts)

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


def _share(counts: Counter[Any], group: Any) -> float | None:
    return counts[group] / counts.total() if counts.total() else None
