"""The one rule for the number of groups, which "auto" and `compare` share.

Choose the fit with the highest log evidence, less the entropy of its classification and less 5 for
each group. docs/algorithm.md gives the reasons.
"""

import math

import numpy as np

from ghfamily.common import Array
from ghfamily.em.result import FitResult

# A Bayes factor of 150, which Kass and Raftery call very strong evidence.
COST_OF_A_GROUP = 5.0
# Log Bayes factors below this are inconclusive.
INCONCLUSIVE = 3.0


def group_score(result: FitResult) -> float:
    """The figure that the rule maximizes, or NaN if the fit is degenerate.

    The entropy is ICL's: -Σ log of a row's largest membership.
    """
    if result.degeneracy or result.evidence is None:
        return math.nan
    n_components = len(result.parameters.laws)
    return result.evidence - result.totals.entropy - COST_OF_A_GROUP * result.unit * n_components


def long_heading(heading: str) -> str:
    """`Specification.evidence_heading`, as a sentence or an axis has it."""
    return "log evidence" if heading == "evidence" else heading


def definition(heading: str) -> str:
    """The sentence that explains the score, in a table that has this heading for the evidence."""
    return (
        f"The group score is the {long_heading(heading)}, less the entropy of the classification "
        f"and less {COST_OF_A_GROUP:g} for each group."
    )


def why_not_the_densest(counts: Array, evidence: Array, scores: Array) -> str:
    """Why the highest group score is not at the highest evidence, or "" if it is there.

    The arrays are as in `doubts`.
    """
    if not np.isfinite(scores).any():
        return ""
    best, densest = np.nanargmax(scores), np.nanargmax(np.where(np.isnan(scores), np.nan, evidence))
    if best == densest:
        return ""
    gain = evidence[densest] - evidence[best]
    charge = gain + scores[best] - scores[densest]
    return (
        f"The evidence is highest at {counts[densest]}, by {gain:,.1f}. But those groups are "
        f"charged {charge:,.1f} more for their overlap and number, so {counts[best]} is chosen."
    )


def doubts(counts: Array, evidence: Array, scores: Array) -> list[str]:
    """Sentences that say if the choice is close, or if the density needs more components.

    The arrays have an entry for each number of components in `counts`, which is NaN if it failed.
    """
    usable = np.isfinite(scores)
    if usable.sum() < 2:
        return []
    counts, evidence, scores = counts[usable], evidence[usable], scores[usable]
    best, second = np.argsort(-scores, kind="stable")[:2]
    densest, sentences = evidence.argmax(), []
    if scores[best] - scores[second] < INCONCLUSIVE:
        sentences.append(
            f"The number of groups is a close choice between {counts[best]} and {counts[second]}."
        )
    if counts[densest] > counts[best] and evidence[densest] - evidence[best] > INCONCLUSIVE:
        sentences.append(
            f"The density is described best by {counts[densest]} components, but the number of "
            f"distinct groups is {counts[best]}."
        )
    return sentences
