"""Evaluate a tree with NumPy, on numbers or on arrays."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .tree import Node, fold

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
    """The formula's value. Where it is undefined the result is NaN, without a warning."""
    return evaluate_all([tree], values)[0]


def evaluate_all(trees: Iterable[Node], values: Mapping[str, Any]) -> list[Any]:
    def combine(current: Node, args: list[Any]) -> Any:
        if current.op in ("number", "setting"):
            return current.value
        if current.op == "call":
            return current.payload(int(current.value), *args[: current.payload.dimension])
        if current.payload is not None:
            return current.payload(int(current.value), *args)
        if current.op == "name":
            return values[current.name]
        if current.op in CONSTANTS:
            return CONSTANTS[current.op]
        return _OPERATIONS[current.op](*args)

    with np.errstate(all="ignore"):
        return fold(trees, combine)
