"""Controls that stand alone among plots. Several in a row are cheaper as one `Form`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import panel as pn
import param

from raresim_core import ProblemError

from . import parts
from .form import Form

LOOKS = {"contained": "main", "text": "quiet"}


def error_text(error: ProblemError) -> str:
    if error.position is None:
        return error.message
    before, after = error.excerpt()
    return f"{error.message}\nHere: {before}▸{after}"


class Control(pn.viewable.Viewer):
    label = param.String()
    visible = param.Boolean(True)
    disabled = param.Boolean(False)

    def __init__(self, **options: Any) -> None:
        own = {name: options.pop(name) for name in list(options) if name in type(self).param}
        super().__init__(**own)
        self._form = Form(**options)
        self._show()
        self.param.watch(self._show, list(type(self).param))

    def __panel__(self) -> Form:
        return self._form

    def _show(self, *_: object) -> None:
        part = self._part()
        part.key, part.disabled = "only", self.disabled
        self._form.visible = self.visible
        self._form.show([part])

    def _part(self) -> parts.Part:
        raise NotImplementedError


class Button(Control):
    act = param.Callable()
    variant = param.String()

    def _part(self) -> parts.Part:
        return parts.Button(self.label, self.act, look=LOOKS.get(self.variant, ""))


class Select(Control):
    options = param.Parameter((), doc="Titles, or values by their titles.")
    value = param.Parameter()

    def _by_title(self) -> dict[str, object]:
        given = self.options
        return dict(given) if isinstance(given, Mapping) else {title: title for title in given}

    def _pick(self, title: str) -> None:
        self.value = self._by_title()[title]

    def _part(self) -> parts.Part:
        options = self._by_title()
        shown = next((title for title, value in options.items() if value == self.value), "")
        return parts.Select(self.label, list(options), shown, self._pick)


class Choice(Select):
    """A button for each option."""

    def _part(self) -> parts.Part:
        buttons = [
            parts.Button(title, partial(self._pick, title), value == self.value)
            for title, value in self._by_title().items()
        ]
        return parts.Group(parts=buttons, look="choice")


def select(
    label: str, options: Mapping[str, object] | Sequence[str], value: object, **layout: Any
) -> Select:
    layout = {"margin": (5, 12), "sizing_mode": "stretch_width"} | layout
    return Select(label=label, options=options, value=value, **layout)


def choice(**layout: Any) -> Choice:
    return Choice(**{"margin": (0, 6)} | layout)


def button(label: str, on_click: Callable[[], object], **options: Any) -> Button:
    return Button(label=label, act=on_click, **{"margin": (2, 4)} | options)
