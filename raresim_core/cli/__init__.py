"""The `raresim` command."""

import atexit
import gc
import sys
from typing import Annotated, NoReturn

import typer

from ..problem import ProblemError
from ..version import __version__
from .ideal import ideal
from .output import telling_of_compiling
from .overview import COMMANDS, GroupedCommands
from .spelling import spelled
from .streams import OutputLost, guarded_streams

CLOSED_PIPE = 141  # what a shell reports of any program whose reader has left

app = typer.Typer(
    cls=GroupedCommands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for commands in COMMANDS.values():
    for command in commands:
        # A threshold may be negative, which is no option.
        settings = {"ignore_unknown_options": command is ideal}
        app.command(context_settings=settings)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"raresim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the release.")
    ] = False,
) -> None:
    """Estimate rare events by splitting, and judge the score that drives it."""


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process is this command's own
        _collect_seldom()
    with guarded_streams(), telling_of_compiling():
        try:
            try:
                app(arguments, prog_name="raresim")
            finally:
                sys.stdout.flush()
        except ProblemError as error:
            _stop(_with_caret_in_place(error))
        except OutputLost as error:
            if error.reader_left:  # as `| head` does
                sys.exit(CLOSED_PIPE)
            _stop(f"Cannot write the output: {error}. Free some space, or send it elsewhere.")
        except MemoryError:
            _stop(
                "There is not enough memory. Use fewer replicas, runs, threads or nodes, "
                "or close other programs."
            )
        except OSError as error:
            _stop(
                f"The system refused: {error}. Check the path, the permissions and the free space."
            )


def _collect_seldom() -> None:
    """Importing and compiling make very many objects, which live until the process ends."""
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)


def _stop(message: str) -> NoReturn:
    print(f"raresim: {message}", file=sys.stderr)
    sys.exit(2)


def _with_caret_in_place(error: ProblemError) -> str:
    """Where ε is spelled out, the text before the fault is longer."""
    if error.position is None:
        return str(error)
    before, _ = error.excerpt()
    growth = len(spelled(before, sys.stderr.encoding)) - len(before)
    text, _, pointer = str(error).rpartition("\n")
    return f"{text}\n{'^':>{len(pointer) + growth}}"
