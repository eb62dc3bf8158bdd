"""The scheduling of lanes: walk every path to its end, and hand back each lane that needs another.

A kernel loops over `next_idle_lane`, and so says only what happens between paths. Its loop is
a `while True`, since numba cannot compile an assignment in the condition of a loop.
"""

import math
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from ...engine.kernels import kernel_part, natural, trailing_zeros
from ...engine.passes import BLOCK
from ...engine.routines import vector_part
from ...engine.vectors import Array
from ...engine.walkers import (
    Walkers,
    aligned,
    extra_moves,
    move,
    place,
    took_negative_root,
    was_thrown,
)
from ..lanes import (
    BEFORE_CYCLES,
    BETWEEN_PATHS,
    FREE,
    NO_LANE,
    THROWN,
    UNFINISHED,
    WALKING,
    Lane,
    Record,
    Runs,
    break_run,
    fail_run,
    open_run,
)
from ..rates.cycles import Cycles
from .journal import Journal, note_end

PAGE = 16  # record points
FETCHED_LINES = 8  # of the cache: a page of a model in two variables
LEAST_GROWTH = 2**16  # pages times rows, so that large states do not take a pool far too large
PAGES_A_LANE = BLOCK // PAGE + 2  # the most that starting a path and walking one block can take

# Record points: the states at which a path's score made a new high.
#
# A copy can branch nowhere else, so nothing else is kept, and memory follows the number of replicas
# and not the time simulated. A path's records lie in a chain of pages, from a pool that lanes
# share.


class Records(NamedTuple):
    points: np.ndarray  # [page · PAGE + place]: the state, then the height
    links: np.ndarray  # [page]: the next page of its path, or the next free page
    free: np.ndarray  # [the first free page, how many are free]


def make_records(rows: int) -> Records:
    return Records(np.zeros((0, rows + 1)), np.zeros(0, np.int32), aligned((2,), np.int64))


def grow(records: Records, least: int) -> None:
    """Enlarge the pool in place, so that the old and the new never take memory together."""
    old = len(records.links)
    new = old + max(least, old // 8, min(256, LEAST_GROWTH // records.points.shape[1]))
    records.points.resize((new * PAGE, records.points.shape[1]), refcheck=False)
    records.links.resize(new, refcheck=False)
    records.links[old:] = np.arange(old + 1, new + 1)
    records.links[-1] = records.free[0]
    records.free[:] = old, records.free[1] + new - old


@kernel_part
def take_page(records: Records) -> int:
    page = natural(records.free[0])
    records.free[0] = records.links[page]
    records.free[1] -= 1
    records.links[page] = -1
    _fetch(records, records.free[0])
    return page


@kernel_part
def _fetch(records: Records, page: int) -> None:
    """Prefetch a page as soon as it is known, since the pool is larger than the cache."""
    _fetch_numbers(records.points, page * PAGE * records.points.shape[1])


@vector_part
def _fetch_numbers(numbers: Array, first: ir.Value) -> None:
    for line in range(FETCHED_LINES):
        (numbers + first + 8 * line).prefetch()


@kernel_part
def release_page(records: Records, page: int) -> int:
    """Free a page, and return the one that followed it."""
    following = records.links[page]
    records.links[page] = records.free[0]
    records.free[0] = page
    records.free[1] += 1
    return following


@kernel_part
def next_record(records: Records, lane: Lane) -> int:
    """Room for one more record of the lane's path."""
    if lane.filled == PAGE:
        page = take_page(records)
        records.links[lane.page] = page
        lane.page, lane.filled = page, 0
    lane.filled += 1
    return natural(lane.page * PAGE + lane.filled - 1)


@kernel_part
def first_above(records: Records, replica: Record, level: float) -> int:
    """Its first record strictly above the level. Levels only rise, so earlier pages are freed."""
    last = records.points.shape[1] - 1
    page = natural(replica.page)
    _fetch(records, page)
    while records.links[page] >= 0:
        _fetch(records, records.links[page])
        if records.points[natural((page + 1) * PAGE - 1), last] > level:
            break
        page = replica.page = natural(release_page(records, page))
    place = page * PAGE
    while records.points[natural(place), last] <= level:
        place += 1
    return place


# The scheduling of lanes.


class Walk(NamedTuple):
    """All that a kernel needs to walk paths."""

    walkers: Walkers
    runs: Runs
    records: Records
    journal: Journal
    cycles: Cycles
    budget: np.ndarray  # [1]: the blocks of steps left before the kernel must return


@kernel_part
def counts_cycles(walk: Walk) -> bool:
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
                if lane.doing == BETWEEN_PATHS and counts_cycles(walk):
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
    """Whether a block can be kept. If not, the kernel returns and the algorithm makes room."""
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
    """Handle what a lane met in its block, and correct its count of steps."""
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
