"""Checked JSON files, and how laws and parameters are written in them."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ghfamily.common import PathLike, concrete_subclasses
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.covariance.scales import Scales
from ghfamily.data.columns import Names
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.mixture import MixtureDistribution, mixture_of
from ghfamily.exceptions import ModelFileError
from ghfamily.families import registered
from ghfamily.mixing import MixingDistribution
from ghfamily.mixing.scipy_law import ScipyLaw, scipy_law_type
from ghfamily.storage.atomic import atomic_path

_SCIPY = "scipy.stats."
DECODING_ERRORS = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    OverflowError,
    RecursionError,
)


def write_record(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Write atomically. Floats get their shortest form that reads back to the same bits."""
    body = json.loads(to_json(content))
    record = {"format": kind, "format_version": version, **body}
    text = json.dumps({**record, "sha256": _checksum(record)}, indent=1)
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="ascii")


@contextmanager
def read_record(path: PathLike, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Yield a verified record. Whatever goes wrong in decoding it becomes a `ModelFileError`."""
    try:
        record = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise ModelFileError(f"{path} is not valid JSON: truncated, or not a {kind} file") from None
    if not isinstance(record, dict) or record.get("format") != kind:
        raise ModelFileError(f"{path} is not a {kind} file")
    saved = record.get("format_version")
    if isinstance(saved, int) and saved > version:
        raise ModelFileError(
            f"{path} has format version {saved}, newer than the {version} that this release "
            "reads; upgrade ghfamily"
        )
    if record.pop("sha256", None) != _checksum(record):
        raise ModelFileError(f"{path} was edited or damaged: its checksum does not match")
    try:
        yield record
    except DECODING_ERRORS as error:
        reason = f"it lacks the field {error}" if isinstance(error, KeyError) else error
        raise ModelFileError(f"cannot read {path}: {reason}") from None


def to_json(content: object) -> str:
    """Strict JSON, with NumPy's arrays and numbers as plain ones."""
    return json.dumps(content, allow_nan=False, default=_plain)


def _checksum(record: dict[str, Any]) -> str:
    canonical = json.dumps(record, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be saved: only numbers, text and lists of them can")


def encode_parameters(model: Parameters) -> list[dict[str, Any]]:
    """One entry for each component."""
    return [
        {
            "weight": model.weights[g],
            "location": model.locations[g],
            **_encode_scale(model.scales, g),
            "skewness": model.skewness[g],
            "mixing": encode_law(law),
        }
        for g, law in enumerate(model.laws)
    ]


def _encode_scale(scales: Scales, g: int) -> dict[str, Any]:
    if isinstance(scales, LowRank):
        return {"factors": scales.loadings[g].T, "noise_variances": scales.noise_variances[g]}
    return {"scale": scales.matrices[g]}


def _decode_scales(entries: list[dict[str, Any]]) -> Scales:
    if "scale" in entries[0]:
        matrices = np.array([entry["scale"] for entry in entries], float)
        return Dense(matrices if matrices.size else matrices.reshape(len(entries), 0, 0))
    factors, noise = (
        np.array([e[k] for e in entries], float) for k in ("factors", "noise_variances")
    )
    G, p = noise.shape
    if factors.size > G * p * p:
        raise ValueError("it has more factors than columns")
    return LowRank(factors.reshape(G, factors.shape[1], p).mT, noise)


def decode_mixture(entries: list[dict[str, Any]], columns: Names = None) -> MixtureDistribution:
    """Invert `encode_parameters`, with every check of the public constructors."""
    keys = ("weight", "location", "skewness")
    weights, locations, skewness = (np.array([e[k] for e in entries], float) for k in keys)
    laws = tuple(decode_law(entry["mixing"]) for entry in entries)
    return mixture_of(
        Parameters(weights, locations, _decode_scales(entries), skewness, laws), columns
    )


def encode_law(law: MixingDistribution) -> dict[str, Any]:
    """The class's name and its constructor's arguments."""
    fields = {f.alias: getattr(law, f.name) for f in attrs.fields(type(law)) if f.init}
    return {"class": _class_name(type(law)), "fields": fields}


def decode_law(entry: dict[str, Any]) -> MixingDistribution:
    """Invert `encode_law`."""
    fields = {k: tuple(v) if isinstance(v, list) else v for k, v in entry["fields"].items()}
    return _find_class(entry["class"])(**fields)


def _find_class(name: str) -> type:
    """Look a name up among the laws that the program and SciPy have; nothing is imported."""
    if name.startswith(_SCIPY):
        return scipy_law_type(name.removeprefix(_SCIPY))
    installed = [type(family.start(1)) for family in registered().values()]
    classes = [cls for cls in installed if _class_name(cls) == name]
    classes = classes or [
        cls for cls in concrete_subclasses(MixingDistribution) if _class_name(cls) == name
    ]
    # A registered class may have moved since, say from a script into a package.
    plugins = (cls for cls in installed if "." in _class_name(cls))
    classes = classes or [cls for cls in plugins if cls.__name__ == name.rpartition(".")[2]]
    if not classes:
        raise ValueError(
            f"the mixing distribution {name!r} is not available; before loading, install its "
            "plugin, or pass its class to register_family"
        )
    return classes[-1]


def _class_name(cls: type) -> str:
    if issubclass(cls, ScipyLaw):
        return _SCIPY + cls.__name__
    # Built-in laws go by their bare names, so that their files may move.
    built_in = cls.__module__.startswith("ghfamily.mixing.")
    return cls.__name__ if built_in else f"{cls.__module__}.{cls.__name__}"
