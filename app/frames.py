"""The page's clock. A frame is sent only when the browser has drawn the last, so no backlog delays Pause."""

import time
from collections.abc import Callable

import panel as pn
from bokeh.document import Document
from bokeh.models import CustomJS, Spacer

from .jobs import Jobs

TICK_MS = 15
FRAME_SECONDS = 1 / 30
IN_FLIGHT = 2  # one being drawn, and one on its way
PATIENCE = 60  # seconds for a browser to connect

# A hidden tab gets no animation frames, so it stops echoing and costs nothing.
ECHO = "const frame = cb_obj.tags; requestAnimationFrame(() => { echo.tags = frame })"


class Frames(pn.viewable.Viewer):
    """`draw(seconds)` is called for each frame, with the time since the last, and says if it changed anything."""

    def __init__(
        self, document: Document, jobs: Jobs, draw: Callable[[float], bool], on_return: Callable[[], None]
    ) -> None:
        super().__init__()
        self._document, self._jobs, self._draw, self._on_return = document, jobs, draw, on_return
        self._echo = Spacer(name="echo", tags=[-IN_FLIGHT])
        self._counter = Spacer(name="frame", tags=[0], width=0, height=0)
        self._counter.js_on_change("tags", CustomJS(args={"echo": self._echo}, code=ECHO))
        document.js_on_event("document_ready", CustomJS(args={"echo": self._echo}, code="echo.tags = [0]"))
        self._opened = self._last = time.monotonic()
        self._seen = self._away = False
        # Panel's own periodic callback flips its busy indicator on every tick, which costs more than a frame.
        document.add_periodic_callback(self._tick, TICK_MS)
        document.on_session_destroyed(lambda _: jobs.cancel())

    def __panel__(self) -> pn.pane.Bokeh:
        return pn.pane.Bokeh(self._counter, width=0, height=0, margin=0)

    def _visitor_is_here(self) -> bool:
        """A session outlives its tab by many seconds, but its count of connections falls at once."""
        session = getattr(self._document.session_context, "session", None)
        connected = session is not None and session.connection_count > 0
        if connected and self._away:
            self._on_return()
        self._seen |= connected
        self._away = not connected and (self._seen or time.monotonic() - self._opened > PATIENCE)
        if self._away:
            self._jobs.cancel()
        return connected

    def _tick(self) -> None:
        now = time.monotonic()
        if not self._visitor_is_here() or self._counter.tags[0] - self._echo.tags[0] >= IN_FLIGHT:
            return
        if now - self._last < FRAME_SECONDS - TICK_MS / 2000:
            return
        elapsed, self._last = min(now - self._last, 0.3), now
        with pn.io.hold(self._document):
            self._jobs.deliver()
            if self._draw(elapsed):
                self._counter.tags = [self._counter.tags[0] + 1]
