"""The fourteen constraints on the scale matrices, written once for all families."""

from ghfamily.covariance.structure import STRUCTURES, Structure, get_structure

__all__ = ["STRUCTURES", "Structure", "get_structure"]
