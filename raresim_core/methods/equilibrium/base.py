"""The base of the algorithms that average over time, with a particle at each temperature.

The state holds a point for each temperature, the label of the particle that is there, and a running
sum. A subclass says in `step` how the particles move, and the kernel is the same for all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...engine.chain import ASTRAY, LARGEST_STATE, Chain, finished_chain, stepper_for
from ...engine.kernels import kernel, kernel_part
from ...engine.passes import BLOCK
from ...engine.walkers import Walkers, place, take_steps
from ...problem import Problem, ProblemError
from ...problem.declarations import Dynamics, EventKind
from ...problem.formula import Node, node, number, setting
from ...problem.formula.algebra import ONE, ZERO, build, total
from ...problem.formula.domains import undecided
from ...problem.geometry.lengths import typical_lengths
from ...problem.geometry.potential import require_gibbs
from ...problem.stepping import STEPS, Point, Stepper
from ...theory.equilibrium import exact_average
from ..algorithm import Algorithm
from ..lanes import (
    BROKEN,
    FINISHED,
    FREE,
    MOST_NUMBERS,
    UNFINISHED,
    WALKING,
    Runs,
    Trail,
    close_run,
    fail_run,
    make_trail,
    mark,
    open_run,
)
from ..outcome import Failure, Outcome, Stop
from .instability import kept_from_poles, overheated
from .mixing import REMEDY, unmixed_cause

BOTTOM = -1e300  # stands for ln 0
SMALLEST_EXPONENT = -600  # a result near underflow is a hundred times slower to compute
BATCHES, FEWEST_BATCHES = 32, 8
TOTAL, TOP, LENGTH = range(3)  # of a batch: its sum is total · exp(top)
MOST_SAMPLES = 40_000  # of a watched run

# The running sum of a time average, as formulas for the chain.


class Share(NamedTuple):
    """A point's share of the coldest temperature, `factor · exp(log)`."""

    point: Point
    factor: Node = ONE
    log: Node = ZERO


class Sum(NamedTuple):
    """`total · exp(top)`, so that it cannot underflow."""

    total: Node
    top: Node


def clamped_exp(exponent: Node) -> Node:
    return node("exp", node("max", exponent, number(SMALLEST_EXPONENT)))


def added(
    stepper: Stepper, running: Sum, shares: Sequence[Share], counts: Node, is_risk: bool
) -> Sum:
    """The running sum after one more step. It grows only where `counts` holds."""
    formulas, terms = stepper.formulas, []
    for point, factor, log in shares:
        value, inside = stepper.at(point, ZERO, [formulas.observable or ONE, formulas.target])
        if is_risk:
            value, log = ONE, build("-", log, node("/", value, stepper.epsilon))
        wanted = counts if formulas.observable else node("and", counts, inside)
        counted = node("where", wanted, build("*", factor, value), ZERO)
        if (doubt := undecided(formulas.target, stepper.varying)) is not None:
            [in_doubt] = stepper.at(point, ZERO, [doubt])
            counted = node("where", in_doubt, number(math.nan), counted)
        if len(shares) == 1 and log is ZERO:  # a plain sum needs no scale
            return Sum(node("+", running.total, counted), ZERO)
        terms.append(Sum(counted, node("where", wanted, log, number(BOTTOM))))

    top = running.top
    for term in terms:
        top = node("where", node(">", term.top, top), term.top, top)
    rescaled = (
        node("*", term.total, clamped_exp(node("-", term.top, top))) for term in [running, *terms]
    )
    return Sum(total(rescaled), top)


# The kernel of a time average. It sums in batches, whose spread gives one run its error bar.


class TimeAverage(NamedTuple):
    """All that the kernel needs to average over time."""

    length: int  # the steps in a run
    burnt: int  # how many of them are left out
    batches: np.ndarray  # [lane, batch]: total, top and length
    visits: np.ndarray  # [lane, particle, temperature], from a look at each block
    trail: Trail
    astray: float  # how far in one block a path that blows up goes


@kernel
def average(walkers: Walkers, runs: Runs, tally: TimeAverage, blocks: int) -> None:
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
def _begin(walkers: Walkers, runs: Runs, tally: TimeAverage, index: int) -> None:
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
def _look(walkers: Walkers, runs: Runs, tally: TimeAverage, index: int) -> None:
    """Take stock after a block. The rows of the state are the points, the labels and the sum."""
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
def _finish(runs: Runs, tally: TimeAverage, index: int) -> None:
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
    row.evenness = _least_occupancy(tally.visits[index])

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
def _least_occupancy(visits: np.ndarray) -> float:
    """The least time that a particle spent at a temperature, over its fair share."""
    fewest, looks = visits[0, 0], 0
    for particle in range(len(visits)):
        for rung in range(len(visits)):
            fewest = min(fewest, visits[particle, rung])
            looks += visits[particle, rung]
    return fewest * len(visits) ** 2 / looks


# The algorithm.


class Particle(NamedTuple):
    point: Point
    label: Node


class EquilibriumAlgorithm(Algorithm):
    family = "equilibrium"
    usual_runs = 24
    no_hits = "The sampler has not mixed: no particle was in the target, so the estimate is 0."

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return not kind.has_paths and dynamics.has_gibbs_measure

    @classmethod
    def check(cls, problem: Problem) -> None:
        require_gibbs(problem, cls.ladder(problem)[-1])
        if burnt_steps(problem) >= problem.horizon_steps:
            message = "The burn-in leaves no steps. Shorten it, or lengthen the horizon."
            raise ProblemError("method.burn_in", message)

    @classmethod
    def ladder(cls, problem: Problem) -> tuple[float, ...]:
        return problem.method.ladder

    @classmethod
    def step_limits(cls, problem: Problem) -> tuple[int, int]:
        most = problem.method.max_steps or 10**10
        return most, most

    @classmethod
    def temperature_shares(cls, problem: Problem, energies: np.ndarray) -> np.ndarray:
        """ρ[sample, particle, temperature], from V[sample, particle]. Here each keeps its own."""
        samples, size = energies.shape
        return np.broadcast_to(np.eye(size), (samples, size, size))

    @classmethod
    def swap_chances(cls, problem: Problem, energies: np.ndarray) -> np.ndarray | None:
        """[sample, pair of neighbours]: the chance of a swap that is tried; None if none is."""
        return None

    def alphas(self) -> list[Node]:
        """The ladder, as settings of the chain."""
        hotter = self.ladder(self.problem)[1:]
        return [ONE, *(setting(f"α{rung}", alpha) for rung, alpha in enumerate(hotter))]

    def moved(self, stepper: Stepper, particle: Particle, heat: Node) -> Particle:
        """The particle after one step at the temperature ε·heat."""
        step = self.problem.dynamics.step(self.problem, stepper, particle.point, ZERO, heat)
        landing = kept_from_poles(self.problem, stepper, particle.point, step.point, heat)
        return Particle(landing, particle.label)

    def step(
        self, stepper: Stepper, particles: list[Particle]
    ) -> tuple[list[Particle], list[Share]]:
        """The particles after a step, and who holds the coldest temperature before it.

        Here each keeps its own temperature.
        """
        moved = [
            self.moved(stepper, particle, build("/", ONE, alpha))
            for particle, alpha in zip(particles, self.alphas(), strict=True)
        ]
        return moved, [Share(particles[0].point)]

    def make_chain(self) -> Chain:
        problem, stepper = self.problem, stepper_for(self.problem)
        points = [stepper.point(problem.model.start) for _ in self.ladder(problem)]
        particles = [Particle(point, stepper.row(rung)) for rung, point in enumerate(points)]
        running = Sum(total=stepper.row(), top=stepper.row(BOTTOM))

        moved, shares = self.step(stepper, particles)
        for old, new in zip(particles, moved, strict=True):
            stepper.updates.update(zip(old.point, new.point, strict=True))
            stepper.updates[old.label] = new.label

        begun = node(">=", STEPS, setting("burnt", burnt_steps(problem)))
        unended = node("<", STEPS, setting("steps", problem.horizon_steps))
        counts, is_risk = node("and", begun, unended), bool(problem.event.risk)
        new_sum = added(stepper, running, shares, counts, is_risk)
        stepper.updates.update(zip(running, new_sum, strict=True))
        return finished_chain(stepper, ZERO, [x for point in points for x in point])

    def allocate(self) -> None:
        problem, size = self.problem, len(self.ladder(self.problem))
        columns = len(self.chain.start) + 1  # a sample's state, and its batch
        samples = min(MOST_NUMBERS // columns - 2, MOST_SAMPLES)
        stride = -(-problem.horizon_steps // (BLOCK * samples))  # rounded up
        self.tally = TimeAverage(
            length=problem.horizon_steps,
            burnt=burnt_steps(problem),
            batches=np.zeros((self.width, BATCHES, 3)),
            visits=np.zeros((self.width, size, size), np.int64),
            trail=make_trail(columns, self.watched, stride),
            astray=ASTRAY * float(typical_lengths(problem).sum()),
        )

    def advance(self, blocks: int) -> None:
        average(self.walkers, self.runs, self.tally, blocks)

    @classmethod
    def measures(cls, outcome: Outcome) -> dict[str, float]:
        problem, exact = outcome.problem, exact_average(outcome.problem)
        found = {} if exact is None else {"exact": exact.value}
        return found | {"burn_in_time": problem.method.burn_in * (problem.event.horizon or 0)}

    @classmethod
    def unmixed(cls, outcome: Outcome, spread_error: float | None) -> str:
        cause = unmixed_cause(outcome, spread_error, cls.ladder(outcome.problem)[-1])
        if not cause:
            return ""
        return f"The sampler has not mixed: {cause}. So no error bar is given. {REMEDY}"

    @classmethod
    def no_hits_advice(cls, outcome: Outcome) -> str:
        return REMEDY

    @classmethod
    def own_failure(cls, problem: Problem, stop: Stop) -> Failure | None:
        if stop.row["ending"] == UNFINISHED:
            return None
        points = stop.state.reshape(-1, problem.dimension)
        return Failure(stop.run, "diverged", overheated(problem, points, cls.ladder(problem)))


def burnt_steps(problem: Problem) -> int:
    return round(problem.method.burn_in * problem.horizon_steps)
