"""The commands, grouped by what people want to do, as `raresim --help` lists them."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from typer.core import TyperGroup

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

COMMANDS: dict[str, Sequence[Callable[..., None]]] = {
    "Get started": (serve, presets),
    "Estimate a rare event": (run, compare, sweep, export),
    "Choose a score or temperatures": (loss, judge, predict, improve, ladder),
    "Learn more about the event": (paths, tail, rate),
    "Check the theory": (clones, ideal, tables),
}


class HelpFormatter(Protocol):
    """That of click, which some releases of Typer import and others keep a private copy of."""

    def section(self, name: str) -> AbstractContextManager[None]: ...
    def write_dl(self, rows: Sequence[tuple[str, str]]) -> None: ...


class GroupedCommands(TyperGroup):
    """Typer's own groups need Rich's boxes, and its plain list cuts each description short."""

    def format_commands(self, ctx: object, formatter: HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for heading, functions in COMMANDS.items():
            names = [function.__name__ for function in functions]
            rows = [(name.ljust(width), self._description(name)) for name in names]
            with formatter.section(heading):
                formatter.write_dl(rows)

    def _description(self, name: str) -> str:
        first_paragraph, _, _ = (self.commands[name].help or "").partition("\n\n")
        return first_paragraph
