"""A fitted model, for programs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import entr

from ghfamily.estimators.base import fit_of, group_names
from ghfamily.estimators.bayesian import BayesianGHMixture
from ghfamily.estimators.clustering import GHClustering
from ghfamily.workflow.assignment import mixture_in
from ghfamily.workflow.pooling import Pool
from ghfamily.workflow.regression import Regression, at_mean_covariates

_LARGEST_DIAGONAL = 1000  # columns, up to which a diagonal Σ is also written in full


def describe(model: Any, data: Pool) -> dict[str, Any]:
    """Return the record of a model that --json prints."""
    mixture = mixture_in(at_mean_covariates(model))
    fit, k = fit_of(mixture), mixture.n_parameters_
    totals = fit.result.totals
    return {
        "family": fit.specification.family.name,
        "n_components": len(mixture.components_),
        "covariance_type": mixture.covariance_type,
        "n_factors": getattr(mixture, "n_factors_", 0),
        "n_rows": len(data.X),
        "columns": list(data.columns.values()),
        **({"markers": list(data.columns)} if data.preparation.panel else {}),
        **_types(mixture),
        "left_out": data.left_out,
        "log_likelihood": totals.fair_log_likelihood,
        "n_parameters": k,
        "bic": totals.bic(k),
        "icl": totals.icl(k),
        "aic": totals.aic(k),
        "evidence": fit.result.evidence,
        "effective_parameters": fit.result.effective_parameters,
        "entropy": totals.crispness,
        "noise_weight": fit.result.parameters.noise_weight,
        "screened": mixture.screened_,
        "converged": mixture.converged_,
        "n_iter": mixture.n_iter_,
        "degeneracy": mixture.degeneracy_,
        **(_bound(model) if isinstance(model, BayesianGHMixture) else {}),
        **(model.coefficients() if isinstance(model, Regression) else {}),
        **(_clusters(model, data) if isinstance(model, GHClustering) else {}),
        **({"selection": model.selection_.to_records()} if hasattr(model, "selection_") else {}),
        "components": list(_components(mixture)),
    }


def _types(mixture: Any) -> dict[str, Any]:
    """Return the columns' types, and which of them the components' arrays describe."""
    if (schema := fit_of(mixture).result.schema).is_plain:
        return {}
    return {"column_types": schema.types, "continuous_columns": list(schema.continuous_names or ())}


def _other_columns(mixture: Any, g: int) -> dict[str, Any]:
    """Return a component's estimates for each column that is not continuous."""
    sections = [
        section for part in fit_of(mixture).result.parts.columns for section in part.sections()
    ]
    estimates = {own.title: dict(zip(own.names, own.values[g], strict=True)) for own in sections}
    return {"other_columns": estimates} if estimates else {}


def _bound(model: BayesianGHMixture) -> dict[str, Any]:
    return {"max_components": model.n_components, "lower_bound": model.lower_bound_}


def _clusters(model: GHClustering, data: Pool) -> dict[str, Any]:
    """Return the entries for merged clusters.

    The entropy is that of the clusters, since their components overlap on purpose.
    """
    K, weights = model.n_clusters_, model.mixture_.weights_
    probabilities = model.predict_proba(
        data.X, censored=data.censored
    )  # with a column for any noise
    entropy = np.average(entr(probabilities).sum(axis=1), weights=data.weights)
    members = (np.flatnonzero(model.component_clusters_ == k) for k in range(K))
    return {
        "entropy": 1 - entropy / np.log(max(probabilities.shape[1], 2)),
        "n_clusters": K,
        "clusters": [
            {"name": str(k), "weight": weights[own].sum(), "components": own}
            for k, own in enumerate(members)
        ],
    }


def _components(mixture: Any) -> Iterator[dict[str, Any]]:
    parts = group_names(mixture), mixture.weights_, mixture.components_, mixture.means_
    each = zip(*parts, _scales(mixture), strict=True)
    for g, (name, weight, component, mean, scale) in enumerate(each):
        yield {
            "name": name,
            "weight": weight,
            "mean": mean,
            "location": component.location,
            "skewness": component.skewness,
            **scale,
            "mixing": component.mixing.parameters(),
            **_other_columns(mixture, g),
        }


def _scales(mixture: Any) -> list[dict[str, Any]]:
    """Return each Σ as its structure stores it, so that wide data need no p × p matrix."""
    if hasattr(mixture, "loadings_"):
        pairs = zip(mixture.loadings_, mixture.noise_variances_, strict=True)
        return [{"loadings": loadings, "noise_variances": noise} for loadings, noise in pairs]
    fit = fit_of(mixture)
    if fit.specification.structure.is_dense or mixture.n_features_in_ <= _LARGEST_DIAGONAL:
        return [{"scale": component.scale} for component in mixture.components_]
    diagonals = fit.result.all_parameters.scales.diagonals
    return [{"scale": None, "scale_diagonal": diagonal} for diagonal in diagonals]
