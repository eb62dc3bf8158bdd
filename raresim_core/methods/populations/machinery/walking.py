"""Walk every member of a population to the end of an interval, or of its path.

A walker stops at its first step that is not before the pause. A jump that comes after the pause is
taken back, since a wait has no memory. Where a step is many jumps it stands, and the walker keeps
its own clock: copying is unbiased at any such stopping time.
"""

import math

import numpy as np

from ....engine.kernels import call, kernel_part, trailing_zeros
from ....engine.passes import BLOCK
from ....engine.streams import open_stream
from ....engine.walkers import (
    draw_noise,
    extra_moves,
    height_at,
    is_lost,
    place,
    took_negative_root,
    was_thrown,
)
from ...lanes import BROKEN, FREE, LOST, THROWN, UNFINISHED, WALKING, close_run, open_run
from .crowd import Crowd, present, score_at, state_of

IDLE = -1
LOWEST = -1e308
HAIR = 1e-6  # of an interval: more than the rounding of a pause


@kernel_part
def walk_interval(crowd: Crowd) -> bool:
    """True once the whole population has walked. False if the runs are done, or the budget."""
    lane, tally = crowd.runs.lanes[0], crowd.tally[0]
    if crowd.budget[0] <= 0:
        return False
    if lane.doing == FREE:
        _begin_run(crowd)
    if lane.doing != WALKING:
        return False
    if not tally.sent:
        crowd.budget[0] -= 1  # an interval without a step takes time too
        for index in range(len(crowd.riders)):
            _send_next(crowd, index)
    while tally.busy:
        if crowd.cursor[0] == BLOCK * len(crowd.riders) and not _begin_block(crowd):
            return False
        _stride(crowd)
        stopped = crowd.cursor[1]
        while stopped:
            index = trailing_zeros(stopped)
            stopped &= stopped - 1
            if not _land(crowd, index):
                return False
            _send_next(crowd, index)
    lane.iterations += 1
    tally.last_pause = tally.pause
    return True


@kernel_part
def is_last_interval(crowd: Crowd) -> bool:
    return crowd.tally[0].pause >= crowd.clock.end - crowd.clock.slack


@kernel_part
def next_interval(crowd: Crowd, size: int) -> None:
    """The copies become the present generation. An interval in which none would move is skipped."""
    tally, clock = crowd.tally[0], crowd.clock
    tally.side, tally.size, tally.sent = 1 - tally.side, size, 0
    tally.most, earliest = max(tally.most, size), math.inf
    for member in present(crowd):
        earliest = min(earliest, abs(member.time))
    passed = np.floor((max(tally.pause, earliest) + clock.slack) / clock.interval + HAIR)
    pause = (passed + 1) * clock.interval - clock.slack
    pause = max(pause, earliest * (1 + 1e-15))  # the interval may be lost in the time's rounding
    tally.pause = min(pause, clock.end - clock.slack)


@kernel_part
def _begin_run(crowd: Crowd) -> None:
    walkers, runs, tally, width = crowd.walkers, crowd.runs, crowd.tally[0], len(crowd.riders)
    lane = runs.lanes[0]
    open_run(walkers, runs, 0)
    if lane.run >= runs.queue[1]:
        return
    for index in range(width):
        open_stream(walkers.streams, index, runs.key, (runs.first + lane.run) * width + index)
    lane.doing, crowd.cursor[0] = WALKING, BLOCK * width
    tally.side = tally.sent = tally.busy = 0
    tally.size = tally.most = crowd.first_size
    tally.pause = min(crowd.clock.interval, crowd.clock.end) - crowd.clock.slack
    tally.log_arrived = tally.log_failed = -math.inf
    for row in range(len(walkers.start)):
        crowd.states[1, 0, row] = walkers.start[row]
    time, score = height_at(walkers, walkers.start), score_at(crowd, walkers.start)
    for member in present(crowd):
        member.time, member.score, member.parent, member.fate = time, score, 0, 0
        member.log_weight = -math.log(crowd.first_size)


@kernel_part
def _step_of(crowd: Crowd) -> int:
    return crowd.cursor[0] >> trailing_zeros(len(crowd.riders))


@kernel_part
def _moves(crowd: Crowd, index: int, step: int) -> int:
    """Those of the lane's walker and of its ancestors."""
    walkers = crowd.walkers
    steps = int(walkers.trace[len(walkers.start) - 1, step, index])
    return steps + extra_moves(walkers, index, step)


@kernel_part
def _send_next(crowd: Crowd, index: int) -> None:
    """Put the next walker that has a way to go in the lane, or leave the lane idle."""
    tally, step = crowd.tally[0], _step_of(crowd)
    while tally.sent < tally.size:
        walker = tally.sent
        tally.sent += 1
        member = crowd.members[tally.side, walker]
        origin = crowd.states[1 - tally.side, member.parent]
        if abs(member.time) < tally.pause:
            place(crowd.walkers, index, origin, step)
            crowd.riders[index], crowd.counted[index] = walker, _moves(crowd, index, step)
            crowd.bounds[0, index], crowd.bounds[1, index] = LOWEST, tally.pause
            tally.busy += 1
            return
        for row in range(len(origin)):
            crowd.states[tally.side, walker, row] = origin[row]
    crowd.riders[index], crowd.bounds[0, index] = IDLE, math.nan


@kernel_part
def _begin_block(crowd: Crowd) -> bool:
    """Draw a block's noise. Returns whether the work may go on."""
    walkers, lane = crowd.walkers, crowd.runs.lanes[0]
    if crowd.budget[0] < 0:
        return False
    crowd.budget[0] -= 1
    for index in range(len(crowd.riders)):
        if crowd.riders[index] != IDLE:
            _count_steps(crowd, index, BLOCK)
    if lane.steps > crowd.runs.max_steps:
        _stop_unfinished(crowd)
        return False
    for row in range(len(walkers.start)):
        for index in range(len(crowd.riders)):
            walkers.trace[row, 0, index] = walkers.trace[row, BLOCK, index]
    draw_noise(walkers)
    crowd.cursor[0] = 0
    return True


@kernel_part
def _count_steps(crowd: Crowd, index: int, step: int) -> None:
    moves = _moves(crowd, index, step)
    crowd.runs.lanes[0].steps += moves - crowd.counted[index]
    crowd.counted[index] = moves


@kernel_part
def _stride(crowd: Crowd) -> None:
    walkers = crowd.walkers
    arrays = (
        walkers.trace,
        walkers.normals,
        walkers.uniforms,
        walkers.constants,
        walkers.heights,
        crowd.bounds,
        crowd.cursor,
    )
    call(walkers.step, arrays)


@kernel_part
def _land(crowd: Crowd, index: int) -> bool:
    """Take the lane's walker out. Returns whether it is sound."""
    walkers, tally, step = crowd.walkers, crowd.tally[0], _step_of(crowd)
    member = crowd.members[tally.side, crowd.riders[index]]
    state = state_of(crowd, crowd.riders[index])
    for row in range(len(state)):
        state[row] = walkers.trace[row, step, index]
    _count_steps(crowd, index, step)
    crowd.runs.lanes[0].negative_root |= took_negative_root(walkers, index, step)
    tally.busy -= 1
    member.time = walkers.heights[step - 1, index]
    if crowd.clock.takes_back and tally.pause < state[crowd.clock.row] < math.inf:
        _take_back(crowd, index, step, state)
        member.time = tally.pause
    member.score = score_at(crowd, state)
    has_ended = abs(member.time) == math.inf
    member.fate = (member.time == math.inf) - (member.time == -math.inf)
    if has_ended and was_thrown(walkers, index, step):
        _fail(crowd, THROWN, index, step - 1)
    elif math.isnan(member.time) and is_lost(walkers, index, step):
        _fail(crowd, LOST, index, step - 1)
    elif math.isnan(member.time) or (math.isnan(member.score) and not has_ended):
        _fail(crowd, BROKEN, index, step)
    else:
        return True
    return False


@kernel_part
def _take_back(crowd: Crowd, index: int, step: int, state: np.ndarray) -> None:
    """The state at the pause, before the jump. What a path sums up grows evenly during a wait."""
    trace, pause, clock_row = crowd.walkers.trace, crowd.tally[0].pause, crowd.clock.row
    began = trace[clock_row, step - 1, index]
    share = (pause - began) / (state[clock_row] - began)
    for row in range(len(state) - 1):  # the last is the count of steps
        before = trace[row, step - 1, index]
        is_summed = row >= crowd.walkers.dimension and abs(before) < math.inf
        state[row] = before + share * (state[row] - before) if is_summed else before
    state[clock_row] = pause


@kernel_part
def _fail(crowd: Crowd, ending: int, index: int, step: int) -> None:
    close_run(crowd.runs, crowd.runs.lanes[0], ending, math.nan)
    for row in range(len(crowd.walkers.start)):
        crowd.runs.last_points[0, row] = crowd.walkers.trace[row, step, index]


@kernel_part
def _stop_unfinished(crowd: Crowd) -> None:
    """The heaviest walker tells best where the paths are held."""
    members = present(crowd)
    heaviest = members[0]
    for member in members:
        if member.log_weight > heaviest.log_weight:
            heaviest = member
    stop_at(crowd, crowd.states[1 - crowd.tally[0].side, heaviest.parent])


@kernel_part
def stop_at(crowd: Crowd, state: np.ndarray) -> None:
    """The run cannot be finished, and this state tells why."""
    close_run(crowd.runs, crowd.runs.lanes[0], UNFINISHED, math.nan)
    for row in range(len(state)):
        crowd.runs.last_points[0, row] = state[row]
