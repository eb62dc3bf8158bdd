"""Compile the kernels and solve the first example while the server waits for its first visitor."""

import gc
import threading

from bokeh.server.contexts import BokehServerContext
from bokeh.settings import settings
from numba.core.compiler_lock import global_compiler_lock
from panel.io.server import RootHandler
from tornado.web import RequestHandler

from raresim_core.problem import load_preset
from raresim_core.scores import watch
from raresim_core.theory import shared_loss

from . import dashboard  # noqa: F401 (so that no visitor waits for the import)
from .controls.gallery import groups
from .session import results
from .session.playback import Playback

OTHERS = ("ou-exit", "franz")  # one for each further kernel


def _warm_up() -> None:
    problem = load_preset("maier-stein")
    with global_compiler_lock:  # or a visitor's Loss would be compiled before anything moves
        run = watch(problem, 1)
        run.advance(1)
        Playback(run).warm_up()
    for nodes in (results.QUICK_NODES, results.FINE_NODES):
        shared_loss(problem, nodes)
    gc.collect()
    # Bokeh collects after every session, and need not look through the libraries each time.
    gc.freeze()
    groups()
    others = [problem.replace(algorithm=name, levels=[0.3]) for name in ("fms", "crude")]
    others += [load_preset(name) for name in OTHERS]
    for other in others:
        watch(other, 1).advance(0)


def _redirect_with_query(handler: RequestHandler, url: str) -> None:
    """Panel sends the root on to the app without the query, which holds a link's problem."""
    query = handler.request.query
    RequestHandler.redirect(handler, f"{url}?{query}" if query and "?" not in url else url)


def on_server_loaded(server: BokehServerContext) -> None:
    # Validation walks every page, only to warn that new figures are empty.
    settings.perform_document_validation.set_value(False)
    gc.set_threshold(50_000, 20, 100)  # pages are made of very many objects, which live long
    threading.Thread(target=_warm_up, daemon=True).start()
    RootHandler.redirect = _redirect_with_query
