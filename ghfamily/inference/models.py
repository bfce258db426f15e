"""What the tests and the bootstrap ask of a fitted mixture or regressor."""

from typing import Any, TypeAlias

import numpy as np

from ghfamily.data.design import Design
from ghfamily.data.inputs import Matrix
from ghfamily.estimators.base import fit_of, matrix_for
from ghfamily.estimators.mixture import GHMixture
from ghfamily.estimators.regressor import GHRegressor, matrix_of, regression_of
from ghfamily.families import Family, embedding
from ghfamily.fitting.prediction import Predictor
from ghfamily.fitting.record import Fit
from ghfamily.fitting.replicates import Original
from ghfamily.mixing.coordinates import free_parameters

Model: TypeAlias = GHMixture | GHRegressor


def fit_behind(model: Model) -> Fit:
    """The fit of a mixture, or of a regressor's mixture of y."""
    return fit_of(regression_of(model).mixture if isinstance(model, GHRegressor) else model)


def response_names(model: Model) -> list[str]:
    """The names of the continuous columns that the model describes, as a summary gives them."""
    result = fit_behind(model).result
    if result.columns:
        return list(result.columns)
    letter = "y" if isinstance(model, GHRegressor) else "x"
    names = [f"{letter}{j}" for j in range(result.n_columns)]
    return ["y"] if names == ["y0"] else names


def rows_for(model: Model, X: Any, y: Any, censored: Any) -> Matrix:
    """X for a mixture, or y with the covariates X for a regressor. The model must be sound."""
    if isinstance(model, GHRegressor):
        matrix = matrix_of(model, X, y, censored)
    elif not isinstance(model, GHMixture):
        raise TypeError(f"expected a fitted GHMixture or GHRegressor, got {type(model).__name__}")
    elif y is not None:
        raise ValueError("y has no use unless the model is a GHRegressor")
    else:
        matrix = matrix_for(model, X, censored)
    if degeneracy := fit_behind(model).result.degeneracy:
        raise ValueError(f"the model is degenerate: {degeneracy}")
    return matrix


def was_fitted_to(model: Model, matrix: Matrix) -> bool:
    """Whether these are the model's training rows, and it took them without weights."""
    result = fit_behind(model).result
    return np.allclose(Predictor(result).totals(matrix)[:2], result.totals[:2], rtol=1e-8)


def original_of(model: Model, X: Any, y: Any, censored: Any) -> Original:
    """The model with its training rows, or an error if they are other rows."""
    matrix = rows_for(model, X, y, censored)
    if not was_fitted_to(model, matrix):
        also = ", and with its argument censored" * bool(fit_behind(model).result.censoring)
        raise ValueError(f"X must be the data that the model was fitted to, without weights{also}")
    return Original.of(fit_behind(model), matrix)


def nesting_faults(null: Model, alternative: Model) -> list[str]:
    """The respects in which the null is no special case of the alternative."""
    inner, outer = fit_behind(null).result, fit_behind(alternative).result
    small = fit_behind(null).specification.on_columns(inner.n_columns)
    large = fit_behind(alternative).specification.on_columns(outer.n_columns)
    inner_structure = small.structure.with_factors(inner.parameters.scales.n_factors)
    outer_structure = large.structure.with_factors(outer.parameters.scales.n_factors)
    limits: list[Any] = [inner.screen.limits, outer.screen.limits]
    faults = {
        "components": null.n_components_ > alternative.n_components_,
        "family": not _has_nested_law(small.family, large.family, inner.n_columns),
        "structure": not outer_structure.contains(inner_structure),
        **{part.title: True for part in inner.parts if part.name not in outer.parts.by_name},
        "column types": (inner.schema.words, inner.schema.logs)
        != (outer.schema.words, outer.schema.logs),
        "limits": inner.schema.limits != outer.schema.limits,
        "symmetry": large.symmetric and not small.symmetric,
        "number of parameters": null.n_parameters_ >= alternative.n_parameters_,
        "fixed parameters": bool(large.fixed),
        "regularization": small.regularized != large.regularized,
        "screen": not np.array_equal(limits[0], limits[1]),
    }
    if isinstance(null, GHRegressor) and isinstance(alternative, GHRegressor):
        designs = zip(
            Design._fields,
            regression_of(null).design,
            regression_of(alternative).design,
            strict=True,
        )
        faults |= {name: not set(few.columns) <= set(many.columns) for name, few, many in designs}
    return [name for name, fault in faults.items() if fault]


def _has_nested_law(small: Family, large: Family, p: int) -> bool:
    """Whether the laws of one family are special cases or limits of the other's."""
    inner, outer = small.start(p), large.start(p)
    if embedding(small, large) is not None:
        return True
    free = free_parameters(outer)
    if type(inner) is type(outer) and free_parameters(inner).keys() <= free.keys():
        held = {name: value for name, value in outer.parameters().items() if name not in free}
        return held.items() <= inner.parameters().items()
    return inner.support() == (1, 1)  # any law comes near the Gaussian
