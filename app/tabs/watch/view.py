"""What the Watch tab asks of a family of algorithms."""

import time
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from panel.viewable import Viewable, Viewer

import raresim_core as rs
from raresim_core.scores.learning.effort import Stage

from ...figures.figure import Figure
from ...figures.levels.axis import LevelAxis
from ...session.frames import load
from ...session.jobs import Job, Jobs
from ...session.playback import Playback, Timeline
from ...session.settings import Settings
from .. import pilots
from ..base import Changes
from ..words import Verdict

RUN = "run"  # the job
STORY_SECONDS = 1.2
SIDE_SECONDS = 0.2  # the plots on the right change slowly, and are redrawn less often


class Words(NamedTuple):
    headline: str = "Starting…"
    detail: str = ""
    note: str = ""
    tone: str | None = None
    verdict: Verdict = Verdict()

    def with_cautions(self, result: rs.Result) -> "Words":
        tone = "warning" if result.status == "ok" else "error"
        return self._replace(note=" ".join(result.warnings), tone=tone)


class View:
    figures: Sequence[Figure]
    left: Viewable | Viewer
    right: Sequence[Figure]
    playback: Playback | Timeline | None = None  # None until there is something to show
    loss: rs.Loss | None = None
    axis: LevelAxis | None = None
    job_names: tuple[str, ...] = (RUN,)

    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        self.settings, self.jobs, self.changed = settings, jobs, Changes()
        self.told, self.told_at = range(0), 0.0  # the part of the run that Step last showed
        self.side_position = 0.0  # of the playback, when the figures on the right were drawn
        self._side_at = 0.0
        self.problem = settings.problem  # once its score is settled, with that
        self.stage: Stage | None = None  # while a score is being chosen
        self.choice = ""  # what was chosen, and what that gained
        self.is_cancelled = False

    def restart(self) -> None:
        settings = self.settings
        self.playback, self.told, self.side_position = None, range(0), 0.0
        self.is_cancelled = False
        self.changed.forget()
        problem, seed, _ = settings.watched
        self.problem, self.stage, self.choice = problem, None, ""
        work = partial(self._work, problem, seed, settings.replayed)
        self.jobs.start(RUN, work, self._fail)

    def _work(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        problem, choice = pilots.settled(problem, seed, job, partial(setattr, self, "stage"))
        job.post(self._settle, problem, choice)
        self.compute(problem, seed, index, job)

    def _settle(self, problem: rs.Problem, choice: str) -> None:
        self.problem, self.stage, self.choice = problem, None, choice
        self.judge()

    def _fail(self, error: rs.ProblemError) -> None:
        self.stage, self.settings.error = None, error
        self._give_up("There is no result.")

    def cancel(self) -> None:
        self.jobs.cancel(RUN)
        self.stage, self.is_cancelled = None, True
        self._give_up("Cancelled.")

    def _give_up(self, why: str) -> None:
        self.stop_judging()
        for figure in self.figures:
            figure.give_up(why)

    def judge(self) -> None:
        """The score is settled."""

    def judging(self) -> str:
        """What a verdict waits for, if it does."""
        return ""

    def stop_judging(self) -> None:
        """No verdict is to come."""

    def tell_next(self) -> None:
        if self.playback is not None:
            self.told, self.told_at = self.playback.step(), time.monotonic()

    def side_is_due(self, position: float) -> bool:
        too_soon = time.monotonic() - self._side_at < SIDE_SECONDS * load() ** 1.3
        if too_soon or not self.changed("side", position):
            return False
        self._side_at, self.side_position = time.monotonic(), position
        return True

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        """In the background. It ends by having the page set `playback`."""
        raise NotImplementedError

    def draw(self) -> bool:
        raise NotImplementedError

    def words(self) -> Words:
        raise NotImplementedError

    def says(self) -> Words:
        """Its words, with what it is waiting for."""
        words = self.words()
        if task := self.judging():
            words = words._replace(verdict=words.verdict._replace(remedy=f"{task}."))
        if self.is_cancelled:
            return Words("Cancelled", "Press Again to start it anew.", verdict=words.verdict)
        if self.playback is not None:
            return words
        if task := self.jobs.doing(RUN):
            headline = "Choosing a score…" if self.stage else "No estimate yet…"
            return words._replace(headline=headline, detail=f"{task}.")
        return words if self.settings.error is None else words._replace(headline="No estimate")

    def script(self) -> list[str]:
        return self.run_script()

    def run_script(self) -> list[str]:
        seed, index = self.settings.watched.seed, self.settings.replayed
        if index:
            return [
                f"runs = rs.run(problem, runs={index + 1}, seed={seed})",
                f"result = rs.Result(runs.problem, {seed}, 1, runs.rows[-1:], 0)  # the last alone",
                "print(result.describe())",
            ]
        return [f"result = rs.run(problem, seed={seed})", "print(result.describe())"]
