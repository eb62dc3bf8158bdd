"""The landscape with a run's replicas on it."""

import time
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from raresim_core.running.watching.watched import WatchedRun

from ...session.playback import Snapshot
from ...style.theme import FAMILIES
from ..figure import GAP, Key, columns, joined
from .base import INSTANTON, SCORE_KEYS, Landscape

MOST_PATHS = 100
POINTS, CLOSE_UP_POINTS = 80, 600
MOST_STEPS = 500_000  # of one path; walking it again must not hold up the page
SECONDS_A_FRAME = 0.02

_sketches: WeakKeyDictionary[WatchedRun, dict[Any, Any]] = WeakKeyDictionary()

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


def _sketch(run: WatchedRun, entry: int, axes: tuple[int, ...]) -> tuple[np.ndarray, list[float]]:
    """A path's line, ending in a gap, and its best point. Visitors who watch one run share them."""
    sketches = _sketches.setdefault(run, {})
    if (found := sketches.get((entry, axes))) is None:
        if len(sketches) > 5000:
            sketches.clear()
        path = run.path(entry, POINTS, MOST_STEPS)
        found = sketches[entry, axes] = (
            np.vstack([path.points[:, axes], GAP]),
            path.peak[list(axes)].tolist(),
        )
    return found


class ReplicasFigure(Landscape):
    def add_paths(self) -> None:
        first = len(self.canvas.renderers)
        self.families = [
            self.line(color, 1, f"paths {n}", line_alpha=0.6) for n, color in enumerate(FAMILIES)
        ]
        self._crowd = [renderer.glyph for renderer in self.canvas.renderers[first:]]
        self.peaks = self.dots("muted", 3.5, "peaks")
        self.parent, self.inherited = (
            self.line("blue", 1, "parent"),
            self.line("blue", 2.5, "inherited"),
        )
        self.killed, self.copy = self.line("red", 2, "killed path"), self.line("green", 2.5, "copy")
        self.branching, self.picked = (
            self.dots("green", 11, "branching"),
            self.line("ink", 2, "picked path"),
        )
        self._drawn: dict[int, Any] = {}  # each family's entries, the one drawn longest ago first
        self._peaks: list[list[list[float]]] = [[] for _ in FAMILIES]
        self._subject: object = None
        self._telling = False
        self._explain()

    def _explain(self) -> None:
        instanton = [INSTANTON] * (self.plane is not None and len(self.instanton.data["x"]) > 0)
        keys = (*SCORE_KEYS, *instanton, *(STORY_KEYS if self._telling else (REPLICAS, PEAKS)))
        if keys != self.keys:
            self.explain(*keys)

    def show_instanton(self, points: np.ndarray | None) -> None:
        super().show_instanton(points)
        self._explain()

    def display(self, snapshot: Snapshot, most_families: int = len(FAMILIES)) -> bool:
        """Redraw the families that have waited longest. Returns False if there is more to do."""
        assert self.plane is not None
        entries, alive = snapshot.entries, snapshot.alive
        if snapshot.run.problem.method.algorithm == "crude":
            shown = np.union1d(
                alive[entries["score"][alive] == np.inf][: MOST_PATHS // 2],
                alive[-MOST_PATHS // 2 :],
            )
        else:
            shown = alive[entries["replica"][alive] < MOST_PATHS]
        if self._subject != (subject := (snapshot.run, self.plane.axes)):
            self._subject, self._drawn, most_families = (
                subject,
                dict.fromkeys(range(len(FAMILIES))),
                len(FAMILIES),
            )
        groups, deadline = (
            entries["ancestor"][shown] % len(FAMILIES),
            time.perf_counter() + SECONDS_A_FRAME,
        )
        members = {family: shown[groups == family].tolist() for family in self._drawn}
        stale = [family for family, drawn in self._drawn.items() if drawn != members[family]]
        for family in stale[:most_families]:
            sketches = [
                _sketch(snapshot.run, entry, tuple(self.plane.axes)) for entry in members[family]
            ]
            points = np.concatenate([np.empty((0, 2)), *(line for line, _ in sketches)])
            self.families[family].data = columns(*points.T)
            self._peaks[family] = [peak for _, peak in sketches]
            del self._drawn[family]
            self._drawn[family] = members[family]
            if time.perf_counter() > deadline:
                break
        if stale and (most_families > 1 or stale[0] % 2 or len(stale) == 1):
            peaks = np.array([peak for some in self._peaks for peak in some]).reshape(-1, 2)
            self.peaks.data = columns(*peaks.T)
        self.show_level(self.level, snapshot.level)
        return self._drawn == members

    def tell(self, snapshot: Snapshot | None, entry: int = 0, progress: float = 1) -> None:
        """Act out one replacement: the killed replica, then its parent, then the copy growing."""
        layers = dict.fromkeys(
            (self.killed, self.parent, self.inherited, self.copy, self.branching), np.empty((0, 2))
        )
        if snapshot is not None and self.plane is not None:
            row, axes = snapshot.entries[entry], self.plane.axes
            path = snapshot.run.path(entry, CLOSE_UP_POINTS, MOST_STEPS)
            own = (
                path.points[:, self.plane.problem.dimension]
                > path.branching[self.plane.problem.dimension]
            )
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
        assert self.plane is not None
        return snapshot.run.path(entry, CLOSE_UP_POINTS, MOST_STEPS).points[:, self.plane.axes]
