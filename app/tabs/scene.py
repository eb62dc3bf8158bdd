"""What a tab knows before any path is drawn: the plane, its backdrop, and Loss."""

from collections.abc import Callable
from functools import partial
from threading import Event
from typing import Generic, TypeVar

import numpy as np
import panel as pn
import panel_material_ui as pmui
from param.parameterized import Event as Change

import raresim_core as rs
from raresim_core.problem.geometry.frame import frame
from raresim_core.running.watching.watched import WatchedRun
from raresim_core.theory.loss.curve import shared_loss
from raresim_core.theory.quasipotential.costs import Costs, landscape_key
from raresim_core.theory.quasipotential.window import costs_on, window_for

from ..controls.fields import choice, select
from ..figures.landscape import backdrop
from ..figures.landscape.base import Landscape
from ..figures.landscape.faults import FaultsFigure
from ..figures.landscape.plane import (
    Disc,
    Plane,
    column_names,
    default_axes,
    has_other_planes,
    ranges,
)
from ..session import results
from ..session.jobs import Job, Jobs
from ..session.settings import Settings, as_text

Shown = TypeVar("Shown", bound=Landscape)


class Scene(pn.viewable.Viewer, Generic[Shown]):
    """Keeps a landscape up to date. `on_loss` gets each curve, or else why there is none."""

    def __init__(
        self,
        settings: Settings,
        jobs: Jobs,
        landscape: type[Shown],
        on_loss: Callable[[rs.Loss | None, rs.ProblemError | None], None],
    ) -> None:
        super().__init__()
        self._settings, self._jobs, self._on_loss = settings, jobs, on_loss
        self.landscape: Shown = landscape(self._move)
        self.costs: Costs | None = None
        self.fields: dict[str, np.ndarray] = {}
        self.revision, self.job = 0, f"theory for {landscape.__name__}"
        self._problem, self._window = settings.problem, frame(settings.problem)
        self._run: WatchedRun | None = None
        self._instanton: np.ndarray | None = None
        self._chosen: str | None = None
        self._updating = self._final = False
        self.sketched = Event()  # set once the first Loss is on its way, or there is none
        self._brief = landscape is FaultsFigure  # it has too many backdrops to spell out
        self._backdrops = choice()
        self._backdrops.param.watch(self._choose, "value")
        self._pickers: list[pmui.Select] = []
        self._bar = pn.FlexBox(
            self._backdrops, sizing_mode="stretch_width", margin=(0, 0, 2, 8), align_items="center"
        )

    def __panel__(self) -> pn.Column:
        return pn.Column(
            self.landscape,
            self._bar,
            sizing_mode="stretch_both",
            styles={"min-height": "0", "min-width": "0"},
        )

    def update(self, problem: rs.Problem) -> None:
        if landscape_key(problem) != landscape_key(self._problem):
            self.costs, self._window = None, frame(problem)
        self._problem, self._run, self.fields, self._final = problem, None, {}, False
        self._instanton = None
        self.sketched = Event()
        self._jobs.start(self.job, partial(self._solve, problem), self._no_loss)
        self._offer_planes()
        self._draw_plane()

    def follow(self, run: WatchedRun) -> None:
        """A run has the computed score, and tells how long paths last and how far they go."""
        new_score = self._problem.formulas.score is not run.problem.formulas.score
        self._problem, self._run = run.problem, run
        plane = self.landscape.plane
        ends = ranges(run.problem, run, self._window)[plane.axes]
        if new_score or not np.array_equal(ends, plane.ends):
            self._draw_plane()

    def offer(self, name: str, field: np.ndarray) -> None:
        self.fields[name] = field
        self._draw_backdrop()

    def _solve(self, problem: rs.Problem, job: Job) -> None:
        for nodes in (results.QUICK_NODES, results.FINE_NODES):
            if problem.model.window is None:
                job.post(self._set_window, window_for(problem))
            try:
                loss = shared_loss(problem, nodes, job.checkpoint)
            except rs.ProblemError:
                # The costs need no score.
                job.post(self._set_costs, costs_on(problem, results.FINE_NODES))
                raise
            job.post(self._set_costs, loss.costs)
            job.post(self._on_loss, loss, None)
            job.post(self.sketched.set)

    def _no_loss(self, error: rs.ProblemError) -> None:
        self._final = True
        self.sketched.set()
        self._draw_backdrop()
        self._on_loss(None, error)

    def _set_window(self, window: np.ndarray) -> None:
        if not np.array_equal(window, self._window):
            self._window = window
            self._draw_plane()

    def _set_costs(self, costs: Costs) -> None:
        if self.costs is None or len(costs.grid.kinds) > len(self.costs.grid.kinds):
            self.costs = costs
            self._draw_backdrop()

    def _offer_planes(self) -> None:
        problem = self._problem
        names = column_names(problem) if has_other_planes(problem) else []
        if names == (list(self._pickers[0].options) if self._pickers else []):
            return
        options = {name: axis for axis, name in enumerate(names)}
        self._pickers = []
        if names:
            for label, axis in zip(("Across", "Up"), default_axes(problem), strict=True):
                picker = select(
                    label, options, axis, width=150, sizing_mode=None, margin=(6, 4, 0, 4)
                )
                picker.param.watch(lambda _: self._draw_plane(), "value")
                self._pickers.append(picker)
        self._bar.objects = [self._backdrops, *self._pickers]

    def _draw_plane(self) -> None:
        across, up = [picker.value for picker in self._pickers] or default_axes(self._problem)
        up = up if up != across else (across + 1) % (self._problem.dimension + 1)
        self.landscape.show_plane(
            Plane(self._problem, (across, up), ranges(self._problem, self._run, self._window))
        )
        self._draw_backdrop()
        self.revision += 1

    def _choose(self, event: Change) -> None:
        if not self._updating:
            self._chosen = event.new
            self._draw_backdrop()

    def _draw_backdrop(self) -> None:
        has_costs = self.costs is not None or (self._problem.dimension <= 2 and not self._final)
        names = [*backdrop.choices(self._problem, has_costs), *self.fields]
        name = self._chosen if self._chosen in names else names[0]
        options = {
            one if self._brief else f"{one}: {meaning}": one
            for one, meaning in backdrop.MEANINGS.items()
            if one in names
        }
        self._updating = True
        self._backdrops.options = options
        self._backdrops.value = name
        self._updating = False
        self.landscape.show_backdrop(
            backdrop.backdrop(name, self.landscape.plane, self.costs, self.fields)
        )
        self.landscape.show_instanton(
            self._instanton if self.costs is None else self.costs.instanton
        )

    def show_instanton(self, points: np.ndarray) -> None:
        """One that was found without a grid."""
        self._instanton = points
        self.landscape.show_instanton(points)

    def _move(self, key: str, place: np.ndarray, disc: Disc | None) -> None:
        plane, variables = self.landscape.plane, self._problem.model.variables
        digits = 2 - np.floor(np.log10(np.ptp(plane.ends, axis=1))).astype(int)
        place = np.array(
            [
                round(float(value), int(count)) + 0
                for value, count in zip(place, digits, strict=True)
            ]
        )
        if disc is None:
            start = plane.origin.copy()
            start[plane.axes] = place
            self._settings.start = as_text(start[: len(variables)].tolist(), bare=True)
        else:
            squares = [
                f"({name}{-value:+.12g})^2" if value else f"{name}^2"
                for name, value in zip(variables, place, strict=True)
            ]
            setattr(self._settings, key, f"{' + '.join(squares)} <= {disc.radius**2:.6g}")
