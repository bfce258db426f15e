"""scikit-learn's scorers for data with unlabelled rows, and models with extra groups."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import get_scorer

from ghfamily.common import Array
from ghfamily.data.arrays import to_floats
from ghfamily.data.labels import labelled_rows
from ghfamily.estimators.classifier import GHClassifier, own_classes


def labelled_scorer(scoring: str | Callable[..., float]) -> Callable[..., float]:
    """Make a scorer skip the unlabelled rows, and read a classifier's columns rightly.

    The scorer sees the classes in sorted order. Extra groups and noise that `y` does not name are
    left out, and the probabilities of the rest are scaled to sum to 1.

    Parameters
    ----------
    scoring : str or scorer
        Such as "neg_log_loss", "roc_auc_ovr" or "f1_macro".

    Returns
    -------
    callable
        For ``scoring=``, with a `GHClassifier` or a pipeline that ends in one.
    """
    return _LabelledScorer(get_scorer(scoring))


@attrs.frozen
class _LabelledScorer:
    scorer: Callable[..., float]

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        model = estimator
        while hasattr(model, "steps") or hasattr(model, "best_estimator_"):
            model = model[-1] if hasattr(model, "steps") else model.best_estimator_
        if not isinstance(model, GHClassifier):
            raise TypeError(f"labelled_scorer needs a GHClassifier, got {type(model).__name__}")
        shares, classes = np.asarray(estimator.predict_proba(X)), model.classes_
        labels, known = labelled_rows(y, len(shares), model.unlabelled, own_classes(model))
        n_known = own_classes(model).size - model.extra_components
        is_extra = np.arange(classes.size) >= n_known
        order = np.argsort(classes)
        shown = order[(~is_extra | np.isin(classes, labels))[order]]
        view = _View(classes, shown)
        if sample_weight is None:
            return self.scorer(view, shares[known], labels)
        weights = to_floats(sample_weight, "sample_weight")[known]
        return self.scorer(view, shares[known], labels, sample_weight=weights)


class _View(ClassifierMixin, BaseEstimator):
    """A classifier whose input is another's probabilities, of which it shows some columns."""

    def __init__(self, classes: Array, shown: Array) -> None:
        self.classes, self.shown, self.classes_ = classes, shown, classes[shown]

    def predict(self, shares: Array) -> Array:
        return self.classes[shares.argmax(axis=1)]

    def predict_proba(self, shares: Array) -> Array:
        kept = shares[:, self.shown] + 1e-300
        return kept / kept.sum(axis=1, keepdims=True)
