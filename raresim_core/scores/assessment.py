"""A grade for any score, from its runs beside those of the best score that can be found."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..methods import MultilevelSplitting, algorithm_of
from ..methods.bias import UNSEEN
from ..methods.pilots import as_ams
from ..problem import Problem
from ..problem.formula import names_in
from ..problem.formula.names import TIME
from ..problem.formula.sites import entries_of
from ..problem.parsed import OBSERVED
from ..problem.wording import readable, strict
from ..theory.computed_scores import with_score
from ..theory.markov.variance import VarianceShares
from ..theory.requirements import NoTheory
from .choosing import Contest, with_chosen_score
from .learning.effort import DEFAULT_EFFORT, Effort
from .learning.forecast import Forecast, forecast, whole_forecast
from .learning.inputs import value_at
from .learning.pilots import REPLICAS, as_pilot
from .learning.starts import disagreement
from .learning.trials import with_replicas

# The grade and what a score misses. Reasoned, not calibrated; tests/scores/test_assessment.py holds
# them to scores whose quality is known.
GOOD, FAIR = 2.0, 5.0  # the excess below which a score is called so
MOST_VISITED = 3000
NOTABLE = 0.2  # the share of the spread of ln q̂ at a level that a variable must explain
MOST_NAMED, MOST_TESTED = 3, 64
FEWEST_ENTRANCES = 30

# What a score misses: whatever still moves q̂ among the states that it ranks alike.


def misses(problem: Problem, found: Forecast) -> list[str]:
    """What the score misses, in sentences, the weightiest first."""
    used = names_in(problem.formulas.known_score)
    extra = problem.kind.extra_state
    if OBSERVED in used and OBSERVED not in extra and problem.formulas.observable:
        used |= names_in(problem.formulas.observable)
    size = problem.dimension
    plain = [entry for entry in entries_of(problem.model.variables) if not entry.size]
    columns = {entry.name: entry.first for entry in plain[:MOST_TESTED]}
    columns |= {word: column for column, word in enumerate(extra, size)}
    shares = {word: _explained(found, column) for word, column in columns.items()}
    notable = sorted((word for word in shares if shares[word] > NOTABLE), key=lambda w: -shares[w])

    ignored = [word for word in notable if word not in used]
    variables = [word for word in ignored if word not in (TIME, OBSERVED)][:MOST_NAMED]
    sentences = []
    for word in ignored:
        if word == TIME:
            sentences.append("It gives no credit for time left.")
        elif word == OBSERVED:
            sentences.append("It ignores the mean so far.")
        elif word == variables[0]:
            sentences.append(f"It ignores {_listed([_title(problem, one) for one in variables])}.")
    if sentences:
        return sentences
    if notable and len(columns) <= 2 * MOST_NAMED and not problem.model.fields:
        titles = [_title(problem, word) for word in notable[:MOST_NAMED]]
        return [f"It gives the wrong weight to {_listed(titles)}."]
    if size > 2 * MOST_NAMED or problem.model.fields:
        return [
            "It misses a combination of many variables, so adding a single one to it will not help."
        ]
    return []


def _explained(found: Forecast, column: int) -> float:
    """The share of the spread that a parabola in this column explains, where the excess lies."""
    entered, excess = found.entered, (found.shares.parts - found.shares.ideal).clip(0)
    explained = np.zeros(len(excess))
    for place in range(len(excess)):
        chosen = entered.bins == place
        values, surprises = entered.states[chosen, column], entered.surprises[chosen]
        if len(values) < FEWEST_ENTRANCES or not np.ptp(values) or not np.ptp(surprises):
            continue
        standard = (values - values.mean()) / values.std()
        powers = np.vander(standard, 3)
        fitted = powers @ np.linalg.lstsq(powers, surprises)[0]
        explained[place] = fitted.var() / surprises.var()
    return float(np.average(explained, weights=excess)) if excess.any() else 0.0


def _title(problem: Problem, word: str) -> str:
    if word in (TIME, OBSERVED):
        return "the time left" if word == TIME else "the mean so far"
    is_velocity = problem.model.variables.index(word) >= problem.dynamics.positions(problem.model)
    return f"the velocity {word}" if is_velocity else word


def _listed(words: list[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


# A grade for any score, from its runs beside those of the best score that can be found.


class Visited(NamedTuple):
    """States at which the score's own runs made copies, evenly over its levels."""

    points: np.ndarray
    times: np.ndarray
    scores: np.ndarray
    log_committors: np.ndarray


class Objection(NamedTuple):
    """Evidence against a score that does not come from its runs."""

    grade: str  # the best that it allows
    ground: str  # as it follows "Poor score: "
    detail: str


@dataclass(frozen=True, eq=False)
class Assessment:
    """What pilot runs and the committor learned from them say of a score.

    Attributes:
        problem: The problem, with the score that is judged.
        variance: Its N·Var p̂ / p². It is infinite if its runs fail or do not reach the event.
        best_variance: That of the best score found, which may be this one.
        collapsed: Whether most of its runs end with one ancestor.
        learned: The problem with ln q̂ as its score. None if nothing could be learned.
        shares: The variance that q̂ predicts, divided among the levels; or None.
        levels: The middle of each interval of levels.
        loss: Loss at this ε there, from q̂: ε·ln(p_l γ_l(q̂²) / p²).
        visited: Some of the states, with their `scores` and `log_committors`.
        misses: What the score misses, in sentences.
        remark: What else the pilots showed.
        objection: Evidence from outside those runs, if it makes the grade worse.

    Examples:
        >>> found = rs.judge(rs.load("tandem"), runs=10).assessment
        >>> found.grade == "good", found.misses
        (False, ['It ignores a.'])
    """

    problem: Problem
    variance: float
    best_variance: float
    collapsed: bool
    learned: Problem | None
    shares: VarianceShares | None
    levels: np.ndarray
    loss: np.ndarray
    visited: Visited
    misses: list[str]
    remark: str = ""
    objection: Objection | None = None

    def beside_the_ideal(self, shares: VarianceShares) -> "Assessment":
        """The assessment against −ln p, from the score's own runs, for when no pilot finished."""
        variance = shares.relative_variance
        remark = (
            "The pilot runs were too long for the work that learning may do, so the best score is "
            "taken to be the ideal one, whose relative variance is −ln p."
        )
        best = min(variance, float(shares.ideal.sum()))
        return replace(self, variance=variance, best_variance=best, shares=shares, remark=remark)

    @property
    def excess(self) -> float:
        """The score's relative variance over that of the best score found."""
        return _excess(self.variance, self.best_variance)

    @property
    def grade(self) -> str:
        """good, fair or poor. Runs that collapse are never good."""
        if self.objection:
            return self.objection.grade
        if self.excess < GOOD and not self.collapsed:
            return "good"
        return "fair" if self.excess < FAIR else "poor"

    @property
    def headline(self) -> str:
        """The grade and its ground, in a sentence."""
        opening = f"{self.grade.capitalize()} score:"
        if self.objection:
            return f"{opening} {self.objection.ground}."
        if self.variance == math.inf:
            return f"{opening} its pilot runs died out, or did not finish."
        variance, best = readable(self.variance, 2), readable(self.best_variance, 2)
        if self.excess < 1.2:
            ground = (
                f"its relative variance is {variance}, and no score was found to be much better"
            )
        else:
            ground = (
                f"its relative variance is about {variance}, or {readable(self.excess, 2)} times "
                f"the {best} of the best score found"
            )
        collapse = ", and its runs collapse to one ancestor" if self.collapsed else ""
        return f"{opening} {ground}{collapse}."

    @property
    def where(self) -> str:
        """The levels at which it goes wrong; nothing for a score that does not."""
        if self.shares is None or self.excess < GOOD:
            return ""
        return self.shares.where()

    @property
    def remedy(self) -> str:
        """What to do about it; nothing for a good score."""
        if self.objection or (self.excess >= GOOD and self.best_variance < math.inf):
            return "Improve it, or use the score auto."
        if self.variance == math.inf:
            return "Give a score that rises all the way to the event."
        return "Use more replicas." if self.collapsed else ""

    @property
    def sentences(self) -> list[str]:
        """All of it, in words."""
        detail = self.objection.detail if self.objection else ""
        found = [self.headline, detail, *self.misses, self.where, self.remark, self.remedy]
        return [sentence for sentence in found if sentence]

    def to_dict(self) -> dict[str, object]:
        """The figures and the words, ready for JSON."""
        words = ("grade", "excess", "variance", "best_variance", "collapsed", "misses", "where")
        curve = {"source": "learned committor", "levels": self.levels, "loss": self.loss}
        predicted = self.shares.relative_variance if self.shares else None
        fields = {word: getattr(self, word) for word in words}
        return strict(fields | {"predicted_variance": predicted, "loss_at_epsilon": curve})


def _excess(variance: float, best: float) -> float:
    """Their ratio. Below 1 the event is not rare, and the ratio would be noise."""
    return math.inf if variance == math.inf else max(variance, 1) / max(best, 1)


def assess(
    problem: Problem, seed: int = 1, effort: Effort = DEFAULT_EFFORT, quick: bool = False
) -> Assessment:
    """Grade the problem's score as AMS would use it.

    A quick grade has a third of the pilots, and sees only the faults that those have met.
    """
    require_paths(problem)
    problem, _ = with_chosen_score(as_splitting(problem), seed, effort)
    problem = as_pilot(problem, max(problem.method.replicas, 2))
    contest = Contest(problem, seed, effort, quick)
    contest.enter_learned()
    if not quick:
        contest.enter_committor()
    learner, own = contest.learner, contest.first
    found = None
    if learner.learned is not None:
        found = forecast(learner.firsts[0], learner.learned) if quick else whole_forecast(learner)

    replicas = max(problem.method.replicas, REPLICAS)
    variance = contest.variance(own)
    others = [contest.variance(one) for one in contest.trials[1:] if contest.is_sound(one)]
    if higher := [one for one in (*contest.trials, *contest.reserves) if own.is_far_below(one)]:
        highest = max(one.log_estimate for one in higher)  # rare runs must make up the rest of p
        variance = max(variance, replicas * math.expm1(min(highest - own.log_estimate, 700)))
    elif found is not None:
        # Runs understate it if they collapse, or have met none of the paths that carry it.
        predicted = found.shares.relative_variance
        if own.is_collapsed or predicted > UNSEEN * max(variance, 1):
            variance = max(variance, predicted)
    best = min([variance, *others])
    is_crowded = (
        problem.method.replicas <= REPLICAS
        or with_replicas(own.variance, REPLICAS, replicas) > replicas / 2
    )
    is_flawed = found is not None and _excess(variance, best) >= GOOD
    return Assessment(
        problem=problem,
        variance=variance,
        best_variance=best,
        collapsed=own.arrivals > 0 and own.is_collapsed and is_crowded,
        learned=learner.learned,
        shares=found.shares if found else None,
        levels=(found.shares.levels[1:] + found.shares.levels[:-1]) / 2 if found else np.empty(0),
        loss=problem.model.epsilon * np.log(found.second_moments if found else np.empty(0)),
        visited=_visited(problem, found),
        misses=misses(problem, found) if found and is_flawed else [],
        remark=disagreement(learner.firsts),
    )


def require_paths(problem: Problem) -> None:
    if not problem.kind.has_paths:
        message = "An equilibrium average has no paths to an event. Choose another kind."
        raise NoTheory("event.kind", message)


def as_splitting(problem: Problem) -> Problem:
    """The problem with AMS in the place of an algorithm that has no levels, and the same score."""
    algorithm = algorithm_of(problem)
    if issubclass(algorithm, MultilevelSplitting):
        return problem
    if problem.method.score is None and algorithm.default_score:
        with suppress(NoTheory):
            return as_ams(with_score(problem, default=True), score=algorithm.default_score)
    replicas = problem.method.replicas if "score" in algorithm.keys else REPLICAS
    return as_ams(problem, replicas=max(replicas, 2))


def _visited(problem: Problem, found: Forecast | None) -> Visited:
    size = problem.dimension
    if found is None:
        return Visited(np.empty((0, size)), np.empty(0), np.empty(0), np.empty(0))
    every = 1 + len(found.entered.states) // MOST_VISITED
    states = found.entered.states[::every]
    scores = value_at(problem, problem.formulas.known_score, states)
    return Visited(states[:, :size], states[:, size], scores, found.entered.log_committors[::every])
