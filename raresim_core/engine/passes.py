"""Compile a chain's trees into passes over a block of steps.

Stepping and observing are apart, so a new score compiles nothing of the model, and a single path,
whose steps must come one after another, is still observed a whole vector at a time.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial, reduce
from itertools import accumulate
from typing import NamedTuple

from llvmlite import ir

from ..problem.formula import Node, node
from ..problem.formula.tree import walk
from .chain import LARGEST_SCORE
from .machine import strip_width
from .site_loops import SPAN, SiteLoops
from .vectors import DOUBLE, FLOAT, INT64, Array, Compiled, Function, Vector

BLOCK = 32  # steps; a path that ends inside a block leaves the rest of it unused
KEPT = 64  # compiled passes of each kind


class BlockLayout(NamedTuple):
    """How an array [row, step, lane] lies in memory.

    With fields the rows of one step are together, so that a vector can run along the sites.
    Otherwise the steps of one row are, so that it can run along a path.
    """

    width: int
    steps: int
    rows: int = 0  # if they are together

    def place(self, array: Array, row: int, offset: ir.Value | int) -> Array:
        """`offset` is the step times the width."""
        if not self.rows:
            return array + row * self.steps * self.width + offset
        offset = INT64(offset) if isinstance(offset, int) else offset
        return array + row * self.width + array.builder.mul(offset, INT64(self.rows))


def trace_layout(updates: Sequence[Node], width: int) -> BlockLayout:
    """It has room to spare, so that numba sees one type of array and compiles each kernel once."""
    if not any(tree.size for tree in updates):
        return BlockLayout(width, BLOCK + 2)
    rows = sum(max(tree.size, 1) for tree in updates)
    return BlockLayout(width, BLOCK + 1, rows + SPAN - rows % SPAN)


def _used(trees: Iterable[Node], prefix: str, op: str = "name") -> list[tuple[str, int]]:
    words = (part.name for part in walk(trees) if part.op == op and part.name[0] == prefix)
    return sorted((word, int(word[1:])) for word in words)


def _constants(trees: Iterable[Node], constants: Array, width: int) -> dict[str, Vector]:
    used = [("c0", 0), *_used(trees, "c")]
    return {word: (constants + place).fill(width) for word, place in used}


def _fields(trees: Iterable[Node], prefix: str, place: Callable[[int], Array]) -> dict[str, Array]:
    return {word: place(row) for word, row in _used(trees, prefix, "field")}


class _Stepping:
    """What both ways of stepping share. Their arguments begin with

    - `trace[row, BLOCK + 1, width]`, as `trace_layout` lays it
    - `normals[normal of a step, BLOCK, width]`, with its axes in the same order
    - `uniforms[uniform of a step, BLOCK, width]`
    - `constants`

    The `state` is the rows that are not of fields, which stay in registers.
    """

    def __init__(
        self, updates: tuple[Node, ...], normals: int, width: int, *elements: ir.Type
    ) -> None:
        self.function = Function(DOUBLE, FLOAT, DOUBLE, DOUBLE, *elements)
        self.updates, self.width = updates, width
        self.trace, self.normals, self.uniforms, self.constants, *self.others = self.function.arrays
        self.layout = trace_layout(updates, width)
        self.noise_layout = BlockLayout(width, BLOCK, normals if self.layout.rows else 0)
        firsts = accumulate((max(tree.size, 1) for tree in updates), initial=0)
        rows = list(zip(firsts, updates, strict=False))
        self.single_rows = [row for row, tree in rows if not tree.size]
        self.field_rows = [row for row, tree in rows if tree.size]
        self.fixed = _constants(updates, self.constants, width)

    def place(self, row: int, offset: ir.Value | int) -> Array:
        return self.layout.place(self.trace, row, offset)

    def load(self, offset: ir.Value | int) -> list[Vector]:
        return [self.place(row, offset).load(self.width) for row in self.single_rows]

    def by_name(self, state: list[Vector]) -> dict[str, Vector]:
        return {f"s{row}": value for row, value in zip(self.single_rows, state, strict=True)}

    def following(self, offset: ir.Value) -> ir.Value:
        return self.function.builder.add(offset, INT64(self.width))

    def step(self, offset: ir.Value, state: list[Vector]) -> list[Vector]:
        width, inputs = self.width, self.fixed | self.by_name(state)
        normal = partial(self.noise_layout.place, self.normals, offset=offset)
        for word, column in _used(self.updates, "z"):
            inputs[word] = normal(column).load(width).cast("fpext", DOUBLE)
        for word, column in _used(self.updates, "u"):
            inputs[word] = (self.uniforms + offset + column * BLOCK * width).load(width)
        fields = _fields(self.updates, "s", partial(self.place, offset=offset))
        fields |= _fields(self.updates, "z", normal)
        landing = partial(self.place, offset=self.following(offset))
        loops = SiteLoops(self.function, inputs, fields, self.constants)
        state = loops.lower(self.updates, [landing(row) for row in self.field_rows])
        for row, value in zip(self.single_rows, state, strict=True):
            landing(row).store(value)
        return state

    def start_again(self) -> list[Vector]:
        """The trace's last point becomes its first."""
        last = BLOCK * self.width
        state = self.load(last)

        def copy(offset: ir.Value, _: list[Vector]) -> list[Vector]:
            (self.place(0, 0) + offset).store((self.place(0, last) + offset).load(SPAN))
            return []

        if self.layout.rows:
            self.function.repeat(self.layout.rows * self.width, SPAN, copy)
        for row, value in zip(self.single_rows, state, strict=True):
            self.place(row, 0).store(value)
        return state


@lru_cache(KEPT)
def compile_step(updates: tuple[Node, ...], normals: int, width: int) -> Compiled:
    """A whole block. It goes on from the trace's last point."""
    stepping = _Stepping(updates, normals, width)
    stepping.function.repeat(BLOCK * width, width, stepping.step, stepping.start_again())
    return stepping.function.compile()


@lru_cache(KEPT)
def compile_stride(
    updates: tuple[Node, ...], normals: int, height: Node, width: int, ratchets: bool
) -> Compiled:
    """Steps until some lane's height leaves its bounds, or the block ends.

    It is for paths that branch every few steps. The further arguments are

    - `heights[BLOCK, width]`, which gets those of the step at which a lane left
    - `bounds[2, width]`. A lane whose lower bound is NaN never leaves them. If it `ratchets`, an
      upper bound follows the height down, to the next of 1, 2, 3, … above it.
    - `cursor[2]`: the step to go on from, times the width; and a bit for each lane that left.
    """
    stepping = _Stepping(updates, normals, width, DOUBLE, DOUBLE, INT64)
    heights, bounds, cursor = stepping.others
    function, builder, low = stepping.function, stepping.function.builder, bounds.load(width)
    fixed = _constants([height], stepping.constants, width)
    score, endings = _apart(height)

    def report(offset: ir.Value, left: ir.Value, high: Vector) -> None:
        builder.store(offset, cursor.pointer)
        builder.store(left, (cursor + 1).pointer)
        if ratchets:
            (bounds + width).store(high)

    def step(offset: ir.Value, carried: list[Vector]) -> list[Vector]:
        high, state = carried[0], stepping.step(offset, carried[1:])
        inputs, following = fixed | stepping.by_name(state), stepping.following(offset)
        fields = _fields([height], "s", partial(stepping.place, offset=following))
        loops = SiteLoops(function, inputs, fields, stepping.constants)
        value, level, *ends = loops.lower([height, score, *endings])
        lowered = high.at_most(level.at_least(0).intrinsic("floor") + 1) if ratchets else high
        # The processor cannot foresee the way out, so it must learn of it early: from the score,
        # which is ready before the height, and for a single lane from each test on its own.
        tests = [level.compare(">=", high), ~level.compare(">=", low), *ends]
        left = low.compare("==", low)
        if width > 1:
            left &= reduce(operator.or_, tests)
        with function.returning_if([left] if width > 1 else tests):
            (heights + offset).store(value)
            report(following, left.mask(), lowered.where(left, high) if width > 1 else high)
        return [lowered, *state]

    first = builder.load(cursor.pointer)
    carried = [(bounds + width).load(width), *stepping.load(first)]
    high, *_ = function.repeat(BLOCK * width, width, step, carried, first)
    report(INT64(BLOCK * width), INT64(0), high)
    return stepping.function.compile()


def _apart(height: Node) -> tuple[Node, list[Node]]:
    """The score inside a height, and the conditions under which the height is not finite."""
    endings = []
    while height.op == "where":
        condition, yes, no = height.args
        if no.op == "number" and not math.isfinite(no.value):
            condition, yes, no = node("not", condition), no, yes
        if yes.op == "number" and not math.isfinite(yes.value):
            endings.append(condition)
        elif not (yes.op == "number" and abs(yes.value) == LARGEST_SCORE and no in condition.args):
            break
        height = no
    return height, endings


@lru_cache(KEPT)
def compile_observe(height: Node, layout: BlockLayout) -> Compiled:
    """`observe(trace, constants, heights[BLOCK, width], bests[width], marks[width])`.

    A lane's mark gets a bit for each step at which its path may pass its best height, or ends.
    """
    function = Function(DOUBLE, DOUBLE, DOUBLE, DOUBLE, INT64)
    trace, constants, heights, bests, marks = function.arrays
    width = span = layout.width
    if any(part.op == "call" for part in walk([height])) and not layout.rows:
        span = max(width, 32)  # a call pays off over many points
    elif not layout.rows:
        span = min(max(width, SPAN), strip_width())
    strip, steps = min(width, span), max(span // width, 1)  # a vector's lanes, and its steps
    fixed = _constants([height], constants, span)

    def observe_strip(first: ir.Value, _: list[Vector]) -> list[Vector]:
        def observe(offset: ir.Value, carried: list[Vector]) -> list[Vector]:
            after = function.builder.add(offset, INT64(width))
            place = partial(layout.place, trace + first, offset=after)
            state = {word: place(row).load(span) for word, row in _used([height], "s")}
            loops = SiteLoops(function, fixed | state, _fields([height], "s", place), constants)
            [value] = loops.lower([height])
            (heights + first + offset).store(value)
            best, bit, mark = carried
            is_quiet = value.compare("<=", best) & value.compare(">", -math.inf)
            return [best.at_least(value), bit << steps, (mark | bit).where(is_quiet, mark)]

        best = (bests + first).load(strip).pick([place % strip for place in range(span)])
        bit = function.integers([1 << place // strip for place in range(span)])
        *_, mark = function.repeat(BLOCK * width, steps * width, observe, [best, bit, bit.like(0)])
        while mark.width > strip:
            mark = operator.or_(*mark.halves())
        (marks + first).store(mark)
        return []

    function.repeat(width, strip, observe_strip)
    return function.compile()


@lru_cache(KEPT)
def compile_probe(tree: Node) -> Compiled:
    """`probe(state[rows], constants, result[1])`: one formula at one point."""
    function = Function(DOUBLE, DOUBLE, DOUBLE)
    state, constants, result = function.arrays
    inputs = {word: (state + row).load(1) for word, row in _used([tree], "s")}
    inputs |= _constants([tree], constants, 1)
    fields = _fields([tree], "s", lambda row: state + row)
    # A site at a time, since nothing may be read past the state's end.
    result.store(*SiteLoops(function, inputs, fields, constants, span=1).lower([tree]))
    return function.compile()
