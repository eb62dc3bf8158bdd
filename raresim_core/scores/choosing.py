"""The scores `auto` and `learned`: pilot runs settle what a study's score will be."""

import math
from threading import Lock

from cachetools import LRUCache

from ..methods import algorithm_for, algorithm_of
from ..problem import Problem, ProblemError
from ..problem.callbacks import Callback
from ..problem.caution import Caution
from ..problem.first_score import AUTO, FIRST_SCORE, LEARNED, PILOTED_SCORES
from ..problem.wording import scientific
from ..running.choice import COMMITTOR, FIRST, LEARNED_SCORE, Choice, finite
from ..theory.computed_scores import with_score
from ..theory.requirements import NoTheory
from .contest import Contest
from .learning.effort import DEFAULT_EFFORT, Effort
from .learning.regression import has_own_weights, unmistakable
from .learning.starts import disagreement, with_first_score
from .learning.trials import Trial

# A variance, over the ideal, at which a dearer step or more pilots cannot pay.
FIRST_WILL_DO, COMMITTOR_WILL_DO = 1.5, 2.5

Chosen = tuple[Problem, Choice | None]

# A study, its watched run and its replays all ask for the same choice.
_recent: LRUCache[tuple[Problem, int, float], Chosen] = LRUCache(16)
_lock = Lock()


def needs_pilots(problem: Problem) -> bool:
    """Whether `with_chosen_score` has work to do. It answers at once."""
    algorithm = algorithm_of(problem)
    if "score" not in algorithm.keys or not problem.kind.has_paths:
        return False
    if problem.method.score is None:
        return not algorithm.strides
    return problem.score_name in PILOTED_SCORES and not has_own_weights(problem)


def with_chosen_score(problem: Problem, seed: int, effort: Effort = DEFAULT_EFFORT) -> Chosen:
    """The problem with `auto`, `learned` or a missing score settled, and what was chosen.

    Its score is then a formula, `committor`, or `learned` with its weights. So it can be saved or
    sent to a worker, and is not learned again. Any other problem comes back as it is.
    """
    if not needs_pilots(problem) and not _lacks_its_default(problem):
        if problem.score_name in PILOTED_SCORES and problem.formulas.score is None:
            return _for_a_watcher(problem), None
        return problem, None
    if problem.callbacks or isinstance(problem.method[FIRST_SCORE], Callback):
        return _chosen(problem, seed, effort)  # a function may have changed under its name
    key = (problem, seed, effort.budget)
    with _lock:
        found = _recent.get(key)
    if found is None:
        found = _chosen(problem, seed, effort)
        with _lock:
            _recent[key] = found
    return found


def _lacks_its_default(problem: Problem) -> bool:
    """Particles have a default score of their own, where the theory gives it."""
    if problem.method.score is not None or "score" not in algorithm_of(problem).keys:
        return False
    try:
        with_score(problem, default=True)
    except NoTheory:
        return True
    return False


def _for_a_watcher(problem: Problem) -> Problem:
    """An algorithm that uses no score learns none."""
    return with_first_score(problem) if problem.kind.has_paths else problem


def _chosen(problem: Problem, seed: int, effort: Effort) -> Chosen:
    must_learn = problem.score_name == LEARNED
    if problem.method.score is None:
        problem = problem.replace({"method.score": unmistakable(AUTO, problem)})
    algorithm_for(problem)  # refuses wrong settings before any work
    first = with_first_score(problem)
    text = str(first.method.score)
    if problem.starts_in_target:
        return first, Choice(FIRST, text, text)
    contest = Contest(first, seed, effort)
    best = _learned(contest) if must_learn else _cheapest(contest)
    return contest.as_asked(best), choice_of(contest, best, must_learn)


def _learned(contest: Contest) -> Trial:
    learned = contest.enter_learned()
    return learned if learned is not None and learned.arrivals else contest.cheapest


def _cheapest(contest: Contest) -> Trial:
    if not contest.is_settled_by(contest.first, FIRST_WILL_DO):
        committor = contest.enter_committor()
        if committor is None or not contest.is_settled_by(committor, COMMITTOR_WILL_DO):
            contest.enter_learned()
    return contest.cheapest


def choice_of(contest: Contest, best: Trial, must_learn: bool = False) -> Choice:
    kinds = {LEARNED: LEARNED_SCORE, "committor": COMMITTOR}
    return Choice(
        chosen=kinds.get(best.problem.score_name or "", FIRST),
        score=str(best.problem.method.score),
        first_score=str(contest.first.problem.method.score),
        variance_before=finite(contest.variance(contest.first)),
        variance_after=finite(contest.variance(best)),
        work_before=finite(contest.work(contest.first)),
        work_after=finite(contest.work(best)),
        pilot_steps=contest.learner.meter.steps,
        remark=disagreement(contest.learner.firsts),
        reasons=_reasons(contest, best, must_learn),
    )


def _reasons(contest: Contest, best: Trial, must_learn: bool) -> tuple[Caution, ...]:
    pilots = [*contest.learner.firsts, *contest.learner.rounds]
    if not best.arrivals or (must_learn and best.problem.score_name != LEARNED):
        faults: list[ProblemError] = [one.fault for one in pilots if one.fault is not None]
        cause = "they failed or took too long" if faults else "too few of them reached the event"
        if best.arrivals and not faults:
            cause = "no fit to them led anywhere"
        sentence = (
            f"No score could be learned from the pilot runs: {cause}. "
            "Give a method.first_score that rises all the way to the event."
        )
        return (Caution("not-learned", sentence),)
    for other in (one.trial for one in pilots):
        if best.is_far_below(other):
            low, high = (scientific(one.log_estimate / math.log(10), 2) for one in (best, other))
            sentence = (
                f"Pilots with the chosen score gave {low}, but others gave {high}, so it may miss "
                "a way to the event. Try another method.first_score, or another seed."
            )
            return (Caution("pilots-disagree", sentence),)
    return ()
