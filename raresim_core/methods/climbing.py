"""Walk every lane's path towards A or B, keeping its record points. All hitting algorithms do this."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..engine.kernels import kernel_part
from ..engine.passes import BLOCK
from ..engine.walkers import Walkers, move, place, was_thrown
from .journal import Journal, note_end
from .lanes import BETWEEN_PATHS, BROKEN, THROWN, UNFINISHED, WALKING, Runs, fail_run
from .records import PAGE, Records, next_record

PAGES_A_LANE = BLOCK // PAGE + 2  # the most that starting a path and walking one block can take


class Climb(NamedTuple):
    walkers: Walkers
    runs: Runs
    records: Records
    journal: Journal


@kernel_part
def has_room(climb: Climb) -> bool:
    """Kernels allocate nothing: when this is false they return, and `Batch` makes room."""
    lanes, entries = climb.runs.lanes, climb.journal.entries
    return climb.records.free[1] >= PAGES_A_LANE * len(lanes) and not 0 < len(entries) <= lanes[0].paths


@kernel_part
def start_path(climb: Climb, index: int, state: np.ndarray, height: float) -> None:
    lane = climb.runs.lanes[index]
    place(climb.walkers, index, state)
    lane.doing, lane.best, lane.age = WALKING, height, 0


@kernel_part
def end_path(climb: Climb, lane: Any) -> None:
    note_end(climb.journal, lane)
    lane.doing = BETWEEN_PATHS
    lane.paths += 1
    lane.hits += lane.best == math.inf


@kernel_part
def _scan(climb: Climb, index: int) -> int:
    """Keep the block's records. Returns the step at which the path stops, or 0."""
    walkers, lane = climb.walkers, climb.runs.lanes[index]
    best, rows, stop = lane.best, len(walkers.start), 0
    for step in range(1, BLOCK + 1):
        height = walkers.heights[step - 1, index]
        if height > best:
            best = height
            if lane.page >= 0:
                record = climb.records.points[next_record(climb.records, lane)]
                for row in range(rows):
                    record[row] = walkers.trace[row, step, index]
                record[rows] = height
        if not abs(height) < math.inf:
            stop = step
            break
    lane.best = best
    return stop


@kernel_part
def walk_block(climb: Climb) -> bool:
    """One block of steps. Returns whether any lane had a path to walk."""
    walkers, runs = climb.walkers, climb.runs
    move(walkers)
    busy = False
    for index in range(len(runs.lanes)):
        lane = runs.lanes[index]
        if lane.doing != WALKING:
            continue
        busy = True
        stop = _scan(climb, index) if walkers.tops[index] > lane.best else 0
        taken = stop if stop else BLOCK
        lane.steps += taken
        lane.age += taken
        if lane.steps > runs.max_steps or lane.age > runs.max_age:
            excess = max(lane.steps - runs.max_steps, lane.age - runs.max_age)
            lane.steps -= excess
            fail_run(walkers, runs, index, UNFINISHED, taken - excess)
        elif stop and math.isnan(walkers.heights[stop - 1, index]):
            fail_run(walkers, runs, index, BROKEN, stop)
        elif stop and was_thrown(walkers, index, stop):
            fail_run(walkers, runs, index, THROWN, stop - 1)
        elif stop:
            end_path(climb, lane)
    return busy
