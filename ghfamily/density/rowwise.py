"""What a model says about each row of a block, and drawing rows from it."""

import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block, permitted
from ghfamily.density.evaluate import Evaluator, normalize
from ghfamily.density.fused import fused_pass, suits_kernel
from ghfamily.density.parameters import Parameters


def memberships(
    evaluator: Evaluator, block: Block, allowed: Array | None = None
) -> tuple[Array, Array]:
    """Each row's log density (B,), and its components' probabilities (G, B).

    `allowed` (K, G) says which components a row of each class may belong to.
    """
    if not suits_kernel(block):
        return restricted(evaluator.log_joint(block), block, allowed)
    (log_densities, shares), left, *_ = fused_pass(evaluator, block, allowed)
    if left.any():
        rest = block.keep(left)
        log_densities[left], shares[:, left] = restricted(evaluator.log_joint(rest), rest, allowed)
    return log_densities, shares


def restricted(log_joint: Array, block: Block, allowed: Array | None) -> tuple[Array, Array]:
    """`normalize`, over the components that the rows' labels allow."""
    if block.labels is not None and allowed is not None:
        log_joint = np.where(permitted(allowed, block.labels).T, log_joint, -np.inf)
    return normalize(log_joint)


def log_density(evaluator: Evaluator, block: Block) -> Array:
    """The mixture's log density, shape (B,)."""
    return memberships(evaluator, block)[0]


def probabilities(evaluator: Evaluator, block: Block) -> Array:
    """Each component's posterior probability, shape (B, G)."""
    return memberships(evaluator, block)[1].T


def conditional_means(evaluator: Evaluator, block: Block) -> Array:
    """The rows, shape (B, p), with each missing cell replaced by its mean given the others."""
    if block.patterns is None:
        return block.values.T
    found, model = evaluator(block), evaluator.parameters
    assert found.projection is not None
    whitened = found.residuals + found.lookup.mean()[:, None] * found.projection.drift
    each = model.locations[:, :, None] + model.factors @ whitened
    means = np.einsum("gb,gpb->pb", normalize(found.log_joint)[1], each)
    return np.where(np.isnan(block.values), means, block.values).T


def draw(model: Parameters, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rows (size, p) in random order, and the component (size,) of each."""
    labels = rng.choice(len(model.laws), size, p=model.weights)
    rows = rng.standard_normal((size, model.locations.shape[1]))
    for g, law in enumerate(model.laws):
        (members,) = np.nonzero(labels == g)
        y = np.asarray(law.rvs(members.size, rng))[:, None]
        noise = np.sqrt(y) * (rows[members] @ model.factors[g].T)
        rows[members] = model.locations[g] + y * model.skewness[g] + noise
    return rows, labels
