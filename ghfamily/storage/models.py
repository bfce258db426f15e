"""Fitted models as files. docs/saved-models.md specifies the format."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from ghfamily._version import __version__
from ghfamily.columns.base import ColumnModel
from ghfamily.columns.limits import with_limits
from ghfamily.columns.records import decode_column_model, encode_column_model
from ghfamily.columns.schema import Schema
from ghfamily.common import Array, PathLike
from ghfamily.data.arrays import is_null
from ghfamily.data.labels import to_labels
from ghfamily.data.screening import Screen
from ghfamily.distributions.base import parameters_of
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.em.censoring import CensoredCounts
from ghfamily.em.result import FitResult
from ghfamily.em.scoring import TieAllowance, Totals
from ghfamily.mixing import MixingDistribution
from ghfamily.parts.composition import Parts
from ghfamily.storage.records import (
    DECODING_ERRORS,
    decode_law,
    decode_mixture,
    encode_law,
    encode_parameters,
    read_record,
    to_json,
    write_record,
)

FORMAT, FORMAT_VERSION = "ghfamily-model", 6
T = TypeVar("T")
_GENERATORS = (
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
)


class Classes(NamedTuple):
    """A classifier's labels, and the index among them of each component and training row."""

    labels: Array
    of_components: Array
    of_training_rows: Array


@attrs.frozen(eq=False)
class SavedModel:
    """What a file holds."""

    estimator: str
    arguments: dict[str, Any]
    metadata: dict[str, Any]
    result: FitResult
    classes: Classes | None = None
    details: dict[str, Any] | None = None  # JSON data that only its estimator reads


def write_model(path: PathLike, model: SavedModel, restore: Callable[[SavedModel], Any]) -> None:
    """Write a model, unless what would be read back fails in `restore`."""
    content = _encode_model(model)
    try:
        restore(_decode_model(json.loads(to_json(content))))
    except DECODING_ERRORS as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"the model was not saved, because it could not be loaded: {error}") from None
    write_record(path, FORMAT, FORMAT_VERSION, content)


def read_model(path: PathLike, restore: Callable[[SavedModel], T]) -> T:
    """Read a file, and make an estimator of it by `restore`."""
    with read_record(path, FORMAT, FORMAT_VERSION) as record:
        migrations = (
            _from_version_1,
            _from_version_2,
            _from_version_3,
            _from_version_4,
            _from_version_5,
        )
        for migrate in migrations[record["format_version"] - 1 :]:
            record = migrate(record)
        return restore(_decode_model(record))


def _encode_model(model: SavedModel) -> dict[str, Any]:
    result, limits = model.result, model.result.screen.limits
    content = {
        "written_by": f"ghfamily {__version__}",
        "estimator": model.estimator,
        "arguments": {name: _encode(value, name) for name, value in model.arguments.items()},
        "columns": result.columns,
        "column_types": result.schema.encode(),
        "limits": _encode_limits(result.schema.limits),
        "metadata": model.metadata,
        "components": encode_parameters(result.all_parameters),
        "parts": result.parts.encode(),
        "fit": {
            "totals": {name: _encode(value) for name, value in result.totals._asdict().items()},
            "converged": result.converged,
            "degeneracy": result.degeneracy,
            "tie_allowance": result.allowance and result.allowance._asdict(),
            "peak": result.peak,
            "tied_columns": [np.flatnonzero(mask) for mask in result.tied],
            "limits": None
            if limits is None
            else np.where(np.isinf(limits), np.array(None), limits),
            "screened": result.screened,
            "prior_strengths": result.prior_strengths,
            "evidence": _encode(result.evidence),
            "effective_parameters": _encode(result.effective_parameters),
            "unit": result.unit,
            "censored_counts": result.censoring.encode(),
            "kept_columns": result.screen.kept,
            "relation": result.screen.relation,
            "seen": result.seen,
            "history": result.history,
        },
    }
    if model.classes is not None:
        dtype = model.classes.labels.dtype
        name = dtype.kind if dtype.kind in "OU" else dtype.name
        content["classes"] = {"dtype": name, **model.classes._asdict()}
    if model.details is not None:
        content["details"] = model.details
    return content


def _encode_limits(limits: Mapping[Any, Any]) -> list[list[Any]]:
    """Each column with its low and its high limit, which are null at an open end."""
    return [
        [key, *(None if end is None or np.isinf(end) else float(end) for end in pair)]
        for key, pair in limits.items()
    ]


def _decode_model(record: dict[str, Any]) -> SavedModel:
    distribution = decode_mixture(record["components"], record["columns"])
    fit, p = record["fit"], distribution.dimension
    G, screen, allowance = len(distribution.components), _decode_screen(fit, p), None
    if (entry := fit["tie_allowance"]) is not None:
        radii, points, shares = (np.array(entry[key], float) for key in TieAllowance._fields)
        allowance = TieAllowance(radii.reshape(G), points.reshape(shares.size, p), shares)
    tied = np.zeros((G, p), bool)
    for mask, columns in zip(tied, fit["tied_columns"], strict=True):
        mask[columns] = True
    if not 0 < (unit := float(fit.get("unit", 1.0))) <= 1:
        raise ValueError("its weight of one observation is not between 0 and 1")
    cells, strengths = fit["screened"], fit["prior_strengths"]
    parts = Parts.decode(record["parts"], G, p if screen.kept is None else screen.kept.size)
    schema = Schema.decode(record["column_types"], parts, distribution.columns, p)
    result = FitResult(
        all_parameters=parameters_of(distribution),
        schema=with_limits(schema, {j: (low, high) for j, low, high in record["limits"]}),
        totals=Totals(**{name: float(_decode(value)) for name, value in fit["totals"].items()}),
        history=[float(value) for value in fit["history"]],
        converged=bool(fit["converged"]),
        degeneracy=fit["degeneracy"],
        screen=screen,
        allowance=allowance,
        tied=tied,
        peak=None if fit["peak"] is None else np.array(fit["peak"], float).reshape(G),
        seen=float(fit["seen"]),
        parts=parts,
        screened=None if cells is None else np.array(cells, int).reshape(-1, 2),
        prior_strengths=strengths
        and {name: np.array(rows, float).reshape(G) for name, rows in dict(strengths).items()},
        evidence=_decode_number(fit["evidence"]),
        effective_parameters=_decode_number(fit["effective_parameters"]),
        unit=unit,
        censoring=CensoredCounts.decode(fit["censored_counts"], G, p),
    )
    arguments = {name: _decode(value) for name, value in record["arguments"].items()}
    classes = _decode_classes(record["classes"], result) if "classes" in record else None
    metadata, details = dict(record["metadata"]), record.get("details")
    return SavedModel(record["estimator"], arguments, metadata, result, classes, details)


def _decode_screen(fit: dict[str, Any], p: int) -> Screen:
    limits = kept = relation = None
    if fit["limits"] is not None:
        limits = np.array(fit["limits"], float).reshape(2, p)
        limits = np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits)
    if fit["kept_columns"] is not None:
        kept = np.unique(np.arange(p)[fit["kept_columns"]])
        relation = np.array(fit["relation"], float).reshape(p, -1)
        if relation.shape[1] not in (1, 1 + kept.size):
            raise ValueError("its relation does not match its kept columns")
    return Screen(limits, kept, relation)


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Version 1 read every cell, and kept the variances of the rounding in place of radii."""
    fit, allowance = record["fit"], None
    if fit["tied_shares"] or any(fit["rounding"]):
        scales = parameters_of(decode_mixture(record["components"])).fitting_form().scales
        radii = scales.precision_diagonals @ np.array(fit["rounding"], float)
        allowance = {"radii": radii, "points": fit["tied_points"], "shares": fit["tied_shares"]}
    added: dict[str, Any] = {
        "tie_allowance": allowance,
        "tied_columns": [[] for _ in record["components"]],
    }
    return record | {
        "fit": fit | added | dict.fromkeys(["peak", "limits", "kept_columns", "relation"])
    }


def _from_version_2(record: dict[str, Any]) -> dict[str, Any]:
    """Version 2 did not record which cells were set aside, or the priors' strengths."""
    cells: Any = [] if record["fit"]["limits"] is None else None
    return record | {"fit": record["fit"] | {"screened": cells, "prior_strengths": None}}


def _from_version_3(record: dict[str, Any]) -> dict[str, Any]:
    """Version 3 had no evidence."""
    return record | {"fit": record["fit"] | dict.fromkeys(["evidence", "effective_parameters"])}


def _from_version_4(record: dict[str, Any]) -> dict[str, Any]:
    """Version 4 had the noise under a key of its own, and slopes and gates among the details."""
    parts = {"noise": record["noise"]} if record.get("noise") else {}
    for name, values in ((record.get("details") or {}).get("effects") or {}).items():
        if np.size(values):
            parts[name] = {"coefficients": values}
    return record | {"parts": parts}


def _from_version_5(record: dict[str, Any]) -> dict[str, Any]:
    """Version 5 had only continuous columns, and no censored cells."""
    fit = record["fit"] | {"censored_counts": None}
    return record | {"column_types": None, "limits": [], "fit": fit}


def _decode_limits(entries: list[list[Any]]) -> Any:
    limits = {key: (low, high) for key, low, high in entries}
    return limits.get(None, limits)


def _decode_number(value: Any) -> float | None:
    return None if value is None else float(_decode(value))


def _decode_classes(entry: dict[str, Any], result: FitResult) -> Classes:
    if not re.fullmatch(r"O|U|bool|(u?int|float)\d{1,3}", entry["dtype"]):
        raise ValueError(f"its classes have the unknown dtype {entry['dtype']!r}")
    labels = _decode_array(entry["labels"], entry["dtype"])
    owners, rows = (np.array(entry[key], np.intp) for key in Classes._fields[1:])
    indices = set(range(len(labels)))
    owned = set(range(len(labels) - result.parts.noise.n_groups))
    fits = labels.ndim == 1 and owners.shape == result.parameters.weights.shape
    if not (fits and set(owners.tolist()) == owned and indices >= set(rows.tolist())):
        raise ValueError("its classes and its components do not match")
    return Classes(labels, owners, rows)


def _decode_array(content: Any, dtype: str | None = None) -> Array:
    """NumPy pads all text to the longest; where that would take far more room, it stays objects."""
    cells = np.array(content, object)
    lengths = [len(str(cell)) for cell in cells.flat]
    padded = len(lengths) * max(lengths, default=0)
    return cells if padded > 1e6 + 30 * sum(lengths) else np.array(content, dtype)


def _encode(value: Any, name: str = "") -> Any:
    """Tag what JSON has no type for."""
    if isinstance(value, MixingDistribution):
        return {"law": encode_law(value)}
    if isinstance(value, MixtureDistribution):
        return {"mixture": [encode_parameters(parameters_of(value)), value.columns]}
    if isinstance(value, ColumnModel):
        return {"column_model": encode_column_model(value)}
    if isinstance(value, _GENERATORS):
        return None  # its state has moved on, so it could not repeat the fit
    if name == "limits" and value is not None:  # one pair has no column
        return {"limits": _encode_limits(value if isinstance(value, Mapping) else {None: value})}
    if isinstance(value, Mapping) or (name == "reg_covar" and hasattr(value, "keys")):
        return {"pairs": [(key, _encode_entry(entry)) for key, entry in value.items()]}
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        return {"float": str(value)}
    if np.ndim(value):
        return {"array": to_labels(value, "init")[0]}
    return None if is_null(value) else value


def _encode_entry(value: Any) -> Any:
    """The values of a dictionary are plain, but for the models of columns."""
    return _encode(value) if isinstance(value, ColumnModel) else value


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    decoders: dict[str, Any] = {
        "law": decode_law,
        "mixture": lambda both: decode_mixture(*both),
        "column_model": decode_column_model,
        "pairs": lambda pairs: {key: _decode(entry) for key, entry in pairs},
        "limits": _decode_limits,
        "float": float,
        "array": _decode_array,
    }
    return decoders[tag](content)
