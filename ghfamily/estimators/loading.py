"""From a file to the estimator that it names."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias, get_args

from ghfamily.common import PathLike
from ghfamily.estimators.bayesian import BayesianGHMixture
from ghfamily.estimators.classifier import GHClassifier
from ghfamily.estimators.clustering import GHClustering
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor
from ghfamily.storage.models import SavedModel, read_model

Loaded: TypeAlias = GHMixture | GHClassifier | BayesianGHMixture | GHClustering | GHRegressor
_ESTIMATORS: dict[str, Any] = {cls.__name__: cls for cls in get_args(Loaded)}


def load(path: PathLike) -> Loaded:
    """Read a model that ``save`` wrote. No code is run, and nothing the file names is imported.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    GHMixture, GHClassifier, BayesianGHMixture, GHClustering or GHRegressor
        Fitted, and with the same predictions to the last bit.

    Raises
    ------
    ModelFileError
        If the file is truncated, edited or too new, or needs a plugin that is not there.

    Warns
    -----
    UserWarning
        If the model was fitted to values that the command or `ghfamily.workflow` had transformed.
        The estimator never transforms its input; `ghfamily.workflow.load` gives a model that does.
    """
    estimator = read_estimator(path)
    if steps := _steps_that_change_values(estimator.metadata_):
        warnings.warn(
            f"this model expects transformed values ({'; '.join(steps)}), and the estimator does "
            "not transform them. For files or frames in their own units, use "
            f"ghfamily.workflow.load({os.fspath(path)!r}).predict(data)",
            stacklevel=2,
        )
    return estimator


def read_estimator(path: PathLike) -> Loaded:
    """Read a model without a warning, for callers that repeat its preparation themselves."""
    return read_model(path, _restore)


def _steps_that_change_values(metadata: Mapping[str, Any]) -> list[str]:
    """Name the recorded steps that change values, and not those that only choose rows or columns.

    `ghfamily.workflow.preparation` writes these entries. Users may write any others, of any form.
    """
    preparation = metadata.get("preparation")
    if not isinstance(preparation, dict):
        preparation = {}
    steps = []
    if preparation.get("was_compensated"):
        steps.append("compensation")
    if isinstance(transforms := preparation.get("transform"), dict):
        steps += dict.fromkeys(map(str, transforms.values()))
    if cofactor := metadata.get("arcsinh"):
        steps.append(f"arcsinh(x / {cofactor})")
    if preparation.get("returns"):
        steps.append("log returns" + " over their volatility" * ("ewma" in preparation))
    return steps


def _restore(saved: SavedModel) -> Any:
    if saved.estimator not in _ESTIMATORS:
        raise ValueError(f"unknown estimator {saved.estimator!r}")
    return _ESTIMATORS[saved.estimator]._from_saved(saved)
