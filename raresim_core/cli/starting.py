"""The commands to get started with: `serve` and `presets`."""

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ..notebook import app_folder, app_module
from ..problem import Problem, ProblemError, loading
from ..problem.keys import KEYS
from ..problem.kinds import keys_without_effect
from ..problem.problem import unused_keys
from .options import Json, Settings, read_problem
from .output import FileOutput, print_json, print_table


def own_addresses() -> list[str]:
    """This machine's addresses on its networks, and then its name."""
    import psutil

    addresses = [
        one.address
        for card in psutil.net_if_addrs().values()
        for one in card
        if one.family == socket.AF_INET and not one.address.startswith("127.")
    ]
    addresses.sort(key=lambda address: address.startswith("172."))  # most often a container's
    with suppress(OSError):
        name = socket.gethostname().lower()
        addresses += [name, f"{name}.local"]
    return addresses


def _require_free(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        message = f"Cannot listen on port {port}: {error.strerror}. Choose another."
        raise ProblemError("--port", message) from None


def _without_leftovers(problem: Problem) -> Problem:
    """The page gets it as a file, in which a key that --set left behind would look like a slip."""
    left = set(keys_without_effect(problem.settings())) - set(unused_keys(problem))
    return problem.replace({KEYS[name].path: None for name in left})


def serve(
    source: Annotated[
        str, typer.Argument(metavar="PROBLEM", help="The problem to open with.")
    ] = "maier-stein",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 5006,
    show: Annotated[bool, typer.Option("--show", help="Open the page in a browser.")] = False,
    room: Annotated[
        bool, typer.Option("--room", help="Let anyone on the network in, with tighter limits.")
    ] = False,
    lesson: Annotated[
        list[Path] | None, typer.Option(help="A lesson file of your own to offer.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Start the dashboard, on this machine only unless --room is given."""
    problem = _without_leftovers(read_problem(source, settings))
    _require_free(port)
    options = ["--address", "0.0.0.0" if room else "localhost", "--port", str(port)]
    if show:
        options.append("--show")
    if room:
        hosts = [*own_addresses(), "localhost", "127.0.0.1"]
        os.environ["RARESIM_ROOM"] = hosts[0]
        options += [f"--allow-websocket-origin={host}:{port}" for host in hosts]
    if lesson:
        os.environ["RARESIM_LESSONS"] = os.pathsep.join(map(str, lesson))
        app_module("tabs.lessons.files").lessons()  # a fault in one should stop the start
    if room:
        print(f"The room's address is http://{hosts[0]}:{port}/", flush=True)
    from panel.command import main as panel

    sys.argv = ["panel", "serve", str(app_folder()), *options, "--args", problem.to_toml()]
    panel()


def presets(
    name: Annotated[str | None, typer.Argument(help="Print this preset's problem file.")] = None,
    json: Json = False,
) -> None:
    """List the built-in examples, or print one to start a problem file from."""
    if name is not None and json:
        print_json(loading.parse_toml(loading.preset_text(name)))
    elif name is not None:
        FileOutput().write(loading.preset_text(name))
    elif json:
        print_json({"presets": loading.preset_titles()})
    else:
        print_table(list(loading.preset_titles().items()))
