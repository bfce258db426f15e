"""What the commands do: from a file to a model's input, and from a model to its outputs."""

import json
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ghfamily.cli.messages import say
from ghfamily.common import Array, import_extra
from ghfamily.data.memory import check_memory
from ghfamily.estimators.base import fit_of, group_names
from ghfamily.estimators.classification import GHClassifier
from ghfamily.io.columns import Columns, listing
from ghfamily.io.numbers import parse_plain
from ghfamily.storage.atomic import atomic_path


@attrs.frozen
class Data:
    """The measurements of a file as a frame, and what was left out of them."""

    source: Columns
    X: Any
    left_out: dict[str, str]
    labels: Array | None = None
    weights: Array | None = None


def select(
    source: Columns,
    most_groups: int,
    arcsinh: float | None,
    columns: Sequence[str],
    exclude: Sequence[str],
    label: str | None,
    weight: str | None,
) -> Data:
    """The columns to fit: those named, or else all that are measurements."""
    left_out = dict.fromkeys(source.find_all(exclude), "excluded")
    roles = {role: source.find(n) for role, n in (("label", label), ("weight", weight)) if n}
    left_out |= {name: role for role, name in roles.items()}
    named = source.find_all(columns)
    if both := [name for name in named if name in left_out]:
        raise ValueError(f"column {both[0]!r} is in --columns, and also {left_out[both[0]]}")
    used = named or [name for name in source.table.names if name not in left_out]
    check_memory(most_groups, len(used))
    if not named:
        used, rejected = source.measurements(used)
        left_out |= rejected
    if not used:
        reasons = listing([f"{name} ({why})" for name, why in left_out.items()])
        raise ValueError(f"the file has no numeric column to fit: {reasons}")
    weights = source.values(roles["weight"]) if weight else None
    if weights is not None and not (valid := weights >= 0).all():
        raise ValueError(
            source.about(roles["weight"], int(valid.argmin()), "is not a valid weight")
        )
    data = gather(source, dict(zip(used, used, strict=True)), arcsinh, left_out, "not chosen")
    return attrs.evolve(
        data, labels=source.labels(roles["label"]) if label else None, weights=weights
    )


def match(source: Columns, model: Any) -> Data:
    """The columns that a saved model was fitted to, by name, transformed as they were then."""
    left_out: dict[str, str] = {}
    if hasattr(model, "feature_names_in_"):
        names = dict(
            zip(model.feature_names_in_, source.find_each(model.feature_names_in_), strict=True)
        )
    else:
        found, left_out = source.measurements(source.table.names)
        if len(found) != model.n_features_in_:
            raise ValueError(
                f"the model has {model.n_features_in_} unnamed columns, and the file has "
                f"{len(found)} numeric ones"
            )
        say("the model has no column names, so columns are matched by position")
        names = dict(zip(found, found, strict=True))
    data = gather(source, names, model.metadata_.get("arcsinh"), left_out, "not in the model")
    return data if hasattr(model, "feature_names_in_") else attrs.evolve(data, X=data.X.to_numpy())


def gather(
    source: Columns,
    names: dict[str, str],
    arcsinh: float | None,
    reasons: dict[str, str],
    otherwise: str,
) -> Data:
    """Make a frame from the file's columns `names.values()`, and say what went into it."""
    X = import_extra("pandas", "cli").DataFrame({new: source.values(n) for new, n in names.items()})
    used = set(names.values())
    left_out = {n: reasons.get(n, otherwise) for n in source.table.names if n not in used}
    for note in source.table.notes:
        say(note)
    say(f"using {len(X)} rows of {len(names)} column(s): {listing(list(names.values()))}")
    say("left out: " + (listing([f"{n} ({why})" for n, why in left_out.items()]) or "nothing"))
    if missing := int(X.isna().to_numpy().sum()):
        say(f"{missing} missing cell(s) are treated as missing at random")
    if arcsinh is not None:
        say(f"values are transformed to arcsinh(x / {arcsinh:g})")
        X = np.arcsinh(X / arcsinh)
    return Data(source, X, left_out)


def predictions(model: Any, data: Data) -> dict[str, Any]:
    """Each row's cluster, its probabilities and its outlier score."""
    shares, cluster = model.predict_proba(data.X), model.predict(data.X)
    groups = model.classes_ if isinstance(model, GHClassifier) else range(shares.shape[1])
    if data.labels is not None and isinstance(model, GHClassifier):
        cluster = model.transduction_
    return {
        "cluster": cluster if cluster.dtype.kind in "fiu" else [str(name) for name in cluster],
        **{f"probability_{group}": shares[:, k] for k, group in enumerate(groups)},
        "outlier_score": model.outlier_scores(data.X),
    }


def with_input(results: dict[str, Any], data: Data, path: str | None) -> dict[str, Any]:
    """The input's columns, then the results under names that the input does not have."""
    typed = path is not None and path.lower().endswith((".xlsx", ".parquet"))
    table = dict(data.source.cells)
    for name, values in data.source.parsed.items():
        plain = None if typed or isinstance(table[name], np.ndarray) else parse_plain(table[name])
        if plain is None or not np.array_equal(plain, values, equal_nan=True):
            table[name] = values
    for name, column in results.items():
        while name in table:
            name += "_new"
        table[name] = column
    return table


def describe(model: Any, data: Data) -> dict[str, Any]:
    """The model for programs."""
    totals, k, options = fit_of(model).outcome.totals, model.n_parameters_, fit_of(model).options
    components = zip(
        group_names(model), model.weights_, model.components_, model.means_, strict=True
    )
    return {
        "family": options.family.name,
        "n_components": len(model.components_),
        "covariance_type": model.covariance_type,
        "n_rows": len(data.X),
        "columns": list(data.X.columns),
        "left_out": data.left_out,
        "log_likelihood": model.log_likelihood_,
        "n_parameters": k,
        "bic": totals.bic(k),
        "icl": totals.icl(k),
        "aic": totals.aic(k),
        "converged": model.converged_,
        "n_iter": model.n_iter_,
        "degeneracy": model.degeneracy_,
        "components": [
            {
                "name": name,
                "weight": weight,
                "mean": mean,
                "location": component.location,
                "skewness": component.skewness,
                "scale": component.scale,
                "mixing": component.mixing.parameters(),
            }
            for name, weight, component, mean in components
        ],
    }


def to_json(value: Any) -> str:
    """Strict JSON: a figure that is infinite or undefined becomes null."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=1, allow_nan=False)


def draw(path: str, model: Any, data: Data, comparison: Any = None) -> None:
    """The clusters; beside them the criteria of a comparison, or for one column a Q-Q plot."""
    from ghfamily import plot

    k = min(model.n_features_in_, plot.MOST_COLUMNS)
    side = max(5.0, 2.2 * k + 1)
    panels = [side + 1] + [5.0] * (k == 1) + [6.0] * (comparison is not None)
    figure = plot.plt.Figure(figsize=(sum(panels), side), layout="constrained")
    first, *others = figure.subfigures(1, len(panels), width_ratios=panels, squeeze=False)[0]
    plot.clusters(model, data.X, ax=first.subplots(k, k) if k > 2 else first.subplots())
    first.suptitle(
        plot.plain_text(
            f"{fit_of(model).options.family.name}, {len(model.components_)} component(s)"
        )
    )
    if k == 1:
        plot.qq(model, data.X, ax=others[0].subplots())
    if comparison is not None:
        plot.criteria(comparison, ax=others[-1].subplots()).set_box_aspect(0.9)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130, format=path.rpartition(".")[2].lower())
