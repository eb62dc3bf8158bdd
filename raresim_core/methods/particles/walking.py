"""The scheduling of lanes: step every particle until one splits or ends, and hand that one back.

A kernel loops over `next_crossing`, and so says only what happens at a threshold or at an end.
"""

import math

from ...engine.kernels import call, kernel_part, natural, trailing_zeros
from ...engine.passes import BLOCK
from ...engine.walkers import (
    draw_noise,
    extra_moves,
    height_at,
    place,
    took_negative_root,
    was_thrown,
)
from ..lanes import (
    EXPLODED,
    FINISHED,
    FREE,
    NO_LANE,
    THROWN,
    UNFINISHED,
    WALKING,
    Lane,
    break_run,
    close_run,
    fail_run,
    mark,
    open_run,
)
from .base import (
    ARRIVED,
    DEPTH,
    GOING,
    KILLED,
    MAX_POPULATION,
    ParticleSystem,
    largest_population,
    slot_at,
)

MOST_THRESHOLDS = 100  # in one step; far fewer already make the population explode
CENSUS_STEPS = 2**20  # from one look at the population to the next
LOWEST = -(2**62)  # an integer, as the regions are, since a choice between those is quicker

# What can happen to a particle: it goes on, splits or ends.
#
# A lane follows its particles depth first, the youngest first, so its stack holds at most two
# entries a threshold, however long the horizon is.


@kernel_part
def step_of(system: ParticleSystem) -> int:
    """The step of the block that the lanes have come to."""
    return natural(system.cursor[0]) >> trailing_zeros(len(system.runs.lanes))


@kernel_part
def height_of(system: ParticleSystem, index: int) -> float:
    """The height of the lane's particle: +∞ in the event, and −∞ where its path has failed."""
    return system.walkers.heights[natural(step_of(system) - 1), index]


@kernel_part
def go_on(system: ParticleSystem, index: int) -> None:
    """Nothing happens, but a watcher may want to see the point."""
    if len(system.trail.rows):
        step = step_of(system)
        age = system.walkers.trace[len(system.walkers.start) - 1, step, index]
        if age % system.trail.stride == 0:
            note(system, system.runs.lanes[index], step, height_of(system, index), GOING)


@kernel_part
def split(system: ParticleSystem, index: int, factor: int, height: float) -> None:
    """Multiply the particle by `factor` at each threshold between its region and this height."""
    walkers, lane, step = system.walkers, system.runs.lanes[index], step_of(system)
    region = int(min(height, lane.region + MOST_THRESHOLDS))
    note(system, lane, step, height, GOING)
    slot = slot_at(system.census[index], lane, walkers.trace[system.time_row, step, index])
    particles = 1
    for floor in range(lane.region, region + 1):
        if particles > MAX_POPULATION or lane.depth == DEPTH:
            fail_run(walkers, system.runs, index, EXPLODED, step)
            return
        group = system.groups[index, natural(lane.depth)]
        if floor == lane.region:  # the particle itself waits below its copies
            group.floor, group.count = lane.floor, 1
            group.parent, group.particle = lane.parent, lane.replica
        else:
            group.floor, group.count = floor, particles * (factor - 1)
            group.parent, group.particle = lane.replica, -1
            particles *= factor
        group.region = region
        for row in range(len(walkers.start)):
            system.states[index, natural(lane.depth), row] = walkers.trace[row, step, index]
        lane.depth += 1
    system.census[index, slot] += particles - 1
    lane.iterations += 1
    _take_turn(system, index, step)


@kernel_part
def arrive(system: ParticleSystem, index: int, log_weight: float) -> None:
    """The particle is in the event, and adds its weight to the run's estimate."""
    lane = system.runs.lanes[index]
    gap = abs(lane.log_weight - log_weight)
    lane.log_weight = max(lane.log_weight, log_weight) + math.log1p(math.exp(-gap))
    lane.hits += 1
    end_particle(system, index, ARRIVED)


@kernel_part
def end_particle(system: ParticleSystem, index: int, fate: int) -> None:
    """The next particle takes its turn. After the last, the run is over."""
    walkers, lane, step = system.walkers, system.runs.lanes[index], step_of(system)
    note(system, lane, step, height_of(system, index), fate)
    if took_negative_root(walkers, index, step):
        lane.negative_root = 1
    if lane.depth:
        slot = slot_at(system.census[index], lane, walkers.trace[system.time_row, step, index])
        gone = slot if fate == KILLED else slot + 1
        system.census[index, gone] -= 1
        _take_turn(system, index, step)
    else:
        lane.steps += step + extra_moves(walkers, index, step)
        finish(system, index)


@kernel_part
def _take_turn(system: ParticleSystem, index: int, step: int) -> None:
    """The lane goes on with a particle from the top of its stack."""
    walkers, lane = system.walkers, system.runs.lanes[index]
    top = natural(lane.depth - 1)
    group, state = system.groups[index, top], system.states[index, top]
    lane.floor, lane.region = group.floor, group.region
    left_behind = extra_moves(walkers, index, step)
    place(walkers, index, state, step)
    if walkers.extra_row >= 0:
        lane.steps += left_behind - extra_moves(walkers, index, step)
    if len(system.trail.rows):
        is_new = group.particle < 0
        lane.paths += is_new
        lane.replica, lane.parent = lane.paths if is_new else group.particle, group.parent
        note(system, lane, step, height_at(walkers, state), GOING)
    group.count -= 1
    lane.depth -= group.count == 0


@kernel_part
def finish(system: ParticleSystem, index: int) -> None:
    lane, census = system.runs.lanes[index], system.census[index]
    row = close_run(system.runs, lane, FINISHED, lane.log_weight)
    row.ancestors = min(lane.hits, 1)
    row.population = largest_population(census, lane.last_slot)
    for slot in range(lane.last_slot + 2):
        census[slot] = 0


@kernel_part
def note(system: ParticleSystem, lane: Lane, step: int, height: float, fate: int) -> None:
    """If the run is watched, add the particle's state and its `NOTES` to the trail."""
    at = mark(system.trail, system.walkers, step) if len(system.trail.rows) else -1
    if at >= 0:
        notes = (float(lane.replica), float(lane.parent), float(lane.floor), height, float(fate))
        for column in range(len(notes)):
            system.trail.rows[at, len(system.walkers.start) + column] = notes[column]


# The scheduling of lanes: step every particle until one splits or ends, and hand that one back.


@kernel_part
def next_crossing(system: ParticleSystem, last: int) -> int:
    """Walk until some lane's particle is out of bounds. `last` is the previous answer, or NO_LANE.

    Returns NO_LANE when the runs are done, or the budget is spent.
    """
    in_block = last != NO_LANE
    if in_block:
        _set_bounds(system, natural(last))
    while True:
        if not (in_block or _begin_block(system)):
            return NO_LANE
        index = _next_in_block(system)
        if index != NO_LANE:
            return index
        for index in range(len(system.runs.lanes)):
            if system.runs.lanes[index].doing == WALKING:
                system.runs.lanes[index].steps += BLOCK
        in_block = False


@kernel_part
def _begin_block(system: ParticleSystem) -> bool:
    """Give the free lanes runs, and draw a block's noise. Returns whether there is work to do."""
    walkers, lanes = system.walkers, system.runs.lanes
    if system.budget[0] <= 0:
        return False
    system.budget[0] -= 1
    busy = False
    for index in range(len(lanes)):
        is_new = lanes[index].doing == FREE
        if is_new:
            _begin_run(system, index)
        if lanes[index].doing == WALKING:
            _check_limits(system, index)
        busy |= lanes[index].doing in (WALKING, FREE)
        if is_new or lanes[index].doing != WALKING:
            _set_bounds(system, index)
    if not busy:
        return False
    for row in range(len(walkers.start)):
        for index in range(len(lanes)):
            walkers.trace[row, 0, index] = walkers.trace[row, BLOCK, index]
    draw_noise(walkers)
    system.cursor[0] = 0
    return True


@kernel_part
def _next_in_block(system: ParticleSystem) -> int:
    """The next lane that is out of bounds and sound, or NO_LANE at the end of the block."""
    walkers, cursor = system.walkers, system.cursor
    while True:
        while not cursor[1]:
            if cursor[0] >= BLOCK * len(system.runs.lanes):
                return NO_LANE
            arrays = (
                walkers.trace,
                walkers.normals,
                walkers.uniforms,
                walkers.constants,
                walkers.heights,
                system.bounds,
                cursor,
            )
            call(walkers.step, arrays)
        index = trailing_zeros(cursor[1])
        cursor[1] &= cursor[1] - 1
        height, step = height_of(system, index), step_of(system)
        if not len(system.trail.rows):  # on its way it may have fallen below some thresholds
            system.runs.lanes[index].region = int(system.bounds[1, index]) - 1
        if abs(height) < math.inf:
            return index
        if math.isnan(height):
            break_run(walkers, system.runs, index, step)
        elif was_thrown(walkers, index, step):
            fail_run(walkers, system.runs, index, THROWN, step - 1)
        else:
            return index
        _set_bounds(system, index)


@kernel_part
def _begin_run(system: ParticleSystem, index: int) -> None:
    walkers, lane = system.walkers, system.runs.lanes[index]
    open_run(walkers, system.runs, index)
    if lane.run >= system.runs.queue[1]:
        return
    lane.doing, lane.log_weight, lane.slots_per_time = WALKING, -math.inf, 1 / system.slot_time
    lane.depth = lane.region = lane.floor = lane.replica = lane.last_slot = 0
    lane.parent = -1
    place(walkers, index, walkers.start, BLOCK)
    note(system, lane, BLOCK, 0.0, GOING)
    if height_at(walkers, walkers.start) == math.inf:
        lane.log_weight, lane.hits = 0.0, 1
        finish(system, index)


@kernel_part
def _check_limits(system: ParticleSystem, index: int) -> None:
    walkers, runs, lane = system.walkers, system.runs, system.runs.lanes[index]
    too_long = lane.steps >= runs.max_steps
    census_is_due = too_long or (lane.steps > 0 and lane.steps % CENSUS_STEPS == 0)
    if census_is_due and largest_population(system.census[index], lane.last_slot) > MAX_POPULATION:
        fail_run(walkers, runs, index, EXPLODED, BLOCK)
    elif too_long:
        lane.age = int(walkers.trace[len(walkers.start) - 1, BLOCK, index])
        fail_run(walkers, runs, index, UNFINISHED, BLOCK)


@kernel_part
def _set_bounds(system: ParticleSystem, index: int) -> None:
    """Set the heights at which a lane stops: never if it is idle, and always if it is watched."""
    lane = system.runs.lanes[index]
    if lane.doing != WALKING:
        system.bounds[0, index] = math.nan
        return
    system.bounds[0, index] = lane.floor if system.kills and lane.floor > 0 else LOWEST
    system.bounds[1, index] = LOWEST if len(system.trail.rows) else lane.region + 1
