"""From files in their own units to a model, and from a model to clusters, as the command does it.

It needs the `cli` extra.
"""

from ghfamily.workflow.model import Workflow, load
from ghfamily.workflow.pooled import PooledData
from ghfamily.workflow.prices import join_prices

__all__ = ["PooledData", "Workflow", "join_prices", "load"]
