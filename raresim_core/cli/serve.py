"""`raresim serve`"""

import socket
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ..problem import ProblemError
from .options import Settings, read_problem


def app_folder() -> Path:
    """A wheel installs the page as `raresim_app`. In a checkout it is `app`."""
    installed = find_spec("raresim_app")
    return Path(installed.origin).parent if installed and installed.origin else Path(__file__).parents[2] / "app"


def serve(
    source: Annotated[str, typer.Argument(metavar="PROBLEM", help="The problem to open with.")] = "maier-stein",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 5006,
    show: Annotated[bool, typer.Option("--show", help="Open the page in a browser.")] = False,
    settings: Settings = None,
) -> None:
    """Start the dashboard, on this machine only."""
    problem = read_problem(source, settings)
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise ProblemError("--port", f"Cannot listen on port {port}: {error.strerror}. Choose another.") from None
    from panel.command import main as panel

    options = ["--address", "localhost", "--port", str(port), *["--show"] * show]
    sys.argv = ["panel", "serve", str(app_folder()), *options, "--args", problem.to_toml()]
    panel()
