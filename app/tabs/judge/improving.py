"""Improve my score: the search, the level sets as they move, and what was gained."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

import raresim_core as rs
from raresim_core.problem.wording import readable
from raresim_core.scores.improvement import (
    STILL_POOR,
    improve_by_learning,
    improve_by_tuning,
    is_stuck,
)
from raresim_core.scores.learning.effort import Stage
from raresim_core.scores.prediction import QUICK_NODES

from ...controls.parts import Button, Part, Select
from ...figures.chart import Chart
from ...figures.landscape.plane import Contours, Plane
from ...figures.learning import rounds
from ...session.jobs import Job, Jobs
from ...session.settings import Settings
from ..pilots import effort_for
from ..words import Lines, line, progress_bar

LEARN = "learn"
WAYS = {"tuning, for Loss": "loss", "tuning, for variance": "variance", "learning": LEARN}
MOVE_SECONDS = 0.9
LEVELS = np.linspace(0, 1, 10)[1:-1]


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
        """Of the way."""
        return min((time.monotonic() - self._since) / MOVE_SECONDS, 1)

    def _height(self, which: int, plane: Plane) -> np.ndarray:
        """From 0 at the start to 1 at the event."""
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


class Improver:
    """`on_chart` gets the rounds so far, and `script` repeats what was asked for."""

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
        if self._can_tune:
            parts.append(Select("By", list(WAYS), self._way, partial(setattr, self, "_way")))
        return parts

    def reset(self, problem: rs.Problem) -> None:
        self._jobs.cancel("improve")
        self.problem, self.levels = problem, MovingLevels()
        self.script: list[str] = []
        self._variances: list[float] = []
        self.offer_tuning(False)
        self.say("")

    def offer_tuning(self, has_grid: bool) -> None:
        """Only a typed formula can be tuned, and only on a grid."""
        self._can_tune = has_grid and not self.problem.score_name

    def say(self, text: str, tone: str | None = None, share: float | None = None) -> None:
        """With a `share`, the work goes on."""
        self._better: rs.Problem | None = None
        self._is_busy = share is not None
        self.advice.write(progress_bar(share), line("advice", text, tone))

    def cancel(self) -> None:
        self._jobs.cancel("improve")
        self.levels = MovingLevels()
        self.say("Cancelled. The score is as it was.")

    def apply(self) -> None:
        """The score that is replaced stays one click away, and Compare starts from both."""
        if (better := self._better) is None:
            return
        old = self._settings.problem
        is_kept = old.method.score in (better.method.score, *better.scores.values())
        if not (is_kept or old.score_name or old.callbacks or old.method.score is None):
            better = better.replace(scores={**better.scores, "before": old.method.score})
        self._settings.load(better)

    def start(self) -> None:
        way, seed = WAYS[self._way] if self._can_tune else LEARN, self._settings.seed_value
        self.levels, self._variances = MovingLevels(), []
        self.say("Starting…", share=0)
        if way == LEARN:
            work, arguments = partial(self._learn, self.problem, seed), "learn=True"
        else:
            work, arguments = partial(self._tune, self.problem, way, seed), repr(way)
        if "seed" not in self.problem.parameters:  # or the call would change that parameter
            arguments += f", seed={seed}"
        self.script = [f"print(rs.improve(problem, {arguments}).describe())"]
        self._jobs.start("improve", work, lambda error: self.say(error.message, "error"))

    def _learn(self, problem: rs.Problem, seed: int, job: Job) -> None:
        effort = effort_for(job, partial(job.post, self._show_stage))
        found = improve_by_learning(problem, seed, effort)
        gain = _gain((found.before, found.after), (found.work_before, found.work_after))
        job.post(self._offer, found, gain)

    def _tune(self, problem: rs.Problem, goal: str, seed: int, job: Job) -> None:
        def progress(trials: int, best: float) -> None:
            job.checkpoint()
            text = f"Trying formulas near yours: {trials} so far…"
            job.post(self.say, text, None, trials / (trials + 40))

        moving = partial(job.post, self._move_to)
        found = improve_by_tuning(problem, goal, progress=progress, on_better=moving)
        if is_stuck(found):
            self._learn(problem, seed, job)
            return
        job.post(self._offer, found, "")
        with suppress(rs.NoTheory):
            before, after = (
                rs.predict(one, nodes=QUICK_NODES, checkpoint=job.checkpoint)
                for one in (problem, found.problem)
            )
            variances = before.relative_variance, after.relative_variance
            job.post(self._offer, found, _gain(variances, (before.seconds(), after.seconds())))

    def _move_to(self, problem: rs.Problem) -> None:
        if not self.levels.scores or self.levels.scores[-1] is not problem:
            self.levels.go_to(problem, self.problem)

    def _show_stage(self, stage: Stage) -> None:
        self.say(f"{stage.text}…", share=stage.share)
        if stage.problem is not None:
            self._move_to(stage.problem)
        if stage.variance is not None and stage.variance not in self._variances:
            self._variances.append(stage.variance)
            self._on_chart(rounds(self._variances))

    def _offer(self, found: "rs.Improvement", gain: str) -> None:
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
        doubts = " ".join(one.sentence for one in found.choice.reasons) if found.choice else ""
        if found.is_poor:
            doubts = STILL_POOR
        self.advice.write(
            line("gain", gain, "success"), line("advice", offer), line("note", doubts, "warning")
        )
