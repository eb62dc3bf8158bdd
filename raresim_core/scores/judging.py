"""`judge`: all that can be said of a score before a long run."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ..methods.stepper_trial import trial_of
from ..problem import Problem, ProblemError
from ..problem.errors import Caution, codes, sentences
from ..problem.wording import readable, strict
from ..running.choice import Choice, fields_of
from ..running.ensemble import read_runs, read_seed, read_threads
from ..theory.action.routes import Instanton, instanton, routes_of
from ..theory.cancelling import Checkpoint, carry_on
from ..theory.loss.conditions import Conditions, FixedLevels, conditions, fixed_levels
from ..theory.loss.curve import Loss, loss_by_paths, shared_loss
from ..theory.loss.verdict import NOT_RARE, SMALL_NOISE, rating_of
from ..theory.markov.listed import is_solvable
from ..theory.quasipotential.costs import NODES
from ..theory.requirements import NoTheory
from .assessment import GOOD, Assessment, Objection, as_splitting, assess
from .choosing import with_chosen_score
from .learning.effort import Effort, read_budget
from .prediction import fixed_levels_of
from .routes import POOR, Route, Survey, judging_survey
from .variance_from_runs import VarianceShares, variance_shares

RUNS = 100
GRADES = ("good", "fair", "poor")
# Reasoned, not calibrated.
FAR_FROM_IDEAL = 8.0  # a variance over −ln p at which a score is not good without an exact rival
MOST_FOR_LOSS = 12  # variables, in which Loss by least action takes a few seconds
SOLVING = "Solving for the cost and Loss on a grid"

Once = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Report:
    """What is known of a score. The parts that do not apply are None.

    Attributes:
        loss: Loss(l) and the verdict, if the problem has a grid.
        conditions: Which conditions for efficiency the score meets, likewise.
        fixed_levels: The exponents of the variance, if the algorithm also has fixed levels.
        shares: Without a grid, which levels the variance comes from, told from runs.
        instanton: Without a grid, the cheapest path, if the model has a cost.
        assessment: Where Loss gives no verdict, the one from pilot runs and a learned committor.
        choice: For the scores `auto` and `learned`, what pilot runs chose. That is what is judged.

    Examples:
        >>> report = rs.judge(rs.load("double-well"), nodes=65)
        >>> report.conditions.is_subsolution, report.shares
        (True, None)
    """

    loss: Loss | None = None
    conditions: Conditions | None = None
    fixed_levels: FixedLevels | None = None
    shares: VarianceShares | None = None
    instanton: Instanton | None = None
    assessment: Assessment | None = None
    choice: Choice | None = None
    _survey: Survey | None = field(default=None, repr=False)

    @property
    def routes(self) -> tuple[Route, ...]:
        """The ways to the event that were found without the score, the largest share first."""
        return self._survey.routes if self._survey else ()

    @property
    def grade(self) -> str:
        """good, fair or poor. Where the event is not rare, any score is good."""
        if self.assessment:
            return self.assessment.grade
        rating = self.loss.judgement.rating if self.loss else "unknown"
        return "good" if rating == "unknown" else rating

    @property
    def excess(self) -> float | None:
        """The relative variance over that of the best score found. None if Loss gave the grade."""
        return self.assessment.excess if self.assessment else None

    @property
    def _doubts(self) -> list[Caution]:
        """Other than those of Loss."""
        found = trial_of(self.assessment.problem).cautions() if self.assessment else []
        return found + (self._survey.cautions() if self._survey else [])

    @property
    def warnings(self) -> list[str]:
        """A sentence for each reason to doubt Loss, a stepper, or the routes that runs take."""
        return (self.loss.warnings if self.loss else []) + sentences(self._doubts)

    @property
    def cautions(self) -> list[str]:
        """A short, stable code for each of the warnings."""
        return (self.loss.cautions if self.loss else []) + codes(self._doubts)

    @property
    def sentences(self) -> list[str]:
        """The whole report, in words."""
        found = [self.choice.sentence] if self.choice else []
        if self.loss:
            found += [self.loss.verdict, *self.loss.warnings]
        if self.assessment:
            found += self.assessment.sentences
        said = self.assessment.objection if self.assessment else None
        found += [one for one in sentences(self._doubts) if not (said and said.detail in one)]
        if self.loss and self.loss.judgement.rating == "unknown" and "window" in self.cautions:
            return found  # the rest would come from the same doubtful costs
        if self.conditions:
            found += self.conditions.sentences
        if fixed := self.fixed_levels:
            found.append(
                f"With these {len(fixed.levels)} fixed levels, "
                f"C1 = {fixed.c1:.3g} and C2 = {fixed.c2:.3g} "
                "(Theorem 3.19): the relative variance grows like exp(max(C1, C2)/ε)."
            )
        if not self.loss:
            found.append("There is no grid for this problem, so the score is judged from runs.")
        if self.instanton:
            cost, error = self.instanton.cost, self.instanton.error
            found.append(f"The least action found is U(x0, B) = {cost:.4g} ± {error:.1g}.")
        return found

    def to_dict(self) -> dict[str, object]:
        """What `raresim judge --json` prints."""
        best_path = None
        if self.instanton:
            best_path = self.instanton._asdict() | {"path": self.instanton.path.tolist()}
        return {
            "grade": self.grade,
            "excess": strict(self.excess),
            "assessment": self.assessment.to_dict() if self.assessment else None,
            **fields_of(self.choice),
            "loss": self.loss.to_dict() if self.loss else None,
            "conditions": self.conditions.to_dict() if self.conditions else None,
            "shares": self.shares.to_dict() if self.shares else None,
            "fixed_levels": self.fixed_levels._asdict() if self.fixed_levels else None,
            "instanton": best_path,
            "routes": [route.to_dict() for route in self.routes],
            "sentences": self.sentences,
            "warnings": self.warnings,
            "cautions": self.cautions,
        }


def judge(
    problem: Problem,
    runs: int = RUNS,
    seed: int = 1,
    *,
    nodes: int = NODES,
    threads: int | None = None,
    checkpoint: Checkpoint = carry_on,
    budget: float | None = None,
    **changes: object,
) -> Report:
    """Judge a score: on a grid where `loss` applies, and otherwise from runs of AMS.

    Those are set beside the runs of the best score that can be computed or learned.

    Args:
        problem: Any problem that has paths and a score.
        runs: How many runs to make, where there is no grid.
        seed: For those runs.
        nodes: The number of nodes along a side of the grid.
        threads: How many the runs use. By default one for each core.
        checkpoint: Called now and then. It may raise to cancel.
        budget: The most that pilot runs may spend, in seconds of counted work; 60 by default.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The report, whose `sentences` say it all in words.

    Raises:
        NoTheory: If the window does not hold the start and a path to B.
        ProblemError: If the event has no paths, or the runs fail.

    Examples:
        >>> rs.judge(rs.load("headwind"), nodes=65).loss.judgement.fault
        'shortcut'
    """
    if "budget" in problem.parameters and budget is not None:
        changes["budget"], budget = budget, None  # it is meant for the model's own parameter
    problem = problem.replace(**changes)
    runs, seed = read_runs(runs), read_seed(seed)
    effort = Effort(read_threads(threads), read_budget(budget), lambda stage: checkpoint())
    problem, choice = with_chosen_score(problem, seed, effort)
    *_, (report, _) = reports(problem, effort, runs, seed, nodes)
    return replace(report, choice=choice)


def reports(
    problem: Problem,
    effort: Effort,
    runs: int = RUNS,
    seed: int = 1,
    nodes: int = NODES,
    sketch_nodes: int | None = None,
    once: Once | None = None,
) -> Iterator[tuple[Report, bool]]:
    """Ever better reports on a score that is chosen, each with whether its grade is final.

    Args:
        problem: With that score.
        effort: For pilot runs. Its `progress` hears of every stage.
        runs: As for `judge`, and so are `seed` and `nodes`.
        sketch_nodes: If given, a grid of this size or a few pilots give a rough grade first.
        once: Called as `once(step, *arguments)` in place of `step(effort, *arguments)` for each
            step that makes runs, so that a server can share them.
    """
    take = once or (lambda step, *arguments: step(effort, *arguments))

    def assessments() -> Iterator[Assessment]:
        if sketch_nodes:
            yield take(_assessed, problem, seed, True)
        yield take(_assessed, problem, seed, False)

    scored = as_splitting(problem) if problem.method.score is None else problem
    solving = effort.begin(SOLVING)
    try:
        if sketch_nodes:
            yield Report(shared_loss(scored, sketch_nodes, solving)), False
        curve = shared_loss(scored, nodes, solving)
    except NoTheory as error:
        if error.key == "model.window":
            raise
        for assessment in assessments():
            yield Report(assessment=assessment), False
        report = take(_with_own_runs, assessment, runs, seed)
        report = _checked(report, take(_surveyed, assessment.problem), take)
        yield report, True
        yield replace(report, instanton=take(_best_path, problem)), True
        return

    report = Report(curve)
    is_rare = curve.cost + curve.error > NOT_RARE * problem.model.epsilon
    if curve.judgement.rating == "unknown" and is_rare:
        for assessment in assessments():
            report = Report(curve, assessment=assessment)
            yield report, False
    if report.assessment:
        report = _checked(report, take(_surveyed, scored), take)
    yield report, True
    effort.begin("Checking the conditions for efficiency")
    levels = fixed_levels_of(problem)
    exponents = None if levels is None else fixed_levels(curve, levels)
    report = replace(report, conditions=conditions(curve), fixed_levels=exponents)
    yield report, True
    yield replace(report, _survey=take(_surveyed, as_splitting(scored))), True


def _assessed(effort: Effort, problem: Problem, seed: int, quick: bool) -> Assessment:
    return assess(problem, seed, effort, quick)


def _with_own_runs(effort: Effort, assessment: Assessment, runs: int, seed: int) -> Report:
    """They have the problem's own N, and may be longer than a pilot may."""
    checkpoint = effort.begin("Checking the grade with full runs")
    try:
        shares = variance_shares(
            assessment.problem, runs, seed, threads=effort.threads, progress=lambda _: checkpoint()
        )
    except ProblemError:
        if assessment.best_variance == math.inf:  # no score gets there, so the fault is another
            raise
        return Report(assessment=assessment)
    assessment = replace(assessment, collapsed=shares.collapsed)
    if assessment.best_variance == math.inf:
        assessment = assessment.beside_the_ideal(shares)
    return Report(shares=shares, assessment=assessment)


def _surveyed(effort: Effort, problem: Problem) -> Survey:
    return judging_survey(problem, effort)


def _checked(report: Report, survey: Survey, take: Once) -> Report:
    """The grade from runs, lowered if evidence that owes nothing to the score tells against it."""
    found = report.assessment
    assert found is not None
    if survey.missed > POOR:
        ground = f"it misses a route that {survey.carries}"
        objection = Objection("poor", ground, survey.whereabouts)
        found = replace(found, misses=[])  # those are told from the route that does not matter
    elif found.grade == "poor":
        objection = None
    else:
        objection = take(_from_loss, found.problem, found.learned) or _from_the_ideal(report)
        if objection and GRADES.index(objection.grade) <= GRADES.index(found.grade):
            objection = None
    return replace(report, assessment=replace(found, objection=objection), _survey=survey)


def _from_loss(effort: Effort, problem: Problem, learned: Problem | None) -> Objection | None:
    """Even the committor at a finite ε has some Loss, so only what the score adds counts."""
    if learned is None or problem.dimension > MOST_FOR_LOSS:
        return None
    checkpoint = effort.begin("Finding Loss by least action")
    with suppress(NoTheory):
        if routes_of(problem, False, checkpoint).cost <= SMALL_NOISE * problem.model.epsilon:
            return None
        curve = loss_by_paths(problem, None, checkpoint)
        if rating_of(curve.grade) == "good":
            return None
        best = loss_by_paths(learned, None, checkpoint)
        added = curve.max_loss - best.max_loss - curve.error - best.error
        if (grade := rating_of(added / curve.cost)) != "good":
            ground = (
                f"it loses {curve.grade:.0%} of U(x0, B) at level {curve.critical_level:.3g}, "
                f"where the learned score loses {best.grade:.0%}"
            )
            return Objection(grade, ground, curve.judgement.reason)
    return None


def _from_the_ideal(report: Report) -> Objection | None:
    """That nothing better was learned is no evidence, unless the exact committor is no better."""
    found = report.assessment
    if found is None or report.shares is None or found.excess >= GOOD:
        return None
    ideal = max(float(report.shares.ideal.sum()), 1)
    if found.variance <= FAR_FROM_IDEAL * ideal or is_solvable(found.problem):
        return None
    ground = (
        f"its relative variance is {readable(found.variance, 2)}, "
        f"far above the ideal {readable(ideal, 2)}"
    )
    return Objection("fair", ground, "No better score was learned, but there may well be one.")


def _best_path(effort: Effort, problem: Problem) -> Instanton | None:
    with suppress(NoTheory):
        return instanton(problem, checkpoint=effort.begin("Looking for the best path"))
    return None
