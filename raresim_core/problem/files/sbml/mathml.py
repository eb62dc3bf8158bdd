"""libSBML's formulas as trees, with the file's own functions written out."""

import math
import re
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import TYPE_CHECKING

from ...errors import quoted
from ...formula import Node, name, node, number, substitute
from ...formula.algebra import ONE, ZERO
from ...formula.names import DERIVED, RECIPROCALS, TIME, function_named
from ...formula.numeric import FUNCTIONS
from ...formula.tree import walk
from ...values import refuse
from .document import CSYMBOL

if TYPE_CHECKING:
    import libsbml

MAX_TERMS = 3000  # of one formula, written out
MAX_WORK = 500_000  # terms of all the formulas and calls together
AVOGADRO = 6.02214179e23  # as SBML Level 3 defines it

Meaning = Callable[[str], Node]  # of an id

_SIGNS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_TRUE, _FALSE = node("<", ZERO, ONE), node("<", ONE, ZERO)


class MathReader:
    """It turns the formulas of one SBML model into trees."""

    def __init__(self, model: "libsbml.Model") -> None:
        self._definitions = {one.getId(): one for one in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, Node | None] = {}  # None while it is being written out
        self._work = 0

    def tree(self, formula: "libsbml.ASTNode | None", meaning: Meaning) -> Node:
        if formula is None:
            refuse("It has no formula. Give it one.")
        return self.bounded(self._tree(formula, meaning))

    def bounded(self, tree: Node) -> Node:
        """Shared parts count each time, as they will in the text."""
        sizes: dict[Node, int] = {}
        for part in walk([tree]):
            sizes[part] = 1 + sum(sizes[arg] for arg in part.args)
        self._work += sizes[tree]
        if sizes[tree] > MAX_TERMS or self._work > MAX_WORK:
            refuse(
                f"With functions and rules written out it has over {MAX_TERMS:,} terms, or the "
                f"model over {MAX_WORK:,}. Simplify them."
            )
        return tree

    def _tree(self, formula: "libsbml.ASTNode", meaning: Meaning) -> Node:
        import libsbml

        kind, word = formula.getType(), formula.getName() or formula.getOperatorName()
        if word and word.startswith(CSYMBOL):
            return _symbol(word.removeprefix(CSYMBOL))
        if kind == libsbml.AST_NAME:
            return meaning(word)
        if kind in (libsbml.AST_CONSTANT_TRUE, libsbml.AST_CONSTANT_FALSE):
            return _TRUE if formula.getValue() else _FALSE
        if formula.isNumber() or formula.isConstant():
            return _constant(formula)
        if not formula.hasCorrectNumberArguments():
            refuse(f"{quoted(word)} has the wrong number of arguments. Mend the formula.")
        args = [self._tree(operand, meaning) for operand in _operands(formula)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(word, args)
        return _applied(word or "power", args)

    def _call(self, function: str, args: list[Node]) -> Node:
        definition = self._definitions.get(function)
        if definition is None or definition.getNumArguments() != len(args):
            refuse(f"No function {quoted(function)} of {len(args)} arguments is defined. Add it.")
        slots = [f"argument {place}" for place in range(len(args))]
        if function not in self._bodies:
            self._bodies[function] = None
            own = {definition.getArgument(at).getName(): slot for at, slot in enumerate(slots)}
            self._bodies[function] = self.tree(definition.getBody(), partial(_argument, own))
        body = self._bodies[function]
        if body is None:
            refuse(f"The function {quoted(function)} calls itself. Write it out.")
        return self.bounded(substitute([body], dict(zip(slots, args, strict=True)))[0])


def _symbol(url: str) -> Node:
    """A csymbol means what its URL says, whatever its label is."""
    match re.sub(r"^https?://(www\.)?sbml\.org/sbml/symbols/", "", url):
        case "time":
            return name(TIME)
        case "avogadro":
            return number(AVOGADRO)
        case "delay":
            refuse(
                "It has a delay, and a jump process has no memory. Write it as a chain of steps."
            )
        case "rateOf":
            refuse("It uses rateOf, and a count that jumps has no derivative. Remove it.")
        case word if word.startswith("distrib/"):
            refuse(f"It draws a random number, {quoted(word)}. Put a fixed value in its place.")
    refuse(f"It uses the csymbol {quoted(url)}, which is not one of SBML's. Write it out.")


def _argument(slots: dict[str, str], word: str) -> Node:
    if word not in slots:
        refuse(f"A function uses {quoted(word)}, which is none of its arguments. Pass it in.")
    return name(slots[word])


def _constant(formula: "libsbml.ASTNode") -> Node:
    import libsbml

    value = formula.getValue()
    if formula.getType() == libsbml.AST_REAL_E:
        value = float(f"{value:.15g}")  # libSBML multiplies 1.1 by 10⁻⁵, and misses the last digit
    if not math.isfinite(value):
        refuse(f"It has the number {value}. Use a finite one.")
    return number(value)


def _operands(formula: "libsbml.ASTNode") -> list["libsbml.ASTNode"]:
    """libSBML reads a long sum or product as a chain of pairs, which is too deep to recurse on."""
    found, chains = [], formula.getOperatorName() in ("plus", "times")
    waiting = [formula]
    while waiting:
        part = waiting.pop()
        if part is formula or (chains and part.getType() == formula.getType()):
            waiting += [part.getChild(place) for place in reversed(range(part.getNumChildren()))]
        else:
            found.append(part)
    return found


def as_number(tree: Node) -> Node:
    return node("where", tree, ONE, ZERO) if tree.is_condition else tree


def _as_condition(tree: Node) -> Node:
    return tree if tree.is_condition else node("!=", tree, ZERO)


def _joined(op: str, args: list[Node], of_none: Node) -> Node:
    return reduce(partial(node, op), args) if args else of_none


def _applied(word: str, args: list[Node]) -> Node:
    """`word` is MathML's."""
    if word == "piecewise":
        return _piecewise(args)
    if word in ("and", "or", "xor", "not", "implies"):
        return _logical(word, [*map(_as_condition, args)])
    args = [*map(as_number, args)]
    match word, args:
        case "plus", _:
            return _joined("+", args, ZERO)
        case "times", _:
            return _joined("*", args, ONE)
        case "min" | "max", [first, *_]:
            return _joined(word, args, first)
        case "minus", _:
            return node("neg" if len(args) == 1 else "-", *args)
        case "divide", _:
            return node("/", *args)
        case "power", _:
            return node("^", *args)
        case "root", [degree, x]:
            return node("sqrt", x) if degree.equals(2) else node("^", x, node("/", ONE, degree))
        case "log", [base, x]:
            ratio = node("/", node("log", x), node("log", base))
            return node("log10", x) if base.equals(10) else ratio
        case "ceiling", [x]:
            return DERIVED["ceil"](x)
        case "factorial", [x] if x.op == "number" and x.value in range(171):
            return number(math.factorial(int(x.value)))
        case "quotient" | "rem", [a, b]:
            ratio = node("/", a, b)
            whole = node("*", node("sign", ratio), node("floor", node("abs", ratio)))
            return whole if word == "quotient" else node("-", a, node("*", b, whole))
        case _ if word in _SIGNS:
            return _joined("and", [node(_SIGNS[word], *pair) for pair in pairwise(args)], _TRUE)
        case _, [x] if word in RECIPROCALS:
            return node("/", ONE, node(RECIPROCALS[word], x))
        case _, [x] if (function := function_named(word)) in FUNCTIONS:
            return node(function, x)
    refuse(f"It uses {quoted(word)}, which formulas here do not have. Write it in another way.")


def _logical(word: str, args: list[Node]) -> Node:
    def either_alone(a: Node, b: Node) -> Node:
        return node("!=", as_number(a), as_number(b))

    if word == "xor":
        return reduce(either_alone, args) if args else _FALSE
    if word == "implies":
        return node("or", node("not", args[0]), args[1])
    if word == "not":
        return node("not", *args)
    return _joined(word, args, _TRUE if word == "and" else _FALSE)


def _piecewise(args: list[Node]) -> Node:
    """Values and their conditions in turn, and perhaps a last value for all other cases."""
    pieces = [
        (as_number(value), _as_condition(holds))
        for value, holds in zip(args[::2], args[1::2], strict=False)
    ]
    if len(args) % 2:
        chosen = as_number(args[-1])
    else:
        # Undefined unless the last piece holds, so that a path that gets there is stopped.
        value, holds = pieces.pop()
        chosen = node("*", value, node("sqrt", node("where", holds, ONE, number(-1))))
    for value, holds in reversed(pieces):
        chosen = node("where", holds, value, chosen)
    return chosen
