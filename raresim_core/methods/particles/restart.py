"""RESTART and ordinary splitting (Buijsrogge, Dupuis and Snarski, §4).

A run starts from one particle, which multiplies as it climbs the score. Thresholds lie at

    ξ − ξ(x0) = j · ε · ln R,    j = 1, 2, 3, …

A particle that crosses one upward makes R − 1 more, and one that reaches the event above j
thresholds adds R^−j to the estimate. In RESTART a copy dies on falling back below the threshold
of its birth, and every crossing splits. In ordinary splitting none dies, and only a particle's
first crossing splits, so the population grows with the horizon. It stays small as ε falls only if
ξ is a subsolution: nowhere steeper than the quasipotential allows.
"""

import math
from typing import ClassVar

import numpy as np

from ...engine.chain import Chain, path_chain
from ...engine.kernels import kernel
from ...problem import Problem
from ...problem.declarations import Dynamics, EventKind
from ...problem.errors import Caution
from ...problem.formula import node, setting
from ...problem.geometry.frame import scatter
from ...theory.coefficients import too_steep
from ...theory.stiffness import stiffness
from ..bias import EvenWeights
from ..lanes import EXPLODED, NO_LANE
from ..outcome import Failure, Outcome, Stop
from .base import FAILED, KILLED, MAX_POPULATION, ParticleAlgorithm, ParticleSystem
from .walking import arrive, end_particle, go_on, height_of, next_crossing, split

MANY_SPLITS, MANY_PARTICLES = 100_000, 20_000
UNSTABLE_STEP = 2  # dt times the drift's stiffness, from which Euler steps grow


class Splitting(ParticleAlgorithm):
    name = "splitting"
    title = "Ordinary splitting"
    keys = ("score", "split", "score_scale")
    law = EvenWeights("Use more runs.")
    explosion_remedy: ClassVar[str] = (
        "lower method.score_scale, or cap the score with min(…), or use restart, which kills"
    )

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.ends_at_edge

    def make_chain(self) -> Chain:
        """The height is the score in thresholds, which so lie at 1, 2, 3, …"""
        problem, score = self.problem, self.importance(self.problem)
        at_start = float(np.nan_to_num(problem.evaluate(score, problem.model.start)))
        rise = node("-", score, setting("first score", at_start))
        spacing = setting("spacing", problem.model.epsilon * math.log(problem.method.split))
        return path_chain(problem, node("/", rise, spacing))._replace(ratchets=self.kills)

    def run_kernel(self) -> None:
        _restart(self.system, self.problem.method.split)

    @classmethod
    def cautions(cls, outcome: Outcome) -> list[Caution]:
        """A score that is too steep, if the size of the population shows it."""
        problem = outcome.problem
        if problem.formulas.score is None or outcome.rows["population"].max() < MANY_PARTICLES:
            return []
        points = scatter(problem, 2000)
        steep = points[too_steep(problem, cls.importance(problem), points)]
        if not len(steep):
            return []
        nearest = steep[np.linalg.norm(steep - problem.model.start, axis=1).argmin()]
        sentence = (
            "The score is too steep to be a subsolution, "
            f"for instance at ({problem.describe(nearest)}). Lower method.score_scale."
        )
        return [Caution("steep-score", sentence)]

    @classmethod
    def own_failure(cls, problem: Problem, stop: Stop) -> Failure | None:
        if stop.row["ending"] != EXPLODED:
            return None
        point = stop.state[: problem.dimension]
        where, is_euler = problem.describe(point), not problem.dynamics.has_inertia
        if is_euler and stiffness(problem, point) * problem.dt > UNSTABLE_STEP:
            message = (
                f"The scheme diverged. dt = {problem.dt:g} is unstable at ({where}), and a "
                "particle that was thrown there split without end. Use a smaller dt."
            )
            return Failure(stop.run, "diverged", message)
        message = (
            f"The population exploded near ({where}), "
            f"past the cap of {MAX_POPULATION:,} particles, so there is no estimate. "
            f"The score is too steep there: {cls.explosion_remedy}."
        )
        return Failure(stop.run, "unfinished", message)

    @classmethod
    def unfinished_cause(cls, stop: Stop, usual: str) -> str:
        if stop.row["iterations"] > MANY_SPLITS:
            return (
                f"It had split {stop.row['iterations']:,} times, so the score is likely too steep. "
                "Lower method.score_scale, or use the score cost_from_start."
            )
        return (
            f"{usual} If the score is too steep, that makes too many particles: "
            "lower method.score_scale."
        )


class Restart(Splitting):
    name = "restart"
    title = "RESTART"
    kills = True
    explosion_remedy = "lower method.score_scale, or cap the score with min(…)"


@kernel
def _restart(system: ParticleSystem, factor: int) -> None:
    index = NO_LANE
    while True:
        index = next_crossing(system, index)
        if index == NO_LANE:
            return
        particle, height = system.runs.lanes[index], height_of(system, index)
        if height == math.inf:
            # Splitting on the way in would make R times the particles, each with 1/R of this.
            arrive(system, index, log_weight=-particle.region * math.log(factor))
        elif height == -math.inf:
            end_particle(system, index, FAILED)
        elif height >= particle.region + 1:
            split(system, index, factor, height)
        elif system.kills and particle.floor > 0 and height < particle.floor:
            end_particle(system, index, KILLED)
        else:
            if system.kills:  # it will split again at each threshold that it has fallen below
                particle.region = int(max(height, 0.0))
            go_on(system, index)
