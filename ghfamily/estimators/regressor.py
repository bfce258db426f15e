"""Mixtures of regressions and of experts."""

import warnings
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from sklearn.base import RegressorMixin
from sklearn.exceptions import NotFittedError

from ghfamily.columns.argument import check_same_types
from ghfamily.columns.limits import with_limits
from ghfamily.common import Array, PathLike, Seed
from ghfamily.data.arrays import is_dask, unwrap
from ghfamily.data.columns import Names, to_names
from ghfamily.data.covariate_table import Table
from ghfamily.data.dask_table import DaskTable, to_table
from ghfamily.data.design import Design, Terms
from ghfamily.data.inputs import Matrix, to_weights
from ghfamily.data.rows import Rows
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.arguments import to_probabilities
from ghfamily.distributions.mixture import MixtureDistribution, mixture_of
from ghfamily.em.result import FitResult
from ghfamily.em.scoring import Totals
from ghfamily.estimators.base import (
    Estimator,
    argument_names,
    check_columns,
    fit_of,
    name_columns,
    specification_of,
)
from ghfamily.estimators.mixture import GHMixture, check_same_model, fit_matrix, partial_fit_matrix
from ghfamily.fitting.estimation_error import EstimationError, interpolation_notes
from ghfamily.fitting.imputation import expected_at
from ghfamily.fitting.level_coverage import coverage_notes
from ghfamily.fitting.prediction import Predictor
from ghfamily.fitting.prepared import EXPECTED_COMPONENTS
from ghfamily.fitting.regression import Conditional
from ghfamily.fitting.regression_data import (
    RegressionData,
    covariate_rows,
    to_responses,
    with_covariates,
)
from ghfamily.fitting.regression_scores import covariate_importances, r_squared
from ghfamily.fitting.specification import check_flag, count_workers
from ghfamily.fitting.summary import coefficient_sections, summarize
from ghfamily.fitting.tried import Selection
from ghfamily.messages import warn
from ghfamily.mixing import MixingDistribution
from ghfamily.parts.composition import NO_PARTS, Parts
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


class _Start(NamedTuple):
    """The arguments and the parts that the mixture of y takes from another regressor."""

    arguments: dict[str, Any]
    parts: Parts = NO_PARTS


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
    init : str, array_like of shape (n,) or (n, G), or GHRegressor, default: "auto"
        As in `GHMixture`. A fitted regressor starts from its probabilities for the rows.
    fixed : str, sequence of str or dict, optional
        As in `GHMixture`, with a fitted regressor as `init`. "locations" includes the slopes, and
        "weights" the gates.
    warm_start : bool, default: False
        Use the last fit as `init`, if there is one.
    column_types : dict, optional
        As in `GHMixture`, for the columns of y. The experts move only the continuous ones.
    limits, covariance_type, n_factors, noise, symmetric, regularization, screen, reg_covar
        As in `GHMixture`, for the columns of y.
    n_init, max_iter, tol, accelerate, n_jobs, random_state, verbose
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
    log_likelihood_, evidence_, effective_parameters_, noise_weight_ : float
    selection_, history_, prior_strengths_, screened_, converged_, degeneracy_ : as in `GHMixture`
    n_components_, n_iter_, n_parameters_, n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,), if X had column names
    column_types_, column_models_, metadata_ : dict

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
        self.experts = experts
        self.gating = gating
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
        self.fixed = fixed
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, censored: Any = None) -> Self:
        """Fit the mixture of y given X.

        Parameters
        ----------
        X : array_like, frame or Dask collection of shape (n, n_features)
            A frame's text and categorical columns get an indicator for each level but the first.
            No covariate may be missing.
        y : array_like, frame or Dask collection of shape (n,) or (n, q)
            NaN marks a cell that is missing at random.
        sample_weight : array_like of shape (n,), optional
            How many times each row counts.
        censored : array_like with the shape of y, optional
            As in `GHMixture.fit`. One Gaussian component is then the Tobit model.
        """
        data, start = self._data_and_start(X, y, sample_weight, censored)
        mixture = self._new_mixture(start.arguments)
        notes = fit_matrix(mixture, data.matrix, data.weights, init_parts=start.parts)
        adopt_regression(self, mixture, data)
        fit = fit_of(mixture)
        warn(data.notes() + notes + coverage_notes(fit.result, data) + interpolation_notes(fit))
        return self

    def partial_fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, censored: Any = None
    ) -> Self:
        """Learn from one more batch of a stream, as `GHMixture.partial_fit` does.

        The first batch decides how the covariates are coded, so it must show every level of a
        categorical one. `labels_` are those of the latest batch.

        Parameters
        ----------
        X, y, sample_weight, censored
            As in `fit`, but in memory.
        """
        if is_dask(unwrap(X, "X").values) or is_dask(unwrap(y, "y").values):
            raise ValueError("partial_fit takes batches in memory; pass a Dask collection to fit")
        if self._fit is None:
            data, start = self._data_and_start(X, y, sample_weight, censored)
            mixture, notes, metadata = self._new_mixture(start.arguments), data.notes(), {}
        else:
            check_same_model(self, self._fit.arguments)
            data, start = self._data_for(self, X, y, sample_weight, censored), _Start({})
            data = attrs.evolve(data, names=self._columns, is_flat=self._fit.is_flat)
            mixture, notes, metadata = copy(self._fit.mixture), [], self.metadata_
        notes += partial_fit_matrix(mixture, data.matrix, data.weights, start.parts)
        adopt_regression(self, mixture, data)
        self.metadata_ = metadata
        warn(notes)
        return self

    def _data_and_start(
        self, X: Any, y: Any, sample_weight: Any, censored: Any
    ) -> tuple[RegressionData, _Start]:
        """The rows to fit, and what the mixture takes from a regressor that starts it."""
        other = self if self.warm_start and self._fit is not None else self.init
        if self.fixed is not None and np.size(self.fixed):
            return self._data_and_held_start(other, X, y, sample_weight, censored)
        columns, G = (self.experts, self.gating), self.n_components
        data = RegressionData.of(
            to_table(X),
            y,
            sample_weight,
            columns,
            self.column_types,
            limits=self.limits,
            censored=censored,
            n_components=max(int(G), 1) if isinstance(G, Integral) else EXPECTED_COMPONENTS,
        )
        if not isinstance(other, GHRegressor):
            return data, _Start({})
        # Its covariates are whitened otherwise, so only its groups carry over.
        return data, _Start(
            self._starting_from(other) | {"init": other.predict_proba(X, y, censored=censored)}
        )

    def _data_and_held_start(
        self, other: Any, X: Any, y: Any, sample_weight: Any, censored: Any
    ) -> tuple[RegressionData, _Start]:
        """Held coefficients keep their meaning only if the covariates are coded as they were."""
        if not isinstance(other, GHRegressor):
            raise ValueError(
                "fixed holds parameters of a start, so init must be a fitted GHRegressor"
            )
        check_same_types(self.column_types, regression_of(other).result.schema)
        data, result = (
            self._data_for(other, X, y, sample_weight, censored),
            regression_of(other).result,
        )
        arguments = self._starting_from(other) | {"init": result.distribution}
        fixed = specification_of(self._new_mixture(arguments)).fixed
        if (
            data.design.gating.size
            and fixed.holds_any("weights")
            and not fixed.holds_all("weights")
        ):
            raise ValueError(
                "under gating each component's weight depends on the gates of all, so fixed must "
                "hold the weights of all components or of none"
            )
        return data, _Start(arguments, result.parts_for_start(fixed))

    def _starting_from(self, other: "GHRegressor") -> dict[str, Any]:
        G = other.n_components_ if self.n_components == "auto" else self.n_components
        return {"n_init": "auto", "n_components": G}

    def _data_for(
        self, fitted: "GHRegressor", X: Any, y: Any, sample_weight: Any, censored: Any
    ) -> RegressionData:
        """The rows, with their covariates coded as those of a fitted regressor are."""
        fit, table = regression_of(fitted), table_for(fitted, X)
        columns = self.experts, self.gating
        schema = with_limits(fit.result.schema, self.limits)
        return RegressionData.of(
            table, y, sample_weight, columns, schema, fit.design, censored=censored
        )

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in argument_names(GHRegressor)}

    def _new_mixture(self, changes: dict[str, Any]) -> GHMixture:
        arguments = self._arguments() | changes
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
    column_types_ = _of_the_mixture("column_types_", "The type of each column of y.")
    column_models_ = _of_the_mixture("column_models_", "As in `GHMixture`, for the columns of y.")
    n_iter_ = _of_the_mixture("n_iter_", "The iterations of the winning run.")
    effective_parameters_ = _of_the_mixture("effective_parameters_", "As in `GHMixture`.")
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
    def feature_importances_(self) -> Array:
        """Each column's share of what X does to the locations and the gates, shape (n_features,).

        Scikit-learn's selectors use it with ``importance_getter="feature_importances_"``.
        """
        model, design = self._conditional.model, regression_of(self).design
        return covariate_importances(model, design, self.n_features_in_)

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
        return Conditional(regression_of(self).result.on_all_columns)

    @property
    def _predictor(self) -> Predictor:
        return Predictor(regression_of(self).result, count_workers(self.n_jobs))

    @property
    def _n_responses(self) -> int:
        return regression_of(self).result.n_columns

    def predict(self, X: Any) -> Array:
        """The mean of y at each row of X, shape (n,) or (n, q) as y was. Noise does not count.

        A column of another type than "continuous" gets the value that `GHMixture.impute` gives.
        """
        result = regression_of(self).result
        means = self._conditional.means if result.schema.is_plain else partial(expected_at, result)
        like: Array = np.empty((0, result.schema.n_columns), result.schema.dtype)
        return self._shaped(self._at_covariates(table_for(self, X), means, like))

    def predict_quantiles(self, X: Any, q: Any, *, plug_in: bool = False) -> Array:
        """The quantiles q of each column of y, shape (len(q), n) or (len(q), n, columns).

        They allow for the error of the estimates, so two of them make a prediction interval. For
        one Gaussian regression it is the textbook's.

        Parameters
        ----------
        X : array_like or frame of shape (n, n_features)
        q : float or array_like
            Probabilities. For one number, the result has no axis for them.
        plug_in : bool, default: False
            Take the estimates as exact, which gives the quantiles of `distribution`.
        """
        levels, fit = to_probabilities(q), fit_of(regression_of(self).mixture)
        if (schema := fit.result.schema).models:
            raise ValueError(
                f"predict_quantiles needs continuous columns, and {schema.other_names[0]!r} of y "
                "is not; distribution(x) has the quantiles of those that are"
            )
        error = None if check_flag("plug_in", plug_in) else EstimationError.of(fit)
        function = partial(self._conditional.quantiles, levels=levels.ravel(), error=error)
        like = np.empty((0, levels.size, self._n_responses))
        by_level = self._at_covariates(table_for(self, X), function, like).swapaxes(0, 1)
        by_level = schema.in_own_units(by_level)
        return self._shaped(by_level.reshape(*levels.shape, *by_level.shape[1:]))

    def predict_proba(self, X: Any, y: Any = None, *, censored: Any = None) -> Array:
        """Each component's probability at the rows of X, given y if it is there, shape (n, G).

        A noise component has one more column, the last.
        """
        if y is not None:
            return self._predictor.probabilities(matrix_of(self, X, y, censored))
        if censored is not None:
            raise ValueError("censored describes y, and has no use without it")
        model = regression_of(self).result.parameters
        function = partial(_prior_probabilities, model)
        return self._at_covariates(table_for(self, X), function, np.empty((0, model.n_groups)))

    def score_samples(self, X: Any, y: Any = None, *, censored: Any = None) -> Array:
        """The log density of each row of y given X, shape (n,); NaN cells are integrated out.

        If y is omitted, it warns and returns zeros, which scikit-learn's checks require.
        """
        if y is None:
            warnings.warn("score_samples needs y; without it every row scores 0", stacklevel=2)
            return np.zeros(len(covariate_rows(regression_of(self).design, table_for(self, X))))
        return self._predictor.log_density(matrix_of(self, X, y, censored))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """The R² of `predict` on the cells of y that are not missing, averaged over its columns.

        A prediction beyond a censored cell's limit has no error. For a categorical column, it is
        the share of the errors of its commonest level that the predictions avoid.
        """
        matrix = matrix_of(self, X, y, censored)
        weights = to_weights(sample_weight, matrix)
        rows = attrs.evolve(matrix.rows(), weights=None if weights is None else np.asarray(weights))
        predicted = np.asarray(self.predict(X)).reshape(len(rows), -1)
        return r_squared(regression_of(self).result.schema, rows, predicted)

    def outlier_scores(self, X: Any, y: Any, *, censored: Any = None) -> Array:
        """As in `GHMixture`, against draws at the mean covariates, shape (n,)."""
        return self._predictor.outlier_scores(matrix_of(self, X, y, censored))

    def distribution(self, x: Any) -> MixtureDistribution:
        """The distribution of y at one row of X: a sequence, a Series, a dict or a frame."""
        result, table = regression_of(self).result, Table.of_one_row(x, self._columns)
        check_columns(self, table.names, table.n_columns)
        covariates = covariate_rows(regression_of(self).design, table)
        return mixture_of(
            self._conditional.at(covariates), result.columns, "; ".join(result.schema.caveats())
        )

    def bic(self, X: Any, y: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """-2 log-likelihood + parameters × log n of y given X. Lower is better."""
        return totals_of(self, X, y, sample_weight, censored).bic(self.n_parameters_)

    def aic(self, X: Any, y: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """-2 log-likelihood + 2 × parameters. Lower is better."""
        return totals_of(self, X, y, sample_weight, censored).aic(self.n_parameters_)

    def icl(self, X: Any, y: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """`bic` - 2 Σ log(each row's largest probability). Lower is better."""
        return totals_of(self, X, y, sample_weight, censored).icl(self.n_parameters_)

    def summary(self) -> Report:
        """The criteria, the coefficients and the errors' laws, to print or to show."""
        fit, q = regression_of(self), self._n_responses
        responses = fit.result.columns or (["y"] if q == 1 else [f"y{j}" for j in range(q)])
        coefficients = self._conditional.coefficients(fit.design)
        sections = coefficient_sections(
            coefficients, responses, self.coef_names_, self.gating_names_
        )
        report = summarize(fit_of(fit.mixture), fit.mixture._grouping(), responses, sections)
        return Report.of(report, *fit.mixture._runners_up())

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
        arguments = fit.arguments | {name: inner.arguments[name] for name in ("init", "fixed")}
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
        fit = Regression(mixture, design, model._arguments(), bool(details["is_flat"]), labels)
        model._adopt(fit, names, int(details["n_features"]), saved.metadata)
        return model

    def _shaped(self, values: Array) -> Array:
        return values[..., 0] if regression_of(self).is_flat else values

    def _at_covariates(
        self, table: Table | DaskTable, function: Callable[[Rows], Array], like: Array
    ) -> Array:
        """A function of the rows' covariates alone, which is lazy for Dask's."""
        of_piece = partial(_of_covariates, regression_of(self).design, function)
        return table.map_rows(of_piece, np.broadcast_to(1.0, table.n_rows), like)


def _of_covariates(
    design: Design, function: Callable[[Rows], Array], table: Table, weights: Array
) -> Array:
    return function(covariate_rows(design, table, weights))


def _prior_probabilities(model: Parameters, covariates: Rows) -> Array:
    """Each group's probability before y is seen, shape (n, groups)."""
    weights = np.exp(Conditional(model).log_weights(covariates)).T * (1 - model.noise_weight)
    noise = np.full((len(weights), model.parts.noise.n_groups), model.noise_weight)
    return np.hstack([weights, noise])


def adopt_regression(model: GHRegressor, mixture: GHMixture, data: RegressionData) -> None:
    """Make `model` fitted, from the mixture that was fitted to these rows."""
    labels = np.asarray(
        Predictor(fit_of(mixture).result, count_workers(model.n_jobs)).labels(data.matrix)
    )
    fit = Regression(mixture, data.design, model._arguments(), data.is_flat, labels)
    model._adopt(fit, data.names, data.n_features, {})


def regression_of(model: GHRegressor) -> Regression:
    """The fitted state, or `NotFittedError`."""
    if model._fit is None:
        raise NotFittedError(f"This {type(model).__name__} is not fitted yet; call fit first")
    return model._fit


def table_for(model: GHRegressor, X: Any) -> Table | DaskTable:
    """Convert X, and refuse it unless it has the model's columns."""
    regression_of(model)
    table = to_table(X)
    check_columns(model, table.names, table.n_columns)
    return table


def matrix_of(model: GHRegressor, X: Any, y: Any, censored: Any = None) -> Matrix:
    """y, which must have the model's columns, with the covariates of X."""
    fit, table = regression_of(model), table_for(model, X)
    covariates = covariate_rows(fit.design, table)
    responses = to_responses(y, table, fit.result.schema, censored=censored)[0]
    return with_covariates(responses, fit.design, covariates)


def totals_of(
    model: GHRegressor, X: Any, y: Any, sample_weight: Any = None, censored: Any = None
) -> Totals:
    """The sums behind the criteria."""
    matrix = matrix_of(model, X, y, censored)
    return model._predictor.totals(matrix, to_weights(sample_weight, matrix))
