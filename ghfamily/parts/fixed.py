"""Which parameters of which components keep the values of the start."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array

COMPONENTS = ("locations", "scales", "skewness", "mixing")  # what fixed="components" holds
_NONE = np.zeros(1, bool)


@attrs.frozen(eq=False)
class Fixed:
    """The held parameters: for "weights" and each of `COMPONENTS`, a mask (G,) of components.

    A name that is held in no component is left out.
    """

    masks: Mapping[str, Array] = attrs.field(factory=dict)

    @classmethod
    def components(cls, n_components: int) -> "Fixed":
        """Everything but the weights."""
        return cls(dict.fromkeys(COMPONENTS, np.ones(n_components, bool)))

    def __bool__(self) -> bool:
        return bool(self.masks)

    def mask(self, name: str) -> Array:
        """The components in which a name is held, as a mask (G,), or (1,) if there are none."""
        return self.masks.get(name, _NONE)

    def holds_any(self, *names: str) -> bool:
        """Whether one of these is held in some component."""
        return not self.masks.keys().isdisjoint(names)

    def holds_all(self, *names: str) -> bool:
        """Whether each of these is held in every component."""
        return all(name in self.masks and self.masks[name].all() for name in names)

    def n_free(self, name: str, n_components: int) -> int:
        """The number of components in which a name is estimated."""
        return n_components - int(self.mask(name).sum())

    def to_argument(self) -> Any:
        """The argument ``fixed``: a list of names, or if need be a dictionary of components."""
        if self.holds_all(*self.masks):
            return sorted(self.masks)
        return {name: np.flatnonzero(self.masks[name]).tolist() for name in sorted(self.masks)}

    def describe(self) -> str:
        """The names, each with its components unless it is held in all."""
        return ", ".join(
            name if mask.all() else f"{name} of {np.flatnonzero(mask).tolist()}"
            for name, mask in sorted(self.masks.items())
        )


NOTHING_FIXED = Fixed()


def with_held(free: Any, held: Any, mask: Array) -> Any:
    """The components of `held` where the mask is true, and elsewhere those of `free`.

    Both have the methods `joined` and `take`, as scale matrices and parts do.
    """
    if not mask.any():
        return free
    if mask.all():
        return held
    return free.joined([held]).take(np.arange(mask.size) + mask.size * mask)
