"""The replicas' family tree, along the level axis."""

import numpy as np

from raresim_core.problem.wording import counted
from raresim_core.running import family_scores

from ..session.playback import Snapshot
from ..style.theme import FAMILIES
from .chart import Data
from .figure import set_span
from .layers import Look
from .legend import Key
from .levels import LevelAxis, LevelFigure

MOST_DEAD, MOST_LIVING = 900, 900  # branches drawn

SURVIVING = Key(
    "surviving",
    "ink",
    "families",
    "A living replica and its forebears, in their ancestor's colour.",
)
KILLED = Key(
    "killed",
    "faint",
    "line",
    "A branch begins at the level where it was copied, and ends where it was killed.",
)


def _sample(entries: np.ndarray, most: int) -> np.ndarray:
    """The same entries from frame to frame, so that the picture does not flicker."""
    if len(entries) <= most:
        return entries
    stride = 2 ** (len(entries) // most).bit_length()
    return entries[entries % stride == 0]


class GenealogyFigure(LevelFigure):
    grid_lines = ""

    def __init__(self, axis: LevelAxis) -> None:
        meaning = (
            "Who was copied from whom, and at which level. Point at a lineage to see its path."
        )
        super().__init__(axis, "Genealogy", meaning, "replicas")
        self.y_axis.update(major_label_text_alpha=0, major_tick_line_alpha=0)
        set_span(self.canvas.y_range, -0.02, 1.02)
        self.add_right_axis("ancestors", "ink")
        self.dead = self.line("killed", Look("faint", 0.7))
        self.families = [
            self.line(f"lineages {n}", Look(color, 1)) for n, color in enumerate(FAMILIES)
        ]
        self.ancestors = self.line("ancestors", Look("ink", dash="dotted"), axis="right")
        self.picked = self.line("picked lineage", Look("ink", 2.5))
        self.expect(self.dead.sheet, self.ancestors.sheet)
        self._snapshot: Snapshot | None = None
        self._places = self._lasts = self._births = np.empty(0)
        self._count(None)

    def clear(self, notice: str = "") -> None:
        super().clear(notice)
        self._snapshot = None
        self._count(None)

    def _count(self, ancestors: int | None) -> None:
        label = "ancestors left" if ancestors is None else f"{counted(ancestors, 'ancestor')} left"
        meaning = (
            "How many of the first replicas still have descendants, on the right-hand axis. "
            "With few left, the estimate is fragile."
        )
        self.explain(SURVIVING, KILLED, Key(label, "ink", "dotted", meaning))

    def display(self, snapshot: Snapshot, first_level: float) -> None:
        entries, self._snapshot = snapshot.entries, snapshot
        self._places, self._lasts = snapshot.tree()
        self._births = np.maximum(entries["level"], first_level)
        dead = _sample(
            np.setdiff1d(np.arange(len(entries)), snapshot.alive, assume_unique=True), MOST_DEAD
        )
        self.dead.put(*self._branches(dead, entries["score"][dead]))
        lasting = np.flatnonzero(self._lasts > -np.inf)
        is_whole = len(lasting) <= MOST_LIVING and len(dead) + len(snapshot.alive) == len(entries)
        self.note_sample("" if is_whole else "A sample of the branches is drawn.")
        if len(lasting) > MOST_LIVING:
            lasting = self._forebears(_sample(snapshot.alive, 100))
        for family, layer in enumerate(self.families):
            members = lasting[entries["ancestor"][lasting] % len(FAMILIES) == family]
            layer.put(*self._branches(members, self._lasts[members]))

        self._show_ancestors(snapshot, first_level)

    def data(self) -> list[Data]:
        """Every path so far, and not the branches that are drawn of some."""
        if self._snapshot is None:
            return []
        entries = self._snapshot.entries
        paths = {
            "path": np.arange(len(entries)),
            "parent": np.where(entries["parent"] < 0, "", entries["parent"].astype(str)),
            "ancestor": entries["ancestor"],
            "iteration": entries["iteration"],
            "copied at level": self._births,
            "highest score": entries["score"],
            "alive": np.isin(np.arange(len(entries)), self._snapshot.alive),
        }
        return [Data("paths", paths)]

    def _show_ancestors(self, snapshot: Snapshot, first_level: float) -> None:
        """A staircase that falls by one where a family dies out. The last steps are all drawn."""
        best = family_scores(snapshot.entries)
        size, deaths = len(best), best[best <= snapshot.level]
        every = np.arange(len(deaths))
        kept = np.union1d(every[:: len(deaths) // 150 + 1], every[-30:])
        levels = np.concatenate([[first_level], deaths[kept], [max(snapshot.level, first_level)]])
        left = np.append(size, size - 1 - kept)
        self.ancestors.put(np.repeat(levels, 2)[1:-1], np.repeat(left, 2))
        replicas = snapshot.run.problem.method.replicas
        set_span(self.canvas.extra_y_ranges["right"], -0.02 * replicas, 1.02 * replicas)
        self._count(snapshot.ancestors or None)

    def _forebears(self, entries: np.ndarray) -> np.ndarray:
        assert self._snapshot is not None
        found = [entries]
        while len(found[-1]):
            parents = np.unique(self._snapshot.entries["parent"][found[-1]])
            found.append(parents[parents >= 0])
        return np.unique(np.concatenate(found))

    def _branches(self, entries: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The branches' lines.

        Each leaves its parent's line at its own level, and runs along to its end.
        """
        assert self._snapshot is not None
        parents = self._snapshot.entries["parent"][entries]
        births, places = self._births[entries], self._places[entries]
        gaps = np.full(len(entries), np.nan)
        x = np.column_stack([births, births, np.minimum(ends, self.axis.ends[1]), gaps])
        y = np.column_stack(
            [np.where(parents < 0, places, self._places[parents]), places, places, gaps]
        )
        return x.ravel(), y.ravel()

    def branch_at(self, level: float, place: float) -> int | None:
        """The branch nearest the pointer. Surviving ones are easier to hit."""
        if self._snapshot is None:
            return None
        there = np.flatnonzero((self._births <= level) & (level <= self._snapshot.entries["score"]))
        distances = np.abs(self._places[there] - place) + 0.02 * (self._lasts[there] < level)
        return int(there[distances.argmin()]) if len(there) and distances.min() < 0.06 else None

    def pick(self, entry: int | None) -> None:
        if entry is None or self._snapshot is None or entry >= len(self._snapshot.entries):
            self.picked.put()
            return
        lineage = self._forebears(np.array([entry]))
        ends = np.append(self._births[lineage[1:]], self._snapshot.entries["score"][entry])
        self.picked.put(*self._branches(lineage, ends))
