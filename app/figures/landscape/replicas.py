"""The landscape with a run's replicas on it."""

import time
from weakref import WeakKeyDictionary

import numpy as np

from raresim_core.running.watching.watched import WatchedRun

from ...session.playback import Snapshot
from ...style.theme import FAMILIES
from ..chart import GAP
from ..figure import columns, joined
from ..legend import Key
from .base import INSTANTON, SCORE_KEYS, Landscape

MOST_PATHS = 100
POINTS, CLOSE_UP_POINTS = 80, 600
MOST_STEPS = 500_000  # of one path; walking it again must not hold up the page
SECONDS_A_FRAME = 0.02

Sketch = tuple[np.ndarray, list[float]]  # a path's line, ending in a gap, and its best point
_sketches: WeakKeyDictionary[WatchedRun, dict[tuple[int, tuple[int, ...]], Sketch]] = (
    WeakKeyDictionary()
)

REPLICAS = Key(
    "replicas",
    "ink",
    "families",
    f"Up to {MOST_PATHS} living replicas' paths, coloured by their ancestor.",
)
PEAKS = Key(
    "best point",
    "muted",
    "dot",
    "Where a replica's score is highest. The lowest of these sets the next level.",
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


def _sketch(run: WatchedRun, entry: int, axes: tuple[int, ...]) -> Sketch:
    """Visitors who watch one run share them."""
    sketches = _sketches.setdefault(run, {})
    found = sketches.get((entry, axes))
    if found is None:
        if len(sketches) > 5000:
            sketches.clear()
        path = run.path(entry, POINTS, MOST_STEPS)
        found = np.vstack([path.points[:, axes], GAP]), path.peak[list(axes)].tolist()
        sketches[entry, axes] = found
    return found


def _shown(snapshot: Snapshot) -> np.ndarray:
    """The first replicas; or, of paths that are independent, some that succeeded and the latest."""
    entries, alive = snapshot.entries, snapshot.alive
    if snapshot.algorithm.has_levels:
        return alive[entries["replica"][alive] < MOST_PATHS]
    half, hits = MOST_PATHS // 2, alive[entries["score"][alive] == np.inf]
    return np.union1d(hits[:half], alive[-half:])


class ReplicasFigure(Landscape):
    def add_paths(self) -> None:
        first = len(self.canvas.renderers)
        self.families = [
            self.line(color, 1, f"paths {n}", line_alpha=0.6) for n, color in enumerate(FAMILIES)
        ]
        self._crowd = [renderer.glyph for renderer in self.canvas.renderers[first:]]
        self.peaks = self.dots("muted", 3.5, "peaks")
        self.parent = self.line("blue", 1, "parent")
        self.inherited = self.line("blue", 2.5, "inherited")
        self.killed, self.copy = self.line("red", 2, "killed path"), self.line("green", 2.5, "copy")
        self.branching = self.dots("green", 11, "branching")
        self.picked = self.line("ink", 2, "picked path")
        # Each family's entries, the one drawn longest ago first.
        self._drawn: dict[int, list[int] | None] = {}
        self._peaks: list[list[list[float]]] = [[] for _ in FAMILIES]
        self._subject: object = None
        self._telling = self._has_instanton = False
        self._explain()

    def _explain(self) -> None:
        keys = list(SCORE_KEYS)
        if self._has_instanton:
            keys.append(INSTANTON)
        keys += STORY_KEYS if self._telling else (REPLICAS, PEAKS)
        if tuple(keys) != self.keys:
            self.explain(*keys)

    def show_instanton(self, points: np.ndarray | None) -> None:
        super().show_instanton(points)
        self._has_instanton = len(self.instanton.data["x"]) > 0
        self._explain()

    def display(self, snapshot: Snapshot, most_families: int = len(FAMILIES)) -> bool:
        """Redraw the families that have waited longest. Returns False if there is more to do."""
        subject = (snapshot.run, self.plane.axes)
        if subject != self._subject:
            self._subject, most_families = subject, len(FAMILIES)
            self._drawn = dict.fromkeys(range(len(FAMILIES)))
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
            self.peaks.data = columns(*peaks.T)
        self.show_level(self.level, snapshot.level)
        return self._drawn == members

    def _draw_family(self, run: WatchedRun, family: int, entries: list[int]) -> None:
        sketches = [_sketch(run, entry, tuple(self.plane.axes)) for entry in entries]
        points = np.concatenate([np.empty((0, 2)), *(line for line, _ in sketches)])
        self.families[family].data = columns(*points.T)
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
            path = snapshot.run.path(entry, CLOSE_UP_POINTS, MOST_STEPS)
            clock = self.plane.problem.dimension
            own = path.points[:, clock] > path.branching[clock]
            if row["parent"] >= 0:
                layers[self.killed] = self._close_up(snapshot, row["replaces"])
            if row["parent"] >= 0 and progress > 0.25:
                layers[self.parent] = self._close_up(snapshot, row["parent"])
                layers[self.inherited] = np.vstack(
                    [path.points[~own][:, axes], path.branching[axes]]
                )
                layers[self.branching] = path.branching[None, axes]
            grown = path.points[own][: round(max(2 * progress - 1, 0) * own.sum()), axes]
            layers[self.copy] = np.vstack([path.branching[axes], grown])
        for source, points in layers.items():
            self.put(source, columns(*points.T))
        self._telling = snapshot is not None
        for glyph in self._crowd:
            glyph.line_alpha = 0.12 if self._telling else 0.6
        self._explain()

    def pick(self, snapshot: Snapshot, entry: int | None) -> None:
        self.put(self.picked, joined([] if entry is None else [self._close_up(snapshot, entry)]))

    def _close_up(self, snapshot: Snapshot, entry: int) -> np.ndarray:
        return snapshot.run.path(entry, CLOSE_UP_POINTS, MOST_STEPS).points[:, self.plane.axes]
