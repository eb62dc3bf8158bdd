"""What the Watch tab knows before any path is drawn: the plane, its backdrop, and Loss."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

import raresim_core as rs
from raresim_core.problem.geometry import frame
from raresim_core.theory.costs import Costs, costs_on, landscape_key, window_for

from .. import shared
from ..controls.fields import select
from ..jobs import Job, Jobs
from ..plots import backdrop
from ..plots.landscape import Landscape
from ..plots.plane import Plane
from ..state import as_text


class Scene(pn.viewable.Viewer):
    """Keeps a landscape up to date. `on_loss(loss, reason)` gets each curve, or None and why there is none."""

    def __init__(
        self, settings: Any, jobs: Jobs, landscape: type[Landscape], on_loss: Callable[[Any, str], None]
    ) -> None:
        super().__init__()
        self._settings, self._jobs, self._on_loss = settings, jobs, on_loss
        self.landscape: Any = landscape(self._move)
        self.costs: Costs | None = None
        self.duration, self.revision = 1.0, 0
        self._problem, self._window = settings.problem, frame(settings.problem)
        self._chosen: str | None = None
        self._updating = False
        self._backdrops = pmui.RadioButtonGroup(
            size="small",
            margin=(0, 6),
            align="center",
            sx={"& button": {"padding": "1px 8px", "whiteSpace": "nowrap", "width": "auto"}},
        )
        self._backdrops.param.watch(self._choose, "value")
        self._pickers: list[pmui.Select] = []
        self._bar = pn.Row(self._backdrops, sizing_mode="stretch_width", margin=(0, 0, 2, 44))

    def __panel__(self) -> pn.Column:
        return pn.Column(
            self.landscape, self._bar, sizing_mode="stretch_both", styles={"min-height": "0", "min-width": "0"}
        )

    def update(self, problem: rs.Problem) -> None:
        same_landscape = landscape_key(problem) == landscape_key(self._problem)
        self._problem = problem
        if not same_landscape:
            self.costs, self._window = None, frame(problem)
        self._offer_planes()
        self._draw_plane()
        self._on_loss(None, "Computing Loss…")
        self._jobs.start("theory", partial(self._solve, problem), self._no_loss)

    def _solve(self, problem: rs.Problem, job: Job) -> None:
        for nodes in (shared.QUICK_NODES, shared.FINE_NODES):
            if problem.model.window is None:
                job.post(self._set_window, window_for(problem))
            try:
                loss = shared.loss(problem, nodes, job.checkpoint)
            except rs.ProblemError:
                job.post(self._set_costs, costs_on(problem, shared.FINE_NODES))  # they need no score
                raise
            job.post(self._set_costs, loss.costs)
            job.post(self._on_loss, loss, "")

    def _no_loss(self, error: rs.ProblemError) -> None:
        self._on_loss(None, f"No Loss. {error.message}")
        self._draw_backdrop(final=True)

    def _set_window(self, window: np.ndarray) -> None:
        if not np.array_equal(window, self._window):
            self._window = window
            self._draw_plane()

    def _set_costs(self, costs: Costs) -> None:
        if self.costs is None or len(costs.grid.kinds) > len(self.costs.grid.kinds):
            self.costs = costs
            self._draw_backdrop()

    def set_duration(self, duration: float) -> None:
        if duration != self.duration:
            self.duration = duration
            if self.landscape.plane.has_time:
                self._draw_plane()

    def _offer_planes(self) -> None:
        names = [*self._problem.model.variables, "time t"] * (self._problem.dimension > 2)
        if names != (list(self._pickers[0].options) if self._pickers else []):
            options = {name: axis for axis, name in enumerate(names)}
            layout = {"width": 104, "sizing_mode": None, "margin": (4, 4, 0, 4)}
            self._pickers = [
                select(label, options, axis, **layout) for axis, label in enumerate(("Across", "Up")) if names
            ]
            for picker in self._pickers:
                picker.param.watch(lambda _: self._draw_plane(), "value")
            self._bar.objects = [self._backdrops, *self._pickers]

    def _draw_plane(self) -> None:
        across, up = [picker.value for picker in self._pickers] or (0, 1)
        up = up if up != across else (across + 1) % (self._problem.dimension + 1)
        self.landscape.show_plane(Plane(self._problem, (across, up), self._window, self.duration))
        self._draw_backdrop()
        self.revision += 1

    def _choose(self, event: Any) -> None:
        if not self._updating:
            self._chosen = event.new
            self._draw_backdrop()

    def _draw_backdrop(self, final: bool = False) -> None:
        names = backdrop.choices(self._problem, self.costs is not None or (self._problem.dimension <= 2 and not final))
        name = self._chosen if self._chosen in names else names[0]
        options = {f"{one}: {backdrop.MEANINGS[one]}": one for one in sorted(names, key=[*backdrop.MEANINGS].index)}
        self._updating = True
        self._backdrops.param.update(options=options, value=name)
        self._updating = False
        self.landscape.show_backdrop(backdrop.backdrop(name, self.landscape.plane, self.costs))
        self.landscape.show_instanton(self.costs and self.costs.instanton)

    def _move(self, key: str, place: np.ndarray, disc: Any) -> None:
        plane, variables = self.landscape.plane, self._problem.model.variables
        digits = 2 - np.floor(np.log10(np.ptp(plane.ends, axis=1))).astype(int)
        place = np.array([round(value, count) + 0 for value, count in zip(place, digits, strict=True)])
        if disc is None:
            start = plane.origin.copy()
            start[plane.axes] = place
            self._settings.start = as_text(start[:-1].tolist(), bare=True)
        else:
            squares = [
                f"({name}{-value:+.12g})^2" if value else f"{name}^2"
                for name, value in zip(variables, place, strict=True)
            ]
            setattr(self._settings, key, f"{' + '.join(squares)} <= {disc.radius**2:.6g}")
