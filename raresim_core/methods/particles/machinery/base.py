"""Runs that start from one particle, which splits at thresholds. The height is scaled so that they are 1, 2, 3, …

A lane follows its particles depth first, the youngest first, so its stack holds at most two entries a threshold
however long the horizon is. The population at each time is counted on the side, from births and deaths.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ....engine.chain import Chain, path_chain
from ....engine.kernels import call, kernel, kernel_part, kernel_routine, trailing_zeros
from ....engine.passes import BLOCK
from ....engine.walkers import (
    Walkers,
    aligned,
    draw_noise,
    height_at,
    place,
    took_negative_root,
    was_thrown,
)
from ....problem import Problem
from ....problem.formula import Node, node, setting
from ...algorithm import Algorithm, require_defined_at_start
from ...lanes import (
    EXPLODED,
    FINISHED,
    FREE,
    THROWN,
    UNFINISHED,
    WALKING,
    Runs,
    break_run,
    close_run,
    fail_run,
    open_run,
)
from ...trail import Trail, make_trail, mark

MAX_POPULATION = 1_000_000
DEPTH = 4096
SLOTS = 8192  # times at which the population is counted
CENSUS_STEPS = 2**20
LOWEST = -1e308

GROUP = np.dtype([(word, "i8") for word in ("floor", "region", "count", "parent", "particle")])
# What a trail notes after each state.
NOTES = ("particle", "parent", "floor", "height", "fate")
GOING, KILLED, FAILED, ARRIVED = range(4)


class Family(NamedTuple):
    split: int
    kills: bool
    weighted: bool  # whether the row after the variables is a log likelihood ratio
    time_row: int
    slot_time: float  # of the census, at first; it doubles when a run outlasts it
    groups: np.ndarray  # [lane, depth]: particles that wait their turn
    states: np.ndarray  # [lane, depth]: where they are
    census: np.ndarray  # [lane, slot]: births less deaths
    bounds: np.ndarray
    cursor: np.ndarray
    trail: Trail


class ParticleAlgorithm(Algorithm):
    family = "particles"
    usual_runs = 4000
    strides = True
    kills: ClassVar[bool] = False
    weighted: ClassVar[bool] = False

    @classmethod
    def check(cls, problem: Problem) -> None:
        require_defined_at_start(problem)

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        return 8

    @staticmethod
    def importance(problem: Problem) -> Node:
        """The score in the units of a cost. The committor's logarithm is one only when multiplied by ε."""
        assert problem.formulas.score is not None
        unit = problem.model.epsilon if problem.score_name == "committor" else 1
        return node(
            "*", setting("scale", problem.method.score_scale * unit), problem.formulas.score
        )

    def make_chain(self) -> Chain:
        problem, score = self.problem, self.importance(self.problem)
        first = setting(
            "first score", float(np.nan_to_num(problem.evaluate(score, problem.model.start)))
        )
        spacing = setting("spacing", problem.model.epsilon * math.log(problem.method.split))
        return path_chain(problem, node("/", node("-", score, first), spacing))

    def allocate(self) -> None:
        problem, width, rows = self.problem, self.width, len(self.chain.start)
        rate = sum(
            float(problem.evaluate(tree, problem.model.start)) for tree in problem.formulas.rates
        )
        self.brood = Family(
            *(
                problem.method.split,
                self.kills,
                self.weighted,
                self.chain.clock_row,
                0.1 / rate if rate else 1.0,
            ),
            *(
                np.zeros((width, DEPTH), GROUP),
                np.zeros((width, DEPTH, rows)),
                np.zeros((width, SLOTS), np.int64),
            ),
            *(aligned((2, width)), aligned((2,), np.int64)),
            make_trail(rows + len(NOTES), self.watched, problem.horizon_steps // 2000),
        )

    def advance(self, blocks: int) -> None:
        _walk(self.walkers, self.runs, self.brood, blocks)


@kernel
def _walk(walkers: Walkers, runs: Runs, family: Family, blocks: int) -> None:
    width, cursor = len(runs.lanes), family.cursor
    for _ in range(blocks):
        busy = False
        for index in range(width):
            if runs.lanes[index].doing == FREE:
                _begin(walkers, runs, family, index)
            if runs.lanes[index].doing == WALKING:
                _check_limits(walkers, runs, family, index)
            busy |= runs.lanes[index].doing in (WALKING, FREE)
            _set_bounds(family, runs.lanes[index], index)
        if not busy:
            return
        for row in range(len(walkers.start)):
            for index in range(width):
                walkers.trace[row, 0, index] = walkers.trace[row, BLOCK, index]
        draw_noise(walkers)
        cursor[0], shift = 0, trailing_zeros(width)
        while cursor[0] < BLOCK * width:
            call(
                walkers.step,
                (
                    *(walkers.trace, walkers.normals, walkers.uniforms, walkers.constants),
                    *(walkers.heights, family.bounds, cursor),
                ),
            )
            left = cursor[1]
            while left:
                _react(walkers, runs, family, trailing_zeros(left), cursor[0] >> shift)
                left &= left - 1
        for index in range(width):
            if runs.lanes[index].doing == WALKING:
                runs.lanes[index].steps += BLOCK


@kernel_part
def _begin(walkers: Walkers, runs: Runs, family: Family, index: int) -> None:
    open_run(walkers, runs, index)
    lane = runs.lanes[index]
    if lane.run >= runs.queue[1]:
        return
    lane.doing, lane.log_weight, lane.slots_per_time = WALKING, -math.inf, 1 / family.slot_time
    lane.depth = lane.region = lane.floor = lane.replica = lane.last_slot = 0
    lane.parent = -1
    place(walkers, index, walkers.start, BLOCK)
    _note(walkers, family, lane, BLOCK, 0.0, GOING)
    if height_at(walkers, walkers.start) == math.inf:
        lane.log_weight, lane.hits = 0.0, 1
        _finish(runs, family, lane, index)


@kernel_part
def _check_limits(walkers: Walkers, runs: Runs, family: Family, index: int) -> None:
    lane = runs.lanes[index]
    over = lane.steps >= runs.max_steps
    due = over or (lane.steps > 0 and lane.steps % CENSUS_STEPS == 0)
    if due and _largest(family.census[index], lane.last_slot) > MAX_POPULATION:
        fail_run(walkers, runs, index, EXPLODED, BLOCK)
    elif over:
        lane.age = int(walkers.trace[len(walkers.start) - 1, BLOCK, index])
        fail_run(walkers, runs, index, UNFINISHED, BLOCK)


@kernel_part
def _set_bounds(family: Family, lane: Any, index: int) -> None:
    """A watched particle is always out of bounds, so that every step of it can be seen."""
    low = lane.region if family.kills and lane.region > 0 else LOWEST
    family.bounds[0, index] = low if lane.doing == WALKING else math.nan
    family.bounds[1, index] = LOWEST if len(family.trail.rows) else lane.region + 1


@kernel_part
def _react(walkers: Walkers, runs: Runs, family: Family, index: int, step: int) -> None:
    lane, height = runs.lanes[index], walkers.heights[step - 1, index]
    if math.isnan(height):
        break_run(walkers, runs, index, step)
    elif abs(height) == math.inf and was_thrown(walkers, index, step):
        fail_run(walkers, runs, index, THROWN, step - 1)
    elif abs(height) == math.inf:
        if height > 0:
            # Splitting on the way out would make R times the particles, each with 1/R of this.
            gain = walkers.trace[walkers.dimension, step, index] if family.weighted else 0.0
            gain -= lane.region * math.log(family.split)
            lane.log_weight = max(lane.log_weight, gain) + math.log1p(
                math.exp(-abs(lane.log_weight - gain))
            )
            lane.hits += 1
        _end_particle(walkers, runs, family, index, step, ARRIVED if height > 0 else FAILED)
    elif height >= lane.region + 1:
        _split(walkers, runs, family, index, step, int(min(height, lane.region + 100)))
    elif family.kills and height < lane.floor and lane.floor > 0:
        _end_particle(walkers, runs, family, index, step, KILLED)
    else:
        if family.kills:
            lane.region = int(max(height, 0.0))
        if (
            len(family.trail.rows)
            and walkers.trace[len(walkers.start) - 1, step, 0] % family.trail.stride == 0
        ):
            _note(walkers, family, lane, step, height, GOING)
    _set_bounds(family, lane, index)


@kernel_part
def _split(
    walkers: Walkers, runs: Runs, family: Family, index: int, step: int, region: int
) -> None:
    """A step across several thresholds is several crossings in no time."""
    lane, groups = runs.lanes[index], family.groups[index]
    _note(walkers, family, lane, step, walkers.heights[step - 1, index], GOING)
    slot, particles = _slot(family, lane, index, walkers.trace[family.time_row, step, index]), 1
    for floor in range(lane.region, region + 1):
        if particles > MAX_POPULATION or lane.depth == DEPTH:
            fail_run(walkers, runs, index, EXPLODED, step)
            return
        group = groups[lane.depth]
        if floor == lane.region:
            group.floor, group.count, group.parent, group.particle = (
                lane.floor,
                1,
                lane.parent,
                lane.replica,
            )
        else:
            group.floor, group.count, group.parent = (
                floor,
                particles * (family.split - 1),
                lane.replica,
            )
            group.particle, particles = -1, particles * family.split
        group.region = region
        for row in range(len(walkers.start)):
            family.states[index, lane.depth, row] = walkers.trace[row, step, index]
        lane.depth += 1
    family.census[index, slot] += particles - 1
    lane.iterations += 1
    _take_turn(walkers, family, lane, index, step)


@kernel_part
def _take_turn(walkers: Walkers, family: Family, lane: Any, index: int, step: int) -> None:
    group = family.groups[index, lane.depth - 1]
    lane.floor, lane.region, lane.parent = group.floor, group.region, group.parent
    lane.paths += group.particle < 0
    lane.replica = lane.paths if group.particle < 0 else group.particle
    place(walkers, index, family.states[index, lane.depth - 1], step)
    if len(family.trail.rows):
        _note(
            walkers,
            family,
            lane,
            step,
            height_at(walkers, family.states[index, lane.depth - 1]),
            GOING,
        )
    group.count -= 1
    lane.depth -= group.count == 0


@kernel_part
def _end_particle(
    walkers: Walkers, runs: Runs, family: Family, index: int, step: int, fate: int
) -> None:
    lane = runs.lanes[index]
    _note(walkers, family, lane, step, walkers.heights[step - 1, index], fate)
    lane.negative_root |= took_negative_root(walkers, index, step)
    if lane.depth:
        slot = _slot(family, lane, index, walkers.trace[family.time_row, step, index])
        family.census[index, slot + (fate != KILLED)] -= 1
        _take_turn(walkers, family, lane, index, step)
    else:
        lane.steps += step
        _finish(runs, family, lane, index)


@kernel_part
def _finish(runs: Runs, family: Family, lane: Any, index: int) -> None:
    row = close_run(runs, lane, FINISHED, lane.log_weight)
    row.ancestors, row.population = (
        min(lane.hits, 1),
        _largest(family.census[index], lane.last_slot),
    )
    for slot in range(lane.last_slot + 2):
        family.census[index, slot] = 0


@kernel_part
def _slot(family: Family, lane: Any, index: int, time: float) -> int:
    census = family.census[index]
    while min(time, 1e300) * lane.slots_per_time >= SLOTS - 1 and time < math.inf:
        for slot in range(SLOTS):
            census[slot] = census[2 * slot] + census[2 * slot + 1] if 2 * slot < SLOTS else 0
        lane.slots_per_time /= 2
    slot = int(min(time * lane.slots_per_time, SLOTS - 2))
    lane.last_slot = max(lane.last_slot, slot)
    return slot


@kernel_routine
def _largest(census: np.ndarray, last: int) -> int:
    alive = most = 1
    for slot in range(last + 1):
        alive += census[slot]
        most = max(most, alive)
    return most


@kernel_part
def _note(walkers: Walkers, family: Family, lane: Any, step: int, height: float, fate: int) -> None:
    at = mark(family.trail, walkers, step)
    if at >= 0:
        notes = (float(lane.replica), float(lane.parent), float(lane.floor), height, float(fate))
        for column in range(len(notes)):
            family.trail.rows[at, len(walkers.start) + column] = notes[column]
