"""Compile a chain's trees into passes over a block of steps.

Stepping and observing are apart, so a new score compiles nothing of the model, and a single path,
whose steps must come one after another, is still observed a whole vector at a time.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

from llvmlite import ir

from ..problem.formula import Node, names_in
from ..problem.formula.tree import walk
from .lowering import lower
from .vectors import DOUBLE, FLOAT, INT64, Array, Compiled, Function, Vector

BLOCK = 32  # steps; a path that ends inside a block leaves the rest of it unused
KEPT = 64  # compiled passes of each kind


def _used(trees: Iterable[Node], prefix: str) -> list[tuple[str, int]]:
    return sorted((word, int(word[1:])) for word in names_in(*trees) if word[0] == prefix)


def _constants(trees: Iterable[Node], constants: Array, width: int) -> dict[str, Vector]:
    used = [("c0", 0), *_used(trees, "c")]
    return {word: (constants + place).fill(width) for word, place in used}


def _by_name(state: list[Vector]) -> dict[str, Vector]:
    return {f"s{row}": value for row, value in enumerate(state)}


class _Stepping:
    """What both ways of stepping share. Their arguments begin with

    - `trace[row, BLOCK + 1, width]`
    - `normals[normal of a step, BLOCK, width]`
    - `uniforms[uniform of a step, BLOCK, width]`
    - `constants`
    """

    def __init__(self, updates: tuple[Node, ...], width: int, *elements: ir.Type) -> None:
        self.function = Function(DOUBLE, FLOAT, DOUBLE, DOUBLE, *elements)
        self.updates, self.width = updates, width
        trace, self.normals, self.uniforms, self.constants, *self.others = self.function.arrays
        self.rows = [trace + row * (BLOCK + 1) * width for row in range(len(updates))]
        self.fixed = _constants(updates, self.constants, width)

    def step(self, offset: ir.Value, state: list[Vector]) -> list[Vector]:
        width, inputs = self.width, self.fixed | _by_name(state)
        for word, column in _used(self.updates, "z"):
            normal = (self.normals + offset + column * BLOCK * width).load(width)
            inputs[word] = normal.cast("fpext", DOUBLE)
        for word, column in _used(self.updates, "u"):
            inputs[word] = (self.uniforms + offset + column * BLOCK * width).load(width)
        state = lower(self.updates, inputs, self.constants)
        for row, value in zip(self.rows, state, strict=True):
            (row + offset + width).store(value)
        return state


@lru_cache(KEPT)
def compile_step(updates: tuple[Node, ...], width: int) -> Compiled:
    """A whole block. It goes on from the trace's last point, which becomes its first."""
    stepping = _Stepping(updates, width)
    state = [(row + BLOCK * width).load(width) for row in stepping.rows]
    for row, value in zip(stepping.rows, state, strict=True):
        row.store(value)
    stepping.function.repeat(BLOCK * width, width, stepping.step, state)
    return stepping.function.compile()


@lru_cache(KEPT)
def compile_stride(updates: tuple[Node, ...], height: Node, width: int) -> Compiled:
    """Steps until some lane's height leaves its bounds, or the block ends.

    It is for paths that branch every few steps. The further arguments are

    - `heights[BLOCK, width]`
    - `bounds[2, width]`. A lane whose lower bound is NaN never leaves them.
    - `cursor[2]`: the step to go on from, times the width; and a bit for each lane that left.
    """
    stepping = _Stepping(updates, width, DOUBLE, DOUBLE, INT64)
    heights, bounds, cursor = stepping.others
    builder = stepping.function.builder
    low, high = bounds.load(width), (bounds + width).load(width)
    fixed = _constants([height], stepping.constants, width)
    masks = []

    def step(offset: ir.Value, state: list[Vector]) -> list[Vector]:
        state = stepping.step(offset, state)
        [value] = lower([height], fixed | _by_name(state), stepping.constants)
        (heights + offset).store(value)
        within = value.compare(">=", low) & value.compare("<", high)
        masks.append((~within & low.compare("==", low)).mask())
        builder.store(builder.add(offset, INT64(width)), cursor.pointer)
        builder.store(masks[0], (cursor + 1).pointer)
        return state

    def some_lane_left() -> ir.Value:
        return builder.icmp_unsigned("!=", masks[0], INT64(0))

    first = builder.load(cursor.pointer)
    state = [(row + first).load(width) for row in stepping.rows]
    stepping.function.repeat(BLOCK * width, width, step, state, first, some_lane_left)
    return stepping.function.compile()


@lru_cache(KEPT)
def compile_observe(height: Node, width: int) -> Compiled:
    """`observe(trace, constants, heights[BLOCK, width], tops[width])`.

    A lane's top is its greatest height in the block, or +∞ if its path ends there.
    """
    function = Function(DOUBLE, DOUBLE, DOUBLE, DOUBLE)
    trace, constants, heights, tops = function.arrays
    calls_a_function = any(part.op == "call" for part in walk([height]))
    span = max(width, 32 if calls_a_function else 8)  # a call pays off over many points
    fixed = _constants([height], constants, span)

    def observe(offset: ir.Value, carried: list[Vector]) -> list[Vector]:
        points = trace + offset + width
        state = {
            word: (points + row * (BLOCK + 1) * width).load(span)
            for word, row in _used([height], "s")
        }
        [value] = lower([height], fixed | state, constants)
        (heights + offset).store(value)
        fails = ~value.compare(">", -math.inf)
        return [carried[0].at_least(value.where(fails, math.inf))]

    [top] = function.repeat(BLOCK * width, span, observe, [fixed["c0"].like(-math.inf)])
    while top.width > width:
        half = top.width // 2
        top = top.pick(range(half)).at_least(top.pick(range(half, 2 * half)))
    tops.store(top)
    return function.compile()


@lru_cache(KEPT)
def compile_probe(tree: Node) -> Compiled:
    """`probe(state[rows], constants, result[1])`: one formula at one point."""
    function = Function(DOUBLE, DOUBLE, DOUBLE)
    state, constants, result = function.arrays
    inputs = {word: (state + row).load(1) for word, row in _used([tree], "s")}
    result.store(*lower([tree], _constants([tree], constants, 1) | inputs, constants))
    return function.compile()
