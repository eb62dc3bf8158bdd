"""Evaluate a tree with NumPy, on numbers or on arrays."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .tree import ACROSS_SITES, PER_SITE, Node, fold, site_names

PARTIAL_SUMS = 8  # a sum over sites is taken in so many parts, as the engine's vectors take it
CONSTANTS = {"pi": math.pi, "e": math.e}

_FROM_NUMPY = """
    exp expm1 log log2 log10 log1p sqrt abs sign floor
    sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh
"""

# name: (arguments, implementation)
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _FROM_NUMPY.split()},
    "erf": (1, np.vectorize(math.erf, otypes=[float])),
    "erfc": (1, np.vectorize(math.erfc, otypes=[float])),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "hypot": (2, np.hypot),
    "atan2": (2, np.atan2),
    "where": (3, np.where),
}

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    **{name: function for name, (_, function) in FUNCTIONS.items()},
    "whole power": np.power,
}
# The engine's names for operations that it must round as NumPy does.
_OPERATIONS |= {
    f"{how} {op}": function for how in ("exact", "library") for op, function in _OPERATIONS.items()
}


def evaluate(tree: Node, values: Mapping[str, Any]) -> Any:
    """The formula's value. Where it is undefined the result is NaN, without a warning.

    The sites of a field run along the last axis.
    """
    return evaluate_all([tree], values)[0]


def evaluate_all(trees: Iterable[Node], values: Mapping[str, Any]) -> list[Any]:
    def combine(current: Node, args: list[Any]) -> Any:
        if current.op in ("number", "setting"):
            return current.value
        if current.op in PER_SITE:
            return _per_site(current, values)
        if current.op in ACROSS_SITES:
            return _across_sites(current, args)
        if current.size:
            args = [_with_sites(*pair) for pair in zip(current.args, args, strict=True)]
        if current.op == "call":
            return current.payload(int(current.value), *args[: current.payload.dimension])
        if current.payload is not None:
            return current.payload(int(current.value), *args)
        if current.op == "name":
            return _named(current.name, values)
        if current.op in CONSTANTS:
            return CONSTANTS[current.op]
        return _OPERATIONS[current.op](*args)

    with np.errstate(all="ignore"):
        return fold(trees, combine)


def _named(word: str, values: Mapping[str, Any]) -> Any:
    if word in values or "[" not in word:
        return values[word]
    field, _, place = word.removesuffix("]").partition("[")
    return values[field][..., int(place)]


def _with_sites(tree: Node, value: Any) -> Any:
    return value if tree.size else np.asarray(value)[..., None]


def _stacked(columns: Iterable[Any]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _per_site(tree: Node, values: Mapping[str, Any]) -> np.ndarray:
    if tree.op == "index":
        return np.arange(tree.size, dtype=float)
    if tree.op == "values":
        return tree.payload
    if tree.name in values:
        return values[tree.name]
    return _stacked(values[word] for word in site_names(tree.name, tree.size))


def _across_sites(tree: Node, args: list[Any]) -> Any:
    if tree.op == "pack":
        return _stacked(args)
    sites = _with_sites(tree.args[0], args[0])
    if tree.op == "site":
        return sites[..., int(tree.value) if tree.args[0].size else 0]
    sites = np.broadcast_to(sites, (*sites.shape[:-1], tree.size or int(tree.value)))
    if tree.op == "take":
        found = sites.take(args[1].astype(int), axis=-1)
        beyond = args[1] < 0
        return (
            np.where(beyond, _with_sites(tree.args[2], args[2]), found) if beyond.any() else found
        )
    if tree.op == "sum":
        return _sum(sites)
    return sites.max(axis=-1) if tree.op == "largest" else sites.min(axis=-1)


def _sum(sites: np.ndarray) -> Any:
    """In the engine's order, so that the two agree on which side of an edge a point lies."""
    *shape, size = sites.shape
    whole = size - size % PARTIAL_SUMS
    parts = sites[..., :whole].reshape(*shape, whole // PARTIAL_SUMS, PARTIAL_SUMS).sum(axis=-2)
    parts[..., : size - whole] += sites[..., whole:]
    while (half := parts.shape[-1] // 2) > 0:
        parts = parts[..., :half] + parts[..., half:]
    return parts[..., 0]
