"""A run of RESTART, ordinary splitting or importance sampling, up to a moment of it."""

import math
from typing import NamedTuple

import numpy as np

from raresim_core.methods import Splitting, algorithm_of
from raresim_core.problem import broken_at_seams
from raresim_core.problem.geometry.frame import frame, scatter
from raresim_core.running import ParticleRecording
from raresim_core.theory import too_steep

from ..style.theme import CANDIDATES
from .chart import Chart, Scale, Series, jitter, sample_of, segments, thinned, through, with_gaps
from .landscape.plane import Plane, column_names

MOST_PARTICLES, MOST_POINTS, MOST_THRESHOLDS = 1500, 9000, 40
PROBES = 3000  # points of the window at which the score's slope is checked
COLORS = ("ink", *CANDIDATES)  # of the first particle, and of copies by their threshold of birth


class Paths(NamedTuple):
    """The paths of one colour, with a gap after each."""

    points: np.ndarray
    times: np.ndarray

    def until(self, now: float) -> np.ndarray:
        past = self.times <= now
        with_a_gap_after = past | np.roll(past, 1)
        return np.where(past[:, None], self.points, np.nan)[with_a_gap_after]


class Projection(NamedTuple):
    """All of a run on two axes."""

    background: list[Series]
    paths: list[Paths]  # for each of `COLORS`
    across: Scale
    up: Scale
    is_equal: bool


class ParticleCharts:
    """Several runs are drawn as one, which suits importance sampling, where each is one path.

    A row of `points` has the variables, then the time, and last the score in thresholds.
    """

    def __init__(self, recordings: list[ParticleRecording]) -> None:
        problem, runs = recordings[0].problem, [one.particles for one in recordings]
        self.problem, self.splits = problem, issubclass(algorithm_of(problem), Splitting)
        self.score = recordings[0].importance
        self.first_score = float(problem.evaluate(self.score, problem.model.start))
        self.spacing = problem.model.epsilon * math.log(problem.method.split)
        self.points = self._scored(np.concatenate([run.points for run in runs]))

        offsets = np.cumsum([0] + [len(run.points) for run in runs])
        self.firsts = np.concatenate([run.firsts + offsets[n] for n, run in enumerate(runs)])
        self.lasts = np.concatenate([run.lasts + offsets[n] for n, run in enumerate(runs)])
        self.parents = np.concatenate([run.parents for run in runs])
        self.floors = np.concatenate([run.floors for run in runs])
        self.fates = np.concatenate([run.fate_names for run in runs])
        self.times = self.points[:, problem.dimension]
        self.born, self.ended = self.times[self.firsts], self.times[self.lasts]
        self.end = float(self.ended.max()) or 1.0

        arrivals = np.flatnonzero(self.fates == "arrived")[:100]
        self.shown = np.union1d(thinned(len(self.firsts), MOST_PARTICLES), arrivals)
        probes = scatter(problem, PROBES)
        self.steep = probes[too_steep(problem, self.score, probes)]
        self._places = self._lay_out()
        self._births, self._deaths = np.sort(self.born), np.sort(self.ended)
        self._projections: dict[tuple[int, int], Projection] = {}

    def _scored(self, points: np.ndarray) -> np.ndarray:
        """The points with a column for the score.

        A particle that is stuck for good ends when the last of the others does.
        """
        dimension = self.problem.dimension
        times = points[:, dimension]
        times[:] = np.nan_to_num(times, posinf=times[np.isfinite(times)].max())
        scores = self.problem.evaluate(self.score, points[:, :dimension], times)
        return np.column_stack([points, (scores - self.first_score) / self.spacing])

    def _lay_out(self) -> np.ndarray:
        """A particle lies at the threshold of its birth, a little apart from its siblings."""
        has_siblings = (self.floors > 0) | (not self.splits)
        apart = 0.75 * jitter(np.arange(len(self.floors)))
        return self.floors + np.where(has_siblings, apart, 0)

    def views(self) -> dict[str, tuple[int, int]]:
        """Pairs of axes, by title. The first is the default."""
        time, names = self.problem.dimension, self.problem.model.variables
        variables = {f"{name} against time": (time, axis) for axis, name in enumerate(names[:3])}
        score = {"score against time": (time, time + 1)}
        if len(names) == 1:
            return variables | score
        if (first_velocity := self.problem.dynamics.positions(self.problem.model)) < time:
            return {"the phase plane": (0, first_velocity)} | score | variables
        return score | {f"the plane of {names[0]} and {names[1]}": (0, 1)} | variables

    def _project(self, axes: tuple[int, int]) -> Projection:
        problem = self.problem
        top = min(math.ceil(np.nan_to_num(self.points[:, -1]).max()), 10**6)
        window = np.vstack([frame(problem), [0, self.end], [-0.3, top + 0.3]])
        levels = np.arange(1, top + 1, top // MOST_THRESHOLDS + 1) if self.splits else np.empty(0)
        is_equal = False
        if axes[1] > problem.dimension:
            background, thresholds = [], segments(0, levels, self.end, levels)
        else:
            plane = Plane(problem.scored(self.score), axes, window)
            background, is_equal = self._sets(plane), plane.is_equal
            thresholds = with_gaps(plane.level_sets(self.first_score + levels * self.spacing))
        if self.splits:
            meaning = "They are ε·ln R apart in ξ."
            background.append(through(thresholds, "hair", "score", "thresholds", meaning))
        names = [*column_names(problem), "score, in thresholds"]
        across, up = (Scale(names[axis], ends=tuple(window[axis])) for axis in axes)
        return Projection(background, self._paths_by_color(axes), across, up, is_equal)

    def _sets(self, plane: Plane) -> list[Series]:
        formulas = self.problem.formulas
        series = [
            through(
                with_gaps(plane.outline(formulas.target)), "bold", "green", "edge of the event"
            ),
            through(with_gaps(plane.outline(formulas.avoid)), "bold", "red", "A"),
        ]
        if self.problem.dimension <= 2:
            any_time = jitter(np.arange(len(self.steep))) * self.end
            points = np.column_stack([self.steep, any_time])[:, plane.axes]
            meaning = "Here the score breaks the subsolution inequality, so particles multiply."
            series.append(through(points, "speck", "red", "too steep", meaning))
        return [one for one in series if not one.is_empty]

    def _paths_by_color(self, axes: tuple[int, int]) -> list[Paths]:
        stride = int((self.lasts - self.firsts)[self.shown].sum()) // MOST_POINTS + 1
        floors = self.floors[self.shown]
        colors = np.where(floors > 0, (floors - 1) % len(CANDIDATES) + 1, 0)
        found = []
        for color in range(len(COLORS)):
            rows: list[int] = []
            for particle in self.shown[colors == color]:
                first, last = self.firsts[particle], self.lasts[particle]
                rows += [*range(first, last, stride), last, -1]  # −1 stands for a gap
            chosen = np.array(rows, int)
            is_gap = chosen < 0
            points = np.where(is_gap[:, None], np.nan, self.points[chosen])
            times = self.times[np.where(is_gap, np.roll(chosen, 1), chosen)]
            broken = broken_at_seams(self.problem.model, np.column_stack([points, times]))
            found.append(Paths(broken[:, list(axes)], np.nan_to_num(broken[:, -1], nan=np.inf)))
        return found

    def paths(self, now: float, axes: tuple[int, int]) -> Chart:
        if axes not in self._projections:
            self._projections[axes] = self._project(axes)
        projection = self._projections[axes]
        labels = {0: "first particle", 1: "copies, by threshold"} if self.splits else {0: "paths"}
        series = list(projection.background)
        for n, (paths, color) in enumerate(zip(projection.paths, COLORS, strict=True)):
            label = labels.get(n, "")
            series.append(through(paths.until(now), "hair", color, label, name=f"copies {n}"))
        over = self.shown[self.ended[self.shown] <= now]
        for fate, style, color in (("killed", "cross", "muted"), ("arrived", "dot", "green")):
            if fate in self.fates:
                ends = self.points[self.lasts[over[self.fates[over] == fate]]]
                series.append(through(ends[:, list(axes)], style, color, fate))
        meaning = (
            "Crossing a threshold upward makes copies. "
            "In RESTART a copy dies when it falls back below its own."
        )
        across, up = projection.across, projection.up
        sample = f"A sample: up to {MOST_PARTICLES:,} particles, at some of their steps."
        return Chart(
            "Particles", meaning, across, up, series, is_equal=projection.is_equal, sample=sample
        )

    def alive(self, times: np.ndarray | float) -> np.ndarray:
        """How many particles live at each time.

        Those that last to the very end still count then.
        """
        born = np.searchsorted(self._births, times, "right")
        ended = np.searchsorted(self._deaths, np.minimum(times, self.end * (1 - 1e-12)), "right")
        return born - ended

    def population(self, now: float) -> Chart:
        times = np.linspace(0, self.end, 500)
        counts, past = self.alive(times), times <= now
        return Chart(
            "Population",
            "The particles alive at each time.",
            Scale("time t", ends=(0, self.end)),
            Scale("particles", ends=(0, 1.08 * max(counts.max(), 1))),
            [Series(times[past], counts[past], "line", "blue", name="population")],
        )

    def tree(self, now: float) -> Chart:
        some = self.shown[self.born[self.shown] <= now]
        copies = some[self.parents[some] >= 0]
        born, places = self.born, self._places
        births = segments(born[copies], places[self.parents[copies]], born[copies], places[copies])
        lives = segments(born[some], places[some], np.minimum(self.ended[some], now), places[some])
        return Chart(
            "Tree",
            "Each particle hangs from its parent, at the threshold of its birth.",
            Scale("time t", ends=(0, self.end)),
            Scale("threshold of birth", ends=(-0.3, self.floors.max() + 1)),
            [through(births, "hair", "faint", "birth"), through(lives, "hair", "blue", "life")],
            sample=sample_of(len(self.shown), len(self.born), "particles"),
        )
