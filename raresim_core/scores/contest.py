"""Scores of one problem side by side, each on runs that no fit has seen."""

import math

from ..methods import algorithm_for, algorithm_of
from ..problem import Problem, ProblemError
from ..problem.learned_score import WEIGHTS
from ..theory.computed_scores import with_score
from ..theory.markov.chain import BRIEF
from ..theory.markov.listed import is_solvable
from .learning.effort import Effort
from .learning.learner import Learner
from .learning.regression import unmistakable
from .learning.starts import REPLICAS, SHARE, as_pilot, with_plain_score
from .learning.trials import Trial, trial

RUNS = 48
ALIKE = 1.4  # works that differ by less are within the trials' errors
REMATCH = 4  # times as many runs


class Contest:
    """It begins with the first scores. AMS stands in for any algorithm with levels or bins.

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
        self._has_levels = algorithm.has_levels or "bins" in algorithm.keys
        own, *others = (pilots.trial for pilots in self.learner.firsts)
        self.reserves = others if self._has_levels else []  # with too few runs to be ranked
        self.trials = [own] if self._has_levels else []
        if not self._has_levels:
            self._enter(first, "the first score")

    @property
    def first(self) -> Trial:
        return self.trials[0]

    def is_sound(self, one: Trial) -> bool:
        """One whose estimate another shows to be too low is not cheap, but wrong."""
        is_refuted = any(map(one.is_far_below, [*self.trials, *self.reserves]))
        return one.variance < math.inf and not is_refuted

    @property
    def cheapest(self) -> Trial:
        """Of those that cost about the least, the one whose variance is least."""
        sound = [*filter(self.is_sound, self.trials)] or [*filter(self.is_sound, self.reserves)]
        if not sound:
            return max([*self.trials, *self.reserves], key=lambda one: one.arrivals)
        least = min(map(self._likely_work, sound))
        alike = (one for one in sound if self._likely_work(one) <= ALIKE * least)
        return min(alike, key=self.variance)

    def _likely_work(self, one: Trial) -> float:
        """The more skewed the runs are, the more a few of them understate their variance."""
        return self.work(one) * (1 + min(one.variance / one.paths, 1))

    def variance(self, one: Trial) -> float:
        """With as many replicas as the problem has, or as the pilots had if that is more."""
        if not self._has_levels:
            return one.variance
        return one.variance_with(max(self.problem.method.replicas, REPLICAS))

    def work(self, one: Trial) -> float:
        return one.work(self.variance(one))

    def is_settled_by(self, one: Trial, times_the_ideal: float) -> bool:
        return self._has_levels and self.is_sound(one) and one.is_near_ideal(times_the_ideal)

    def enter_committor(self) -> Trial | None:
        """None where it cannot be computed."""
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
        """The last fit, or an earlier one if that was clearly better. None if there is no fit."""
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
            problem, runs = (
                algorithm_for(problem).prepare(problem),
                algorithm_of(problem).usual_runs,
            )
        return trial(problem, seed, times * runs, SHARE / 2 * meter.effort.budget, meter)

    def as_asked(self, one: Trial) -> Problem:
        """The problem, with its own algorithm and settings, and that trial's score."""
        return with_score_of(self.problem, one.problem)


def with_score_of(problem: Problem, other: Problem) -> Problem:
    method = other.method
    return problem.replace({"method.score": method.score, WEIGHTS.path: method[WEIGHTS]})
