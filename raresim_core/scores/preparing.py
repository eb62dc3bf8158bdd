"""A problem made ready to run: its computed score in place, and its fixed levels spelled out."""

import math
from contextlib import suppress

import numpy as np

from ..methods import algorithm_for
from ..methods.particles.machinery.base import ParticleAlgorithm
from ..problem import Problem, ProblemError
from ..problem.values import MAX_LEVELS
from ..running.watching.watched import WatchedRun
from ..theory.computed_scores import with_score
from ..theory.loss.level_choice import even_steps
from ..theory.loss.sections import ScoreOnGrid
from ..theory.quasipotential.window import costs_on
from ..theory.requirements import NoTheory

NODES = 129
PILOT_SEED, PILOT_REPLICAS = 2**62, 200


def prepared(problem: Problem) -> Problem:
    algorithm = algorithm_for(problem)
    if "score" in algorithm.keys:
        return with_score(_with_levels(problem), default=issubclass(algorithm, ParticleAlgorithm))
    with suppress(ProblemError):  # only a watcher wants the score
        return with_score(problem)
    return problem


def _with_levels(problem: Problem) -> Problem:
    """The problem with its levels spelled out, if its algorithm has any.

    They lie at equal steps of U(x0, S_l), which makes the variance least as ε falls (Cérou, Martel and
    Rousset, Lemma 3.20). Where there is no grid, a pilot run of AMS puts them at equal steps of ln p.
    Without a count, each stage is passed by about 1/e of the replicas.
    """
    count = problem.method.levels
    if "levels" not in algorithm_for(problem).keys or isinstance(count, tuple):
        return problem
    try:
        score = ScoreOnGrid(with_score(problem), costs_on(problem, NODES))
        levels = even_steps(
            score, count or _default_count(score.costs.cost / problem.model.epsilon + 2)
        )
    except NoTheory:
        levels = _from_pilot(problem, count)
    return problem.replace({"method.levels": levels.tolist()})


def _default_count(log_rarity: float) -> int:
    return min(max(math.ceil(log_rarity), 1), MAX_LEVELS)


def _from_pilot(problem: Problem, count: int | None) -> np.ndarray:
    changes = {"method.algorithm": "ams", "method.replicas": PILOT_REPLICAS, "method.kill": 10}
    pilot = WatchedRun(with_score(problem.replace(changes)), PILOT_SEED)
    try:
        pilot.finish()
    except ProblemError as error:
        if error.key != "method.replicas":
            raise
    copies = pilot.entries[pilot.entries["iteration"] > 0]
    if not len(copies):
        return np.empty(0)
    rarity = -copies["log_weight"]
    count = count or _default_count(rarity[-1])
    return np.unique(
        np.interp(rarity[-1] * np.arange(1, count + 1) / (count + 1), rarity, copies["level"])
    )
