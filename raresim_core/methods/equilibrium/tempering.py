"""Parallel tempering (Dupuis and Wu, §3.1).

A particle runs at each temperature ε/αᵢ. Now and then two neighbours on the ladder are picked at random, and exchange
their places with probability min(1, exp((αᵢ − αᵢ₊₁)(Vᵢ − Vᵢ₊₁)/ε)), which leaves every temperature's law as it is.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from ...problem import Problem, ProblemError
from ...problem.formula import Node, node, number, setting
from ...problem.formula.algebra import build
from ...problem.stepping import Stepper
from .machinery.base import Langevin, Particle, Share

MOST_ATTEMPTS = 16  # in one step


class ParallelTempering(Langevin):
    name = "parallel-tempering"
    title = "Parallel tempering"
    keys = ("temperatures", "swap_rate", "burn_in")
    swaps = True

    @classmethod
    def check(cls, problem: Problem) -> None:
        super().check(problem)
        if problem.method.swap_rate * problem.dt > MOST_ATTEMPTS:
            most = f"{MOST_ATTEMPTS / problem.dt:g}, or {MOST_ATTEMPTS} attempts a step"
            raise ProblemError(
                "method.swap_rate",
                f"The swap rate is at most {most}. For more, use infinite-swapping.",
            )

    def step(
        self, stepper: Stepper, particles: list[Particle]
    ) -> tuple[list[Particle], list[Share]]:
        moved, shares = super().step(stepper, particles)
        expected = self.problem.method.swap_rate * self.problem.dt
        attempts = 2 ** max(math.ceil(math.log2(expected)), 0)
        for _ in range(attempts * (len(moved) > 1)):
            moved = self._attempt(
                stepper, moved, setting("chance of an attempt", expected / attempts)
            )
        return moved, shares

    def _attempt(self, stepper: Stepper, particles: list[Particle], chance: Node) -> list[Particle]:
        """One uniform decides all: whether to try, which pair, and whether they swap."""
        pair, luck = stepper.pick(node("/", stepper.uniform(), chance), len(particles) - 1)
        chosen = [node("==", pair, number(rung)) for rung in range(len(particles) - 1)]

        def of_pair(options: Sequence[Node]) -> Node:
            result = options[-1]
            for condition, option in zip(chosen, options[:-1], strict=False):
                result = build("where", condition, option, result)
            return result

        columns, alphas = (
            [*zip(*(particle.point for particle in particles), strict=True)],
            self.alphas(),
        )
        cold, hot = (
            [of_pair(column[side]) for column in columns] for side in (slice(-1), slice(1, None))
        )
        gaps = [node("/", node("-", *two), stepper.epsilon) for two in pairwise(alphas)]
        gain = node("*", of_pair(gaps), node("-", stepper.energy(cold), stepper.energy(hot)))
        accepted = node("<", luck, node("exp", node("max", gain, number(-600))))
        for rung, condition in enumerate(chosen):
            particles[rung : rung + 2] = exchanged(
                particles[rung], particles[rung + 1], node("and", condition, accepted)
            )
        return particles


def exchanged(one: Particle, other: Particle, condition: Node) -> list[Particle]:
    def choice(usual: Particle, swapped: Particle) -> Particle:
        pairs = zip((*swapped.point, swapped.label), (*usual.point, usual.label), strict=True)
        *point, label = (node("where", condition, *pair) for pair in pairs)
        return Particle(point, label)

    return [choice(one, other), choice(other, one)]
