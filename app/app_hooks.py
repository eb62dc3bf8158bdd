"""Compile the kernels and solve the first example while the server waits for its first visitor."""

import gc
import logging
import threading
from typing import Any

from bokeh.settings import settings
from tornado.websocket import WebSocketClosedError

from raresim_core.problem.loading import load_preset
from raresim_core.scores.replays import watch
from raresim_core.theory.loss.curve import shared_loss

from . import dashboard  # noqa: F401 (so that no visitor waits for the import)
from .session import results, spares  # noqa: F401 (so that no visitor waits for the import)
from .session.limits import ROOM_PORT
from .session.playback import Playback

OTHERS = ("ou-exit", "franz")  # one for each further kernel


def _warm_up() -> None:
    problem = load_preset("maier-stein")
    run = watch(problem, 1)
    run.advance(1)
    Playback(run).warm_up()
    for nodes in (results.QUICK_NODES, results.FINE_NODES):
        shared_loss(problem, nodes)
    gc.collect()
    gc.freeze()  # Bokeh collects after every session, and need not look through the libraries each time
    for other in (
        *(problem.replace(algorithm=name, levels=[0.3]) for name in ("fms", "crude")),
        *map(load_preset, OTHERS),
    ):
        watch(other, 1).advance(0)


def _is_news(record: logging.LogRecord) -> bool:
    """A tab that closes while a frame is on its way is no fault."""
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))


def on_server_loaded(server: Any) -> None:
    logging.getLogger("asyncio").addFilter(_is_news)
    settings.perform_document_validation.set_value(
        False
    )  # it walks every page, to warn that new plots are empty
    gc.set_threshold(50_000, 20, 100)  # pages are made of very many objects, which live long
    threading.Thread(target=_warm_up, daemon=True).start()
    if ROOM_PORT:
        server.application_context.io_loop.add_callback(
            spares.keep_ready, server.application_context
        )
