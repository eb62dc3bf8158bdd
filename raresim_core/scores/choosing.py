"""Make a problem ready to run. For the scores `auto` and `learned`, pilot runs choose one first."""

import math
from threading import Lock
from typing import NamedTuple

from cachetools import LRUCache

from ..methods import MultilevelSplitting, algorithm_for, algorithm_of
from ..problem import Problem, ProblemError
from ..problem.callbacks import Callback
from ..problem.errors import Caution
from ..problem.first_score import AUTO, FIRST_SCORE, LEARNED, PILOTED_SCORES
from ..problem.learned_score import WEIGHTS
from ..problem.wording import scientific
from ..running.choice import COMMITTOR, FIRST, LEARNED_SCORE, Choice, finite
from ..theory.computed_scores import with_score
from ..theory.markov.chain import BRIEF
from ..theory.markov.listed import is_solvable
from ..theory.requirements import NoTheory
from .learning.effort import DEFAULT_EFFORT, Effort
from .learning.learner import Learner
from .learning.pilots import REPLICAS, as_pilot
from .learning.regression import has_own_weights, unmistakable
from .learning.starts import (
    SHARE,
    disagreement,
    with_first_score,
    with_plain_score,
)
from .learning.trials import Trial, trial

# The choice. Reasoned, not calibrated; tests/benchmarks/learning.py measures what it leads to.
RUNS = 48  # of a trial
ALIKE = 1.4  # works that differ by less are within the trials' errors
REMATCH = 4  # times as many runs
# A variance, over the ideal, at which a costlier step or more pilots cannot pay.
FIRST_WILL_DO, COMMITTOR_WILL_DO = 1.5, 2.5

# Scores of one problem side by side, each on runs that no fit has seen.


class Contest:
    """A trial of one problem's scores, which begins with the first scores.

    AMS stands in for any algorithm with levels or bins.

    Args:
        first: The problem, with the score to beat.
        seed: All the runs follow from it.
        effort: For the learning and the trials together.
        quick: See `Learner`. The last round's pilots then serve as the learned score's trial.
    """

    def __init__(self, first: Problem, seed: int, effort: Effort, quick: bool = False) -> None:
        self.problem = first
        self.learner = Learner(first, seed, effort, quick)
        algorithm = algorithm_of(first)
        self._has_levels = issubclass(algorithm, MultilevelSplitting) or "bins" in algorithm.keys
        own, *others = (pilots.trial for pilots in self.learner.firsts)
        self.reserves = others if self._has_levels else []  # with too few runs to be ranked
        self.trials = [own] if self._has_levels else []
        if not self._has_levels:
            self._enter(first, "the first score")

    @property
    def first(self) -> Trial:
        return self.trials[0]

    def is_sound(self, one: Trial) -> bool:
        """Whether it has a variance, and no trial or missed route shows its estimate too low."""
        is_refuted = any(map(one.is_far_below, [*self.trials, *self.reserves]))
        return one.variance < math.inf and not (is_refuted or self.learner.misses_a_route(one))

    @property
    def cheapest(self) -> Trial:
        """The winner: of the trials that cost about the least, the one whose variance is least."""
        sound = [*filter(self.is_sound, self.trials)] or [*filter(self.is_sound, self.reserves)]
        if not sound:
            return max([*self.trials, *self.reserves], key=lambda one: one.arrivals)
        least = min(map(self._likely_work, sound))
        alike = (one for one in sound if self._likely_work(one) <= ALIKE * least)
        return min(alike, key=self.variance)

    def _likely_work(self, one: Trial) -> float:
        """Its work, raised for skew: a few skewed runs understate their variance."""
        return self.work(one) * (1 + min(one.variance / one.paths, 1))

    def variance(self, one: Trial) -> float:
        """Its variance with the problem's replicas, or with the pilots' if those are more."""
        if not self._has_levels:
            return one.variance
        return one.variance_with(max(self.problem.method.replicas, REPLICAS))

    def work(self, one: Trial) -> float:
        return one.work(self.variance(one))

    def is_settled_by(self, one: Trial, times_the_ideal: float) -> bool:
        return self._has_levels and self.is_sound(one) and one.is_near_ideal(times_the_ideal)

    def enter_committor(self) -> Trial | None:
        """Try the committor as a score. None where it cannot be computed."""
        self.learner.meter.begin("Computing the committor", 0.2)
        if self.problem.dynamics.has_lattice and not is_solvable(
            self.problem, BRIEF, self.learner.meter.report
        ):
            return None
        word = unmistakable("committor", self.problem)
        try:
            problem = with_score(with_plain_score(self.problem, word))
        except ProblemError:
            return None
        return self._enter(problem, "the committor")

    def enter_learned(self) -> Trial | None:
        """Try the last fit, or an earlier one if that was clearly better. None if there is none."""
        learned = self.learner.learn()
        if learned is None:
            return None
        earlier = [pilots.trial for pilots in self.learner.rounds] if self._has_levels else []
        if earlier and self.learner.quick:
            self.trials.append(earlier[-1])
            return earlier[-1]
        last = self._enter(learned, "the learned score")
        best = min(earlier, key=self.variance, default=last)
        if 2 * self.variance(best) < self.variance(last):
            self.trials[-1] = best
        return self.trials[-1]

    def rematch(self) -> Trial:
        """The first and the last score again, on more runs. Returns the last one's trial.

        They share their seed, so two scores that rank all states alike come out the same.
        """
        seed = next(self.learner.seeds)
        again = [
            self._trial(one.problem, "both scores again", seed, REMATCH)
            for one in (self.first, self.trials[-1])
        ]
        if all(one.variance < math.inf for one in again):
            self.trials[0], self.trials[-1] = again
        return self.trials[-1]

    def _enter(self, problem: Problem, title: str) -> Trial:
        self.trials.append(self._trial(problem, title, next(self.learner.seeds)))
        return self.trials[-1]

    def _trial(self, problem: Problem, title: str, seed: int, times: int = 1) -> Trial:
        meter = self.learner.meter
        meter.begin(f"Trying {title}", meter.stage.share + (1 - meter.stage.share) / 4)
        if self._has_levels:
            replicas = self.learner.replicas
            problem, runs = as_pilot(problem, replicas), max(RUNS * REPLICAS // replicas, 12)
        else:
            problem, runs = Setup.of(problem, None).problem, algorithm_of(problem).usual_runs
        return trial(problem, seed, times * runs, SHARE / 2 * meter.effort.budget, meter)

    def as_asked(self, one: Trial) -> Problem:
        """The problem, with its own algorithm and settings, and that trial's score."""
        return with_score_of(self.problem, one.problem)


def with_score_of(problem: Problem, other: Problem) -> Problem:
    method = other.method
    return problem.replace({"method.score": method.score, WEIGHTS.path: method[WEIGHTS]})


# The scores `auto` and `learned`: pilot runs settle what a study's score will be.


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
        return algorithm.default_score is None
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
    """Whether it relies on its algorithm's default score, which theory cannot give here."""
    if problem.method.score is not None or "score" not in algorithm_of(problem).keys:
        return False
    try:
        with_score(problem, default=True)
    except NoTheory:
        return True
    return False


def _for_a_watcher(problem: Problem) -> Problem:
    """The problem with a score to draw. An algorithm that uses no score learns none."""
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


# A problem made ready to run.


class Setup(NamedTuple):
    """A prepared problem, with what pilot runs chose for it."""

    problem: Problem  # with all that its algorithm needs: the score, levels, bins or a tilt
    scored: Problem  # as it was asked for, but for the score. This is what a study saves.
    choice: Choice | None

    @classmethod
    def of(cls, scored: Problem, choice: Choice | None) -> "Setup":
        """For a problem whose score has been chosen already."""
        return cls(algorithm_for(scored).prepare(scored), scored, choice)


def prepare(problem: Problem, seed: int = 0, effort: Effort = DEFAULT_EFFORT) -> Setup:
    """Check the problem, and compute all that its algorithm needs.

    The seed and the effort are for a score that pilot runs must choose.
    """
    return Setup.of(*with_chosen_score(problem, seed, effort))
