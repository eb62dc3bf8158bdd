"""The options of the commands that carry out a study, declared once."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from .options import Seed, Threads
from .output import progress_bar

if TYPE_CHECKING:
    from ..plans.runner import RunOptions

INTERRUPTED = 130  # what a shell reports of any program after Ctrl-C


class StudyOptions(NamedTuple):
    runs: Annotated[
        int | None, typer.Option(help="How many independent runs; with --until-error, the most.")
    ] = None
    seed: Seed = None
    threads: Threads = None
    until_error: Annotated[
        float | None, typer.Option(help="Stop at this relative error, such as 0.05.")
    ] = None
    min_runs: Annotated[
        int, typer.Option(help="With --until-error: never stop before this many runs.")
    ] = 50
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Save the study (SQLite), or its runs if FILE is .csv."),
    ] = None
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the study in --out.")] = False
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None

    @contextmanager
    def running(self, json: bool, total: int | None = None) -> Iterator["RunOptions"]:
        """The keywords for `rs.run` and its kin, with a progress bar and a word after Ctrl-C."""
        try:
            with progress_bar(total, not json) as progress:
                yield {
                    "threads": self.threads,
                    "progress": progress,
                    "until_error": self.until_error,
                    "min_runs": self.min_runs,
                    "out": self.out,
                    "resume": self.resume,
                    "scheduler": self.scheduler,
                }
        except KeyboardInterrupt:
            print(self._after_interruption(), file=sys.stderr)
            raise typer.Exit(INTERRUPTED) from None

    def _after_interruption(self) -> str:
        message = "raresim: stopped."
        if self.out:
            message += f" The finished runs are in {self.out}."
            if not self.out.lower().endswith(".csv"):
                message += " Add --resume to go on."
        return message


def with_study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each field of `StudyOptions`, in place of its `study`.

    Typer reads options from a signature, and has no way of its own to share a set of them.
    """
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.name == "study":
            parameters += inspect.signature(StudyOptions).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def gathering(**given: object) -> None:
        study = StudyOptions._make(given.pop(name) for name in StudyOptions._fields)
        command(study=study, **given)

    by_keyword = [one.replace(kind=inspect.Parameter.KEYWORD_ONLY) for one in parameters]
    vars(gathering)["__signature__"] = inspect.Signature(by_keyword)
    gathering.__annotations__ = {one.name: one.annotation for one in parameters}
    return gathering
