"""What a model says about each row of a block, and drawing rows from it."""

import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block
from ghfamily.density.evaluate import Evaluator, normalize
from ghfamily.density.parameters import Parameters


def log_density(evaluator: Evaluator, block: Block) -> Array:
    """The mixture's log density, shape (B,)."""
    return normalize(evaluator(block).log_joint)[0]


def probabilities(evaluator: Evaluator, block: Block) -> Array:
    """Each component's posterior probability, shape (B, G)."""
    return normalize(evaluator(block).log_joint)[1].T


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
