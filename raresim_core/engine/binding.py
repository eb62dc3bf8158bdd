"""Move every number that a slider can change out of the trees, and into one array of constants."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..problem.formula import Node, evaluate, name, node, number
from ..problem.formula.algebra import ONE, ZERO, build, dot
from ..problem.formula.tree import fold, rebuilt, special
from ..problem.score_table import Table

BEYOND = "beyond"  # marks a "take" whose longest stretch of sites reads past the ends
PADDING = 8


def bind(trees: Iterable[Node]) -> tuple[list[Node], np.ndarray]:
    """The trees with `c0`, `c1`, … for their settings, and the values of those.

    Tables, and numbers for each site, follow them in the array. A part that depends on settings
    alone is worked out here, once.
    """
    binder = _Binder()
    bound = [binder.used(tree) for tree in fold(trees, binder.combine)]
    arrays = [_padded(array) for array in binder.arrays.values()]
    offset = len(_padded(binder.values))
    for slot, array in zip(binder.arrays, arrays, strict=True):
        binder.values[slot], offset = offset, offset + len(array)
    return bound, np.concatenate([_padded(binder.values), *arrays])


def _padded(numbers: Sequence[float] | np.ndarray) -> np.ndarray:
    """To whole vectors, so that each array starts on a cache line and is not read past its end."""
    return np.append(numbers, np.zeros(-len(numbers) % PADDING))


class _Binder:
    def __init__(self) -> None:
        self.values: list[float] = [0.0]  # every pass loads c0, so there must be one
        self.arrays: dict[int, np.ndarray] = {}  # by the slot that holds each one's offset
        self._tables: dict[Table, Node] = {}
        self._fixed: set[Node] = set()
        self._slots: dict[Node, Node] = {}

    def slot(self, value: float) -> Node:
        self.values.append(value)
        return name(f"c{len(self.values) - 1}")

    def offset_of(self, array: np.ndarray) -> Node:
        self.arrays[len(self.values)] = array
        return self.slot(0.0)

    def used(self, tree: Node) -> Node:
        if tree not in self._fixed or tree.op == "number":
            return tree
        if tree not in self._slots and tree.size:
            numbers = np.asarray(evaluate(tree, {}), float)
            self._slots[tree] = special("stored", (self.offset_of(numbers),), tree.size)
        elif tree not in self._slots:
            self._slots[tree] = self.slot(float(evaluate(tree, {})))
        return node(">", self._slots[tree], ZERO) if tree.is_condition else self._slots[tree]

    def combine(self, current: Node, args: list[Node]) -> Node:
        if current.op not in ("name", "field") and all(arg in self._fixed for arg in args):
            self._fixed.add(current)
            return current
        if current.op == "/" and args[1] in self._fixed:
            self._fixed.add(inverse := node("/", ONE, args[1]))
            return node("*", self.used(inverse), args[0])
        if current.op == "exact /" and args[1] in self._fixed:
            self._fixed.add(inverse := node("/", ONE, args[1]))
            return node("quotient", args[0], self.used(args[1]), self.used(inverse))
        if current.op == "take":
            return _with_stretch([self.used(arg) for arg in args], current.args[1].payload)
        if current.op == "call":
            args = args[: current.payload.dimension]
        args = [self.used(arg) for arg in args]
        return (
            self._interpolated(current.payload, args)
            if current.op == "table"
            else rebuilt(current, args)
        )

    def _interpolated(self, table: Table, point: Sequence[Node]) -> Node:
        if table not in self._tables:
            self._tables[table] = self.offset_of(table.values.ravel())
        cells, shares = [], []
        for x, low, gap, count in zip(
            point, table.window[:, 0], table.spacing, table.values.shape, strict=True
        ):
            place, last = (
                node("*", node("-", x, self.slot(low)), self.slot(1 / gap)),
                number(count - 1),
            )
            # NaN too, which must not become an address.
            place = node("where", node(">", place, ZERO), place, ZERO)
            place = node("where", node("<", place, last), place, last)
            cells.append(
                node("floor", node("where", node("<", place, last), place, number(count - 2)))
            )
            shares.append(node("-", place, cells[-1]))
        strides = [number(stride // table.values.itemsize) for stride in table.values.strides]
        first = build("+", self._tables[table], dot(strides, cells))

        def blend(axis: int, offset: int) -> Node:
            if axis == len(cells):
                return node("lookup", first, number(offset))
            near, far = blend(axis + 1, offset), blend(axis + 1, offset + int(strides[axis].value))
            return node("+", near, node("*", shares[axis], node("-", far, near)))

        return blend(0, 0)


def _with_stretch(args: list[Node], sources: np.ndarray) -> Node:
    """A "take" that knows its longest stretch of sites with one shift, or with no source."""
    shifts = np.where(sources < 0, len(sources), sources - np.arange(len(sources)))
    edges = np.flatnonzero(np.diff(shifts, prepend=np.inf, append=np.inf))
    longest = np.diff(edges).argmax()
    first, stop = edges[longest : longest + 2]
    label = BEYOND if sources[first] < 0 else ""
    return special("take", (*args, number(first), number(stop)), shifts[first], label)
