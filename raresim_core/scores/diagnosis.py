"""Diagnosis: hold a study's runs against evidence that does not come from them.

Runs that have met none of the rare paths which carry the mean look clean. So their variance is set
beside a predicted one: from equations where there are any, and otherwise from a learned committor.
And the routes that they take are set beside those that are found without the score.
"""

import math
from dataclasses import replace
from functools import partial
from threading import Condition

from cachetools import LRUCache, cached

from ..methods import Ams, algorithm_of
from ..methods.outcome import FEW_RUNS, Outcome
from ..methods.rates.base import RateAlgorithm
from ..methods.rates.basin import basin_of
from ..problem import Problem, ProblemError
from ..problem.callbacks import lacks_function
from ..problem.errors import Caution
from ..problem.score import LOG_COMMITTORS
from ..running.result import Result
from ..theory.computed_scores import with_score
from .assessment import as_splitting
from .learning.effort import DEFAULT_EFFORT, Effort
from .learning.forecast import unseen_variance
from .prediction import predicted_variance
from .routes import survey

# When to learn. Reasoned, not calibrated; tests/benchmarks/coverage.py measures what they lead to.
BUDGET = 3.0  # seconds of counted work; most problems take a third of it
# Learning is for studies that took about as long, and for events so rare that a lucky path which
# carries the mean may be missing from any number of runs that look clean.
LONG_STUDY = 10**8  # steps
RARE = 11.5  # −ln p, for p = 10⁻⁵
HIDES_ROUTES = 9.2  # −ln p, for p = 10⁻⁴


def diagnose(result: Result, effort: Effort = DEFAULT_EFFORT) -> Result:
    """The result of runs that have ended, with all the evidence that takes pilot runs to find.

    Where none is needed, the equations are solved only once the result asks for their prediction.
    """
    problem = result.problem
    if issubclass(algorithm_of(problem), RateAlgorithm) and not lacks_function(problem.callbacks):
        effort.begin("Following a plain path in the basin of A")
        basin_of(problem)  # the prediction and the cautions need it
    result = replace(result, _doubts=_missed_routes(result, effort))
    if not is_worth_learning(Outcome(problem, result.rows)):
        return replace(result, _predictor=predicted_variance)
    checkpoint = effort.begin("Predicting the variance, to check the runs against it")
    variance = predicted_variance(problem, checkpoint) or _learned_variance(problem, effort)
    return replace(result, _predictor=partial(_known, variance))


def _missed_routes(result: Result, effort: Effort) -> tuple[Caution, ...]:
    """Pilots of AMS stand for the runs, so the estimate itself must also be too low."""
    problem, log_estimate = result.problem, result.log_estimate
    if "score" not in result.method_keys or problem.callbacks or problem.score_name == "committor":
        return ()
    if log_estimate is None or not -math.inf < log_estimate < -HIDES_ROUTES:
        return ()
    try:
        found = survey(as_splitting(problem), effort._replace(budget=BUDGET))
    except ProblemError:
        return ()
    is_low = log_estimate < found.log_estimate + math.log1p(-found.missed / 2)
    return tuple(found.missed_route()) if is_low else ()


def _known(variance: float | None, _: Problem) -> float | None:
    return variance


def is_worth_learning(outcome: Outcome) -> bool:
    """Whether these runs justify the wait for a learned committor, where there are no equations."""
    problem = outcome.problem
    if not issubclass(algorithm_of(problem), Ams) or len(outcome.ratios) < FEW_RUNS:
        return False
    # Learning again would judge a committor by a rougher one. Functions are slow, and may change.
    if problem.score_name in LOG_COMMITTORS or problem.callbacks:
        return False
    return outcome.steps >= LONG_STUDY or outcome.rarity > RARE


@cached(LRUCache(32), key=lambda problem, effort: problem, condition=Condition())
def _learned_variance(problem: Problem, effort: Effort) -> float | None:
    try:
        return unseen_variance(with_score(problem), effort._replace(budget=BUDGET))
    except ProblemError:
        return None
