"""The level axis that several plots share, and two of them: Loss and the level progression."""

import math
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
from bokeh.models import CustomJS, Range1d, Spacer

from raresim_core import Assessment, Loss, VarianceShares
from raresim_core.methods import Fms, MultilevelSplitting

from ..session.playback import Snapshot
from .chart import LN10, band, bars, sample_of, thinned
from .figure import Figure, label_powers_of_ten, set_span
from .layers import Label, Layer, Look
from .legend import Key

# The level axis and the cursor that three plots share.

LEVEL = "level l of the score ξ"
ROOM_TO_PAN = 10  # heights of a plot

# The server hears of the pointer at most every 50 ms.
_POINT = """
const inside = cb_obj.event_name != "mouseleave" && cb_obj.x >= range.start && cb_obj.x <= range.end
plots.showCursor(range, inside ? cb_obj.x : null)
pointer._latest = inside ? [cb_obj.x, cb_obj.y, cb_obj.origin.name] : []
pointer._timer ??= setTimeout(() => { pointer._timer = null; pointer.tags = pointer._latest }, 50)
"""


class Pointed(NamedTuple):
    level: float
    height: float
    title: str  # of the figure under the pointer


class LevelAxis:
    def __init__(self) -> None:
        self.range, self.pointer = Range1d(0, 1), Spacer(name="pointer")
        self._figures: list[LevelFigure] = []
        self._follow = CustomJS(args={"pointer": self.pointer, "range": self.range}, code=_POINT)
        self.level: float | None = None  # the one that is marked

    @property
    def ends(self) -> tuple[float, float]:
        return self.range.start, self.range.end

    @property
    def pointed(self) -> Pointed | None:
        match self.pointer.tags:
            case [int() | float() as level, int() | float() as height, str() as title]:
                return Pointed(level, height, title)
        return None

    def fit(self, low: float, high: float) -> None:
        margin = 0.015 * (high - low)
        set_span(self.range, low - margin, high + margin)

    def join(self, figure: "LevelFigure") -> None:
        self._figures.append(figure)
        for event in ("mousemove", "mouseleave", "tap"):
            figure.canvas.js_on_event(event, self._follow)

    def label_the_lowest(self, shown: Collection[Figure]) -> None:
        stacked = [figure for figure in self._figures if figure in shown]
        for figure in stacked:
            figure.x_axis.axis_label = LEVEL if figure is stacked[-1] else ""

    def mark(self, level: float | None) -> None:
        self.level = level


class LevelFigure(Figure):
    grid_lines = "y"

    def __init__(self, axis: LevelAxis, title: str, meaning: str, y_label: str) -> None:
        super().__init__(title, meaning, "", y_label, axis.range)
        self.axis, self.x_axis.name = axis, LEVEL
        self.y_axis.ticker.desired_num_ticks = 4
        axis.join(self)

    @cached_property
    def _current(self) -> Layer:
        """The line at the current level. It is made last, so that it lies on top."""
        layer = self.line("current level", Look("level"))
        layer.stands_for = {}
        return layer

    def paint(self) -> None:
        """Give all level plots the same borders, so that their levels stand above each other."""
        super().paint()
        self.canvas.update(
            min_border_left=round(58 * self.zoom), min_border_right=round(38 * self.zoom)
        )

    def send(self) -> bool:
        if (level := self.axis.level) is None:
            self._current.put()
        else:
            low, high = self.canvas.y_range.start, self.canvas.y_range.end
            reach = ROOM_TO_PAN * (high - low)
            self._current.put([level, level], [low - reach, high + reach])
        return super().send()


# Loss(l), split into its two parts.

NEGLIGIBLE = 0.05  # of ε, for a learned Loss

KEYS = (
    Key(
        "dead end",
        "blue",
        "area",
        "Loss_U: most replicas enter this level at a place from which B is hard to reach.",
    ),
    Key(
        "lucky shortcut",
        "orange",
        "area",
        "Loss_O: a few enter it where B is much easier to reach than ξ says.",
    ),
)


SHARE_KEYS = (
    Key(
        "ideal",
        "blue",
        "area",
        "What these levels would add to the relative variance with a perfect score.",
    ),
    Key(
        "excess",
        "orange",
        "area",
        "What this score adds to that. It is where the score goes wrong.",
    ),
)
LOSS = (
    "Loss",
    "What the score costs at each level. The variance of AMS grows like exp(highest Loss / ε).",
)
SHARES = "Variance by level", "The area is N·Var p̂ / p², split among the levels that it comes from."


LEARNED = (
    "Loss at this ε",
    "ε·ln of the factor by which the replicas that enter a level differ in their chances. "
    "It is 0 for a perfect score.",
)
LEARNED_KEY = Key(
    "from the learned committor",
    "orange",
    "area",
    "No grid gives Loss for this problem, so it is estimated from pilot runs.",
)


class LossFigure(LevelFigure):
    def __init__(self, axis: LevelAxis, shares: bool = False) -> None:
        title, meaning = SHARES if shares else LOSS
        super().__init__(axis, title, meaning, "variance / level" if shares else "Loss")
        self.under = self.area("ideal" if shares else "Loss_U", Look("blue", 0, 0.7))
        self.over = self.area("excess" if shares else "Loss_O", Look("orange", 0, 0.7))
        self.curve = self.line("variance" if shares else "loss", Look("ink"))
        self._peak: tuple[float, float] | None = None
        self.expect(self.under.sheet, self.curve.sheet, self.labels)
        self._flat = ""  # what stands over a curve that has no peak

    def clear(self, notice: str = "") -> None:
        super().clear(notice)
        self.labels.put("peak")
        if notice:
            self.explain()
        self._peak, self._flat = None, ""

    def _fill(self, levels: np.ndarray, under: np.ndarray, total: np.ndarray, top: float) -> None:
        self.clear()
        self.under.trace([band(levels, 0 * under, under)])
        self.over.trace([band(levels, under, total)])
        self.curve.put(levels, total)
        self.curve.stands_for = {"x": levels, "y": total}
        set_span(self.canvas.y_range, -0.03 * top, top)

    def display_shares(self, shares: VarianceShares) -> None:
        self.explain(*SHARE_KEYS)
        widths = np.maximum(np.diff(shares.levels), 1e-12 * np.ptp(shares.levels))
        total, ideal = np.repeat(shares.parts / widths, 2), np.repeat(shares.ideal / widths, 2)
        # A narrow spike, such as ties make, must not flatten the rest.
        top = 1.15 * min(total.max(), 12 * abs(shares.parts.sum()) / np.ptp(shares.levels))
        levels = np.repeat(shares.levels, 2)[1:-1]
        self._fill(levels, np.minimum(ideal, total.clip(0)), total.clip(0), top)
        edges = shares.levels
        parts = (shares.ideal, shares.parts - shares.ideal, shares.parts)
        for layer, part in zip((self.under, self.over, self.curve), parts, strict=True):
            layer.stands_for = bars(edges, part / widths) | {"part of the variance": part}

    def display(self, loss: Loss) -> None:
        self.retitle(*LOSS)
        self.explain(*KEYS)
        # Never zoom in so far that the grid's noise looks like a loss.
        top = 1.4 * max(loss.max_loss, 0.15 * loss.cost)
        self._fill(loss.levels, loss.loss_under, loss.loss, top)
        self.under.stands_for = {"x": loss.levels, "y": loss.loss_under}
        self.over.stands_for = {"x": loss.levels, "y": loss.loss_over}
        if loss.judgement.fault == "none":
            self._mark_flat("0 at every level")
        else:
            self._mark_peak(loss.levels, loss.loss)

    def display_learned(self, found: Assessment) -> None:
        if found.shares is None:
            self.clear("No pilot run reached the event.")
            return
        levels, loss, epsilon = found.levels, found.loss, found.problem.model.epsilon
        self.retitle(*LEARNED)
        self.explain(LEARNED_KEY)
        self._fill(levels, 0 * loss, loss, 1.4 * max(loss.max(), epsilon))
        self.under.stands_for = self.over.stands_for = {}
        if loss.max() < NEGLIGIBLE * epsilon:
            self._mark_flat("near 0 at every level")
        else:
            self._mark_peak(levels, loss)

    def _mark_flat(self, words: str) -> None:
        self._flat = words
        self.name_peak()

    def _mark_peak(self, levels: np.ndarray, loss: np.ndarray) -> None:
        self._peak = float(levels[loss.argmax()]), float(loss.max())
        self.name_peak()

    def name_peak(self) -> None:
        """Label the highest Loss, on the side where the level axis has room."""
        if self._flat:
            middle = float(np.mean(self.axis.ends)), self.canvas.y_range.end / 2
            self.labels.put("peak", Label(self._flat, *middle))
        elif self._peak is not None:
            level, height = self._peak
            text = f"worst at {level:.3g}".replace("-", "−")
            side = -1 if level > np.mean(self.axis.ends) else 1
            name = Label(text, level, height, side=side, rise=1)
            self.labels.put("peak", Label("●", level, height), name)


# Level progression: the chance of each level, and how many iterations it took to get there.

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
