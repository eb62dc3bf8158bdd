"""The drift −∇V of a typed potential, as a person would type it."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache, partial, reduce
from itertools import chain
from typing import Any

import numpy as np

from raresim_core import ProblemError
from raresim_core.problem import ENDS, Scope, named_values, spelled_out, values
from raresim_core.problem.dynamics import downhill
from raresim_core.problem.formula import (
    DISCONTINUOUS,
    INDEX,
    ONE,
    TIME,
    ZERO,
    Node,
    by_entry,
    entries_of,
    evaluate,
    fold,
    name,
    node,
    number,
    rebuilt,
    to_text,
)
from raresim_core.problem.keys import Model
from raresim_core.problem.settings import make_section

from .texts import drift_texts

NOISE = "sqrt(2)"  # the σ that a potential has unless it is given, and a drift has not
MOST_OPERATIONS = 20_000  # once every shared part is written out


def downhill_texts(texts: Mapping[str, Any]) -> list[str] | None:
    """The texts of −∇V. None if the potential has a fault, or no formula gives its slope."""
    parameters = tuple(texts["parameters"].items())
    try:
        return drift_texts(
            list(_slopes(texts["potential"], texts["variables"], texts[ENDS.name], parameters))
        )
    except (ProblemError, RecursionError):
        return None


@lru_cache(maxsize=32)
def _slopes(
    potential: str, variables: str, ends: str, parameters: tuple[tuple[str, str], ...]
) -> tuple[str, ...]:
    numbers = {word: values.real(text) for word, text in parameters}
    model = spelled_out({"variables": values.names(variables)}, numbers) | {"start": ()}
    model |= {ENDS.name: ENDS.read(ends)} if ends.strip() else {}
    scope = Scope.of(make_section(Model, model), numbers)
    trees = by_entry(downhill(scope.formula("", potential), scope.variables), scope.variables)
    if sum(fold(trees, lambda _, counts: 1 + sum(counts))) > MOST_OPERATIONS:
        values.refuse("The slope is too long to write out.")

    points = np.random.default_rng(0).uniform(0.1, 1, (4, len(scope.variables)))
    known = numbers | {TIME: 0.3} | named_values(scope.variables, points)
    found = []
    for entry, tree in zip(entries_of(scope.variables), trees, strict=True):
        found.append(to_text(_tidied(_in_the_bulk(tree) if scope.layout.fields else tree)))
        read_back = scope.each_site(entry).formula("", found[-1])
        if not np.allclose(evaluate(read_back, known), evaluate(tree, known), 1e-9, 0, True):
            values.refuse("The ends of the field have a slope of their own.")
    return tuple(found)


def _in_the_bulk(tree: Node, shift: int = 0) -> Node:
    """A field's tree with its sites named as in u[i+1]. It holds away from the field's ends."""
    index = f"{INDEX}{shift:+}" if shift else INDEX
    if tree.op == "field":
        return name(f"{tree.name}[{index}]")
    if tree.op == "index":
        return name(f"({index})" if shift else index)
    if tree.op == "take":
        sources = tree.args[1].payload
        distances = (sources - np.arange(len(sources)))[sources >= 0]
        is_at_ends = 2 * len(distances) < len(sources)
        return ZERO if is_at_ends else _in_the_bulk(tree.args[0], shift + int(np.median(distances)))
    return rebuilt(tree, [_in_the_bulk(arg, shift if tree.size else 0) for arg in tree.args])


def _tidied(tree: Node) -> Node:
    """A formula as a person would write it: x^3, and not 0.5*(x*x*(2*x))."""
    terms: dict[Node, float] = {}
    waiting = [(1.0, tree)]
    while waiting:
        sign, part = waiting.pop()
        size, factors = _factors(part)
        if abs(size) == 1 and len(factors) == 1 and factors[0].op in ("+", "-"):
            [whole], sign = factors, sign * size
            waiting += [(-sign if whole.op == "-" else sign, whole.args[1]), (sign, whole.args[0])]
            continue
        counts = Counter(_tidied(one) if one.op in ("+", "-") else _within(one) for one in factors)
        powers = [one if n == 1 else node("^", one, number(n)) for one, n in counts.items()]
        term = reduce(partial(node, "*"), powers) if powers else ONE
        terms[term] = terms.get(term, 0) + sign * size

    found = None
    for term, size in terms.items():
        if found is None:
            found = _times(size, term) if size else None
        elif size:
            found = node("+" if size > 0 else "-", found, _times(abs(size), term))
    return ZERO if found is None else found


def _within(tree: Node) -> Node:
    """A node with its arguments tidied.

    A condition stays as it is, since its last bit counts.
    """
    return tree if tree.op in DISCONTINUOUS else rebuilt(tree, map(_tidied, tree.args))


def _factors(tree: Node) -> tuple[float, list[Node]]:
    """The product of its numbers, and the others."""
    if tree.op == "number":
        return tree.value, []
    if tree.op not in ("*", "neg"):
        return 1.0, [tree]
    sizes, others = zip(*map(_factors, tree.args), strict=True)
    return math.prod(sizes) * (-1 if tree.op == "neg" else 1), [*chain(*others)]


def _times(size: float, term: Node) -> Node:
    """The number goes before the first factor, so that no brackets are printed."""
    size = float(f"{size:.15g}")
    if term.op == "*":
        return node("*", _times(size, term.args[0]), term.args[1])
    if term is ONE:
        return number(size)
    if abs(size) == 1:
        return term if size > 0 else node("neg", term)
    return node("*", number(size), term)
