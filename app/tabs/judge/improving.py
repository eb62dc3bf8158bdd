"""Improve my score: the search, the level sets as they move, and what was gained."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached

import raresim_core as rs
from raresim_core.problem.first_score import LEARNED
from raresim_core.problem.formula import parse, to_text
from raresim_core.problem.wording import readable
from raresim_core.scores import (
    QUICK_NODES,
    STILL_POOR,
    Stage,
    best_so_far,
    can_tune,
    improve_by_learning,
    tuned_if_able,
)

from ...controls.parts import Button, Part, Select
from ...figures.chart import Chart
from ...figures.landscape.plane import Contours, Plane
from ...figures.studies import rounds
from ...session.jobs import Job, Jobs
from ...session.limits import LIMITS
from ...session.scripts import variant
from ...session.settings import Settings
from ...session.texts import as_text, renamed
from ..pilots import REPORT_SECONDS, budget_argument, effort_for
from ..words import Lines, line, progress_bar

JOB, LEARN = "improve", "learn"
WAYS = {"tuning, for Loss": "loss", "tuning, for variance": "variance", "learning": LEARN}
MOVE_SECONDS = 0.9
LEVELS = np.linspace(0, 1, 10)[1:-1]
PREDICTIONS = (
    "for one in (problem, better.problem):",
    f"    print(rs.predict(one, nodes={QUICK_NODES}).describe())",
)


def _figure(value: float | None, unit: str = "") -> str:
    """Runs that fail have none."""
    return f"{readable(value, 2)}{unit}" if value is not None and value < math.inf else "∞"


def _gain(variances: Sequence[float], seconds: Sequence[float | None]) -> str:
    variance = " → ".join(map(_figure, variances))
    duration = " → ".join(_figure(one, " s") for one in seconds)
    return f"Relative variance {variance}. Time for a 10% error {duration}."


class MovingLevels:
    """Level sets that glide from one score's to the next's."""

    def __init__(self) -> None:
        self.scores: list[rs.Problem] = []  # the one that they leave, and the one that they go to
        self._since = 0.0
        self._heights: dict[tuple[int, Plane], np.ndarray] = {}

    def go_to(self, problem: rs.Problem, first: rs.Problem) -> None:
        self.scores, self._heights = [(self.scores or [first])[-1], problem], {}
        self._since = time.monotonic()

    @property
    def share(self) -> float:
        """How far the level sets have moved, from 0 to 1."""
        return min((time.monotonic() - self._since) / MOVE_SECONDS, 1)

    def _height(self, which: int, plane: Plane) -> np.ndarray:
        """A score, scaled to run from 0 at the start to 1 at the event."""
        if (which, plane) not in self._heights:
            problem = self.scores[which]
            if problem.formulas.score is None:
                return self._height(1, plane)
            scores = plane.evaluate(problem.formulas.score, problem=problem)
            known = np.isfinite(scores) & plane.is_visited & plane.is_at_home
            arrived = known & plane.evaluate(problem.formulas.target)
            low = float(problem.evaluate(problem.formulas.score, problem.model.start))
            high = np.median(scores[arrived]) if arrived.any() else scores[known].max(initial=low)
            heights = (scores - low) / (high - low or 1)
            self._heights[which, plane] = np.where(plane.is_visited, heights, np.nan)
        return self._heights[which, plane]

    def lines(self, plane: Plane) -> list[np.ndarray]:
        if not self.scores or self.scores[1].formulas.score is None:
            return []
        share = self.share
        heights = self._height(1, plane)
        if share < 1:
            heights = share * heights + (1 - share) * self._height(0, plane)
        contours = Contours(plane.ticks, heights)
        return [one for level in LEVELS for one in contours.lines(level)]


class _Learning:
    """The learning of one score, which visitors share, so that a class has it done once.

    The first to ask does the work, and the others follow its rounds.
    """

    def __init__(self, problem: rs.Problem, seed: int) -> None:
        self._problem, self._seed, self._lock = problem, seed, Lock()
        self._stage, self._rounds = Stage("Starting", 0.0), dict[int, Stage]()
        self._found: rs.Improvement | None = None

    @property
    def rounds(self) -> list[Stage]:
        return list(self._rounds.values())

    def follow(self, job: Job, show: Callable[[Stage, list[Stage]], None]) -> "rs.Improvement":
        def tell(stage: Stage) -> None:
            self._stage = stage
            if stage.round:
                self._rounds.setdefault(stage.round, stage)
            job.post(show, stage, self.rounds)

        while not self._lock.acquire(timeout=REPORT_SECONDS):
            job.checkpoint()
            job.post(show, self._stage, self.rounds)
        try:
            if self._found is None:
                self._found = improve_by_learning(self._problem, self._seed, effort_for(job, tell))
        finally:
            self._lock.release()
        job.post(show, self._stage, self.rounds)
        return self._found


_learning = cached(LRUCache(8), lock=Lock())(_Learning)


def _with_before(better: rs.Problem, old: rs.Problem) -> rs.Problem:
    """The better problem.

    With the old score among its own. A parameter that was tuned stands there as it was.
    """
    if old.method.score is None or old.score_name in (LEARNED, "table") or old.callbacks:
        return better
    numbers = {
        name: f"({as_text(value)})"
        for name, value in old.parameters.items()
        if better.parameters[name] != value
    }
    before, scope = old.method.score, old.scope
    if numbers:
        bracketed = renamed(before, scope.declared, numbers)
        before = to_text(parse(bracketed, scope.declared, parameters=scope.parameters))
    if before in (better.method.score, *better.scores.values()):
        return better
    return better.replace(scores={**better.scores, "before": before})


class Improver:
    """The search for a better score, with its controls.

    `on_chart` gets the rounds so far, and `script` gives the result that is shown.
    """

    def __init__(self, settings: Settings, jobs: Jobs, on_chart: Callable[[Chart], None]) -> None:
        self._settings, self._jobs, self._on_chart = settings, jobs, on_chart
        self._way = next(iter(WAYS))
        self.advice = Lines()
        self.reset(settings.problem)

    def controls(self) -> list[Part]:
        parts: list[Part] = [Button("Improve my score", self.start)]
        if self._is_busy:
            parts.append(Button("Cancel", self.cancel))
        elif self._better is not None:
            parts.append(Button("Apply", self.apply, look="main"))
        if self.has_grid and can_tune(self.problem):
            parts.append(Select("By", list(WAYS), self._way, partial(setattr, self, "_way")))
        return parts

    def reset(self, problem: rs.Problem) -> None:
        self._jobs.cancel(JOB)
        self.problem, self.has_grid = problem, False
        self.learned: rs.Problem | None = None  # the committor that the grade came from
        self._clear()
        self.say("")

    def _clear(self) -> None:
        self.levels, self.script, self._rounds = MovingLevels(), list[str](), 0

    def say(self, text: str, tone: str | None = None, share: float | None = None) -> None:
        """Write under the controls. With a `share`, the work goes on."""
        self._better: rs.Problem | None = None
        self._is_busy = share is not None
        self.advice.write(progress_bar(share), line("advice", text, tone))

    def cancel(self) -> None:
        self._jobs.cancel(JOB)
        self._clear()
        self.say("Cancelled. The score is as it was.")

    def come_back(self) -> None:
        """Jobs end while a visitor is away."""
        if self._is_busy and not self._jobs.running(JOB):
            self.start()

    def apply(self) -> None:
        """Make the offered score the visitor's.

        The score that is replaced stays one click away, and Compare starts from both.
        """
        if self._better is not None:
            self._settings.load(_with_before(self._better, self._settings.problem))

    def start(self) -> None:
        problem, way = self.problem, WAYS[self._way] if self.has_grid else "loss"
        # In the script, such a keyword would change the parameter.
        seed = 1 if "seed" in problem.parameters else self._settings.seed_value
        arguments = "learn=True" if way == LEARN else repr(way)
        arguments += "" if seed == 1 else f", seed={seed}"
        self._clear()
        self.say("Starting…", share=0)
        self.script = [
            f"better = rs.improve(problem, {arguments}{budget_argument()})",
            "print(better.describe())",
        ]
        self._jobs.start(JOB, partial(self._work, problem, way, seed), self._fail)

    def _fail(self, error: rs.ProblemError) -> None:
        self._clear()
        self.say(error.message, "error")

    def _work(self, problem: rs.Problem, way: str, seed: int, job: Job) -> None:
        """Tune or learn a score. At the page's limit, the best score so far is offered."""
        learning, trials = _learning(problem, seed), list[rs.Problem]()
        try:
            if way == LEARN or not self._tune(problem, way, trials, job):
                found = learning.follow(job, self._show_rounds)
                gain = _gain((found.before, found.after), (found.work_before, found.work_after))
                job.post(self._offer, found, gain)
        except rs.Cancelled:
            first_fit = [Stage("", 0, 1, self.learned)] if self.learned else []
            best = best_so_far(problem, learning.rounds or first_fit)
            if trials and not learning.rounds:
                tuned = dict(trials[-1].parameters.items() - problem.parameters.items())
                best = rs.Improvement(problem, trials[-1], way, tuned, math.nan, math.nan)
            if best is None:
                raise
            job.post(self._offer_so_far, best)

    def _tune(self, problem: rs.Problem, goal: str, trials: list[rs.Problem], job: Job) -> bool:
        """Whether it could. Each score that beats those before it is added to `trials`."""

        def progress(count: int, best: float) -> None:
            job.checkpoint()
            text = f"Trying formulas near yours: {count} so far…"
            job.post(self.say, text, None, count / (count + 40))

        def on_better(trial: rs.Problem) -> None:
            trials.append(trial)
            job.post(self._move_to, trial)

        if (found := tuned_if_able(problem, goal, progress, on_better)) is None:
            return False
        job.post(self._offer, found, "")
        with suppress(rs.ProblemError, rs.Cancelled):  # the offer stands without the figures
            before, after = (
                rs.predict(one, nodes=QUICK_NODES, checkpoint=job.checkpoint)
                for one in (problem, found.problem)
            )
            variances = before.relative_variance, after.relative_variance
            job.post(self._offer, found, _gain(variances, (before.seconds(), after.seconds())))
            job.post(lambda: self.script.extend(PREDICTIONS))
        return True

    def _move_to(self, problem: rs.Problem) -> None:
        if not self.levels.scores or self.levels.scores[-1] is not problem:
            self.levels.go_to(problem, self.problem)

    def _show_rounds(self, stage: Stage, so_far: list[Stage]) -> None:
        self.say(f"{stage.text}…", share=stage.share)
        if len(so_far) > self._rounds and (latest := so_far[-1].problem) is not None:
            self._rounds = len(so_far)
            self._move_to(latest)
            self._on_chart(rounds([one.variance or math.nan for one in so_far]))

    def _offer_so_far(self, best: "rs.Improvement") -> None:
        """Where the limit fell is a matter of timing, so the script holds the score itself."""
        gain, proof = "", "It has not been checked."
        if not math.isnan(best.after):
            gain = f"Relative variance {_figure(best.before)} → {_figure(best.after)}."
            proof = "Its variance is that of a few pilot runs."
        note = (
            f"This is the best score so far, at the page's limit of {LIMITS.seconds:g} s. {proof}"
        )
        self._offer(best, gain, note)
        better = variant(best.original, best.problem)
        self.script = [f"better = {better}  # the best so far", "print(better.to_toml())"]

    def _offer(self, found: "rs.Improvement", gain: str, doubts: str = "") -> None:
        if found.problem == found.original:
            self.levels = MovingLevels()
            self.say(found.describe())
            return
        self.say("")
        self._move_to(found.problem)
        self._better = found.problem
        is_typed = not found.problem.score_name
        what = f"ξ = {found.problem.method.score}" if is_typed else "A learned score"
        values = "".join(f", {name} = {value:g}" for name, value in found.parameters.items())
        offer = f"{what}{values}: its levels are green. Apply makes it yours."
        if found.choice:
            doubts = " ".join(one.sentence for one in found.choice.reasons)
        if found.is_poor:
            doubts = STILL_POOR
        self.advice.write(
            line("gain", gain, "success"), line("advice", offer), line("note", doubts, "warning")
        )
