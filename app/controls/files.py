"""Pick an example, or open and save a problem file."""

import io
import re
from functools import cache
from typing import Any

import panel as pn
import panel_material_ui as pmui

import raresim_core as rs
from raresim_core.problem.files import MAX_BYTES, load_preset, preset_titles

from ..text import MUTED, plain, tint
from .fields import select

OWN = ""
titles = cache(preset_titles)


def file_stem(problem: rs.Problem) -> str:
    return re.sub(r"\W+", "-", problem.name.lower()).strip("-")[:60] or "problem"


class Examples(pn.viewable.Viewer):
    def __init__(self, settings: Any) -> None:
        super().__init__()
        self._settings, self._showing = settings, False
        self._select = select("Example", {}, None, margin=(10, 4, 4, 12))
        small: dict[str, Any] = {"size": "small", "variant": "text", "margin": (12, 0, 0, 0), "sx": {"minWidth": 0}}
        self._open = pmui.FileInput(label="Open", uploaded_label="Open", icon="", max_file_size=4 * MAX_BYTES, **small)
        self._save = pmui.FileDownload(label="Save", icon="", callback=self._content, filename="problem.toml", **small)
        self._description = plain(size=12, color=MUTED, margin=(0, 14, 4, 14))
        self._show()
        settings.param.watch(self._show, "loads")
        self._select.param.watch(self._picked, "value")
        self._open.param.watch(self._opened, "value", onlychanged=False)

    def __panel__(self) -> pn.Column:
        row = pn.Row(self._select, self._open, self._save, sizing_mode="stretch_width", margin=(0, 6, 0, 0))
        return pn.Column(row, self._description, sizing_mode="stretch_width")

    def _show(self, *_: Any) -> None:
        problem = self._settings.loaded
        options = {title: name for name, title in titles().items()}
        options.setdefault(problem.name[:60], OWN)
        self._showing = True
        self._select.param.update(options=options, value=options[problem.name[:60]])
        self._showing = False
        self._save.filename = f"{file_stem(problem)}.toml"
        self.say(problem.description)

    def say(self, text: str, tone: str | None = None) -> None:
        self._description.object = text
        tint(self._description, tone, MUTED)

    def _picked(self, event: Any) -> None:
        if not self._showing and event.new != OWN:
            self._settings.load(load_preset(event.new))

    def _opened(self, event: Any) -> None:
        if event.new is None:
            return
        try:
            self._settings.load(rs.loads(event.new))
        except rs.ProblemError as error:
            self.say(f"The file was not opened. {error}", "error")

    def _content(self) -> io.BytesIO:
        """What is typed is saved even while it has a fault, so that nothing is lost."""
        return io.BytesIO(self._settings.to_toml().encode())
