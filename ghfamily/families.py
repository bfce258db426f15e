"""The registry of families: a name, a mixing law to start from, and whether it may be skewed."""

import difflib
import math
import pickle
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import entry_points
from typing import Any, TypeAlias

import attrs
import cloudpickle

from ghfamily.mixing import (
    GIG,
    Contaminated,
    Exponential,
    Gamma,
    InverseGamma,
    MixingDistribution,
    Pareto,
    PointMass,
)

ENTRY_POINT_GROUP = "ghfamily.families"

Embedding: TypeAlias = Callable[[Any], MixingDistribution]


@attrs.frozen
class Family:
    """A family of components.

    `start` maps the number of columns to the law that a fit starts from. `special_cases` maps the
    name of each family nested in this one to a function from its laws to equivalent ones here.
    """

    name: str
    start: Callable[[int], MixingDistribution]
    symmetric: bool = False
    special_cases: Mapping[str, Embedding] = attrs.field(factory=dict)
    description: str = ""
    nested: tuple["Family", ...] = ()  # the special cases, so that a worker needs no registry

    @property
    def title(self) -> str:
        """For a heading over fitted values: the name, without a given law's starting values."""
        return self.name.partition("(")[0] if self.name == repr(self.start(1)) else self.name

    def __reduce__(self) -> tuple[Any, ...]:
        # Its functions may be lambdas, which plain pickle refuses.
        return _restore_family, (cloudpickle.dumps(attrs.astuple(self, recurse=False)),)


def _restore_family(fields: bytes) -> Family:
    return Family(*pickle.loads(fields))


@attrs.frozen
class Always:
    """A function that returns one law."""

    law: MixingDistribution

    def __call__(self, _: object) -> MixingDistribution:
        return self.law


_registry: dict[str, Family] = {}
_built_in: set[str] = set()


def register_family(
    name: str,
    mixing: MixingDistribution | type[MixingDistribution] | Callable[[int], MixingDistribution],
    *,
    symmetric: bool = False,
    special_cases: Mapping[str, Embedding] | None = None,
    description: str = "",
    overwrite: bool = False,
) -> None:
    """Give a mixing distribution a name that every ``family=`` accepts.

    Parameters
    ----------
    name : str
    mixing : MixingDistribution, its class, or a function of the number of columns
        The law that a fit starts from.
    symmetric : bool
        Hold the skewness at 0.
    special_cases : dict, optional
        For each family nested in this one, a function from a fitted law of that family to the
        equivalent law of this one. `compare` starts from those fits.
    description : str
        One line for listings. The default is the first line of the class's docstring.
    overwrite : bool
        Replace an earlier registration of the name. Built-in families cannot be replaced.
    """
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"name must be a non-empty string, got {name!r}")
    if name in _built_in:
        raise ValueError(f"{name!r} is a built-in family; choose another name")
    if name in _registry and not overwrite:
        raise ValueError(f"the family {name!r} is already registered; pass overwrite=True")
    for case in special_cases or {}:
        if case == name or case not in _registry:
            raise ValueError(f"special_cases names {case!r}, which is not another known family")
    source = mixing() if isinstance(mixing, type) else mixing
    start = Always(source) if isinstance(source, MixingDistribution) else source
    if not callable(start) or not isinstance(example := start(1), MixingDistribution):
        raise TypeError(f"mixing must be a MixingDistribution, got {mixing!r}")
    description = description or (type(example).__doc__ or "").strip().partition("\n")[0]
    cases = dict(special_cases or {})
    nested = tuple(_registry[case] for case in cases)
    _registry[name] = Family(name, start, symmetric, cases, description, nested)


def available_families() -> dict[str, str]:
    """The name and the description of every family, installed plugins included."""
    return {name: family.description for name, family in registered().items()}


def registered() -> dict[str, Family]:
    """Every family by name."""
    _load_plugins()
    return _registry


def pack_own_families() -> dict[str, bytes]:
    """The families that this process has added, pickled, for an estimator to carry to a worker."""
    packed = {}
    for name in sorted(_registry.keys() - _built_in):
        with suppress(Exception):  # one that cannot travel must not hold back estimators of others
            packed[name] = pickle.dumps(_registry[name])
    return packed


def get_family(family: object, carried: Mapping[str, bytes] | None = None) -> Family:
    """Resolve a ``family=`` argument: a law to start from, or a name known here or in `carried`."""
    if isinstance(family, MixingDistribution):
        lower, upper = family.support()
        return Family(repr(family), Always(family), symmetric=lower == upper)
    if isinstance(family, str) and (family in _registry or family in registered()):
        return _registry[family]
    if isinstance(family, str) and carried and family in carried:
        return pickle.loads(carried[family])
    raise ValueError(f"unknown family {family!r}; {_advice(family)}")


def _advice(family: object) -> str:
    known = f"the known ones are {', '.join(registered())}"
    if isinstance(family, type) and issubclass(family, MixingDistribution):
        return f"pass an instance, such as {family.__name__}(), and not the class"
    if not isinstance(family, str):
        return f"{known}; or pass an instance of MixingDistribution, such as mixing.from_scipy(...)"
    by_description = [k for k, f in _registry.items() if family.lower() in f.description.lower()]
    close = difflib.get_close_matches(family.lower(), _registry, 1) or by_description
    if 0 < len(close) <= 3:
        return f"{known}. Did you mean {' or '.join(map(repr, close))}?"
    return f"{known}. A family of your own must be registered first, by register_family"


def embedding(small: Family, large: Family) -> Embedding | None:
    """The map from laws of `small` to equivalent laws of `large`, if the one is nested."""
    if small.name in large.special_cases:
        return large.special_cases[small.name]
    for middle, outer in zip(large.nested, large.special_cases.values(), strict=True):
        if (inner := embedding(small, middle)) is not None:
            return partial(_compose, outer, inner)
    return None


def _compose(outer: Embedding, inner: Embedding, law: Any) -> MixingDistribution:
    return outer(inner(law))


@cache
def _load_plugins() -> None:
    # Not at import, since a plugin's module imports ghfamily itself.
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            target = point.load()
            if point.name in _built_in or point.name not in _registry:
                register_family(point.name, target)
        except Exception as error:
            warnings.warn(
                f"the family plugin {point.name!r} ({point.value}) was skipped: "
                f"{type(error).__name__}: {error}",
                stacklevel=2,
            )


def _as_gig(law: Any) -> MixingDistribution:
    return GIG(*law.gig_parameters())


def _unchanged(law: MixingDistribution) -> MixingDistribution:
    return law


def _register_built_in() -> None:
    """Figure 1 of the paper from the bottom up, and two laws that use only the plugin API."""

    def add(name: str, law: Any, text: str, cases: Any = None, symmetric: bool = False) -> None:
        register_family(name, law, symmetric=symmetric, special_cases=cases, description=text)
        _built_in.add(name)

    def gaussian_limit(law: MixingDistribution, **values: float) -> dict[str, Embedding]:
        limited = {name: law.domains()[name].clip(value) for name, value in values.items()}
        return {"gaussian": Always(law.with_parameters(**limited))}

    add("gaussian", PointMass(), "Gaussian (normal)", symmetric=True)
    add("laplace", Exponential(), "symmetric Laplace", symmetric=True)
    add("sal", Exponential(), "shifted asymmetric Laplace", {"laplace": _unchanged})
    add(
        "vg",
        Gamma(),
        "variance-gamma* (gamma mixing with mean 1)",
        {"sal": Always(Gamma(1.0)), **gaussian_limit(Gamma(), shape=math.inf)},
    )
    add("t", InverseGamma(), "Student's t", gaussian_limit(InverseGamma(), df=math.inf), True)
    add("skew-t", InverseGamma(), "skew-t (inverse gamma mixing)", {"t": _unchanged})
    add("nig", GIG.nig(), "normal inverse Gaussian", gaussian_limit(GIG.nig(), omega=math.inf))
    add("hyperbolic", GIG.hyperbolic, "hyperbolic (GIG mixing with index (p + 1)/2)")
    add(
        "gh",
        GIG(),
        "generalized hyperbolic (GIG mixing)",
        dict.fromkeys(["vg", "skew-t", "nig", "hyperbolic"], _as_gig),
    )
    add("slash", Pareto(), "skewed slash (Pareto mixing)")
    add(
        "contaminated",
        Contaminated(),
        "contaminated normal (two-point mixing), which flags outliers",
        gaussian_limit(Contaminated(), fraction=0, inflation=1),
    )


_register_built_in()
