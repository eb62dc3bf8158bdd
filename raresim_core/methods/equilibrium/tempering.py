"""Parallel tempering (Dupuis and Wu, §3.1).

A particle runs at each temperature ε/αᵢ, and the hot ones cross barriers for the cold ones. Now and
then two neighbours on the ladder are picked at random, and exchange their places with probability

    min(1, exp((αᵢ − αᵢ₊₁)(Vᵢ − Vᵢ₊₁)/ε)),

which leaves every temperature's law as it is. The estimate is the time average at the coldest.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...problem import Problem, ProblemError
from ...problem.formula import Node, node, number, setting
from ...problem.formula.algebra import build
from ...problem.stepping import Stepper
from .base import EquilibriumAlgorithm, Particle, Share, clamped_exp

MOST_ATTEMPTS = 16  # in one step


class ParallelTempering(EquilibriumAlgorithm):
    name = "parallel-tempering"
    title = "Parallel tempering"
    keys = ("temperatures", "swap_rate", "burn_in")

    @classmethod
    def check(cls, problem: Problem) -> None:
        super().check(problem)
        if problem.method.swap_rate * problem.dt > MOST_ATTEMPTS:
            most = f"{MOST_ATTEMPTS / problem.dt:g}, or {MOST_ATTEMPTS} attempts a step"
            message = f"The swap rate is at most {most}. For more, use infinite-swapping."
            raise ProblemError("method.swap_rate", message)

    @classmethod
    def swap_chances(cls, problem: Problem, energies: np.ndarray) -> np.ndarray:
        gains = np.diff(cls.ladder(problem)) * np.diff(energies, axis=1) / problem.model.epsilon
        return np.exp(np.minimum(gains, 0))

    def step(
        self, stepper: Stepper, particles: list[Particle]
    ) -> tuple[list[Particle], list[Share]]:
        moved, shares = super().step(stepper, particles)
        if len(moved) > 1:
            expected = self.problem.method.swap_rate * self.problem.dt
            attempts = 2 ** max(math.ceil(math.log2(expected)), 0)
            chance = setting("chance of an attempt", expected / attempts)
            for _ in range(attempts):
                moved = self._attempt(stepper, moved, chance)
        return moved, shares

    def _attempt(self, stepper: Stepper, particles: list[Particle], chance: Node) -> list[Particle]:
        """The particles after a try at a swap. One uniform picks the pair and decides the swap."""
        pair, luck = stepper.pick(node("/", stepper.uniform(), chance), len(particles) - 1)
        chosen = [node("==", pair, number(rung)) for rung in range(len(particles) - 1)]

        def of_pair(options: Sequence[Node]) -> Node:
            result = options[-1]
            for condition, option in zip(chosen, options[:-1], strict=False):
                result = build("where", condition, option, result)
            return result

        columns = list(zip(*(particle.point for particle in particles), strict=True))
        cold = [of_pair(column[:-1]) for column in columns]
        hot = [of_pair(column[1:]) for column in columns]
        gaps = [
            node("/", node("-", colder, hotter), stepper.epsilon)
            for colder, hotter in pairwise(self.alphas())
        ]
        gain = node("*", of_pair(gaps), node("-", stepper.energy(cold), stepper.energy(hot)))
        accepted = node("<", luck, clamped_exp(gain))
        for rung, is_chosen in enumerate(chosen):
            swaps = node("and", is_chosen, accepted)
            particles[rung : rung + 2] = exchanged(particles[rung], particles[rung + 1], swaps)
        return particles


def exchanged(one: Particle, other: Particle, condition: Node) -> list[Particle]:
    """The two particles, in each other's places where the condition holds."""

    def choice(usual: Particle, swapped: Particle) -> Particle:
        pairs = zip(swapped.point, usual.point, strict=True)
        point = [node("where", condition, new, old) for new, old in pairs]
        return Particle(point, node("where", condition, swapped.label, usual.label))

    return [choice(one, other), choice(other, one)]
