"""The holdings' contributions to a risk, as an array that can also give a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ghfamily.common import Array, import_extra


class Contributions(np.ndarray):
    """An array of shape (*levels.shape, p). Arithmetic on it gives plain arrays."""

    _labels: tuple[Sequence[str], Array] | None = None

    @classmethod
    def of(cls, values: Array, columns: Sequence[str], levels: Array) -> "Contributions":
        """The values, with the names of their columns and their confidence levels."""
        result = values.view(cls)
        result._labels = columns, levels.ravel()
        return result

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns ``column``, ``level`` and ``contribution``."""
        if self._labels is None:
            raise ValueError("to_frame needs the contributions as they came, not a slice or a copy")
        columns, levels = self._labels
        table = {
            "column": list(columns) * levels.size,
            "level": levels.repeat(len(columns)),
            "contribution": np.asarray(self).ravel(),
        }
        return import_extra("pandas", "cli").DataFrame(table)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))
