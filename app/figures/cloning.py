"""A run of cloning: its replicas, their family tree, and where they end."""

import numpy as np

from raresim_core.methods.populations.history import coarsened, lineages
from raresim_core.running import PopulationRecording

from ..style.theme import FAMILIES
from .chart import Chart, Scale, Series, histogram, segments, thinned, through

REPLICAS, GENEALOGY, SPREAD = "Replicas", "Genealogy", "Spread"
MOST_LINES, MOST_GENERATIONS, BARS = 12_000, 120, 30


class CloneCharts:
    def __init__(self, run: PopulationRecording) -> None:
        problem, generations = run.problem, run.history.generations
        self.problem, self.size = problem, problem.method.replicas
        self.generations = coarsened(generations, MOST_GENERATIONS)
        self.threshold, self.end = problem.event.threshold or 0, generations[-1].time
        self._some = thinned(self.size, max(MOST_LINES // len(self.generations), 1))
        self._sample = (
            f"A sample: up to {len(self._some):,} replicas, at {len(self.generations)} moments."
        )
        self._ancestors = [np.arange(self.size)]
        for generation in self.generations[1:]:
            self._ancestors.append(self._ancestors[-1][generation.parents])
        observable = problem.formulas.observable
        assert observable is not None
        self._first = float(np.nan_to_num(problem.evaluate(observable, problem.model.start)))
        scores = np.concatenate([one.scores for one in self.generations])
        ends = [*np.quantile(scores, [0.003, 0.997]), self.threshold, self._first]
        low, high = Scale("").ends_for([ends])
        self._observed = Scale(problem.kind.observed_label, ends=(low, high))
        self._bars = np.linspace(low, high, BARS + 1)

    def families(self, at: int) -> int:
        """How many of the first replicas have descendants."""
        return len(np.unique(self._ancestors[at]))

    def copies(self, at: int) -> np.ndarray:
        """How many copies each replica has in the next generation."""
        return np.bincount(self.generations[at + 1].parents, minlength=self.size)

    def _links(self, at: int, replicas: np.ndarray, by_place: bool) -> np.ndarray:
        """Lines from each replica's parent to it, in the observable or in their order."""
        now = self.generations[at]
        before, parents = self.generations[at - 1], now.parents[replicas]
        if by_place:
            origins, ends = parents + 1 if at else replicas + 1, replicas + 1
        else:
            origins, ends = before.scores[parents] if at else self._first, now.scores[replicas]
        return segments(before.time if at else 0, origins, now.time, ends)

    def _tree(self, at: int, by_place: bool) -> list[Series]:
        every = [self._links(earlier, self._some, by_place) for earlier in range(at + 1)]
        meaning = "No present replica descends from these."
        series = [through(np.concatenate(every), "hair", "faint", "died out", meaning)]
        living = lineages(self.generations[: at + 1])
        living = [some[thinned(len(some), len(self._some))] for some in living]
        for family, color in enumerate(FAMILIES):
            lines = [
                self._links(n, some[self._ancestors[n][some] % len(FAMILIES) == family], by_place)
                for n, some in enumerate(living)
            ]
            label = "living lines" if family == 0 else ""
            meaning = "The ancestors of the present replicas, coloured by the first of each line."
            series.append(through(np.concatenate(lines), "line", color, label, meaning, "lines"))
        return series

    def replicas(self, at: int) -> Chart:
        level = [self.threshold, self.threshold]
        series = [
            *self._tree(at, False),
            Series([0, self.end], level, "dashed", "ink", "threshold"),
        ]
        meaning = "Those that gain most are copied, so the population drifts to the threshold."
        return Chart(
            REPLICAS,
            meaning,
            Scale("time t", ends=(0, self.end)),
            self._observed,
            series,
            sample=self._sample,
        )

    def genealogy(self, at: int) -> Chart:
        meaning = "If one line takes over within a few intervals, the tilt is too strong."
        replicas = Scale("replica", ends=(0, self.size + 1), counts=True)
        time = Scale("time t", ends=(0, self.end))
        return Chart(GENEALOGY, meaning, time, replicas, self._tree(at, True), sample=self._sample)

    def spread(self, at: int) -> Chart:
        scores = self.generations[at].scores.clip(self._bars[0], self._bars[-1])
        counts, _ = np.histogram(scores, self._bars)
        top = 1.1 * max(counts.max(), self.size / 3)
        series = [
            *histogram(self._bars, counts, "blue", "replicas now"),
            Series([self.threshold, self.threshold], [0, top], "dashed", "ink", "threshold"),
        ]
        meaning = "With a good tilt, the replicas end on both sides of the threshold."
        return Chart(SPREAD, meaning, self._observed, Scale("replicas", ends=(0, top)), series)
