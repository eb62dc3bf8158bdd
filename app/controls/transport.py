"""Play, pause, step, reset and speed."""

import math
from collections.abc import Callable

import panel as pn
import param

from .form import Form
from .parts import Button, Group, Select

STORY = 0.0
SPEEDS = {"Story": STORY, "⅛ ×": 1 / 8, "½ ×": 0.5, "1 ×": 1.0, "4 ×": 4.0, "Flat out": 1e9}


class Transport(pn.viewable.Viewer):
    playing = param.Boolean(True)
    speed = param.Number(1.0, bounds=(0, math.inf))

    def __init__(
        self, on_play: Callable[[], None], on_step: Callable[[], None], on_reset: Callable[[], None]
    ) -> None:
        super().__init__()
        self._on_play, self._on_step, self._on_reset = on_play, on_step, on_reset
        self._form, self._at_end = Form(margin=(2, 2, 2, 8)), False
        self._show()
        self.param.watch(self._show, ["playing", "speed"])

    def __panel__(self) -> Form:
        return self._form

    def display(self, at_end: bool) -> None:
        if at_end != self._at_end:
            self._at_end = at_end
            self._show()

    def _set_speed(self, title: str) -> None:
        self.speed = SPEEDS[title]

    def _show(self, *_: object) -> None:
        label = "Again" if self._at_end else "Pause" if self.playing else "Play"
        speed = next((title for title, value in SPEEDS.items() if value == self.speed), "")
        row = [
            Button(label, self._on_play, icon=label.lower(), key="play", look="main steady"),
            Button("Step", self._on_step, icon="step"),
            Button("Reset", self._on_reset, icon="reset"),
            Select("Speed", list(SPEEDS), speed, self._set_speed),
        ]
        self._form.show([Group(parts=row, look="bar")])
