"""Compile a chain's trees into passes over a block of steps.

Stepping and observing are apart, so a new score compiles nothing of the model, and a single path,
whose steps must come one after another, is still observed a whole vector at a time.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

from llvmlite import ir

from ..problem.formula import Node, names_in
from .lowering import lower
from .vectors import DOUBLE, FLOAT, Array, Compiled, Function, Vector

BLOCK = 32  # steps; a path that ends inside a block leaves the rest of it unused
KEPT = 64  # compiled passes of each kind


def _used(trees: Iterable[Node], prefix: str) -> list[tuple[str, int]]:
    return sorted((word, int(word[1:])) for word in names_in(*trees) if word[0] == prefix)


def _constants(trees: Iterable[Node], constants: Array, width: int) -> dict[str, Vector]:
    return {word: (constants + place).fill(width) for word, place in [("c0", 0), *_used(trees, "c")]}


@lru_cache(KEPT)
def compile_step(updates: tuple[Node, ...], width: int) -> Compiled:
    """`step(trace[rows, BLOCK + 1, width], normals[noises · BLOCK, width], constants)`.

    It goes on from the trace's last point, which becomes its first.
    """
    function = Function(DOUBLE, FLOAT, DOUBLE)
    trace, normals, constants = function.arrays
    rows = [trace + row * (BLOCK + 1) * width for row in range(len(updates))]
    fixed = _constants(updates, constants, width)

    def step(offset: ir.Value, state: list[Vector]) -> list[Vector]:
        inputs = fixed | {f"s{row}": value for row, value in enumerate(state)}
        for word, column in _used(updates, "z"):
            inputs[word] = (normals + offset + column * BLOCK * width).load(width).cast("fpext", DOUBLE)
        state = lower(updates, inputs)
        for row, value in zip(rows, state, strict=True):
            (row + offset + width).store(value)
        return state

    state = [(row + BLOCK * width).load(width) for row in rows]
    for row, value in zip(rows, state, strict=True):
        row.store(value)
    function.repeat(BLOCK * width, width, step, state)
    return function.compile()


@lru_cache(KEPT)
def compile_observe(height: Node, width: int) -> Compiled:
    """`observe(trace, constants, heights[BLOCK, width], tops[width])`.

    A lane's top is its greatest height in the block, or +∞ if its path ends there.
    """
    function = Function(DOUBLE, DOUBLE, DOUBLE, DOUBLE)
    trace, constants, heights, tops = function.arrays
    span = max(width, 8)
    fixed = _constants([height], constants, span)

    def observe(offset: ir.Value, carried: list[Vector]) -> list[Vector]:
        points = trace + offset + width
        state = {word: (points + row * (BLOCK + 1) * width).load(span) for word, row in _used([height], "s")}
        [value] = lower([height], fixed | state)
        (heights + offset).store(value)
        return [carried[0].at_least(value.where(~value.compare(">", -math.inf), math.inf))]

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
    result.store(*lower([tree], _constants([tree], constants, 1) | inputs))
    return function.compile()
