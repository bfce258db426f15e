"""A fitted model, for programs."""

from typing import Any

from ghfamily.cli.pooling import Pool
from ghfamily.estimators.base import fit_of, group_names


def describe(model: Any, data: Pool) -> dict[str, Any]:
    """The model for programs."""
    totals, k, options = fit_of(model).outcome.totals, model.n_parameters_, fit_of(model).options
    components = zip(
        group_names(model), model.weights_, model.components_, model.means_, strict=True
    )
    return {
        "family": options.family.name,
        "n_components": len(model.components_),
        "covariance_type": model.covariance_type,
        "n_rows": len(data.X),
        "columns": list(data.columns.values()),
        **({"markers": list(data.columns)} if data.preparation.panel else {}),
        "left_out": data.left_out,
        "log_likelihood": model.log_likelihood_,
        "n_parameters": k,
        "bic": totals.bic(k),
        "icl": totals.icl(k),
        "aic": totals.aic(k),
        "converged": model.converged_,
        "n_iter": model.n_iter_,
        "degeneracy": model.degeneracy_,
        "components": [
            {
                "name": name,
                "weight": weight,
                "mean": mean,
                "location": component.location,
                "skewness": component.skewness,
                "scale": component.scale,
                "mixing": component.mixing.parameters(),
            }
            for name, weight, component, mean in components
        ],
    }
