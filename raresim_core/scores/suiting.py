"""A score that suits an algorithm.

Levels and bins use only the shape of the score's level sets. Particles read the score as a cost
as well. One that is steeper than the true cost multiplies them without end, and one that is much
flatter gets none to the event. The committor has the right slope everywhere. A cap, which keeps a
cost from being too steep, leaves the replicas above it tied.
"""

import numpy as np

from ..methods import algorithm_of
from ..methods.particles.base import ParticleAlgorithm
from ..problem import Problem
from ..problem.first_score import LEARNED
from ..problem.geometry.frame import scatter
from ..problem.geometry.states import reachable_states
from ..theory.coefficients import gradient, permitted, too_steep
from ..theory.requirements import NoTheory, can_be_listed, is_singular, require_grid
from .learning.regression import unmistakable

# Reasoned, not calibrated.
PROBES, FEW_STATES = 1000, 1500
STEEP = 0.005  # the share of the window on which a score may be too steep
TIED = 0.005  # and at its cap
FLAT = 1.03  # times as steep as it is, that a score could be over most of the window


def suited_score(problem: Problem) -> str | None:
    """A score for the problem's algorithm, or None if its own will do. It answers at once."""
    algorithm = algorithm_of(problem)
    if (
        "score" not in algorithm.keys
        or problem.formulas.score is None
        or problem.score_name == LEARNED
    ):
        return None  # raresim makes it, if there is any
    if "method.score" in problem.callbacks:
        return None  # it has no slope to tell by
    reads_a_cost = issubclass(algorithm, ParticleAlgorithm)
    if _is_like_a_cost(problem) if reads_a_cost else not _is_capped(problem):
        return None
    return unmistakable("committor" if has_committor(problem) else LEARNED, problem)


def has_committor(problem: Problem) -> bool:
    """Whether it is solved in a moment: on a grid, on few states, or for one or two counts."""
    if can_be_listed(problem):
        return problem.dimension <= 2 or reachable_states(problem, FEW_STATES).complete
    try:
        require_grid(problem, timeless=not problem.kind.has_clock)
    except NoTheory:
        return False
    start = problem.model.start
    sigma = np.array(
        [[problem.evaluate(one, start) for one in row] for row in problem.formulas.sigma]
    )
    return not is_singular(sigma @ sigma.T)


def _is_capped(problem: Problem) -> bool:
    """Whether it is min(c, f), and reaches c short of the event."""
    score = problem.formulas.score
    if score is None or score.op != "min":
        return False
    points = scatter(problem, PROBES)
    scores = problem.evaluate(score, points)[~problem.evaluate(problem.formulas.target, points)]
    return bool((scores == scores.max(initial=-np.inf)).sum() > TIED * PROBES)


def _is_like_a_cost(problem: Problem) -> bool:
    if problem.callbacks:
        return False
    score, points = ParticleAlgorithm.importance(problem), scatter(problem, PROBES)
    room = permitted(problem, points, gradient(problem, score, points))
    room = room[np.isfinite(room)]  # a score that is capped is flat there
    is_flat = not len(room) or np.median(room) > FLAT
    return not is_flat and too_steep(problem, score, points).mean() <= STEEP
