"""Runs in lanes. A lane takes the next run from a queue, and leaves a row when that is over."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..engine.kernels import kernel_part, take_ticket
from ..engine.streams import open_stream
from ..engine.walkers import Walkers, is_lost

# An item of a structured array. Inside a kernel its fields are attributes, which NumPy's own
# types cannot say.
Record: TypeAlias = Any

# How a run ended. Saved studies hold these numbers.
PENDING = 0
FINISHED = 1
UNFINISHED = 2  # it reached its limit of steps
BROKEN = 3  # it met a point whose height is NaN
THROWN = 4  # the scheme's instability ended a path
EXPLODED = 5  # it had too many particles
LOST = 6  # its next step was infinite or undefined
CLAMPED = 7  # it finished, but on some path σ took the root of a negative number as 0

# What only a run for a rate tells.
RATE_FIELDS = [
    ("duration", "f8"),  # the mean time of the last leg, from A to B
    ("flux", "f8"),  # of cycles round A, in a unit of time; 0 if none were counted
    ("drift", "f4"),  # a flux in the later half of the run less the earlier, over their sum
    ("held", "f4"),  # the share of the time that went in stays longer than the cycles can show
]

# What every run tells. Saved studies and exports fix these names.
COMMON_FIELDS = [
    ("log_estimate", "f8"),  # ln |p̂|
    ("relative_variance", "f8"),  # Var p̂ / p̂² as the run itself tells it, or NaN
    ("log_weight", "f8"),  # ln of the chance of the last level
    ("steps", "i8"),
    ("iterations", "i8"),  # or splittings, or batches
    ("ancestors", "i4"),  # the first replicas, paths or batches that led to the event
    ("population", "i4"),  # the most particles at one time
    ("evenness", "f4"),  # the least occupancy of a temperature; or an effective sample size
    ("memory", "f4"),  # the autocorrelation from one batch to the next
    ("negative", "?"),  # the mean of a formula may be
    ("extinct", "?"),
    ("ending", "u1"),
]

ROW = np.dtype(COMMON_FIELDS + RATE_FIELDS, align=True)

# What a lane is doing.
FREE, BETWEEN_PATHS, WALKING, RETIRED, BEFORE_CYCLES, CYCLING, AFTER_CYCLES = range(7)
NO_LANE = -1

MOST_NUMBERS = 4_000_000  # that a watched run keeps


class Lane:
    """The state of a lane's run, as a kernel sees an item of an array of `LANE`."""

    doing: int
    run: int  # its row
    steps: int
    paths: int  # how many have ended; with particles, how many were born
    hits: int
    iterations: int  # or splittings, or batches
    log_weight: float  # ln of the chance of the last level; with particles, of the sum so far
    age: int  # the steps of the path that is walking
    replica: int  # or particle: the one that is walking
    negative_root: int  # whether σ has taken one

    # Replicas.
    level: float
    best: float  # the highest score of the path that is walking
    stop: int  # the step of the block at which that path ended
    survivors: int  # how many are above the level
    cursor: int  # the place in the ranking that is filled next
    page: int  # where the path's records go; −1 if none are kept
    filled: int  # the records on that page
    log_pairs: float  # −ln of the chance that copying has kept two lines of descent apart

    # Particles.
    region: int  # the last threshold that the particle has split at, or has not fallen below
    floor: int  # the threshold of its birth
    parent: int
    depth: int  # of the stack of those that wait
    last_slot: int  # of the census
    slots_per_time: float

    # Equilibrium.
    batch_start: int  # the age at which the present batch began


LANE = np.dtype(
    [(name, "f8" if kind is float else "i8") for name, kind in Lane.__annotations__.items()]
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
    """Give the lane the next run, or retire it if there is none."""
    lane = runs.lanes[index]
    lane.run = take_ticket(runs.queue)
    if lane.run >= runs.queue[1]:
        lane.doing = RETIRED
        return
    open_stream(walkers.streams, index, runs.key, runs.first + lane.run)
    lane.doing = BETWEEN_PATHS
    lane.steps = lane.paths = lane.hits = lane.iterations = 0
    lane.survivors = lane.cursor = lane.negative_root = 0
    lane.log_weight = lane.log_pairs = 0.0
    lane.level, lane.page = -math.inf, -1


@kernel_part
def close_run(runs: Runs, lane: Lane, ending: int, log_estimate: float) -> Record:
    """Fill in the run's row, and return it for what only the algorithm knows."""
    row = runs.rows[lane.run]
    row.ending = CLAMPED if ending == FINISHED and lane.negative_root else ending
    row.log_estimate, row.relative_variance = log_estimate, math.nan
    row.steps, row.iterations = lane.steps, lane.iterations
    lane.doing = FREE if ending == FINISHED else RETIRED
    return row


@kernel_part
def fail_run(walkers: Walkers, runs: Runs, index: int, ending: int, step: int) -> None:
    """End the run without an estimate, and keep its state at this step of the block."""
    close_run(runs, runs.lanes[index], ending, math.nan)
    for row in range(len(walkers.start)):
        runs.last_points[index, row] = walkers.trace[row, step, index]


@kernel_part
def break_run(walkers: Walkers, runs: Runs, index: int, step: int) -> None:
    """End a run whose height is NaN at this step, and keep the last point that can tell why."""
    lost = is_lost(walkers, index, step)
    fail_run(walkers, runs, index, LOST if lost else BROKEN, step - 1 if lost else step)


class Trail(NamedTuple):
    """The states that a watched run has been in. A run that is not watched has no room."""

    rows: np.ndarray  # a state, then the algorithm's own notes
    filled: np.ndarray  # [1]
    stride: int  # steps or blocks from one row to the next

    @property
    def kept(self) -> np.ndarray:
        return self.rows[: self.filled[0]]


def make_trail(columns: int, watched: bool, stride: int) -> Trail:
    room = MOST_NUMBERS // columns if watched else 0
    return Trail(np.zeros((room, columns)), np.zeros(1, np.int64), max(stride, 1))


@kernel_part
def mark(trail: Trail, walkers: Walkers, step: int) -> int:
    """Keep the first lane's state at this step of the block. Returns its row, or −1 if full."""
    place = trail.filled[0]
    if place >= len(trail.rows):
        return -1
    for row in range(len(walkers.start)):
        trail.rows[place, row] = walkers.trace[row, step, 0]
    trail.filled[0] += 1
    return place
