"""The plane that the landscape shows, and the problem's sets and level sets in it."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import NamedTuple, cast

import contourpy
import numpy as np

from raresim_core import Problem
from raresim_core.problem import broken_at_seams, limits
from raresim_core.problem.formula import TIME, Node, name, names_in, node, number
from raresim_core.problem.geometry.frame import frame
from raresim_core.problem.geometry.lengths import even_margin
from raresim_core.running import ReplicaRecording
from raresim_core.theory.quasipotential import crossing

MESH, MOST_NUMBERS = 181, 2_000_000  # along a side, and in all the states of a mesh
NEAR = 0.1  # of a picture
SHAPES = (0.66, 2.3)  # of a picture on a screen: its width over its height


class Disc(NamedTuple):
    centre: np.ndarray
    radius: float


def column_names(problem: Problem) -> list[str]:
    """The names of the columns of a path's rows."""
    names = [*problem.model.variables, "time t"]
    if problem.kind.observed_label:
        names.append(problem.kind.observed_label)
    return names


def _moving(problem: Problem) -> list[int]:
    """The variables, without those that no jump changes, such as a source of molecules."""
    every = range(problem.dimension)
    jumps = (problem.model.jumps or ()) if problem.dynamics.has_lattice else ()
    return [axis for axis in every if any(jump.change[axis] for jump in jumps)] or list(every)


def default_axes(problem: Problem) -> tuple[int, int]:
    kind, time = problem.kind, problem.dimension
    if (first_velocity := problem.dynamics.positions(problem.model)) < problem.dimension:
        return 0, first_velocity  # the phase plane
    if kind.observed_label and has_other_planes(problem):
        return time, time + 1
    moving = _moving(problem)
    if len(moving) == 1:
        return (time, moving[0]) if kind.has_clock else (moving[0], time)
    for field in problem.model.fields:
        if field.size > 2:  # neighbours would be nearly equal
            return field.first + field.size // 4, field.first + 3 * field.size // 4
    if problem.dimension <= 2:
        return 0, 1
    in_target = names_in(problem.formulas.target)
    telling = [axis for axis, one in enumerate(problem.model.variables) if one in in_target]
    if kind.has_clock and len(telling) == 1:
        return time, telling[0]
    across, up, *_ = dict.fromkeys([*telling, *moving])
    return across, up


def has_other_planes(problem: Problem) -> bool:
    """Whether the default axes leave out something that the event depends on."""
    return problem.dimension + len(problem.kind.extra_state) > 2


def _observed_at_start(problem: Problem) -> float:
    return float(problem.evaluate(problem.formulas.observable or number(0), problem.model.start))


def rows_of(problem: Problem, points: np.ndarray, times: np.ndarray) -> np.ndarray:
    """States as the rows of a path."""
    observed = problem.evaluate(problem.formulas.observable or number(0), points, times)
    return np.column_stack([points, times, observed])


def _observed_range(problem: Problem, ends: np.ndarray | None) -> list[float]:
    threshold = problem.event.threshold or 0
    if ends is not None:
        low, high = np.nanquantile(ends[:, -1], [0.002, 1])
        low, high = min(low, threshold), max(high, threshold)
        if high > low:
            return [low - 0.35 * (high - low), high + 0.45 * (high - low)]
    gap = abs(threshold - np.nan_to_num(_observed_at_start(problem))) or abs(threshold) or 1
    return [threshold - 1.35 * gap, threshold + 0.45 * gap]


def _duration(problem: Problem, run: ReplicaRecording | None) -> float:
    """Long enough for most of the latest paths, and of those that arrived."""
    if 0 < problem.deadline < np.inf:
        return problem.deadline
    if run is None or not len(run.entries):
        return 100 * problem.dt
    times = run.ends[:, problem.dimension]
    arrivals = times[run.entries["score"][: len(times)] == np.inf]
    groups = (some[np.isfinite(some)] for some in (times[-200:], arrivals))
    usual = max((np.quantile(some, 0.95) for some in groups if len(some)), default=0)
    return 1.1 * float(usual) or 100 * problem.dt


def ranges(
    problem: Problem, run: ReplicaRecording | None, window: np.ndarray | None = None
) -> np.ndarray:
    """The range of each column of a path. What the problem leaves open comes from the run."""
    window = frame(problem) if window is None else window
    ends = None
    if run is not None and len(run.entries):
        ends = run.ends
        # Counts get a wide frame, most of which no path visits.
        has_seen_all = problem.dynamics.has_lattice and run.result is not None
        if problem.model.window is None and (problem.kind.has_clock or has_seen_all):
            seen = np.concatenate([ends, run.starts])[:, : problem.dimension]
            low, high = seen.min(axis=0), seen.max(axis=0)
            is_enough = has_seen_all & (high > low) & (run.entries["score"].max() == np.inf)
            low = np.where(is_enough, low, np.minimum(low, window[:, 0]))
            high = np.where(is_enough, high, np.maximum(high, window[:, 1]))
            window = np.column_stack([low, high]) + 0.15 * np.outer(high - low, [-1, 1])
    return np.vstack([window, [0, _duration(problem, run)], _observed_range(problem, ends)])


class Contours:
    """The contours of values on a grid, which are indexed [up, across]."""

    def __init__(self, axes: list[np.ndarray], values: np.ndarray) -> None:
        masked = np.ma.masked_invalid(np.clip(values, -1e100, 1e100))
        self._generator = contourpy.contour_generator(
            axes[0], axes[1], masked, line_type="Separate", fill_type="OuterOffset"
        )

    def lines(self, height: float) -> list[np.ndarray]:
        return cast(list[np.ndarray], self._generator.lines(height))

    def polygons_below(self, height: float) -> list[list[np.ndarray]]:
        """The polygons in which the values are lower. Each is its outline, then its holes."""
        filled = self._generator.filled(-np.inf, height)
        outlines, offsets = cast(tuple[list[np.ndarray], list[np.ndarray]], filled)
        return [
            np.split(points, cuts[1:-1]) for points, cuts in zip(outlines, offsets, strict=True)
        ]


class Plane:
    """A two-dimensional slice of the states.

    `axes` are two columns of a path's rows: the variables, the time, and Φ if there is one.
    `window` has a range for every column. The other columns stay at their values at x0; or, given
    rows that paths have `visited`, they take the values that are usual at each point of the plane.
    `home` is the part to show. With `fills`, `ends` reach further, so that equal axes are filled.
    """

    def __init__(
        self,
        problem: Problem,
        axes: tuple[int, int],
        window: np.ndarray,
        visited: np.ndarray | None = None,
        fills: bool = False,
    ) -> None:
        self.problem, self.axes, self._visited = problem, list(axes), visited
        names = column_names(problem)
        self.labels = [names[axis] for axis in axes]
        self.home = self.ends = window[self.axes]
        self.origin = np.array([*problem.model.start, 0.0, _observed_at_start(problem)])
        self._lay_mesh()
        self.is_equal = self._has_alike_axes()
        if fills and self.is_equal:
            self.ends = self._widened()
            self._lay_mesh()

    def _lay_mesh(self) -> None:
        count = min(MESH, int((MOST_NUMBERS / self.problem.dimension) ** 0.5))
        self.ticks = [np.linspace(low, high, count) for low, high in self.ends]
        self.mesh = np.stack(np.meshgrid(*self.ticks), axis=-1)

    def _has_alike_axes(self) -> bool:
        """Two variables with like noise and like ranges, or in which a set is a disc."""
        problem, (width, height) = self.problem, np.ptp(self.home, axis=1)
        if max(self.axes) >= problem.dimension or not 1 / 5 < width / height < 5:
            return False
        if (positions := problem.dynamics.positions(problem.model)) < problem.dimension:
            are_velocities = [axis >= positions for axis in self.axes]
            return are_velocities[0] == are_velocities[1] and 1 / 2 <= width / height <= 2
        noises = problem.dynamics.noise_sizes(problem)[self.axes]
        if 1 / 2 <= width / height <= 2 and np.isclose(*noises):
            return True
        return any(map(self.disc, (problem.formulas.avoid, problem.formulas.target)))

    def _widened(self) -> np.ndarray:
        width, height = np.ptp(self.home, axis=1)
        sizes = np.array([max(width, SHAPES[1] * height), max(height, width / SHAPES[0])])
        ends = self.home.mean(axis=1, keepdims=True) + np.outer(sizes, [-0.5, 0.5])
        walls = limits(self.problem.model)[self.axes]
        return ends.clip(walls[:, :1], walls[:, 1:])

    @property
    def key(self) -> Hashable:
        """What a picture of it depends on."""
        visited = None if self._visited is None else self._visited[:9].tobytes()
        return self.problem, self.problem.formulas.score, *self.axes, self.ends.tobytes(), visited

    @property
    def has_time(self) -> bool:
        return self.problem.dimension in self.axes

    @property
    def is_at_home(self) -> np.ndarray:
        """For each point of the mesh, whether it lies in `home`."""
        low, high = self.home.T
        return np.asarray(((low <= self.mesh) & (self.mesh <= high)).all(axis=-1))

    @cached_property
    def is_visited(self) -> np.ndarray:
        """For each point of the mesh, whether it is in or near the convex hull of the visits."""
        if self._visited is None:
            return np.ones(self.mesh.shape[:2], bool)
        angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        directions = np.stack([np.cos(angles), np.sin(angles)]) / np.ptp(self.home, axis=1)[:, None]
        reach = (self._visited[:, self.axes] @ directions).max(axis=0) + NEAR
        return np.asarray((self.mesh @ directions <= reach).all(axis=-1))

    @cached_property
    def _usual(self) -> np.ndarray:
        """[across, up or 1, column]: each column as a linear function on the plane."""
        if self._visited is None:
            return np.vstack([np.zeros((2, len(self.origin))), self.origin])
        offsets = self._visited - self.origin
        slopes = np.linalg.lstsq(offsets[:, self.axes], offsets)[0]
        return np.vstack([slopes, self.origin - self.origin[self.axes] @ slopes])

    def project(self, path: np.ndarray) -> np.ndarray:
        """A path's line in the plane, with a gap wherever it wraps round."""
        return broken_at_seams(self.problem.model, path)[:, self.axes]

    def evaluate(
        self, tree: Node, places: np.ndarray | None = None, problem: Problem | None = None
    ) -> np.ndarray:
        """A formula's values on the mesh, or at these places.

        `problem` is the one that the formula belongs to, if that is another.
        """
        places = self.mesh if places is None else places
        states = places @ self._usual[:2] + self._usual[2]
        if self._visited is not None:
            states = states.clip(self._visited.min(axis=0), self._visited.max(axis=0))
        states[..., self.axes] = places
        observed = states[..., -1] if self.problem.dimension + 1 in self.axes else None
        return (problem or self.problem).evaluate(tree, states[..., :-2], states[..., -2], observed)

    def region(self, region: Node) -> Node:
        """A set as it is drawn.

        An event that is decided at the horizon is drawn as a strip there.
        """
        if not (self.problem.kind.has_threshold and self.has_time):
            return region
        is_late = node(">", name(TIME), number(0.985 * (self.problem.event.horizon or 0)))
        return node("and", region, is_late)

    @cached_property
    def scores(self) -> np.ndarray:
        score = self.problem.formulas.score
        return np.full(self.mesh.shape[:2], np.nan) if score is None else self.evaluate(score)

    @cached_property
    def _score_contours(self) -> Contours:
        return Contours(self.ticks, self.scores)

    def level_sets(self, levels: Iterable[float]) -> list[np.ndarray]:
        lines = []
        for level in levels:
            if np.isfinite(level):
                lines += self._score_contours.lines(level)
        return lines

    def _margins(self, region: Node) -> Contours:
        """Contours of the distance to a set's edge, which is negative inside."""
        return Contours(self.ticks, self.evaluate(even_margin(self.problem, region)))

    def polygons(self, region: Node) -> list[list[np.ndarray]]:
        return self._margins(region).polygons_below(0)

    def outline(self, region: Node) -> list[np.ndarray]:
        return self._margins(region).lines(0)

    def middle(self, region: Node) -> np.ndarray | None:
        """A place for the region's name."""
        inside = self.mesh[self.evaluate(region) & self.is_at_home]
        if not len(inside):
            return None
        if self.evaluate(region, inside.mean(axis=0)):
            return inside.mean(axis=0)
        upper_right = self.home @ [0.07, 0.93]
        distances = np.abs((inside - upper_right) / np.ptp(self.ends, axis=1)).sum(axis=1)
        return inside[distances.argmin()]

    def disc(self, region: Node) -> Disc | None:
        """The region as a disc, if it is one and so can be dragged."""
        if self.problem.dimension != 2 or max(self.axes) > 1:
            return None
        middle = self.middle(region)
        if middle is None or names_in(region) != set(self.problem.model.variables):
            return None
        angles = np.arange(24) * 2.4
        size = 2 * np.ptp(self.ends, axis=1).max()
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        share = crossing(
            lambda places: ~self.evaluate(region, places),
            middle + 0 * rays,
            middle + size * rays,
            40,
        )
        rim = share[:, None] * rays  # from the middle, in units of `size`
        fit = np.linalg.lstsq(
            np.column_stack([2 * rim, np.ones(len(rim))]), np.square(rim).sum(axis=1)
        )[0]
        radii = np.linalg.norm(rim - fit[:2], axis=1)
        if np.ptp(radii) >= 1e-6 * radii.mean() or share.max() >= 0.99:
            return None
        return Disc(middle + size * fit[:2], float(size * radii.mean()))
