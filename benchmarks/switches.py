"""A switch for each mechanism of the default fit, which turns it off from outside the library.

Every patch fails if its target is gone, so that a switch cannot silently do nothing.
"""

import inspect
import pkgutil
import textwrap
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

Patch = Callable[[], AbstractContextManager]


class Switch(NamedTuple):
    """The suites on which a mechanism can act, and the patches that turn it off."""

    suites: tuple[str, ...]
    patches: tuple[Patch, ...]


def replaced(target: str, new: Any) -> Patch:
    """A patch that gives a name in the library another value."""
    return partial(mock.patch, f"ghfamily.{target}", new)


def derived(target: str, change: Callable[[Any], Any]) -> Patch:
    """A patch that gives a name in the library a value made from its own."""
    name = f"ghfamily.{target}"
    return lambda: mock.patch(name, change(pkgutil.resolve_name(name)))


def edited(target: str, old: str, new: str) -> Patch:
    """A patch that replaces one expression in a function, where a mechanism has no name."""

    def change(function: Any) -> Any:
        source = textwrap.dedent(inspect.getsource(function))
        if source.count(old) != 1:
            raise AttributeError(f"{target} does not have `{old}` exactly once")
        names: dict[str, Any] = {}
        exec(source.replace(old, new), function.__globals__, names)
        return names[function.__name__]

    return derived(target, change)


def without_start(method: str) -> tuple[Patch, ...]:
    def change(methods: tuple) -> tuple:
        return tuple(other for other in methods if other.__name__ != method)

    return (
        derived("search.partitions.Partitioner." + method, lambda same: same),
        derived("search.partitions._FIRST", change),
        derived("search.partitions._REPEATED", change),
    )


def without_directions(rows: slice | int) -> Patch:
    import numpy as np

    return derived("search.cuts._directions", lambda f: lambda *a: np.delete(f(*a), rows, axis=0))


def switch(suites: tuple[str, ...], *patches: Patch) -> Switch:
    return Switch(suites, patches)


SEARCH = ("files", "groups")
S = "search.settings."
TRUTH = ("from the truth",)
SWITCHES = {
    "k-means": switch(SEARCH, *without_start("by_k_means")),
    "whitened k-means": switch(SEARCH, *without_start("by_whitened_k_means")),
    "arcsinh k-means": switch(SEARCH, *without_start("by_compressed_k_means")),
    "Ward": switch(SEARCH, *without_start("by_ward")),
    "random centres": switch(SEARCH, *without_start("by_random_centres")),
    "first pilot stage": switch(
        SEARCH, derived(S + "PILOT_STAGES", lambda s: (s[1]._replace(iterations=13),))
    ),
    "second pilot stage": switch(
        SEARCH, derived(S + "PILOT_STAGES", lambda s: (s[1]._replace(iterations=4, shrinkage=0.3),))
    ),
    "settled search": switch(SEARCH, replaced(S + "SETTLED_SHARE", 2)),
    "race of the family": switch(
        SEARCH, replaced("search.search.Search.finalists", property(lambda s: s.pilots[:1]))
    ),
    "undecided gap": switch(SEARCH, replaced(S + "UNDECIDED_GAP", 0)),
    "same optimum": switch(SEARCH, replaced(S + "SAME_OBJECTIVE", 0)),
    "moves and refit": switch(
        SEARCH, replaced("search.search.split_and_merge", lambda sample, best, *_: (best, []))
    ),
    "split and merge": switch(SEARCH, replaced("search.moves._moves", lambda *_: [])),
    "trimmed refit": switch(
        SEARCH, edited("search.search.split_and_merge", "[_trimmed(sample, best)]", "[]")
    ),
    "later rounds": switch(SEARCH, replaced(S + "STARTS_PER_ROUND", 16)),
    "cut by kurtosis": switch(SEARCH, without_directions(0)),
    "cut by skewness": switch(SEARCH, without_directions(1)),
    "cut by width": switch(SEARCH, without_directions(2)),
    "cut by longest axis": switch(SEARCH, without_directions(3)),
    "cut by column": switch(SEARCH, without_directions(slice(4, None))),
    "further cuts": switch(
        SEARCH, derived("search.partitions.find_cuts", lambda f: partial(f, most=1))
    ),
    "restarts": switch(("surplus", "ties"), replaced(S + "RESTARTS", 0)),
    "fallback runs": switch(("surplus", "unpenalized"), replaced(S + "FALLBACK_RUNS", 0)),
    "start from classes": switch(
        ("labels",),
        edited(
            "search.search.Search._partitions", 'method == "auto" and allowed', "False and allowed"
        ),
    ),
    "random planes": switch(
        ("regressions",),
        edited(
            "search.partitions.Partitioner.by_random_centres",
            "self.regressors and self",
            "False and self",
        ),
    ),
    "splits of fewer": switch(
        ("unknown G",),
        edited("search.search.Search._partitions", "self.fewer is not None and", "False and"),
    ),
    "surplus component": switch(("unknown G",), replaced("search.search.Search.is_surplus", False)),
    "sparse regions": switch(
        ("large", "large files"),
        edited("search.sample.subsample", "for share in shares", "for share in [weights]"),
    ),
    "Takeuchi": switch(
        ("large", "large files"), replaced("search.sample.SearchSample.optimism", lambda *_: 0.0)
    ),
    "refinement": switch(("huge",), replaced(S + "REFINEMENT_ROWS", 10**12)),
    "blur": switch(("factors",), replaced(S + "PILOT_BLUR", 0)),
    "floor of scores": switch(("factors",), replaced(S + "PILOT_FLOOR", 0)),
    "Marchenko-Pastur": switch(
        ("factors",), replaced("search.reduction._above_noise", lambda scores, *_: scores)
    ),
    "rotation of scores": switch(
        ("factors",), replaced("search.reduction.fft.dct", lambda scores, **_: scores)
    ),
    "bisection of factors": switch(
        ("unknown q",),
        edited(
            "search.search.choose_factors",
            "while max(best - below",
            "while False and max(best - below",
        ),
    ),
    "standard error of factors": switch(
        ("unknown q",),
        edited("search.search.choose_factors", "np.linalg.norm((gains - mean) * tested)", "0"),
    ),
    "variational merges": switch(
        ("variational",),
        edited("search.pruning._Moves._smaller", "if pair is not None", "if False"),
    ),
    "variational splits": switch(
        ("variational",), replaced("search.pruning._Moves._larger", lambda *_: [])
    ),
    "variational searches": switch(
        ("variational",), replaced("search.pruning._Moves.sizes_around", lambda *_: [])
    ),
    "variational ties": switch(
        ("variational",), replaced("search.pruning._merit", lambda run: run.state.objective)
    ),
    "skewness prior": switch(TRUTH, replaced("em.priors.SKEWNESS_SCALE", 1e12)),
    "small components' skewness": switch(TRUTH, replaced("em.priors.SKEWNESS_FORCE", 0)),
    "volume prior": switch(
        (*TRUTH, "surplus"), edited("em.priors.Priors.of", "VOLUME_ROWS * on", "0 * on")
    ),
    "volume cap": switch(("factors",), replaced("em.priors.VOLUME_COLUMNS", 10**9)),
    "anchored skewness": switch(
        ("factors",), edited("em.priors.Priors.of", "volume_rows, True", "volume_rows, False")
    ),
    "discounted copies": switch(
        ("ties", "copies"),
        edited("em.priors.Priors.of", "credited = min(n", "credited = min(1e9 * n"),
    ),
    "shrinkage": switch(
        TRUTH, edited("em.priors.Priors.of", "share if is_shrunk else None", "None")
    ),
    "shapes": switch(TRUTH, edited("em.priors.Priors.shrinkage", "self.free or 0.0", "0.0")),
    "correlations": switch(TRUTH, edited("em.priors.shrink", "bound.min()", "1e-6")),
    "harmonic mean": switch(TRUTH, edited("em.priors.shrink", "if free:  #", "if False:  #")),
    "clear differences": switch(
        (*TRUTH, "once failed"),
        replaced("kernel.routines", None),
        edited("em.shrinkage.shrink_eigenvalues", "np.minimum(edge / (move**2 + 1e-300), 1)", "1"),
    ),
    "outlying eigenvalues": switch(TRUTH, replaced("em.shrinkage._OUTLYING", 1e30)),
    "least shrinkage": switch(TRUTH, replaced("em.shrinkage._LEAST_ROWS", 1e-3)),
    "shrunken starts": switch(("groups",), replaced("em.priors.FIRST_ROWS", 0.01)),
    "spikes": switch(
        ("peaks", "ties"), edited("em.problem.against_peaks", "steepness**2 * radius", "0 * radius")
    ),
    "moving location": switch(
        ("peaks", "ties"), edited("em.problem.against_peaks", "4 * moved", "0")
    ),
    "repeated rows": switch(
        ("ties",), edited("em.problem.against_peaks", "if len(ties.points)", "if False")
    ),
    "rounding": switch(("ties",), edited("em.problem.against_peaks", "+ rounding", "+ 0")),
    "rows of factors": switch(
        ("factors", "regressions"), edited("em.problem.against_peaks", "more * unit", "0")
    ),
    "floor on ties": switch(
        ("ties",),
        edited(
            "em.problem.shortfall", "np.maximum(ties.grid**2 / (2 * np.pi),", "np.maximum(1e-20,"
        ),
        replaced("data.ties.Ties.resolution", lambda _, at, __: 0 * at),
    ),
    "local resolution": switch(
        ("ties",), replaced("data.ties.Ties.resolution", lambda _, at, __: 0 * at)
    ),
    "least noise": switch(("factors",), replaced("em.smoothing._LEAST_NOISE", 0)),
    "mostly constant": switch(("factors",), replaced("em.smoothing._MOSTLY_CONSTANT", 0)),
    "lagging": switch(("ties", "surplus"), replaced("em.driver._FREE_ITERATIONS", 10**9)),
    "lost steps": switch(("ties", "surplus"), replaced("em.driver._LOST", 1e300)),
    "fixed small laws": switch(("surplus",), replaced("em.problem.PEAK_ROWS", 0)),
    "Anderson": switch(TRUTH, replaced("em.anderson.Anderson.propose", lambda _: None)),
    "plateaus": switch(
        TRUTH, edited("em.anderson.Anderson.propose", "@ step < 0", "@ step < -np.inf")
    ),
    "short steps only": switch(TRUTH, replaced("em.anderson._LINEAR", 1e300)),
    "expansion": switch(TRUTH, replaced("em.problem.Problem.searches_shapes", False)),
    "confirming step": switch(
        TRUTH, edited("em.driver.Run._decide", "if not self.problem.accelerate", "if True")
    ),
    "looser if costly": switch(("costly",), replaced("fitting.prepared.LOOSER_IF_COSTLY", 1)),
}


@contextmanager
def switched_off(*names: str) -> Iterator[None]:
    """A context in which the library lacks these mechanisms."""
    with ExitStack() as stack:
        for name in names:
            for patch in SWITCHES[name].patches:
                stack.enter_context(patch())
        yield
