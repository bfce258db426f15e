"""Fitted models as files. docs/saved-models.md specifies the format."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

from ghfamily._version import __version__
from ghfamily.common import Array, PathLike
from ghfamily.data.arrays import is_null
from ghfamily.data.labels import to_labels
from ghfamily.em.outcome import Outcome
from ghfamily.em.scoring import Totals
from ghfamily.em.ties import Ties
from ghfamily.mixing import MixingDistribution
from ghfamily.storage.records import (
    DECODING_ERRORS,
    decode_law,
    decode_parameters,
    encode_law,
    encode_parameters,
    read_record,
    to_json,
    write_record,
)

FORMAT, FORMAT_VERSION = "ghfamily-model", 1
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
    outcome: Outcome
    classes: Classes | None = None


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
        return restore(_decode_model(record))


def _encode_model(model: SavedModel) -> dict[str, Any]:
    outcome = model.outcome
    content = {
        "written_by": f"ghfamily {__version__}",
        "estimator": model.estimator,
        "arguments": {name: _encode(value) for name, value in model.arguments.items()},
        "columns": outcome.distribution.columns,
        "metadata": model.metadata,
        "components": encode_parameters(outcome.parameters),
        "fit": {
            "totals": {name: _encode(value) for name, value in outcome.totals._asdict().items()},
            "converged": outcome.converged,
            "degeneracy": outcome.degeneracy,
            "tied_points": outcome.ties.points,
            "tied_shares": outcome.ties.shares,
            "rounding": outcome.ties.rounding,
            "stiffness": outcome.stiffness,
            "seen": outcome.seen,
            "history": outcome.history,
        },
    }
    if model.classes is not None:
        dtype = model.classes.labels.dtype
        name = dtype.kind if dtype.kind in "OU" else dtype.name
        content["classes"] = {"dtype": name, **model.classes._asdict()}
    return content


def _decode_model(record: dict[str, Any]) -> SavedModel:
    distribution = decode_parameters(record["components"], record["columns"])
    fit, p = record["fit"], distribution.dimension
    points = np.array(fit["tied_points"], float).reshape(-1, p)
    outcome = Outcome(
        distribution=distribution,
        totals=Totals(**{name: float(_decode(value)) for name, value in fit["totals"].items()}),
        history=[float(value) for value in fit["history"]],
        converged=bool(fit["converged"]),
        degeneracy=fit["degeneracy"],
        ties=Ties(
            points,
            np.array(fit["tied_shares"], float).reshape(len(points)),
            np.array(fit["rounding"], float).reshape(p),
        ),
        stiffness=float(fit["stiffness"]),
        seen=float(fit["seen"]),
    )
    arguments = {name: _decode(value) for name, value in record["arguments"].items()}
    classes = _decode_classes(record["classes"], outcome) if "classes" in record else None
    return SavedModel(record["estimator"], arguments, dict(record["metadata"]), outcome, classes)


def _decode_classes(entry: dict[str, Any], outcome: Outcome) -> Classes:
    if not re.fullmatch(r"O|U|bool|(u?int|float)\d{1,3}", entry["dtype"]):
        raise ValueError(f"its classes have the unknown dtype {entry['dtype']!r}")
    labels = _decode_array(entry["labels"], entry["dtype"])
    owners, rows = (np.array(entry[key], np.intp) for key in Classes._fields[1:])
    indices = set(range(len(labels)))
    fits = labels.ndim == 1 and owners.shape == outcome.parameters.weights.shape
    if not (fits and set(owners.tolist()) == indices >= set(rows.tolist())):
        raise ValueError("its classes and its components do not match")
    return Classes(labels, owners, rows)


def _decode_array(content: Any, dtype: str | None = None) -> Array:
    """NumPy pads all text to the longest; where that would take far more room, it stays objects."""
    cells = np.array(content, object)
    lengths = [len(str(cell)) for cell in cells.flat]
    padded = len(lengths) * max(lengths, default=0)
    return cells if padded > 1e6 + 30 * sum(lengths) else np.array(content, dtype)


def _encode(value: Any) -> Any:
    """Tag what JSON has no type for."""
    if isinstance(value, MixingDistribution):
        return {"law": encode_law(value)}
    if isinstance(value, _GENERATORS):
        return None  # its state has moved on, so it could not repeat the fit
    if isinstance(value, Mapping):
        return {"pairs": list(value.items())}
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        return {"float": str(value)}
    if np.ndim(value):
        return {"array": to_labels(value, "init")[0]}
    return None if is_null(value) else value


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    decoders: dict[str, Any] = {
        "law": decode_law,
        "pairs": dict,
        "float": float,
        "array": _decode_array,
    }
    return decoders[tag](content)
