"""Metropolis moves. One coordinate, picked at random, gains step·U(−1, 1) with the probability

    min(1, exp(−ΔV/ε)).

Each takes the time dt. They leave exp(−V/ε) exactly as it is, and they feel a jump in V, which a
diffusion cannot.
"""

from collections.abc import Mapping

import numpy as np

from ..boundaries import BOUNDARY_KEYS, kept_in
from ..declarations import Bounds, Definition, Dynamics, Motion, Step
from ..fields import ENDS, spelled_out
from ..formula import Node, node, number, setting
from ..formula.algebra import ONE, ZERO, build
from ..formula.sites import site_index
from ..geometry.axes import slopes_of
from ..geometry.faults import require_finite_at_start
from ..geometry.seams import require_sets_in_range
from ..keys import Model
from ..parsed import Scope
from ..settings import Settings
from ..stepping import Point, Stepper
from .diffusion import Diffusion
from .hamiltonian import steepest_for_moves

PROPOSALS = np.linspace(-1, 1, 40, endpoint=False) + 1 / 40  # they stand for U(−1, 1) in a mean


class Metropolis(Dynamics):
    name = "metropolis"
    title = "Metropolis"
    needs = ("potential", "step", "dt")
    takes = ("periodic", "walls", "ends")
    new_keys = (*BOUNDARY_KEYS, ENDS)
    written_as = ("potential",)
    has_gibbs_measure = True
    refuses_moves = True
    fewer_moves = "use a larger ε or step"

    def spelled_out(self, typed: Settings, parameters: Mapping[str, float]) -> Settings:
        return spelled_out(typed, parameters)

    def parse(self, model: Model, scope: Scope) -> Motion:
        return Motion(potential=scope.formula("model.potential", model.potential))

    def check(self, problem: Definition) -> None:
        assert problem.formulas.potential is not None
        require_finite_at_start(problem, "model.potential", [problem.formulas.potential])

    def check_runnable(self, problem: Definition) -> None:
        require_sets_in_range(problem)

    def spread_by(self, problem: Definition, time: float) -> float:
        return 10 * (problem.model.step or 0)

    def cost_per_energy(self, problem: Definition) -> float:
        return 1.0

    def mobility(self, problem: Definition) -> float:
        """Uniform moves of up to `step` spread as a diffusion does."""
        return (problem.model.step or 0) ** 2 / (6 * problem.dt * problem.model.epsilon)

    def step(
        self,
        problem: Definition,
        stepper: Stepper,
        point: Point,
        time: Node,
        heat: Node = ONE,
        tilt: Node | None = None,
    ) -> Step:
        """A move to where V is undefined is refused. One that is wrapped or mirrored is as likely
        as its reverse, like any other.
        """
        chosen, share = stepper.pick(stepper.uniform(), problem.dimension)
        move = node(
            "*", setting("step", problem.model.step or 0), node("-", node("+", share, share), ONE)
        )
        moved = kept_in(problem.model, [node("+", x, move) for x in point])
        trial = []
        for entry, new, old in zip(stepper.entries, moved, point, strict=True):
            axis = build("+", number(entry.first), site_index(entry.size) if entry.size else ZERO)
            trial.append(node("where", node("==", chosen, axis), new, old))
        fall = node("-", stepper.energy(point, time), stepper.energy(trial, time))
        chance = node("exp", node("/", fall, build("*", stepper.epsilon, heat)))
        accepted = node("<", stepper.uniform(), chance)
        return Step(
            [node("where", accepted, new, old) for new, old in zip(trial, point, strict=True)],
            stepper.dt,
        )

    def first_steps(self, model: Model, scope: Scope) -> list[Node]:
        return [setting("step", model.step or 0)] * len(model.variables)

    def steepest(self, problem: Definition, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        model, potential = problem.model, problem.formulas.potential
        assert potential is not None
        moves = PROPOSALS * (model.step or 0) / model.epsilon
        gradient = slopes_of(problem, potential, points)
        acceptance = np.exp(-(gradient[..., None] * moves).clip(0))
        gains = slopes[..., None] * moves
        return steepest_for_moves(
            acceptance.reshape(len(points), -1), gains.reshape(len(points), -1)
        )

    def starting_texts(self, bounds: Bounds) -> dict[str, str]:
        return Diffusion().starting_texts(bounds) | {"step": "0.1"}
