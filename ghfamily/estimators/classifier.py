"""Discriminant analysis, model-based classification, and everything between."""

from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from ghfamily.common import Array, PathLike, Seed
from ghfamily.data.arrays import to_floats
from ghfamily.data.inputs import Matrix, invalid_weight, to_weights
from ghfamily.data.labels import add_new_groups, add_noise, encode_labels, labelled_rows
from ghfamily.data.rows import UNLABELLED
from ghfamily.data.threads import computing
from ghfamily.density.grouping import Grouping
from ghfamily.em.result import FitResult
from ghfamily.estimators.base import (
    MixtureEstimator,
    adopt,
    matrix_for,
    matrix_to_fit,
    predictor_of,
    specification_of,
)
from ghfamily.fitting.prediction import Predictor
from ghfamily.fitting.specification import Specification, check_integer, check_number
from ghfamily.messages import warn
from ghfamily.mixing import MixingDistribution
from ghfamily.storage.models import Classes, SavedModel


class GHClassifier(ClassifierMixin, MixtureEstimator):
    """A classifier with a mixture for each class, which also learns from unlabelled rows.

    Parameters
    ----------
    family : str or MixingDistribution, default: "vg"
    components_per_class : int or dict, default: 1
        One number for all classes, or one for each.
    extra_components : int, default: 0
        Groups that no label has shown. They are called "new group 1", ... among text labels, and
        -2, -3, ... (or lower, if those are taken) among numbers.
    supervision : float in [0, 1], default: 0.5
        The weight of the labelled rows, against ``1 - supervision`` for the others. 1 is
        discriminant analysis, 0.5 the paper's likelihood, and 0 clusters the unlabelled rows and
        uses the labels only to name the clusters.
    unlabelled : object, default: "auto"
        The label of unlabelled rows, beside None, NaN and "". "auto" is -1, unless the labels are
        exactly -1 and 1.
    noise : bool, default: False
        Add a uniform component, which takes outliers and wrongly labelled rows out of the classes.
        It is the last of `classes_`, called "noise" among text labels and -1 among numbers, or the
        next lower number if that is taken.
    column_types, limits, covariance_type, n_factors, symmetric, regularization, screen, reg_covar
        As in `GHMixture`.
    init, n_init, max_iter, tol, accelerate, warm_start, n_jobs, random_state, verbose
        As in `GHMixture`.

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        The sorted classes, then any extra groups and the noise. scikit-learn's scorers take all
        of it to be sorted; wrap them in `ghfamily.selection.labelled_scorer`.
    component_classes_ : ndarray of shape (G,)
        The class of each component.
    transduction_ : ndarray of shape (n,)
        The given label of each training row, or else the predicted one.

    All the attributes of `GHMixture` are there too. `log_likelihood_` is that of the rows and
    their known labels, under the weights of `supervision` scaled so that the larger is 1.
    """

    classes_: Array
    _owners: Array  # each component's index in classes_
    _transduction: Array

    def __init__(
        self,
        family: str | MixingDistribution = "vg",
        *,
        components_per_class: int | Mapping[Any, int] = 1,
        extra_components: int = 0,
        supervision: float = 0.5,
        unlabelled: Any = "auto",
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
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-6,
        accelerate: bool = True,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.family = family
        self.components_per_class = components_per_class
        self.extra_components = extra_components
        self.supervision = supervision
        self.unlabelled = unlabelled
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
        y: Any,
        sample_weight: Any = None,
        *,
        censored: Any = None,
        checkpoint: PathLike | None = None,
    ) -> Self:
        """Fit to labelled and unlabelled rows.

        Parameters
        ----------
        X : array_like of shape (n, p)
        y : array_like of shape (n,)
            Numbers or strings; None, NaN or the `unlabelled` marker where the class is unknown.
        sample_weight, censored, checkpoint
            As in `GHMixture.fit`.
        """
        specification, matrix = (
            specification_of(self),
            matrix_to_fit(self, X, sample_weight, censored),
        )
        supervision = check_number("supervision", self.supervision, 0, 1)
        extra = check_integer("extra_components", self.extra_components, 0)
        given = to_weights(sample_weight, matrix)
        given = np.ones(matrix.shape[0]) if given is None else to_floats(given, "sample_weight")
        if not (valid := (given >= 0) & (given < np.inf)).all():
            raise invalid_weight(int(valid.argmin()))
        known, codes = encode_labels(y, given, self.unlabelled)

        sizes = self._sizes(known)
        owners = np.repeat(np.arange(known.size + extra), [*sizes, *[1] * extra])
        weights = self._row_weights(codes, given, supervision, extra)
        if not weights[codes == UNLABELLED].any():
            _check_class_sizes(known, sizes, codes[weights > 0], matrix.shape[1], specification)
        classes = add_new_groups(known, extra, self.unlabelled)
        classes = add_noise(classes, self.unlabelled) if specification.noise else classes
        if specification.warm_start and not np.array_equal(
            getattr(self, "classes_", classes), classes
        ):
            raise ValueError("warm_start needs the classes of the last fit")

        allowed = owners == np.arange(known.size)[:, None]
        specification = specification.sized(owners.size)
        labelling = {"labels": codes, "allowed": allowed} if supervision else {}
        with computing():
            prepared = self._prepare(specification, matrix, weights, **labelling)
            result = self._solve(specification, prepared, checkpoint)
            if not supervision:
                owners = _name_clusters(result, matrix, codes, given, owners)
        adopt(self, result)
        self.classes_, self._owners, self._transduction = classes, owners, codes
        if (codes == UNLABELLED).any():
            by_index = attrs.evolve(self._grouping(), labels=np.arange(classes.size))
            predicted = predictor_of(self).labels(matrix, by_index)
            self._transduction = np.where(codes == UNLABELLED, np.asarray(predicted), codes)
        warn(prepared.notes + result.notes(specification.tol))
        return self

    def _sizes(self, classes: Array) -> list[int]:
        wanted = self.components_per_class
        if not isinstance(wanted, Mapping):
            return [check_integer("components_per_class", wanted, 1)] * classes.size
        if differing := set(wanted) ^ set(classes.tolist()):
            raise ValueError(f"components_per_class and y disagree on the classes {differing}")
        return [
            check_integer(f"components_per_class[{c!r}]", wanted[c], 1) for c in classes.tolist()
        ]

    @staticmethod
    def _row_weights(codes: Array, given: Array, supervision: float, extra: int) -> Array:
        if supervision == 1 or not given[codes == UNLABELLED].any():
            if extra or not supervision:
                wanted = f"extra_components={extra}" if extra else "supervision=0"
                raise ValueError(f"{wanted} needs unlabelled rows, and supervision below 1")
            return given * (codes != UNLABELLED)
        shares = np.where(codes != UNLABELLED, supervision, 1 - supervision)
        return given * shares / max(supervision, 1 - supervision)

    @property
    def component_classes_(self) -> Array:
        """The class of each component, shape (G,)."""
        _ = self._fitted
        return self.classes_[self._owners]

    @property
    def transduction_(self) -> Array:
        """The given label of each training row, or else the predicted one, shape (n,)."""
        _ = self._fitted
        return self.classes_[self._transduction]

    def predict(self, X: Any, *, censored: Any = None) -> Array:
        """The likeliest class of each row of X (n, p), shape (n,)."""
        matrix = matrix_for(self, X, censored, lengths=False)
        return predictor_of(self).labels(matrix, self._grouping())

    def predict_proba(self, X: Any, *, censored: Any = None) -> Array:
        """The probability of each of `classes_` for each row of X (n, p), shape (n, K)."""
        matrix = matrix_for(self, X, censored, lengths=False)
        return predictor_of(self).probabilities(matrix, self._grouping())

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """The accuracy on the labelled rows of X (n, p); the others do not count."""
        matrix = matrix_for(self, X, censored)
        labels, known = labelled_rows(y, matrix.shape[0], self.unlabelled, own_classes(self))
        weights = to_weights(sample_weight, matrix)
        weights = None if weights is None else to_floats(weights, "sample_weight")[known]
        predicted = np.asarray(self.predict(X, censored=censored))[known]
        return float(accuracy_score(labels, predicted, sample_weight=weights))

    def _to_saved(self) -> SavedModel:
        saved = super()._to_saved()
        return attrs.evolve(saved, classes=Classes(self.classes_, self._owners, self._transduction))

    @classmethod
    def _from_saved(cls, saved: SavedModel, **details: Any) -> Self:  # type: ignore[override]
        if saved.classes is None:
            raise KeyError("classes")
        model = super()._from_saved(saved, **details)
        model.classes_, model._owners, model._transduction = saved.classes
        return model

    def _grouping(self) -> Grouping:
        """The classes, of which any noise is the last."""
        return attrs.evolve(Grouping.of_clusters(self._owners, self._model), labels=self.classes_)


def own_classes(model: GHClassifier) -> Array:
    """The classes that have components, which are all but the noise."""
    return np.unique(model.component_classes_)


def _name_clusters(
    result: FitResult, matrix: Matrix, codes: Array, weights: Array, owners: Array
) -> Array:
    """Hand out `owners` to the components so that most labelled rows get their class."""
    rows, G = np.flatnonzero(codes != UNLABELLED), owners.size
    shares = Predictor(result).probabilities(matrix.with_rows(matrix.rows(rows)))[:, :G]
    agreement = (shares.T * weights[rows]) @ (codes[rows, None] == owners)
    return owners[linear_sum_assignment(agreement, maximize=True)[1]]


def _check_class_sizes(
    classes: Array, sizes: list[int], codes: Array, p: int, specification: Specification
) -> None:
    """With no unlabelled rows to help, each class must carry its own components."""
    each, remedy = 1, "lower components_per_class"
    needed = specification.structure.rows_needed(p)
    if not specification.regularized and not np.all(specification.reg_covar) and needed > 1:
        each = needed
        remedy = "use regularization='auto'"
    for name, size, count in zip(classes.tolist(), sizes, np.bincount(codes), strict=True):
        if count < size * each:
            raise ValueError(
                f"class {name!r} has {count} labelled row(s) (n_samples={codes.size}), and its "
                f"{size} component(s) in {p} column(s) need {size * each}; {remedy}"
            )
