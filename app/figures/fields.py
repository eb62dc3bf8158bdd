"""A run on a field: the leading replica in space and time, and every replica's profile."""

import numpy as np

from raresim_core.problem.formula import Field
from raresim_core.running import ReplicaRecording

from ..session.playback import Snapshot
from ..style.theme import FAMILIES
from .chart import Chart, Scale, Series, Shade, banded, thinned, through, with_gaps

LEADER, PROFILES = "Leading replica", "Profiles"
MOST_SITES, MOMENTS, MOST_PROFILES = 200, 128, 100
MOST_WORK = 20_000_000  # steps times sites of one path; walking it again must not hold up the page
SAMPLE = f"A sample: up to {MOST_PROFILES} replicas, {MOST_SITES} sites and {MOMENTS} moments."


class FieldCharts:
    """Walking a path again takes time, so the profiles are of those that `prepare` has had."""

    def __init__(self, run: ReplicaRecording, field: Field) -> None:
        self.run, self.field = run, field
        self._sites = thinned(field.size, MOST_SITES)
        self._columns = field.first + self._sites
        self._start = np.array(run.problem.model.start)[self._columns]
        seen = np.concatenate([run.starts[:, self._columns], run.ends[:, self._columns]])
        seen = np.append(seen[np.isfinite(seen)], self._start)
        low, high = np.quantile(seen, [0.001, 0.999])
        margin = 0.08 * (high - low) or 1
        self._values = float(low - margin), float(high + margin)
        self._space = Scale("site i", ends=(-0.5, field.size - 0.5), counts=True)
        self._paths: dict[int, np.ndarray] = {}

    def _path(self, entry: int) -> np.ndarray:
        """Rows of the shown sites, then the time and the score. The peak is among them."""
        if entry not in self._paths:
            dimension = self.run.problem.dimension
            path = self.run.sketch(entry, MOMENTS, MOST_WORK // dimension)
            rows = np.vstack([path.points, path.peak])[:, [*self._columns, dimension, -1]]
            rows = rows[np.isfinite(rows[:, -2])].astype(np.float32)
            self._paths[entry] = rows[rows[:, -2].argsort(kind="stable")]
        return self._paths[entry]

    def waiting(self, snapshot: Snapshot) -> list[int]:
        """The living replicas whose paths have yet to be walked. The dead are forgotten."""
        alive = snapshot.alive[:MOST_PROFILES].tolist()
        kept = {*alive, self._leader(snapshot)}
        self._paths = {entry: rows for entry, rows in self._paths.items() if entry in kept}
        return [entry for entry in alive if entry not in self._paths]

    def prepare(self, entry: int) -> None:
        self._path(entry)

    @staticmethod
    def _leader(snapshot: Snapshot) -> int:
        return int(snapshot.alive[snapshot.entries["score"][snapshot.alive].argmax()])

    def leader(self, snapshot: Snapshot) -> Chart:
        rows = self._path(self._leader(snapshot))
        times = rows[:, -2]
        end = float(times[-1]) or self.run.problem.dt
        moments = np.searchsorted(times, np.linspace(0, end, 2 * MOMENTS), "right") - 1
        bands = banded(rows[moments.clip(0), :-2].T, *self._values)
        ends = np.array([(0, end), self._space.ends])
        shade = Shade(self.field.name, bands, ends, *self._values, palette="heat")
        meaning = "The whole path of the replica with the highest score."
        return Chart(
            LEADER, meaning, Scale("time t", ends=(0, end)), self._space, [], shade, sample=SAMPLE
        )

    def _profile(self, entry: int, level: float) -> np.ndarray:
        """Where the path first passed the level, or else was highest."""
        rows = self._paths[entry]
        scores = np.nan_to_num(rows[:, -1], nan=-np.inf)
        passed = scores > level if np.isfinite(level) else np.zeros(len(rows), bool)
        moment = passed.argmax() if passed.any() else scores.argmax()
        return np.column_stack([self._sites, rows[moment, :-2]])

    def profiles(self, snapshot: Snapshot) -> Chart:
        known = [entry for entry in snapshot.alive.tolist() if entry in self._paths]
        families = snapshot.entries["ancestor"] % len(FAMILIES)
        series = []
        for family, color in enumerate(FAMILIES):
            lines = [self._profile(one, snapshot.level) for one in known if families[one] == family]
            label = "replicas at the current level" if family == 0 else ""
            meaning = "Each as it first passed the level, in its ancestor's colour."
            series.append(through(with_gaps(lines), "hair", color, label, meaning, "profiles"))
        series.append(Series(self._sites, self._start, "dashed", "ink", "start"))
        values = Scale(self.field.name, ends=self._values)
        meaning = "The shapes by which the field gets this far."
        return Chart(PROFILES, meaning, self._space, values, series, sample=SAMPLE)
