"""The buttons that end a wait."""

import time

import panel as pn

from ..controls.form import Form
from ..controls.parts import Button, Group

PATIENCE = 0.7  # seconds; most waits are over sooner, and their buttons would only flicker


class WaysOut(pn.viewable.Viewer):
    """They stand apart from the words, which are rewritten too often to be clicked."""

    def __init__(self, **styles: str) -> None:
        super().__init__()
        self._form = Form(margin=(0, 8), styles=styles)
        self._since, self._labels = time.monotonic(), list[str]()

    def __panel__(self) -> Form:
        return self._form

    def offer(self, *buttons: Button) -> bool:
        """At every frame, with no buttons if nothing is awaited. Returns whether they changed."""
        if not buttons:
            self._since = time.monotonic()
        shown = buttons if time.monotonic() - self._since >= PATIENCE else ()
        labels = [button.label for button in shown]
        if labels == self._labels:
            return False
        self._labels = labels
        self._form.show([Group(parts=shown, look="bar")] if shown else [])
        return True
