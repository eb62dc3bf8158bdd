"""Which prediction a result's variance is held against, and when one is worth the wait."""

from collections.abc import Callable
from functools import partial
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached

from ..methods import Ams, algorithm_of
from ..methods.outcome import FEW_RUNS, Outcome
from ..problem import Problem, ProblemError
from ..problem.score import LOG_COMMITTORS
from ..theory.cancelling import Checkpoint, carry_on
from ..theory.computed_scores import with_score
from .learning.effort import Effort
from .learning.forecast import unseen_variance
from .prediction import predicted_variance

BUDGET = 3.0  # seconds of counted work; most problems take a third of it
# Learning is for studies that took about as long, and for events so rare that a lucky path which
# carries the mean may be missing from any number of runs that look clean.
LONG_STUDY = 10**8  # steps
RARE = 11.5  # −ln p, for p = 10⁻⁵


def predictor_for(
    rows: np.ndarray, checkpoint: Checkpoint = carry_on
) -> Callable[[Problem], float | None]:
    """For a `Result` with these runs: by equations, or else by a learned committor."""
    return partial(_predicted, rows, checkpoint)


def _predicted(rows: np.ndarray, checkpoint: Checkpoint, problem: Problem) -> float | None:
    return predicted_variance(problem, checkpoint) or learned_prediction(problem, rows, checkpoint)


def learned_prediction(problem: Problem, rows: np.ndarray, checkpoint: Checkpoint) -> float | None:
    """None unless these runs make it worth the wait."""
    return _learned(problem, checkpoint) if is_worth_learning(Outcome(problem, rows)) else None


def is_worth_learning(outcome: Outcome) -> bool:
    problem = outcome.problem
    if not issubclass(algorithm_of(problem), Ams) or len(outcome.ratios) < FEW_RUNS:
        return False
    # Learning again would judge a committor by a rougher one. Functions are slow, and may change.
    if problem.score_name in LOG_COMMITTORS or problem.callbacks:
        return False
    return outcome.steps >= LONG_STUDY or outcome.rarity > RARE


@cached(LRUCache(32), key=lambda problem, checkpoint: problem, condition=Condition())
def _learned(problem: Problem, checkpoint: Checkpoint) -> float | None:
    effort = Effort(budget=BUDGET, progress=lambda stage: checkpoint())
    try:
        return unseen_variance(with_score(problem), effort)
    except ProblemError:
        return None
