"""From a file to the estimator that it names."""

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
    """
    return read_model(path, _restore)


def _restore(saved: SavedModel) -> Any:
    if saved.estimator not in _ESTIMATORS:
        raise ValueError(f"unknown estimator {saved.estimator!r}")
    return _ESTIMATORS[saved.estimator]._from_saved(saved)
