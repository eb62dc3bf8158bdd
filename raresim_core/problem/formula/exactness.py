"""Where the last bit of a value decides something, compute it as NumPy does.

The engine is otherwise free to fuse a product with a sum, and to multiply by a constant's
reciprocal. That would put 3/10 above 0.3, and make the rate 1 − n/K negative at n = K. The
operations that are named "exact …" forbid it.
"""

from collections.abc import Collection, Iterable

from . import Node, evaluate, names_in, node, number
from .algebra import LONGEST_PRODUCT, ONE
from .numeric import FUNCTIONS
from .tree import DISCONTINUOUS, fold, rebuilt, walk

ROUNDER = 1.5 * 2**52  # adding it rounds to an integer, which is then the sum's lowest bits
# A few last bits from the C library's.
_OWN_FUNCTIONS = ("exp", "log", "sin", "cos", "expm1", "log1p")
_ROUNDED_FUNCTIONS = {"^", *FUNCTIONS} - {"sqrt", "abs", "sign", "floor", "min", "max", "where"}


def with_exact_decisions(trees: Iterable[Node], varying: Collection[str]) -> list[Node]:
    """The trees, exact under every comparison, floor and sign.

    `varying` are the names that are not constants.
    """

    def combine(current: Node, args: list[Node]) -> Node:
        return exact(current, varying) if current.op in DISCONTINUOUS else rebuilt(current, args)

    return fold(trees, combine)


def exact(tree: Node, varying: Collection[str]) -> Node:
    moving: set[Node] = set()
    constant_calls = []
    for part in walk([tree]):
        is_variable = part.op == "field" or (part.op == "name" and part.name in varying)
        if is_variable or not moving.isdisjoint(part.args):
            moving.add(part)
        elif part.op in _ROUNDED_FUNCTIONS and not part.size:
            constant_calls.append(part)
    floored = set(walk(part for part in moving if part.op == "floor"))

    def combine(current: Node, args: list[Node]) -> Node:
        if current not in moving:
            return current  # NumPy itself works it out
        if current.op in _OWN_FUNCTIONS and current in floored:
            return node(f"library {current.op}", *args)
        made = _operation(current, args)
        # log(K) − log(n) must be 0 at n = K, though NumPy takes the one logarithm and the engine
        # the other.
        twins = [
            call
            for call in constant_calls
            if call.op == current.op and call.args[1:] == current.args[1:]
        ]
        for twin in twins[:4]:
            made = node("where", node("==", args[0], twin.args[0]), twin, made)
        return made

    return fold([tree], combine)[0]


def _operation(current: Node, args: list[Node]) -> Node:
    if current.op in ("*", "/", "sin", "cos"):
        return node(f"exact {current.op}", *args)
    if current.op != "^":
        return rebuilt(current, args)
    base, exponent = args
    if base.op == "e":
        return node("exp", exponent)
    if names_in(exponent) or exponent.size:
        return node("^", base, exponent)
    power = float(evaluate(exponent, {}))
    if power == 0.5:
        return node("sqrt", base)
    if power.is_integer() and abs(power) <= LONGEST_PRODUCT:
        return node("whole power", base, number(power)) if power else ONE
    return node("^", base, exponent)
