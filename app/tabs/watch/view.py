"""What the Watch tab asks of a family of algorithms."""

import time
from functools import partial
from typing import Any, NamedTuple

import raresim_core as rs

from ...figures.figure import Figure
from ...session.jobs import Job, Jobs
from ..base import Changes

STORY_SECONDS = 1.2
SIDE_SECONDS = 0.2  # the plots on the right change slowly, and are redrawn less often


class Words(NamedTuple):
    headline: str = "Starting…"
    detail: str = "The first run of an algorithm compiles it, once."
    note: str = ""
    tone: str | None = None
    verdict: str = ""
    reason: str = ""
    verdict_tone: str | None = None


def cautions(result: "rs.Result") -> dict[str, Any]:
    return {
        "note": " ".join(result.warnings),
        "tone": "warning" if result.status == "ok" else "error",
    }


class View:
    figures: list[Figure]
    left: Any
    right: list[Any]
    job_names: tuple[str, ...] = ("run",)

    def __init__(self, settings: Any, jobs: Jobs) -> None:
        self.settings, self.jobs, self.changed = settings, jobs, Changes()
        self.playback: Any = None
        self.told, self.told_at, self._side_at = range(0), 0.0, 0.0

    def restart(self) -> None:
        settings, self.playback, self.told = self.settings, None, range(0)
        self.changed.forget()
        work = partial(self.compute, settings.problem, settings.seed_value, settings.replayed)
        self.jobs.start("run", work, partial(setattr, settings, "error"))

    def tell_next(self) -> None:
        if self.playback is not None:
            self.told, self.told_at = self.playback.step(), time.monotonic()

    def side_is_due(self, state: Any, load: float = 1) -> bool:
        if time.monotonic() - self._side_at < SIDE_SECONDS * load**1.3 or not self.changed(
            "side", state
        ):
            return False
        self._side_at = time.monotonic()
        return True

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        """In the background. It ends by having the page set `playback`."""
        raise NotImplementedError

    def draw(self) -> bool:
        raise NotImplementedError

    def words(self) -> Words:
        raise NotImplementedError

    def script(self) -> list[str]:
        seed, index = self.settings.seed_value, self.settings.replayed
        if index:
            return [
                f"result = rs.run(problem, runs={index + 1}, seed={seed})",
                "print(result.rows[-1])  # the run on the screen",
            ]
        return [f"result = rs.run(problem, seed={seed})", "print(result.describe())"]
