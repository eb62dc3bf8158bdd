"""The base of the algorithms that average over time, with a particle at each temperature.

The state holds a point for each temperature, the label of the particle that is there, and a running
sum. A subclass says in `step` how the particles move, and the kernel is the same for all.
"""

from typing import NamedTuple

import numpy as np

from ....engine.chain import ASTRAY, Chain, finished_chain, stepper_for
from ....engine.passes import BLOCK
from ....problem import Problem, ProblemError
from ....problem.declarations import Dynamics, EventKind
from ....problem.formula import Node, node, setting
from ....problem.formula.algebra import ONE, ZERO, build
from ....problem.geometry.confinement import require_gibbs
from ....problem.geometry.lengths import typical_lengths
from ....problem.stepping import STEPS, Point, Stepper
from ....theory.equilibrium.gibbs import exact_average
from ...algorithm import Algorithm
from ...outcome import Failure, Outcome, Stop
from ...trail import MOST_NUMBERS, make_trail
from .batches import BATCHES, Tally, average
from .mixing import REMEDY, unmixed_cause
from .overheating import overheated
from .poles import kept_from_poles
from .sums import BOTTOM, Share, Sum, added

MOST_SAMPLES = 40_000  # of a watched run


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

    def alphas(self) -> list[Node]:
        """The ladder, as settings of the chain."""
        hotter = self.ladder(self.problem)[1:]
        return [ONE, *(setting(f"α{rung}", alpha) for rung, alpha in enumerate(hotter))]

    def moved(self, stepper: Stepper, particle: Particle, heat: Node) -> Particle:
        """After one step at the temperature ε·heat."""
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
        self.tally = Tally(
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
    def own_failure(cls, problem: Problem, stop: Stop) -> Failure:
        points = stop.state.reshape(-1, problem.dimension)
        return Failure(stop.run, "diverged", overheated(problem, points, cls.ladder(problem)))


def burnt_steps(problem: Problem) -> int:
    return round(problem.method.burn_in * problem.horizon_steps)
