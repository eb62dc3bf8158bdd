"""Cycles round A, which turn a chance into a rate by the Hill relation.

A plain path leaves a surface round A at a steady flux Φ, and each time makes one attempt, which
ends back inside or in B. With p the chance that an attempt succeeds, from the points at which the
path itself came out, the rate is k = Φ·p. Splitting finds p from a sample of those points.

The path is followed for a fixed time, so that the count, and with it the product, has no bias.
A stay outside that is too long for it to show is cut short, and splitting then measures the mean
time H that an attempt spends beyond that limit. So k = Φ·p / (1 + Φ·H), where H is 0 unless a third
state holds the paths.
Sources: Baudel, Guyader and Lelièvre; Cérou, Guyader, Lelièvre and Pommier.
"""

import math
from typing import NamedTuple

import numpy as np

from ...engine.chain import Chain
from ...engine.kernels import kernel, kernel_part
from ...engine.passes import BLOCK
from ...engine.streams import open_stream, uniform
from ...engine.walkers import (
    Walkers,
    extra_moves,
    height_at,
    move,
    place,
    took_negative_root,
    was_thrown,
)
from ..lanes import (
    AFTER_CYCLES,
    BEFORE_CYCLES,
    BETWEEN_PATHS,
    CYCLING,
    RETIRED,
    THROWN,
    UNFINISHED,
    Record,
    Runs,
    break_run,
    fail_run,
)

PERIODS = 8  # equal parts of the time, whose counts tell the error and the drift
OWN_STREAMS = np.uint64(0x6379636C6573)  # sets the cycles' streams apart from the replicas'

# Where a path is. The clock stands still until it has arrived from the start.
ARRIVING, INSIDE, OUTSIDE = range(3)

TALLY = np.dtype(
    [
        ("time", "f8"),  # below 0 during the burn-in
        ("away", "f8"),  # the time since the path was inside
        ("steps_away", "i8"),
        ("side", "i8"),
        ("count", "i8"),
        ("legs", "f8"),  # the sum of the durations of the transitions
        ("overtime", "f8"),  # H so far
    ]
)


class Schedule(NamedTuple):
    """How long a plain path is followed, by the chain's clock."""

    burn_in: float = 0.0
    length: float = 0.0  # of the count
    longest_stay: float = math.inf
    unit: float = 1.0  # of that clock, in the model's time


class Cycles(NamedTuple):
    """What a kernel needs to count cycles. For an event that is no rate, it has no lanes."""

    schedule: Schedule
    start: np.ndarray
    clock_row: int
    leg_row: int
    roaming_row: int
    key: np.ndarray
    tallies: np.ndarray  # [lane]
    counts: np.ndarray  # [lane, period]: of exits; or of transitions, if no exit is kept
    exits: np.ndarray  # [lane, replica]: a state, from an even sample of them all
    legs: np.ndarray  # [lane, replica]: the duration of its path's last leg
    overtimes: np.ndarray  # [lane, replica]: its path's time beyond the longest stay


def make_cycles(
    chain: Chain, runs: Runs, schedule: Schedule, start: np.ndarray, replicas: int
) -> Cycles:
    width = len(runs.lanes) if schedule.length else 0
    return Cycles(
        schedule=schedule,
        start=start,
        clock_row=chain.clock_row,
        leg_row=chain.leg_row,
        roaming_row=chain.roaming_row,
        key=runs.key ^ OWN_STREAMS,
        tallies=np.zeros(width, TALLY),
        counts=np.zeros((width, PERIODS)),
        exits=np.zeros((width, replicas, len(start))),
        legs=np.zeros((width, replicas)),
        overtimes=np.zeros((width, replicas)),
    )


@kernel
def sample_exits(walkers: Walkers, runs: Runs, cycles: Cycles, budget: np.ndarray) -> None:
    """Count the cycles of the runs that wait for it, and then hand them to the splitting.

    All lanes step together, so they all do this at one time, when the last has ended its run.
    """
    lanes = runs.lanes
    for index in range(len(lanes)):
        if lanes[index].doing < RETIRED:
            return
    for index in range(len(lanes)):
        if lanes[index].doing == BEFORE_CYCLES:
            begin_cycles(walkers, runs, cycles, index)
    while _is_cycling(runs):
        if budget[0] <= 0:
            return
        budget[0] -= 1
        move(walkers)
        for index in range(len(lanes)):
            if lanes[index].doing == CYCLING and follow_block(walkers, runs, cycles, index):
                start_again(walkers, cycles, index)
    for index in range(len(lanes)):
        if lanes[index].doing == AFTER_CYCLES:
            _fill_sample(walkers, runs, cycles, index)
            lanes[index].doing = BETWEEN_PATHS


@kernel_part
def _is_cycling(runs: Runs) -> bool:
    for index in range(len(runs.lanes)):  # noqa: SIM110 (numba has no generators here)
        if runs.lanes[index].doing == CYCLING:
            return True
    return False


@kernel_part
def begin_cycles(walkers: Walkers, runs: Runs, cycles: Cycles, index: int) -> None:
    lane, tally = runs.lanes[index], cycles.tallies[index]
    open_stream(walkers.streams, index, cycles.key, runs.first + lane.run)
    lane.doing = CYCLING
    tally.time, tally.count, tally.legs, tally.overtime = -cycles.schedule.burn_in, 0, 0.0, 0.0
    tally.steps_away = 0
    for period in range(PERIODS):
        cycles.counts[index, period] = 0
    start_again(walkers, cycles, index)


@kernel_part
def start_again(walkers: Walkers, cycles: Cycles, index: int) -> None:
    place(walkers, index, cycles.start, BLOCK)
    is_inside = height_at(walkers, cycles.start) == -math.inf
    cycles.tallies[index].side = INSIDE if is_inside else ARRIVING


@kernel_part
def follow_block(walkers: Walkers, runs: Runs, cycles: Cycles, index: int) -> int:
    """Count what the lane's last block did. Returns the step at which its path ended, or 0."""
    lane, tally, schedule = runs.lanes[index], cycles.tallies[index], cycles.schedule
    trace, keeps_exits = walkers.trace, cycles.exits.shape[1] > 0
    stop = 0
    for step in range(1, BLOCK + 1):
        height = walkers.heights[step - 1, index]
        wait = trace[cycles.clock_row, step, index] - trace[cycles.clock_row, step - 1, index]
        if math.isnan(height):
            break_run(walkers, runs, index, step)
            return 0
        if wait == math.inf:  # no jump is left
            fail_run(walkers, runs, index, UNFINISHED, step)
            return 0

        is_cut = tally.side == OUTSIDE and tally.away + wait > schedule.longest_stay
        if tally.side != ARRIVING:
            tally.time += schedule.longest_stay - tally.away if is_cut else wait
        if tally.time > schedule.length:
            lane.doing, stop = AFTER_CYCLES, step
            break
        comes_out = tally.side == INSIDE and height > -math.inf
        is_counted = comes_out if keeps_exits else height == math.inf and tally.side != ARRIVING
        if is_counted and tally.time > 0:
            _count(walkers, cycles, index, step)
        if height == math.inf or is_cut:
            stop = step
            break

        tally.steps_away += 1
        if height == -math.inf:
            tally.side, tally.steps_away = INSIDE, 0
        elif comes_out:
            tally.side, tally.away = OUTSIDE, 0.0
        else:
            tally.away += wait

    taken = stop if stop else BLOCK
    lane.steps += taken + extra_moves(walkers, index, taken) - extra_moves(walkers, index, 0)
    lane.negative_root |= took_negative_root(walkers, index, taken)
    if lane.steps > runs.max_steps or tally.steps_away > runs.max_age:
        lane.steps, lane.age = min(lane.steps, runs.max_steps), tally.steps_away
        fail_run(walkers, runs, index, UNFINISHED, taken)
        return 0
    if stop and walkers.heights[stop - 1, index] == math.inf and was_thrown(walkers, index, stop):
        fail_run(walkers, runs, index, THROWN, stop - 1)
        return 0
    return stop


@kernel_part
def _count(walkers: Walkers, cycles: Cycles, index: int, step: int) -> None:
    """Count an exit. Each so far has the same chance to be in the sample (Vitter's reservoir)."""
    tally, exits = cycles.tallies[index], cycles.exits[index]
    period = min(int(tally.time / cycles.schedule.length * PERIODS), PERIODS - 1)
    cycles.counts[index, period] += 1
    tally.count += 1
    if not len(exits):
        tally.legs += walkers.trace[cycles.leg_row, step, index]
        return
    slot = tally.count - 1
    if slot >= len(exits):
        slot = int(uniform(walkers.streams, index) * tally.count)
    if slot < len(exits):
        for row in range(len(cycles.start)):
            exits[slot, row] = walkers.trace[row, step, index]
        exits[slot, cycles.clock_row] = exits[slot, -1] = 0
        if cycles.roaming_row >= 0:
            exits[slot, cycles.roaming_row] = 0


@kernel_part
def _fill_sample(walkers: Walkers, runs: Runs, cycles: Cycles, index: int) -> None:
    """Give each replica an exit. Too few are repeated in turn; with none, x0 stands in."""
    exits, count = cycles.exits[index], cycles.tallies[index].count
    open_stream(walkers.streams, index, runs.key, runs.first + runs.lanes[index].run)
    first = int(uniform(walkers.streams, index) * count)
    for slot in range(count, len(exits)):
        state = exits[(first + slot) % count] if count else walkers.start
        for row in range(len(state)):
            exits[slot, row] = state[row]


@kernel_part
def note_attempt(walkers: Walkers, cycles: Cycles, index: int, replica: int, stop: int) -> bool:
    """Keep the times of a replica's path, which has just ended. False if it would never end."""
    lasted = walkers.trace[cycles.clock_row, stop, index]
    cycles.legs[index, replica] = walkers.trace[cycles.leg_row, stop, index]
    cycles.overtimes[index, replica] = max(lasted - cycles.schedule.longest_stay, 0.0)
    return lasted < math.inf


@kernel_part
def tell_count(cycles: Cycles, index: int, row: Record) -> float:
    """Fill in the flux and its drift. Returns the relative variance of the count."""
    counts, count = cycles.counts[index], cycles.tallies[index].count
    row.flux = count / (cycles.schedule.length * cycles.schedule.unit)
    squares = rise = 0.0
    for period in range(PERIODS):
        share = counts[period] / max(count, 1)
        excess = share - 1 / PERIODS
        squares += excess * excess
        rise += share if period >= PERIODS / 2 else -share
    row.drift = rise
    return squares * PERIODS / (PERIODS - 1)


@kernel_part
def tell_rate(cycles: Cycles, index: int, row: Record) -> None:
    """Turn the row of a run that has found p into that of the rate."""
    count_variance = tell_count(cycles, index, row)
    held = row.flux * cycles.tallies[index].overtime * cycles.schedule.unit
    row.held = held / (1 + held)
    row.flux /= 1 + held
    row.extinct = row.extinct and row.flux > 0
    row.log_estimate += math.log(row.flux) if row.flux else -math.inf
    row.relative_variance = 1 - (1 - row.relative_variance) * (1 - count_variance)
