"""Trees with a value for each site of a field.

Such a tree is as small for ten thousand sites as for ten. Its `size` is their number, and ordinary
operations act on it site by site. The variables of a field are named u[0], u[1], …, and a formula
may use those names too.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .algebra import build, total
from .tree import Node, carrying, name, node, setting, site_names, special


class Field(NamedTuple):
    """Where a field lies among the variables. A plain variable has the size 0."""

    name: str
    first: int
    size: int

    @property
    def places(self) -> slice:
        return slice(self.first, self.first + max(self.size, 1))

    @property
    def tree(self) -> Node:
        return whole_field(self.name, self.size) if self.size else name(self.name)


@lru_cache(maxsize=64)
def entries_of(variables: tuple[str, ...]) -> tuple[Field, ...]:
    """The fields and the plain variables, in their order."""
    found, first = [], 0
    for (stem, bracket), group in groupby(variables, lambda word: word.partition("[")[:2]):
        count = len(list(group))
        found.append(Field(stem, first, count if bracket else 0))
        first += count
    return tuple(found)


def fields_in(variables: tuple[str, ...]) -> tuple[Field, ...]:
    return tuple(entry for entry in entries_of(variables) if entry.size)


def whole_field(word: str, size: int) -> Node:
    return special("field", (), size, word)


def site_index(size: int) -> Node:
    return special("index", (), size)


def site_values(values: ArrayLike) -> Node:
    """Numbers that compiled code reads from memory, one for each site."""
    array = _shared_array(np.asarray(values, float).tobytes())
    return carrying("values", array, (), len(array))


@lru_cache(maxsize=256)
def _shared_array(content: bytes) -> np.ndarray:
    """Equal numbers must make the same tree."""
    return np.frombuffer(content)


def taken(tree: Node, sources: ArrayLike, beyond: Node, label: str = "") -> Node:
    """At site i, the tree's value at site `sources[i]`; or `beyond`, if that is −1."""
    return special("take", (tree, site_values(sources), beyond), 0, label)


def reduced(op: str, tree: Node, size: int) -> Node:
    """The "sum", "largest" or "least" of the values at so many sites."""
    return special(op, (tree,), size)


def summed(tree: Node) -> Node:
    """Over its sites, if it has any."""
    return reduced("sum", tree, tree.size) if tree.size else tree


def inner(left: Iterable[Node], right: Iterable[Node], like: Iterable[Node]) -> Node:
    """Σ left · right, in which each product counts at all the sites of its tree in `like`."""
    terms = []
    for a, b, shape in zip(left, right, like, strict=True):
        product = build("*", a, b)
        is_summed = shape.size and not product.equals(0)
        terms.append(reduced("sum", product, shape.size) if is_summed else product)
    return total(terms)


def at_site(tree: Node, place: int) -> Node:
    return special("site", (tree,), place) if tree.size else tree


def packed(trees: Sequence[Node]) -> Node:
    """One tree from one for each site. It undoes `at_site`."""
    first, size = trees[0], len(trees)
    if all(tree is first for tree in trees):
        return first
    if first.op == "site" and first.args[0].size == size:
        places = enumerate(trees)
        if all(one.op == "site" and (one.args, one.value) == (first.args, k) for k, one in places):
            return first.args[0]
    stem = first.name.partition("[")[0]
    if first.op == "name" and tuple(tree.name for tree in trees) == site_names(stem, size):
        return whole_field(stem, size)
    return node("pack", *trees)


@lru_cache(maxsize=64)
def _by_entry(trees: tuple[Node, ...], variables: tuple[str, ...]) -> tuple[Node, ...]:
    return tuple(packed(trees[entry.places]) for entry in entries_of(variables))


def by_entry(trees: Sequence[Node], variables: tuple[str, ...]) -> list[Node]:
    """From a tree for each variable, a tree for each field and plain variable."""
    return list(_by_entry(tuple(trees), variables))


def by_variable(trees: Iterable[Node], variables: tuple[str, ...]) -> list[Node]:
    """The reverse of `by_entry`."""
    pairs = zip(trees, entries_of(variables), strict=True)
    return [at_site(tree, k) for tree, entry in pairs for k in range(max(entry.size, 1))]


def whole_fields(trees: Iterable[Node]) -> list[Node]:
    """Each tree once, and in place of its sites the tree over a field."""
    return list(dict.fromkeys(tree.args[0] if tree.op == "site" else tree for tree in trees))


def linear_form(weights: ArrayLike, variables: tuple[str, ...]) -> Node:
    """Σ weight · variable, over all the variables of a model.

    The weights are read from memory, so new ones compile nothing. A field's part is one loop.
    """
    weights = np.asarray(weights, float)
    if weights.shape != (len(variables),):
        raise ValueError(f"Give {len(variables)} weights, one for each variable.")
    terms = []
    for entry in entries_of(variables):
        own = weights[entry.places]
        factor = site_values(own) if entry.size else setting(f"weight of {entry.name}", own[0])
        terms.append(summed(node("*", factor, entry.tree)))
    return total(terms)
