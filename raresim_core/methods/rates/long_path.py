"""Crude Monte Carlo for a rate: count the transitions of one long path, and divide by the time.

After B the path starts again at x0. The count is close to Poisson's law, so an error of 10% takes
about 100 transitions, or a time of 100/k. The path is walked as N stretches of equal time.
"""

import math

from ...engine.kernels import kernel, kernel_part
from ...engine.passes import BLOCK
from ...engine.walkers import move
from ...problem import Problem
from ...problem.callbacks import lacks_function
from ...problem.wording import counted, readable
from ..lanes import AFTER_CYCLES, BETWEEN_PATHS, CYCLING, FINISHED, FREE, close_run, open_run
from ..outcome import Outcome
from ..replicas.crude import Counting
from ..replicas.journal import note_end, note_start
from ..replicas.walking import Walk
from .base import PathCounting, schedule_of
from .basin import basin_of
from .cycles import Schedule, begin_cycles, follow_block, start_again, tell_count

STRETCH, BURN_IN = 200, 50  # in the basin's decorrelation times. Reasoned, not calibrated.


class LongPath(PathCounting, Counting):
    title = "Count on a long path"
    no_hits = "The path made no transition, so the estimate is 0."

    @classmethod
    def schedule(cls, problem: Problem) -> Schedule:
        stretch = basin_of(problem).time_for(STRETCH)
        return schedule_of(
            problem, BURN_IN / STRETCH * stretch, problem.method.replicas * stretch, math.inf
        )

    def run_kernel(self) -> None:
        _count_transitions(self.walk, self.problem.method.replicas)

    @classmethod
    def evidence(cls, ancestors: int) -> str:
        return f"the path made {counted(ancestors, 'transition')}"

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        """No transition in a time t puts k below 3/t, with a confidence of 95%."""
        if lacks_function(outcome.problem.callbacks):
            return "Use splitting."
        schedule = cls.schedule(outcome.problem)
        bound = 3 / (len(outcome.rows) * schedule.length * schedule.unit)
        return f"The rate is likely below {readable(bound, 2)}: use splitting, or more replicas."


@kernel
def _count_transitions(walk: Walk, stretches: int) -> None:
    walkers, runs, cycles = walk.walkers, walk.runs, walk.cycles
    stretch = cycles.schedule.length / stretches
    while walk.budget[0] > 0 and not 0 < len(walk.journal.entries) <= runs.lanes[0].paths:
        walk.budget[0] -= 1
        is_busy = False
        for index in range(len(runs.lanes)):
            lane = runs.lanes[index]
            if lane.doing == FREE:
                open_run(walkers, runs, index)
                if lane.doing == BETWEEN_PATHS:
                    begin_cycles(walkers, runs, cycles, index)
                    lane.age = 0
            if lane.doing == CYCLING:
                is_busy = True
                if lane.age == 0:
                    _begin_stretch(walk, index)
        if not is_busy:
            return
        move(walkers)
        for index in range(len(runs.lanes)):
            if runs.lanes[index].doing == CYCLING:
                _follow_stretch(walk, index, stretch)


@kernel_part
def _begin_stretch(walk: Walk, index: int) -> None:
    """To a watcher each stretch is a path of its own, whose clock begins at 0."""
    lane, trace = walk.runs.lanes[index], walk.walkers.trace
    trace[walk.cycles.clock_row, BLOCK, index] = trace[-1, BLOCK, index] = 0
    lane.replica, lane.best = lane.paths, -math.inf
    note_start(walk.journal, walk.walkers, lane, parent=-1, replaces=-1, ancestor=lane.paths)


@kernel_part
def _follow_stretch(walk: Walk, index: int, stretch: float) -> None:
    walkers, cycles, lane = walk.walkers, walk.cycles, walk.runs.lanes[index]
    stop = follow_block(walkers, walk.runs, cycles, index)
    if lane.doing != CYCLING and lane.doing != AFTER_CYCLES:
        return
    lane.stop = stop if stop else BLOCK
    lane.age += lane.stop
    if len(walk.journal.entries):
        for step in range(lane.stop):
            lane.best = max(lane.best, walkers.heights[step, index])
    if stop or walkers.trace[cycles.clock_row, BLOCK, index] >= stretch:
        note_end(walk.journal, walkers, lane)
        lane.paths, lane.age = lane.paths + 1, 0
    if lane.doing == AFTER_CYCLES:
        _finish(walk, index)
    elif stop:
        start_again(walkers, cycles, index)


@kernel_part
def _finish(walk: Walk, index: int) -> None:
    tally = walk.cycles.tallies[index]
    row = close_run(walk.runs, walk.runs.lanes[index], FINISHED, -math.inf)
    tell_count(walk.cycles, index, row)
    if tally.count:
        row.log_estimate, row.relative_variance = math.log(row.flux), 1 / tally.count
        row.ancestors, row.duration = tally.count, tally.legs / tally.count
    row.flux = 0.0  # no cycles were counted
