"""The view that plays a scene: it has the score chosen and judged, and the run recorded."""

import time
from functools import partial

import raresim_core as rs
from raresim_core.methods import algorithms_for
from raresim_core.scores import Stage
from raresim_core.theory import shared_loss

from ...session import results
from ...session.frames import load
from ...session.jobs import Job, Jobs
from ...session.settings import Settings
from .. import pilots, verdicts
from ..words import Verdict
from .equilibrium import TemperingScene
from .particles import ParticlesScene
from .populations import CloningScene, WeightedScene
from .replicas import FieldScene, LandscapeScene, largest_field
from .scene import Scene, Story, Words

RUN, GRADING = "run", "grade of the run"  # the jobs
STORY_SECONDS = 1.2
SIDE_SECONDS = 0.2  # the plots on the right change slowly, and are redrawn less often

SCENES: dict[str, type[Scene]] = {
    "replicas": LandscapeScene,
    "particles": ParticlesScene,
    "equilibrium": TemperingScene,
    "bins": WeightedScene,
    "clones": CloningScene,
}


def scene_for(problem: rs.Problem) -> type[Scene]:
    fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
    algorithm = fitting.get(problem.method.algorithm)  # an opened file may name any
    scene = SCENES[algorithm.family] if algorithm else LandscapeScene
    return FieldScene if scene is LandscapeScene and largest_field(problem) else scene


class View:
    """Plays the scene of whichever problem is watched. A scene is kept, once it has been made."""

    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        self.settings, self.jobs = settings, jobs
        self._scenes: dict[type[Scene], Scene] = {}
        self.scene = self._scene_of(settings.watched.problem)
        self.told, self.told_at = range(0), 0.0  # the part of the run that Step last showed
        self._side_at = 0.0
        self.stage: Stage | None = None  # while a score is being chosen
        self.choice = ""  # what was chosen, and what that gained
        self.verdict = Verdict()
        self.is_cancelled = self._has_played = False

    def _scene_of(self, problem: rs.Problem) -> Scene:
        if (kind := scene_for(problem)) not in self._scenes:
            self._scenes[kind] = kind(problem, self.jobs, self.settings.param.update)
        return self._scenes[kind]

    # The run

    def restart(self) -> None:
        self.jobs.cancel(RUN, *self._judging_jobs)
        (problem, seed, _), index = self.settings.watched, self.settings.replayed
        self.scene = self._scene_of(problem)
        self.scene.reset(problem, index)
        self.told, self.stage, self.choice, self.is_cancelled = range(0), None, "", False
        self._has_played = False
        self.verdict = verdicts.JUDGING if self._uses_score else Verdict()
        self.jobs.start(RUN, partial(self._work, self.scene, problem, seed, index), self._fail)

    def _work(
        self, scene: Scene, problem: rs.Problem, seed: int, index: int | None, job: Job
    ) -> None:
        problem, choice = pilots.settled(problem, seed, job, partial(setattr, self, "stage"))
        job.post(self._settle, problem, choice)
        scene.record(problem, seed, index, job)

    def _settle(self, problem: rs.Problem, choice: str) -> None:
        self.stage, self.choice = None, choice
        self.scene.settle(problem)
        self.judge()

    def _fail(self, error: rs.ProblemError) -> None:
        self.settings.error = error
        self._give_up("There is no result.")

    def cancel(self) -> None:
        self.jobs.cancel(RUN)
        self.is_cancelled = True
        self._give_up("Cancelled.")

    def _give_up(self, why: str) -> None:
        self.stage = None
        self.stop_judging()
        for figure in self.scene.figures:
            figure.give_up(why)

    # The verdict on the score

    @property
    def _uses_score(self) -> bool:
        return self.scene.loss_figure is not None and self.scene.loss_figure.applies

    @property
    def _judging_jobs(self) -> tuple[str, ...]:
        return GRADING, *self.scene.job_names

    def judge(self) -> None:
        problem = self.scene.problem
        if self._uses_score:
            work = partial(pilots.judge, problem, self._show_report)
            self.jobs.start(GRADING, work, self._no_verdict)
        elif self.scene.loss_figure is not None:  # theory still tells the chance of each level
            self.jobs.start(GRADING, partial(self._solve, problem), lambda _: None)

    def _solve(self, problem: rs.Problem, job: Job) -> None:
        job.post(self.scene.show_loss, shared_loss(problem, results.QUICK_NODES, job.checkpoint))

    def _show_report(self, report: rs.Report, is_final: bool) -> None:
        self.verdict = pilots.verdict_of(report, is_final, self.settings.challenge)
        if report.loss is not None:
            self.scene.show_loss(report.loss)
        elif report.assessment is not None:
            self.scene.show_assessment(report.assessment)

    def _no_verdict(self, error: rs.ProblemError) -> None:
        assert self.scene.loss_figure is not None
        self.scene.loss, self.scene.loss_figure.applies = None, False
        self.verdict = Verdict("No verdict on this score.", error.message)

    def judging(self) -> str:
        """What the verdict is waiting for, if anything."""
        if self.verdict is not verdicts.JUDGING:
            return ""
        return next(filter(None, map(self.jobs.doing, self._judging_jobs)), "")

    def stop_judging(self) -> None:
        if self.verdict is verdicts.JUDGING:
            self.jobs.cancel(*self._judging_jobs)
            stopped = rs.ProblemError("", "Judging was stopped. The Judge tab does it anew.")
            self._no_verdict(stopped)

    # Playing

    @property
    def at_end(self) -> bool:
        playback = self.scene.playback
        return self.is_cancelled or (playback is not None and playback.at_end)

    @property
    def _story(self) -> Story:
        return Story(self.told, min((time.monotonic() - self.told_at) / STORY_SECONDS, 1))

    def advance(self, seconds: float, speed: float) -> None:
        if self.scene.playback is not None:
            self.told = range(0)
            self.scene.playback.advance(seconds, speed)

    def rewind(self) -> None:
        if self.scene.playback is not None:
            self.told = range(0)
            self.scene.playback.reset()

    def tell_next(self) -> None:
        if self.scene.playback is not None:
            self.told, self.told_at = self.scene.playback.step(), time.monotonic()

    def draw(self) -> bool:
        """Draw a frame. Returns whether anything changed.

        While a field is at fault the picture stands still; at its end, if it has not yet played.
        """
        scene, has_fault = self.scene, self.settings.error is not None
        if scene.playback is None or (has_fault and self._has_played):
            return False
        if has_fault:
            scene.playback.finish()
        self._has_played = not has_fault
        drawn = scene.draw(self._story)
        too_soon = time.monotonic() - self._side_at < SIDE_SECONDS * load() ** 1.3
        if too_soon or not scene.changed("side", scene.position):
            return drawn
        self._side_at, scene.side_position = time.monotonic(), scene.position
        scene.draw_side()
        return True

    def says(self) -> Words:
        """The scene's words, with what it is waiting for."""
        words = self.scene.words(self._story, self.verdict)
        if task := self.judging():
            words = words._replace(verdict=words.verdict._replace(remedy=f"{task}."))
        if self.is_cancelled:
            return Words("Cancelled", "Press Again to start it anew.", verdict=words.verdict)
        if self.scene.playback is not None:
            return words
        if task := self.jobs.doing(RUN):
            headline = "Choosing a score…" if self.stage else "No estimate yet…"
            return words._replace(headline=headline, detail=f"{task}.")
        return words if self.settings.error is None else words._replace(headline="No estimate")

    def script(self) -> list[str]:
        seed = self.settings.watched.seed
        return [*self.scene.script(seed), *pilots.judging_script(self.verdict)]
