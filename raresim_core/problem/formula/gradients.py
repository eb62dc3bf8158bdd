"""Derivatives of formulas, which may go over the sites of a field.

The slope along a field is found for all its sites at once, by passing weights back from each sum to
the sites that enter it.
"""

from functools import lru_cache

import numpy as np

from ..errors import ProblemError
from .algebra import ONE, ZERO, build, simplify, slope, total
from .sites import at_site, reduced, site_index, summed, taken, whole_field
from .tree import ACROSS_SITES, Node, name, node, number, walk

MOST_READERS = 64  # of one site, through one index


@lru_cache(maxsize=256)
def derivative(tree: Node, variable: str) -> Node:
    """Of a tree that is one number. The variable may be a site, such as u[3]."""
    stem, _, place = variable.removesuffix("]").partition("[")
    for part in walk([tree]) if place else ():
        if part.op == "field" and part.name == stem:
            return at_site(gradient(tree, part), int(place))
    return gradient(tree, name(variable))


@lru_cache(maxsize=256)
def gradient(tree: Node, along: Node) -> Node:
    """The slope of one number along a name, or along each site of a field."""
    return _pulled_back(simplify(tree), ONE, 0, along)


def _pulled_back(tree: Node, weight: Node, size: int, along: Node) -> Node:
    """The slope of Σ weight · tree over `size` sites, or of the product if that is 0."""
    terms = []
    for leaf in _leaves(tree, along):
        share = slope(tree, leaf)
        if weight is not ONE:
            share = build("*", weight, share)
        if share.equals(0):
            continue
        if size and not leaf.size:
            share = reduced("sum", share, size)
        terms.append(_through(leaf, share, along))
    return total(terms)


def _leaves(tree: Node, along: Node) -> list[Node]:
    """The parts that the chain rule stops at, and that move with `along`."""
    moving: set[Node] = set()
    for part in walk([tree]):
        is_its_site = along.size and part.op == "name" and part.name.startswith(f"{along.name}[")
        if part is along or is_its_site or not moving.isdisjoint(part.args):
            moving.add(part)
    parts = walk([tree], lambda part: part.op in ACROSS_SITES)
    return [part for part in parts if part in moving and (part.op in ACROSS_SITES or not part.args)]


def _through(leaf: Node, share: Node, along: Node) -> Node:
    if leaf is along:
        return share
    if leaf.op == "name":
        place = int(leaf.name.removesuffix("]").partition("[")[2])
        whole = whole_field(along.name, along.size)
        return _through(at_site(whole, place), share, along)
    inner = leaf.args[0]
    size = max(inner.size, leaf.size)
    match leaf.op:
        case "sum":
            size = int(leaf.value)
        case "site":
            share = node("where", node("==", site_index(size), number(leaf.value)), share, ZERO)
        case "take":
            share = _given_back(share, leaf)
        case "largest" | "least":
            attains = node("where", node("==", inner, leaf), ONE, ZERO)
            share = build("*", build("/", share, summed(attains)), attains)
    return _pulled_back(inner, share, size, along)


def _given_back(share: Node, take: Node) -> Node:
    """At each site, the sum of the shares of the sites that read it."""
    sources, terms = take.args[1].payload.astype(int), list[Node]()
    waiting = np.flatnonzero(sources >= 0)
    # Those at the usual distance go first, so that the first term is a plain shift.
    distances = sources[waiting] - waiting
    usual = np.median(distances) if len(waiting) else 0
    waiting = waiting[np.argsort(distances != usual, kind="stable")]
    while len(waiting):
        if len(terms) == MOST_READERS:
            message = f"{take.name} is the same site for over {MOST_READERS} values of i."
            raise ProblemError("", f"{message} Name that site by its number.")
        read, first = np.unique(sources[waiting], return_index=True)
        readers = np.full(len(sources), -1)
        readers[read] = waiting[first]
        terms.append(taken(share, readers, ZERO))
        waiting = np.delete(waiting, first)
    return total(terms)
