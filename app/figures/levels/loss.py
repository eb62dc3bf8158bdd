"""Loss(l), split into its two parts."""

import numpy as np

from raresim_core import Assessment, Loss, VarianceShares

from ..chart import band, bars
from ..figure import set_span
from ..layers import Label, Look
from ..legend import Key
from .axis import LevelAxis, LevelFigure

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
        """On the side where the level axis has room."""
        if self._flat:
            middle = float(np.mean(self.axis.ends)), self.canvas.y_range.end / 2
            self.labels.put("peak", Label(self._flat, *middle))
        elif self._peak is not None:
            level, height = self._peak
            text = f"worst at {level:.3g}".replace("-", "−")
            side = -1 if level > np.mean(self.axis.ends) else 1
            name = Label(text, level, height, side=side, rise=1)
            self.labels.put("peak", Label("●", level, height), name)
