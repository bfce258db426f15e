"""From a start that the user gives to the first state of a run. Its components keep their order."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.scales import Scales
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import informative
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.distributions.moments import component_means
from ghfamily.em.driver import Run
from ghfamily.em.problem import Problem
from ghfamily.em.result import with_standard_laws
from ghfamily.em.starts import adapted, start_from, with_own_law
from ghfamily.exceptions import FitError
from ghfamily.fitting.fixed_argument import changed_although_held
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.specification import Specification
from ghfamily.fitting.start_values import on_columns
from ghfamily.fitting.starts import AtParameters, SingleStart
from ghfamily.messages import prefixed
from ghfamily.mixing.coordinates import free_parameters, within_limits
from ghfamily.parts.composition import NO_PARTS
from ghfamily.parts.fixed import NOTHING_FIXED, Fixed
from ghfamily.search.factors import choose_factors
from ghfamily.search.partitions import closest, partitions
from ghfamily.search.sample import SearchSample

_DRAWS = 500  # from each component, to find its factors


@attrs.frozen(eq=False)
class GivenStart(SingleStart):
    """The mixture, the initial values or the labels that a specification gives."""

    specification: Specification
    prepared: PreparedData

    def begin(self, problem: Problem) -> Run:
        start: Callable[[Problem], Parameters]
        if isinstance(self.specification.init, MixtureDistribution):
            model = self._given_mixture(problem.n_components)
            if problem.chooses_factors and model.scales.n_factors:
                problem = problem.resized(problem.n_components, model.scales.n_factors)
                problem = problem.replace(chooses_factors=False)
            start = partial(_from_mixture, model, self.rng)
        elif self.specification.guess:
            start = self._from_initial_values
        else:
            labels = self.specification.initial_labels(self.prepared.n_rows, problem.n_components)
            rows = self.prepared.data.with_blocking(prepare=informative)
            start = partial(start_from, labels=labels, data=rows)
        try:
            run = AtParameters(start(problem)).begin(problem)
            if problem.chooses_factors:
                sample = SearchSample(problem, self.rng)
                q = choose_factors(sample, sample.localize(problem), sample.partition(run))
                problem = problem.resized(problem.n_components, q)
                run = AtParameters(start(problem)).begin(problem)
        except FitError as error:
            raise FitError(prefixed("the given start failed: ", error)) from None
        return run

    @property
    def _kept(self) -> Array:
        kept = self.prepared.screen.kept
        return np.arange(len(self.prepared.names)) if kept is None else kept

    def _given_mixture(self, G: int) -> Parameters:
        specification, prepared = self.specification, self.prepared
        model = on_columns(specification.init, G, prepared.columns, len(prepared.names))
        return (
            attrs.evolve(model, parts=specification.init_parts).marginal(self._kept).fitting_form()
        )

    def _from_initial_values(self, problem: Problem) -> Parameters:
        guess, G, p = self.specification.guess, problem.n_components, len(self.prepared.names)
        means = guess.checked_means(G, self.prepared.columns, p)
        scales = guess.checked_scales(G, p, problem.structure.name == "EEE")
        return _from_guess(
            None if means is None else means[:, self._kept],
            scales and scales.marginal(self._kept),
            guess.checked_weights(G, self.specification.noise),
            self.specification.init,
            self.rng,
            problem,
        )


def _from_mixture(model: Parameters, rng: np.random.Generator, problem: Problem) -> Parameters:
    """A start that keeps as much of a mixture as the problem's family and structure allow."""
    given = model
    if problem.structure.n_factors not in (0, model.scales.n_factors):
        model = attrs.evolve(model, scales=_as_factors(model, problem, rng))
    if problem.symmetric:
        means = component_means(model)
        centres = np.where(np.isfinite(means), means, model.locations)
        model = attrs.evolve(model, locations=centres, skewness=np.zeros_like(centres))
    if all(type(law) is type(problem.law) for law in model.laws):
        free = free_parameters(problem.law)
        shapes = ({name: getattr(law, name) for name in free} for law in model.laws)
        laws = tuple(within_limits(problem.law.with_parameters(**shape)) for shape in shapes)
        model = attrs.evolve(model, laws=laws)
    else:
        model = with_own_law(problem, model)
    start = _obeying(problem, model, model.scales)
    # Values are held as the user sees them, which is at the standard scale of each law.
    _check_held(
        with_standard_laws(start, problem), with_standard_laws(given, problem), problem.fixed
    )
    return start


def _check_held(start: Parameters, given: Parameters, fixed: Fixed) -> None:
    """What is fixed must not have been changed to suit the model."""
    for part in start.parts:
        is_estimated = part.n_parameters(fixed) == part.n_parameters(NOTHING_FIXED)
        if not (is_estimated or part.name in given.parts.by_name):
            raise ValueError(f"fixed holds the {part.name} of init, which has none")
    if (name := changed_although_held(start, given, fixed)) is not None:
        raise ValueError(
            f"fixed holds the {name} of init, which do not suit this family, covariance_type "
            "or symmetric; give those that init was fitted with"
        )


def _as_factors(model: Parameters, problem: Problem, rng: np.random.Generator) -> Scales:
    """The model's scale matrices, approximated by the problem's factors.

    Factors are estimated from rows, and normal draws have none of the data's tails or noise to
    mislead.
    """
    G, p = model.locations.shape
    draws = [model.scales.colour(g, rng.standard_normal((_DRAWS, p))) for g in range(G)]
    rows = (model.locations[:, None] + draws).reshape(-1, p)
    start = start_from(
        problem.replace(parts=NO_PARTS), np.arange(G).repeat(_DRAWS), Matrix(rows).dataset(G)
    )
    return start.scales.times(np.exp(start.log_typical_y))


def _from_guess(
    means: Array | None,
    scales: Scales | None,
    weights: Array | None,
    method: str,
    rng: np.random.Generator,
    problem: Problem,
) -> Parameters:
    """What is not given comes from the rows nearest each mean, or else from one partition."""
    sample, G = SearchSample(problem, rng), problem.n_components
    if means is None:
        (labels,) = partitions(sample.partitioner, G, method, 1, rng)
    else:
        centre, spread = problem.summary.centre, problem.summary.spread
        labels = closest(
            np.nan_to_num((sample.rows.values - centre) / spread), (means - centre) / spread
        )
    start = _from_shares(problem, sample, np.eye(G)[labels])
    start = attrs.evolve(
        start,
        weights=start.weights if weights is None else weights,
        locations=start.locations if means is None else means,
    )
    if scales is None:
        return start
    if problem.structure.n_factors:
        raise ValueError("precisions_init cannot start factors; give init a fitted model instead")
    return _obeying(problem, start, scales.times(np.exp(-start.log_typical_y)))


def _from_shares(problem: Problem, sample: SearchSample, shares: Array) -> Parameters:
    """A component that has next to no row begins with a little of each."""
    lacking = (1 - shares.sum(axis=0)).clip(0) / len(shares)
    return start_from(problem, shares + lacking, sample.data)


def _obeying(problem: Problem, model: Parameters, scales: Scales) -> Parameters:
    stored = problem.structure.stored(scales)
    nearest = problem.structure.project(stored, model.weights, stored)
    return adapted(problem, attrs.evolve(model, scales=nearest))
