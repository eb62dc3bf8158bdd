"""`improve`: tune the parameters of a score on a grid, or learn a better one."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..methods import algorithm_of
from ..problem import Problem, ProblemError, values
from ..problem.first_score import LEARNED
from ..problem.learned_score import WEIGHTS, network_in
from ..problem.settings import read
from ..problem.wording import readable, strict
from ..running.choice import Choice, fields_of
from ..running.ensemble import read_seed, read_threads
from ..theory.requirements import NoTheory
from .assessment import as_splitting, require_paths
from .choosing import Contest, choice_of, with_score_of
from .learning.effort import DEFAULT_EFFORT, Effort, Stage, read_budget
from .learning.starts import with_first_score
from .tuning import OnBetter, Trials, tuned

GOALS = ("loss", "variance")
# When a learned score counts as better. Reasoned, not calibrated.
CLEARLY = 0.85  # of a variance; one that falls less may be the same
SURELY = 0.4  # and one that falls less than this may have been lucky in a single trial
STILL_POOR = "The score is still poor, and learning one may do better."


class Improvement(NamedTuple):
    """A score, before and after it was tuned or learned.

    Attributes:
        original: The problem as it was given.
        problem: The problem with the better score; the original if none was found.
        goal: "loss" or "variance".
        parameters: The tuned values, by name.
        before: sup Loss, or N·Var p̂ / p², at first. It comes from a finer grid than the search's.
            For a learned score it comes from runs, and is infinite if those failed.
        after: The same, with the better score.
        choice: If it was learned: the figures of the pilot runs.
        is_poor: If it was tuned: whether Loss still rates the score as poor.

    Examples:
        >>> found = rs.improve(rs.load("headwind"))
        >>> round(found.before, 1), round(found.after, 1)
        (0.8, 0.0)
    """

    original: Problem
    problem: Problem
    goal: str
    parameters: dict[str, float]
    before: float
    after: float
    choice: Choice | None = None
    is_poor: bool = False

    @property
    def work_before(self) -> float | None:
        """If it was learned: the counted work of an error of 10%, as seconds of one core."""
        return self.choice.work_before if self.choice else None

    @property
    def work_after(self) -> float | None:
        """The same, with the better score."""
        return self.choice.work_after if self.choice else None

    @property
    def formula(self) -> str:
        """The better score as it could be typed, even if it was learned."""
        problem, weights = self.problem, self.problem.method[WEIGHTS]
        if problem.score_name == LEARNED and weights is not None:
            return network_in(weights).formula(problem.model.variables)
        return str(problem.method.score)

    def describe(self) -> str:
        """The better score and what it gains, in a sentence."""
        if self.choice is not None:
            doubts = (reason.sentence for reason in self.choice.reasons)
            if self.problem != self.original:
                return " ".join(
                    [self.choice.sentence.replace(" is used", " was found", 1), *doubts]
                )
            staying = ""
            if self.before < math.inf:
                staying = f": the relative variance stays {readable(self.before, 2)}"
            return " ".join([f"No better score was learned{staying}.", *doubts])
        what = "sup Loss" if self.goal == "loss" else "the predicted relative variance"
        remedy = f" {STILL_POOR}" if self.is_poor else ""
        if self.problem == self.original:
            staying = f"{what} stays {self.before:.3g}"
            return f"No better score was found in this family: {staying}.{remedy}"
        found = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        return (
            f"ξ = {self.problem.method.score} with {found} "
            f"takes {what} from {self.before:.3g} to {self.after:.3g}.{remedy}"
        )

    def to_dict(self) -> dict[str, object]:
        """The attributes, with the better problem as the text of a file, ready for JSON."""
        return {
            "goal": self.goal,
            "parameters": self.parameters,
            "before": strict(self.before),
            "after": strict(self.after),
            "is_poor": self.is_poor,
            "work_before": self.work_before,
            "work_after": self.work_after,
            **fields_of(self.choice),
            "formula": self.formula,
            "score": self.problem.method.score,
            "problem": self.problem.to_toml(),
        }


def _with_use_for_a_score(problem: Problem) -> Problem:
    return as_splitting(problem) if problem.method.score is None else problem


def best_so_far(problem: Problem, rounds: Sequence[Stage]) -> Improvement | None:
    """The best score in the rounds of a learning that was cut short. None before its first fit.

    Each round has a new fit, and the variance of the score before it. If no fit has yet done
    clearly better than the first score, it is the last, and `after` is NaN.
    """
    if not rounds:
        return None
    before, *variances = (stage.variance or math.inf for stage in rounds)
    after, best = min(zip(variances, range(len(rounds)), strict=False), default=(math.inf, 0))
    if after >= CLEARLY * before:
        after, best = math.nan, -1
    fit = rounds[best].problem
    assert fit is not None
    better = with_score_of(_with_use_for_a_score(problem), fit)
    return Improvement(problem, better, "variance", {}, before, after)


def improve_by_learning(
    problem: Problem, seed: int = 1, effort: Effort = DEFAULT_EFFORT
) -> Improvement:
    """A learned score in place of the problem's own, if its variance is lower on fresh runs."""
    require_paths(problem)
    problem = _with_use_for_a_score(problem)
    first = with_first_score(problem)
    if "score" not in algorithm_of(first).keys:
        first = as_splitting(first)
    contest = Contest(first, seed, effort)
    best = contest.enter_learned()

    def falls_to(share: float) -> bool:
        return best is not None and contest.variance(best) < share * contest.variance(contest.first)

    if falls_to(CLEARLY) and not falls_to(SURELY):
        best = contest.rematch()
    if best is None or not falls_to(CLEARLY):
        best = contest.first
    choice = choice_of(contest, best)
    before, after = contest.variance(contest.first), contest.variance(best)
    better = problem if best is contest.first else contest.as_asked(best)
    return Improvement(problem, better, "variance", {}, before, after, choice)


def improve_by_tuning(
    problem: Problem,
    goal: str,
    tune: Iterable[str] | None = None,
    progress: Trials = lambda trials, best: None,
    on_better: OnBetter = lambda problem: None,
) -> Improvement:
    """The typed score with better parameters. Raises `NoTheory` where there is no grid."""
    better, parameters, before, after, is_poor = tuned(problem, goal, tune, progress, on_better)
    return Improvement(problem, better, goal, parameters, before, after, is_poor=is_poor)


def _is_stuck(found: Improvement) -> bool:
    """Whether a poor score has no parameters and no added term helps, as on a plateau of Loss."""
    return found.is_poor and not found.parameters


def improve(
    problem: Problem,
    goal: str = "loss",
    *,
    tune: Iterable[str] | None = None,
    progress: Callable[[int, float], object] = lambda trials, best: None,
    learn: bool | float | None = None,
    seed: int | float | None = None,
    threads: int | float | None = None,
    budget: float | None = None,
    **changes: object,
) -> Improvement:
    """Find a better score: tune a typed one on a grid where `loss` applies, or else learn one.

    A typed score that has no parameters gains linear and quadratic terms to tune. If it is poor and
    none of them helps, a score is learned after all.

    Args:
        problem: Any problem that has paths.
        goal: In tuning, "loss" lowers sup Loss, and "variance" the predicted variance at this ε.
        tune: The parameters to tune. By default, all that only the score uses.
        progress: Hears the number of trials or rounds, and the best value so far. It may raise
            to cancel.
        learn: Learn a score from pilot runs, even where one could be tuned.
        seed: Of those runs; 1 by default.
        threads: How many they use. By default one for each core.
        budget: The most that learning may spend, in seconds of counted work; 60 by default.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The problem with the better score, and what it gains.

    Raises:
        NoTheory: If `tune` is given, and `loss` or `predict` does not apply.
        ProblemError: If the event has no paths, or `tune` names a parameter not the score's own.

    Examples:
        >>> rs.improve(rs.load("headwind")).parameters
        {'c': 0.0}
    """
    options = {"learn": learn, "seed": seed, "threads": threads, "budget": budget}
    for word, value in options.items():
        if word in problem.parameters and not isinstance(value, bool | None):
            changes[word], options[word] = value, None  # it is meant for the model's own parameter
    effort = Effort(
        read_threads(options["threads"]),
        read_budget(options["budget"]),
        progress=lambda stage: progress(stage.round, stage.variance or math.inf),
    )
    seed = read_seed(1 if options["seed"] is None else options["seed"])
    problem = problem.replace(**changes)
    return better_score(problem, goal, tune, progress, bool(options["learn"]), seed, effort)


def better_score(
    problem: Problem,
    goal: str,
    tune: Iterable[str] | None,
    progress: Trials,
    learn: bool,
    seed: int,
    effort: Effort,
) -> Improvement:
    """As `improve`. `progress` hears of tuning, and the effort's own of learning."""
    goal = read("goal", values.one_of(GOALS), goal)
    if learn and tune is not None:
        raise ProblemError("tune", "A learned score has no parameters to tune. Give only one.")
    if tune is not None:
        return improve_by_tuning(problem, goal, tune, progress)
    found = None if learn else tuned_if_able(problem, goal, progress)
    return found or improve_by_learning(problem, seed, effort)


def tuned_if_able(
    problem: Problem, goal: str, progress: Trials, on_better: OnBetter = lambda problem: None
) -> Improvement | None:
    """The score with tuned parameters. None if one must be learned instead."""
    if not can_tune(problem):
        return None
    try:
        found = improve_by_tuning(problem, goal, None, progress, on_better)
    except NoTheory as error:
        if error.key == "model.window":
            raise
        return None
    return None if _is_stuck(found) else found


def can_tune(problem: Problem) -> bool:
    is_formula = problem.score_name is None and "method.score" not in problem.callbacks
    return is_formula and problem.method.score is not None and problem.dynamics.diffuses
