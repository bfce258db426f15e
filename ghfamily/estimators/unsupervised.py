"""What a mixture that was fitted without labels offers."""

from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, DensityMixin, TransformerMixin

from ghfamily.common import Array, Seed, make_generator
from ghfamily.estimators.base import MixtureEstimator, matrix_for, predictor_of, totals_on
from ghfamily.fitting.specification import check_integer


class UnsupervisedMixture(
    DensityMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, MixtureEstimator
):
    """Clusters, densities, draws and criteria. Subclasses say how it is fitted."""

    def predict(self, X: Any, *, censored: Any = None) -> Array:
        """The likeliest component of each row of X (n, p), or -1 for noise, shape (n,)."""
        return predictor_of(self).labels(matrix_for(self, X, censored, lengths=False))

    def fit_predict(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, censored: Any = None
    ) -> Array:
        """`fit`, then `predict`, shape (n,)."""
        return self.fit(X, sample_weight=sample_weight, censored=censored).predict(
            X, censored=censored
        )

    def predict_proba(self, X: Any, *, censored: Any = None) -> Array:
        """Each component's posterior probability for each row of X (n, p), shape (n, G).

        A noise component has one more column, the last, so that its label -1 indexes it.
        """
        return predictor_of(self).probabilities(matrix_for(self, X, censored, lengths=False))

    @property
    def _n_features_out(self) -> int:
        return self._model.n_groups

    def transform(self, X: Any, *, censored: Any = None) -> Array:
        """`predict_proba`, so that a mixture can stand in the middle of a pipeline."""
        return self.predict_proba(X, censored=censored)

    def fit_transform(self, X: Any, y: Any = None, **arguments: Any) -> Array:
        """`fit` with its arguments, then `transform`, shape (n, G)."""
        return self.fit(X, y, **arguments).transform(X, censored=arguments.get("censored"))

    def entropy(self, X: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """The relative entropy of the rows of X (n, p): 1 if every cluster is certain, 0 at worst.

        It is 1 + Σ z log z / (n log G), summed over the entries z of `predict_proba`, as in latent
        profile analysis.
        """
        return totals_on(self, X, sample_weight, censored).crispness

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, censored: Any = None
    ) -> float:
        """The mean log density of the rows of X (n, p). Higher is better."""
        totals = totals_on(self, X, sample_weight, censored)
        return totals.log_likelihood / totals.weight

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> tuple[Array, Array]:
        """Draw rows, shape (n_samples, p), with their components, shape (n_samples,).

        Without a `random_state` the estimator's own is used. The rows are in the user's units, and
        if some level is text, their array holds objects.
        """
        rng = make_generator(self.random_state if random_state is None else random_state)
        rows = self._fitted.draw(check_integer("n_samples", n_samples, 1), rng)
        return self._fitted.schema.cells(rows), np.asarray(rows.labels)

    def bic(self, X: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """-2 log-likelihood + parameters × log n on X (n, p). Lower is better.

        If the fit warned of tied rows, BIC, ICL and AIC use a smoothed density. Outlying cells that
        the fit set aside as missing do not count.
        """
        return totals_on(self, X, sample_weight, censored).bic(self.n_parameters_)

    def aic(self, X: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """-2 log-likelihood + 2 × parameters on X (n, p). Lower is better."""
        return totals_on(self, X, sample_weight, censored).aic(self.n_parameters_)

    def icl(self, X: Any, sample_weight: Any = None, *, censored: Any = None) -> float:
        """`bic` - 2 Σ log(each row's largest probability) on X (n, p). Lower is better."""
        return totals_on(self, X, sample_weight, censored).icl(self.n_parameters_)
