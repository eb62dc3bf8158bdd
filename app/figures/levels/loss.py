"""Loss(l), split into its two parts."""

import numpy as np
from bokeh.models import ColumnDataSource, Label, VArea

from raresim_core import Loss, VarianceShares

from ..figure import FONT, Key, columns, set_span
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
        super().__init__(axis, *(SHARES if shares else LOSS), "Loss(l)", x_label)
        self.layer = "glyph"
        self.source = ColumnDataSource(
            columns([], [], under=[]), name="variance" if shares else "loss"
        )
        for low, high, role in ((0, "under", "blue"), ("under", "y", "orange")):
            self.paint(
                self.add(VArea(x="x", y1=low, y2=high, fill_alpha=0.7), self.source),
                fill_color=role,
            )
        self.curve, self.peak = (
            self.line("ink", name="total"),
            self.dots("ink", 9, "critical level"),
        )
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
        levels, (total, ideal) = (
            np.repeat(shares.levels, 2)[1:-1],
            np.repeat([shares.parts, shares.ideal] / widths, 2, 1),
        )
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
        shown = loss.judgement.fault != "none"
        self.put(self.peak, columns([loss.critical_level] * shown, [loss.max_loss] * shown))
        on_right = loss.critical_level > np.mean(loss.levels[[0, -1]])
        text = (
            f"{loss.max_loss:.3g} at l = {loss.critical_level:.3g}" if shown else "0 at every level"
        )
        self.label.update(
            text=text.replace("-", "−"),
            x=loss.critical_level if shown else loss.levels[0],
            y=loss.max_loss,
            text_align="right" if on_right and shown else "left",
            x_offset=-7 if on_right and shown else 7,
        )
