"""A run of RESTART, ordinary splitting or importance sampling, up to a moment of it."""

import math

import numpy as np

from raresim_core import Problem
from raresim_core.methods.particles.machinery.base import ARRIVED, KILLED, ParticleAlgorithm
from raresim_core.problem.geometry.frame import frame, scatter
from raresim_core.running.watching.particles import Particles
from raresim_core.theory.quasipotential.subsolution import too_steep

from ..style.theme import CANDIDATES
from .chart import Chart, Scale, Series, segments, thinned, through
from .figure import joined
from .landscape.plane import Plane, column_names

MOST_PARTICLES, MOST_POINTS, MOST_THRESHOLDS = 1500, 9000, 40


class ParticleCharts:
    """Several runs are drawn as one, which suits importance sampling, where each is one path."""

    def __init__(self, problem: Problem, runs: list[Particles]) -> None:
        self.problem, time = problem, problem.dimension
        self.points = np.concatenate([np.column_stack([run.points, run.heights]) for run in runs])
        offsets = np.cumsum([0, *(len(run.points) for run in runs)])
        self.firsts, self.lasts = (
            np.concatenate([run[at] + offset for run, offset in zip(runs, offsets, strict=False)])
            for at in (3, 4)
        )
        self.parents, self.floors, self.fates = (
            np.concatenate([run[at] for run in runs]) for at in (5, 6, 7)
        )
        self.points[:, time] = np.nan_to_num(
            self.points[:, time], posinf=self.points[np.isfinite(self.points[:, time]), time].max()
        )
        self.born, self.ended = self.points[self.firsts, time], self.points[self.lasts, time]
        self.end = float(self.ended.max()) or 1.0
        self.splits, self.score = (
            problem.method.algorithm != "importance-sampling",
            ParticleAlgorithm.importance(problem),
        )
        self.first = float(problem.evaluate(self.score, problem.model.start))
        self.spacing = problem.model.epsilon * math.log(problem.method.split)
        self.points[:, -1] = (
            problem.evaluate(self.score, self.points[:, :time], self.points[:, time]) - self.first
        ) / self.spacing
        self.shown = np.union1d(
            thinned(len(self.firsts), MOST_PARTICLES), np.flatnonzero(self.fates == ARRIVED)[:100]
        )
        self._places = self._lay_out()
        self._sorted = np.sort(self.born), np.sort(self.ended)
        points = scatter(problem, 3000)
        self.steep = points[too_steep(problem, self.score, points)]
        self._views: dict[
            tuple[int, int], tuple[list[Series], list[tuple[np.ndarray, np.ndarray]], Scale, Scale]
        ] = {}

    def _lay_out(self) -> np.ndarray:
        """A particle lies at the threshold of its birth, a little apart from its siblings."""
        return self.floors + 0.75 * (np.arange(len(self.floors)) * 0.618034 % 1) * (
            (self.floors > 0) | (not self.splits)
        )

    def views(self) -> dict[str, tuple[int, int]]:
        time, names = self.problem.dimension, self.problem.model.variables
        found = {f"{name} against time": (time, axis) for axis, name in enumerate(names[:3])}
        score = {"score against time": (time, time + 1)}
        return (
            found | score
            if time == 1
            else score | {f"the plane of {names[0]} and {names[1]}": (0, 1)} | found
        )

    def _view(
        self, axes: tuple[int, int]
    ) -> tuple[list[Series], list[tuple[np.ndarray, np.ndarray]], Scale, Scale]:
        problem, time = self.problem, self.problem.dimension
        top = min(math.ceil(np.nan_to_num(self.points[:, -1]).max()), 10**6)
        window = np.vstack([frame(problem), [0, self.end], [-0.3, top + 0.3]])
        levels, fixed = np.arange(1, top + 1, top // MOST_THRESHOLDS + 1)[: 100 * self.splits], []
        if axes[1] > time:
            lines = dict(zip("xy", segments(0, levels, self.end, levels), strict=True))
        else:
            plane = Plane(problem.scored(self.score), axes, window)
            lines = joined(
                line
                for level in levels
                for line in plane.level_set(self.first + level * self.spacing)
            )
            for region, color, label in (
                (problem.formulas.target, "green", "edge of the event"),
                (problem.formulas.avoid, "red", "A"),
            ):
                ring = joined(plane.outline(region))
                fixed += [Series(ring["x"], ring["y"], "bold", color, label)] * bool(len(ring["x"]))
            if len(self.steep) and time <= 2:
                spread = np.column_stack(
                    [self.steep, np.arange(len(self.steep)) * 0.618034 % 1 * self.end]
                )
                meaning = "Here the score breaks the subsolution inequality, so particles multiply."
                fixed.append(through(spread[:, list(axes)], "speck", "red", "too steep", meaning))
        fixed += [
            Series(
                lines["x"], lines["y"], "hair", "score", "thresholds", "They are ε·ln R apart in ξ."
            )
        ] * self.splits
        stride = int((self.lasts - self.firsts)[self.shown].sum()) // MOST_POINTS + 1
        groups = []
        for group in range(len(CANDIDATES) + 1):
            floors = self.floors[self.shown]
            members = self.shown[
                np.where(floors > 0, (floors - 1) % len(CANDIDATES) + 1, 0) == group
            ]
            rows = [
                np.r_[self.firsts[one] : self.lasts[one] : stride, self.lasts[one], -1]
                for one in members
            ]
            chosen = np.concatenate([np.empty(0, int), *rows])
            points = np.where(chosen[:, None] < 0, np.nan, self.points[chosen])
            groups.append(
                (
                    points[:, list(axes)],
                    self.points[np.where(chosen < 0, np.roll(chosen, 1), chosen), time],
                )
            )
        names = [*column_names(problem), "score, in thresholds"]
        across, up = (Scale(names[axis], ends=tuple(window[axis])) for axis in axes)
        return fixed, groups, across, up

    def paths(self, now: float, axes: tuple[int, int]) -> Chart:
        if axes not in self._views:
            self._views[axes] = self._view(axes)
        fixed, groups, across, up = self._views[axes]
        labels = [
            "first particle" if self.splits else "paths",
            "copies, by threshold" * self.splits,
        ]
        series = list(fixed)
        for group, ((points, times), color) in enumerate(
            zip(groups, ("ink", *CANDIDATES), strict=True)
        ):
            gone = np.where(times[:, None] <= now, points, np.nan)[
                (times <= now) | np.roll(times <= now, 1)
            ]
            series.append(
                through(
                    gone, "hair", color, labels[group] if group < 2 else "", name=f"copies {group}"
                )
            )
        for fate, style, color, label in (
            (KILLED, "cross", "muted", "killed"),
            (ARRIVED, "dot", "green", "arrived"),
        ):
            over = self.shown[(self.fates[self.shown] == fate) & (self.ended[self.shown] <= now)]
            series += [
                through(self.points[self.lasts[over]][:, list(axes)], style, color, label)
            ] * bool((self.fates == fate).any())
        meaning = "Crossing a threshold upward makes copies. In RESTART a copy dies when it falls back below its own."
        return Chart("Particles", meaning, across, up, series)

    def alive(self, times: np.ndarray | float) -> np.ndarray:
        return np.searchsorted(self._sorted[0], times, "right") - np.searchsorted(
            self._sorted[1], np.minimum(times, self.end * (1 - 1e-12)), "right"
        )

    def population(self, now: float) -> Chart:
        times = np.linspace(0, self.end, 500)
        counts = self.alive(times)
        series = [
            Series(times[times <= now], counts[times <= now], "line", "blue", name="population")
        ]
        scales = (
            Scale("time t", ends=(0, self.end)),
            Scale("particles", ends=(0, 1.08 * max(counts.max(), 1))),
        )
        return Chart("Population", "The particles alive at each time.", *scales, series)

    def tree(self, now: float) -> Chart:
        some = self.shown[self.born[self.shown] <= now]
        places, born, parents = self._places[some], self.born[some], self.parents[some]
        copies = parents >= 0
        series = [
            Series(
                *segments(
                    born[copies], self._places[parents[copies]], born[copies], places[copies]
                ),
                "hair",
                "faint",
                "birth",
            ),
            Series(
                *segments(born, places, np.minimum(self.ended[some], now), places),
                "hair",
                "blue",
                "life",
            ),
        ]
        scales = (
            Scale("time t", ends=(0, self.end)),
            Scale("threshold of birth", ends=(-0.3, self.floors.max() + 1)),
        )
        return Chart(
            "Tree",
            "Each particle hangs from its parent, at the threshold of its birth.",
            *scales,
            series,
        )
