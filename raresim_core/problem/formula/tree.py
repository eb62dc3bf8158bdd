"""The tree of a formula.

Equal trees are the same object, so comparing or hashing one is instant and a repeated
subexpression is computed once.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from threading import Lock
from typing import TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """`op` is "number", "name", "neg", an operator's sign, or a function's name."""

    op: str
    args: tuple["Node", ...]
    value: float
    name: str

    @property
    def is_condition(self) -> bool:
        return self.op in CONDITIONS

    def equals(self, value: float) -> bool:
        return self.op == "number" and self.value == value


_nodes: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()
_lock = Lock()


def _shared(op: str, args: tuple[Node, ...] = (), value: float = 0.0, name: str = "") -> Node:
    with _lock:
        return _nodes.setdefault((op, *map(id, args), value.hex(), name), Node(op, args, value, name))


def node(op: str, *args: Node) -> Node:
    return _shared(op, args)


def number(value: float) -> Node:
    return _shared("number", value=float(value))


def name(text: str) -> Node:
    return _shared("name", name=text)


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Each node once, after its arguments. There is no recursion, since a long sum is a deep tree."""
    seen: set[Node] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        current, ready = stack.pop()
        if ready:
            yield current
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            stack.extend((arg, False) for arg in reversed(current.args))


def fold(roots: Iterable[Node], combine: Callable[[Node, list[T]], T]) -> list[T]:
    """Give each node the value `combine(node, values of its arguments)`, and return those of the roots."""
    roots = list(roots)
    values: dict[Node, T] = {}
    for current in walk(roots):
        values[current] = combine(current, [values[arg] for arg in current.args])
    return [values[root] for root in roots]


def names_in(*roots: Node) -> set[str]:
    return {current.name for current in walk(roots) if current.op == "name"}


def substitute(roots: Iterable[Node], meanings: Mapping[str, Node]) -> list[Node]:
    """The trees with these names replaced, all at once."""

    def combine(current: Node, args: list[Node]) -> Node:
        return node(current.op, *args) if args else meanings.get(current.name, current)

    return fold(roots, combine)
