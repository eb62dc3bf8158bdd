"""Where formulas are undefined, and roots that are defined everywhere."""

from collections.abc import Callable, Collection

import numpy as np

from .algebra import ZERO, simplify
from .tree import ACROSS_SITES, COMPARISONS, Node, fold, names_in, node, rebuilt, walk

_PARTIAL = ("sqrt", "log", "log2", "log10", "log1p", "asin", "acos", "acosh", "atanh")
_POLES = ("/", "^", "log", "log2", "log10", "log1p", "atanh")


def _is_root(tree: Node) -> bool:
    """Whether it is a square root, or a power that may be fractional."""
    if tree.op != "^":
        return tree.op == "sqrt"
    exponent = simplify(tree.args[1])
    return exponent.op != "number" or not exponent.value.is_integer()


def _never_negative(tree: Node) -> bool:
    """As far as its form shows."""

    def combine(current: Node, args: list[bool]) -> bool:
        match current.op:
            case "number":
                return current.value >= 0
            case "*" if current.args[0] is current.args[1]:
                return True
            case "^" if current.args[1].op == "number" and current.args[1].value % 2 == 0:
                return True
            case "+" | "*" | "/" | "min" | "sum" | "largest" | "least":
                return all(args)
            case "max":
                return any(args)
        return current.op in ("abs", "exp", "sqrt", "cosh", "hypot", "pi", "e")

    return fold([tree], combine)[0]


def with_clamped_roots(tree: Node, varying: Collection[str]) -> tuple[Node, list[Node]]:
    """The tree with a negative number's root taken as 0, and the numbers under its roots.

    Roots of constants are left alone: a negative one is a mistake, wherever the path goes.
    """
    radicands = []

    def combine(current: Node, args: list[Node]) -> Node:
        if (
            not _is_root(current)
            or names_in(args[0]).isdisjoint(varying)
            or _never_negative(args[0])
        ):
            return rebuilt(current, args)
        base, *exponent = args
        radicand, clamped = base, node("max", ZERO, base)
        if exponent and exponent[0].op != "number":
            whole = node("==", *exponent, node("floor", *exponent))
            radicand, clamped = (
                node("where", whole, ZERO, base),
                node("where", whole, base, clamped),
            )
        radicands.append(radicand)
        return rebuilt(current, [clamped, *exponent])

    return fold([tree], combine)[0], radicands


def undecided(condition: Node, varying: Collection[str]) -> Node | None:
    """Where a set's answer hangs on an undefined value, or None if it never can.

    `x > 0 and log(x) > 1` never does.
    """

    def may_be_undefined(part: Node) -> bool:
        if part.op == "/":
            return not names_in(part.args[1]).isdisjoint(varying)
        if part.op == "call":
            return True
        return (part.op in _PARTIAL or _is_root(part)) and not _never_negative_root(part)

    if not any(map(may_be_undefined, walk([condition]))):
        return None

    def combine(current: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        """Where it surely holds, and where it surely does not."""
        if current.op in COMPARISONS:
            defined = node("and", *(node("==", side, side) for side in current.args))
            return node("and", defined, current), node("and", defined, node("not", current))
        if current.op == "not":
            return args[0][1], args[0][0]
        if current.op in ("and", "or"):
            holds, fails = zip(*args, strict=True)
            return node(current.op, *holds), node("or" if current.op == "and" else "and", *fails)
        return current, current

    return node("not", node("or", *fold([condition], combine)[0]))


def _never_negative_root(part: Node) -> bool:
    return part.op in ("sqrt", "^") and _never_negative(part.args[0])


def is_undefined(tree: Node, value_of: Callable[[Node], np.ndarray]) -> bool:
    """Whether something like log(−1) or 1/0, and not an overflow, leaves it without a value.

    Over a field, the first site that has none is followed.
    """
    culprit, site = tree, 0

    def value(part: Node) -> np.ndarray:
        return value_of(part)[site] if part.size else value_of(part)

    def first_broken_site(part: Node) -> int:
        return int(np.isfinite(value_of(part)).argmin())

    site = first_broken_site(tree)
    if np.isfinite(value(tree)):
        return False
    while True:
        args = culprit.args
        if culprit.op == "where":
            args = (args[1] if value(args[0]) else args[2],)
        elif culprit.op in ACROSS_SITES:
            site = int(culprit.value) if culprit.op == "site" else first_broken_site(args[0])
            args = args if culprit.op == "pack" else args[:1]
        broken = [arg for arg in args if not np.isfinite(value(arg))]
        if not broken:
            break
        culprit = broken[0]
    if np.isnan(value(culprit)):
        return True
    return culprit.op in _POLES and (
        culprit.op not in ("/", "^") or any(value(arg) == 0 for arg in culprit.args)
    )
