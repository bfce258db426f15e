"""The estimators' arguments, checked and resolved."""

from collections.abc import Mapping
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any

import attrs
import joblib
import numpy as np

from ghfamily.columns.argument import check_column_types
from ghfamily.columns.limits import check_limits
from ghfamily.common import Array
from ghfamily.covariance import Structure, get_structure
from ghfamily.data.arrays import to_floats, unwrap
from ghfamily.data.columns import align
from ghfamily.data.inputs import Matrix
from ghfamily.data.labels import to_labels
from ghfamily.data.rows import UNLABELLED
from ghfamily.em.problem import Problem, count_parameters
from ghfamily.families import Family, get_family
from ghfamily.fitting.fixed_argument import to_fixed
from ghfamily.fitting.start_values import InitialValues, to_mixture
from ghfamily.parts.composition import NO_PARTS, Parts
from ghfamily.parts.fixed import NOTHING_FIXED, Fixed
from ghfamily.parts.noise import NOISE, NoiseComponent
from ghfamily.search.partitions import METHODS
from ghfamily.search.search import Search, affordable_starts, search_for
from ghfamily.search.settings import N_STARTS

# What an estimator does that does not have the argument.
_UNLESS_GIVEN = {
    **dict.fromkeys(["means_init", "weights_init", "precisions_init", "init_params", "fixed"]),
    "column_types": None,
    "limits": None,
    **{"n_factors": "auto", "noise": False, "regularization": "auto", "warm_start": False},
}
# GaussianMixture's names. Random responsibilities would begin with all components alike.
_INIT_PARAMS = {
    "kmeans": "kmeans",
    "k-means++": "kmeans",
    "random": "random",
    "random_from_data": "random",
}


def check_integer(name: str, value: Any, least: int) -> int:
    """An integer argument, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    return int(value)


def check_number(name: str, value: Any, least: float, most: float) -> float:
    """A real argument, or an error that names it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise ValueError(f"{name} must be a number in [{least:g}, {most:g}], got {value!r}")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """A boolean argument, or an error that names it."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def count_workers(n_jobs: Any) -> int:
    """Resolve ``n_jobs`` as scikit-learn does."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}")
    return int(joblib.effective_n_jobs(n_jobs))


def _init(init: Any, init_params: Any) -> Any:
    if init_params is not None:
        if not isinstance(init_params, str) or init_params not in _INIT_PARAMS:
            raise ValueError(
                f"init_params must be one of {', '.join(_INIT_PARAMS)}, got {init_params!r}"
            )
        if not (isinstance(init, str) and init == "auto"):
            raise ValueError(
                "init_params is GaussianMixture's name for init; give only one of them"
            )
        return _INIT_PARAMS[init_params]
    if init is None or (isinstance(init, str) and init not in ("auto", *METHODS)):
        raise ValueError(
            f"init must be one of auto, {', '.join(METHODS)}, an array of labels or "
            f"responsibilities, or a fitted mixture; got {init!r}"
        )
    return to_mixture(init, "init") or init


def _structure(covariance_type: Any, n_factors: Any) -> Structure:
    structure = get_structure(covariance_type)
    if isinstance(n_factors, str) and n_factors == "auto":
        return structure
    if structure.n_factors == 0:
        raise ValueError(
            f"n_factors={n_factors!r} has no use with covariance_type={covariance_type!r}; "
            "the structure with factors is 'factor', or one of 'CCC' to 'UUU'"
        )
    return structure.with_factors(check_integer("n_factors", n_factors, 1))


@attrs.frozen(eq=False)
class Specification:
    """A model and the way to fit it, apart from any rows."""

    family: Family
    structure: Structure
    symmetric: bool
    regularized: bool
    screens: bool
    reg_covar: Any
    noise: bool
    init: Any  # a method, an array or a MixtureDistribution
    guess: InitialValues
    n_starts: int
    may_economize: bool  # their number was not asked for
    max_iter: int
    tol: float
    accelerate: bool
    warm_start: bool
    verbose: bool
    restarts: bool = True  # whether a component that has emptied is started again
    fixed: Fixed = NOTHING_FIXED
    n_components: int | None = None  # None until it is chosen
    init_parts: Parts = NO_PARTS  # those that go with a mixture in `init`, on all columns
    is_rough: bool = False  # whether it is enough to rank the fit among others
    shrinks_least: bool = False  # whether Σ and α are only kept regular, as intervals need

    @classmethod
    def of(cls, arguments: Mapping[str, Any], carried: Mapping[str, bytes]) -> "Specification":
        """Check an estimator's arguments. `carried` is as in `get_family`."""
        e = SimpleNamespace(**{**_UNLESS_GIVEN, **arguments})
        family = get_family(e.family, carried)
        if not (e.regularization is None or str(e.regularization) == "auto"):
            raise ValueError(f"regularization must be 'auto' or None, got {e.regularization!r}")
        init, guess = (
            _init(e.init, e.init_params),
            InitialValues(e.means_init, e.weights_init, e.precisions_init),
        )
        named = isinstance(init, str)
        n_starts = N_STARTS if named and init == "auto" and not guess else 1
        if str(e.n_init) != "auto":
            n_starts = check_integer("n_init", e.n_init, 1)
        if n_starts > 1 and not named:
            raise ValueError(
                f"n_init={e.n_init} has no use when init is an array or a model: that is one start"
            )
        if guess and not named:
            raise ValueError(
                "init gives the whole start, so means_init, weights_init and precisions_init "
                "have no use"
            )
        if not isinstance(e.verbose, bool):
            check_integer("verbose", e.verbose, 0)
        structure = _structure(e.covariance_type, e.n_factors)
        check_column_types(e.column_types)
        check_limits(e.limits)
        return cls(
            family=family,
            structure=structure,
            noise=check_flag("noise", e.noise),
            symmetric=check_flag("symmetric", e.symmetric) or family.symmetric,
            regularized=e.regularization is not None,
            screens=check_flag("screen", e.screen) and e.regularization is not None,
            reg_covar=e.reg_covar,
            init=init,
            guess=guess,
            n_starts=n_starts,
            may_economize=str(e.n_init) == "auto",
            max_iter=check_integer("max_iter", e.max_iter, 1),
            tol=check_number("tol", e.tol, 0, 1e300),
            accelerate=check_flag("accelerate", e.accelerate),
            warm_start=check_flag("warm_start", e.warm_start),
            verbose=bool(e.verbose),
            fixed=to_fixed(e.fixed, init, structure),
        )

    @property
    def part_names(self) -> tuple[str, ...]:
        """The parts that the arguments ask for. Auxiliary columns bring their own."""
        return (NoiseComponent.name,) if self.noise else ()

    @property
    def has_evidence(self) -> bool:
        """Whether the priors give an evidence. If not, -BIC/2 stands in for it."""
        return self.regularized and not self.fixed

    @property
    def evidence_heading(self) -> str:
        """What a table or a picture calls the figure in ``evidence_``."""
        return "evidence" if self.has_evidence else "-BIC/2"

    @property
    def searches(self) -> bool:
        """Whether no start is given."""
        return isinstance(self.init, str) and not self.guess

    def starts_for(self, problem: Problem) -> int:
        """How many starts to search: as many as were asked for, or else as are affordable."""
        return (
            min(self.n_starts, affordable_starts(problem)) if self.may_economize else self.n_starts
        )

    def search(
        self, problem: Problem, rng: np.random.Generator, fewer: Search | None = None
    ) -> Search:
        """The search that was asked for. The default one is the same for every seed."""
        if self.init == "auto" and self.may_economize:
            rng = np.random.default_rng(0)
        return search_for(problem, self.init, self.starts_for(problem), rng, fewer)

    def fewest_iterations(self, is_searched: bool) -> int:
        """About the least that a fit with every start makes."""
        return min(self.max_iter, 3) * (min(self.n_starts, N_STARTS) if is_searched else 1)

    def sized(self, n_components: int | None) -> "Specification":
        """The same model with this number of components."""
        return attrs.evolve(self, n_components=n_components)

    def on_columns(self, p: int) -> "Specification":
        """The same model for p continuous columns. With none, nothing is left of the family."""
        if p:
            return self
        gaussian, full = get_family("gaussian"), get_structure("full")
        return attrs.evolve(self, family=gaussian, structure=full, symmetric=True)

    def searching(self) -> "Specification":
        """The same model, with the default search in the place of a start that is given."""
        if self.searches:
            return self
        return attrs.evolve(
            self, init="auto", guess=InitialValues(), n_starts=N_STARTS, may_economize=True
        )

    def with_factors(self, n_factors: int) -> "Specification":
        """The same model with the number of factors that a fit has chosen."""
        return attrs.evolve(self, structure=self.structure.with_factors(n_factors))

    def added_variances(self, matrix: Matrix) -> Array:
        """``reg_covar`` for each column, shape (p,)."""
        given, p = unwrap(self.reg_covar, "reg_covar"), matrix.shape[1]
        values = align(
            to_floats(given.values, "reg_covar"), given.labels, matrix.columns, "reg_covar"
        )
        if values.shape not in ((), (p,)) or not ((values >= 0) & (values < np.inf)).all():
            raise ValueError(
                f"reg_covar must be a non-negative number, or {p} of them; got {self.reg_covar!r}"
            )
        return values * np.ones(p)

    def n_parameters(self, n_components: int, p: int, n_factors: int | None) -> int:
        """The number of free parameters, without those of any parts."""
        if not p:
            return max(self.fixed.n_free("weights", n_components) - 1, 0)
        structure, law = self.structure.with_factors(n_factors), self.family.start(p)
        return count_parameters(structure, law, self.symmetric, self.fixed, n_components, p)

    def initial_labels(self, n_rows: int, n_components: int) -> Array:
        """``init`` as integer labels (n,) or as responsibilities (n, G)."""
        given, present = to_labels(self.init, "init")
        with_noise = (n_rows, n_components + self.noise)
        if given.shape not in ((n_rows,), (n_rows, n_components), with_noise):
            raise ValueError(
                f"init must have shape ({n_rows},) or ({n_rows}, {n_components}), got {given.shape}"
            )
        if not present.all():
            raise ValueError(f"init has no label in row {np.argwhere(~present)[0, 0]}")
        if given.ndim == 2:
            given = to_floats(given, "init")
            if not (given >= 0).all():
                raise ValueError("init must hold non-negative responsibilities")
            sums = given.sum(axis=1, keepdims=True, dtype=float)
            if (wrong := ~(np.abs(sums - 1) < 1e-3)).any():
                raise ValueError(
                    f"the responsibilities in row {wrong.argmax()} of init do not sum to 1"
                )
            if given.shape[1] > n_components:  # the last column is the noise's
                return given[:, :-1] / sums
            if not (used := given.any(axis=0)).all():
                raise ValueError(f"init gives no row to component {used.argmin()}")
            return given.argmax(axis=1) if np.isin(given, (0, 1)).all() else given / sums
        if given.dtype == object:
            given = np.array(given.tolist())  # numbers sort as numbers, and anything else as text
            given = given.astype(str) if given.dtype == object else given
        is_noise = self.noise & (given == NOISE)
        names = np.unique(given[~is_noise])
        if names.size != n_components:
            raise ValueError(
                f"init has {names.size} distinct labels, for {n_components} components"
            )
        return np.where(is_noise, UNLABELLED, np.searchsorted(names, given))
