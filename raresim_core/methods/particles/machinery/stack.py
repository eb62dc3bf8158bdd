"""What can happen to a particle: it goes on, splits or ends.

A lane follows its particles depth first, the youngest first, so its stack holds at most two entries
a threshold, however long the horizon is.
"""

import math

from ....engine.kernels import kernel_part, natural, trailing_zeros
from ....engine.walkers import extra_moves, height_at, place, took_negative_root
from ...lanes import EXPLODED, FINISHED, Lane, close_run, fail_run
from ...trail import mark
from .base import ARRIVED, DEPTH, GOING, KILLED, Swarm
from .census import MAX_POPULATION, largest_population, slot_at

MOST_THRESHOLDS = 100  # in one step; far fewer already make the population explode


@kernel_part
def step_of(swarm: Swarm) -> int:
    """The step of the block that the lanes have come to."""
    return natural(swarm.cursor[0]) >> trailing_zeros(len(swarm.runs.lanes))


@kernel_part
def height_of(swarm: Swarm, index: int) -> float:
    """Of the lane's particle: +∞ in the event, and −∞ where its path has failed."""
    return swarm.walkers.heights[natural(step_of(swarm) - 1), index]


@kernel_part
def go_on(swarm: Swarm, index: int) -> None:
    """Nothing happens, but a watcher may want to see the point."""
    if len(swarm.trail.rows):
        step = step_of(swarm)
        age = swarm.walkers.trace[len(swarm.walkers.start) - 1, step, index]
        if age % swarm.trail.stride == 0:
            note(swarm, swarm.runs.lanes[index], step, height_of(swarm, index), GOING)


@kernel_part
def split(swarm: Swarm, index: int, factor: int, height: float) -> None:
    """Multiply the particle by `factor` at each threshold between its region and this height."""
    walkers, lane, step = swarm.walkers, swarm.runs.lanes[index], step_of(swarm)
    region = int(min(height, lane.region + MOST_THRESHOLDS))
    note(swarm, lane, step, height, GOING)
    slot = slot_at(swarm.census[index], lane, walkers.trace[swarm.time_row, step, index])
    particles = 1
    for floor in range(lane.region, region + 1):
        if particles > MAX_POPULATION or lane.depth == DEPTH:
            fail_run(walkers, swarm.runs, index, EXPLODED, step)
            return
        group = swarm.groups[index, natural(lane.depth)]
        if floor == lane.region:  # the particle itself waits below its copies
            group.floor, group.count = lane.floor, 1
            group.parent, group.particle = lane.parent, lane.replica
        else:
            group.floor, group.count = floor, particles * (factor - 1)
            group.parent, group.particle = lane.replica, -1
            particles *= factor
        group.region = region
        for row in range(len(walkers.start)):
            swarm.states[index, natural(lane.depth), row] = walkers.trace[row, step, index]
        lane.depth += 1
    swarm.census[index, slot] += particles - 1
    lane.iterations += 1
    _take_turn(swarm, index, step)


@kernel_part
def arrive(swarm: Swarm, index: int, log_weight: float) -> None:
    """The particle is in the event, and adds its weight to the run's estimate."""
    lane = swarm.runs.lanes[index]
    gap = abs(lane.log_weight - log_weight)
    lane.log_weight = max(lane.log_weight, log_weight) + math.log1p(math.exp(-gap))
    lane.hits += 1
    end_particle(swarm, index, ARRIVED)


@kernel_part
def end_particle(swarm: Swarm, index: int, fate: int) -> None:
    """The next particle takes its turn. After the last, the run is over."""
    walkers, lane, step = swarm.walkers, swarm.runs.lanes[index], step_of(swarm)
    note(swarm, lane, step, height_of(swarm, index), fate)
    if took_negative_root(walkers, index, step):
        lane.negative_root = 1
    if lane.depth:
        slot = slot_at(swarm.census[index], lane, walkers.trace[swarm.time_row, step, index])
        gone = slot if fate == KILLED else slot + 1
        swarm.census[index, gone] -= 1
        _take_turn(swarm, index, step)
    else:
        lane.steps += step + extra_moves(walkers, index, step)
        finish(swarm, index)


@kernel_part
def _take_turn(swarm: Swarm, index: int, step: int) -> None:
    """The lane goes on with a particle from the top of its stack."""
    walkers, lane = swarm.walkers, swarm.runs.lanes[index]
    top = natural(lane.depth - 1)
    group, state = swarm.groups[index, top], swarm.states[index, top]
    lane.floor, lane.region = group.floor, group.region
    left_behind = extra_moves(walkers, index, step)
    place(walkers, index, state, step)
    if walkers.extra_row >= 0:
        lane.steps += left_behind - extra_moves(walkers, index, step)
    if len(swarm.trail.rows):
        is_new = group.particle < 0
        lane.paths += is_new
        lane.replica, lane.parent = lane.paths if is_new else group.particle, group.parent
        note(swarm, lane, step, height_at(walkers, state), GOING)
    group.count -= 1
    lane.depth -= group.count == 0


@kernel_part
def finish(swarm: Swarm, index: int) -> None:
    lane, census = swarm.runs.lanes[index], swarm.census[index]
    row = close_run(swarm.runs, lane, FINISHED, lane.log_weight)
    row.ancestors = min(lane.hits, 1)
    row.population = largest_population(census, lane.last_slot)
    for slot in range(lane.last_slot + 2):
        census[slot] = 0


@kernel_part
def note(swarm: Swarm, lane: Lane, step: int, height: float, fate: int) -> None:
    """If the run is watched, add the particle's state and its `NOTES` to the trail."""
    at = mark(swarm.trail, swarm.walkers, step) if len(swarm.trail.rows) else -1
    if at >= 0:
        notes = (float(lane.replica), float(lane.parent), float(lane.floor), height, float(fate))
        for column in range(len(notes)):
            swarm.trail.rows[at, len(swarm.walkers.start) + column] = notes[column]
