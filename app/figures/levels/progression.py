"""Level progression: the chance of each level, and how many iterations it took to get there."""

import math

import numpy as np

from raresim_core import Loss

from ...session.playback import Snapshot
from ..figure import Key, columns, label_powers_of_ten, set_span
from .axis import LevelAxis, LevelFigure

POINTS = 300

MEASURED = Key(
    "this run", "blue", "bold", "The run's estimate of the chance of passing each level."
)
PREDICTED = Key(
    "exp(−U/ε)",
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
    def __init__(self, axis: LevelAxis, x_label: str = "") -> None:
        meaning = "Each iteration multiplies the chance by the share of replicas that survive it."
        super().__init__(axis, "Level progression", meaning, "chance", x_label)
        label_powers_of_ten(self.canvas.yaxis[0])
        self.add_right_axis("iteration", "green")
        self.iterations = self.line("green", 1.2, "iteration", axis="right")
        self.predicted = self.line("ink", 1.2, "predicted", line_dash="dashed")
        self.measured, self.stages = self.line("blue", 2.5, "progression"), self.dots("blue", 7)
        self._depths = {"predicted": 0.0, "measured": 0.0}
        self.explain(MEASURED, PREDICTED, ITERATIONS)

    def predict(self, loss: Loss | None) -> None:
        logs = (
            np.empty(0)
            if loss is None
            else -loss.cost_to_level / loss.problem.model.epsilon / math.log(10)
        )
        self.put(self.predicted, columns([] if loss is None else loss.levels, logs))
        self.explain(MEASURED, *[PREDICTED] * (loss is not None), ITERATIONS)
        self._fit(predicted=-logs.min(initial=0))

    def _fit(self, **depths: float) -> None:
        self._depths |= depths
        depth = max(*self._depths.values(), 1)
        set_span(self.canvas.y_range, -1.08 * depth, 0.06 * depth)

    def display(self, snapshot: Snapshot, first_level: float) -> None:
        entries, known = snapshot.entries, snapshot.run.entries
        algorithm, size = (
            snapshot.run.problem.method.algorithm,
            snapshot.run.problem.method.replicas,
        )
        if algorithm == "crude":
            levels = np.minimum(np.sort(entries["score"]), self.axis.ends[1])
            logs, counts = (
                np.log10(1 - np.arange(len(levels)) / max(len(levels), 1)),
                np.full(len(levels), np.nan),
            )
            # Most of the picture lies in the last few paths.
            kept = (
                len(levels)
                - np.unique(np.geomspace(1, max(len(levels), 1), POINTS).astype(int))[::-1][
                    : len(levels)
                ]
            )
            self._fit(measured=math.log10(size))
        else:
            copies = entries[size:]
            levels, logs, counts = (
                copies["level"],
                copies["log_weight"] / math.log(10),
                copies["iteration"],
            )
            kept = np.unique(counts, return_index=True)[1]
            kept = kept[
                np.unique(np.linspace(0, len(kept) - 1, min(POINTS, len(kept))).astype(int))
            ]
            self._fit(measured=-known[-1]["log_weight"] / math.log(10) if len(known) else 0)
        curve = columns(np.append(first_level, levels[kept]), np.append(0, logs[kept]))
        self.put(self.measured, curve)
        self.put(self.stages, curve if algorithm == "fms" else columns([], []))
        self.put(self.iterations, columns(curve["x"], np.append(0, counts[kept])))
        most = max(known[-1]["iteration"], 1) if len(known) else 1
        set_span(self.canvas.extra_y_ranges["right"], -0.06 * most, 1.08 * most)
