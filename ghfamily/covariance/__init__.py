"""How Σ is constrained, stored and factorized, written once for all families."""

from ghfamily.covariance.eigen import EigenStructure
from ghfamily.covariance.factor_analysis import FactorStructure
from ghfamily.covariance.structure import Structure

__all__ = ["FACTOR_STRUCTURES", "STRUCTURES", "Structure", "get_structure"]

STRUCTURES = {
    name: EigenStructure(*name)
    for name in (
        *("EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE"),
        *("VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"),
    )
}
FACTOR_STRUCTURES = {
    name: FactorStructure(name) for name in ("CCC", "CCU", "CUC", "CUU", "UCC", "UCU", "UUC", "UUU")
}
_WORDS = {"full": "VVV", "tied": "EEE", "diag": "VVI", "spherical": "VII", "factor": "UCU"}


def get_structure(name: object) -> Structure:
    """Look a structure up by its name in mclust, pgmm or scikit-learn."""
    known: dict[str, Structure] = {**STRUCTURES, **FACTOR_STRUCTURES}
    if isinstance(name, str) and (key := _WORDS.get(name.lower(), name.upper())) in known:
        return known[key]
    listed = ", ".join([*_WORDS, *known])
    raise ValueError(f"unknown covariance_type {name!r}; the known ones are {listed}")
