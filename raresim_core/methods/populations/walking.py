"""Walk every member of a population to the end of an interval, or of its path.

A walker stops at its first step that is not before the pause. A jump that comes after the pause is
taken back, since a wait has no memory. Where a step is many jumps it stands, and the walker keeps
its own clock: copying is unbiased at any such stopping time.
"""

import math
from typing import NamedTuple

import numpy as np

from ...engine.kernels import call, kernel_part, njit, trailing_zeros
from ...engine.passes import BLOCK
from ...engine.streams import open_stream, uniform
from ...engine.walkers import (
    Walkers,
    draw_noise,
    extra_moves,
    height_at,
    is_lost,
    place,
    took_negative_root,
    was_thrown,
)
from ..lanes import BROKEN, FREE, LOST, THROWN, UNFINISHED, WALKING, Runs, close_run, open_run

IDLE = -1
LOWEST = -1e308
HAIR = 1e-6  # of an interval: more than the rounding of a pause

# The population of one run, as a kernel sees it.
#
# It has two generations: the present one, and the one that it was copied from. A copy holds only
# its parent's place until it has walked, so resampling moves no state.

MEMBER = np.dtype(
    [
        ("time", "f8"),  # or +∞ once the event has happened, and −∞ once it cannot
        ("score", "f8"),
        ("log_weight", "f8"),
        ("share", "f8"),  # its weight over the largest in its bin
        ("parent", "i4"),
        ("bin", "i4"),  # or NO_BIN
        ("fate", "i4"),  # in the last interval: 1 if it arrived, −1 if it failed, and else 0
    ],
    align=True,
)
NO_BIN = -1  # it leaves no copy

BIN = np.dtype(
    [
        ("log_top", "f8"),  # of the largest weight in it
        ("total", "f8"),  # of the shares
        ("scale", "f8"),  # the copies that are due to a share of 1
        ("mark", "f8"),  # the copies that are due so far, plus one random number
        ("first", "i8"),  # the place of its first copy
    ]
)


class PopulationTally:
    """How a run stands, as a kernel sees the one item of an array of `TALLY`."""

    side: int  # of the arrays, on which the present generation lies
    size: int
    most: int  # the largest size so far
    sent: int  # how many have set out in this interval
    busy: int  # lanes
    pause: float  # the time at which this interval ends
    last_pause: float  # of the last that has ended
    log_arrived: float  # ln of the weight that has reached the event
    log_failed: float


def record_type(declared: type) -> np.dtype:
    fields = declared.__annotations__.items()
    return np.dtype([(name, "f8" if kind is float else "i8") for name, kind in fields])


TALLY = record_type(PopulationTally)


class Clock(NamedTuple):
    row: int
    tick: float  # the time that 1 in that row stands for
    interval: float
    slack: float  # half a time step, so that rounding cannot move a pause
    end: float  # of the run; or +∞
    takes_back: bool  # a step is one jump, which can be undone if it comes after a pause


class WalkerPopulation(NamedTuple):
    """All that a kernel needs to walk a population. The SIMD lanes are walkers of the same run."""

    walkers: Walkers
    runs: Runs
    score: int  # the address of its code
    score_constants: np.ndarray
    clock: Clock
    first_size: int
    watched: bool  # then the kernel returns after each interval
    tally: np.ndarray  # [1]
    members: np.ndarray  # [side, walker]
    states: np.ndarray  # [side, walker, row]
    arrivals: np.ndarray  # for a watcher: where each walker was before it was recycled
    bins: np.ndarray
    claims: np.ndarray  # [walker, and one more]: scratch, for resampling
    lane_walkers: np.ndarray  # [lane]: the walker in it, or −1
    counted: np.ndarray  # [lane]: its moves that the run's steps already hold
    bounds: np.ndarray  # [low or high, lane]: the times between which nothing happens
    cursor: np.ndarray  # [step of the block × lanes, a bit for each lane that is out of bounds]
    budget: np.ndarray  # [1]: the blocks of steps left before the kernel must return


# With no reference counts, a routine may return a view only if numba pastes it into its caller.
@njit(inline="always")
def present(population: WalkerPopulation) -> np.ndarray:
    tally = population.tally[0]
    return population.members[tally.side, : tally.size]


@njit(inline="always")
def state_of(population: WalkerPopulation, walker: int) -> np.ndarray:
    return population.states[population.tally[0].side, walker]


@kernel_part
def score_at(population: WalkerPopulation, state: np.ndarray) -> float:
    call(population.score, (state, population.score_constants, population.walkers.answer))
    return population.walkers.answer[0]


# Walking an interval.


@kernel_part
def walk_interval(population: WalkerPopulation) -> bool:
    """True once the whole population has walked. False if the runs are done, or the budget."""
    lane, tally = population.runs.lanes[0], population.tally[0]
    if population.budget[0] <= 0:
        return False
    if lane.doing == FREE:
        _begin_run(population)
    if lane.doing != WALKING:
        return False
    if not tally.sent:
        population.budget[0] -= 1  # an interval without a step takes time too
        for index in range(len(population.lane_walkers)):
            _send_next(population, index)
    while tally.busy:
        if population.cursor[0] == BLOCK * len(population.lane_walkers) and not _begin_block(
            population
        ):
            return False
        _stride(population)
        stopped = population.cursor[1]
        while stopped:
            index = trailing_zeros(stopped)
            stopped &= stopped - 1
            if not _land(population, index):
                return False
            _send_next(population, index)
    lane.iterations += 1
    tally.last_pause = tally.pause
    return True


@kernel_part
def is_last_interval(population: WalkerPopulation) -> bool:
    return population.tally[0].pause >= population.clock.end - population.clock.slack


@kernel_part
def next_interval(population: WalkerPopulation, size: int) -> None:
    """The copies become the present generation. An interval in which none would move is skipped."""
    tally, clock = population.tally[0], population.clock
    tally.side, tally.size, tally.sent = 1 - tally.side, size, 0
    tally.most, earliest = max(tally.most, size), math.inf
    for member in present(population):
        earliest = min(earliest, abs(member.time))
    passed = np.floor((max(tally.pause, earliest) + clock.slack) / clock.interval + HAIR)
    pause = (passed + 1) * clock.interval - clock.slack
    pause = max(pause, earliest * (1 + 1e-15))  # the interval may be lost in the time's rounding
    tally.pause = min(pause, clock.end - clock.slack)


@kernel_part
def _begin_run(population: WalkerPopulation) -> None:
    walkers, runs, tally, width = (
        population.walkers,
        population.runs,
        population.tally[0],
        len(population.lane_walkers),
    )
    lane = runs.lanes[0]
    open_run(walkers, runs, 0)
    if lane.run >= runs.queue[1]:
        return
    for index in range(width):
        open_stream(walkers.streams, index, runs.key, (runs.first + lane.run) * width + index)
    lane.doing, population.cursor[0] = WALKING, BLOCK * width
    tally.side = tally.sent = tally.busy = 0
    tally.size = tally.most = population.first_size
    tally.pause = min(population.clock.interval, population.clock.end) - population.clock.slack
    tally.log_arrived = tally.log_failed = -math.inf
    for row in range(len(walkers.start)):
        population.states[1, 0, row] = walkers.start[row]
    time, score = height_at(walkers, walkers.start), score_at(population, walkers.start)
    for member in present(population):
        member.time, member.score, member.parent, member.fate = time, score, 0, 0
        member.log_weight = -math.log(population.first_size)


@kernel_part
def _step_of(population: WalkerPopulation) -> int:
    return population.cursor[0] >> trailing_zeros(len(population.lane_walkers))


@kernel_part
def _moves(population: WalkerPopulation, index: int, step: int) -> int:
    """How many moves the lane's walker and its ancestors have made."""
    walkers = population.walkers
    steps = int(walkers.trace[len(walkers.start) - 1, step, index])
    return steps + extra_moves(walkers, index, step)


@kernel_part
def _send_next(population: WalkerPopulation, index: int) -> None:
    """Put the next walker that has a way to go in the lane, or leave the lane idle."""
    tally, step = population.tally[0], _step_of(population)
    while tally.sent < tally.size:
        walker = tally.sent
        tally.sent += 1
        member = population.members[tally.side, walker]
        origin = population.states[1 - tally.side, member.parent]
        if abs(member.time) < tally.pause:
            place(population.walkers, index, origin, step)
            population.lane_walkers[index], population.counted[index] = (
                walker,
                _moves(population, index, step),
            )
            population.bounds[0, index], population.bounds[1, index] = LOWEST, tally.pause
            tally.busy += 1
            return
        for row in range(len(origin)):
            population.states[tally.side, walker, row] = origin[row]
    population.lane_walkers[index], population.bounds[0, index] = IDLE, math.nan


@kernel_part
def _begin_block(population: WalkerPopulation) -> bool:
    """Draw a block's noise. Returns whether the work may go on."""
    walkers, lane = population.walkers, population.runs.lanes[0]
    if population.budget[0] < 0:
        return False
    population.budget[0] -= 1
    for index in range(len(population.lane_walkers)):
        if population.lane_walkers[index] != IDLE:
            _count_steps(population, index, BLOCK)
    if lane.steps > population.runs.max_steps:
        _stop_unfinished(population)
        return False
    for row in range(len(walkers.start)):
        for index in range(len(population.lane_walkers)):
            walkers.trace[row, 0, index] = walkers.trace[row, BLOCK, index]
    draw_noise(walkers)
    population.cursor[0] = 0
    return True


@kernel_part
def _count_steps(population: WalkerPopulation, index: int, step: int) -> None:
    moves = _moves(population, index, step)
    population.runs.lanes[0].steps += moves - population.counted[index]
    population.counted[index] = moves


@kernel_part
def _stride(population: WalkerPopulation) -> None:
    walkers = population.walkers
    arrays = (
        walkers.trace,
        walkers.normals,
        walkers.uniforms,
        walkers.constants,
        walkers.heights,
        population.bounds,
        population.cursor,
    )
    call(walkers.step, arrays)


@kernel_part
def _land(population: WalkerPopulation, index: int) -> bool:
    """Take the lane's walker out. Returns whether it is sound."""
    walkers, tally, step = population.walkers, population.tally[0], _step_of(population)
    member = population.members[tally.side, population.lane_walkers[index]]
    state = state_of(population, population.lane_walkers[index])
    for row in range(len(state)):
        state[row] = walkers.trace[row, step, index]
    _count_steps(population, index, step)
    population.runs.lanes[0].negative_root |= took_negative_root(walkers, index, step)
    tally.busy -= 1
    member.time = walkers.heights[step - 1, index]
    if population.clock.takes_back and tally.pause < state[population.clock.row] < math.inf:
        _take_back(population, index, step, state)
        member.time = tally.pause
    member.score = score_at(population, state)
    has_ended = abs(member.time) == math.inf
    member.fate = (member.time == math.inf) - (member.time == -math.inf)
    if has_ended and was_thrown(walkers, index, step):
        _fail(population, THROWN, index, step - 1)
    elif math.isnan(member.time) and is_lost(walkers, index, step):
        _fail(population, LOST, index, step - 1)
    elif math.isnan(member.time) or (math.isnan(member.score) and not has_ended):
        _fail(population, BROKEN, index, step)
    else:
        return True
    return False


@kernel_part
def _take_back(population: WalkerPopulation, index: int, step: int, state: np.ndarray) -> None:
    """The state at the pause, before the jump. What a path sums up grows evenly during a wait."""
    trace, pause, clock_row = (
        population.walkers.trace,
        population.tally[0].pause,
        population.clock.row,
    )
    began = trace[clock_row, step - 1, index]
    share = (pause - began) / (state[clock_row] - began)
    for row in range(len(state) - 1):  # the last is the count of steps
        before = trace[row, step - 1, index]
        is_summed = row >= population.walkers.dimension and abs(before) < math.inf
        state[row] = before + share * (state[row] - before) if is_summed else before
    state[clock_row] = pause


@kernel_part
def _fail(population: WalkerPopulation, ending: int, index: int, step: int) -> None:
    close_run(population.runs, population.runs.lanes[0], ending, math.nan)
    for row in range(len(population.walkers.start)):
        population.runs.last_points[0, row] = population.walkers.trace[row, step, index]


@kernel_part
def _stop_unfinished(population: WalkerPopulation) -> None:
    """The heaviest walker tells best where the paths are held."""
    members = present(population)
    heaviest = members[0]
    for member in members:
        if member.log_weight > heaviest.log_weight:
            heaviest = member
    stop_at(population, population.states[1 - population.tally[0].side, heaviest.parent])


@kernel_part
def stop_at(population: WalkerPopulation, state: np.ndarray) -> None:
    """The run cannot be finished, and this state tells why."""
    close_run(population.runs, population.runs.lanes[0], UNFINISHED, math.nan)
    for row in range(len(state)):
        population.runs.last_points[0, row] = state[row]


# Replace the walkers of each bin by copies of equal weight, which keep the bin's own.
#
# A walker's expected number of copies is in proportion to its weight, so any mean over walkers
# keeps its expectation. One random number serves a whole bin (systematic resampling), so that
# number is within one of what is expected: a heavy walker splits, and light ones merge.


@kernel_part
def log_sum(one: float, other: float) -> float:
    top = max(one, other)
    return top + math.log1p(math.exp(min(one, other) - top)) if top > -math.inf else top


@kernel_part
def weigh_bins(population: WalkerPopulation) -> None:
    """Sum the weights in each bin. A bin's weight is then exp(log_top) · total."""
    for one in population.bins:
        one.log_top, one.total = -math.inf, 0.0
    for member in present(population):
        if member.bin != NO_BIN:
            one = population.bins[member.bin]
            one.log_top = max(one.log_top, member.log_weight)
    for member in present(population):
        if member.bin != NO_BIN:
            one = population.bins[member.bin]
            member.share = math.exp(member.log_weight - one.log_top)
            one.total += member.share


@kernel_part
def resample(population: WalkerPopulation, copies: int) -> None:
    """After `weigh_bins`: go on with so many walkers in each bin that has any."""
    members, size = present(population), 0
    for one in population.bins:
        if one.total > 0:
            one.scale, one.mark = copies / one.total, uniform(population.walkers.streams, 0)
            one.first = size
            size += copies
    # How many copies a walker gets is hard for a processor to guess. So each claims the next
    # place, and the last to claim it keeps it, with all that follow unclaimed.
    claims = population.claims
    for seat in range(size):
        claims[seat] = 0
    for walker in range(len(members)):
        if members[walker].bin != NO_BIN:
            one = population.bins[members[walker].bin]
            taken = int(one.mark)
            claims[one.first + taken if taken < copies else size] = walker
            one.mark += members[walker].share * one.scale
    for one in population.bins:
        if one.total > 0:
            log_weight, walker = one.log_top - math.log(one.scale), 0
            for seat in range(one.first, one.first + copies):
                walker = max(walker, claims[seat])
                _copy(population, walker, seat, log_weight)
    next_interval(population, size)


@kernel_part
def carry_over(population: WalkerPopulation) -> None:
    """Go on with each walker that has a bin, as it is."""
    members, size = present(population), 0
    for walker in range(len(members)):
        if members[walker].bin != NO_BIN:
            _copy(population, walker, size, members[walker].log_weight)
            size += 1
    next_interval(population, size)


@kernel_part
def _copy(population: WalkerPopulation, walker: int, place: int, log_weight: float) -> None:
    side = population.tally[0].side
    parent, copy = population.members[side, walker], population.members[1 - side, place]
    copy.time, copy.score, copy.fate = parent.time, parent.score, 0
    copy.parent, copy.log_weight = walker, log_weight
