"""The scheduling of lanes: walk every path to its end, and hand back each lane that needs another.

A kernel loops over `next_idle_lane`, and so says only what happens between paths. Its loop is
a `while True`, since numba cannot compile an assignment in the condition of a loop.
"""

import math
from typing import NamedTuple

import numpy as np

from ....engine.kernels import kernel_part, natural, trailing_zeros
from ....engine.passes import BLOCK
from ....engine.walkers import Walkers, extra_moves, move, place, took_negative_root, was_thrown
from ...lanes import (
    BEFORE_CYCLES,
    BETWEEN_PATHS,
    FREE,
    NO_LANE,
    THROWN,
    UNFINISHED,
    WALKING,
    Lane,
    Runs,
    break_run,
    fail_run,
    open_run,
)
from .cycles import Cycles
from .journal import Journal, note_end
from .records import PAGE, Records, next_record

PAGES_A_LANE = BLOCK // PAGE + 2  # the most that starting a path and walking one block can take


class Walk(NamedTuple):
    """All that a kernel needs to walk paths."""

    walkers: Walkers
    runs: Runs
    records: Records
    journal: Journal
    cycles: Cycles
    budget: np.ndarray  # [1]: the blocks of steps left before the kernel must return


@kernel_part
def is_rate(walk: Walk) -> bool:
    return len(walk.cycles.tallies) > 0


@kernel_part
def next_idle_lane(walk: Walk, last: int) -> int:
    """Walk until some lane has a run and no path. `last` is the previous answer, or NO_LANE.

    Returns NO_LANE when the runs are done, the budget is spent, or the arrays must grow.
    """
    lanes, budget = walk.runs.lanes, walk.budget
    while last != NO_LANE or budget[0] > 0:
        for index in range(max(last, 0), len(lanes)):
            lane = lanes[natural(index)]
            if lane.doing > BETWEEN_PATHS:
                continue
            if budget[0] < 0 or not _has_room(walk):
                return NO_LANE
            if lane.doing == FREE:
                open_run(walk.walkers, walk.runs, index)
                if lane.doing == BETWEEN_PATHS and is_rate(walk):
                    lane.doing = BEFORE_CYCLES
            if lane.doing == BETWEEN_PATHS:
                return index
        if not (_has_room(walk) and _walk_block(walk)):
            break
        budget[0] -= 1
        last = NO_LANE
    return NO_LANE


@kernel_part
def _has_room(walk: Walk) -> bool:
    """Kernels allocate nothing: without room they return, and `ReplicaAlgorithm` makes some."""
    lanes = walk.runs.lanes
    journal_is_full = 0 < len(walk.journal.entries) <= lanes[0].paths
    return walk.records.free[1] >= PAGES_A_LANE * len(lanes) and not journal_is_full


@kernel_part
def start_path(walk: Walk, index: int, state: np.ndarray, height: float) -> None:
    lane = walk.runs.lanes[index]
    place(walk.walkers, index, state, BLOCK)
    lane.doing, lane.best, lane.age, lane.stop = WALKING, height, 0, BLOCK
    walk.walkers.bests[index] = height


@kernel_part
def end_path(walk: Walk, lane: Lane) -> None:
    note_end(walk.journal, walk.walkers, lane)
    lane.doing = BETWEEN_PATHS
    lane.paths += 1
    lane.hits += lane.best == math.inf


@kernel_part
def _scan(walk: Walk, index: int) -> int:
    """Keep the block's records. Returns the step at which the path stops, or 0."""
    walkers, lane = walk.walkers, walk.runs.lanes[index]
    best, marks, rows, stop = lane.best, walkers.marks[index], len(walkers.start), 0
    while marks:
        step = trailing_zeros(marks) + 1
        marks &= marks - 1
        height = walkers.heights[step - 1, index]
        if height > best:
            best = height
            if lane.page >= 0:
                record = walk.records.points[next_record(walk.records, lane)]
                for row in range(rows):
                    record[row] = walkers.trace[row, step, index]
                record[rows] = height
        if not abs(height) < math.inf:
            stop = step
            break
    lane.best = walkers.bests[index] = best
    return stop


@kernel_part
def _walk_block(walk: Walk) -> bool:
    """One block of steps. Returns whether any lane had a path to walk."""
    walkers, runs = walk.walkers, walk.runs
    move(walkers)
    # Which lanes need more than counting cannot be foreseen, so they are found without a branch.
    busy, eventful = False, 0
    for index in range(len(runs.lanes)):
        lane = runs.lanes[index]
        if lane.doing == WALKING:
            busy = True
            lane.steps += BLOCK
            lane.age += BLOCK
            is_over = (lane.steps > runs.max_steps) | (lane.age > runs.max_age)
            eventful |= (is_over | (walkers.marks[index] != 0) | (walkers.extra_row >= 0)) << index
    while eventful:
        _follow_block(walk, trailing_zeros(eventful))
        eventful &= eventful - 1
    return busy


@kernel_part
def _follow_block(walk: Walk, index: int) -> None:
    """The lane has been charged a whole block of plain steps, which is here put right."""
    walkers, runs, lane = walk.walkers, walk.runs, walk.runs.lanes[index]
    stop = _scan(walk, index)
    taken = stop if stop else BLOCK
    extra = extra_moves(walkers, index, taken) - extra_moves(walkers, index, 0)
    lane.steps += taken - BLOCK + extra
    lane.age += taken - BLOCK
    if lane.steps > runs.max_steps or lane.age > runs.max_age:
        excess = max(lane.steps - runs.max_steps, lane.age - runs.max_age)
        lane.steps -= excess
        fail_run(walkers, runs, index, UNFINISHED, max(taken - excess, 0))
    elif stop and math.isnan(walkers.heights[stop - 1, index]):
        break_run(walkers, runs, index, stop)
    elif stop and was_thrown(walkers, index, stop):
        fail_run(walkers, runs, index, THROWN, stop - 1)
    elif stop:
        lane.stop = stop
        lane.negative_root |= took_negative_root(walkers, index, stop)
        end_path(walk, lane)
