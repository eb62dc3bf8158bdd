"""Where fixed levels go, when only their number is given, or not even that.

They lie at equal steps of U(x0, S_l), which makes the variance least as ε falls (Cérou, Martel and
Rousset, Lemma 3.20). Where there is no grid, a pilot run of AMS puts them at equal steps of ln p.
Without a count, each stage is passed by about 1/e of the replicas.
"""

import math
from contextlib import suppress

import numpy as np

from ....problem import Problem, ProblemError
from ....problem.values import MAX_LEVELS
from ....theory.computed_scores import with_score
from ....theory.loss.level_choice import even_steps
from ....theory.loss.sections import ScoreOnGrid
from ....theory.quasipotential.window import costs_on
from ....theory.requirements import NoTheory
from ..ams import Ams
from .journaled import JournaledRun

NODES = 129
PILOT_SEED, PILOT_REPLICAS, PILOT_KILL = 2**62, 200, 10


def with_levels(problem: Problem) -> Problem:
    """The problem with its levels spelled out as a list."""
    count = problem.method.levels
    if isinstance(count, tuple):
        return problem
    levels = None
    if not problem.kind.is_rate:  # whose first stage, from the surface, has no cost to tell it by
        with suppress(NoTheory):
            levels = _from_grid(problem, count)
    if levels is None:
        levels = _from_pilot(problem, count)
    return problem.replace({"method.levels": levels.tolist()})


def _default_count(log_rarity: float) -> int:
    return min(max(math.ceil(log_rarity), 1), MAX_LEVELS)


def _from_grid(problem: Problem, count: int | None) -> np.ndarray:
    score = ScoreOnGrid(with_score(problem), costs_on(problem, NODES))
    log_rarity = score.costs.cost / problem.model.epsilon + 2  # 2 stands for the prefactor
    return even_steps(score, count or _default_count(log_rarity))


def _from_pilot(problem: Problem, count: int | None) -> np.ndarray:
    changes = {
        "method.algorithm": Ams.name,
        "method.replicas": PILOT_REPLICAS,
        "method.kill": PILOT_KILL,
    }
    pilot = JournaledRun(Ams, Ams.prepare(problem.replace(changes)), PILOT_SEED)
    try:
        while pilot.outcome is None:
            pilot.advance()
    except ProblemError as error:
        if error.key != "method.replicas":  # one that only outgrew its room has told enough
            raise
    copies = pilot.entries[pilot.entries["iteration"] > 0]
    if not len(copies):
        return np.empty(0)
    log_rarities = -copies["log_weight"]
    count = count or _default_count(log_rarities[-1])
    wanted = log_rarities[-1] * np.arange(1, count + 1) / (count + 1)
    return np.unique(np.interp(wanted, log_rarities, copies["level"]))
