"""Runs in lanes: each lane takes the next run from a queue, and leaves a row when the run is over."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..engine.kernels import kernel_part, take_ticket
from ..engine.streams import open_stream
from ..engine.walkers import Walkers, is_lost

# How a run ended. BROKEN: it met a point whose height is NaN; THROWN: the scheme's instability ended a path;
# EXPLODED: it had too many particles; LOST: its next step was infinite or undefined. CLAMPED: it finished,
# but on some path σ took the root of a negative number as 0. Saved studies hold these numbers.
PENDING, FINISHED, UNFINISHED, BROKEN, THROWN, EXPLODED, LOST, CLAMPED = range(8)

ROW = np.dtype(
    [
        ("log_estimate", "f8"),  # ln |p̂|
        ("relative_variance", "f8"),  # Var p̂ / p̂² as the run itself tells it, or NaN
        ("log_weight", "f8"),  # ln of the chance of the last level
        ("steps", "i8"),
        ("iterations", "i8"),  # or splittings, or batches
        (
            "ancestors",
            "i4",
        ),  # first replicas with a descendant in the event; or paths, or batches, that reached it
        ("population", "i4"),  # the most particles at one time
        (
            "evenness",
            "f4",
        ),  # the least time that a particle spent at a temperature, over its fair share
        ("memory", "f4"),  # the correlation from one batch to the next
        ("negative", "?"),  # the mean of a formula may be
        ("extinct", "?"),
        ("ending", "u1"),
    ],
    align=True,
)

# What a lane is doing.
FREE, BETWEEN_PATHS, WALKING, RETIRED = range(4)

LANE = np.dtype(
    [
        *((name, "i8") for name in ("doing", "run", "steps", "paths", "hits", "iterations")),
        *(
            (name, "i8")
            for name in ("age", "replica", "survivors", "cursor", "page", "filled", "stop")
        ),
        *(
            (name, "i8")
            for name in ("depth", "region", "floor", "parent", "last_slot", "negative_root")
        ),
        *((name, "f8") for name in ("best", "level", "log_weight", "log_pairs", "slots_per_time")),
    ]
)


class Runs(NamedTuple):
    """Runs `first`, `first + 1`, … of a seed. Threads share `queue` and `rows`."""

    key: np.ndarray
    first: int
    queue: np.ndarray  # [the next row to start, the row to stop before]
    rows: np.ndarray
    max_steps: int
    max_age: int  # the most steps in one path
    lanes: np.ndarray
    last_points: np.ndarray  # [lane]: the state in which a run failed


@kernel_part
def open_run(walkers: Walkers, runs: Runs, index: int) -> None:
    lane = runs.lanes[index]
    lane.run = take_ticket(runs.queue)
    if lane.run >= runs.queue[1]:
        lane.doing = RETIRED
        return
    open_stream(walkers.streams, index, runs.key, runs.first + lane.run)
    lane.doing = BETWEEN_PATHS
    lane.steps = lane.paths = lane.hits = lane.iterations = lane.survivors = lane.cursor = (
        lane.negative_root
    ) = 0
    lane.log_weight = lane.log_pairs = 0.0
    lane.level = -math.inf


@kernel_part
def close_run(runs: Runs, lane: Any, ending: int, log_estimate: float) -> Any:
    """Fill in the run's row, and return it for what only the algorithm knows."""
    row = runs.rows[lane.run]
    row.ending = CLAMPED if ending == FINISHED and lane.negative_root else ending
    row.log_estimate, row.relative_variance = log_estimate, math.nan
    row.steps, row.iterations = lane.steps, lane.iterations
    lane.doing = FREE if ending == FINISHED else RETIRED
    return row


@kernel_part
def fail_run(walkers: Walkers, runs: Runs, index: int, ending: int, step: int) -> None:
    close_run(runs, runs.lanes[index], ending, math.nan)
    for row in range(len(walkers.start)):
        runs.last_points[index, row] = walkers.trace[row, step, index]


@kernel_part
def break_run(walkers: Walkers, runs: Runs, index: int, step: int) -> None:
    """The height is NaN at this step. What is kept is the last point that can tell why."""
    lost = is_lost(walkers, index, step)
    fail_run(walkers, runs, index, LOST if lost else BROKEN, step - lost)
