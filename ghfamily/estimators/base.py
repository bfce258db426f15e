"""What all estimators share: running a fit, and reading a fitted model."""

import warnings
from collections.abc import Mapping
from copy import deepcopy
from functools import cache, partial
from types import MappingProxyType
from typing import Any, Self, TypeVar

import attrs
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ghfamily.columns.argument import check_same_types
from ghfamily.columns.base import ColumnModel
from ghfamily.columns.coding import coded, to_cells
from ghfamily.columns.learning import to_typed_matrix
from ghfamily.columns.limits import censored_matrix, with_limits
from ghfamily.columns.part import OtherColumns
from ghfamily.columns.schema import Schema
from ghfamily.common import Array, PathLike, make_generator
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.arrays import check_row_order
from ghfamily.data.columns import Names, describe_mismatch
from ghfamily.data.covariate_table import Table
from ghfamily.data.dask_table import DaskTable
from ghfamily.data.inputs import Matrix, to_matrix, to_weights
from ghfamily.density.grouping import Grouping
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import moments
from ghfamily.distributions.component import NormalVarianceMean
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.em.result import FitResult
from ghfamily.em.scoring import Totals
from ghfamily.families import pack_own_families
from ghfamily.fitting.imputation import imputed_table
from ghfamily.fitting.prediction import Predictor
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.record import Fit
from ghfamily.fitting.solving import solve, start_for
from ghfamily.fitting.specification import Specification, count_workers
from ghfamily.fitting.starts import Start
from ghfamily.fitting.summary import summarize
from ghfamily.fitting.warm_start import warm_start
from ghfamily.reports import Report
from ghfamily.storage.models import SavedModel, write_model

T = TypeVar("T")


def _recorded(name: str, value: T | None) -> T:
    if value is None:
        raise AttributeError(
            f"the release that saved this model did not record {name}; fit it again"
        )
    return deepcopy(value)


class Estimator(BaseEstimator):
    """An estimator that takes missing cells, and carries registered families to other processes."""

    _carried: Mapping[str, bytes] = MappingProxyType({})  # families of the process it came from

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        # A grid search names the family only in the worker, so every registered one goes along.
        carried = {**self._carried, **pack_own_families()}
        return super().__getstate__() | ({"_carried": carried} if carried else {})

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        if isinstance(init := getattr(self, "init", None), BaseEstimator):
            clone.init = init  # it is a start, and its clone would not be fitted
        if self._carried:
            clone._carried = self._carried
        return clone


class MixtureEstimator(Estimator):
    """A fitted mixture and its attributes. Subclasses say what the rows and labels are."""

    n_jobs: int | None
    random_state: Any
    verbose: int
    n_features_in_: int
    feature_names_in_: Array
    metadata_: dict[str, Any]
    _fit: Fit | None = None

    def __sklearn_is_fitted__(self) -> bool:
        return self._fit is not None

    # Fitting

    @classmethod
    def _library_class(cls) -> Any:
        """The library's estimator that this class is, or derives from."""
        return next(base for base in cls.__mro__ if base.__module__.startswith("ghfamily."))

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in argument_names(self._library_class())}

    def _prepare(
        self, specification: Specification, matrix: Matrix, weights: Any, **labelling: Any
    ) -> PreparedData:
        n_threads = count_workers(self.n_jobs)
        return PreparedData(matrix, specification, weights, n_threads=n_threads, **labelling)

    def _solve(
        self,
        specification: Specification,
        prepared: PreparedData,
        checkpoint: PathLike | None = None,
    ) -> FitResult:
        """Fit from the last fit under ``warm_start``, and otherwise as the arguments say."""
        rng = make_generator(self.random_state)
        if specification.warm_start and self._fit is not None:
            start: Start = warm_start(self._fit, specification, prepared, rng)
        else:
            start = start_for(specification, prepared, rng)
        return solve(specification, prepared, start, checkpoint).result

    # The fitted model

    @property
    def _fitted(self) -> FitResult:
        return fit_of(self).result

    @property
    def _model(self) -> Parameters:
        return self._fitted.parameters

    @property
    def distribution_(self) -> MixtureDistribution:
        """The fitted mixture as a distribution, with marginals, conditionals and tails.

        It is that of the groups: a noise component is left out. It has only the continuous
        columns, with any of the type "log" on the log scale, and without the zeros of a
        zero-inflated one. So have `means_`, `scales_` and the components' other parameters.
        """
        return self._fitted.distribution

    @property
    def components_(self) -> tuple[NormalVarianceMean, ...]:
        """The G components, in the units of X."""
        return self.distribution_.components

    @property
    def weights_(self) -> Array:
        """The mixing proportions π, shape (G,). With a noise component they sum to less than 1."""
        return self._model.shares

    @property
    def noise_weight_(self) -> float:
        """The share of the rows that the noise component has, or 0 if there is none."""
        return self._model.noise_weight

    @property
    def locations_(self) -> Array:
        """The locations μ, shape (G, p). With skewness, they differ from `means_`."""
        return self._fitted.all_parameters.locations.copy()

    @property
    def scales_(self) -> Array:
        """The scale matrices Σ, shape (G, p, p) under every structure. See also `covariances_`."""
        return self._fitted.all_parameters.scales.matrices.copy()

    def _factor_scales(self, name: str) -> LowRank:
        scales = self._fitted.all_parameters.scales
        if not (isinstance(scales, LowRank) and scales.n_factors):
            raise AttributeError(f"{name} needs a covariance_type with factors, such as 'factor'")
        return scales

    @property
    def n_factors_(self) -> int:
        """The number of factors q, under a structure that has them."""
        return self._factor_scales("n_factors_").n_factors

    @property
    def loadings_(self) -> Array:
        """Λ in Σ = ΛΛ' + Ψ, shape (G, p, q), rotated so that Λ'Ψ⁻¹Λ is diagonal and decreasing."""
        return self._factor_scales("loadings_").loadings.copy()

    @property
    def noise_variances_(self) -> Array:
        """The diagonal of Ψ in Σ = ΛΛ' + Ψ, shape (G, p)."""
        return self._factor_scales("noise_variances_").noise_variances.copy()

    @property
    def skewness_(self) -> Array:
        """The skewness parameters α, in the units of X, shape (G, p)."""
        return self._fitted.all_parameters.skewness.copy()

    @property
    def means_(self) -> Array:
        """The components' means, μ + E[Y] α, shape (G, p)."""
        return moments.component_means(self._fitted.all_parameters)

    @property
    def covariances_(self) -> Array:
        """The components' covariances, E[Y] Σ + Var[Y] αα', shape (G, p, p)."""
        return moments.component_covariances(self._fitted.all_parameters)

    @property
    def precisions_(self) -> Array:
        """The inverses of `covariances_`, shape (G, p, p)."""
        roots = self.precisions_cholesky_
        return roots @ roots.mT

    @property
    def precisions_cholesky_(self) -> Array:
        """Upper triangular U with `precisions_` = UU', shape (G, p, p)."""
        if not (finite := np.isfinite(covariances := self.covariances_).all(axis=(1, 2))).all():
            raise AttributeError(
                f"component {finite.argmin()} has no covariance: its tails are too heavy"
            )
        return Dense(covariances).whiteners.mT

    @property
    def log_likelihood_(self) -> float:
        """The total log-likelihood of the training rows under the returned model.

        Unlike the one in the summary and the criteria, it includes the cells in `screened_`.
        """
        if not self._fitted.seen:
            raise AttributeError("a model from a distribution has no training rows; use score(X)")
        return self._fitted.totals.log_likelihood

    @property
    def history_(self) -> Array:
        """The penalized log-likelihood after each iteration of the best run, shape (n_iter_,)."""
        return np.array(self._fitted.history)

    @property
    def screened_(self) -> Array:
        """The row and the column of each outlying cell that was read as missing, shape (k, 2)."""
        cells = _recorded("screened_", self._fitted.screened)
        cells[:, 1] = np.array(self._fitted.schema.continuous, int)[cells[:, 1]]
        return cells

    @property
    def column_types_(self) -> dict[str | int, str]:
        """The type of every column as a word, by name, or by position if X had no names."""
        return self._fitted.schema.types

    @property
    def column_models_(self) -> dict[str | int, tuple[ColumnModel, ...]]:
        """For each column that has a `ColumnModel`, the G fitted ones, keyed as `column_types_`."""
        schema, parts = self._fitted.schema, self._fitted.parts
        groups = parts.by_name[OtherColumns.name].of_groups() if schema.models else []
        return {schema.keys[j]: models for j, models in zip(schema.models, groups, strict=True)}

    @property
    def prior_strengths_(self) -> dict[str, Array]:
        """Each prior's equivalent sample size for each component, as a dict of arrays (G,).

        The keys are among "shapes", "correlations", "volumes", "skewness" and, for variational
        Bayes, "scales" and "locations". A prior that does not apply to the model is absent.
        """
        return _recorded("prior_strengths_", self._fitted.prior_strengths)

    @property
    def n_iter_(self) -> int:
        """The iterations of the winning run. Each is one E-step."""
        return len(self._fitted.history)

    @property
    def converged_(self) -> bool:
        """Whether the stopping rule ended the run."""
        return self._fitted.converged

    @property
    def degeneracy_(self) -> str | None:
        """Why the fit is not to be trusted, such as a singular matrix, or None."""
        return self._fitted.degeneracy

    @property
    def n_parameters_(self) -> int:
        """The number of free parameters."""
        return fit_of(self).n_parameters

    def score_samples(self, X: Any, *, censored: Any = None) -> Array:
        """The log density of each row of X (n, p), shape (n,); NaN cells are integrated out.

        Here and in every other method, `censored` is as in `fit`.
        """
        return predictor_of(self).log_density(matrix_for(self, X, censored, lengths=False))

    def outlier_scores(self, X: Any, *, censored: Any = None) -> Array:
        """How unusual each row of X (n, p) is, shape (n,).

        The score is -log10 of the probability that the model produces a row of lower density, so
        one row in a thousand from the model scores above 3. It is estimated from draws with a
        fixed seed, and beyond 3 it is extrapolated. A noise component does not count, and nor do
        categories, counts and censored cells.
        """
        return predictor_of(self).outlier_scores(matrix_for(self, X, censored, lengths=False))

    def factor_scores(self, X: Any, *, censored: Any = None) -> Array:
        """The expected factors of each row of X (n, p) in its likeliest component, shape (n, q).

        A row is μ + Yα + Λu + e, with factors u ~ Normal(0, Y I) and Λ as in `loadings_`.
        """
        return predictor_of(self).factor_scores(matrix_for(self, X, censored, lengths=False))

    def impute(self, X: Any, *, censored: Any = None) -> Array:
        """X (n, p) as an array, with each NaN replaced by its mean given the rest of its row.

        A censored cell gets its mean given that it is beyond its limit too.
        An outlying cell like those in `screened_` stays as it is, but is not used for that mean.
        A category gets its likeliest level, a count the nearest whole number, and a "log" column
        the geometric mean. If some level is text, the array holds objects.
        """
        if self._fitted.schema.is_plain:
            return predictor_of(self).imputed(matrix_for(self, X, censored, lengths=False))
        check_row_order(censored, X, "censored")
        return imputed_table(predictor_of(self), _table_for(self, X), censored)

    def summary(self) -> Report:
        """The criteria and the components' parameters, to print or to show in a notebook.

        It is text, whose ``to_frame()`` gives the parameters as a pandas DataFrame.
        """
        return summarize(fit_of(self), self._grouping(), column_names(self))

    def save(self, path: PathLike) -> None:
        """Write the fitted model as JSON, atomically. `ghfamily.load` reads it.

        A subclass is saved as the library's estimator that it derives from.
        """
        restore = partial(self._library_class()._from_saved, carried=self._carried)
        write_model(path, self._to_saved(), restore)

    def _to_saved(self) -> SavedModel:
        fit, name = fit_of(self), self._library_class().__name__
        return SavedModel(name, fit.arguments_to_save(), self.metadata_, fit.result)

    @classmethod
    def _from_saved(
        cls, saved: SavedModel, carried: Mapping[str, bytes] = Estimator._carried
    ) -> Self:
        known = cls._get_param_names()
        if unknown := sorted(set(saved.arguments) - set(known)):
            warnings.warn(f"{cls.__name__} has no use for the saved {unknown}", stacklevel=5)
        model = cls(**{name: saved.arguments[name] for name in known if name in saved.arguments})
        if carried:
            model._carried = carried
        adopt(model, saved.result)
        model.metadata_ = saved.metadata
        return model

    def _grouping(self) -> Grouping:
        """The groups that `predict` answers with."""
        return Grouping.of_components(self._model)


# What the rest of the library needs from an estimator. As methods these would be public.


@cache  # scikit-learn inspects the signature anew each time
def argument_names(estimator: Any) -> tuple[str, ...]:
    """The arguments of an estimator class's constructor."""
    return tuple(estimator._get_param_names())


def specification_of(model: MixtureEstimator) -> Specification:
    """The current arguments, checked."""
    return Specification.of(model._arguments(), model._carried)


def fit_of(model: MixtureEstimator) -> Fit:
    """The fitted state, or `NotFittedError`."""
    if model._fit is None:
        raise NotFittedError(f"This {type(model).__name__} is not fitted yet; call fit first")
    return model._fit


def adopt(model: MixtureEstimator, result: FitResult) -> None:
    """Make `model` fitted. Until now nothing has changed, so a failed fit loses nothing."""
    model._fit = Fit(result, model._arguments(), specification_of(model))
    model.metadata_ = {}
    name_columns(model, result.schema.names, result.schema.n_columns)


def name_columns(model: Any, names: Names, p: int) -> None:
    """Set scikit-learn's attributes for the columns of X."""
    model.n_features_in_ = p
    if names is not None:
        model.feature_names_in_ = np.array(names, object)
    elif hasattr(model, "feature_names_in_"):
        del model.feature_names_in_


def column_names(model: MixtureEstimator) -> list[str]:
    """The continuous columns' names, or x0, x1, ..."""
    distribution = model.distribution_
    return list(distribution.columns or (f"x{j}" for j in range(distribution.dimension)))


def grouping_of(model: Any) -> Grouping:
    """The groups that a mixture estimator or a clustering predicts."""
    return model._grouping()


def group_names(model: MixtureEstimator) -> list[str]:
    """What to call each component."""
    grouping = model._grouping()
    return [str(grouping.labels[k]) for k in grouping.owners[: len(model._model.laws)]]


def matrix_for(
    model: MixtureEstimator, X: Any, censored: Any = None, lengths: bool = True
) -> Matrix:
    """Convert X, and refuse it unless it has the model's columns."""
    schema = fit_of(model).result.schema
    lengths = lengths or censored is not None or bool(schema.limits)
    return censored_matrix(_uncensored_matrix(model, schema, X, lengths), schema, censored, X)


def _uncensored_matrix(model: MixtureEstimator, schema: Schema, X: Any, lengths: bool) -> Matrix:
    if not schema.is_plain:
        return coded(schema, _table_for(model, X))
    matrix = to_matrix(X, lengths)
    matrix = attrs.evolve(matrix, columns=_own_names(model, matrix.columns))
    check_columns(model, matrix.columns, matrix.shape[1])
    return matrix


def _table_for(model: MixtureEstimator, X: Any) -> Table | DaskTable:
    table = to_cells(X)
    check_columns(model, _own_names(model, table.names), table.n_columns)
    return table


def matrix_to_fit(model: Any, X: Any, sample_weight: Any, censored: Any) -> Matrix:
    """Convert the X of a fit. Values that are held keep their meaning only with the same levels."""
    start = model.init
    is_held = isinstance(start, MixtureEstimator) and specification_of(model).fixed
    if is_held and not (known := fit_of(start).result.schema).is_plain:
        check_same_types(model.column_types, known)
        matrix = _uncensored_matrix(start, with_limits(known, model.limits), X, True)
    else:
        matrix = to_typed_matrix(X, model.column_types, sample_weight, limits=model.limits)
    return censored_matrix(matrix, Schema.of(matrix), censored, X)


def check_columns(model: Any, names: Names, p: int) -> None:
    """Refuse columns that are not those of the fit."""
    kind, known = type(model).__name__, tuple(getattr(model, "feature_names_in_", ()))
    if names and known and names != known:
        raise ValueError(describe_mismatch(names, known))
    if p != (expected := model.n_features_in_):
        raise ValueError(
            f"X has {p} features, but {kind} is expecting {expected} features as input."
        )
    # The wording is scikit-learn's, so that users' filters apply.
    if known and not names:
        message = f"X does not have valid feature names, but {kind} was fitted with feature names"
        warnings.warn(message, stacklevel=4)
    elif names and not known:
        message = f"X has feature names, but {kind} was fitted without feature names"
        warnings.warn(message, stacklevel=4)


def _own_names(model: MixtureEstimator, names: Names) -> Names:
    """The model's names, if these are its detectors' and the command has fitted it to events."""
    if names is None or names == (markers := tuple(getattr(model, "feature_names_in_", ()))):
        return names
    preparation = model.metadata_.get("preparation")
    panel = preparation.get("panel", {}) if isinstance(preparation, dict) else {}
    detectors = tuple(panel.get(marker, [marker])[0] for marker in markers)
    return markers if names == detectors else names


def predictor_of(model: MixtureEstimator) -> Predictor:
    """What applies the fitted model to rows."""
    return Predictor(fit_of(model).result, count_workers(model.n_jobs))


def totals_on(
    model: MixtureEstimator, X: Any, sample_weight: Any = None, censored: Any = None
) -> Totals:
    """The sums behind the score and the criteria."""
    matrix = matrix_for(model, X, censored)
    return predictor_of(model).totals(matrix, to_weights(sample_weight, matrix))
