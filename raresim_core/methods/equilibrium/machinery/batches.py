"""The kernel of a time average. It sums in batches, whose spread gives one run its error bar."""

import math
from typing import NamedTuple

import numpy as np

from ....engine.chain import LARGEST_STATE
from ....engine.kernels import kernel, kernel_part
from ....engine.passes import BLOCK
from ....engine.walkers import Walkers, place, take_steps
from ...lanes import (
    BROKEN,
    FINISHED,
    FREE,
    UNFINISHED,
    WALKING,
    Runs,
    close_run,
    fail_run,
    open_run,
)
from ...trail import Trail, mark
from .sums import BOTTOM

BATCHES, FEWEST_BATCHES = 32, 8
TOTAL, TOP, LENGTH = range(3)  # of a batch: its sum is total · exp(top)


class Tally(NamedTuple):
    length: int  # the steps in a run
    burnt: int  # how many of them are left out
    batches: np.ndarray  # [lane, batch]: total, top and length
    visits: np.ndarray  # [lane, particle, temperature], from a look at each block
    trail: Trail
    astray: float  # how far in one block a path that blows up goes


@kernel
def average(walkers: Walkers, runs: Runs, tally: Tally, blocks: int) -> None:
    for _ in range(blocks):
        busy = False
        for index in range(len(runs.lanes)):
            if runs.lanes[index].doing == FREE:
                _begin(walkers, runs, tally, index)
            busy |= runs.lanes[index].doing == WALKING
        if not busy:
            return
        take_steps(walkers)
        for index in range(len(runs.lanes)):
            if runs.lanes[index].doing == WALKING:
                _look(walkers, runs, tally, index)


@kernel_part
def _begin(walkers: Walkers, runs: Runs, tally: Tally, index: int) -> None:
    open_run(walkers, runs, index)
    lane = runs.lanes[index]
    if lane.run < runs.queue[1]:
        lane.doing, lane.age, lane.batch_start = WALKING, 0, tally.burnt
        place(walkers, index, walkers.start, BLOCK)
        mark(tally.trail, walkers, BLOCK)
        for particle in range(tally.visits.shape[1]):
            for rung in range(tally.visits.shape[1]):
                tally.visits[index, particle, rung] = 0


@kernel_part
def _look(walkers: Walkers, runs: Runs, tally: Tally, index: int) -> None:
    """After a block of steps. The rows of the state are the points, the labels and the sum."""
    lane, particles, trace = runs.lanes[index], tally.visits.shape[1], walkers.trace
    label_row = particles * walkers.dimension
    sum_row = label_row + particles
    lane.age = min(lane.age + BLOCK, tally.length)
    lane.steps = lane.age * particles

    if not _is_sound(walkers, label_row, sum_row, BLOCK, index, LARGEST_STATE):
        step, limit = 0, tally.astray + _size(walkers, label_row, 0, index)
        while step < BLOCK and _is_sound(walkers, label_row, sum_row, step + 1, index, limit):
            step += 1
        fail_run(walkers, runs, index, BROKEN, step)
        return
    if lane.steps > runs.max_steps:
        fail_run(walkers, runs, index, UNFINISHED, BLOCK)
        return

    is_over = lane.age == tally.length
    if lane.age > tally.burnt:
        for rung in range(particles):
            tally.visits[index, int(trace[label_row + rung, BLOCK, index]), rung] += 1
    if len(tally.trail.rows) and (lane.age // BLOCK % tally.trail.stride == 0 or is_over):
        at = mark(tally.trail, walkers, BLOCK)
        if at >= 0:
            tally.trail.rows[at, -1] = lane.iterations
    if (lane.age - tally.burnt) * BATCHES >= (lane.iterations + 1) * (tally.length - tally.burnt):
        batch = tally.batches[index, lane.iterations]
        batch[TOTAL], batch[TOP] = trace[sum_row, BLOCK, index], trace[sum_row + 1, BLOCK, index]
        batch[LENGTH] = lane.age - lane.batch_start
        trace[sum_row, BLOCK, index], trace[sum_row + 1, BLOCK, index] = 0.0, BOTTOM
        lane.iterations, lane.batch_start = lane.iterations + 1, lane.age
    if is_over:
        _finish(runs, tally, index)


@kernel_part
def _size(walkers: Walkers, coordinates: int, step: int, index: int) -> float:
    size = 0.0
    for row in range(coordinates):
        size += abs(walkers.trace[row, step, index])
    return size


@kernel_part
def _is_sound(
    walkers: Walkers, coordinates: int, sum_row: int, step: int, index: int, limit: float
) -> bool:
    """Whether the points are within the limit at this step, and the sum is finite."""
    within = _size(walkers, coordinates, step, index) < limit
    return within and abs(walkers.trace[sum_row, step, index]) < math.inf


@kernel_part
def _finish(runs: Runs, tally: Tally, index: int) -> None:
    lane, batches = runs.lanes[index], tally.batches[index]
    count, steps = lane.iterations, tally.length - tally.burnt
    top, whole, seen = BOTTOM, 0.0, 0
    for batch in range(count):
        top = max(top, batches[batch, TOP])
    for batch in range(count):
        seen += batches[batch, TOTAL] != 0
        batches[batch, TOTAL] *= math.exp(batches[batch, TOP] - top)
        batches[batch, TOP] = top
        whole += batches[batch, TOTAL]
    log_mean = top + math.log(abs(whole) / steps) if whole else -math.inf
    row = close_run(runs, lane, FINISHED, log_mean)
    row.negative, row.ancestors = whole < 0, seen
    row.evenness = _evenness(tally.visits[index])

    if count >= FEWEST_BATCHES and whole:
        squares = products = last = 0.0
        for batch in range(count):
            excess = batches[batch, TOTAL] / whole - batches[batch, LENGTH] / steps
            squares += excess * excess
            products += excess * last
            last = excess
        row.relative_variance = squares * count / (count - 1)
        row.memory = products / squares if squares else 0.0


@kernel_part
def _evenness(visits: np.ndarray) -> float:
    """The least time that a particle spent at a temperature, over its fair share."""
    fewest, looks = visits[0, 0], 0
    for particle in range(len(visits)):
        for rung in range(len(visits)):
            fewest = min(fewest, visits[particle, rung])
            looks += visits[particle, rung]
    return fewest * len(visits) ** 2 / looks
