"""Saving and loading fitted estimators. docs/saved-models.md specifies the format."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ghfamily._version import __version__
from ghfamily.common import PathLike
from ghfamily.em.scoring import Totals
from ghfamily.em.ties import Ties
from ghfamily.estimators.classification import GHClassifier
from ghfamily.estimators.clustering import GHMixture
from ghfamily.estimators.outcome import Outcome
from ghfamily.mixing import MixingDistribution
from ghfamily.storage.records import (
    decode_law,
    decode_parameters,
    encode_law,
    encode_parameters,
    read_record,
    write_record,
)

FORMAT, FORMAT_VERSION = "ghfamily-model", 1
_ESTIMATORS: dict[str, Any] = {"GHMixture": GHMixture, "GHClassifier": GHClassifier}


def save(model: Any, path: PathLike) -> None:
    """Write a fitted estimator."""
    outcome: Outcome = model._fitted
    content = {
        "written_by": f"ghfamily {__version__}",
        "estimator": next(name for name, cls in _ESTIMATORS.items() if isinstance(model, cls)),
        "arguments": {name: _encode(value) for name, value in model._fitted_with.items()},
        "columns": getattr(model, "feature_names_in_", None),
        "metadata": getattr(model, "metadata_", {}),
        "components": encode_parameters(outcome.distribution._parameters),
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
    if isinstance(model, GHClassifier):
        kind = model.classes_.dtype.kind
        content["classes"] = {
            "dtype": kind if kind in "OU" else model.classes_.dtype.name,
            "labels": model.classes_,
            "of_components": model._owners,
            "of_training_rows": model._transduction,
        }
    write_record(path, FORMAT, FORMAT_VERSION, content)


def load(path: PathLike) -> GHMixture | GHClassifier:
    """Read a model that ``save`` wrote. No code is run, and nothing the file names is imported.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    GHMixture or GHClassifier
        Fitted, and with the same predictions to the last bit.

    Raises
    ------
    ModelFileError
        If the file is truncated, edited or too new, or needs a plugin that is not there.
    """
    with read_record(path, FORMAT, FORMAT_VERSION) as record:
        if record["estimator"] not in _ESTIMATORS:
            raise ValueError(f"unknown estimator {record['estimator']!r}")
        distribution, fit = decode_parameters(record["components"]), record["fit"]
        arguments = {name: _decode(value) for name, value in record["arguments"].items()}
        model = _ESTIMATORS[record["estimator"]](**arguments)
        p, G = distribution.dimension, len(distribution.components)
        points = np.array(fit["tied_points"], float).reshape(-1, p)
        outcome = Outcome(
            distribution=distribution,
            totals=Totals(**{name: _decode(value) for name, value in fit["totals"].items()}),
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
        model._adopt(outcome, np.empty((0, p)))
        model.metadata_ = dict(record["metadata"])
        if record["columns"] is not None:
            model.feature_names_in_ = np.array(record["columns"], object).reshape(p)
        if isinstance(model, GHClassifier):
            classes = record["classes"]
            model.classes_ = np.array(classes["labels"], classes["dtype"])
            model._owners = np.array(classes["of_components"], np.intp).reshape(G)
            model._transduction = np.array(classes["of_training_rows"], np.intp)
            if set(model._owners.tolist()) != set(range(model.classes_.size)):
                raise ValueError("its classes and its components do not match")
        _ = model.n_parameters_  # checks the arguments, and that the family is there
    return model


def _encode(value: Any) -> Any:
    """Tag what JSON has no type for."""
    if isinstance(value, MixingDistribution):
        return {"law": encode_law(value)}
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None  # its state has moved on, so it could not repeat the fit
    if isinstance(value, Mapping):
        return {"pairs": list(value.items())}
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    return {"array": np.asarray(value)} if np.ndim(value) else value


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    decoders: dict[str, Any] = {"law": decode_law, "pairs": dict, "float": float, "array": np.array}
    return decoders[tag](content)
