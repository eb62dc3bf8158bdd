"""Pick an example, or open and save a problem file."""

import io
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import panel as pn
import panel_material_ui as pmui
from param.parameterized import Event

import raresim_core as rs
from raresim_core.problem.loading import load_preset, preset_titles

from ..session.settings import Settings
from ..style.text import MUTED, plain, tint
from .fields import select

OWN = ""
MAX_UPLOAD = 16_000_000
SMALL: dict[str, Any] = {
    "size": "small",
    "variant": "text",
    "sx": {"minWidth": 0, "whiteSpace": "nowrap"},
}
titles = cache(preset_titles)


def file_stem(problem: rs.Problem) -> str:
    return re.sub(r"\W+", "-", problem.name.lower()).strip("-")[:60] or "problem"


def open_button(label: str, on_open: Callable[[bytes], None], **options: Any) -> pmui.FileInput:
    made = pmui.FileInput(
        label=label, uploaded_label=label, icon="", max_file_size=MAX_UPLOAD, **SMALL | options
    )
    made.param.watch(
        lambda event: None if event.new is None else on_open(event.new), "value", onlychanged=False
    )
    return made


def save_button(settings: Settings, label: str, **options: Any) -> pmui.FileDownload:
    """What is typed is saved even while it has a fault, so that nothing is lost."""

    def content() -> io.BytesIO:
        made.filename = f"{file_stem(settings.problem)}.toml"
        return io.BytesIO(settings.to_toml().encode())

    made = pmui.FileDownload(
        label=label, icon="", callback=content, filename="problem.toml", **SMALL | options
    )
    return made


class Examples(pn.viewable.Viewer):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings, self._showing = settings, False
        self._select = select("Example", {}, None, margin=(10, 4, 4, 12))
        self._open = open_button("Open", self._opened, margin=(12, 0, 0, 0))
        self._save = save_button(settings, "Save", margin=(12, 0, 0, 0))
        self._description = plain(size=12, color=MUTED, margin=(0, 14, 4, 14))
        self._show()
        settings.param.watch(self._show, "loads")
        self._select.param.watch(self._picked, "value")

    def __panel__(self) -> pn.Column:
        row = pn.Row(
            self._select, self._open, self._save, sizing_mode="stretch_width", margin=(0, 6, 0, 0)
        )
        return pn.Column(row, self._description, sizing_mode="stretch_width")

    def _show(self, *_: object) -> None:
        problem = self._settings.loaded
        options = {title: name for name, title in titles().items()}
        options.setdefault(problem.name[:60], OWN)
        self._showing = True
        self._select.param.update(options=options, value=options[problem.name[:60]])
        self._showing = False
        self.say(problem.description)

    def say(self, text: str, tone: str | None = None) -> None:
        self._description.object = text
        tint(self._description, tone, MUTED)

    def _picked(self, event: Event) -> None:
        if not self._showing and event.new != OWN:
            self._settings.load(load_preset(event.new))

    def _opened(self, content: bytes) -> None:
        try:
            self._settings.load(rs.loads(content))
        except rs.ProblemError as error:
            self.say(f"The file was not opened. {error}", "error")
