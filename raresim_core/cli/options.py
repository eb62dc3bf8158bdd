"""The arguments that several commands take."""

import inspect
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from ..notices import notify
from ..problem import Problem, ProblemError, load
from ..problem.errors import quoted
from ..problem.problem import slips_in
from .output import progress_bar

if TYPE_CHECKING:
    from ..plans.runner import RunOptions


Source = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A problem file, or a preset's name.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="TABLE.KEY=VALUE",
        help="Change a setting. VALUE is TOML, or else plain text.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Without it, one is drawn and reported.")]
Threads = Annotated[
    int | None, typer.Option(help="All cores by default. The result does not depend on it.")
]
Runs = Annotated[int, typer.Option(help="How many independent runs.")]
Nodes = Annotated[int, typer.Option(help="The grid's nodes on each side.")]
Candidates = Annotated[
    list[str] | None,
    typer.Option(
        "--candidate",
        "-c",
        metavar="TEXT",
        help="A score, an algorithm, or changes such as 'N=400; k=4'.",
    ),
]


def parse_value(text: str) -> object:
    try:
        [value] = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    # 2020-01-01 is a date to TOML, and a sum to us.
    return value if isinstance(value, str | int | float | list | dict) else text


def parse_settings(settings: list[str] | None) -> dict[str, object]:
    changes = {}
    for setting in settings or []:
        path, sign, text = setting.partition("=")
        if not sign:
            raise ProblemError(
                "--set", f"{quoted(setting)} has no value. Write it like model.epsilon=0.01."
            )
        changes[path.strip()] = parse_value(text.strip())
    return changes


def read_problem(source: str, settings: list[str] | None) -> Problem:
    return load(source, parse_settings(settings))


def with_slips_told(problem: Problem) -> Problem:
    """For a command whose answer has no warnings of its own."""
    for slip in slips_in(problem):
        notify(slip.sentence)
    return problem


# The options of the commands that carry out a study, declared once.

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
