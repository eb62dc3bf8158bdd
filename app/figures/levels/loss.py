"""Loss(l), split into its two parts."""

import numpy as np
from bokeh.models import ColumnDataSource, Label, VArea

from raresim_core import Loss, VarianceShares

from ..figure import columns, set_span
from ..legend import FONT, Key
from .axis import LevelAxis, LevelFigure

KEYS = (
    Key(
        "Loss_U: dead end",
        "blue",
        "area",
        "Most replicas enter this level at a place from which B is hard to reach.",
    ),
    Key(
        "Loss_O: lucky shortcut",
        "orange",
        "area",
        "A few enter it where B is much easier to reach than ξ says.",
    ),
    Key(
        "critical level",
        "ink",
        "dot",
        "The level with the highest Loss. Most of the variance comes from it.",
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


class LossFigure(LevelFigure):
    def __init__(self, axis: LevelAxis, x_label: str = "", shares: bool = False) -> None:
        title, meaning = SHARES if shares else LOSS
        super().__init__(axis, title, meaning, "Loss(l)", x_label)
        self.layer = "glyph"
        self.source = ColumnDataSource(
            columns([], [], under=[]), name="variance" if shares else "loss"
        )
        for low, high, role in ((0, "under", "blue"), ("under", "y", "orange")):
            self.paint(
                self.add(VArea(x="x", y1=low, y2=high, fill_alpha=0.7), self.source),
                fill_color=role,
            )
        self.curve = self.line("ink", name="total")
        self.peak = self.dots("ink", 9, "critical level")
        self.label = Label(x=0, y=0, text="", y_offset=3, text_font=FONT)
        self.paint(self.label, text_color="ink")
        self.scale(self.label, text_font_size=11)
        self.canvas.add_layout(self.label)
        self._become(shares)

    def clear(self, reason: str) -> None:
        self.put(self.source, columns([], [], under=[]))
        for source in (self.curve, self.peak):
            self.put(source, columns([], []))
        self.label.text = ""
        self.notify(reason)

    def _become(self, shares: bool) -> None:
        self.notify()
        self.title, self.meaning = SHARES if shares else LOSS
        self.canvas.yaxis[0].axis_label = "variance / level" if shares else "Loss(l)"
        self.explain(*(SHARE_KEYS if shares else KEYS))

    def display_shares(self, shares: VarianceShares) -> None:
        self.clear("")
        self._become(shares=True)
        widths = np.maximum(np.diff(shares.levels), 1e-12 * np.ptp(shares.levels))
        levels = np.repeat(shares.levels, 2)[1:-1]
        total, ideal = np.repeat(shares.parts / widths, 2), np.repeat(shares.ideal / widths, 2)
        self.put(
            self.source, columns(levels, total.clip(0), under=np.minimum(ideal, total.clip(0)))
        )
        self.put(self.curve, columns(levels, total.clip(0)))
        # A narrow spike, such as ties make, must not flatten the rest.
        top = 1.15 * min(total.max(), 12 * abs(shares.parts.sum()) / np.ptp(shares.levels))
        set_span(self.canvas.y_range, -0.03 * top, top)

    def display(self, loss: Loss) -> None:
        self._become(shares=False)
        self.put(self.source, columns(loss.levels, loss.loss, under=loss.loss_under))
        self.put(self.curve, columns(loss.levels, loss.loss))
        # Never zoom in so far that the grid's noise looks like a loss.
        top = 1.3 * max(loss.max_loss, 0.15 * loss.cost)
        set_span(self.canvas.y_range, -0.03 * top, top)
        if loss.judgement.fault == "none":
            self.put(self.peak, columns([], []))
            self._annotate("0 at every level", loss.levels[0], loss.max_loss, to_left=False)
            return
        level, height = loss.critical_level, loss.max_loss
        self.put(self.peak, columns([level], [height]))
        text = f"{height:.3g} at l = {level:.3g}".replace("-", "−")
        self._annotate(text, level, height, to_left=level > (loss.levels[0] + loss.levels[-1]) / 2)

    def _annotate(self, text: str, x: float, y: float, to_left: bool) -> None:
        align, offset = ("right", -7) if to_left else ("left", 7)
        self.label.update(text=text, x=x, y=y, text_align=align, x_offset=offset)
