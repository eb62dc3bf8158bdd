"""The tree of a formula.

Equal trees are the same object, so comparing or hashing one is instant and a repeated
subexpression is computed once.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from threading import Lock
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")
DISCONTINUOUS = (*COMPARISONS, "floor", "sign")
# See `sites.py`. The `value` of the first two kinds is the number of sites.
PER_SITE = ("field", "index", "values", "stored", "fire")
REDUCTIONS = ("sum", "largest", "least")
ACROSS_SITES = (*REDUCTIONS, "site", "take", "pack")


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """`op` is "number", "name", "neg", an operator's sign, or a function's name; or one that nobody
    can type:

    "setting" is a number that compiled code reads from memory, so that it can change without
    compiling again. "table" and "call" apply their `payload`, and take its output number `value`.
    The arguments of a call are the point, and then for each variable the gap of its differences.
    """

    op: str
    args: tuple["Node", ...]
    value: float
    name: str
    payload: Any = None
    size: int = 0  # the sites that it has a value for; 0 if it is one number

    @property
    def is_condition(self) -> bool:
        return self.op in CONDITIONS

    def equals(self, value: float) -> bool:
        return self.op == "number" and self.value == value


_nodes: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()
_lock = Lock()


def _shared(
    op: str, args: tuple[Node, ...] = (), value: float = 0.0, name: str = "", payload: Any = None
) -> Node:
    key = (op, *map(id, args), value.hex(), name, id(payload))
    with _lock:
        if (found := _nodes.get(key)) is None:
            found = _nodes[key] = Node(op, args, value, name, payload, _size(op, args, value))
        return found


def _size(op: str, args: tuple[Node, ...], value: float) -> int:
    if op in PER_SITE:
        return int(value)
    if op == "pack":
        return len(args)
    if op in ("site", "fired") or op in REDUCTIONS or not args:
        return 0
    return max([arg.size for arg in args])


def node(op: str, *args: Node) -> Node:
    return _shared(op, args)


def number(value: float) -> Node:
    return _shared("number", value=float(value))


def name(text: str) -> Node:
    return _shared("name", name=text)


def setting(label: str, value: float) -> Node:
    return _shared("setting", value=float(value), name=label)


def carrying(op: str, payload: Any, args: Iterable[Node], output: int = 0) -> Node:
    return _shared(op, tuple(args), float(output), payload=payload)


def special(
    op: str, args: tuple[Node, ...], value: float, label: str = "", payload: object = None
) -> Node:
    return _shared(op, args, float(value), label, payload)


def rebuilt(tree: Node, args: Iterable[Node]) -> Node:
    return _shared(tree.op, tuple(args), tree.value, tree.name, tree.payload)


def walk(roots: Iterable[Node], is_leaf: Callable[[Node], bool] | None = None) -> Iterator[Node]:
    """Each node once, after its arguments, unless it is to count as a leaf.

    There is no recursion, since a long sum is a deep tree.
    """
    seen: set[Node] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        current, ready = stack.pop()
        if ready:
            yield current
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            if is_leaf is None or not is_leaf(current):
                stack.extend((arg, False) for arg in reversed(current.args))


@lru_cache(maxsize=256)
def _in_order(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    return tuple(walk(roots))


def fold(roots: Iterable[Node], combine: Callable[[Node, list[T]], T]) -> list[T]:
    """The values of the roots, if each node's is `combine(node, values of its arguments)`."""
    roots = tuple(roots)
    values: dict[Node, T] = {}
    for current in _in_order(roots):
        values[current] = combine(current, [values[arg] for arg in current.args])
    return [values[root] for root in roots]


@lru_cache(maxsize=64)
def site_names(field: str, size: int) -> tuple[str, ...]:
    return tuple(f"{field}[{place}]" for place in range(size))


def names_in(*roots: Node) -> set[str]:
    """A field counts as all of its sites."""
    found = set()
    for current in _in_order(roots):
        if current.op == "name":
            found.add(current.name)
        elif current.op == "field":
            found.update(site_names(current.name, current.size))
    return found


def substitute(roots: Iterable[Node], meanings: Mapping[str, Node]) -> list[Node]:
    """The trees with these names replaced, all at once.

    A field may be replaced as a whole, or site by site.
    """

    def combine(current: Node, args: list[Node]) -> Node:
        if current.op not in ("name", "field"):
            return rebuilt(current, args)
        if current.name in meanings:
            return meanings[current.name]
        if current.op == "field" and f"{current.name}[0]" in meanings:
            return node(
                "pack", *(meanings[word] for word in site_names(current.name, current.size))
            )
        field, _, place = current.name.removesuffix("]").partition("[")
        if place and field in meanings:
            return special("site", (meanings[field],), int(place))
        return current

    return fold(roots, combine)
