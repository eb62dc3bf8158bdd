"""The scheduling of lanes: step every particle until one splits or ends, and hand that one back.

A kernel loops over `next_crossing`, and so says only what happens at a threshold or at an end.
"""

import math

from ....engine.kernels import call, kernel_part, natural, trailing_zeros
from ....engine.passes import BLOCK
from ....engine.walkers import draw_noise, height_at, place, was_thrown
from ...lanes import (
    EXPLODED,
    FREE,
    NO_LANE,
    THROWN,
    UNFINISHED,
    WALKING,
    break_run,
    fail_run,
    open_run,
)
from .base import GOING, Swarm
from .census import MAX_POPULATION, largest_population
from .stack import finish, height_of, note, step_of

CENSUS_STEPS = 2**20  # from one look at the population to the next
LOWEST = -(2**62)  # an integer, as the regions are, since a choice between those is quicker


@kernel_part
def next_crossing(swarm: Swarm, last: int) -> int:
    """Walk until some lane's particle is out of bounds. `last` is the previous answer, or NO_LANE.

    Returns NO_LANE when the runs are done, or the budget is spent.
    """
    in_block = last != NO_LANE
    if in_block:
        _set_bounds(swarm, natural(last))
    while True:
        if not (in_block or _begin_block(swarm)):
            return NO_LANE
        index = _next_in_block(swarm)
        if index != NO_LANE:
            return index
        for index in range(len(swarm.runs.lanes)):
            if swarm.runs.lanes[index].doing == WALKING:
                swarm.runs.lanes[index].steps += BLOCK
        in_block = False


@kernel_part
def _begin_block(swarm: Swarm) -> bool:
    """Give the free lanes runs, and draw a block's noise. Returns whether there is work to do."""
    walkers, lanes = swarm.walkers, swarm.runs.lanes
    if swarm.budget[0] <= 0:
        return False
    swarm.budget[0] -= 1
    busy = False
    for index in range(len(lanes)):
        is_new = lanes[index].doing == FREE
        if is_new:
            _begin_run(swarm, index)
        if lanes[index].doing == WALKING:
            _check_limits(swarm, index)
        busy |= lanes[index].doing in (WALKING, FREE)
        if is_new or lanes[index].doing != WALKING:
            _set_bounds(swarm, index)
    if not busy:
        return False
    for row in range(len(walkers.start)):
        for index in range(len(lanes)):
            walkers.trace[row, 0, index] = walkers.trace[row, BLOCK, index]
    draw_noise(walkers)
    swarm.cursor[0] = 0
    return True


@kernel_part
def _next_in_block(swarm: Swarm) -> int:
    """The next lane that is out of bounds and sound, or NO_LANE at the end of the block."""
    walkers, cursor = swarm.walkers, swarm.cursor
    while True:
        while not cursor[1]:
            if cursor[0] >= BLOCK * len(swarm.runs.lanes):
                return NO_LANE
            arrays = (
                walkers.trace,
                walkers.normals,
                walkers.uniforms,
                walkers.constants,
                walkers.heights,
                swarm.bounds,
                cursor,
            )
            call(walkers.step, arrays)
        index = trailing_zeros(cursor[1])
        cursor[1] &= cursor[1] - 1
        height, step = height_of(swarm, index), step_of(swarm)
        if not len(swarm.trail.rows):  # on its way it may have fallen below some thresholds
            swarm.runs.lanes[index].region = int(swarm.bounds[1, index]) - 1
        if abs(height) < math.inf:
            return index
        if math.isnan(height):
            break_run(walkers, swarm.runs, index, step)
        elif was_thrown(walkers, index, step):
            fail_run(walkers, swarm.runs, index, THROWN, step - 1)
        else:
            return index
        _set_bounds(swarm, index)


@kernel_part
def _begin_run(swarm: Swarm, index: int) -> None:
    walkers, lane = swarm.walkers, swarm.runs.lanes[index]
    open_run(walkers, swarm.runs, index)
    if lane.run >= swarm.runs.queue[1]:
        return
    lane.doing, lane.log_weight, lane.slots_per_time = WALKING, -math.inf, 1 / swarm.slot_time
    lane.depth = lane.region = lane.floor = lane.replica = lane.last_slot = 0
    lane.parent = -1
    place(walkers, index, walkers.start, BLOCK)
    note(swarm, lane, BLOCK, 0.0, GOING)
    if height_at(walkers, walkers.start) == math.inf:
        lane.log_weight, lane.hits = 0.0, 1
        finish(swarm, index)


@kernel_part
def _check_limits(swarm: Swarm, index: int) -> None:
    walkers, runs, lane = swarm.walkers, swarm.runs, swarm.runs.lanes[index]
    too_long = lane.steps >= runs.max_steps
    census_is_due = too_long or (lane.steps > 0 and lane.steps % CENSUS_STEPS == 0)
    if census_is_due and largest_population(swarm.census[index], lane.last_slot) > MAX_POPULATION:
        fail_run(walkers, runs, index, EXPLODED, BLOCK)
    elif too_long:
        lane.age = int(walkers.trace[len(walkers.start) - 1, BLOCK, index])
        fail_run(walkers, runs, index, UNFINISHED, BLOCK)


@kernel_part
def _set_bounds(swarm: Swarm, index: int) -> None:
    """An idle lane is never out of bounds. A watched one always is, so that every step is seen."""
    lane = swarm.runs.lanes[index]
    if lane.doing != WALKING:
        swarm.bounds[0, index] = math.nan
        return
    swarm.bounds[0, index] = lane.floor if swarm.kills and lane.floor > 0 else LOWEST
    swarm.bounds[1, index] = LOWEST if len(swarm.trail.rows) else lane.region + 1
