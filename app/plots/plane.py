"""The plane that the landscape shows, and the problem's sets and level sets in it."""

from functools import cached_property
from typing import NamedTuple

import contourpy
import numpy as np

from raresim_core import Problem
from raresim_core.problem.formula import Node, margin, names_in
from raresim_core.theory.grid import crossing

MESH = 161


class Disc(NamedTuple):
    centre: np.ndarray
    radius: float


class Plane:
    """`axes` are two columns of a path's rows: variables, or the time, which follows them.

    The other variables stay at their values at x0.
    """

    def __init__(self, problem: Problem, axes: tuple[int, int], window: np.ndarray, duration: float) -> None:
        self.problem, self.axes = problem, list(axes)
        self.labels = [(*problem.model.variables, "time t")[axis] for axis in axes]
        self.ends = np.vstack([window, [0, duration]])[self.axes]
        self.origin = np.array([*problem.model.start, 0.0])
        self.ticks = [np.linspace(low, high, MESH) for low, high in self.ends]
        self.mesh = np.stack(np.meshgrid(*self.ticks), axis=-1)

    @property
    def has_time(self) -> bool:
        return self.problem.dimension in self.axes

    def evaluate(self, tree: Node, places: np.ndarray | None = None) -> np.ndarray:
        places = self.mesh if places is None else places
        states = np.tile(self.origin, (*places.shape[:-1], 1))
        states[..., self.axes] = places
        return self.problem.evaluate(tree, states[..., :-1], states[..., -1])

    def contours(self, values: np.ndarray) -> contourpy.ContourGenerator:
        values = np.ma.masked_invalid(np.clip(values, -1e100, 1e100))
        return contourpy.contour_generator(
            self.ticks[0], self.ticks[1], values, line_type="Separate", fill_type="OuterOffset"
        )

    @cached_property
    def scores(self) -> np.ndarray:
        score = self.problem.formulas.score
        return np.full((MESH, MESH), np.nan) if score is None else self.evaluate(score)

    @cached_property
    def _level_sets(self) -> contourpy.ContourGenerator:
        return self.contours(self.scores)

    def level_set(self, level: float) -> list[np.ndarray]:
        return list(self._level_sets.lines(level)) if np.isfinite(level) else []  # type: ignore[arg-type]

    def polygons(self, region: Node) -> list[list[np.ndarray]]:
        """Each is its outline, then its holes."""
        outlines, offsets = self.contours(self.evaluate(margin(region))).filled(-np.inf, 0)  # type: ignore[misc]
        return [np.split(points, cuts[1:-1]) for points, cuts in zip(outlines, offsets, strict=True)]  # type: ignore

    def heart(self, region: Node) -> np.ndarray | None:
        """A place for the region's name."""
        inside = self.mesh[self.evaluate(region)]
        if not len(inside):
            return None
        if self.evaluate(region, inside.mean(axis=0)):
            return inside.mean(axis=0)
        return inside[np.abs((inside - self.ends @ [0.07, 0.93]) / np.ptp(self.ends, axis=1)).sum(axis=1).argmin()]

    def disc(self, region: Node) -> Disc | None:
        """The region as a disc, if it is one and so can be dragged."""
        heart = self.heart(region)
        if self.problem.dimension != 2 or self.has_time or heart is None:
            return None
        if names_in(region) != set(self.problem.model.variables):
            return None
        angles = np.arange(24) * 2.4
        rays = 2 * np.ptp(self.ends) * np.column_stack([np.cos(angles), np.sin(angles)])
        share = crossing(lambda places: ~self.evaluate(region, places), heart + 0 * rays, heart + rays, 40)
        rim = heart + share[:, None] * rays
        fit = np.linalg.lstsq(np.column_stack([2 * rim, np.ones(len(rim))]), np.square(rim).sum(axis=1))[0]
        radii = np.linalg.norm(rim - fit[:2], axis=1)
        return (
            Disc(fit[:2], float(radii.mean())) if np.ptp(radii) < 1e-6 * radii.mean() and share.max() < 0.99 else None
        )
