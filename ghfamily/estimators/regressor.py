"""Mixtures of regressions and of experts."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import attrs
import numpy as np
from sklearn.base import RegressorMixin
from sklearn.exceptions import NotFittedError

from ghfamily.common import Array, PathLike, Seed
from ghfamily.data.arrays import is_dask, real_array, unwrap
from ghfamily.data.columns import Names, describe_mismatch, to_names
from ghfamily.data.dataset import Dataset
from ghfamily.data.design import Design, Table, Terms
from ghfamily.data.inputs import Matrix, checked_summary, invalid_weight, to_weights
from ghfamily.data.rows import Block, Rows
from ghfamily.data.screening import Screen
from ghfamily.data.threads import computing
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.distributions.arguments import to_probabilities
from ghfamily.distributions.mixture import MixtureDistribution, mixture_of
from ghfamily.distributions.outliers import OutlierScorer
from ghfamily.em.result import FitResult, Note
from ghfamily.em.scoring import Totals
from ghfamily.estimators.base import Estimator, check_columns, fit_of, name_columns, warn
from ghfamily.estimators.mixture import GHMixture, fit_matrix
from ghfamily.exceptions import DataWarning
from ghfamily.fitting.choosing import Selection, describe_selection
from ghfamily.fitting.regression import Conditional, covariate_rows
from ghfamily.fitting.specification import count_workers
from ghfamily.fitting.summary import summarize_regression
from ghfamily.mixing import MixingDistribution
from ghfamily.reports import Report
from ghfamily.storage.models import SavedModel, write_model

_OWN_ARGUMENTS = ("experts", "gating", "warm_start")  # the others go to the mixture


@attrs.frozen(eq=False)
class Regression:
    """The fitted state. `mixture` is that of y, with parts that only this module supplies."""

    mixture: GHMixture
    design: Design
    arguments: dict[str, Any]
    is_flat: bool  # y had shape (n,)
    labels: Array

    @property
    def result(self) -> FitResult:
        return fit_of(self.mixture).result


def _of_the_mixture(name: str, doc: str) -> Any:
    return property(lambda self: getattr(regression_of(self).mixture, name), doc=doc)


def _coefficient(name: str, doc: str) -> Any:
    def get(self: "GHRegressor") -> Array:
        return self._conditional.coefficients(regression_of(self).design)[name]

    return property(get, doc=doc)


class GHRegressor(RegressorMixin, Estimator):
    """A mixture whose locations, weights or both depend on covariates.

    In component g, y = intercept_g + coef_g x + Yα_g + sqrt(Y) U. The weights are constant, or a
    multinomial logit of the covariates. In the shapes below, y has q columns, d covariates move the
    locations, and e covariates move the weights.

    Parameters
    ----------
    n_components : int or "auto", default: 1
    family : str or MixingDistribution, default: "vg"
    experts : "all", None or list of str or int, default: "all"
        The columns of X that move each component's location.
    gating : "all", None or list of str or int, default: None
        The columns of X that move the weights.
    covariance_type : str, default: "full"
        "full", "tied", or one of mclust's names from "EEE" to "VVV".
    init : str, array_like of shape (n,) or (n, G), or GHRegressor, default: "auto"
        As in `GHMixture`. A fitted regressor starts from its probabilities for the rows.
    warm_start : bool, default: False
        Start from the last fit in that way, if there is one.
    noise, symmetric, regularization, screen, reg_covar, n_init, max_iter, tol, accelerate
        As in `GHMixture`, for the columns of y.
    n_jobs, random_state, verbose
        As in `GHMixture`.

    Attributes
    ----------
    coef_ : ndarray of shape (G, q, d)
    intercept_, skewness_ : ndarray of shape (G, q)
    gating_coef_, gating_intercept_ : ndarray of shapes (G, e) and (G,)
    coef_names_, gating_names_ : list of str
    scales_, covariances_ : ndarray of shape (G, q, q)
    weights_ : ndarray of shape (G,)
    mixing_ : tuple of MixingDistribution
    labels_ : ndarray of shape (n,)
    log_likelihood_, evidence_, noise_weight_ : float
    selection_, history_, prior_strengths_, screened_, converged_, degeneracy_ : as in `GHMixture`
    n_components_, n_iter_, n_parameters_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,), if X had column names
    metadata_ : dict

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 10, (300, 1))
    >>> y = np.where(rng.random(300) < 0.5, 2 * x[:, 0], 30 - x[:, 0]) + rng.normal(size=300)
    >>> GHRegressor(2).fit(x, y).coef_.round().ravel().tolist()
    [2.0, -1.0]
    """

    n_features_in_: int
    feature_names_in_: Array
    metadata_: dict[str, Any]
    _fit: Regression | None = None

    def __init__(
        self,
        n_components: int | str = 1,
        family: str | MixingDistribution = "vg",
        *,
        experts: Any = "all",
        gating: Any = None,
        covariance_type: str = "full",
        noise: bool = False,
        symmetric: bool = False,
        regularization: str | None = "auto",
        screen: bool = True,
        reg_covar: Any = 0.0,
        init: Any = "auto",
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
        self.experts = experts
        self.gating = gating
        self.covariance_type = covariance_type
        self.noise = noise
        self.symmetric = symmetric
        self.regularization = regularization
        self.screen = screen
        self.reg_covar = reg_covar
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.accelerate = accelerate
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_is_fitted__(self) -> bool:
        return self._fit is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.target_tags.multi_output = False, True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the mixture of y given X.

        Parameters
        ----------
        X : array_like or frame of shape (n, n_features)
            A frame's text and categorical columns get an indicator for each level but the first.
            No covariate may be missing.
        y : array_like or frame of shape (n,) or (n, q)
            NaN marks a cell that is missing at random.
        sample_weight : array_like of shape (n,), optional
            How many times each row counts.
        """
        table = Table.of(X)
        responses, is_flat = _responses(y, len(table.columns[0]))
        weights = to_weights(sample_weight, responses)
        counted = _counted(responses, weights)
        chosen = (table.chosen(getattr(self, name), name) for name in ("experts", "gating"))
        design = Design(*(Terms.of(table, columns, counted) for columns in chosen))
        covariates = covariate_rows(design, table, counted > 0)
        matrix = attrs.evolve(responses, auxiliary=covariates.auxiliary)
        arguments = {name: getattr(self, name) for name in GHRegressor._get_param_names()}
        mixture = self._new_mixture(arguments | self._start(X, y))
        notes = fit_matrix(mixture, matrix, weights)
        if redundant := design.describe_redundant(table.names):
            notes.insert(0, Note(DataWarning, redundant))
        result = fit_of(mixture).result
        labels = self._map(result, matrix, rowwise.likeliest, np.empty(0, np.intp))
        fit = Regression(mixture, design, arguments, is_flat, labels)
        self._adopt(fit, table.names, len(table.columns), {})
        warn(
            Note(kind, message.replace(" of X, column", " of y, column")) for kind, message in notes
        )
        return self

    def _start(self, X: Any, y: Any) -> dict[str, Any]:
        """Another regressor's covariates are whitened otherwise, so only its groups carry over."""
        other = self if self.warm_start and self._fit is not None else self.init
        if not isinstance(other, GHRegressor):
            return {}
        G = other.n_components_ if self.n_components == "auto" else self.n_components
        return {"init": other.predict_proba(X, y), "n_init": "auto", "n_components": G}

    def _new_mixture(self, arguments: dict[str, Any]) -> GHMixture:
        mixture = GHMixture(**{k: v for k, v in arguments.items() if k not in _OWN_ARGUMENTS})
        if self._carried:
            mixture._carried = self._carried
        return mixture

    def _adopt(self, fit: Regression, names: Names, p: int, metadata: dict[str, Any]) -> None:
        self._fit, self.metadata_ = fit, metadata
        name_columns(self, names, p)

    # The fitted model

    coef_ = _coefficient("coef", "The slopes of the locations, shape (G, q, d).")
    intercept_ = _coefficient("intercept", "The locations where X is 0, shape (G, q).")
    gating_coef_ = _coefficient(
        "gating_coef", "The slopes of the log odds against component 0, shape (G, e)."
    )
    gating_intercept_ = _coefficient("gating_intercept", "The log odds at X = 0, shape (G,).")
    weights_ = _of_the_mixture("weights_", "The mean weights over the training rows, shape (G,).")
    skewness_ = _of_the_mixture("skewness_", "α, shape (G, q).")
    scales_ = _of_the_mixture("scales_", "Σ, shape (G, q, q).")
    covariances_ = _of_the_mixture("covariances_", "The errors' covariances, shape (G, q, q).")
    noise_weight_ = _of_the_mixture("noise_weight_", "The noise's share of the rows, or 0.")
    log_likelihood_ = _of_the_mixture("log_likelihood_", "The log-likelihood of y given X.")
    evidence_ = _of_the_mixture("evidence_", "The approximate log evidence of y given X.")
    history_ = _of_the_mixture("history_", "The objective after each iteration.")
    prior_strengths_ = _of_the_mixture("prior_strengths_", "As in `GHMixture`.")
    screened_ = _of_the_mixture("screened_", "The cells of y that were set aside, shape (k, 2).")
    converged_ = _of_the_mixture("converged_", "Whether the stopping rule ended the run.")
    degeneracy_ = _of_the_mixture("degeneracy_", "Why the fit is not to be trusted, or None.")
    n_components_ = _of_the_mixture("n_components_", "The number of components, G.")
    n_iter_ = _of_the_mixture("n_iter_", "The iterations of the winning run.")
    n_parameters_ = _of_the_mixture("n_parameters_", "The number of free parameters.")

    @property
    def selection_(self) -> Selection:
        """The numbers of components that "auto" tried, with the choice first."""
        return regression_of(self).mixture.selection_

    @property
    def mixing_(self) -> tuple[MixingDistribution, ...]:
        """Each component's law of Y."""
        return self._conditional.model.laws

    @property
    def labels_(self) -> Array:
        """The likeliest component of each training row given its y, or -1 for noise, shape (n,)."""
        return regression_of(self).labels.copy()

    @property
    def coef_names_(self) -> list[str]:
        """The d covariates of `coef_`, with a name like "sex[male]" for a level."""
        return regression_of(self).design.experts.names(self._columns)

    @property
    def gating_names_(self) -> list[str]:
        """The e covariates of `gating_coef_`."""
        return regression_of(self).design.gating.names(self._columns)

    @property
    def _columns(self) -> Names:
        return tuple(getattr(self, "feature_names_in_", ())) or None

    @property
    def _conditional(self) -> Conditional:
        return Conditional.of(regression_of(self).result)

    def predict(self, X: Any) -> Array:
        """The mean of y at each row of X, shape (n,) or (n, q) as y was. Noise does not count."""
        return self._shaped(self._conditional.means(covariates_for(self, X)))

    def predict_quantiles(self, X: Any, q: Any) -> Array:
        """The quantiles q of each column of y, shape (len(q), n) or (len(q), n, columns).

        For one number q, the first axis is left out.
        """
        levels, conditional = to_probabilities(q), self._conditional
        found = conditional.quantiles(covariates_for(self, X), levels.ravel())
        return self._shaped(found.reshape(*levels.shape, *found.shape[1:]))

    def predict_proba(self, X: Any, y: Any = None) -> Array:
        """Each component's probability at the rows of X, given y if it is there, shape (n, G).

        A noise component has one more column, the last.
        """
        result, noise = regression_of(self).result, self.noise_weight_
        if y is not None:
            like = np.empty((0, self.n_components_ + (noise > 0)))
            return self._map(result, matrix_of(self, X, y), rowwise.all_probabilities, like)
        weights = np.exp(self._conditional.log_weights(covariates_for(self, X))).T * (1 - noise)
        return np.c_[weights, np.full(len(weights), noise)] if noise else weights

    def score_samples(self, X: Any, y: Any = None) -> Array:
        """The log density of each row of y given X, shape (n,); NaN cells are integrated out.

        If y is omitted, it warns and returns zeros, which scikit-learn's checks require.
        """
        if y is None:
            warnings.warn("score_samples needs y; without it every row scores 0", stacklevel=2)
            return np.zeros(len(covariates_for(self, X)))
        result = regression_of(self).result
        screen = attrs.evolve(result.screen, limits=None)
        return self._map(result, matrix_of(self, X, y), rowwise.log_density, np.empty(0), screen)

    def outlier_scores(self, X: Any, y: Any) -> Array:
        """As in `GHMixture`, against draws at the mean covariates, shape (n,)."""
        result = regression_of(self).result
        screen, model = attrs.evolve(result.screen, limits=None), result.parameters
        scorer = OutlierScorer(model)
        return self._map(result, matrix_of(self, X, y), lambda _, b: scorer(b), np.empty(0), screen)

    def distribution(self, x: Any) -> MixtureDistribution:
        """The distribution of y at one row of X: a sequence, a Series, a dict or a frame."""
        result, covariates = regression_of(self).result, covariates_for(self, x, is_one_row=True)
        return mixture_of(self._conditional.at(covariates), result.distribution.columns)

    def bic(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """-2 log-likelihood + parameters × log n of y given X. Lower is better."""
        return totals_of(self, X, y, sample_weight).bic(self.n_parameters_)

    def aic(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """-2 log-likelihood + 2 × parameters. Lower is better."""
        return totals_of(self, X, y, sample_weight).aic(self.n_parameters_)

    def icl(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """`bic` - 2 Σ log(each row's largest probability). Lower is better."""
        return totals_of(self, X, y, sample_weight).icl(self.n_parameters_)

    def summary(self) -> str:
        """The criteria, the coefficients and the errors' laws, to print or to show."""
        fit = regression_of(self)
        found, names = (
            self._conditional.coefficients(fit.design),
            (self.coef_names_, self.gating_names_),
        )
        report = summarize_regression(fit_of(fit.mixture), self.n_parameters_, found, *names)
        if not hasattr(self, "selection_"):
            return report
        return Report.of(report, *describe_selection(self.selection_, 4))

    def save(self, path: PathLike) -> None:
        """Write the fitted model as JSON, atomically. `ghfamily.load` reads it."""
        fit = regression_of(self)
        inner = fit.mixture._to_saved()
        details: dict[str, Any] = {
            "columns": self._columns,
            "n_features": self.n_features_in_,
            "design": [attrs.asdict(terms) for terms in fit.design],
            "is_flat": fit.is_flat,
            "labels": fit.labels,
            **(inner.details or {}),
        }
        arguments = fit.arguments | {"init": inner.arguments["init"]}
        for name in ("experts", "gating"):  # names and positions must not become one type
            if np.ndim(arguments[name]):
                details[name], arguments[name] = list(arguments[name]), None
        saved = SavedModel("GHRegressor", arguments, self.metadata_, fit.result, details=details)
        write_model(path, saved, partial(GHRegressor._from_saved, carried=self._carried))

    @classmethod
    def _from_saved(
        cls, saved: SavedModel, carried: Mapping[str, bytes] = Estimator._carried
    ) -> Self:
        details, result = saved.details or {}, saved.result
        arguments = saved.arguments | {k: details[k] for k in ("experts", "gating") if k in details}
        model, design = cls(**arguments), Design(*map(Terms.from_json, details["design"]))
        if carried:
            model._carried = carried
        inner = {k: v for k, v in arguments.items() if k not in _OWN_ARGUMENTS}
        chosen = details if "selection" in details else None
        mixture = GHMixture._from_saved(
            attrs.evolve(saved, arguments=inner, result=result, details=chosen), carried=carried
        )
        labels, names = np.array(details["labels"], np.intp), to_names(details["columns"], "X")
        fit = Regression(mixture, design, arguments, bool(details["is_flat"]), labels)
        model._adopt(fit, names, int(details["n_features"]), saved.metadata)
        return model

    def _shaped(self, values: Array) -> Array:
        return values[..., 0] if regression_of(self).is_flat else values

    def _map(
        self,
        result: FitResult,
        matrix: Matrix,
        function: Callable[[Evaluator, Block], Array],
        like: Array,
        screen: Screen | None = None,
    ) -> Array:
        screen = result.screen_to_classify if screen is None else screen
        with computing():
            data = _dataset(self, result, matrix).screened(screen)
            return data.map_rows(partial(function, Evaluator(result.parameters)), like)


def regression_of(model: GHRegressor) -> Regression:
    """The fitted state, or `NotFittedError`."""
    if model._fit is None:
        raise NotFittedError(f"This {type(model).__name__} is not fitted yet; call fit first")
    return model._fit


def covariates_for(model: GHRegressor, X: Any, is_one_row: bool = False) -> Rows:
    """Rows of X as the model's parts take them."""
    design = regression_of(model).design
    table = Table.of_one_row(X, model._columns) if is_one_row else Table.of(X)
    check_columns(model, table.names, len(table.columns))
    return covariate_rows(design, table)


def matrix_of(model: GHRegressor, X: Any, y: Any) -> Matrix:
    """y, which must have the model's columns, with the covariates of X."""
    fit, covariates = regression_of(model), covariates_for(model, X)
    responses, known = _responses(y, len(covariates))[0], fit.result.distribution
    if responses.columns and known.columns and responses.columns != known.columns:
        raise ValueError(f"y: {describe_mismatch(responses.columns, known.columns)}")
    if responses.shape[1] != known.dimension:
        raise ValueError(f"y has {responses.shape[1]} columns, and the model {known.dimension}")
    return attrs.evolve(responses, auxiliary=covariates.auxiliary)


def totals_of(model: GHRegressor, X: Any, y: Any, sample_weight: Any = None) -> Totals:
    """The sums behind the criteria."""
    result, matrix = regression_of(model).result, matrix_of(model, X, y)
    with computing():
        return result.totals_on(_dataset(model, result, matrix, sample_weight))


def _dataset(model: GHRegressor, result: FitResult, matrix: Matrix, weights: Any = None) -> Dataset:
    G, n_threads = len(result.parameters.laws), count_workers(model.n_jobs)
    data = matrix.dataset(G, n_threads, to_weights(weights, matrix))
    checked_summary(data, matrix.describe_columns())
    return data


def _responses(y: Any, n_rows: int) -> tuple[Matrix, bool]:
    """y as a matrix, and whether it had one axis."""
    if y is None:
        raise ValueError("GHRegressor requires y to be passed, but the target y is None")
    found = unwrap(y, "y")
    if is_dask(found.values):
        raise ValueError("y must be in memory; compute() the Dask collection")
    values = real_array(found, "y")
    if values.ndim not in (1, 2) or len(values) != n_rows or not values.size:
        raise ValueError(f"y must have shape ({n_rows},) or ({n_rows}, q), got {values.shape}")
    if (is_infinite := np.isinf(values).reshape(n_rows, -1).any(axis=1)).any():
        raise ValueError(f"y has an infinite value (inf) in row {is_infinite.argmax()}")
    labels = found.labels if values.ndim == 2 else [getattr(y, "name", None) or None]
    return Matrix(values.reshape(n_rows, -1), to_names(labels, "y")), values.ndim == 1


def _counted(responses: Matrix, weights: Any) -> Array:
    """How much each row says about the coefficients."""
    weights = np.ones(responses.shape[0]) if weights is None else weights
    if (is_invalid := ~((weights >= 0) & (weights < np.inf))).any():
        raise invalid_weight(int(is_invalid.argmax()))
    if not (counted := weights * ~np.isnan(responses.values).all(axis=1)).any():
        raise ValueError("no row can be used: in every one, y is NaN or the sample_weight is zero")
    return counted
