"""A problem made ready to run."""

from ..methods import algorithm_for
from ..problem import Problem
from .choosing import with_chosen_score
from .learning.effort import DEFAULT_EFFORT, Effort


def prepared(problem: Problem, seed: int = 0, effort: Effort = DEFAULT_EFFORT) -> Problem:
    """The problem, checked, with all that its algorithm needs computed: its score, its levels.

    The seed and the effort are for a score that pilot runs must choose.
    """
    problem, _ = with_chosen_score(problem, seed, effort)
    return algorithm_for(problem).prepare(problem)
