"""What every tab is."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import nullcontext

import numpy as np
import panel as pn
from bokeh.models import Column
from panel.viewable import Viewable, Viewer

from raresim_core import Loss, Problem

from ..controls.form import Form
from ..controls.parts import Button, Group
from ..figures.figure import Figure
from ..session.jobs import Jobs
from ..session.settings import Settings
from ..style.theme import stylesheet

HIDDEN = ":host { display: none !important }"
STALE = "The picture is of the last settings that worked. Mend the marked field to go on."


def area(name: str, *items: Viewable | Viewer) -> pn.Column:
    """A cell of the tab's grid, which its style sheet lays out."""
    return pn.Column(
        *items, css_classes=[name], sizing_mode="stretch_both", styles={"grid-area": name}
    )


class Changes:
    """Remembers what each part was last drawn from."""

    def __init__(self) -> None:
        self.drawn: dict[str, object] = {}

    def __call__(self, part: str, state: object = None) -> bool:
        is_new = part not in self.drawn or self.drawn[part] != state
        self.drawn[part] = state
        return is_new

    def forget(self, *parts: str) -> None:
        """Have these parts drawn again; or with no parts, all of them."""
        for part in parts or list(self.drawn):
            self.drawn.pop(part, None)


class Tab:
    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        self.settings, self.jobs, self.go_to = settings, jobs, go_to
        self.revision: int | None = None  # of the settings that it shows
        self.changed = Changes()
        self.shown: list[Figure] = []
        self._wanted: Collection[str] = ()
        self._close_up: np.ndarray | None = None

    @property
    def view(self) -> pn.Column:
        return self._view

    @view.setter
    def view(self, view: pn.Column) -> None:
        """A style sheet that makes it a grid would also overrule its being hidden."""
        self._view, own = view, list(view.stylesheets)
        view.param.watch(
            lambda event: setattr(view, "stylesheets", own if event.new else [*own, HIDDEN]),
            "visible",
        )

    @property
    def figures(self) -> list[Figure]:
        raise NotImplementedError

    @property
    def shown_loss(self) -> Loss | None:
        """The Loss on the screen, for a lesson to grade."""
        return None

    def frame(self, seconds: float) -> bool:
        """Draw one frame. Returns whether anything changed."""
        if self.revision != self.settings.revision and self.settings.admitted:
            self.revision = self.settings.revision
            self.changed.forget()
            self.restart()
        if self.changed("dim", is_stale := self.settings.error is not None):
            self.view.styles = self.view.styles | {"--dim": "0.4" if is_stale else "1"}
        drawn = self.draw(seconds)
        self._arrange()
        return self._send() or drawn

    def _send(self) -> bool:
        """Bokeh walks through the whole page for each figure that grows, unless it is frozen."""
        growing = [figure.box.document for figure in self.shown if figure.will_grow]
        with growing[0].models.freeze() if growing and growing[0] else nullcontext():
            sent = [figure.send() for figure in self.shown]
        return any(sent)

    def focus(self, plots: Collection[str] = (), zoom: np.ndarray | None = None) -> None:
        """Show only these plots, and this part of the first. With no arguments, all again."""
        self._wanted, self._close_up = plots, zoom

    def wants(self, name: str) -> bool:
        return not self._wanted or name in self._wanted

    def _arrange(self) -> None:
        figures = self.figures
        fitting = [figure for figure in figures if figure.applies]
        shown = [figure for figure in fitting if self.wants(figure.short_title)] or fitting
        if self.changed("shown", (figures, shown)):
            self.shown = shown
            for figure in figures:
                figure.leave_out(figure not in shown)
        figures[0].close_up(self._close_up)

    def restart(self) -> None:
        raise NotImplementedError

    def draw(self, seconds: float) -> bool:
        raise NotImplementedError

    def play_or_pause(self) -> None:
        """What the space bar does."""

    def leave(self) -> None:
        """Another tab is shown."""

    @property
    def subject(self) -> Problem:
        """The problem on the screen, with the score that was chosen for it."""
        return self.settings.problem

    def script(self) -> list[str]:
        """Python that repeats what it shows, given its subject as `problem`."""
        raise NotImplementedError


class SplitTab(Tab):
    """Words on top, a large picture on the left, and a stack of plots on the right."""

    def lay_out(self, *words: pn.Column) -> None:
        self._left = area("landscape")
        self._right = Column(css_classes=["levels"], sizing_mode="stretch_both", margin=0)
        self._stack: Sequence[Figure] = ()
        self.view = pn.Column(
            *words,
            self._left,
            pn.pane.Bokeh(self._right),
            sizing_mode="stretch_both",
            stylesheets=[stylesheet("watch")],
        )

    def place(self, left: Viewable | Viewer, right: Sequence[Figure]) -> None:
        self._left.objects, self._stack = [left], right
        self._right.children = [figure.box for figure in right]

    @property
    def has_verdict(self) -> bool:
        return True

    def _arrange(self) -> None:
        super()._arrange()
        stacked = sum(figure in self._stack for figure in self.shown)
        parts = {
            "verdict": self.has_verdict,
            "levels": stacked > 0,
            "landscape": len(self.shown) > stacked,
        }
        classes = [f"no-{name}" for name, is_there in parts.items() if not is_there]
        if self.changed("layout", (classes, stacked)):
            self.view.css_classes = classes
            self._right.styles = {"grid-area": "levels", "--plots": str(stacked)}


# The buttons that end a wait.

PATIENCE = 0.7  # seconds; most waits are over sooner, and their buttons would only flicker


class WaysOut(pn.viewable.Viewer):
    """The buttons that end a wait.

    They stand apart from the words, which are rewritten too often to be clicked.
    """

    def __init__(self, **styles: str) -> None:
        super().__init__()
        self._form = Form(margin=(0, 8), styles=styles)
        self._since, self._labels = time.monotonic(), list[str]()

    def __panel__(self) -> Form:
        return self._form

    def offer(self, *buttons: Button) -> bool:
        """Show these buttons, once the wait is long enough.

        At every frame, with no buttons if nothing is awaited. Returns whether they changed.
        """
        if not buttons:
            self._since = time.monotonic()
        shown = buttons if time.monotonic() - self._since >= PATIENCE else ()
        labels = [button.label for button in shown]
        if labels == self._labels:
            return False
        self._labels = labels
        self._form.show([Group(parts=shown, look="bar")] if shown else [])
        return True
