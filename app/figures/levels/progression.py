"""Level progression: the chance of each level, and how many iterations it took to get there."""

import math

import numpy as np

from raresim_core import Loss
from raresim_core.methods import Fms, MultilevelSplitting

from ...session.playback import Snapshot
from ..chart import LN10, sample_of, thinned
from ..figure import label_powers_of_ten, set_span
from ..layers import Look
from ..legend import Key
from .axis import LevelAxis, LevelFigure

POINTS = 300

MEASURED = Key(
    "this run", "blue", "bold", "The run's estimate of the chance of passing each level."
)
PREDICTED = Key(
    "theory",
    "ink",
    "dashed",
    "What small-noise theory expects, without its prefactor: exp(−U(x0, S_l)/ε).",
)
ITERATIONS = Key(
    "iteration",
    "green",
    "line",
    "The iteration in which the level was reached, on the right-hand axis.",
)


class ProgressionFigure(LevelFigure):
    def __init__(self, axis: LevelAxis) -> None:
        meaning = "Each iteration multiplies the chance by the share of replicas that survive it."
        super().__init__(axis, "Level progression", meaning, "chance")
        label_powers_of_ten(self.y_axis)
        self._counter = self.add_right_axis("iteration", "green")
        self.iterations = self.line("iteration", Look("green", 1.2), axis="right")
        self.predicted = self.line("predicted", Look("ink", 1.2, dash="dashed"))
        self.measured = self.line("progression", Look("blue", 2.5))
        self.stages = self.dots("stages", Look("blue", 7))
        self.expect(self.measured.sheet, self.iterations.sheet)
        self._depths = {"predicted": 0.0, "measured": 0.0}
        self._explain()

    def _explain(self) -> None:
        theory = [] if self.predicted.is_empty else [PREDICTED]
        self.explain(MEASURED, *theory, *([ITERATIONS] if self._counter.visible else []))

    def predict(self, loss: Loss | None) -> None:
        if loss is None:
            levels = logs = np.empty(0)
        else:
            levels, logs = loss.levels, -loss.cost_to_level / loss.problem.model.epsilon / LN10
        self.predicted.put(levels, logs)
        self._explain()
        self._fit(predicted=-logs.min(initial=0))

    def _fit(self, **depths: float) -> None:
        self._depths |= depths
        depth = max(*self._depths.values(), 1)
        set_span(self.canvas.y_range, -1.08 * depth, 0.06 * depth)

    def _of_iterations(self, snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Levels, log10 of their chances, and the iterations that reached them."""
        copies, known = (
            snapshot.entries[snapshot.run.problem.method.replicas :],
            snapshot.run.entries,
        )
        _, firsts = np.unique(copies["iteration"], return_index=True)
        kept = copies[firsts[thinned(len(firsts), POINTS)]]
        self.note_sample(sample_of(len(kept), len(firsts), "iterations"))
        self._fit(measured=-known[-1]["log_weight"] / LN10 if len(known) else 0)
        return kept["level"], kept["log_weight"] / LN10, kept["iteration"]

    def _of_paths(self, snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same without iterations: a level's chance is the share of paths that reached it."""
        scores = np.minimum(np.sort(snapshot.entries["score"]), self.axis.ends[1])
        count = max(len(scores), 1)
        # Most of the picture lies in the best few paths.
        ranks = np.unique(np.geomspace(1, count, POINTS).astype(int))[::-1][: len(scores)]
        self.note_sample(sample_of(len(ranks), len(scores), "paths"))
        self._fit(measured=math.log10(snapshot.run.problem.method.replicas))
        return scores[count - ranks], np.log10(ranks / count), np.full(len(ranks), np.nan)

    def display(self, snapshot: Snapshot, first_level: float) -> None:
        algorithm, known = snapshot.algorithm, snapshot.run.entries
        self._counter.visible = issubclass(algorithm, MultilevelSplitting)
        measure = self._of_iterations if self._counter.visible else self._of_paths
        levels, logs, iterations = measure(snapshot)
        curve = np.append(first_level, levels), np.append(0, logs)
        self.measured.put(*curve)
        self.stages.put(*(curve if issubclass(algorithm, Fms) else ()))
        self.iterations.put(curve[0], np.append(0, iterations))
        self._explain()
        most = max(known[-1]["iteration"], 1) if len(known) else 1
        set_span(self.canvas.extra_y_ranges["right"], -0.06 * most, 1.08 * most)
