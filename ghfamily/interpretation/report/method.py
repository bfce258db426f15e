"""The paragraph of method, for a paper."""

import platform
from collections.abc import Iterator
from numbers import Integral

import numpy as np
import scipy

from ghfamily._version import __version__
from ghfamily.covariance import get_structure
from ghfamily.estimators.bayesian import BayesianGHMixture
from ghfamily.fitting.group_score import COST_OF_A_GROUP
from ghfamily.fitting.tried import Selection
from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.report.choice import reason
from ghfamily.interpretation.report.markup import Html, bullets, counted, listed, paragraph, tag
from ghfamily.interpretation.report.subject import Subject

_PAPER = (
    "S. M. McNicholas, P. D. McNicholas and R. P. Browne. Mixtures of variance-gamma distributions."
)
_THREE_STEP = (
    "A. Bolck, M. Croon and J. Hagenaars (2004). Estimating latent structure models with "
    "categorical variables: one-step versus three-step estimators. Political Analysis 12, 3–27.",
    "J. K. Vermunt (2010). Latent class modeling with covariates: two improved three-step "
    "approaches. Political Analysis 18, 450–469.",
)
_JACCARD = (
    "C. Hennig (2007). Cluster-wise assessment of cluster stability. Computational Statistics & "
    "Data Analysis 52, 258–271."
)


def section(subject: Subject) -> Iterator[Html]:
    grouped = subject.grouped
    yield paragraph(*_model(grouped), *_fitting(grouped), *_analyses(subject), _software(grouped))
    yield tag("h3", "References")
    yield bullets(
        [_PAPER, *_THREE_STEP * bool(subject.outside), *[_JACCARD] * bool(subject.stability)]
    )


def _model(grouped: GroupedRows) -> Iterator[str]:
    result, schema, specification = grouped.result, grouped.schema, grouped.fit.specification
    size = f"{counted(result.seen, 'row')} of {counted(schema.n_columns, 'variable')}"
    components = counted(len(result.parameters.laws), "component")
    kind = "mixture" if grouped.covariates is None else "mixture of regressions"
    kind = kind if result.n_columns else "latent class model"
    yield (
        f"We fitted a {kind} with {components} to {size}."
        if result.seen
        else f"We used a given {kind} with {components}."
    )
    if result.n_columns:
        family, structure = specification.family, specification.structure
        is_made_symmetric = specification.symmetric and not family.symmetric
        matrices = "unconstrained" if structure == get_structure("full") else structure.name
        factors = f" of {counted(q, 'factor')}" if (q := result.parameters.scales.n_factors) else ""
        yield (
            f"The components were {'symmetric ' * is_made_symmetric}distributions of the "
            f"{family.description or family.title} family, with {matrices} scale matrices{factors}."
        )
    if schema.logs:
        yield f"We took logarithms of {listed([grouped.names[j] for j in schema.logs])}."
    if schema.models:
        kinds = listed(list(dict.fromkeys(schema.words[j] for j in schema.models)))
        yield f"The {kinds} variables were independent of the others within each component."
    if covariates := [own.name for own in grouped.variables[schema.n_columns :]]:
        yield f"The model was conditional on {listed(covariates)}."
    if result.parts.noise.n_groups:
        yield "A further, uniform component took up the noise."


def _fitting(grouped: GroupedRows) -> Iterator[str]:
    result, specification = grouped.result, grouped.fit.specification
    if not result.seen:
        return
    if isinstance(grouped.model, BayesianGHMixture):
        yield "The parameters were estimated by variational Bayes."
    elif specification.regularized:
        yield "The parameters were estimated by the EM algorithm, with regularizing priors."
    else:
        yield "The parameters were estimated by maximum likelihood, with the EM algorithm."
    if specification.fixed:
        yield f"These were held at given values: {specification.fixed.describe()}."
    if (grouped.weights != 1).any():
        yield "The rows were weighted."
    if any(np.isnan(own.values).any() for own in grouped.variables):
        yield "Missing values were integrated out, as missing at random."
    if result.screened is not None and len(result.screened):
        yield f"We treated {counted(len(result.screened), 'grossly outlying value')} as missing."
    if result.censoring:
        yield "Values beyond a limit of measurement entered the likelihood as censored."


def _analyses(subject: Subject) -> Iterator[str]:
    yield reason(subject)
    comparison = subject.comparison
    if isinstance(comparison, Selection) or (comparison and comparison.criterion == "groups"):
        evidence = "log evidence" if comparison.evidence_heading == "evidence" else "−BIC/2"
        yield (
            f"That score is the {evidence}, less the entropy of the classification and less "
            f"{COST_OF_A_GROUP:g} for each group."
        )
    yield "Each row was assigned to the group with the highest posterior probability."
    if subject.outside:
        n_refits = subject.description.n_refits
        yield (
            f"We related the groups to {listed([own.name for own in subject.outside])} with the "
            "correction for classification error of Bolck, Croon and Hagenaars (2004; Vermunt 2010)"
            + f", and took the error of the fit from {n_refits} bootstrap refits" * bool(n_refits)
            + "."
        )
    if subject.stability:
        yield (
            "Stability was measured by each group's mean Jaccard index (Hennig 2007) over "
            f"{len(subject.stability.replicates)} fits to random subsets of 63% of the rows."
        )


def _software(grouped: GroupedRows) -> str:
    seed = grouped.model.random_state
    seeded = f"the random seed {seed}" if isinstance(seed, Integral) else "no fixed random seed"
    return (
        f"We used ghfamily {__version__} (Python {platform.python_version()}, NumPy "
        f"{np.__version__}, SciPy {scipy.__version__}) with {seeded}."
    )
