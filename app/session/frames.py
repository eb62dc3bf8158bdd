"""The page's clock. A frame waits until the browser has drawn the last, so Pause acts at once."""

import logging
import math
import time
from collections.abc import Callable
from weakref import WeakSet

import panel as pn
from bokeh.document import Document
from bokeh.models import CustomJS, Spacer
from tornado.websocket import WebSocketClosedError

from .jobs import Jobs

FRAME_SECONDS = 1 / 30
SECONDS_A_VISITOR = 0.006  # so a full room shares the server evenly
IDLE_SECONDS = 0.25
PULSE_SECONDS = 1
FIRST_FRAMES, ARRIVAL_SECONDS = 4, 0.8
IN_FLIGHT = 2  # one being drawn, and one on its way
PATIENCE = 60  # seconds for a browser to connect

# A hidden tab gets no animation frames, so it stops echoing and costs nothing.
ECHO = "const frame = cb_obj.tags; requestAnimationFrame(() => { echo.tags = frame })"

_present: WeakSet["Frames"] = WeakSet()
_last_arrival = -math.inf


def _is_news(record: logging.LogRecord) -> bool:
    """Whether an error is worth logging.

    A tab that closes while a frame is on its way is no fault.
    """
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))


def note_arrival() -> None:
    """Note that a visitor has arrived.

    In a crowd, those who have their plots wait for those who do not.
    """
    global _last_arrival
    _last_arrival = time.monotonic()


def quiet_seconds() -> float:
    return time.monotonic() - _last_arrival


def visitors() -> int:
    return len(_present)


def load() -> float:
    """How many times slower than for one visitor the frames come."""
    return max(1, SECONDS_A_VISITOR * visitors() / FRAME_SECONDS)


class Frames(pn.viewable.Viewer):
    """Calls `draw(seconds)` for each frame, with the time since the last.

    `draw` says if it changed anything. This also carries the page's `status` to the browser, with a
    pulse, and the browser's words to `on_word(word, value)`.
    """

    def __init__(
        self,
        document: Document,
        jobs: Jobs,
        draw: Callable[[float], bool],
        on_return: Callable[[], None],
        on_word: Callable[[str, str], None],
    ) -> None:
        super().__init__()
        self._document, self._jobs, self._draw, self._on_return = document, jobs, draw, on_return
        self._echo = Spacer(name="echo", tags=[-IN_FLIGHT])
        inbox, self.status, self._pulse = Spacer(name="keys"), Spacer(), Spacer(tags=[0.0])
        self._counter = Spacer(name="frame", tags=[0], width=0, height=0)
        links = {"echo": self._echo, "inbox": inbox, "status": self.status, "pulse": self._pulse}
        self._counter.js_on_change("tags", CustomJS(args=links, code=ECHO))
        inbox.on_change("tags", lambda attr, old, new: on_word(str(new[0]), str(new[1])))
        document.js_on_event(
            "document_ready",
            CustomJS(args=links, code="echo.tags = [0]; raresim.listen(inbox, status, pulse)"),
        )
        document.js_on_event("connection_lost", CustomJS(code="raresim.reconnect()"))
        # Bokeh would come back to a session that a new server does not have. The page reloads.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        self._opened = self._last = time.monotonic()
        self._seen = self._away = False
        note_arrival()
        logging.getLogger("asyncio").addFilter(_is_news)
        # Panel's periodic callback flips its busy indicator on each tick, which is slow.
        document.add_timeout_callback(self._tick, 1)
        document.on_session_destroyed(lambda _: jobs.cancel())

    def __panel__(self) -> pn.pane.Bokeh:
        return pn.pane.Bokeh(self._counter, width=0, height=0, margin=0)

    def _visitor_is_here(self) -> bool:
        """A session outlives its tab by seconds, but its count of connections falls at once."""
        session = getattr(self._document.session_context, "session", None)
        connected = session is not None and session.connection_count > 0
        if connected and self._away:
            self._on_return()
        if connected and not self._seen:
            note_arrival()
        self._seen |= connected
        self._away = not connected and (self._seen or time.monotonic() - self._opened > PATIENCE)
        if self._away:
            self._jobs.cancel()
        if connected:
            _present.add(self)
        else:
            _present.discard(self)
        return connected

    def _tick(self) -> None:
        now, period = time.monotonic(), FRAME_SECONDS * load()
        sent, drawn = self._counter.tags[0], self._echo.tags[0]
        wait = IDLE_SECONDS
        try:
            is_here = self._visitor_is_here()
            if is_here and now - self._pulse.tags[0] > PULSE_SECONDS:
                self._pulse.tags = [now]
            if is_here and sent - drawn < IN_FLIGHT:
                others_are_arriving = load() > 1 and quiet_seconds() < ARRIVAL_SECONDS
                if sent > FIRST_FRAMES and others_are_arriving:
                    return
                elapsed = min(now - self._last, 0.5)
                self._last, wait = now, period
                with pn.io.hold(self._document):
                    if self._jobs.deliver() | self._draw(elapsed):
                        self._counter.tags = [sent + 1]
            elif self in _present and (now - self._last < 1 or drawn < 0):
                wait = period / 2
        finally:
            milliseconds = max(1000 * (now + wait - time.monotonic()), 2)
            self._document.add_timeout_callback(self._tick, milliseconds)
