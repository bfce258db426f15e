"""Which models the options ask for, and which of them contradict each other."""

from functools import partial
from itertools import combinations, product

from ghfamily.cli.options import BAYESIAN_GROUPS, DEFAULT_GROUPS, Given
from ghfamily.covariance import get_structure
from ghfamily.data.memory import check_memory
from ghfamily.messages import Argument, Message, Piece, rewording_errors

_METHODS = ("label", "bayesian", "merge")  # estimators whose models `compare` cannot rank
_EXCLUSIVE = [
    *combinations(_METHODS, 2),
    *product(_METHODS, ["try-noise"]),
    *product(("covariates", "gating"), (*_METHODS, "join")),
]
_LISTS = {
    "families": "--family",
    "structures": "--structure",
    "groups": "-g",
    "factors": "--factors",
}


def check_models(given: Given) -> None:
    """Refuse the contradictions between options that `fit` and `compare` share."""
    if given["noise"] and given["try_noise"]:
        raise ValueError("--noise and --try-noise cannot be combined")
    if given["sampling_weights"] and not given["weight"]:
        raise ValueError("--sampling-weights needs --weight, which names their column")
    if given["factors"] and all(get_structure(s).n_factors == 0 for s in given["structures"]):
        raise ValueError("--factors needs --structure factor, or one of CCC to UUU")


def is_one_model(given: Given) -> bool:
    """Whether `fit` needs no comparison. One model may still choose its number of groups."""
    for pair in _EXCLUSIVE:
        if all(given[name.replace("-", "_")] for name in pair):
            advice = "; to cluster without the labels, --exclude their column" * ("label" in pair)
            raise ValueError(f"--{pair[0]} and --{pair[1]} cannot be combined{advice}")
    several = [flag for name, flag in _LISTS.items() if len(given[name] or ()) > 1]
    method = next((name for name in _METHODS if given[name]), None)
    if method and several:
        raise ValueError(
            f"--{method} fits one model, so give one value for {' and '.join(several)}"
        )
    if given["bayesian"] and get_structure(given["structures"][0]) != get_structure("full"):
        raise ValueError(f"--bayesian needs --structure full, not {given['structures'][0]}")
    if given["components"] and not given["merge"]:
        raise ValueError("--components needs --merge; otherwise -g is the number of components")
    if given["components"] and given["groups"] and given["components"] < given["groups"][0]:
        raise ValueError(
            f"--components {given['components']} is too few for -g {given['groups'][0]}"
        )
    is_ranked = given["criterion"] and not given["groups"]  # by it, the default numbers of groups
    is_one = bool(method or not (several or given["try_noise"] or is_ranked))
    if is_one and given["criterion"]:
        raise ValueError("--criterion has no use, because there is only one model to fit")
    return is_one


def groups_asked(given: Given) -> list[int]:
    """Return the numbers of groups that -g gives, or its default. --merge has no default."""
    if given.get("bayesian"):
        return given["groups"] or [BAYESIAN_GROUPS]
    return given["groups"] or ([] if given.get("merge") else DEFAULT_GROUPS)


def check_size(given: Given, n_columns: int) -> None:
    """Refuse full matrices that cannot be held, before the columns are looked at."""
    if any(get_structure(name).is_dense for name in given["structures"]):
        with rewording_errors(partial(for_request, given)):
            check_memory(given.get("components") or max(groups_asked(given), default=1), n_columns)


def for_request(given: Given, piece: Piece) -> Piece:
    """Word those arguments whose option depends on the kind of model that was asked for."""
    if not isinstance(piece, Argument):
        return piece
    if piece.name == "n_components" and given.get("merge"):
        return Argument("components", piece.value)
    if piece.name == "covariance_type" and given.get("bayesian"):
        return Message([piece, " without --bayesian"])
    return piece
