"""Turn formula trees into vector operations. Only the tree's shape is used, never a user's text."""

import operator
from collections.abc import Callable, Iterable, Mapping

from ..problem.formula.tree import COMPARISONS, Node, walk
from . import elementary
from .native import address_of
from .vectors import Array, Vector


def _sign(x: Vector) -> Vector:
    return x.where(x.compare(">", 0), 1).where(x.compare("<", 0), -1)


def _either(sign: str) -> Callable[[Vector, Vector], Vector]:
    """min or max, undefined if either argument is."""
    return lambda a, b: b.where(a.compare(sign, b) | a.compare("!=", a), a)


OPERATIONS: dict[str, Callable[..., Vector]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "abs": operator.abs,
    "exp": elementary.exp,
    "log": elementary.log,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "sign": _sign,
    "min": _either("<"),
    "max": _either(">"),
    "expm1": elementary.expm1,
    "log1p": elementary.log1p,
    "exact *": operator.mul,
    "exact /": operator.truediv,
    "exact sin": lambda x: elementary.exact_at_halves(x, elementary.sin(x), "sin"),
    "exact cos": lambda x: elementary.exact_at_halves(x, elementary.cos(x), "cos"),
    "quotient": elementary.quotient,
    "fma": lambda a, b, c: a.intrinsic("fma", b, c),
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "floor": lambda x: x.intrinsic("floor"),
    "^": lambda base, exponent: base.library("pow", exponent),
    "where": lambda condition, yes, no: no.where(condition, yes),
}


def lower(
    trees: Iterable[Node],
    inputs: Mapping[str, Vector],
    constants: Array | None = None,
    known: Mapping[Node, Vector] | None = None,
) -> list[Vector]:
    """The trees' values, given those of their names and of the `known` parts.

    What they share is computed once.
    """
    trees, values = list(trees), dict(known or {})
    some = next(iter(inputs.values()))
    factors: dict[Node, list[Vector]] = {}
    calls: dict[object, list[Vector]] = {}

    def combine(current: Node, args: list[Vector]) -> Vector:
        op = current.op
        if op == "number":
            return some.like(current.value)
        if op == "name":
            return inputs[current.name]
        if op == "lookup" and constants is not None:
            return (constants + int(current.args[1].value)).gather(args[0])
        if op == "call":
            function, key = current.payload, (current.payload, current.args)
            if key not in calls:
                needed = (args[-1] if function.may_be_skipped else some.like(1)).compare(">", 0)
                calls[key] = args[0].apply(address_of(function), args[1:], function.count, needed)
            return calls[key][int(current.value)]
        if op == "output":  # it spares each of many outputs a list of all the arguments
            [call] = current.args
            return calls[call.payload, call.args][int(current.value)]
        if op == "whole power":
            return elementary.whole_power(args[0], int(current.args[1].value))
        if op in COMPARISONS:
            return args[0].compare(op, args[1])
        # A product and the sum that it enters are fused into one operation.
        if op == "*":
            factors[current] = args
        elif op in ("+", "-") and current.args[1] in factors:
            a, b = factors[current.args[1]]
            return (a if op == "+" else -a).times_plus(b, args[0])
        elif op in ("+", "-") and current.args[0] in factors:
            a, b = factors[current.args[0]]
            return a.times_plus(b, args[1] if op == "+" else -args[1])
        if op in OPERATIONS:
            return OPERATIONS[op](*args)
        return args[0].library(op.removeprefix("library "), *args[1:])

    for part in walk(trees, values.__contains__):
        if part not in values:
            values[part] = combine(part, [values[arg] for arg in part.args])
    return [values[tree] for tree in trees]
