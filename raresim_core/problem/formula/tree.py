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
    with _lock:
        key = (op, *map(id, args), value.hex(), name, id(payload))
        return _nodes.setdefault(key, Node(op, args, value, name, payload))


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


def rebuilt(tree: Node, args: Iterable[Node]) -> Node:
    return _shared(tree.op, tuple(args), tree.value, tree.name, tree.payload)


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Each node once, after its arguments.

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


def names_in(*roots: Node) -> set[str]:
    return {current.name for current in _in_order(roots) if current.op == "name"}


def substitute(roots: Iterable[Node], meanings: Mapping[str, Node]) -> list[Node]:
    """The trees with these names replaced, all at once."""

    def combine(current: Node, args: list[Node]) -> Node:
        return (
            meanings.get(current.name, current) if current.op == "name" else rebuilt(current, args)
        )

    return fold(roots, combine)
