"""Paths that walk side by side, one in each SIMD lane."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..problem import Problem
from ..problem.formula.sites import whole_fields
from ..problem.formula.tree import walk
from ..problem.stepping import MANY_JUMPS
from .chain import LARGEST_STATE, Chain
from .kernels import call, kernel_part
from .native import runs_at_full_speed
from .normals import compile_draw, words_needed
from .passes import (
    BLOCK,
    BlockLayout,
    compile_observe,
    compile_probe,
    compile_step,
    compile_stride,
    trace_layout,
)
from .vectors import Compiled

CACHE_LINE = 64


class Walkers(NamedTuple):
    """The addresses of a chain's compiled passes, and the arrays that they work on."""

    draw: int
    step: int
    observe: int
    height: int
    unstable: int
    dimension: int
    long_step: float
    root_row: int
    extra_row: int
    constants: np.ndarray
    start: np.ndarray
    streams: np.ndarray  # [4, lane]
    words: np.ndarray
    normals: np.ndarray
    uniforms: np.ndarray
    # [row of the state, step of the block, lane]. Step 0 is the point before the block.
    trace: np.ndarray
    heights: np.ndarray  # [step of the block − 1, lane]
    bests: np.ndarray  # [lane]: the height that its path has to pass
    marks: np.ndarray  # [lane]: a bit for each row of `heights` that may pass that, or is an end
    point: np.ndarray  # scratch, for one state
    answer: np.ndarray  # scratch, for one number


def aligned(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Zeros on cache lines of their own.

    A vector that straddles two lines is slow, and so is a line that threads share. A whole
    line follows them, which a loop over sites may read.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 2 * CACHE_LINE, np.uint8)
    first = -room.ctypes.data % CACHE_LINE
    return room[first : first + size].view(dtype).reshape(shape)


def make_walkers(chain: Chain, width: int, strides: bool = False) -> tuple[Walkers, list[Compiled]]:
    """Also returns the machine code, which the caller must keep for as long as the walkers."""
    count = chain.normals * BLOCK
    draw = compile_draw(count, width, chain.uniforms * BLOCK)
    height, unstable = compile_probe(chain.height), compile_probe(chain.unstable)
    layout = trace_layout(chain.updates, width)
    if strides:
        step = compile_stride(chain.updates, chain.normals, chain.height, width, chain.ratchets)
        observe = height
    else:
        step = compile_step(chain.updates, chain.normals, width)
        observe = compile_observe(chain.height, layout)
    code = [draw, step, observe, height, unstable]
    walkers = Walkers(
        draw=draw.address,
        step=step.address,
        observe=observe.address,
        height=height.address,
        unstable=unstable.address,
        dimension=chain.dimension,
        long_step=chain.long_step,
        root_row=chain.root_row,
        extra_row=chain.extra_row,
        constants=_after_scratch(chain.constants, max(one.scratch for one in code)),
        start=chain.start,
        streams=aligned((4, width), np.uint64),
        words=aligned((words_needed(count), width), np.uint64),
        normals=aligned((count, width), np.float32),
        uniforms=aligned((chain.uniforms * BLOCK, width)),
        trace=_trace(len(chain.start), layout),
        heights=aligned((BLOCK, width)),
        bests=aligned((width,)),
        marks=aligned((width,), np.int64),
        point=aligned(chain.start.shape),
        answer=aligned((1,)),
    )
    walkers.trace[:] = chain.start[:, None, None]
    return walkers, code


def _trace(rows: int, layout: BlockLayout) -> np.ndarray:
    if layout.rows:
        return aligned((layout.steps, layout.rows, layout.width)).swapaxes(0, 1)[:rows]
    return aligned((rows, layout.steps, layout.width))[:, : BLOCK + 1]


def _after_scratch(constants: np.ndarray, scratch: int) -> np.ndarray:
    """Code that needs working memory gets a copy of its own, since threads share a chain."""
    if not scratch:
        return constants
    own = aligned((scratch + len(constants),))[scratch:]
    own[:] = constants
    return own


@kernel_part
def draw_noise(walkers: Walkers) -> None:
    call(walkers.draw, (walkers.streams, walkers.words, walkers.normals, walkers.uniforms))


@kernel_part
def take_steps(walkers: Walkers) -> None:
    draw_noise(walkers)
    call(walkers.step, (walkers.trace, walkers.normals, walkers.uniforms, walkers.constants))


@kernel_part
def move(walkers: Walkers) -> None:
    """Take a block of steps in every lane, and find their heights."""
    take_steps(walkers)
    found = walkers.heights, walkers.bests, walkers.marks
    call(walkers.observe, (walkers.trace, walkers.constants, *found))


@kernel_part
def place(walkers: Walkers, lane: int, state: np.ndarray, step: int) -> None:
    """The lane goes on from this state. Between blocks, `step` is BLOCK."""
    for row in range(len(walkers.start)):
        walkers.trace[row, step, lane] = state[row]


@kernel_part
def height_at(walkers: Walkers, state: np.ndarray) -> float:
    call(walkers.height, (state, walkers.constants, walkers.answer))
    return walkers.answer[0]


@kernel_part
def took_negative_root(walkers: Walkers, lane: int, step: int) -> bool:
    """Whether the lane's path has, up to this step of the block."""
    return walkers.root_row >= 0 and walkers.trace[walkers.root_row, step, lane] < 0


@kernel_part
def extra_moves(walkers: Walkers, lane: int, step: int) -> int:
    """How many more moves than steps the lane's path has made, up to this step of the block."""
    return int(walkers.trace[walkers.extra_row, step, lane]) if walkers.extra_row >= 0 else 0


@kernel_part
def is_lost(walkers: Walkers, lane: int, step: int) -> bool:
    """Whether this step of the block led to no point at all."""
    size = 0.0
    for row in range(walkers.dimension):
        size += abs(walkers.trace[row, step, lane])
    return not size < LARGEST_STATE


@kernel_part
def was_thrown(walkers: Walkers, lane: int, step: int) -> bool:
    """Whether this step of the block was the scheme blowing up.

    That can land in B long before it overflows.
    """
    length = 0.0
    for row in range(walkers.dimension):
        change = walkers.trace[row, step, lane] - walkers.trace[row, step - 1, lane]
        length += change * change
    if length <= walkers.long_step:
        return False
    for row in range(len(walkers.start)):
        walkers.point[row] = walkers.trace[row, step - 1, lane]
    call(walkers.unstable, (walkers.point, walkers.constants, walkers.answer))
    return walkers.answer[0] > 0


# How many paths of a problem are worth stepping side by side.

MOST_OPERATIONS = {16: 40, 8: 2000, 4: 4000}  # in a drift, for each number of lanes
FEW_SITES = 64  # with more, one path fills the vectors, and several would overflow the cache


def widest(problem: Problem) -> int:
    if problem.callbacks and not all(map(runs_at_full_speed, problem.formulas.functions)):
        return 1
    if len(problem.formulas.rates) > MANY_JUMPS:
        return 1
    if problem.model.fields and problem.dimension > FEW_SITES:
        return 1
    operations = sum(1 for _ in walk(whole_fields(problem.formulas.drift)))
    width = max((lanes for lanes, most in MOST_OPERATIONS.items() if operations <= most), default=1)
    return min(width, 8 if problem.model.fields else width, problem.dynamics.most_at_once)
