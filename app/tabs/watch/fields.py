"""Replicas of a field, which no plane can show."""

import time

import panel as pn

import raresim_core as rs
from raresim_core.problem.formula.sites import Field

from ...figures.chart_figure import ChartFigure
from ...figures.fields import LEADER, PROFILES, FieldCharts
from ...figures.figure import SHRINKS
from ...session.jobs import Jobs
from ...session.playback import Snapshot
from ...session.settings import Settings
from .levels import LevelsView

FEWEST_SITES = 3
SECONDS_A_FRAME = 0.02


def largest_field(problem: rs.Problem) -> Field | None:
    fields = [field for field in problem.model.fields if field.size >= FEWEST_SITES]
    return max(fields, key=lambda field: field.size, default=None)


class FieldView(LevelsView):
    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        super().__init__(settings, jobs)
        self.leader, self.profiles = ChartFigure(LEADER), ChartFigure(PROFILES)
        self.left = pn.Column(
            self.leader, self.profiles, sizing_mode="stretch_both", styles=SHRINKS
        )
        self.figures = [self.leader, self.profiles, *self.right]

    def restart(self) -> None:
        for figure in (self.leader, self.profiles):
            figure.notify("Computing…")
        super().restart()

    def draw_left(self, snapshot: Snapshot) -> bool:
        run, field = snapshot.run, largest_field(snapshot.run.problem)
        if field is None or not len(snapshot.entries):
            return False
        if self.changed("axes", (run.result is not None, len(run.entries).bit_length())):
            self.fit_levels(run)
            self._charts = FieldCharts(run, field)
            self.changed.forget("side", "field")
        charts, deadline = self._charts, time.perf_counter() + SECONDS_A_FRAME
        waiting = charts.waiting(snapshot)
        for entry in waiting:
            charts.prepare(entry)
            if time.perf_counter() > deadline:
                break
        if not self.changed("field", (self.changed.drawn.get("side"), not waiting)):
            return False
        self.leader.display(charts.leader(snapshot))
        self.profiles.display(charts.profiles(snapshot))
        return True
