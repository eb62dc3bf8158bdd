"""The page for a problem that lives in this process, Python functions and all."""

import socket
import threading
import webbrowser

import panel as pn
from bokeh.core.validation import silence
from bokeh.core.validation.warnings import MISSING_RENDERERS
from bokeh.server.server import Server
from tornado.ioloop import IOLoop

import raresim_core as rs

from .dashboard import open_page

FRAME = "width: 100%; height: 760px; border: 0"


class OwnServer:
    """A server for one problem's page.

    It listens on this machine only, from when its `address` is first asked for.
    """

    def __init__(self, problem: rs.Problem, port: int) -> None:
        self._problem, self._port = problem, port
        self._server: Server | None = None

    @property
    def address(self) -> str:
        if self._server is None:
            with socket.create_server(("127.0.0.1", self._port)) as probe:
                self._port = probe.getsockname()[1]
            loop = IOLoop(make_current=False)
            listening = threading.Event()
            loop.add_callback(self._listen, loop, listening)
            threading.Thread(target=loop.start, daemon=True).start()
            listening.wait()
        return f"http://localhost:{self._port}/"

    def _listen(self, loop: IOLoop, listening: threading.Event) -> None:
        try:
            self._server = pn.serve(
                {"/": lambda: open_page(self._problem)},
                self._port,
                "localhost",
                loop=loop,
                show=False,
                start=False,
                verbose=False,
                location=False,
            )
            self._server.start()
        finally:
            listening.set()

    def _repr_html_(self) -> str:
        link = f'<a href="{self.address}" target="_blank">Open it in a tab of its own</a>'
        return f'<iframe src="{self.address}" title="raresim" style="{FRAME}"></iframe>{link}'

    def servable(self) -> "OwnServer":
        """So that one line does for a notebook and for `panel serve`."""
        return self

    def show(self) -> None:
        """Open it in a browser, and serve it until Ctrl+C."""
        print(f"The page is at {self.address}", flush=True)
        webbrowser.open(self.address)
        threading.Event().wait()

    def stop(self) -> None:
        if (server := self._server) is not None:
            self._server = None
            server.io_loop.add_callback(server.stop)
            server.io_loop.add_callback(server.io_loop.stop)


def page_for(problem: rs.Problem, port: int) -> pn.Template | OwnServer:
    silence(MISSING_RENDERERS)  # a figure gets them with its first data
    document = pn.state.curdoc
    is_served = document is not None and document.session_context is not None
    return open_page(problem) if is_served else OwnServer(problem, port)
