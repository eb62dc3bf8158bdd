"""The `raresim` command."""

import sys
from typing import Annotated

import typer

from .. import __version__
from ..problem import ProblemError
from .compare import compare, rate, sweep
from .export import export
from .ideal import ideal
from .judge import clones, improve, judge
from .ladder import ladder
from .loss import loss
from .paths import paths, tail
from .predict import predict
from .presets import presets
from .run import run
from .serve import serve
from .tables import tables

app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    *(serve, presets, run, compare, sweep, export, loss, judge, predict, improve, clones),
    *(paths, tail, rate, ladder, ideal, tables),
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"raresim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the release.")] = False,
) -> None:
    """Estimate rare events by splitting, and judge the score that drives it."""


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # not every terminal has ε
    try:
        app(arguments, prog_name="raresim")
    except ProblemError as error:
        print(f"raresim: {error}", file=sys.stderr)
        sys.exit(2)
