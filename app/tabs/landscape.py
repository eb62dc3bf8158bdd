"""A landscape with its controls: the choice of plane and backdrop, and the work behind them."""

from collections.abc import Callable
from functools import partial
from threading import Event
from typing import Generic, TypeVar

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core import Assessment
from raresim_core.problem.formula import TIME
from raresim_core.problem.geometry.frame import clipped, frame
from raresim_core.running import ReplicaRecording
from raresim_core.theory import can_be_listed
from raresim_core.theory.markov import BRIEF, committor_plane
from raresim_core.theory.quasipotential import Costs, costs_on, landscape_key, window_for

from ..controls.form import Form
from ..controls.parts import Group, Select
from ..figures.chart import LN10, thinned
from ..figures.figure import SHRINKS
from ..figures.landscape import backdrop
from ..figures.landscape.base import Landscape
from ..figures.landscape.plane import (
    Disc,
    Plane,
    column_names,
    default_axes,
    has_other_planes,
    ranges,
    rows_of,
)
from ..session import results
from ..session.jobs import Job, Jobs
from ..session.settings import as_text

Shown = TypeVar("Shown", bound=Landscape)
MOST_AXES = 60  # to pick from


def _names_on(plane: Plane) -> tuple[str, ...] | None:
    """The variables or the time on its axes, unless one is something else."""
    problem = plane.problem
    time = TIME if problem.kind.has_clock else ""
    if plane.axes == [0, 1] and problem.dimension == 1 and not time:
        return problem.model.variables
    observed = (problem.event.observable or "").strip()
    columns = [*problem.model.variables, time, observed]
    names = tuple(columns[axis] for axis in plane.axes)
    return names if len(set(names) & {*problem.model.variables, TIME}) == 2 else None


def _exact_committor(job: Job, problem: rs.Problem, names: tuple[str, ...]) -> backdrop.Gridded:
    found = committor_plane(problem, names, limits=BRIEF, checkpoint=job.checkpoint)
    window = np.array([(axis[0], max(axis[-1], axis[0] + 1e-9)) for axis in found.axes])
    return backdrop.Gridded(found.log_chances.clip(-700) / LN10, window)


class LandscapePanel(pn.viewable.Viewer, Generic[Shown]):
    """Keeps a landscape up to date. `edit(field=text)` is called when x0, A or B is dragged."""

    def __init__(
        self, problem: rs.Problem, jobs: Jobs, edit: Callable[..., object], landscape: type[Shown]
    ) -> None:
        super().__init__()
        self._edit, self._jobs = edit, jobs
        self.landscape: Shown = landscape(self._move, self._draw_plane)
        self.costs: Costs | None = None
        self.jobs = [f"{what} for {landscape.__name__}" for what in ("costs", "states")]
        self.revision = 0
        self._listed: tuple[str, ...] | None = None
        self._offers: dict[str, backdrop.Offer] = {}
        self._problem, self._window = problem, frame(problem)
        self._asked = problem  # before its score was settled
        self._run: ReplicaRecording | None = None
        self._visited: np.ndarray | None = None
        self._instanton: np.ndarray | None = None
        self._chosen: str | None = None
        self._final = False
        self.sketched = Event()  # set once the first costs are on their way, or there are none
        self._planes: dict[str, int] = {}  # the columns that may be picked, if there is a choice
        self._axes = list(default_axes(self._problem))
        self._bar = Form(margin=(0, 0, 2, 36))
        self._view = pn.Column(
            self.landscape, self._bar, sizing_mode="stretch_both", styles=SHRINKS
        )

    def __panel__(self) -> pn.Column:
        return self._view

    def update(self, problem: rs.Problem) -> None:
        """Draw what the problem itself says. `solve` does the rest."""
        if landscape_key(problem) != landscape_key(self._problem):
            self.costs, self._window = None, frame(problem)
        self._problem = self._asked = problem
        self._offers, self._final = {}, False
        self._run = self._instanton = self._visited = self._listed = None
        self.sketched = Event()
        self._jobs.cancel(*self.jobs)
        self._offer_planes()
        self._draw_plane()

    def solve(self, problem: rs.Problem) -> None:
        """Compute the costs in the background. The score must need no pilot runs."""
        self._take_score(problem)
        self._jobs.start(self.jobs[0], partial(self._solve, problem), self._no_costs)

    def _take_score(self, problem: rs.Problem) -> None:
        is_new = self._problem.formulas.score is not problem.formulas.score
        self._problem = problem
        if is_new:
            self._draw_plane()

    def follow(self, run: ReplicaRecording) -> None:
        """Fit the plane to a run, which has the computed score and tells how far paths go."""
        self._run = run
        self._take_score(run.problem)
        plane = self.landscape.plane
        if not np.array_equal(self._ranges(plane.axes)[plane.axes], plane.home):
            self._draw_plane()

    def offer(self, name: str, field: backdrop.Offer) -> None:
        self._offers[name] = field
        self._draw_backdrop()

    def learn(self, found: Assessment) -> None:
        """Pilot runs tell the committor, and where paths go."""
        if found.learned is None or found.learned.formulas.score is None:
            return
        self._offers[backdrop.LEARNED] = backdrop.LogChance(
            found.learned, found.learned.formulas.score
        )
        self._visited = rows_of(self._problem, found.visited.points, found.visited.times)
        self._draw_plane()

    def _solve(self, problem: rs.Problem, job: Job) -> None:
        job.doing(results.SOLVING)
        if problem.model.window is None:
            job.post(self._set_window, window_for(problem))
        for nodes in (results.QUICK_NODES, results.FINE_NODES):
            job.post(self._set_costs, costs_on(problem, nodes))
            job.post(self.sketched.set)

    def _list_states(self, plane: Plane) -> None:
        """A jump model's exact committor, averaged over what the plane leaves out."""
        problem, names = self._asked, _names_on(plane)
        if not can_be_listed(problem) or names == self._listed:
            return

        def work(job: Job) -> None:
            job.doing("Solving the master equation")
            if names is not None:
                exact = results.once(job, _exact_committor, problem, names)
                job.post(self.offer, backdrop.COMMITTOR, exact)

        self._listed = names
        self._offers.pop(backdrop.COMMITTOR, None)
        self._jobs.start(self.jobs[1], work, lambda _: None)  # there may be too many states

    def _no_costs(self, _: rs.ProblemError) -> None:
        self._final = True
        self.sketched.set()
        self._draw_backdrop()

    def _set_window(self, window: np.ndarray) -> None:
        if not np.array_equal(window, self._window):
            self._window = window
            self._draw_plane()

    def _set_costs(self, costs: Costs) -> None:
        if self.costs is None or len(costs.grid.kinds) > len(self.costs.grid.kinds):
            self.costs = costs
            self._draw_backdrop()

    def _offer_planes(self) -> None:
        problem, options = self._problem, dict[str, int]()
        if has_other_planes(problem):
            names, defaults = column_names(problem), default_axes(problem)
            some = thinned(problem.dimension, MOST_AXES).tolist()
            axes = sorted({*some, *defaults, *range(problem.dimension, len(names))})
            options = {names[axis]: axis for axis in axes}
        if not options or options != self._planes:
            self._planes, self._axes = options, list(default_axes(problem))

    def _pick_axis(self, side: int, name: str) -> None:
        """Picking the other axis swaps the two."""
        if self._axes[1 - side] == self._planes[name]:
            self._axes.reverse()
        self._axes[side] = self._planes[name]
        self._draw_plane()

    def _show_bar(self, backdrops: list[str], shown: str) -> None:
        selects = [Select("Backdrop", backdrops, shown, self._choose)] if backdrops[1:] else []
        for side, label in enumerate(("Across", "Up") if self._planes else ()):
            name = self.landscape.plane.labels[side]
            selects.append(Select(label, list(self._planes), name, partial(self._pick_axis, side)))
        self._bar.show([Group(parts=selects, look="bar")])

    def _ranges(self, axes: list[int]) -> np.ndarray:
        problem = self._problem
        found = ranges(problem, self._run, self._window)
        if self._visited is not None and problem.model.window is None and self.costs is None:
            seen = self._visited[:, : problem.dimension]
            if (run := self._run) is not None:  # the last copies may be made well short of B
                arrivals = run.ends[run.entries["score"] == np.inf]
                seen = np.vstack([seen, arrivals[:, : problem.dimension]])
            low, high = np.quantile(seen, [0, 1], axis=0)
            box = np.column_stack([low, high]) + 0.12 * np.outer(high - low, [-1, 1])
            varies = np.flatnonzero(high > low)
            found[varies] = clipped(problem, box)[varies]
        if self.landscape.close_up_ends is not None:
            found[axes] = self.landscape.close_up_ends
        return found

    def _draw_plane(self) -> None:
        (across, up), window = self._axes, self._ranges(self._axes)
        plane = Plane(self._problem, (across, up), window, self._visited, fills=True)
        self.landscape.show_plane(plane)
        self._list_states(plane)
        self._draw_backdrop()
        self.revision += 1

    def _choose(self, name: str) -> None:
        self._chosen = name
        self._draw_backdrop()

    def _draw_backdrop(self) -> None:
        has_costs = self.costs is not None or (self._problem.dimension <= 2 and not self._final)
        usual = backdrop.choices(self._problem, has_costs)
        offered = [name for name in backdrop.MEANINGS if name in self._offers]
        names = [*usual, *offered] if has_costs else [*offered, *usual]
        name = self._chosen if self._chosen in names else names[0]
        self._show_bar(names, name)
        plane = self.landscape.plane
        self.landscape.show_backdrop(backdrop.backdrop(name, plane, self.costs, self._offers))
        self.landscape.show_instanton(
            self._instanton if self.costs is None else self.costs.instanton
        )

    def show_instanton(self, points: np.ndarray) -> None:
        """Draw an instanton that was found without a grid."""
        self._instanton = points
        self.landscape.show_instanton(points)

    def _move(self, key: str, place: np.ndarray, disc: Disc | None) -> None:
        plane, variables = self.landscape.plane, self._problem.model.variables
        digits = 2 - np.floor(np.log10(np.ptp(plane.home, axis=1))).astype(int)
        if self._problem.dynamics.has_lattice:
            digits = digits.clip(max=0 if np.ptp(plane.home, axis=1).min() > 4 else None)
        place = np.array([round(float(x), int(n)) + 0 for x, n in zip(place, digits, strict=True)])
        if disc is None:
            start = plane.origin.copy()
            start[plane.axes] = place
            self._edit(start=as_text(start[: len(variables)].tolist(), bare=True))
        else:
            squares = [
                f"({variables[axis]}{-value:+.12g})^2" if value else f"{variables[axis]}^2"
                for axis, value in zip(plane.axes, place, strict=True)
            ]
            self._edit(**{key: f"{' + '.join(squares)} <= {disc.radius**2:.6g}"})
