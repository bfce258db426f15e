"""What `GHMixture` and `GHClassifier` share: running a fit, and reading a fitted model."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import validate_data

from ghfamily.common import Array, PathLike, ProgressBar, make_generator
from ghfamily.data import inputs
from ghfamily.data.dataset import Dataset
from ghfamily.data.memory import check_memory
from ghfamily.data.rows import Block
from ghfamily.data.threads import computing
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.distributions import moments
from ghfamily.distributions.component import NormalVarianceMean
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.distributions.outliers import OutlierScorer
from ghfamily.em.driver import Observer, Run
from ghfamily.em.problem import Problem
from ghfamily.em.scoring import Totals, total
from ghfamily.estimators.options import Options, count_workers
from ghfamily.estimators.outcome import Outcome
from ghfamily.estimators.summary import summarize
from ghfamily.estimators.workspace import Note, Workspace
from ghfamily.exceptions import FitError
from ghfamily.search.repair import repair
from ghfamily.search.sample import SearchSample
from ghfamily.search.search import Search
from ghfamily.storage.checkpoint import Checkpoint


def warn(notes: Iterable[Note]) -> None:
    """Raise the notes at the user's call."""
    for category, message in notes:
        warnings.warn(message, category, stacklevel=3)


class MixtureEstimator(BaseEstimator):
    """A fitted mixture and its attributes. Subclasses say what the rows and labels are."""

    n_jobs: int | None
    random_state: Any
    verbose: int
    n_features_in_: int
    _outcome: Outcome
    _fitted_with: dict[str, Any]  # the arguments at the time of the fit

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_outcome")

    # Fitting

    def _workspace(
        self, X: Any, matrix: Any, n_components: int, weights: Any, labels: Array | None = None
    ) -> Workspace:
        check_memory(n_components, matrix.shape[1])
        data = inputs.to_dataset(matrix, n_components, count_workers(self.n_jobs), weights, labels)
        names = inputs.column_names(X, matrix.shape[1])
        return Workspace(data, names, Options.of(self).regularized)

    def _solve(
        self,
        workspace: Workspace,
        n_components: int,
        allowed: Array | None = None,
        checkpoint: PathLike | None = None,
    ) -> Outcome:
        options, rng = Options.of(self), make_generator(self.random_state)
        problem = workspace.problem(options, n_components, allowed)
        saver = None if checkpoint is None else Checkpoint(checkpoint, problem)
        warm = options.warm_start and self.__sklearn_is_fitted__()
        with self._progress(saver) as observe:
            run = None if saver is None else saver.resume()
            if run is None and warm:
                run = self._warm_run(problem)
            if run is None and not isinstance(options.init, str):
                run = _run_from_labels(problem, workspace, options)
            if run is None:
                search = Search(problem, options.init, options.n_starts, rng)
                run = search.best(problem, options.max_iter, observe=observe)
            else:
                before = run.point
                if not run.advance(options.max_iter, observe).is_sound:
                    run = repair(SearchSample(problem, rng), run, options.max_iter, observe)
                gain = (run.point.objective - before.objective) / problem.total_weight
                if warm and run.converged and 0 <= gain < 10 * options.tol:
                    # It had converged. The last digits of the priors could only cost likelihood.
                    run.point, run.history = before, [before.objective]
            observe(run)
        if saver is not None:
            saver.write(run)
        return Outcome.of(run, workspace)

    def _warm_run(self, problem: Problem) -> Run:
        start, before = self._model.fitting_form(), self._options
        wanted = (problem.n_components, problem.survey.centre.size)
        if start.locations.shape != wanted:
            raise ValueError(
                f"warm_start needs the {start.locations.shape} components and columns of the "
                f"last fit, got {wanted}"
            )
        if (before.structure, before.symmetric) != (problem.structure, problem.symmetric):
            raise ValueError("warm_start cannot change covariance_type or symmetric")
        if before.family.start(wanted[1]) != Options.of(self).family.start(wanted[1]):
            raise ValueError("warm_start cannot change the family")
        stiffness = self._outcome.stiffness if problem.safeguards.scale_prior else 0.0
        return Run(problem.guarded(stiffness=stiffness), start)

    @contextmanager
    def _progress(self, saver: Checkpoint | None) -> Iterator[Observer]:
        if not self.verbose:
            yield saver or (lambda _: None)
            return
        with ProgressBar(desc="choosing a start", unit=" iterations") as bar:

            def observe(run: Run) -> None:
                per_row = run.point.objective / run.problem.total_weight
                bar.set_description_str("EM", refresh=False)
                bar.set_postfix_str(f"objective per row {per_row:.6f}", refresh=False)
                bar.update(len(run.history) - bar.n)
                if saver is not None:
                    saver(run)

            yield observe

    def _adopt(self, outcome: Outcome, X: Any = None) -> None:
        """Become the fitted model. Until now nothing has changed, so a failed fit loses nothing."""
        if X is not None:
            self._check_columns(X, outcome.distribution.dimension, reset=True)
            self.metadata_: dict[str, Any] = {}
        self._outcome, self._fitted_with = outcome, self.get_params(deep=False)

    # The fitted model

    @property
    def _fitted(self) -> Outcome:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet; call fit first")
        return self._outcome

    @property
    def _model(self) -> Parameters:
        return self._fitted.distribution._parameters

    @property
    def _options(self) -> Options:
        _ = self._fitted
        return Options.of(SimpleNamespace(**self._fitted_with))

    @property
    def distribution_(self) -> MixtureDistribution:
        """The fitted mixture as a distribution, with marginals, conditionals and tails."""
        return self._fitted.distribution

    @property
    def components_(self) -> tuple[NormalVarianceMean, ...]:
        """The G components, in the units of X."""
        return self.distribution_.components

    @property
    def weights_(self) -> Array:
        """The mixing proportions π, shape (G,)."""
        return self._model.weights.copy()

    @property
    def locations_(self) -> Array:
        """μ, shape (G, p)."""
        return self._model.locations.copy()

    @property
    def scales_(self) -> Array:
        """Σ, shape (G, p, p) for every structure."""
        return self._model.scales.copy()

    @property
    def skewness_(self) -> Array:
        """α, shape (G, p)."""
        return self._model.skewness.copy()

    @property
    def means_(self) -> Array:
        """The components' means, μ + E[Y] α, shape (G, p)."""
        return moments.component_means(self._model)

    @property
    def covariances_(self) -> Array:
        """The components' covariances, E[Y] Σ + Var[Y] αα', shape (G, p, p)."""
        return moments.component_covariances(self._model)

    @property
    def log_likelihood_(self) -> float:
        """The total log-likelihood of the training rows under the returned model."""
        return self._fitted.totals.log_likelihood

    @property
    def history_(self) -> Array:
        """The objective after each iteration of the winning run, shape (n_iter_,)."""
        return np.array(self._fitted.history)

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
        """Why the fit is not to be trusted, or None if it is sound."""
        return self._fitted.degeneracy

    @property
    def n_parameters_(self) -> int:
        """The number of free parameters."""
        return self._options.n_parameters(*self._model.locations.shape)

    def score_samples(self, X: Any) -> Array:
        """The log density of each row of X (n, p), shape (n,); NaN cells are integrated out."""
        return self._map(X, partial(rowwise.log_density, Evaluator(self._model)), np.empty(0))

    def outlier_scores(self, X: Any) -> Array:
        """How unusual each row of X (n, p) is, shape (n,).

        The score is -log10 of the probability that the model produces a row of lower density, so
        one row in a thousand from the model scores above 3. It is estimated from draws with a
        fixed seed, and beyond 3 it is extrapolated.
        """
        return self._map(X, OutlierScorer(Evaluator(self._model)), np.empty(0))

    def impute(self, X: Any) -> Array:
        """X (n, p) as an array, with each NaN replaced by its mean given the rest of its row."""
        function = partial(rowwise.conditional_means, Evaluator(self._model))
        return self._map(X, function, np.empty((0, self.n_features_in_)))

    def summary(self) -> str:
        """The criteria and the components' parameters, as a table to print."""
        outcome, default = self._fitted, (f"x{j}" for j in range(self.n_features_in_))
        columns = [str(name) for name in getattr(self, "feature_names_in_", default)]
        return summarize(outcome, self._options, self.n_parameters_, columns, self._group_names())

    def save(self, path: PathLike) -> None:
        """Write the fitted model as JSON, atomically. `ghfamily.load` reads it."""
        from ghfamily.storage.models import save  # it needs the subclasses of this one

        save(self, path)

    def _group_names(self) -> list[str]:
        return [str(g) for g in range(len(self.components_))]

    def _check_columns(self, X: Any, p: int, reset: bool) -> None:
        if inputs.is_dask(X) and hasattr(X, "columns"):
            X = X._meta
        stand_in = X if hasattr(X, "columns") else np.empty((0, p))
        validate_data(self, stand_in, reset=reset, skip_check_array=True)

    def _dataset(self, X: Any, sample_weight: Any = None, lazy: bool = False) -> Dataset:
        n_components, matrix = len(self.components_), inputs.to_matrix(X, lengths=not lazy)
        self._check_columns(X, matrix.shape[1], reset=False)
        weights, names = (
            inputs.to_weights(sample_weight, matrix),
            inputs.column_names(X, matrix.shape[1]),
        )
        data = inputs.to_dataset(matrix, n_components, count_workers(self.n_jobs), weights)
        if lazy and inputs.is_dask(matrix):
            return data.with_blocking(prepare=partial(inputs.check_lazily, names))
        inputs.checked_survey(data, names)
        return data

    def _map(self, X: Any, function: Callable[[Block], Array], like: Array) -> Array:
        with computing():
            return self._dataset(X, lazy=True).map_rows(function, like)

    def _totals(self, X: Any, sample_weight: Any) -> Totals:
        with computing():
            return total(self._dataset(X, sample_weight), self._model, self._fitted.ties)


def _run_from_labels(problem: Problem, workspace: Workspace, options: Options) -> Run:
    labels = options.initial_labels(workspace.n_rows, problem.n_components)
    rows = workspace.data.with_blocking(prepare=problem.safeguards.prepare)
    try:
        return Run(problem, problem.start_from(labels, rows))
    except FitError as error:
        raise FitError(f"the start given as init failed: {error}") from None
