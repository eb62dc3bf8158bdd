"""Loss(l), split into its two parts."""

import numpy as np
from bokeh.models import ColumnDataSource, Label, VArea

from raresim_core import Loss

from .base import FONT, Key, columns, set_span
from .levels import LevelAxis, LevelPlot

KEYS = (
    Key("Loss_U: dead end", "blue", "area", "Most replicas enter this level at a place from which B is hard to reach."),
    Key("Loss_O: lucky shortcut", "orange", "area", "A few enter it where B is much easier to reach than ξ says."),
    Key("critical level", "ink", "dot", "The level with the highest Loss. Most of the variance comes from it."),
)


class LossPlot(LevelPlot):
    def __init__(self, axis: LevelAxis, x_label: str = "") -> None:
        meaning = "What the score costs at each level. The variance of AMS grows like exp(highest Loss / ε)."
        super().__init__(axis, "Loss", meaning, "Loss(l)", x_label)
        self.layer = "glyph"
        self.source = ColumnDataSource(columns([], [], under=[]), name="loss")
        for low, high, role in ((0, "under", "blue"), ("under", "y", "orange")):
            self.paint(self.add(VArea(x="x", y1=low, y2=high, fill_alpha=0.7), self.source), fill_color=role)
        self.curve, self.peak = self.line("ink"), self.dots("ink", 9)
        self.label = Label(x=0, y=0, text="", y_offset=3, text_font=FONT)
        self.paint(self.label, text_color="ink")
        self.scale(self.label, text_font_size=11)
        self.figure.add_layout(self.label)
        self.explain(*KEYS)

    def clear(self, reason: str) -> None:
        self.put(self.source, columns([], [], under=[]))
        for source in (self.curve, self.peak):
            self.put(source, columns([], []))
        self.label.text = ""
        self.notify(reason)

    def display(self, loss: Loss) -> None:
        self.notify()
        self.put(self.source, columns(loss.levels, loss.loss, under=loss.loss_under))
        self.put(self.curve, columns(loss.levels, loss.loss))
        # Never zoom in so far that the grid's noise looks like a loss.
        top = 1.3 * max(loss.max_loss, 0.15 * loss.cost)
        set_span(self.figure.y_range, -0.03 * top, top)
        shown = loss.judgement.fault != "none"
        self.put(self.peak, columns([loss.critical_level] * shown, [loss.max_loss] * shown))
        on_right = loss.critical_level > np.mean(loss.levels[[0, -1]])
        text = f"{loss.max_loss:.3g} at l = {loss.critical_level:.3g}" if shown else "0 at every level"
        self.label.update(
            text=text.replace("-", "−"),
            x=loss.critical_level if shown else loss.levels[0],
            y=loss.max_loss,
            text_align="right" if on_right and shown else "left",
            x_offset=-7 if on_right and shown else 7,
        )
