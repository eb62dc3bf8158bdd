"""Replicas on the landscape."""

import time

import raresim_core as rs

from ...figures.landscape.replicas import ReplicasFigure
from ...session.frames import load
from ...session.jobs import Job, Jobs
from ...session.playback import Snapshot
from ...session.settings import Settings
from ..scene import Scene
from .levels import LevelsView
from .view import STORY_SECONDS

HEAD_START = 0.3  # seconds for the first costs, which a run and its drawing would hold up


class ReplicasView(LevelsView):
    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.left = self.scene = Scene(settings, jobs, ReplicasFigure)
        self.landscape = self.scene.landscape
        self.figures = [self.landscape, *self.right]
        self.job_names = (*self.job_names, *self.scene.jobs)

    def restart(self) -> None:
        self.scene.update(self.settings.watched.problem)
        self.landscape.forget_run()
        super().restart()

    def judge(self) -> None:
        self.scene.solve(self.problem)
        super().judge()

    def compute(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        self.scene.sketched.wait(HEAD_START)
        super().compute(problem, seed, index, job)

    def draw_left(self, snapshot: Snapshot) -> bool:
        drawn = [part(snapshot) for part in (self._draw_axes, self._draw_paths, self._draw_pointer)]
        return any(drawn)

    def _draw_axes(self, snapshot: Snapshot) -> bool:
        run = snapshot.run
        progress = (run.result is not None, len(run.entries).bit_length())
        if not self.changed("axes", (progress, self.scene.revision)):
            return False
        ends = self.fit_levels(run)
        self.scene.follow(run)
        self.landscape.show_level_sets(ends if self.splits else None)
        self.changed.forget()
        self.changed("axes", (progress, self.scene.revision))
        return True

    def _draw_paths(self, snapshot: Snapshot) -> bool:
        changed = self.changed("paths", (len(snapshot.entries), snapshot.cycled))
        if changed and not self.landscape.display(snapshot, max(int(8 / load()), 1)):
            self.changed.forget("paths")
        acted = len(self.told) == 1 or (len(self.told) > 1 and snapshot.iteration > 0)
        progress = min((time.monotonic() - self.told_at) / STORY_SECONDS, 1)
        if self.changed("story", (self.told, progress) if acted else None):
            self.landscape.tell(snapshot if acted else None, self.told.start, progress)
            return True
        return changed

    def _draw_pointer(self, snapshot: Snapshot) -> bool:
        pointed = self.axis.pointed
        level = pointed.level if pointed else None
        picked = None
        if pointed and pointed.title == self.genealogy.title:
            picked = self.genealogy.branch_at(pointed.level, pointed.height)
        if picked is not None and picked >= len(snapshot.entries):
            picked = None
        told = self.told.start if self.told and snapshot.iteration else None
        tree = self.changed.drawn.get("side") if picked or told else None
        if not self.changed("pointer", (level, picked, told, tree)):
            return False
        self.landscape.show_level(self.landscape.lit_level, level)
        self.landscape.pick(snapshot, picked)
        self.genealogy.pick(told if picked is None else picked)
        return True
