"""The `raresim` command."""

import atexit
import gc
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Annotated, NoReturn, Protocol

import typer
from typer.core import TyperGroup

from ..problem import ProblemError
from ..version import __version__
from .output import OutputLost, guarded_streams, spelled, telling_of_compiling
from .papers import ideal, ladder, tables
from .scores import improve, judge, loss, predict, two_clones
from .starting import presets, serve
from .studies import compare, export, paths, rate_function, run, sweep, tail

CLOSED_PIPE = 141  # what a shell reports of any program whose reader has left

# The commands, grouped by what people want to do, as `raresim --help` lists them.
COMMANDS: dict[str, Sequence[Callable[..., None]]] = {
    "Get started": (serve, presets),
    "Estimate a rare event": (run, compare, sweep, export),
    "Choose a score or temperatures": (loss, judge, predict, improve, ladder),
    "Learn more about the event": (paths, tail, rate_function),
    "Check the theory": (two_clones, ideal, tables),
}
# These still work, but are not listed.
EARLIER_NAMES: dict[str, Callable[..., None]] = {"rate": rate_function, "clones": two_clones}


def _name_of(command: Callable[..., None]) -> str:
    return command.__name__.replace("_", "-")


class HelpFormatter(Protocol):
    """That of click, which some releases of Typer import and others keep a private copy of."""

    def section(self, name: str) -> AbstractContextManager[None]: ...
    def write_dl(self, rows: Sequence[tuple[str, str]]) -> None: ...


class GroupedCommands(TyperGroup):
    """Typer's own groups need Rich's boxes, and its plain list cuts each description short."""

    def format_commands(self, ctx: object, formatter: HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for heading, functions in COMMANDS.items():
            names = map(_name_of, functions)
            rows = [(name.ljust(width), self._description(name)) for name in names]
            with formatter.section(heading):
                formatter.write_dl(rows)

    def _description(self, name: str) -> str:
        first_paragraph, _, _ = (self.commands[name].help or "").partition("\n\n")
        return first_paragraph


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
        app.command(_name_of(command), context_settings=settings)(command)
for name, command in EARLIER_NAMES.items():
    app.command(name, hidden=True)(command)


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
