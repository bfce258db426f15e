"""What scikit-learn needs to know of all our estimators."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

from sklearn.base import BaseEstimator

from ghfamily.families import pack_own_families


class Estimator(BaseEstimator):
    """It takes missing cells, and carries the registered families to other processes."""

    _carried: Mapping[str, bytes] = MappingProxyType({})  # families of the process it came from

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # A grid search names the family only in the worker, so every registered one goes along.
        carried = {**self._carried, **pack_own_families()}
        return super().__getstate__() | ({"_carried": carried} if carried else {})

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        if isinstance(init := getattr(self, "init", None), BaseEstimator):
            clone.init = init  # it is a start, and its clone would not be fitted
        if self._carried:
            clone._carried = self._carried
        return clone
