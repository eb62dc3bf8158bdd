"""The plane that the landscape shows, and the problem's sets and level sets in it."""

from functools import cached_property
from typing import NamedTuple

import contourpy
import numpy as np

from raresim_core import Problem
from raresim_core.problem.formula import Node, name, names_in, node, number
from raresim_core.problem.formula.names import TIME
from raresim_core.problem.geometry.frame import frame
from raresim_core.problem.geometry.lengths import even_margin
from raresim_core.running.watching.watched import WatchedRun
from raresim_core.theory.quasipotential.grid import crossing

MESH = 161


class Disc(NamedTuple):
    centre: np.ndarray
    radius: float


def column_names(problem: Problem) -> list[str]:
    observed = {"terminal": ["observable Φ"], "average": ["mean of Φ so far"]}.get(
        problem.event.kind, []
    )
    return [*problem.model.variables, "time t", *observed]


def default_axes(problem: Problem) -> tuple[int, int]:
    time, kind = problem.dimension, problem.event.kind
    if kind == "average" or (kind == "terminal" and time > 1):
        return time, time + 1
    return (time, 0) if kind != "hitting" and time == 1 else (0, 1)


def ranges(
    problem: Problem, run: WatchedRun | None, window: np.ndarray | None = None
) -> np.ndarray:
    """For each column of a path. What the problem leaves open is taken from the run, if there is one yet."""
    window, event = frame(problem) if window is None else window, problem.event
    duration, threshold = event.horizon if event.kind != "hitting" else None, event.threshold or 0
    at_start = float(
        problem.evaluate(problem.formulas.observable or number(0), problem.model.start)
    )
    gap = abs(threshold - np.nan_to_num(at_start)) or abs(threshold) or 1
    observed = [threshold - 1.35 * gap, threshold + 0.45 * gap]
    if run is not None and len(run.entries):
        ends = run.ends
        times = ends[-200:, problem.dimension]
        duration = duration or 1.1 * float(
            np.quantile(times[np.isfinite(times)].tolist() or 0, 0.95)
        )
        low, high = np.nanquantile(ends[:, -1], [0.002, 1])
        low, high = min(low, threshold), max(high, threshold)
        observed = (
            [low - 0.35 * (high - low), high + 0.45 * (high - low)] if high > low else observed
        )
        if problem.model.window is None and event.kind != "hitting":
            seen = np.concatenate([ends, run.starts])[:, : problem.dimension]
            low, high = (
                np.minimum(seen.min(axis=0), window[:, 0]),
                np.maximum(seen.max(axis=0), window[:, 1]),
            )
            window = np.column_stack([low, high]) + 0.15 * np.outer(high - low, [-1, 1])
    return np.vstack([window, [0, duration or 100 * problem.dt], observed])


def contours_of(axes: list[np.ndarray], values: np.ndarray) -> contourpy.ContourGenerator:
    masked = np.ma.masked_invalid(np.clip(values, -1e100, 1e100))
    return contourpy.contour_generator(
        axes[0], axes[1], masked, line_type="Separate", fill_type="OuterOffset"
    )


class Plane:
    """`axes` are two columns of a path's rows: the variables, then the time, then Φ if the event has one.

    The other variables stay at their values at x0. `window` has a range for every column.
    """

    def __init__(self, problem: Problem, axes: tuple[int, int], window: np.ndarray) -> None:
        self.problem, self.axes = problem, list(axes)
        self.labels = [column_names(problem)[axis] for axis in axes]
        self.ends = window[self.axes]
        observed = problem.evaluate(problem.formulas.observable or number(0), problem.model.start)
        self.origin = np.array([*problem.model.start, 0.0, float(observed)])
        self.ticks = [np.linspace(low, high, MESH) for low, high in self.ends]
        self.mesh = np.stack(np.meshgrid(*self.ticks), axis=-1)

    @property
    def has_time(self) -> bool:
        return self.problem.dimension in self.axes

    def evaluate(self, tree: Node, places: np.ndarray | None = None) -> np.ndarray:
        places = self.mesh if places is None else places
        states = np.tile(self.origin, (*places.shape[:-1], 1))
        states[..., self.axes] = places
        observed = states[..., -1] if self.problem.dimension + 1 in self.axes else None
        return self.problem.evaluate(tree, states[..., :-2], states[..., -2], observed)

    def region(self, region: Node) -> Node:
        """An event that is decided at the horizon is drawn as a strip there."""
        if self.problem.event.kind not in ("terminal", "average") or not self.has_time:
            return region
        return node(
            "and", region, node(">", name(TIME), number(0.985 * (self.problem.event.horizon or 0)))
        )

    @cached_property
    def scores(self) -> np.ndarray:
        score = self.problem.formulas.score
        return np.full((MESH, MESH), np.nan) if score is None else self.evaluate(score)

    @cached_property
    def _level_sets(self) -> contourpy.ContourGenerator:
        return contours_of(self.ticks, self.scores)

    def level_set(self, level: float) -> list[np.ndarray]:
        return list(self._level_sets.lines(level)) if np.isfinite(level) else []  # type: ignore[arg-type]

    def _margins(self, region: Node) -> np.ndarray:
        return self.evaluate(even_margin(self.problem, region))

    def polygons(self, region: Node) -> list[list[np.ndarray]]:
        """Each is its outline, then its holes."""
        outlines, offsets = contours_of(self.ticks, self._margins(region)).filled(-np.inf, 0)  # type: ignore[misc]
        return [
            np.split(points, cuts[1:-1]) for points, cuts in zip(outlines, offsets, strict=True)
        ]  # type: ignore

    def outline(self, region: Node) -> list[np.ndarray]:
        return list(contours_of(self.ticks, self._margins(region)).lines(0))  # type: ignore[arg-type]

    def heart(self, region: Node) -> np.ndarray | None:
        """A place for the region's name."""
        inside = self.mesh[self.evaluate(region)]
        if not len(inside):
            return None
        if self.evaluate(region, inside.mean(axis=0)):
            return inside.mean(axis=0)
        return inside[
            np.abs((inside - self.ends @ [0.07, 0.93]) / np.ptp(self.ends, axis=1))
            .sum(axis=1)
            .argmin()
        ]

    def disc(self, region: Node) -> Disc | None:
        """The region as a disc, if it is one and so can be dragged."""
        heart = self.heart(region)
        if self.problem.dimension != 2 or self.has_time or heart is None:
            return None
        if names_in(region) != set(self.problem.model.variables):
            return None
        angles = np.arange(24) * 2.4
        size = 2 * np.ptp(self.ends, axis=1).max()
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        share = crossing(
            lambda places: ~self.evaluate(region, places), heart + 0 * rays, heart + size * rays, 40
        )
        rim = share[:, None] * rays  # from the heart, in units of `size`
        fit = np.linalg.lstsq(
            np.column_stack([2 * rim, np.ones(len(rim))]), np.square(rim).sum(axis=1)
        )[0]
        radii = np.linalg.norm(rim - fit[:2], axis=1)
        if np.ptp(radii) >= 1e-6 * radii.mean() or share.max() >= 0.99:
            return None
        return Disc(heart + size * fit[:2], float(size * radii.mean()))
