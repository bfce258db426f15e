"""Saving a long run as it goes, and resuming it."""

import json
import os
import time
from typing import Any

import attrs
import numpy as np

from ghfamily.columns.schema import Schema
from ghfamily.common import PathLike
from ghfamily.data.dataset import Dataset
from ghfamily.data.fingerprint import fingerprint
from ghfamily.distributions.base import parameters_of
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
from ghfamily.em.smoothing import Smoothing
from ghfamily.parts.composition import Parts
from ghfamily.storage.atomic import check_writable
from ghfamily.storage.records import (
    decode_mixture,
    encode_law,
    encode_parameters,
    read_record,
    to_json,
    write_record,
)

_KIND, _VERSION = "ghfamily-checkpoint", 3


def _differing(saved: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """The keys whose values differ. A key that is absent counts as false."""
    return [key for key in saved | current if (saved.get(key) or 0) != (current.get(key) or 0)]


class Checkpoint:
    """An observer of runs that writes them to `path`, in at most a twentieth of the time."""

    def __init__(
        self,
        path: PathLike,
        problem: Problem,
        data: Dataset,
        n_factors: int | None,
        screened: int,
        schema: Schema,
    ) -> None:
        self.path, self.problem, self._due = path, problem, 0.0
        identity = {
            "data, weights or labels": fingerprint(data),
            "column_types": None if schema.is_plain else schema.words,
            "n_components": problem.n_components,
            "components_per_class": problem.allowed,
            "family": encode_law(problem.law),
            "covariance_type": problem.structure.name,
            "n_factors": n_factors,
            "symmetric": problem.symmetric,
            "regularization": problem.priors is not None,
            "screen": screened,
            "reg_covar": problem.reg_covar,
            "fixed": problem.fixed.to_argument(),
            **dict.fromkeys(problem.parts.by_name, True),
        }
        self.identity = json.loads(to_json(identity))
        check_writable(path)

    def resume(self) -> Run | None:
        """The run that the file holds, if there is a file."""
        if not os.path.exists(self.path):
            return None
        with read_record(self.path, _KIND, _VERSION) as record:
            if record["format_version"] == 2:  # its only part could be the noise
                record["parts"] = {"noise": record["noise"]} if record["noise"] else {}
            elif record["format_version"] != _VERSION:
                raise ValueError("it is the checkpoint of an earlier release; delete it")
            saved = {"screen": self.identity["screen"]} | record["fit"]  # older files lack it
            if other := _differing(saved, self.identity):
                raise ValueError(
                    f"it is the checkpoint of a fit with different {' and '.join(other)}; "
                    "delete it or choose another path"
                )
            start = parameters_of(decode_mixture(record["components"]))
            start = attrs.evolve(start, parts=Parts.decode(record["parts"], *start.locations.shape))
            smoothing = record["smoothing"] and Smoothing(*map(np.array, record["smoothing"]))
            if smoothing and not start.locations.size:  # JSON has lost the shape of empty matrices
                smoothing = attrs.evolve(smoothing, covariances=start.scales.matrices)
            history, converged = record["history"], record["converged_at"]
        problem = self.problem.resized(len(start.laws), start.scales.n_factors)
        is_done = converged is not None and converged <= problem.tol
        return Run(problem, problem.evaluate(start, smoothing), history, is_done)

    def __call__(self, run: Run) -> None:
        if time.monotonic() >= self._due:
            self.write(run)

    def write(self, run: Run) -> None:
        """Replace the file, atomically."""
        began = time.monotonic()
        content = {
            "fit": self.identity,
            "converged_at": run.problem.tol if run.converged else None,
            "history": run.history,
            "smoothing": run.state.smoothing and attrs.astuple(run.state.smoothing),
            "parts": run.state.parameters.parts.encode(),
            "components": encode_parameters(run.state.parameters),
        }
        write_record(self.path, _KIND, _VERSION, content)
        self._due = began + 20 * (time.monotonic() - began)
