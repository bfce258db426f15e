"""Model-based clustering and density estimation."""

from typing import Any, Self

import attrs
import numpy as np

from ghfamily.columns.advice import unidentified_classes
from ghfamily.common import PathLike, Seed, make_generator
from ghfamily.data.arrays import is_dask, unwrap
from ghfamily.data.dataset import ArrayData
from ghfamily.data.inputs import Matrix, to_weights
from ghfamily.data.rows import Rows, covariates_among
from ghfamily.data.summary import DataSummary
from ghfamily.data.threads import computing
from ghfamily.em.result import FitResult
from ghfamily.estimators.base import (
    Estimator,
    adopt,
    fit_of,
    matrix_for,
    matrix_to_fit,
    predictor_of,
    specification_of,
)
from ghfamily.estimators.unsupervised import UnsupervisedMixture
from ghfamily.fitting.choosing import choose
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.record import Fit
from ghfamily.fitting.specification import Specification, check_integer
from ghfamily.fitting.start_values import describe, to_mixture
from ghfamily.fitting.streams import StreamState
from ghfamily.fitting.tried import Selection, Tried, describe_selection
from ghfamily.messages import Note, warn
from ghfamily.mixing import MixingDistribution
from ghfamily.parts.composition import NO_PARTS, Parts
from ghfamily.reports import Report, Table
from ghfamily.search.order import matching_order
from ghfamily.storage.models import SavedModel

_RUNNERS_UP = 3  # in a summary
_MODEL_ARGUMENTS = (
    "n_components",
    "family",
    "column_types",
    "limits",
    "covariance_type",
    "n_factors",
    "noise",
    "symmetric",
    "regularization",
    "screen",
    "reg_covar",
    "fixed",
)


def _of_a_whole_fit(name: str, value: float | None) -> float:
    if value is None:
        raise AttributeError(
            f"{name} needs fit; a model from a stream, a distribution or an older file lacks it"
        )
    return value


class GHMixture(UnsupervisedMixture):
    """A finite mixture of variance-gamma or other normal variance-mean distributions.

    Parameters
    ----------
    n_components : int or "auto", default: 1
        The number of groups, G. "auto" fits 1, 2, ... components, and stops where further ones
        would only refine the shapes of the groups.
    family : str or MixingDistribution, default: "vg"
        "vg", "gh", "skew-t", "sal", "nig", "hyperbolic", "t", "laplace", "gaussian", "slash",
        "contaminated", a registered name, or a law to start from.
    column_types : dict, optional
        From a column's name or position to "continuous", "log", "categorical", "count",
        "zero-inflated" or a `ghfamily.columns.ColumnModel`; or one of these for all columns. By
        default a frame's text and category columns are categorical, and all others continuous.
    limits : dict, optional
        From a column's name or position to a pair (low, high), with None for an open end; or one
        pair for all continuous columns. A cell at or beyond a limit is censored there, in the fit
        and in every prediction: it counts by the probability of that side of the limit.
    covariance_type : str, default: "full"
        "full", "tied", "diag", "spherical", or one of mclust's names from "EII" to "VVV". For
        many columns, "factor", or one of pgmm's names from "CCC" to "UUU".
    n_factors : int or "auto", default: "auto"
        The number of factors q of such a structure. "auto" chooses by held-out likelihood.
    noise : bool, default: False
        Add a component that is uniform over the range of the data. Its rows get the label -1.
    symmetric : bool, default: False
        Hold the skewness at 0.
    regularization : "auto" or None, default: "auto"
        "auto" adds priors that keep the likelihood bounded, and shrink the scale matrices towards a
        common shape, by an amount that is estimated from the data. None is plain maximum
        likelihood, which often degenerates, and then warns.
    screen : bool, default: True
        Read a repeated fill value such as -9999, or a few isolated cells far from all others, as
        missing. `screened_` lists them. False fits every value, as ``regularization=None`` does
        too.
    reg_covar : float or array_like of shape (p,), default: 0
        A variance that is added to each column in every component, in the units of X.
    init : str, array_like of shape (n,) or (n, G), or a mixture, default: "auto"
        "auto" searches a varied pool of starts. Otherwise "kmeans", "whitened-kmeans", "ward" or
        "random", or the labels or responsibilities to start from, or a `MixtureDistribution` or
        fitted estimator of any family, scikit-learn's `GaussianMixture` too.
    init_params : {"kmeans", "k-means++", "random", "random_from_data"}, optional
        `GaussianMixture`'s way to say `init`.
    means_init, weights_init, precisions_init : array_like, optional
        One start from these means (G, p), weights (G,) and precisions, which are (G, p, p) or
        shaped as for `GaussianMixture`. What is not given comes from the rows.
    fixed : str, sequence of str or dict, optional
        Any of "weights", "locations", "scales", "skewness" and "mixing", or "components" for the
        last four. They keep the values that they have in `init`, which must be a mixture. A
        dictionary such as ``{"components": [0, 2]}`` holds them only in those components.
    n_init : int or "auto", default: "auto"
        The number of starts. For ``init="auto"``, "auto" is up to 16 that are the same for every
        seed; for other methods it is 1.
    max_iter : int, default: 1000
        The maximum number of iterations of a run. An iteration is one E-step.
    tol : float, default: 1e-6
        Stop when the penalized log-likelihood per row is this close to its estimated limit. 0 runs
        `max_iter`.
    accelerate : bool, default: True
        Speed EM up by extrapolation and parameter expansion. False is plain EM.
    warm_start : bool, default: False
        Start from the last fit, if there is one, instead of from `init`. "auto" then keeps the
        number of components.
    n_jobs : int, optional
        The number of threads; -1 is one for each core. It does not change the result.
    random_state : int, Generator or RandomState, optional
        Seeds `sample`, and the starts if `init` or `n_init` is given. The default search does not
        depend on it.
    verbose : int, default: 0
        If not 0, show a progress bar.

    Attributes
    ----------
    column_types_, column_models_ : dict
    weights_ : ndarray of shape (G,)
    components_ : tuple of NormalVarianceMean
    distribution_ : MixtureDistribution
    locations_, skewness_, means_ : ndarray of shape (G, p)
    scales_, covariances_, precisions_ : ndarray of shape (G, p, p)
    loadings_, noise_variances_, n_factors_ : shapes (G, p, q) and (G, p), and q, if it has factors
    log_likelihood_, lower_bound_, noise_weight_ : float
    evidence_, effective_parameters_ : float
    selection_ : Selection, if `n_components` was "auto"
    history_ : ndarray of shape (n_iter_,)
    prior_strengths_ : dict of ndarray of shape (G,)
    screened_ : ndarray of shape (k, 2)
    converged_ : bool
    degeneracy_ : str or None
    n_components_, n_iter_, n_parameters_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,), if X had column names
    metadata_ : dict
        Empty after a fit. JSON data that you put here are saved with the model.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X = load_wine().data
    >>> GHMixture(3, random_state=0).fit(X).predict_proba(X).shape
    (178, 3)
    """

    _stream: StreamState | None = None
    _tried: tuple[Tried, ...] | None = None

    def __init__(
        self,
        n_components: int | str = 1,
        family: str | MixingDistribution = "vg",
        *,
        column_types: Any = None,
        limits: Any = None,
        covariance_type: str = "full",
        n_factors: int | str = "auto",
        noise: bool = False,
        symmetric: bool = False,
        regularization: str | None = "auto",
        screen: bool = True,
        reg_covar: Any = 0.0,
        init: Any = "auto",
        init_params: str | None = None,
        means_init: Any = None,
        weights_init: Any = None,
        precisions_init: Any = None,
        fixed: Any = None,
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-6,
        accelerate: bool = True,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.column_types = column_types
        self.limits = limits
        self.covariance_type = covariance_type
        self.n_factors = n_factors
        self.noise = noise
        self.symmetric = symmetric
        self.regularization = regularization
        self.screen = screen
        self.reg_covar = reg_covar
        self.init = init
        self.init_params = init_params
        self.means_init = means_init
        self.weights_init = weights_init
        self.precisions_init = precisions_init
        self.fixed = fixed
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.accelerate = accelerate
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        censored: Any = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        """Fit the mixture.

        Parameters
        ----------
        X : array_like, frame, memory-mapped array or Dask collection of shape (n, p)
            NaN marks a cell that is missing at random.
        y : ignored
        sample_weight : array_like of shape (n,), optional
            How many times each row counts.
        censored : array_like or frame of shape (n, p), optional
            -1 where the truth is at most the value in X, +1 where it is at least that, and 0 where
            the value is exact. A frame needs only the columns that have censored cells.
        checkpoint : path, optional
            The run is saved there as it goes, and resumed from there if the file exists.
        """
        specification_of(self)
        self._count(checkpoint)  # a wrong argument is named before anything in X
        warn(
            fit_matrix(
                self, matrix_to_fit(self, X, sample_weight, censored), sample_weight, checkpoint
            )
        )
        return self

    def _count(self, checkpoint: PathLike | None = None) -> int | None:
        """The number of components to fit, or None if it is to be chosen."""
        if isinstance(self.n_components, range | list | tuple):
            raise ValueError(
                f"n_components must be an integer or 'auto', got {self.n_components!r}; "
                "compare ranks several numbers"
            )
        if not isinstance(self.n_components, str):
            return check_integer("n_components", self.n_components, 1)
        if self.n_components != "auto":
            raise ValueError(
                f"n_components must be an integer or 'auto', got {self.n_components!r}"
            )
        if self.warm_start and self._fit is not None:
            return self.n_components_
        if not specification_of(self).searches:
            raise ValueError(
                "n_components='auto' cannot use a given start, which has a number of components; "
                "give that number, or leave init, means_init, weights_init and precisions_init out"
            )
        if checkpoint is not None:
            raise ValueError("a checkpoint holds one run, so it needs a number as n_components")
        return None

    @property
    def n_components_(self) -> int:
        """The number of components, as it was given or chosen."""
        return len(self._model.laws)

    @property
    def selection_(self) -> Selection:
        """The numbers of components that "auto" tried, with the choice first."""
        if fit_of(self) and self._tried is None:
            raise AttributeError("selection_ needs a fit that chose with n_components='auto'")
        return Selection(self._tried or (), fit_of(self).specification.evidence_heading)

    @property
    def evidence_(self) -> float:
        """The log evidence, or log marginal likelihood, by Laplace's approximation.

        Higher is better. The difference between two fits to the same rows is a log Bayes factor.
        Under ``regularization=None`` it is -BIC/2.
        """
        return _of_a_whole_fit("evidence_", self._fitted.evidence)

    @property
    def effective_parameters_(self) -> float:
        """The effective degrees of freedom: `n_parameters_`, less what shrinkage takes away."""
        return _of_a_whole_fit("effective_parameters_", self._fitted.effective_parameters)

    def summary(self) -> Report:
        """The criteria, the components' parameters and any runners-up, to print or to show."""
        return Report.of(super().summary(), *self._runners_up())

    def _runners_up(self) -> tuple[str | Table, ...]:
        """What a summary says of the choice of the number of components, if there was one."""
        return () if self._tried is None else describe_selection(self.selection_, _RUNNERS_UP + 1)

    @classmethod
    def from_distribution(cls, distribution: Any, **arguments: Any) -> Self:
        """An estimator that predicts, samples and saves with these parameters, without a fit.

        Parameters
        ----------
        distribution : MixtureDistribution, NormalVarianceMean or a fitted GaussianMixture
            It also becomes `init`, so that `fit` and `partial_fit` start from it.
        **arguments
            Others of the constructor, such as `random_state`.
        """
        if isinstance(distribution, Estimator):  # its noise, structure or clusters would be lost
            raise TypeError(
                "distribution is an estimator already; for its components alone, pass "
                "its distribution_"
            )
        if (mixture := to_mixture(distribution, "distribution")) is None:
            raise TypeError(f"distribution must be a MixtureDistribution, got {distribution!r}")
        described = describe(mixture)
        if decided := sorted(arguments.keys() & {*described, "noise", "symmetric", "n_factors"}):
            raise TypeError(f"the distribution decides {' and '.join(decided)}; leave it out")
        model = cls(**described, **arguments)
        adopt(model, FitResult.given(mixture))
        return model

    @property
    def lower_bound_(self) -> float:
        """The mean log-likelihood per row, under the name that `GaussianMixture` gives it."""
        return self.log_likelihood_ / self._fitted.totals.weight

    def partial_fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, censored: Any = None
    ) -> Self:
        """Learn from one more batch of a stream, by stepwise EM.

        The first 10,000 rows are kept and fitted with the full search, again each time that their
        number has doubled; "auto" then chooses anew. Afterwards `log_likelihood_` and `screened_`
        are those of the latest batch. The first batch decides the columns' types and levels.

        Parameters
        ----------
        X : array_like of shape (n, p)
            Rows in random order: a stream sorted by group forgets its first groups.
        y : ignored
        sample_weight, censored
            As in `fit`.
        """
        if is_dask(unwrap(X, "X").values):
            raise ValueError("partial_fit takes batches in memory; pass a Dask collection to fit")
        is_first = not has_seen_rows(self)
        matrix = (
            matrix_to_fit(self, X, sample_weight, censored)
            if is_first
            else matrix_for(self, X, censored)
        )
        warn(partial_fit_matrix(self, matrix, sample_weight))
        return self

    def _search_warm_up(self, rows: Rows, like: Matrix) -> list[Note]:
        """Fit all rows of the stream so far, and keep the numbers of the components."""
        before, specification = self._fitted, specification_of(self)
        matrix = attrs.evolve(like.with_rows(rows), columns=before.columns, schema=before.schema)
        prepared = self._prepare(specification.sized(self.n_components_), matrix, rows.weights)
        result, tried = self._solve_or_choose(specification.sized(self._count()), prepared)
        if len(result.parameters.laws) == self.n_components_:
            result = result.reordered(
                matching_order(before.on_all_columns, result.on_all_columns, rows)
            )
        fit = Fit(result, self._arguments(), specification)
        self._fit, self._stream = fit, StreamState.after_search(fit, rows)
        self._tried = tried or self._tried
        return prepared.notes

    def _learn(self, batch: ArrayData, matrix: Matrix) -> list[Note]:
        """Take one more batch, the rows of `matrix`, into the stream, and return the warnings."""
        fit = fit_of(self)
        state = self._stream or StreamState.without_rows(fit)
        warm_up = state.warm_up and state.warm_up.extended(batch.rows)
        if warm_up and warm_up.is_due_a_search and fit.specification.searches:
            return self._search_warm_up(warm_up.rows, matrix)
        screen, notes = fit.result.screen, list[Note]()
        if fit.specification.screens:
            screen, notes = state.screen_for(fit.result, batch.rows, matrix.name)
        cells, outlying = DataSummary.of(batch).outside(screen.limits)
        rows = attrs.evolve(screen, drops_rows=fit.specification.noise)(batch.rows)
        state = state.after_batch(rows, outlying.weights_or_ones().sum(), warm_up)
        result = state.result(attrs.evolve(fit.result, screen=screen, screened=cells), batch)
        self._fit, self._stream = attrs.evolve(fit, result=result), state
        return notes

    def _solve_or_choose(
        self,
        specification: Specification,
        prepared: PreparedData,
        checkpoint: PathLike | None = None,
    ) -> tuple[FitResult, tuple[Tried, ...] | None]:
        """The fit, and the numbers of components that were tried if none was specified."""
        if specification.n_components is None:
            return choose(prepared, specification, make_generator(self.random_state))
        return self._solve(specification, prepared, checkpoint), None

    @classmethod
    def _from_saved(cls, saved: SavedModel, **details: Any) -> Self:  # type: ignore[override]
        # The components are the truth; a stream once saved an n_components that was set later.
        is_chosen = saved.arguments.get("n_components") == "auto"
        G = len(saved.result.parameters.laws)
        arguments = saved.arguments | {"n_components": "auto" if is_chosen else G}
        model = super()._from_saved(attrs.evolve(saved, arguments=arguments), **details)
        if is_chosen and saved.details:
            model._tried = tuple(map(Tried.from_json, saved.details["selection"]))
        return model

    def _to_saved(self) -> SavedModel:
        details = self._tried and {"selection": [row.to_json() for row in self._tried]}
        return attrs.evolve(super()._to_saved(), details=details or None)


def fit_matrix(
    model: GHMixture,
    matrix: Matrix,
    sample_weight: Any,
    checkpoint: PathLike | None = None,
    init_parts: Parts = NO_PARTS,
) -> list[Note]:
    """Fit to converted rows, and return the warnings.

    An estimator in `init` brings its parts, and a distribution gets `init_parts`.
    """
    specification = specification_of(model).sized(model._count(checkpoint))
    if isinstance(model.init, GHMixture):
        init_parts = fit_of(model.init).result.parts_for_start(specification.fixed)
    specification = attrs.evolve(specification, init_parts=init_parts)
    with computing():
        prepared = model._prepare(specification, matrix, to_weights(sample_weight, matrix))
        result, tried = model._solve_or_choose(specification, prepared, checkpoint)
    adopt(model, result)
    model._stream, model._tried = None, tried
    notes = prepared.notes + result.notes(specification.tol)
    if not (covariates_among(matrix.auxiliary) or specification.fixed):
        notes += unidentified_classes(result.schema, model.n_parameters_)
    if specification.guess and specification.n_starts > 1:  # no error, as in GaussianMixture
        message = f"n_init={model.n_init} has no use: the given parameters make one start"
        notes.insert(0, Note(UserWarning, message))
    return notes


def has_seen_rows(model: GHMixture) -> bool:
    """Whether `partial_fit` has a fit to continue."""
    return model._fit is not None and bool(model._fit.result.seen)


def check_same_model(model: Estimator, before: dict[str, Any]) -> None:
    """Refuse to continue a stream if an argument that defines the model has changed."""
    if changed := [
        name for name in _MODEL_ARGUMENTS if not np.array_equal(getattr(model, name), before[name])
    ]:
        raise ValueError(
            f"partial_fit continues the fitted model, so {' and '.join(changed)} cannot "
            "change; call fit, or begin the stream again with a clone"
        )


def partial_fit_matrix(
    model: GHMixture, matrix: Matrix, sample_weight: Any, init_parts: Parts = NO_PARTS
) -> list[Note]:
    """Learn from one batch of converted rows, and return the warnings."""
    is_first = not has_seen_rows(model)
    notes = fit_matrix(model, matrix, sample_weight, None, init_parts) if is_first else []
    check_same_model(model, fit_of(model).arguments)
    with computing():
        batch = predictor_of(model).dataset(matrix, to_weights(sample_weight, matrix))
        assert isinstance(batch, ArrayData)
        if not is_first:
            return model._learn(batch, matrix)
        model._stream = StreamState.after_search(fit_of(model), batch.rows)
    return notes
