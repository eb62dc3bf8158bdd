"""Trees made from trees: a simpler form, a slope, and the margin of a set."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache, reduce

from .numeric import CONSTANTS, evaluate
from .tree import (
    ACROSS_SITES,
    DISCONTINUOUS,
    Node,
    fold,
    names_in,
    node,
    number,
    rebuilt,
    setting,
    walk,
)

ZERO, ONE, TWO = number(0), number(1), number(2)
LONGEST_PRODUCT = 64  # higher whole powers are left to `pow`
LEAST_GAP = (
    1e-9  # of a difference, relative to its place, so that rounding the place costs few digits
)


def build(op: str, *args: Node) -> Node:
    """Like `node`, but works out constants, drops zeros and ones, and multiplies out powers."""
    made = node(op, *args)
    if all(arg.op == "number" for arg in args) and not made.is_condition:
        return number(evaluate(made, {}))
    first, last = args[0], args[-1]
    match op:
        case "neg" if first.op == "neg":
            return first.args[0]
        case "+" | "-" if last.equals(0):
            return first
        case "+" | "-" if first.equals(0):
            return last if op == "+" else build("neg", last)
        case "+" | "-" if last.op == "neg":
            return build("-" if op == "+" else "+", first, last.args[0])
        case "*" | "/":
            return _product(op, first, last)
        case "^" if last.op == "number":
            return _power(first, last.value)
        case "^" if first.equals(math.e):
            return build("exp", last)
        case "log2":
            return build("/", node("log", first), number(math.log(2)))
        case "where" if args[1] is last:
            return last
    return made


def _product(op: str, first: Node, last: Node) -> Node:
    if op == "/" and last.op == "number" and abs(math.frexp(last.value)[0]) == 0.5:
        op, last = "*", number(1 / last.value)  # exact, and much faster
    if op == "*" and last.op == "number":
        first, last = last, first
    if first.equals(0):
        return ZERO
    if op == "*" and first.op == "number":
        if last.op == "neg":
            return build("*", number(-first.value), last.args[0])
        if last.op == "*" and last.args[0].op == "number":
            return build("*", number(first.value * last.args[0].value), last.args[1])
        if abs(first.value) == 1:
            return last if first.value == 1 else build("neg", last)
    return node(op, first, last)


def _power(base: Node, exponent: float) -> Node:
    if exponent == 0.5:
        return node("sqrt", base)
    if not exponent.is_integer() or abs(exponent) > LONGEST_PRODUCT:
        return node("^", base, number(exponent))
    if exponent < 0:
        return node("/", ONE, _power(base, -exponent))
    if exponent < 2:
        return base if exponent else ONE
    half = _power(base, float(exponent // 2))
    square = node("*", half, half)
    return node("*", square, base) if exponent % 2 else square


def _simplified(current: Node, args: list[Node]) -> Node:
    if current.payload is not None or current.op in (*ACROSS_SITES, "mean"):
        return rebuilt(current, args)
    if not args and current.op not in CONSTANTS:
        return current
    return build(current.op, *args)


def simplify(tree: Node) -> Node:
    """A faster form, which may round otherwise.

    What is under a comparison, a floor or a sign stays as it is.
    """

    def combine(current: Node, args: list[Node]) -> Node:
        if current.op not in DISCONTINUOUS:
            return _simplified(current, args)
        constant = not current.is_condition and args[0].op == "number" and not names_in(current)
        return number(evaluate(current, {})) if constant and not current.size else current

    return fold([tree], combine)[0]


def has_finite_constants(tree: Node) -> bool:
    return all(math.isfinite(part.value) for part in walk(fold([tree], _simplified)))


def total(terms: Iterable[Node]) -> Node:
    return reduce(lambda a, b: build("+", a, b), terms, ZERO)


def dot(left: Iterable[Node], right: Iterable[Node]) -> Node:
    return total(build("*", a, b) for a, b in zip(left, right, strict=True))


def _times(a: Node, b: Node) -> Node:
    return build("*", a, b)


def _over(a: Node, b: Node) -> Node:
    return build("/", a, b)


def _square_plus(sign: int, u: Node, constant: int) -> Node:
    return build("+", number(constant), _times(number(sign), _times(u, u)))


def _gaussian(sign: int, u: Node) -> Node:
    return _times(number(sign * 2 / math.sqrt(math.pi)), build("exp", _square_plus(-1, u, 0)))


# The slope of f at u, given u and f(u).
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "neg": lambda u, f: number(-1),
    "exp": lambda u, f: f,
    "expm1": lambda u, f: build("exp", u),
    "log": lambda u, f: _over(ONE, u),
    "log1p": lambda u, f: _over(ONE, build("+", ONE, u)),
    "log2": lambda u, f: _over(number(1 / math.log(2)), u),
    "log10": lambda u, f: _over(number(1 / math.log(10)), u),
    "sqrt": lambda u, f: _over(number(0.5), f),
    "abs": lambda u, f: build("sign", u),
    "sign": lambda u, f: ZERO,
    "floor": lambda u, f: ZERO,
    "sin": lambda u, f: build("cos", u),
    "cos": lambda u, f: build("neg", build("sin", u)),
    "tan": lambda u, f: _square_plus(1, f, 1),
    "asin": lambda u, f: _over(ONE, build("sqrt", _square_plus(-1, u, 1))),
    "acos": lambda u, f: _over(number(-1), build("sqrt", _square_plus(-1, u, 1))),
    "atan": lambda u, f: _over(ONE, _square_plus(1, u, 1)),
    "sinh": lambda u, f: build("cosh", u),
    "cosh": lambda u, f: build("sinh", u),
    "tanh": lambda u, f: _square_plus(-1, f, 1),
    "asinh": lambda u, f: _over(ONE, build("sqrt", _square_plus(1, u, 1))),
    "acosh": lambda u, f: _over(ONE, build("sqrt", _square_plus(1, u, -1))),
    "atanh": lambda u, f: _over(ONE, _square_plus(-1, u, 1)),
    "erf": lambda u, f: _gaussian(1, u),
    "erfc": lambda u, f: _gaussian(-1, u),
}


def _difference(tree: Node, place: int) -> Node:
    """The slope of a table or a Python function along one argument, by central differences."""
    x = tree.args[place]
    if tree.op == "table":
        gap = setting(f"half a cell {place}", tree.payload.spacing[place] / 2)
    else:
        gap = node(
            "+",
            tree.args[tree.payload.dimension + place],
            _times(number(LEAST_GAP), node("abs", x)),
        )
    above, below = (
        rebuilt(tree, (*tree.args[:place], node(sign, x, gap), *tree.args[place + 1 :]))
        for sign in "+-"
    )
    return _over(node("-", above, below), _times(TWO, gap))


def slope(tree: Node, leaf: Node) -> Node:
    """Of a simplified tree along one of its parts, by the chain rule.

    What reads other sites counts as constant: `gradients.py` looks inside that.
    """

    def combine(f: Node, slopes: list[Node]) -> Node:
        if f is leaf:
            return ONE
        if f.is_condition or f.op in ACROSS_SITES or all(one.equals(0) for one in slopes):
            return ZERO
        if f.payload is not None:
            places = range(f.payload.dimension if f.op == "call" else len(slopes))
            return dot(slopes[: len(places)], (_difference(f, place) for place in places))
        u, v, du, dv = f.args[0], f.args[-1], slopes[0], slopes[-1]
        match f.op:
            case "+" | "-":
                return build(f.op, du, dv)
            case "*" if u is v:
                return _times(TWO, _times(u, du))
            case "*":
                return build("+", _times(du, v), _times(u, dv))
            case "/":
                return _over(build("-", du, _times(f, dv)), v)
            case "^":
                through_base = _times(_times(v, build("^", u, build("-", v, ONE))), du)
                return build("+", through_base, _times(_times(f, build("log", u)), dv))
            case "min" | "max":
                return build("where", node("<=" if f.op == "min" else ">=", u, v), du, dv)
            case "where":
                return build("where", u, slopes[1], dv)
            case "hypot":
                return _over(build("+", _times(u, du), _times(v, dv)), f)
            case "atan2":
                radius = build("+", _times(u, u), _times(v, v))
                return _over(build("-", _times(v, du), _times(u, dv)), radius)
        return _times(_SLOPES[f.op](u, f), du)

    return fold([tree], combine)[0]


@lru_cache(maxsize=256)
def margin(condition: Node) -> Node:
    """A formula that is negative inside the set and positive outside, for a search to follow."""

    def combine(current: Node, margins: list[Node]) -> Node:
        match current.op:
            case "<" | "<=":
                return node("-", *current.args)
            case ">" | ">=":
                return node("-", *reversed(current.args))
            case "==":
                return node("abs", node("-", *current.args))
            case "!=":
                return node("neg", node("abs", node("-", *current.args)))
            case "and" | "or":
                return node("max" if current.op == "and" else "min", *margins)
            case "not":
                return node("neg", *margins)
        return current

    return fold([condition], combine)[0]
