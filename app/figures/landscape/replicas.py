"""The landscape with a run's replicas on it."""

import time
from weakref import WeakKeyDictionary

import numpy as np

from raresim_core.methods import LongPath, MultilevelSplitting
from raresim_core.running import ReplicaRecording

from ...session.playback import Snapshot, has_cycles
from ...style.theme import FAMILIES
from ..chart import GAP, jitter
from ..layers import Look
from ..legend import Key
from .base import INSTANTON, Landscape
from .plane import Plane

MOST_PATHS, MOST_VISITS = 100, 1500
MOST_STRETCHES = 12  # of a long path, each of which fills its basin
POINTS, CLOSE_UP_POINTS = 80, 600
MOST_STEPS = 500_000  # of one path; walking it again must not hold up the page
SECONDS_A_FRAME = 0.02
OPACITY, DIMMED = 0.6, 0.12  # the opacity of the paths, as a rule and behind a story

Sketch = tuple[np.ndarray, list[float]]  # a path's line, ending in a gap, and its best point
_sketches: WeakKeyDictionary[ReplicaRecording, dict[tuple[int, tuple[int, ...]], Sketch]] = (
    WeakKeyDictionary()
)

LEVEL = Key(
    "current level", "level", "bold", "Replicas that never crossed this line have been killed."
)
REPLICAS = Key(
    "replicas",
    "ink",
    "families",
    f"Up to {MOST_PATHS} living replicas' paths, coloured by their ancestor.",
)
PEAKS = Key(
    "highest score",
    "muted",
    "dot",
    "Where a replica's score is highest. The lowest of these sets the next level.",
)
CYCLE_KEYS = (
    Key("a plain path", "blue", "dot", "Where the process spends its time, at even moments."),
    Key("exits", "red", "dot", "Where it came out through the surface. The replicas start here."),
)
SURFACE = Key(
    "surface round A",
    "red",
    "dashed",
    "The edge of A is seldom crossed, so cycles are counted here. The rate does not depend on it.",
)
STORY_KEYS = (
    Key("killed", "red", "bold", "The replica that was lowest."),
    Key(
        "parent",
        "blue",
        "bold",
        "The survivor that was copied. Its thick part is what the copy inherits.",
    ),
    Key("copy", "green", "bold", "The copy's own path, from where it left its parent."),
)


def _sketch(run: ReplicaRecording, entry: int, plane: Plane) -> Sketch:
    """Visitors who watch one run share them."""
    sketches, axes = _sketches.setdefault(run, {}), tuple(plane.axes)
    found = sketches.get((entry, axes))
    if found is None:
        if len(sketches) > 5000:
            sketches.clear()
        path = run.sketch(entry, POINTS, MOST_STEPS)
        found = np.vstack([plane.project(path.points), GAP]), path.peak[list(axes)].tolist()
        sketches[entry, axes] = found
    return found


def _shown(snapshot: Snapshot) -> np.ndarray:
    """The first replicas; or, of paths that are independent, some that succeeded and the latest."""
    entries, alive = snapshot.entries, snapshot.alive
    if issubclass(snapshot.algorithm, MultilevelSplitting):
        return alive[entries["replica"][alive] < MOST_PATHS]
    half = (MOST_STRETCHES if issubclass(snapshot.algorithm, LongPath) else MOST_PATHS) // 2
    hits = alive[entries["score"][alive] == np.inf]
    return np.union1d(hits[:half], alive[-half:])


class ReplicasFigure(Landscape):
    def add_paths(self) -> None:
        self.families = [
            self.line(f"paths {n}", Look(color, 1, OPACITY)) for n, color in enumerate(FAMILIES)
        ]
        self.peaks = self.dots("peaks", Look("muted", 3.5))
        self.surface = self.line("surface", Look("red", 1.5, dash="dashed"))
        self.plain_path = self.dots("plain path", Look("blue", 3, 0.35))
        self.exits = self.dots("exits", Look("red", 5))
        self.parent = self.line("parent", Look("blue", 1))
        self.inherited = self.line("inherited", Look("blue", 2.5))
        self.killed = self.line("killed path", Look("red", 2))
        self.copy = self.line("copy", Look("green", 2.5))
        self.branching = self.dots("branching", Look("green", 11))
        self.picked = self.line("picked path", Look("ink", 2))
        self.expect(self.peaks.sheet)
        self.note_sample(f"A sample: up to {MOST_PATHS} paths, each at about {POINTS} moments.")
        # Each family's entries, the one drawn longest ago first.
        self._drawn: dict[int, list[int] | None] = {}
        self._peaks: list[list[list[float]]] = [[] for _ in FAMILIES]
        self._subject: object = None
        self._surface_on: Plane | None = None
        self._telling, self._has_levels, self._is_cycling = False, True, False

    def own_keys(self) -> list[Key]:
        if not self._has_levels:
            return [REPLICAS._replace(label="paths", meaning="Some that arrived, and the latest.")]
        lines = ((INSTANTON, self.instanton), (SURFACE, self.surface))
        shown = [key for key, layer in lines if not layer.is_empty]
        if self._is_cycling:
            return [*shown, *CYCLE_KEYS]
        return [LEVEL, *shown, *(STORY_KEYS if self._telling else (REPLICAS, PEAKS))]

    def forget_run(self) -> None:
        """Remove the last run's paths, which would be wrong on a new plane."""
        cycles = self.surface, self.plain_path, self.exits
        for layer in (*self.families, self.peaks, self.level, self.level_sets, *cycles):
            layer.put()
        self._is_cycling = False
        self._subject, self._peaks = None, [[] for _ in FAMILIES]
        self.tell(None)

    def display(self, snapshot: Snapshot, most_families: int = len(FAMILIES)) -> bool:
        """Redraw the families that have waited longest. Returns False if there is more to do."""
        subject = (snapshot.run, self.plane.axes)
        if subject != self._subject:
            self._subject, most_families = subject, len(FAMILIES)
            self._drawn = dict.fromkeys(range(len(FAMILIES)))
            self._has_levels = issubclass(snapshot.algorithm, MultilevelSplitting)
            self.update_legend()
        if has_cycles(snapshot.run):
            self._show_cycles(snapshot)
        shown = _shown(snapshot)
        families = snapshot.entries["ancestor"][shown] % len(FAMILIES)
        deadline = time.perf_counter() + SECONDS_A_FRAME
        members = {family: shown[families == family].tolist() for family in self._drawn}
        stale = [family for family, drawn in self._drawn.items() if drawn != members[family]]
        for family in stale[:most_families]:
            self._draw_family(snapshot.run, family, members[family])
            if time.perf_counter() > deadline:
                break
        # In a full room the best points are sent only with every other family.
        if stale and (most_families > 1 or stale[0] % 2 or len(stale) == 1):
            peaks = np.array([peak for some in self._peaks for peak in some]).reshape(-1, 2)
            self.peaks.put(*(peaks.T if self._has_levels else ()))
        self.show_level(self.level, snapshot.level)
        return self._drawn == members

    def _show_cycles(self, snapshot: Snapshot) -> None:
        """The exits stay until the first replica is killed."""
        problem, plane, exits = snapshot.run.problem, self.plane, snapshot.exits
        basin, self._is_cycling = snapshot.run.basin, not len(snapshot.entries)
        if self._surface_on is not plane and (surface := snapshot.run.surface) is not None:
            self.surface.trace(plane.outline(surface))
        self._surface_on = plane
        has_visits = self._is_cycling and basin.points.shape[1] == problem.dimension
        visits = basin.points[: int(snapshot.cycled * MOST_VISITS) if has_visits else 0]
        self.plain_path.put(*self._scattered(visits).T)
        if self._is_cycling:
            self.exits.put(*self._scattered(exits[:, : problem.dimension]).T)
        else:
            self.exits.put(*(() if snapshot.iteration else exits[:, plane.axes].T))
        self.update_legend()

    def _scattered(self, states: np.ndarray) -> np.ndarray:
        """States that belong to no one time are spread along its axis, if the plane has one."""
        plane = self.plane
        if not len(states):
            return np.empty((0, 2))
        end = plane.home[plane.axes.index(plane.problem.dimension), 1] if plane.has_time else 0
        return np.column_stack([states, end * jitter(np.arange(len(states)))])[:, plane.axes]

    def _draw_family(self, run: ReplicaRecording, family: int, entries: list[int]) -> None:
        sketches = [_sketch(run, entry, self.plane) for entry in entries]
        points = np.concatenate([np.empty((0, 2)), *(line for line, _ in sketches)])
        self.families[family].put(*points.T)
        self._peaks[family] = [peak for _, peak in sketches]
        del self._drawn[family]  # so that it goes last
        self._drawn[family] = entries

    def tell(self, snapshot: Snapshot | None, entry: int = 0, progress: float = 1) -> None:
        """Act out one replacement: the killed replica, then its parent, then the copy growing."""
        layers = dict.fromkeys(
            (self.killed, self.parent, self.inherited, self.copy, self.branching), np.empty((0, 2))
        )
        if snapshot is not None:
            row, axes = snapshot.entries[entry], self.plane.axes
            path = snapshot.run.sketch(entry, CLOSE_UP_POINTS, MOST_STEPS)
            clock = self.plane.problem.dimension
            points, branching = path.points[:, : len(path.branching)], path.branching
            own = path.points[:, clock] > path.branching[clock]
            if row["parent"] >= 0:
                layers[self.killed] = self._whole(snapshot, row["replaces"])
            if row["parent"] >= 0 and progress > 0.25:
                layers[self.parent] = self._whole(snapshot, row["parent"])
                layers[self.inherited] = self.plane.project(np.vstack([points[~own], branching]))
                layers[self.branching] = path.branching[None, axes]
            grown = points[own][: round(max(2 * progress - 1, 0) * own.sum())]
            layers[self.copy] = self.plane.project(np.vstack([branching, grown]))
        for layer, line in layers.items():
            layer.put(*line.T)
        self._telling = snapshot is not None
        for family in self.families:
            family.restyle(family.look._replace(alpha=DIMMED if self._telling else OPACITY))
        self.update_legend()

    def pick(self, snapshot: Snapshot, entry: int | None) -> None:
        self.picked.trace([] if entry is None else [self._whole(snapshot, entry)])

    def _whole(self, snapshot: Snapshot, entry: int) -> np.ndarray:
        return self.plane.project(snapshot.run.sketch(entry, CLOSE_UP_POINTS, MOST_STEPS).points)
