"""Saving a long run as it goes, and resuming it."""

import hashlib
import os
import time

import numpy as np

from ghfamily.common import PathLike
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
from ghfamily.storage.atomic import check_writable
from ghfamily.storage.records import decode_parameters, encode_parameters, read_record, write_record

_KIND, _VERSION = "ghfamily-checkpoint", 1


class Checkpoint:
    """An observer of runs that writes them to `path`, in at most a twentieth of the time."""

    def __init__(self, path: PathLike, problem: Problem) -> None:
        self.path, self.problem, self._due = path, problem, 0.0
        survey, digest = problem.survey, hashlib.sha256()
        for array in (survey.extent, survey.sample.values, survey.sample.weights):
            digest.update(np.ascontiguousarray(array).tobytes())
        if survey.sample.labels is not None:
            digest.update(survey.sample.labels.tobytes())
        self.identity = {
            "data": f"{survey.n_usable} rows, {digest.hexdigest()[:16]}",
            "n_components": problem.n_components,
            "family": f"{problem.law!r}, fixed={problem.law.fixed}",
            "covariance_type": problem.structure.name,
            "symmetric": problem.symmetric,
            "regularization": problem.safeguards.are_on,
        }
        check_writable(path)

    def resume(self) -> Run | None:
        """The run that the file holds, if there is a file."""
        if not os.path.exists(self.path):
            return None
        with read_record(self.path, _KIND, _VERSION) as record:
            if other := [k for k, value in self.identity.items() if record["fit"][k] != value]:
                raise ValueError(
                    f"it is the checkpoint of a fit with different {' and '.join(other)}; "
                    "delete it or choose another path"
                )
            problem = self.problem.guarded(stiffness=record["stiffness"])
            start = decode_parameters(record["components"])._parameters
            history, converged = record["history"], record["converged_at"]
        run = Run(problem, start)
        run.history = history
        run.converged = converged is not None and converged <= self.problem.tol
        return run

    def __call__(self, run: Run) -> None:
        if time.monotonic() >= self._due:
            self.write(run)

    def write(self, run: Run) -> None:
        """Replace the file, atomically."""
        began = time.monotonic()
        content = {
            "fit": self.identity,
            "stiffness": run.problem.safeguards.stiffness,
            "converged_at": run.problem.tol if run.converged else None,
            "history": run.history,
            "components": encode_parameters(run.point.parameters),
        }
        write_record(self.path, _KIND, _VERSION, content)
        self._due = began + 20 * (time.monotonic() - began)
