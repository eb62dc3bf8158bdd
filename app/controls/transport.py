"""Play, pause, step, reset and speed."""

import math
from collections.abc import Callable
from typing import Any

import panel as pn
import panel_material_ui as pmui
import param

from .fields import select

STORY = 0.0
SPEEDS = {"Story": STORY, "⅛ ×": 1 / 8, "½ ×": 0.5, "1 ×": 1.0, "4 ×": 4.0, "Flat out": 1e9}


class Transport(pn.viewable.Viewer):
    playing = param.Boolean(True)
    speed = param.Number(1.0, bounds=(0, math.inf))

    def __init__(
        self, on_play: Callable[[], None], on_step: Callable[[], None], on_reset: Callable[[], None]
    ) -> None:
        super().__init__()
        style: dict[str, Any] = {
            "size": "small",
            "margin": (0, 2),
            "align": "center",
            "sx": {
                "minWidth": 0,
                "padding": "5px 8px",
                "& .MuiButton-startIcon": {"margin": "0 3px 0 -2px"},
            },
        }
        self._play = pmui.Button(
            label="Pause", icon="pause", on_click=lambda _: on_play(), width=70, **style
        )
        step = pmui.Button(
            label="Step",
            icon="skip_next",
            variant="outlined",
            on_click=lambda _: on_step(),
            **style,
        )
        reset = pmui.Button(
            label="Reset", icon="replay", variant="outlined", on_click=lambda _: on_reset(), **style
        )
        self._speed = select(
            "Speed", SPEEDS, 1.0, width=100, sizing_mode=None, margin=(0, 4), align="center"
        )
        self._speed.link(self, value="speed", bidirectional=True)
        self._view = pn.Row(self._play, step, reset, self._speed, margin=(7, 0, 3, 0))

    def __panel__(self) -> pn.Row:
        return self._view

    def display(self, at_end: bool) -> None:
        if at_end:
            self._play.param.update(label="Again", icon="casino")
        elif self.playing:
            self._play.param.update(label="Pause", icon="pause")
        else:
            self._play.param.update(label="Play", icon="play_arrow")
