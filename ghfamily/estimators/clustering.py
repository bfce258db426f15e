"""Clusters that are unions of components."""

import warnings
from collections.abc import Mapping
from copy import copy, deepcopy
from functools import partial
from typing import Any, Self

import attrs
import numpy as np
from sklearn.base import ClusterMixin
from sklearn.exceptions import NotFittedError

from ghfamily.common import Array, PathLike, Seed, make_generator
from ghfamily.data.inputs import to_weights
from ghfamily.data.rows import Rows, even_slices
from ghfamily.data.threads import computing
from ghfamily.density.grouping import Grouping
from ghfamily.distributions.merge_tree import MergeTree
from ghfamily.em.result import FitResult
from ghfamily.estimators.base import (
    Estimator,
    adopt,
    argument_names,
    column_names,
    fit_of,
    matrix_for,
    matrix_to_fit,
    predictor_of,
    specification_of,
)
from ghfamily.estimators.mixture import GHMixture
from ghfamily.exceptions import DataWarning, FitError
from ghfamily.fitting.assignments import Assignments
from ghfamily.fitting.denoising import denoised_start
from ghfamily.fitting.hierarchy import Hierarchy
from ghfamily.fitting.prediction import Predictor
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.solving import solve, start_for
from ghfamily.fitting.specification import check_integer
from ghfamily.fitting.summary import cluster_table
from ghfamily.messages import Argument, Message, warn
from ghfamily.mixing import MixingDistribution
from ghfamily.reports import Report
from ghfamily.storage.models import SavedModel, write_model

# n_components="auto" gives each cluster two, and spares ten for tails, bends and specks.
_COMPONENTS_PER_CLUSTER, _SPARE_COMPONENTS = 2, 10
_ROWS_PER_COMPONENT = 25  # with fewer, chance gaps between components look like real ones
_DISTINCT_ROWS_PER_COMPONENT = 3  # with fewer, components are empty from the start
_EXPECTED_CLUSTERS = (3, 10)  # the range that is provided for when their number is unknown
# max_iter="auto" spends this much of n G p² in all. Longer runs find small groups that differ in
# few columns, which is worth a fraction of a second, but not four times a long wait.
_WORK, _ITERATIONS = 4e8, (10, 40)
_ROWS_AT_ONCE = 50_000  # bounds the memory for probabilities, however large a Dask chunk is


class GHClustering(ClusterMixin, Estimator):
    """Clusters of any shape, each a union of the components of a mixture.

    More components than clusters are fitted, and merged into a tree that can be cut at any level.
    Small and poorly separated clusters are merged first, each with its nearest neighbour.

    Parameters
    ----------
    n_clusters : int or "auto", default: "auto"
        The number of clusters, K. "auto" keeps those that are separated by regions of low density.
    n_components : int or "auto", default: "auto"
        The number of components, G. "auto" is one for each 25 rows, but from 2K to 2K + 10, or
        from 6 to 30 if K is "auto" too; it is lowered if there are too few rows.
    noise : bool, default: False
        Add a uniform component, which joins no cluster. Its rows get the label -1.
    family, column_types, limits, covariance_type, n_factors, symmetric, screen, reg_covar
        As in `GHMixture`.
    n_jobs, random_state, verbose
        As in `GHMixture`.
    max_iter : int or "auto", default: "auto"
        "auto" is from 40 iterations on small data down to 10 on large. The components only have
        to cover the rows, so there is no warning if the run is cut short or leaves one empty.
    init, n_init, tol
        As in `GHMixture`, but by default one start from k-means and a loose tolerance.

    Attributes
    ----------
    labels_ : ndarray of shape (n,)
        The likeliest cluster of each training row.
    n_clusters_, n_components_, n_iter_, n_features_in_ : int
    component_clusters_ : ndarray of shape (G,)
        The cluster of each component.
    column_types_ : dict
    noise_weight_ : float
    screened_ : ndarray of shape (k, 2)
    mixture_ : GHMixture
        The fitted mixture, for densities, outlier scores, imputation and sampling.
    feature_names_in_ : ndarray of shape (p,), if X had column names
    metadata_ : dict
        Empty after a fit. JSON data that you put here are saved with the model.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> X, _ = make_moons(1000, noise=0.07, random_state=0)
    >>> clustering = GHClustering(random_state=0).fit(X)
    >>> clustering.n_clusters_, clustering.cut(5).n_clusters_
    (2, 5)
    """

    _hierarchy: Hierarchy | None = None

    def __init__(
        self,
        n_clusters: int | str = "auto",
        n_components: int | str = "auto",
        family: str | MixingDistribution = "vg",
        *,
        column_types: Any = None,
        limits: Any = None,
        covariance_type: str = "full",
        n_factors: int | str = "auto",
        noise: bool = False,
        symmetric: bool = False,
        screen: bool = True,
        reg_covar: Any = 0.0,
        init: Any = "kmeans",
        n_init: int | str = "auto",
        max_iter: int | str = "auto",
        tol: float = 1e-3,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.family = family
        self.column_types = column_types
        self.limits = limits
        self.covariance_type = covariance_type
        self.n_factors = n_factors
        self.noise = noise
        self.symmetric = symmetric
        self.screen = screen
        self.reg_covar = reg_covar
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_is_fitted__(self) -> bool:
        return self._hierarchy is not None

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, censored: Any = None
    ) -> Self:
        """Fit the mixture, merge its components, and cut the tree.

        Parameters
        ----------
        X : array_like, frame, memory-mapped array or Dask collection of shape (n, p)
            NaN marks a cell that is missing at random.
        y : ignored
        sample_weight : array_like of shape (n,), optional
            How many times each row counts.
        censored : array_like of shape (n, p), optional
            As in `GHMixture.fit`.
        """
        K, G = _count("n_clusters", self.n_clusters), _count("n_components", self.n_components)
        if K and G and K > G:  # scikit-learn's checks do this, so it cannot be an error
            message = f"n_components={G} is too few for n_clusters={K}, so {K} are fitted"
            warnings.warn(message, stacklevel=2)
            G = K
        arguments = {name: getattr(self, name) for name in argument_names(GHClustering)}
        max_iter, mixture = (
            _count("max_iter", self.max_iter),
            GHMixture(**_without_counts(arguments)),
        )
        mixture._carried = dict(self._carried)
        matrix = matrix_to_fit(mixture, X, sample_weight, censored)
        with computing():
            n, p = matrix.shape[0], max(matrix.shape[1], 1)
            guess = G or _choose_n_components(K, n, n)  # only sizes the blocks of rows
            specification = specification_of(mixture).sized(guess)
            prepared = mixture._prepare(specification, matrix, to_weights(sample_weight, matrix))
            summary = prepared.summary
            n_rows, n_distinct = summary.total_weight / summary.unit, len(summary.sample)
            if K and n_distinct < K:
                cause = Argument("n_clusters", K), f", but X has only {n_distinct} distinct rows"
                raise ValueError(Message(cause))
            wanted = G or _choose_n_components(K, n_rows, n_distinct)
            work = n_rows * wanted * p**2
            mixture.max_iter = max_iter or int(np.clip(_WORK / work, *_ITERATIONS))
            result = _fit_mixture(mixture, prepared, wanted, fewest=G or K or 1)
            n_clustered = n_rows * (1 - result.parameters.noise_weight)
            tree = MergeTree.of(result.of_columns_read, n_clustered, result.parts.columns)
            pieces = prepared.given.map_pieces(partial(_assign, result, tree))
            assignments = Assignments.join([part for piece in pieces for part in piece])
        self._adopt(mixture, Hierarchy(tree, assignments, K or tree.best_level()), arguments, {})
        # The components only have to cover the rows, so a tiny one does no harm.
        notes = prepared.notes + attrs.evolve(result, n_shapeless=0).notes(self.tol)
        warn(note for note in notes if note.category is DataWarning)
        return self

    def _adopt(
        self,
        mixture: GHMixture,
        hierarchy: Hierarchy,
        arguments: dict[str, Any],
        metadata: dict[str, Any],
    ) -> None:
        self.mixture_ = mixture
        self.metadata_ = mixture.metadata_ = metadata  # it may have other names for the columns
        self._hierarchy, self._fit_arguments = hierarchy, arguments
        self.n_clusters_, self.n_components_ = hierarchy.n_clusters, mixture.n_components_
        self.labels_, self.component_clusters_ = hierarchy.labels(), hierarchy.owners()
        self.n_iter_, self.n_features_in_ = mixture.n_iter_, mixture.n_features_in_
        if hasattr(mixture, "feature_names_in_"):
            self.feature_names_in_ = mixture.feature_names_in_
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    @property
    def screened_(self) -> Array:
        """The row and the column of each outlying cell that was read as missing, shape (k, 2)."""
        hierarchy_of(self)
        return self.mixture_.screened_

    @property
    def column_types_(self) -> dict[str | int, str]:
        """The type of every column, as in `GHMixture`."""
        hierarchy_of(self)
        return self.mixture_.column_types_

    @property
    def noise_weight_(self) -> float:
        """The share of the rows that the noise component has, or 0 if there is none."""
        hierarchy_of(self)
        return self.mixture_.noise_weight_

    def fit_predict(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, censored: Any = None
    ) -> Array:
        """`fit`, then `labels_`, shape (n,)."""
        return self.fit(X, sample_weight=sample_weight, censored=censored).labels_

    def cut(self, n_clusters: int | str) -> Self:
        """The same tree at another level, without a refit.

        Parameters
        ----------
        n_clusters : int or "auto"
            From 1 to `n_components_`.

        Returns
        -------
        GHClustering
            A fitted copy, with its own `labels_` and predictions. This one does not change.
        """
        hierarchy = hierarchy_of(self)
        K = _count("n_clusters", n_clusters) or hierarchy.tree.best_level()
        if self.n_components_ < K:
            raise ValueError(
                f"n_clusters={K} is more than the tree's {self.n_components_} components; "
                "fit again with a larger n_components"
            )
        # "auto" would give another number of components if the copy were fitted again.
        changes = {"n_clusters": n_clusters, "n_components": self.n_components_}
        other, arguments = copy(self), self._fit_arguments | changes
        other.__dict__.update(arguments)
        level = attrs.evolve(hierarchy, n_clusters=K)
        other._adopt(copy(self.mixture_), level, arguments, deepcopy(self.metadata_))
        return other

    def predict(self, X: Any, *, censored: Any = None) -> Array:
        """The likeliest cluster of each row of X (n, p), or -1 for noise, shape (n,)."""
        grouping, matrix = self._grouping(), matrix_for(self.mixture_, X, censored, lengths=False)
        return predictor_of(self.mixture_).labels(matrix, grouping)

    def predict_proba(self, X: Any, *, censored: Any = None) -> Array:
        """Each cluster's posterior probability for each row of X (n, p), shape (n, K).

        A noise component has one more column, the last, so that its label -1 indexes it.
        """
        grouping, matrix = self._grouping(), matrix_for(self.mixture_, X, censored, lengths=False)
        return predictor_of(self.mixture_).probabilities(matrix, grouping)

    def _grouping(self) -> Grouping:
        owners = hierarchy_of(self).owners()
        return Grouping.of_clusters(owners, fit_of(self.mixture_).result.parameters)

    def summary(self) -> Report:
        """The clusters, and the merges on both sides of the cut, as tables to print."""
        hierarchy, fit = hierarchy_of(self), fit_of(self.mixture_)
        chosen = "chosen by the gaps" if self._fit_arguments["n_clusters"] == "auto" else "as asked"
        family, structure = fit.specification.family, fit.specification.structure
        status = "converged" if fit.result.converged else "stopped"
        lines = [
            f"{self.n_clusters_} cluster(s), {chosen}, of {self.n_components_} "
            f"{family.title} component(s), {structure.name} scale matrices",
            f"{fit.result.totals.weight:.10g} rows, {self.n_features_in_} column(s); "
            f"{status} after {self.n_iter_} iterations",
        ]
        fault = f"In the mixture, {fit.result.degeneracy}." * bool(fit.result.degeneracy)
        clusters = cluster_table(fit.result, hierarchy.owners(), column_names(self.mixture_))
        tables = clusters, hierarchy.describe_merges()
        labels = self._grouping().labels
        notes = [note for part in fit.result.parts for note in part.notes(labels)]
        return Report.of("\n".join(lines), *tables, "\n".join(notes), fault)

    def save(self, path: PathLike) -> None:
        """Write the mixture, the tree and the labels as JSON, atomically, for `ghfamily.load`."""
        hierarchy, fit = hierarchy_of(self), fit_of(self.mixture_)
        details = hierarchy.encode() | {"max_iter": fit.specification.max_iter}
        arguments = self._fit_arguments | {
            "init": fit.specification.init
        }  # a model as its distribution
        saved = SavedModel("GHClustering", arguments, self.metadata_, fit.result, details=details)
        write_model(path, saved, partial(GHClustering._from_saved, carried=self._carried))

    @classmethod
    def _from_saved(
        cls, saved: SavedModel, carried: Mapping[str, bytes] = Estimator._carried
    ) -> Self:
        if saved.details is None:
            raise KeyError("details")
        known = cls._get_param_names()
        model = cls(**{name: saved.arguments[name] for name in known if name in saved.arguments})
        arguments = model.get_params(deep=False)
        passed = _without_counts(saved.arguments | arguments)  # it warns of those it does not know
        passed["max_iter"] = saved.details["max_iter"]
        mixture = GHMixture._from_saved(
            attrs.evolve(saved, arguments=passed, metadata={}), carried=carried
        )
        hierarchy = Hierarchy.decode(saved.details, fit_of(mixture).result.parameters)
        model._adopt(mixture, hierarchy, arguments, saved.metadata)
        return model


def hierarchy_of(model: GHClustering) -> Hierarchy:
    """The fitted tree and its cut, or `NotFittedError`."""
    if model._hierarchy is None:
        raise NotFittedError(f"This {type(model).__name__} is not fitted yet; call fit first")
    return model._hierarchy


def _count(name: str, value: Any) -> int | None:
    """A positive integer, or None for "auto"."""
    if not isinstance(value, str):
        return check_integer(name, value, 1)
    if value != "auto":
        raise ValueError(f"{name} must be 'auto' or a positive integer, got {value!r}")
    return None


def _choose_n_components(n_clusters: int | None, n_rows: float, n_distinct: int) -> int:
    fewest, most = (n_clusters, n_clusters) if n_clusters else _EXPECTED_CLUSTERS
    wanted = np.clip(
        round(n_rows) // _ROWS_PER_COMPONENT,
        _COMPONENTS_PER_CLUSTER * fewest,
        _COMPONENTS_PER_CLUSTER * most + _SPARE_COMPONENTS,
    )
    return max(min(int(wanted), n_distinct // _DISTINCT_ROWS_PER_COMPONENT), n_clusters or 1)


def _without_counts(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that the mixture takes unchanged."""
    counts = ("n_clusters", "n_components", "max_iter")
    return {name: value for name, value in arguments.items() if name not in counts}


def _fit_mixture(mixture: GHMixture, prepared: PreparedData, wanted: int, fewest: int) -> FitResult:
    """Fit `wanted` components, or a quarter fewer each time that the rows cannot start so many."""
    # An empty component is not started again, since it merges like any other.
    specification = attrs.evolve(specification_of(mixture).sized(wanted), restarts=False)
    begin = denoised_start if specification.noise and specification.searches else start_for
    try:
        start = begin(specification, prepared, make_generator(mixture.random_state))
        result = solve(specification, prepared, start).result
    except FitError:
        if wanted == fewest:
            raise
        return _fit_mixture(mixture, prepared, max(3 * wanted // 4, fewest), fewest)
    adopt(mixture.set_params(n_components=wanted), result)
    return result


def _assign(result: FitResult, tree: MergeTree, rows: Rows) -> list[Assignments]:
    predictor = Predictor(result, checked=True)
    return [
        Assignments.of(
            tree,
            predictor.probabilities(result.schema.matrix(rows.values[part], rows[part].auxiliary)),
        )
        for part in even_slices(len(rows), _ROWS_AT_ONCE)
    ]
