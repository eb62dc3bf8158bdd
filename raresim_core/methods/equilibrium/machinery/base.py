"""Time averages at equilibrium (Dupuis and Wu, §2). Plain Langevin sampling is the case of one temperature.

The state holds a point for each temperature, the label of the particle that is there, and a running sum. The sum is
`total · exp(top)`, so that it cannot underflow. It is taken in batches, whose spread gives one run its error bar.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ....engine.chain import ASTRAY, LARGEST_STATE, Chain, finished_chain, stepper_for
from ....engine.kernels import kernel, kernel_part
from ....engine.passes import BLOCK
from ....engine.walkers import Walkers, place, take_steps
from ....problem import Problem, ProblemError
from ....problem.declarations import Dynamics, EventKind
from ....problem.formula import Node, node, number, setting
from ....problem.formula.algebra import ONE, ZERO, build, total
from ....problem.formula.domains import undecided
from ....problem.geometry.confinement import require_gibbs
from ....problem.geometry.lengths import typical_lengths
from ....problem.stepping import STEPS, Point, Stepper
from ...algorithm import Algorithm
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
from ...trail import MOST_NUMBERS, Trail, make_trail, mark

BATCHES, FEWEST_BATCHES = 32, 8
BOTTOM = -1e300


class Particle(NamedTuple):
    point: Point
    label: Node


class Share(NamedTuple):
    """A point's share of the coldest temperature, `factor · exp(log)`."""

    point: Point
    factor: Node = ONE
    log: Node = ZERO


class Tally(NamedTuple):
    length: int  # steps in a run
    burnt: int  # of which are left out
    batches: np.ndarray  # [lane, batch]: total, top, steps
    visits: np.ndarray  # [lane, particle, temperature], a look each block
    trail: Trail
    astray: float  # how far in one block a path that blows up goes


class Langevin(Algorithm):
    name = "crude"
    title = "Plain Langevin sampling"
    keys: ClassVar[tuple[str, ...]] = ("burn_in",)
    family = "equilibrium"
    usual_runs = 24

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return not kind.has_paths and dynamics.has_gibbs_measure

    @classmethod
    def check(cls, problem: Problem) -> None:
        require_gibbs(problem, cls.ladder(problem)[-1])
        if burnt_steps(problem) >= problem.horizon_steps:
            raise ProblemError(
                "method.burn_in",
                "The burn-in leaves no steps. Shorten it, or lengthen the horizon.",
            )

    @classmethod
    def step_limits(cls, problem: Problem) -> tuple[int, int]:
        return (problem.method.max_steps or 10**10,) * 2

    def step(
        self, stepper: Stepper, particles: list[Particle]
    ) -> tuple[list[Particle], list[Share]]:
        """The particles after a step, and who holds the coldest temperature before it."""
        moved = []
        for particle, alpha in zip(particles, self.alphas(), strict=True):
            heat = build("/", ONE, alpha)
            step = self.problem.dynamics.step(self.problem, stepper, particle.point, ZERO, heat)
            moved.append(Particle(step.point, particle.label))
        return moved, [Share(particles[0].point)]

    def alphas(self) -> list[Node]:
        return [
            ONE,
            *(
                setting(f"α{rung}", alpha)
                for rung, alpha in enumerate(self.ladder(self.problem)[1:])
            ),
        ]

    def make_chain(self) -> Chain:
        problem, stepper = self.problem, stepper_for(self.problem)
        rungs = range(len(self.ladder(problem)))
        points = [[stepper.row(x) for x in problem.model.start] for _ in rungs]
        particles = [Particle(point, stepper.row(rung)) for rung, point in enumerate(points)]
        running, top, steps = stepper.row(), stepper.row(BOTTOM), STEPS
        moved, shares = self.step(stepper, particles)
        for old, new in zip(particles, moved, strict=True):
            stepper.updates |= dict(
                zip((*old.point, old.label), (*new.point, new.label), strict=True)
            )
        begun, unended = (
            setting("burnt", burnt_steps(problem)),
            setting("steps", problem.horizon_steps),
        )
        counts = node("and", node(">=", steps, begun), node("<", steps, unended))
        stepper.updates[running], stepper.updates[top] = _added(
            stepper, shares, counts, running, top, bool(problem.event.risk)
        )
        return finished_chain(stepper, ZERO, [x for point in points for x in point])

    def allocate(self) -> None:
        problem, size, rows = (
            self.problem,
            len(self.ladder(self.problem)),
            len(self.chain.start) + 1,
        )
        stride = -(-problem.horizon_steps // BLOCK // min(MOST_NUMBERS // rows - 2, 40_000))
        self.tally = Tally(
            *(problem.horizon_steps, burnt_steps(problem)),
            *(np.zeros((self.width, BATCHES, 3)), np.zeros((self.width, size, size), np.int64)),
            make_trail(rows, self.watched, stride),
            ASTRAY * float(typical_lengths(problem).sum()),
        )

    def advance(self, blocks: int) -> None:
        _walk(self.walkers, self.runs, self.tally, blocks)


def burnt_steps(problem: Problem) -> int:
    return round(problem.method.burn_in * problem.horizon_steps)


def _added(
    stepper: Stepper, shares: Sequence[Share], counts: Node, running: Node, top: Node, is_risk: bool
) -> tuple[Node, Node]:
    """The running sum and its scale after one more step."""
    formulas, factors, logs = stepper.formulas, [], []
    for point, factor, log in shares:
        value, inside = stepper.at(point, ZERO, [formulas.observable or ONE, formulas.target])
        if is_risk:
            value, log = ONE, build("-", log, node("/", value, stepper.epsilon))
        wanted = counts if formulas.observable else node("and", counts, inside)
        counted = node("where", wanted, build("*", factor, value), ZERO)
        if (doubt := undecided(formulas.target, stepper.varying)) is not None:
            counted = node("where", *stepper.at(point, ZERO, [doubt]), number(math.nan), counted)
        factors.append(counted)
        logs.append(
            log if len(shares) == 1 and log is ZERO else node("where", wanted, log, number(BOTTOM))
        )
    if logs == [ZERO]:
        return node("+", running, *factors), ZERO
    highest = top
    for log in logs:
        highest = node("where", node(">", log, highest), log, highest)
    terms = zip((running, *factors), (top, *logs), strict=True)
    # Clamped, since a result near underflow is a hundred times slower to compute.
    gaps = ((factor, node("max", node("-", log, highest), number(-600))) for factor, log in terms)
    return total(node("*", factor, node("exp", gap)) for factor, gap in gaps), highest


@kernel
def _walk(walkers: Walkers, runs: Runs, tally: Tally, blocks: int) -> None:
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
        lane.doing, lane.age, lane.filled = WALKING, 0, tally.burnt
        place(walkers, index, walkers.start, BLOCK)
        mark(tally.trail, walkers, BLOCK)
        for particle in range(tally.visits.shape[1]):
            for rung in range(tally.visits.shape[1]):
                tally.visits[index, particle, rung] = 0


@kernel_part
def _size(walkers: Walkers, rows: int, step: int, index: int) -> float:
    size = 0.0
    for row in range(rows):
        size += abs(walkers.trace[row, step, index])
    return size


@kernel_part
def _look(walkers: Walkers, runs: Runs, tally: Tally, index: int) -> None:
    lane, size, trace = runs.lanes[index], tally.visits.shape[1], walkers.trace
    labels, sums = size * walkers.dimension, size * (walkers.dimension + 1)
    lane.age = min(lane.age + BLOCK, tally.length)
    lane.steps = lane.age * size
    if not (
        _size(walkers, labels, BLOCK, index) < LARGEST_STATE
        and abs(trace[sums, BLOCK, index]) < math.inf
    ):
        step, limit = 0, tally.astray + _size(walkers, labels, 0, index)
        while (
            step < BLOCK
            and _size(walkers, labels, step + 1, index) < limit
            and abs(trace[sums, step + 1, index]) < math.inf
        ):
            step += 1
        fail_run(walkers, runs, index, BROKEN, step)
        return
    if lane.steps > runs.max_steps:
        fail_run(walkers, runs, index, UNFINISHED, BLOCK)
        return
    if lane.age > tally.burnt:
        for rung in range(size):
            tally.visits[index, int(trace[labels + rung, BLOCK, index]), rung] += 1
    if len(tally.trail.rows) and (
        lane.age // BLOCK % tally.trail.stride == 0 or lane.age == tally.length
    ):
        at = mark(tally.trail, walkers, BLOCK)
        if at >= 0:
            tally.trail.rows[at, -1] = lane.iterations
    if (lane.age - tally.burnt) * BATCHES >= (lane.iterations + 1) * (tally.length - tally.burnt):
        batch = tally.batches[index, lane.iterations]
        batch[0], batch[1], batch[2] = (
            trace[sums, BLOCK, index],
            trace[sums + 1, BLOCK, index],
            lane.age - lane.filled,
        )
        trace[sums, BLOCK, index], trace[sums + 1, BLOCK, index] = 0.0, BOTTOM
        lane.iterations, lane.filled = lane.iterations + 1, lane.age
    if lane.age == tally.length:
        _finish(runs, tally, lane, index)


@kernel_part
def _finish(runs: Runs, tally: Tally, lane: Any, index: int) -> None:
    batches, count, steps = tally.batches[index], lane.iterations, tally.length - tally.burnt
    top, whole, seen = BOTTOM, 0.0, 0
    for batch in range(count):
        top = max(top, batches[batch, 1])
    for batch in range(count):
        seen += batches[batch, 0] != 0
        batches[batch, 0], batches[batch, 1] = (
            batches[batch, 0] * math.exp(batches[batch, 1] - top),
            top,
        )
        whole += batches[batch, 0]
    row = close_run(
        runs, lane, FINISHED, top + math.log(abs(whole) / steps) if whole else -math.inf
    )
    row.negative, row.ancestors = whole < 0, seen
    squares = products = last = 0.0
    for batch in range(count):
        excess = batches[batch, 0] / whole - batches[batch, 2] / steps
        squares, products, last = squares + excess * excess, products + excess * last, excess
    if count >= FEWEST_BATCHES and whole:
        row.relative_variance, row.memory = (
            squares * count / (count - 1),
            products / squares if squares else 0.0,
        )
    visits, fewest, looks = tally.visits[index], 1 << 62, 0
    for particle in range(len(visits)):
        for rung in range(len(visits)):
            fewest, looks = min(fewest, visits[particle, rung]), looks + visits[particle, rung]
    row.evenness = fewest * len(visits) ** 2 / looks
