"""From a formula with fields as it was typed, to the tree that is computed.

The parser leaves `u`, `u[…]` and `i` as they stand, since their meaning hangs on the parameters, on
`ends`, and on which field's sites are gone over.
"""

from collections.abc import Mapping
from typing import NamedTuple, NoReturn

import numpy as np

from ..errors import ProblemError
from .algebra import ZERO
from .names import INDEX
from .numeric import evaluate
from .printing import to_text
from .sites import Field, reduced, site_index, taken
from .tree import REDUCTIONS, Node, fold, name, names_in, node, number, rebuilt, substitute

PERIODIC, MIRROR = "periodic", "mirror"
Ends = tuple[str | Node, ...]  # the first and the last: PERIODIC, MIRROR, or the value beyond


class Layout(NamedTuple):
    """The fields of a model, and what an index needs."""

    fields: tuple[Field, ...] = ()
    ends: Ends = ()
    parameters: tuple[tuple[str, float], ...] = ()


def resolved(typed: Node, layout: Layout, over: Field | None = None) -> Node:
    """One number; or, `over` a field, a value for each of its sites."""
    fields = {field.name: field for field in layout.fields}
    parameters = dict(layout.parameters)

    def combine(current: Node, args: list[Node]) -> Node:
        if current.op == "name" and current.name in fields:
            return fields[current.name].tree
        if current.op == "entry":
            return _entry(current, fields[current.args[0].name], parameters, layout.ends)
        sizes = {arg.size for arg in args} - {0}
        if len(sizes) > 1:
            _refuse_sizes(sizes, layout)
        if current.op in (*REDUCTIONS, "mean"):
            return _reduction(current.op, args[0])
        return rebuilt(current, args)

    [tree] = fold([typed], combine)
    if over is not None and over.size:
        if tree.size not in (0, over.size):
            _refuse_sizes({tree.size, over.size}, layout)
        return _with_index(tree, over.size)
    if tree.size or INDEX in names_in(tree):
        u = next((one for one in layout.fields if one.size == tree.size), layout.fields[0]).name
        _refuse(
            "This has a value for each site, and one is needed here. "
            f"Take a site, as in {u}[0], or go over them with sum, mean, max or min, "
            f"as in max({u})."
        )
    return tree


def _refuse(message: str) -> NoReturn:
    raise ProblemError("", message)


def _refuse_sizes(sizes: set[int], layout: Layout) -> NoReturn:
    listed = [f"{field.name}[{field.size}]" for field in layout.fields if field.size in sizes]
    _refuse(
        f"The fields {' and '.join(listed)} differ in size, so they cannot share the index i. "
        "Give them one size, or take one site of the other, or its sum or mean."
    )


def _with_index(tree: Node, size: int) -> Node:
    return substitute([tree], {INDEX: site_index(size)})[0]


def _reduction(op: str, tree: Node) -> Node:
    size, tree = tree.size, _with_index(tree, tree.size)
    if op == "mean":
        return node("/", reduced("sum", tree, size), number(size))
    return reduced(op, tree, size)


def _entry(typed: Node, field: Field, parameters: Mapping[str, float], ends: Ends) -> Node:
    index, text, size = typed.args[1], to_text(typed), field.size
    if not names_in(index) <= {INDEX, *parameters}:
        _refuse(f"The index of {text} changes as a path moves. Use only i, numbers and parameters.")
    found = evaluate(index, {**parameters, INDEX: np.arange(size, dtype=float)})
    places = np.rint(found)
    if not (np.abs(found - places) < 1e-9).all() or np.abs(places).max() > 1e15:
        _refuse(f"The index of {text} is not a whole number. Round it with floor(…).")
    span = f"{field.name}[0] to {field.name}[{size - 1}]"
    if INDEX not in names_in(index):
        if not 0 <= places < size:
            _refuse(f"The index of {text} is out of range. Use a site from {span}.")
        return name(f"{field.name}[{int(places)}]")
    outside = (places < 0) | (places >= size)
    if not outside.any():
        return (
            field.tree
            if (places == np.arange(size)).all()
            else taken(field.tree, places, ZERO, text)
        )
    if not ends:
        first = int(outside.argmax())
        _refuse(
            f"At i = {first}, {text} is {field.name}[{places[first]:.0f}], which is out of range: "
            f'the sites are {span}. Say what lies beyond them with model.ends: "{PERIODIC}", '
            f'"{MIRROR}", or a number.'
        )
    return _past_the_ends(field, _turned_back(places, size, ends), ends, text)


def _turned_back(places: np.ndarray, size: int, ends: Ends) -> np.ndarray:
    """Wrapped or mirrored. A place that is still out of range lies beyond an end with a value."""
    if PERIODIC in ends:
        return places % size
    if ends == (MIRROR, MIRROR):
        return np.minimum(places % (2 * size), (-1 - places) % (2 * size))
    if ends[0] == MIRROR:
        return np.maximum(places, -1 - places)
    return np.minimum(places, 2 * size - 1 - places) if ends[1] == MIRROR else places


def _past_the_ends(field: Field, places: np.ndarray, ends: Ends, text: str) -> Node:
    sites, below, above = np.arange(field.size), places < 0, places >= field.size
    if (places == sites).all():
        return field.tree
    first, last = (end if isinstance(end, Node) else ZERO for end in ends)
    sources = np.where(below | above, -1, places)
    tree = taken(field.tree, sources, first if below.any() else last, text)
    if first is not last and below.any() and above.any():
        return taken(tree, np.where(above, -1, sites), last, text)
    return tree
