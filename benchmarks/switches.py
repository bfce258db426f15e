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

import attrs
import numpy as np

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


def without_start(method: str) -> Patch:
    """A patch that gives one method's share of the partitions to the other methods."""

    def change(methods: tuple) -> tuple:
        others = tuple(other for other in methods if other.__name__ != method)
        if len(others) == len(methods):
            raise AttributeError(f"no partition is made {method}")
        return others

    return derived("search.partitions._AUTOMATIC", change)


def with_fields(make: Callable[..., Any], **fields: Any) -> Callable[..., Any]:
    """A function like `make`, whose records have these fields changed."""
    return lambda *arguments: attrs.evolve(make(*arguments), **fields)


def constant(value: Any) -> Callable[..., Any]:
    """A function that returns the value whatever its arguments are."""
    return lambda *_: value


def switch(suites: tuple[str, ...], *patches: Patch) -> Switch:
    return Switch(suites, patches)


SEARCHED = ("files", "groups")
TRUTH = ("from the truth",)

STARTS = {
    "arcsinh k-means": switch(SEARCHED, without_start("by_compressed_k_means")),
    "whitened k-means and random centres": switch(
        SEARCHED,
        without_start("by_whitened_k_means"),
        without_start("by_random_centres"),
    ),
    "start from the classes": switch(
        ("labels",),
        edited("search.search.Search._partitions", 'method == "auto" and', "False and"),
    ),
    "partitions by one type": switch(("one type",), replaced("search.partitions._BALANCES", ())),
    "shrunken starts": switch(("groups",), replaced("em.priors.FIRST_ROWS", 0.01)),
}

STAGES = {
    "pilots' iterations": switch(("groups",), replaced("search.settings.PILOT_ITERATIONS", 0)),
    "distinct pilots": switch(
        ("groups",), edited("search.search.promising", "settings.SAME_CLUSTERS", "2")
    ),
    "gap of pilots": switch(("groups",), replaced("search.settings.LARGEST_GAP", np.inf)),
    "race of pilots": switch(
        ("files",), edited("search.search.promising", "len(kept) == count", "len(kept) == 1")
    ),
    "giving up": switch(("groups",), replaced("search.settings.PATIENCE", 1e100)),
    "moves": switch(
        ("populations", "lattice"),
        replaced("search.search.improved", lambda _, best, *__: best),
    ),
    "later rounds": switch(
        ("populations", "lattice"), edited("search.search.improved", "range(effort)", "range(1)")
    ),
    "trimmed refit": switch(("files",), replaced("search.moves.Moves.trimmed_refit", constant([]))),
    "restarts": switch(("surplus", "given start"), replaced("search.settings.RESTARTS", 0)),
    "runners-up": switch(("surplus",), replaced("search.settings.FALLBACK_RUNS", 0)),
    "surplus component": switch(("unknown G",), replaced("search.search.Search.is_surplus", False)),
}

LARGE_DATA = {
    "refinement": switch(("huge",), replaced("search.settings.REFINEMENT_ROWS", 10**12)),
    "wider tolerance": switch(("costly",), replaced("fitting.prepared.LOOSER_IF_COSTLY", 1)),
}

FACTORS = {
    "scores above noise": switch(
        ("factors",), replaced("search.reduction._above_noise", lambda scores, *_: scores)
    ),
    "nearly constant columns in scores": switch(
        ("rare strokes",), replaced("search.settings.PILOT_BLUR", 0)
    ),
    "noise of a start": switch(
        ("factor in few columns",),
        edited("covariance.factor_analysis.FactorStructure.first", "0.5)", "0.0)"),
    ),
    "bisection of factors": switch(
        ("unknown q",), edited("search.search.choose_factors", "while max(", "while False and max(")
    ),
    "standard error of factors": switch(
        ("few factors",), edited("search.search.choose_factors", "np.linalg.norm(", "0 * np.sum(")
    ),
}

VARIATIONAL = {
    "variational searches": switch(
        ("variational",), replaced("search.pruning._Ascent.sizes_around", constant([]))
    ),
    "variational charge for ties": switch(
        ("variational ties",), replaced("search.pruning._merit", lambda run: run.state.objective)
    ),
}

PRIORS = {
    "skewness": switch(TRUTH, replaced("em.priors.SKEWNESS_SCALE", 1e12)),
    "skewness of small components": switch(TRUTH, replaced("em.priors.SKEWNESS_FORCE", 0)),
    "typical Y from the rows": switch(
        ("spectra",), derived("em.priors.Priors.of", partial(with_fields, is_anchored=False))
    ),
    "volumes": switch(
        ("surplus",), derived("em.priors.Priors.of", partial(with_fields, volume_rows=0.0))
    ),
    "cap on the volumes' prior": switch(("diagonal",), replaced("em.priors.VOLUME_COLUMNS", 10**9)),
    "shapes": switch(TRUTH, edited("em.priors.Priors.shrinkage", "self.free or 0.0", "0.0")),
    "correlations": switch(("groups",), edited("em.priors.shrink", "bound.min()", "1e-6")),
    "residual variances": switch(
        ("common factors", "files"),
        replaced("em.shrinkage._residual_variances", lambda matrix, _: matrix.diagonal(0, 1, 2)),
    ),
    "harmonic mean": switch(
        ("files",), edited("em.priors.shrink", "if free:  # the harmonic", "if False:  #")
    ),
    "clear differences": switch(
        (*TRUTH, "once failed"),
        replaced("kernel.routines", None),  # so the times are not comparable
        edited("em.shrinkage.shrink_eigenvalues", "move *= ", "_ = "),
    ),
    "outlying eigenvalues": switch(("once failed",), replaced("em.shrinkage._OUTLYING", 1e30)),
    "least shrinkage": switch(("files",), replaced("em.shrinkage._LEAST_ROWS", 1e-3)),
    "discounted copies": switch(
        ("copies",), derived("em.priors.Priors.of", partial(with_fields, credited=1.0))
    ),
    "one matrix": switch(("one small group",), replaced("em.priors._NEGLIGIBLE_FROM", 0)),
    "tempering": switch(("censored",), replaced("em.priors.Tempering.of", lambda _: None)),
    "observed pairs": switch(
        ("half missing",), replaced("data.summary.DataSummary.observed_pairs", 1.0)
    ),
    "shifts between levels": switch(
        ("many levels", "batches"),
        replaced("parts.location.RegressedLocation.learnt_prior", constant(None)),
    ),
    "levels": switch(("rare levels",), replaced("columns.categorical._PRIOR_ROWS_PER_LEVEL", 1e-6)),
    "tied shifts": switch(
        ("batches",), replaced("parts.location.RegressedLocation.tying_prior", constant(None))
    ),
    "partitions without shifts": switch(
        ("batches",), replaced("parts.location.RegressedLocation.views", lambda part: [part])
    ),
}

NO_RESOLUTION = replaced("data.ties.Ties.resolution", lambda _, locations, __: 0 * locations)
SMOOTHING = {
    "spikes": switch(("peaks",), edited("em.problem.against_peaks", "steepness**2", "0")),
    "repeated rows": switch(("ties",), edited("em.problem.against_peaks", "len(ties.points)", "0")),
    "rounding": switch(("ties",), edited("em.problem.against_peaks", "+ rounding", "+ 0")),
    "rows of factors and slopes": switch(
        ("factors",), edited("em.problem.against_peaks", "more * unit", "0")
    ),
    "error of slopes": switch(("many slopes",), replaced("em.problem.for_slopes", constant(0.0))),
    "picked rows": switch(("many slopes",), edited("em.problem.for_slopes", "(G > 1)", "0")),
    "floor on ties": switch(
        ("ties",), edited("em.problem.shortfall", "ties.grid**2", "1e-20"), NO_RESOLUTION
    ),
    "local resolution": switch(("heavy ties",), NO_RESOLUTION),
    "least noise": switch(("copied column",), replaced("em.smoothing._LEAST_NOISE", 0)),
    "nearly constant columns": switch(
        ("blank pixels",), replaced("em.smoothing._MOSTLY_CONSTANT", 0)
    ),
    "fixed laws of small components": switch(("surplus",), replaced("em.problem.PEAK_ROWS", 0)),
}

ITERATION = {
    "Anderson": switch(TRUTH, replaced("em.anderson.Anderson.propose", constant(None))),
    "plateaus": switch(
        ("plateau",),
        edited("em.anderson.Anderson.propose", "@ step < 0", "@ step < -np.inf"),
    ),
    "shared moves": switch(
        ("shared shifts",),
        edited("parts.level_shifts.LearntPrior.penalty", "misses), followed)", "misses), np.inf)"),
    ),
    "expansion": switch(TRUTH, replaced("em.problem.Problem.searches_shapes", False)),
    "confirming step": switch(
        ("plateau",), edited("em.driver.Run._decide", "not self.problem.accelerate", "True")
    ),
}

SWITCHES = STARTS | STAGES | LARGE_DATA | FACTORS | VARIATIONAL | PRIORS | SMOOTHING | ITERATION


@contextmanager
def switched_off(*names: str) -> Iterator[None]:
    """A context in which the library lacks these mechanisms."""
    with ExitStack() as stack:
        for name in names:
            for patch in SWITCHES[name].patches:
                stack.enter_context(patch())
        yield
